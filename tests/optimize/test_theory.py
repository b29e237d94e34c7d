"""The papers' theorems, along real runs."""

import numpy as np
import pytest
from helpers import scipy_nnls
from numpy.linalg import norm
from numpy.testing import assert_allclose

from skpursuit import optimize as opt

pytestmark = pytest.mark.filterwarnings("ignore:minimize stopped after")
qualities = pytest.mark.parametrize("delta", [1, 0.4])
seeds = pytest.mark.parametrize("seed", range(3))


def run(objective, atoms, delta=1, **options):
    points = []
    atoms = opt.Approximate(atoms, delta=delta) if delta < 1 else atoms
    options = {"max_iter": 150, "tol": 1e-5, **options}
    return opt.minimize(objective, atoms, callback=points.append, **options), points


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
def test_sublinear_bound_over_the_hull(seed, delta, solver, step):
    rng = np.random.default_rng(seed)
    atoms = rng.standard_normal((30, 8))
    objective = opt.SquaredError(rng.dirichlet(np.full(30, 0.1)) @ atoms)
    errors = run(objective, atoms, delta, domain="hull", solver=solver, step=step)[
        0
    ].history.fun
    bound = opt.frank_wolfe_bound(
        np.arange(len(errors)),
        curvature=opt.diameter(atoms) ** 2,
        initial_error=errors[0],
        delta=delta,
    )
    assert np.all(errors <= bound)
    assert errors[-1] < errors[0] / 10


@seeds
@qualities
@pytest.mark.parametrize("solver", ["plain", "norm_corrective", "fully_corrective"])
@pytest.mark.parametrize("domain", ["span", "cone"])
def test_sublinear_bound_over_the_span_and_cone(seed, delta, domain, solver):
    rng = np.random.default_rng(seed)
    atoms = rng.random((20, 8))
    true = rng.random(20) * (rng.random(20) < 0.3)
    options = {"domain": domain, "solver": solver, "step": step_for(solver)}
    result, points = run(opt.SquaredError(true @ atoms), atoms, delta, **options)
    rho = max(true.sum(), *(abs(point.weights).sum() for point in points))
    errors = result.history.fun
    bound = opt.matching_pursuit_bound(
        np.arange(len(errors)),
        curvature=(rho * opt.radius(atoms)) ** 2,
        initial_error=errors[0],
        delta=delta,
    )
    assert np.all(errors <= bound)


@seeds
@qualities
@pytest.mark.parametrize("solver", ["plain", "norm_corrective", "fully_corrective"])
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
    assert np.all(errors[1:] <= rate * errors[:-1])


def test_linear_rate_is_attained_on_the_l1_ball():
    atoms, y = opt.SignedCoordinates(10), np.ones(10)
    result, points = run(opt.SquaredError(y), atoms, solver="plain")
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
def test_linear_rate_of_good_steps_over_the_cone(seed, delta, solver):
    rng = np.random.default_rng(seed)
    matrix, y = rng.standard_normal((40, 6)), rng.standard_normal(40) + 1
    objective = opt.Composed(opt.SquaredError(y), matrix)
    options = {
        "domain": "cone",
        "solver": solver,
        "step": step_for(solver),
        "tol": 1e-4,
    }
    result, points = run(objective, opt.Simplex(6), delta, **options)
    errors = result.history.fun - scipy_nnls(matrix, y)[1] ** 2 / 2
    # The simplex of the origin and the coordinate vectors has width 1 / sqrt(6).
    rate = opt.cone_pursuit_rate(
        np.linalg.cond(matrix) ** 2,
        width=6**-0.5,
        diameter=2**0.5,
        delta=delta,
        away=solver == "away",
    )
    sets = [set(), *(set(point.atoms) for point in points)]
    good = np.array([sets[t] <= sets[t + 1] for t in range(len(points))])
    assert good.any()
    assert np.all(errors[1:][good] <= rate * errors[:-1][good] + 1e-13)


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
def test_approximate_oracle_still_gives_a_true_certificate(rng, domain):
    atoms, y = rng.standard_normal((40, 6)), rng.standard_normal(6)
    options = {"domain": domain, "solver": "plain", "max_iter": 8}
    result = run(opt.SquaredError(y), atoms, 0.3, **options)[0]
    descents = atoms @ (y - result.x)
    exact = abs(descents) if domain == "span" else descents - result.x @ (y - result.x)
    assert exact.max() <= result.gap < exact.max() / 0.3
