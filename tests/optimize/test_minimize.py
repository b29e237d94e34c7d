"""The interface: users' own parts, the result, limits and refusals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import approx_fprime
from scipy.sparse.linalg import aslinearoperator
from sklearn.exceptions import ConvergenceWarning

from skpursuit import optimize as opt

Y = np.array([0.3, 0.9, 0.1, 0.6])


class Permutations:
    """A user's oracle: its hull is the permutahedron."""

    def best(self, gradient):
        return (-gradient).argsort().argsort() / 3


class Quartic:
    """A user's objective."""

    shape = (4,)

    def value(self, x):
        return np.sum((x - Y) ** 4 + (x - Y) ** 2)

    def gradient(self, x):
        return 4 * (x - Y) ** 3 + 2 * (x - Y)


@pytest.mark.parametrize(
    "objective",
    [
        opt.SquaredError(Y, weights=Y),
        opt.Huber(Y, threshold=0.2),
        opt.Logistic(Y),
        opt.Poisson(Y.round()),
        opt.KullbackLeibler(Y.round(), weights=2),
        opt.NormPower(Y, p=3),
        opt.SquaredDistance(lambda x: np.minimum(x, Y)),
        opt.Composed(opt.Logistic(Y[:3]), aslinearoperator(np.vander(Y)[:3])),
    ],
    ids=lambda objective: type(objective).__name__,
)
def test_derivatives_match_finite_differences(objective):
    x = np.array([0.8, 0.8, 0.2, 0.1])
    assert_allclose(objective.gradient(x), approx_fprime(x, objective.value), atol=1e-6)
    hessian = approx_fprime(x, objective.gradient)
    if (product := objective.hessian_product(x, np.eye(4))) is not None:
        assert_allclose(product, hessian, atol=1e-4)
    assert np.linalg.norm(hessian, 2) <= (objective.smoothness or np.inf) + 1e-6


@pytest.mark.parametrize("solver", ["pairwise", "fully_corrective"])
def test_users_objective_and_oracle(solver):
    result = opt.minimize(Quartic(), Permutations(), domain="hull", solver=solver)
    assert_allclose(result.x, Y + (2 - Y.sum()) / 4, atol=1e-5)
    assert_allclose(result.weights @ result.atoms, result.x)


@pytest.mark.filterwarnings("ignore:minimize stopped after")
@pytest.mark.parametrize("step", ["line_search", "backtracking", "open_loop"])
def test_objective_is_never_evaluated_outside_its_domain(step):
    class Guarded(opt.KullbackLeibler):
        def value(self, x):
            assert x[self.y > 0].min() > 0
            return super().value(x)

        def gradient(self, x):
            assert x[self.y > 0].min() > 0
            return super().gradient(x)

    y = np.array([5, 0, 0.1, 3])
    options = {"domain": "hull", "solver": "plain", "step": step, "max_iter": 3000}

    def is_close(point):
        return np.abs(point.x - y / y.sum()).max() < 1e-3

    result = opt.minimize(Guarded(y), opt.Simplex(4), callback=is_close, **options)
    assert_allclose(result.x, y / y.sum(), atol=5e-3)


@pytest.mark.parametrize("solver", ["away", "fully_corrective"])
def test_line_search_backs_out_of_an_undeclared_domain(solver):
    def barrier(x):
        with np.errstate(all="ignore"):
            return -Y @ np.log(x), -Y / np.maximum(x, 0)

    start = range(4), np.full(4, 0.25)
    result = opt.minimize(
        barrier, opt.Simplex(4), domain="hull", solver=solver, start=start
    )
    assert_allclose(result.x, Y / Y.sum(), atol=1e-5)


def test_history_has_the_start_and_each_iteration():
    result = opt.minimize(opt.SquaredError(Y), np.eye(4), solver="plain")
    history = result.history
    assert_allclose(history.fun, [0.635, 0.23, 0.05, 0.005, 0], atol=1e-15)
    assert_allclose(history.optimality, np.array([0.9, 0.6, 0.3, 0.1, 0]) / 0.9)
    assert list(history.step) == ["start"] + ["toward"] * 4
    assert_array_equal(history.n_atoms, range(5))
    assert_array_equal(history.n_oracle_calls, range(1, 6))
    assert len(history.time) == result.n_iter + 1 == 5


def stop_by_exception(point):
    if point.n_iter == 2:
        raise StopIteration


@pytest.mark.parametrize("stop", [lambda point: point.n_iter == 2, stop_by_exception])
def test_callback_stops_the_run(stop):
    result = opt.minimize(opt.SquaredError(Y), np.eye(4), callback=stop)
    assert (result.status, result.n_iter, result.atoms) == ("callback", 2, [1, 3])


def test_iteration_limit_gives_the_best_point_and_one_warning():
    options = {"domain": "hull", "solver": "plain", "step": "open_loop", "max_iter": 1}
    with pytest.warns(ConvergenceWarning, match="Raise max_iter") as caught:
        result = opt.minimize(opt.SquaredError([0.9, 0.1]), np.eye(2), **options)
    assert len(caught) == 1
    assert result.fun == result.history.fun[0] < result.history.fun[1]
    assert not result.success


@pytest.mark.parametrize("solver", ["plain", "blended", "fully_corrective"])
def test_tolerance_below_rounding_ends_with_a_warning(rng, solver):
    objective, atoms = opt.SquaredError(rng.random(9)), rng.standard_normal((3, 9))
    with pytest.warns(ConvergenceWarning):
        result = opt.minimize(objective, atoms, solver=solver, tol=0, max_iter=1000)
    assert result.optimality < 1e-13


def test_start_from_a_result_keeps_the_meaning_of_tol(rng):
    objective, atoms = opt.SquaredError(rng.random(9)), rng.random((20, 9))
    first = opt.minimize(objective, atoms, domain="cone", solver="pairwise")
    again = opt.minimize(
        objective, atoms, domain="cone", start=(first.atoms, first.weights)
    )
    assert again.n_iter == 0


def test_atom_correction_is_kept_only_if_it_helps(rng):
    target = rng.standard_normal((5, 2)) @ rng.standard_normal((2, 6))
    objective = opt.SquaredError(target, weights=rng.uniform(0.2, 1, (5, 6)))
    ball = opt.NuclearNormBall((5, 6))

    def rotate(atoms, weights):
        x = ball.combine(atoms, weights)
        U, values, Vt = np.linalg.svd(x - objective.gradient(x))
        return [*zip(U.T, Vt, strict=False)][: len(atoms)], values[: len(atoms)]

    plain, worse, better = (
        opt.minimize(objective, ball, max_atoms=2, correct_atoms=hook)
        for hook in [None, lambda atoms, weights: (atoms, -weights), rotate]
    )
    assert better.fun < 0.7 * plain.fun
    assert worse.fun == plain.fun


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"domain": "ball"}, "domain must be one of"),
        ({"solver": "away"}, "solver must be one of 'plain', 'blended'"),
        ({"domain": "cone", "solver": "blended"}, "one of 'plain', 'away'"),
        ({"domain": "hull", "solver": opt.Blended()}, "not a solver for domain"),
        ({"step": "short"}, "step must be one of 'line_search'"),
        ({"solver": "plain", "step": "diameter"}, "step must be one of"),
        ({"solver": "plain", "step": "short"}, "needs a smoothness"),
        ({"solver": "plain", "step": "curvature"}, "CurvatureStep"),
        (
            {"domain": "hull", "solver": "plain", "step": opt.DiameterStep(1)},
            "needs a diameter",
        ),
        ({"objective": 3}, "objective must be a function"),
        ({"objective": lambda x: (0, x)}, "shape of x is unknown"),
        ({"objective": lambda x: 0, "atoms": np.eye(4)}, "must return a pair"),
        ({"objective": lambda x: (0, x[1:]), "atoms": np.eye(4)}, "gradient has shape"),
        ({"objective": lambda x: (np.nan, x), "atoms": np.eye(4)}, "not finite"),
        ({"objective": lambda x: (x @ Y, Y), "atoms": np.eye(4)}, "without bound"),
        (
            {"objective": opt.KullbackLeibler(Y), "atoms": -np.eye(4)},
            "No default start",
        ),
        ({"atoms": np.eye(3)}, "each row is one atom"),
        ({"atoms": [1, 2]}, "atoms must be a matrix"),
        ({"atoms": np.eye(4), "start": ([7], [1])}, "indices below 4"),
        ({"domain": "hull", "start": ([Y], [0.5])}, "sum to 1"),
        ({"start": Y}, "must be a pair"),
        ({"max_atoms": 0}, "max_atoms"),
    ],
)
def test_bad_request_is_refused_by_name(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        opt.minimize(**{"objective": Quartic(), "atoms": Permutations(), **options})


def test_optimal_first_vertex_is_convergence(rng):
    for X in rng.random((10, 50, 5)):
        objective = opt.Composed(
            opt.SquaredError(100 * X[:, X.sum(axis=0).argmax()]), X
        )
        result = opt.minimize(objective, opt.Simplex(5), domain="hull")
        assert (result.status, result.n_iter) == ("converged", 0)


def test_rejected_correction_cannot_change_the_atoms():
    def spoil(atoms, weights):
        atoms[-1] *= -1
        return atoms, weights

    result = opt.minimize(opt.SquaredError(Y), opt.L2Ball(4), correct_atoms=spoil)
    assert_allclose(result.x, Y)
