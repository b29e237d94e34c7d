"""The papers' theorems, along real runs."""

from functools import cache, partial, wraps
from unittest.mock import patch

import numpy as np
import pytest
from helpers import scipy_nnls
from numpy.linalg import norm
from numpy.testing import assert_allclose

from skpursuit import optimize as opt
from skpursuit.optimize._pursuit import entry
from skpursuit.optimize._pursuit.solver import Solver
from skpursuit.optimize._pursuit.state import Halt

pytestmark = pytest.mark.filterwarnings("ignore:minimize stopped after")
qualities = pytest.mark.parametrize("delta", [1, 0.4])
seeds = pytest.mark.parametrize("seed", range(3))


def run(objective, atoms, delta=1, **options):
    points = []
    atoms = opt.Approximate(atoms, delta=delta) if delta < 1 else atoms
    options = {"max_iter": 150, "tol": 1e-5, **options}
    return opt.minimize(objective, atoms, callback=points.append, **options), points


class Idle(Solver):
    """It stays where it is for some iterations, and then gives up."""

    def __init__(self, n_iter):
        self.n_iter = n_iter

    def _update(self, state):
        if state.n_iter == self.n_iter:
            raise Halt("max_iter")
        return "toward"


def needs_progress(test):
    """A test of a rate must also fail for a solver that never moves."""

    @wraps(test)
    def checked(*args, **kwargs):
        test(*args, **kwargs)
        for solver in Idle(0), Idle(5):
            broken = patch.object(entry, "make_solver", return_value=solver)
            with broken, pytest.raises(AssertionError):
                test(*args, **kwargs)

    return checked


def assert_below(errors, bound, horizon=600):
    """A run that has ended stays at its last point, while the bound goes on falling."""
    errors = np.pad(errors, (0, horizon - len(errors)), mode="edge")
    assert np.all(errors <= bound(np.arange(horizon)))


def assert_shrinks(errors, rate):
    assert len(errors) > 1
    assert np.all(errors[1:] <= rate * errors[:-1] + 1e-13)


@cache
def cone_of(kind):
    rng = np.random.default_rng(0)
    atoms = {
        "orthant": np.eye(3),
        "narrow": rng.random((5, 3)),
        "wide": rng.normal([0, 0, 1], size=(6, 3)),
    }[kind]
    return atoms, opt.cone_width(atoms)


def nearly_orthogonal(rng, count, dimension, spread):
    atoms = np.eye(count, dimension) + spread * rng.standard_normal((count, dimension))
    return atoms / norm(atoms, axis=1, keepdims=True)


def step_for(solver):
    return "line_search" if solver == "fully_corrective" else "short"


@seeds
@qualities
@pytest.mark.parametrize(
    ("solver", "step"),
    [
        *(("plain", s) for s in ["open_loop", "line_search", "diameter", "short"]),
        ("plain", "curvature"),
        ("norm_corrective", "short"),
    ],
)
@needs_progress
def test_sublinear_bound_over_the_hull(seed, delta, solver, step):
    rng = np.random.default_rng(seed)
    atoms = rng.standard_normal((30, 8))
    objective = opt.SquaredError(rng.dirichlet(np.full(30, 0.1)) @ atoms)
    errors = run(objective, atoms, delta, domain="hull", solver=solver, step=step)[
        0
    ].history.fun
    bound = partial(
        opt.frank_wolfe_bound,
        curvature=opt.diameter(atoms) ** 2,
        initial_error=errors[0],
        delta=delta,
    )
    assert_below(errors, bound)
    assert errors[-1] < errors[0] / 10


@seeds
@qualities
@pytest.mark.parametrize("solver", ["plain", "norm_corrective", "fully_corrective"])
@pytest.mark.parametrize("domain", ["span", "cone"])
@needs_progress
def test_sublinear_bound_over_the_span_and_cone(seed, delta, domain, solver):
    rng = np.random.default_rng(seed)
    atoms = rng.random((20, 8))
    true = rng.random(20) * (rng.random(20) < 0.3)
    options = {"domain": domain, "solver": solver, "step": step_for(solver)}
    result, points = run(opt.SquaredError(true @ atoms), atoms, delta, **options)
    rho = max([true.sum(), *(abs(point.weights).sum() for point in points)])
    errors = result.history.fun
    bound = partial(
        opt.matching_pursuit_bound,
        curvature=(rho * opt.radius(atoms)) ** 2,
        initial_error=errors[0],
        delta=delta,
    )
    assert_below(errors, bound)


@seeds
@qualities
@pytest.mark.parametrize("solver", ["plain", "norm_corrective", "fully_corrective"])
@needs_progress
def test_linear_rate_over_the_span(seed, delta, solver):
    rng = np.random.default_rng(seed)
    atoms = rng.standard_normal((9, 4))
    objective = opt.SquaredError(rng.standard_normal(4), weights=[1, 1.2, 1.5, 2])
    errors = run(objective, atoms, delta, solver=solver, step=step_for(solver))[
        0
    ].history.fun
    width = opt.minimal_directional_width(np.vstack([atoms, -atoms]))
    rate = opt.matching_pursuit_rate(
        2, width=width, radius=opt.radius(atoms), delta=delta
    )
    assert_shrinks(errors, rate)


@needs_progress
def test_linear_rate_is_attained_on_the_l1_ball():
    atoms, y = opt.SignedCoordinates(10), np.ones(10)
    result, points = run(opt.SquaredError(y), atoms, solver="plain")
    assert result.n_iter == 10
    ratios = result.history.fun[1:] / result.history.fun[:-1]
    width = opt.minimal_directional_width(atoms)
    assert ratios[0] == pytest.approx(
        opt.matching_pursuit_rate(1, width=width, radius=1)
    )
    for point, ratio in zip(points[:-1], ratios[1:], strict=True):
        width = opt.directional_width(atoms, y - point.x)
        best = opt.matching_pursuit_best_rate(1, width=width, atom_norm=1)
        assert ratio == pytest.approx(best)


@seeds
@qualities
@pytest.mark.parametrize(
    "solver", ["away", "pairwise", "norm_corrective", "fully_corrective"]
)
@pytest.mark.parametrize("kind", ["orthant", "narrow", "wide"])
@needs_progress
def test_linear_rate_of_good_steps_over_the_cone(seed, delta, solver, kind):
    """Nothing is supplied: each constant is computed from the problem."""
    rng = np.random.default_rng(seed)
    atoms, width = cone_of(kind)
    matrix = np.vstack([np.eye(3), 0.3 * rng.standard_normal((2, 3))])
    y = matrix @ (rng.random(len(atoms)) @ atoms) + 0.5 * rng.standard_normal(5)
    objective = opt.Composed(opt.SquaredError(y), matrix)
    options = {"domain": "cone", "solver": solver, "step": step_for(solver)}
    result, points = run(objective, atoms, delta, max_iter=40, **options)
    errors = result.history.fun - scipy_nnls(matrix @ atoms.T, y)[1] ** 2 / 2
    rate = opt.cone_pursuit_rate(
        np.linalg.cond(matrix) ** 2,
        width=width,
        diameter=opt.diameter(np.vstack([atoms, np.zeros(3)])),
        delta=delta,
        away=solver == "away",
    )
    sets = [set(), *(set(point.atoms) for point in points)]
    good = np.array([sets[t] <= sets[t + 1] for t in range(len(points))], bool)
    assert good.any()
    assert np.all(errors[1:][good] <= rate * errors[:-1][good] + 1e-13)


@seeds
@qualities
@pytest.mark.parametrize("solver", ["plain", "norm_corrective"])
@needs_progress
def test_bound_for_least_squares_needs_only_the_inradius(seed, delta, solver):
    """Unified paper, Corollary 4."""
    rng = np.random.default_rng(seed)
    half, y = nearly_orthogonal(rng, 3, 3, 0.2), rng.standard_normal(3)
    atoms = np.vstack([half, -half])
    result, _ = run(opt.SquaredError(y), atoms, delta, solver=solver, step="short")
    # A symmetric hull's largest ball is centred on the origin.
    inradius = opt.minimal_directional_width(atoms)
    constant = 2 * (norm(y) * opt.diameter(atoms) / (delta * inradius)) ** 2
    assert_below(result.history.fun, lambda t: constant / (t + 2), horizon=5000)


@seeds
@pytest.mark.parametrize("spread", [0, 0.03, 0.3])
def test_a_small_width_forces_a_large_coherence(seed, spread):
    """Unified paper, Theorem 10. Orthogonal atoms meet it with equality."""
    half = nearly_orthogonal(np.random.default_rng(seed), 5, 7, spread)
    least = 1 - 5 * opt.minimal_directional_width(np.vstack([half, -half])) ** 2
    coherence = opt.cumulative_coherence(half, 4)
    if spread:
        assert coherence >= least > 0
    else:
        assert coherence == pytest.approx(least, abs=1e-12)


@seeds
@pytest.mark.parametrize("solver", ["plain", "fully_corrective"])
@needs_progress
def test_linear_rate_from_the_coherence_of_all_atoms(seed, solver):
    """Matrix paper, Theorem 3, for a target outside the span."""
    rng = np.random.default_rng(seed)
    atoms, y = nearly_orthogonal(rng, 6, 9, 0.04), rng.standard_normal(9)
    result, _ = run(opt.SquaredError(y), atoms, solver=solver)
    least = np.linalg.lstsq(atoms.T, y, rcond=None)[1][0] / 2
    coherence = opt.cumulative_coherence(atoms, 5)
    assert coherence < 1
    assert_shrinks(result.history.fun - least, 1 - (1 - coherence) / 6)


@seeds
@needs_progress
def test_linear_rate_from_the_coherence_of_the_atoms_in_a_sparse_target(seed):
    """Matrix paper, Corollary 4, where the pursuit is sure to pick only those atoms."""
    rng = np.random.default_rng(seed)
    atoms = nearly_orthogonal(rng, 30, 30, 0.02)
    coherence = opt.cumulative_coherence(atoms, 3)
    assert coherence + opt.cumulative_coherence(atoms, 4) < 1
    result, _ = run(opt.SquaredError(rng.uniform(1, 1.2, 4) @ atoms[:4]), atoms)
    assert_shrinks(result.history.fun, 1 - (1 - coherence) / 4)


def sharp_objective(name, y):
    """Return it, its order and constant of smoothness, and those of its sharpness."""
    if name == "distance to a box":
        box = opt.SquaredDistance(lambda x: x.clip(y - 0.1, y + 0.1))
        return box, 2, 1, 1 / 2, 2**0.5
    if name == "power 1.5":
        return opt.NormPower(y, power=1.5), 1.5, 2**0.5, 2 / 3, 1.5 ** (2 / 3)
    # The smoothness constant holds wherever the value is below that at the origin.
    return opt.NormPower(y, power=4), 2, 3 * y @ y, 1 / 4, 2**0.5


@seeds
@pytest.mark.parametrize("uses_sharpness", [False, True])
@pytest.mark.parametrize("name", ["distance to a box", "power 1.5", "power 4"])
@needs_progress
def test_iteration_counts_of_blended_pursuit(seed, name, uses_sharpness):
    """Blended paper, Theorems 3.2 and 3.3, with the constants made explicit.

    Between two dual steps the estimate phi of the gap bounds the error from above, and
    the gain of each step from below. Their ratio bounds the steps, and summed over the
    halvings of phi it has the theorems' orders.
    """
    rng = np.random.default_rng(seed)
    atoms, y = nearly_orthogonal(rng, 8, 4, 0.5), 2 * rng.standard_normal(4)
    objective, order, smoothness, theta, sharpness = sharp_objective(name, y)
    eta, tau = 5, 2
    history = run(objective, atoms, solver=opt.Blended(eta, tau=tau))[0].history
    errors, is_dual = history.fun, history.step == "dual"
    phi = abs(atoms @ objective.gradient(np.zeros(4))).max() / tau
    phi = phi / tau ** is_dual.cumsum()
    slope = tau * phi / opt.minimal_directional_width(np.vstack([atoms, -atoms]))
    if uses_sharpness:
        most = (sharpness * slope) ** (1 / (1 - theta))
    else:
        most = slope * sharpness * errors[0] ** theta
    gain = (1 - 1 / order) * ((phi / eta) ** order / smoothness) ** (1 / (order - 1))
    assert np.all(errors <= most)
    assert np.all((-np.diff(errors) >= gain[1:]) | is_dual[1:])
    assert errors[-1] < errors[0] / 1e4


@pytest.mark.parametrize("domain", ["span", "cone", "hull"])
def test_only_the_curvature_step_survives_a_change_of_variables(rng, domain):
    matrix, atoms = rng.standard_normal((20, 5)), rng.standard_normal((12, 5))
    loss, change = opt.Logistic(rng.random(20)), rng.standard_normal((5, 5))

    def iterates(change, step):
        objective = opt.Composed(loss, matrix @ change)
        moved = np.linalg.solve(change, atoms.T).T
        options = {"domain": domain, "solver": "plain", "step": step, "max_iter": 25}
        return np.array([change @ p.x for p in run(objective, moved, **options)[1]])

    for step in ["curvature", opt.CurvatureStep(900.0, rho=2)]:
        assert_allclose(iterates(change, step), iterates(np.eye(5), step), atol=1e-10)
    assert norm(iterates(change, "short") - iterates(np.eye(5), "short")) > 0.01


@needs_progress
def test_frank_wolfe_approaches_matching_pursuit_like_one_over_alpha(rng):
    half = rng.standard_normal((8, 5))
    atoms = np.vstack([half, -half, np.zeros(5)])
    objective = opt.SquaredError(rng.standard_normal(5))
    options = {"solver": "plain", "step": "short", "max_iter": 4}
    pursuit = opt.minimize(objective, atoms, **options).x
    options |= {"domain": "hull", "start": ([16], [1])}
    alphas = np.array([1e2, 1e3, 1e4, 1e5])
    gaps = [
        norm(opt.minimize(objective, a * atoms, **options).x - pursuit) for a in alphas
    ]
    assert min(gaps) > 1e-9
    assert_allclose(gaps * alphas, gaps[-1] * alphas[-1], rtol=0.05)


@pytest.mark.parametrize("domain", ["span", "hull"])
@needs_progress
def test_approximate_oracle_still_gives_a_true_certificate(rng, domain):
    atoms, y = rng.standard_normal((40, 6)), rng.standard_normal(6)
    options = {"domain": domain, "solver": "plain", "max_iter": 8}
    result = run(opt.SquaredError(y), atoms, 0.3, **options)[0]
    assert result.fun < result.history.fun[0]
    descents = atoms @ (y - result.x)
    exact = abs(descents) if domain == "span" else descents - result.x @ (y - result.x)
    assert exact.max() <= result.gap < exact.max() / 0.3
