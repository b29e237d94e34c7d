from functools import cache

import numpy as np
import pytest
import scipy.optimize
from sklearn.exceptions import ConvergenceWarning

from skpursuit.optimize import (
    Armijo,
    Box,
    Composed,
    Dictionary,
    GaussNewtonModel,
    GroupNorm,
    Huber,
    HybridModel,
    L1Ball,
    L1Norm,
    L2Ball,
    LinearModel,
    LpBall,
    NewtonModel,
    NuclearNormBall,
    Product,
    Simplex,
    SquaredError,
    diameter,
    minimize,
    minimize_model,
)
from skpursuit.optimize._model_functions import project
from skpursuit.optimize._model_functions.hulls import extreme_point

_rng = np.random.default_rng(0)
A = _rng.standard_normal((12, 4))
B = A @ [1.5, -1, 0, 0.1] + 0.2 * _rng.standard_normal(12)
SQUARES = Composed(SquaredError(B), A)
SIGNS = np.array(np.meshgrid(*[[-1, 1]] * 4)).reshape(4, -1).T
# Each set, with functions that are non-negative exactly on it.
SETS = {
    "box": (Box([-0.7] * 4, 0.8), lambda x: np.append(x + 0.7, 0.8 - x)),
    "l1": (L1Ball(4), lambda x: 1 - SIGNS @ x),
    "l2": (L2Ball(4), lambda x: 1 - x @ x),
    "simplex": (Simplex(4), lambda x: np.append(x, [x.sum() - 1, 1 - x.sum()])),
    "product": (
        Product([L2Ball(2), Box([0, 0], 1)]),
        lambda x: np.r_[1 - x[:2] @ x[:2], x[2:], 1 - x[2:]],
    ),
}
MODELS = {
    "linear": lambda **options: LinearModel(SQUARES, **options),
    "hybrid": lambda **options: HybridModel(SQUARES, **options),
    "newton": lambda **options: NewtonModel(SQUARES, **options),
    "gauss": lambda **options: GaussNewtonModel(lambda x: A @ x - B, **options),
}


@cache
def by_slsqp(name, alpha, loss="squares"):
    """The optimum, with a bound on each absolute value as a further variable."""
    smooth = {"squares": SQUARES, "huber": Composed(Huber(B, threshold=0.3), A)}.get(
        loss
    )

    def value(z):
        return alpha * z[4:8].sum() + (smooth.value(z[:4]) if smooth else z[8:].sum())

    def margins(z):
        inner = z[:4] if smooth else np.append(z[:4], A @ z[:4] - B)
        return np.r_[SETS[name][1](z[:4]), z[4:] - inner, z[4:] + inner]

    start = np.append(np.full(4, 0.25), np.full(4 if smooth else 16, 9.0))
    return scipy.optimize.minimize(
        value,
        start,
        method="SLSQP",
        constraints={"type": "ineq", "fun": margins},
        options={"ftol": 1e-11, "maxiter": 300},
    ).fun


def solve_and_check(model, name, optimum, tol):
    atoms, margins = SETS[name]
    points = []
    result = minimize_model(
        model, atoms, tol=tol, callback=lambda i: points.append(i.x)
    )
    assert result.status == "converged"
    assert result.fun == pytest.approx(optimum, rel=10 * tol + 1e-6)
    assert np.all(np.diff(result.history.fun) <= 0)
    assert min(np.min(margins(x)) for x in [*points, result.x]) >= -1e-14
    assert result.history.optimality[-1] == result.optimality <= tol


@pytest.mark.parametrize("alpha", [0, 2])
@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("model", MODELS)
def test_every_model_reaches_an_independent_optimum(model, name, alpha):
    tol = 3e-3 if model == "linear" else 1e-8
    penalty = L1Norm(alpha) if alpha else None
    solve_and_check(MODELS[model](penalty=penalty), name, by_slsqp(name, alpha), tol)


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("loss", ["absolute", "huber"])
def test_gauss_newton_reaches_the_optimum_of_a_robust_loss(loss, name):
    model = GaussNewtonModel(
        lambda x: A @ x - B,
        jacobian=lambda x: A,
        loss=L1Norm() if loss == "absolute" else Huber(0 * B, threshold=0.3),
        penalty=L1Norm(0.5),
    )
    solve_and_check(model, name, by_slsqp(name, 0.5, loss), 1e-6)


@pytest.mark.parametrize("proximal", [[True, False], [False, True]])
def test_hybrid_model_is_proximal_block_by_block(proximal):
    model = HybridModel(SQUARES, proximal=proximal, penalty=[L1Norm(2), L1Norm(2)])
    solve_and_check(model, "product", by_slsqp("product", 2), 1e-3)

    box, x = Box([-9, -9], 9), np.ones(4)
    model = HybridModel(SQUARES, proximal=proximal, step_size=0.01)
    gradient = SQUARES.gradient(x)
    expected = np.where(
        np.repeat(proximal, 2), x - 0.01 * gradient, -9 * np.sign(gradient)
    )
    np.testing.assert_allclose(model.solve(x, Product([box, box]), 0)[0], expected)


@pytest.mark.parametrize("model", ["hybrid", "newton", "gauss"])
def test_group_penalty_gives_true_zeros_and_meets_its_conditions(model):
    model = MODELS[model](penalty=GroupNorm([7, 7, 3, 3], weight=4))
    x = minimize_model(model, Box([-5] * 4, 5), tol=1e-11).x
    gradient = SQUARES.gradient(x)
    assert not x[2:].any()
    assert np.linalg.norm(gradient[2:]) <= 4
    np.testing.assert_allclose(gradient[:2], -4 * x[:2] / np.linalg.norm(x), atol=1e-3)


@pytest.mark.parametrize("model", [HybridModel, NewtonModel])
@pytest.mark.parametrize(
    "atoms",
    [
        Dictionary(np.sin(np.arange(24) ** 2).reshape(6, 4)),
        LpBall(4, p=3),
        NuclearNormBall((2, 2)),
    ],
    ids=["oracle only", "lp", "matrix"],
)
def test_models_agree_with_minimize(model, atoms):
    expected = minimize(SQUARES, atoms, domain="hull", tol=1e-7)
    result = minimize_model(model(SQUARES), atoms, tol=1e-8)
    assert result.x.shape == atoms.shape
    assert result.fun == pytest.approx(expected.fun, rel=1e-5)


@pytest.mark.parametrize(
    "atoms",
    [
        *(atoms for atoms, _ in SETS.values()),
        LpBall(4, p=1.3, radius=0.5),
        LpBall(4, p=7),
        NuclearNormBall((2, 3)),
    ],
)
def test_no_atom_is_nearer_than_the_projection(atoms, rng):
    x = 3 * rng.standard_normal(atoms.shape)
    nearest = project(atoms, x)
    gradient = nearest - x
    assert np.vdot(gradient, nearest - extreme_point(atoms, gradient)) == pytest.approx(
        0, abs=1e-9
    )
    np.testing.assert_allclose(project(atoms, nearest), nearest, atol=1e-12)


def test_product_is_an_atom_set_for_minimize():
    result = minimize(SQUARES, SETS["product"][0], domain="hull", tol=1e-8)
    assert result.fun == pytest.approx(by_slsqp("product", 0), rel=1e-6)
    assert diameter(SETS["product"][0]) == pytest.approx(6**0.5)


def rosenbrock(x):
    return scipy.optimize.rosen(x), scipy.optimize.rosen_der(x)


@pytest.mark.parametrize("hessian", [None, scipy.optimize.rosen_hess])
def test_newton_model_descends_where_the_hessian_is_indefinite(hessian):
    assert np.linalg.eigvalsh(scipy.optimize.rosen_hess(np.arange(2.0)))[0] < 0
    model = NewtonModel(rosenbrock, hessian=hessian)
    result = minimize_model(model, Box([-2, -2], 2), start=[0, 1])
    np.testing.assert_allclose(result.x, 1, atol=1e-4)
    assert np.all(np.diff(result.history.fun) < 0)


@pytest.mark.parametrize("loss", [None, L1Norm()])
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_curve_fit_does_not_depend_on_units(unit, loss):
    t = np.arange(1.0, 9.0) / unit
    y = 6 * unit * t / (2 / unit + t)
    model = GaussNewtonModel(lambda p: p[0] * t / (p[1] + t) - y, loss=loss)
    box = Box([0, 0], [20 * unit, 10 / unit])
    result = minimize_model(model, box)
    np.testing.assert_allclose(result.x, [6 * unit, 2 / unit], rtol=1e-5)
    again = minimize_model(model, box, start=result.x)
    assert again.success
    assert again.fun <= result.fun


def test_users_loss_needs_only_a_proximal_map():
    class Hinge:
        def value(self, x):
            return np.maximum(x, 0).sum()

        def prox(self, x, step):
            return x - x.clip(0, step)

    rows = np.sign(B)[:, None] * A
    model = GaussNewtonModel(lambda x: 1 - rows @ x, loss=Hinge())
    expected = scipy.optimize.linprog(
        np.repeat([0, 1], [4, 12]),
        A_ub=-np.hstack([rows, np.eye(12)]),
        b_ub=-np.ones(12),
        bounds=[(-1, 1)] * 4 + [(0, None)] * 12,
    )
    assert minimize_model(model, Box([-1] * 4, 1)).fun == pytest.approx(
        expected.fun, 1e-5
    )


class Lazy:
    """A proximal model of 1 + |x - 0.3|^2, solved no better than it is asked to."""

    def __init__(self):
        self.tolerances = []

    def value(self, x):
        return 1 + np.square(x - 0.3).sum()

    def solve(self, x, atoms, tolerance):
        self.tolerances.append(tolerance)
        best = np.square(x - 0.3).sum()
        error = min(tolerance, best)
        return 0.3 + (x - 0.3) * np.sqrt(error / best), best - error, error


def test_tolerance_of_a_users_subproblem_tightens_to_zero():
    model = Lazy()
    result = minimize_model(model, Box([0], [1]), tol=1e-10)
    assert result.x == pytest.approx(0.3, abs=1e-5)
    assert np.all(np.diff(model.tolerances) <= 0)
    assert model.tolerances[-1] < 1e-8 < 1e-3 < model.tolerances[0]
    assert result.history.n_oracle_calls[-1] == len(model.tolerances)


def test_line_search_takes_the_longest_step_that_passes():
    # From 1 toward -1 the improvement is 2, and the decrease 2 s - 2 s**2: s <= 0.3.
    model, step = LinearModel(SquaredError([0])), Armijo(0.7, shrink=0.6, initial=0.9)
    result = minimize_model(model, Box([-1], 1), start=[1], step=step, callback=bool)
    assert result.x == pytest.approx(1 - 2 * 0.9 * 0.6**3)
    assert (result.status, *result.history.step) == ("callback", "start", "damped")


def test_line_search_steps_back_from_infinity():
    def barrier(x):
        return (x[0] - np.log(x[0]), 1 - 1 / x) if x[0] > 0 else (np.inf, x)

    result = minimize_model(NewtonModel(barrier), Box([-5], [20]), tol=1e-12)
    assert result.x == pytest.approx(1, abs=1e-5)


def test_limits_warn_once_and_return_a_feasible_point():
    with pytest.warns(ConvergenceWarning, match="Raise max_iter") as caught:
        result = minimize_model(LinearModel(SQUARES), SETS["box"][0], max_iter=2)
    assert (len(caught), result.n_iter, result.fun) == (1, 2, SQUARES.value(result.x))
    wrong = LinearModel(lambda x: (1 + x @ x, -x))
    with pytest.warns(ConvergenceWarning, match="check the derivatives"):
        assert minimize_model(wrong, Box([0], [1])).status == "stalled"


class Broken(Lazy):
    def solve(self, x, atoms, tolerance):
        return x, np.nan


BOX = SETS["box"][0]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (LinearModel(lambda x: (np.nan, x)), {}, "objective returned NaN"),
        (LinearModel(lambda x: (np.inf, x)), {}, "infinite at the start"),
        (LinearModel(lambda x: (0, x * np.nan)), {}, "gradient contains NaN"),
        (NewtonModel(SQUARES, hessian=lambda x: A), {}, "Hessian has shape"),
        (GaussNewtonModel(lambda x: x * np.nan), {}, "function returned NaN"),
        (GaussNewtonModel(lambda x: 1.0), {}, "must return a vector"),
        (GaussNewtonModel(np.sin, jacobian=lambda x: A[:4] * np.nan), {}, "Jacobian"),
        (Broken(), {}, "model returned NaN"),
        (SQUARES, {}, "wrap a smooth objective"),
        (LinearModel(SquaredError([1])), {}, "objective takes shape"),
        (LinearModel(SQUARES, penalty=L1Norm([1, 2])), {}, "weights of an L1Norm"),
        (LinearModel(SQUARES, penalty=[None]), {}, "must be a Product"),
        (HybridModel(SQUARES, proximal=[True, False]), {}, "must be a Product"),
        (LinearModel(SQUARES), {"start": [9, 0, 0, 0]}, "outside the feasible set"),
        (LinearModel(SQUARES), {"start": [0]}, "start must have shape"),
        (LinearModel(SQUARES), {"step": "short"}, "must be an Armijo"),
    ],
)
def test_errors_name_their_cause(model, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        minimize_model(model, BOX, **options)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Box([1], [0]), "box is empty"),
        (lambda: Armijo(1), "decrease must be below 1"),
        (lambda: L1Norm(-1), "must not be negative"),
        (lambda: GroupNorm([0.5]), "integer label"),
        (lambda: Product([]), "list of atom sets"),
        (lambda: LinearModel(SQUARES, penalty="l1"), "penalty must be"),
        (lambda: GaussNewtonModel(np.sin, loss="huber"), "loss must be"),
        (lambda: GaussNewtonModel(np.sin, loss=L1Norm), "loss must be"),
    ],
)
def test_bad_parts_are_refused_when_built(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
