"""Every solver, step rule, objective and atom set, against independent solutions."""

from functools import cache

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from helpers import naive_cone_pursuit, planted
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import orthogonal_mp

from skpursuit import nnls
from skpursuit import optimize as opt

COMMON = ["plain", "norm_corrective", "fully_corrective"]
PAIRINGS = [
    *(("span", solver) for solver in [*COMMON, "blended"]),
    *(("cone", solver) for solver in [*COMMON, "away", "pairwise"]),
    *(("hull", solver) for solver in [*COMMON, "away", "pairwise", "blended"]),
]
every_solver = pytest.mark.parametrize(("domain", "solver"), PAIRINGS)
may_be_slow = pytest.mark.filterwarnings("ignore:minimize stopped after 2000 ")


def make_objective(name, rng, size):
    y, weights = rng.uniform(0.05, 1, size) ** 2, rng.uniform(0.5, 2, size)
    if name == "function":
        return lambda x: (np.cosh(x - y).sum(), np.sinh(x - y))
    return {
        "squared": opt.SquaredError(y, weights=weights),
        "huber": opt.Huber(y, threshold=0.15),
        "logistic": opt.Logistic(y, weights=weights),
        "poisson": opt.Poisson(rng.poisson(1.5, size)),
        "kl": opt.KullbackLeibler(y),
        "norm": opt.NormPower(y, p=3, power=2.5),
        "distance": opt.SquaredDistance(lambda x: np.clip(x, y, y + 0.05)),
    }[name]


def reference(objective, atoms, domain):
    """The minimum by SciPy's SLSQP on the weights, from values alone."""
    value = getattr(objective, "value", lambda x: objective(x)[0])
    count = len(atoms)
    total = {"type": "eq", "fun": lambda weights: weights.sum() - 1}
    return scipy.optimize.minimize(
        lambda weights: min(value(weights @ atoms), 1e6),
        np.full(count, 1 / count),
        method="SLSQP",
        bounds=None if domain == "span" else [(0, None)] * count,
        constraints=[total] if domain == "hull" else [],
        options={"ftol": 1e-13, "maxiter": 1000},
    ).fun


def solve_and_watch(objective, atoms, domain, enough=-np.inf, **options):
    """Run, and check that each iterate is a feasible combination of its atoms.

    A solver that converges slowly is stopped once the objective is down to `enough`.
    """

    def watch(point):
        assert np.abs(point.x - point.weights @ atoms[point.atoms]).max() < 1e-9
        assert point.weights.all()
        assert domain == "span" or point.weights.min(initial=1) > 0
        assert domain != "hull" or abs(point.weights.sum() - 1) < 1e-12
        return point.fun <= enough

    result = opt.minimize(
        objective, atoms, domain=domain, callback=watch, max_iter=2000, **options
    )
    watch(result)
    return result


@cache
def problem_of_loss(name, domain):
    rng = np.random.default_rng(0)
    atoms = rng.uniform(0.1, 1, (6, 14)) ** 3
    objective = make_objective(name, rng, 14)
    return objective, atoms, reference(objective, atoms, domain)


@may_be_slow
@every_solver
@pytest.mark.parametrize(
    "name",
    ["squared", "huber", "logistic", "poisson", "kl", "norm", "distance", "function"],
)
def test_reaches_the_optimum_with_feasible_iterates(name, domain, solver):
    objective, atoms, best = problem_of_loss(name, domain)
    sublinear = solver == "plain" and domain != "span"
    enough = best * (1 + 1e-3) if sublinear else -np.inf
    result = solve_and_watch(objective, atoms, domain, enough, solver=solver)
    assert result.status == "converged" or sublinear
    assert result.fun == pytest.approx(best, rel=1e-2 if sublinear else 1e-6)
    assert np.diff(result.history.fun).max(initial=0) <= 1e-12


@cache
def problem_behind_a_map(domain):
    rng = np.random.default_rng(0)
    matrix, atoms = rng.standard_normal((40, 8)) / 3, rng.standard_normal((6, 8))
    objective = opt.Composed(make_objective("logistic", rng, 40), matrix)
    return objective, atoms, reference(objective, atoms, domain)


@may_be_slow
@pytest.mark.parametrize(
    ("domain", "solver", "step"),
    [
        *(
            (domain, solver, step)
            for domain, solver in PAIRINGS
            for step in ["short", "backtracking"]
            if solver != "fully_corrective"
        ),
        *((domain, "plain", "curvature") for domain in ["span", "cone", "hull"]),
        ("hull", "plain", "diameter"),
        ("hull", "plain", "open_loop"),
    ],
)
def test_step_rules_behind_a_linear_map(domain, solver, step):
    objective, atoms, best = problem_behind_a_map(domain)
    enough = best * (1 + 1e-3) if solver == "plain" else -np.inf
    result = solve_and_watch(objective, atoms, domain, enough, solver=solver, step=step)
    assert result.fun == pytest.approx(best, rel=3e-3 if solver == "plain" else 1e-7)


@may_be_slow
@every_solver
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_of_the_objective_do_not_matter(rng, domain, solver, unit):
    atoms, y = rng.standard_normal((5, 9)), rng.standard_normal(9)
    options = {"domain": domain, "solver": solver, "max_iter": 2000}
    plain = opt.minimize(opt.SquaredError(y), atoms, **options)
    scaled = opt.minimize(opt.SquaredError(y * unit), atoms * unit, **options)
    assert_allclose(scaled.x / unit, plain.x, atol=1e-5)


@cache
def degenerate_problem(domain, seed):
    rng = np.random.default_rng(seed)
    atoms = rng.integers(-1, 3, (12, 3)) @ rng.standard_normal((3, 5))
    atoms = np.vstack([atoms, atoms, np.zeros(5)])
    objective = opt.SquaredError(rng.standard_normal(5))
    return objective, atoms, reference(objective, atoms, domain)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("solver", ["norm_corrective", "fully_corrective"])
@pytest.mark.parametrize("domain", ["span", "cone", "hull"])
def test_dependent_repeated_and_zero_atoms(domain, solver, seed):
    objective, atoms, best = degenerate_problem(domain, seed)
    result = solve_and_watch(objective, atoms, domain, solver=solver, tol=1e-10)
    assert result.fun == pytest.approx(best, rel=1e-7)


def test_fully_corrective_over_the_span_is_orthogonal_matching_pursuit(layout):
    X, y, _ = planted((60, 200))
    X /= norm(X, axis=0)
    objective = opt.Composed(opt.SquaredError(y), layout(X))
    result = opt.minimize(objective, opt.SignedCoordinates(200), max_atoms=9)
    assert result.status == "max_atoms"
    assert_allclose(result.x, orthogonal_mp(X, y, n_nonzero_coefs=9), atol=1e-10)
    assert_array_equal(result.x[result.atoms], result.weights)


@pytest.mark.parametrize("max_atoms", [3, 20, None])
def test_tuned_cone_solver_agrees_with_the_general_one(max_atoms):
    X, y, _ = planted((150, 300))
    X /= norm(X, axis=0)
    result = opt.minimize(
        opt.SquaredError(y),
        sp.csr_array(X.T),
        domain="cone",
        max_atoms=max_atoms,
        tol=1e-12,
    )
    weights = np.bincount(result.atoms, result.weights, 300)
    assert_allclose(weights, nnls(X, y, n_nonzero_coefs=max_atoms)[0], atol=1e-8)
    assert_allclose(weights, naive_cone_pursuit(X, y, max_atoms or 300), atol=1e-8)


def test_norm_corrective_short_step_is_the_papers_projection(rng):
    atoms, points = rng.standard_normal((30, 10)), []
    objective = opt.Logistic(rng.random(10))
    options = {"solver": "norm_corrective", "step": "short", "max_atoms": 6}
    opt.minimize(objective, atoms, callback=points.append, **options)
    x = np.zeros(10)
    assert len(points) >= 6
    for point in points:
        basis = atoms[point.atoms].T
        x = basis @ np.linalg.lstsq(basis, x - 4 * objective.gradient(x), rcond=None)[0]
        assert_allclose(point.x, x, atol=1e-10)


def test_step_back_passes_the_point_where_naive_pursuit_stalls():
    atoms, y = np.array([[1, 0], [0, 1], [0.8, 0.6]]), np.array([1, 0.4])
    # Naive pursuit only adds weight, and soon no atom has a positive correlation.
    x = np.zeros(2)
    while (scores := atoms @ (y - x)).max() > 1e-12:
        x += scores.max() * atoms[scores.argmax()]
    assert norm(x - y) > 0.2
    result = opt.minimize(opt.SquaredError(y), atoms, domain="cone", solver="plain")
    assert "shrink" in result.history.step
    assert_allclose(result.x, y, atol=1e-5)


def project_on_l1_ball(values, radius):
    def excess(level):
        return np.maximum(abs(values) - level, 0).sum() - radius

    level = scipy.optimize.brentq(excess, 0, abs(values).max(), xtol=1e-14)
    return np.sign(values) * np.maximum(abs(values) - level, 0)


@pytest.mark.parametrize("solver", ["away", "pairwise", "blended", "fully_corrective"])
def test_hulls_give_the_known_projections(rng, solver):
    y = rng.standard_normal(12)
    for atoms, expected in [
        (opt.L1Ball(12, radius=2), project_on_l1_ball(y, 2)),
        (opt.Simplex(12, radius=2), project_on_l1_ball(y + 10, 2)),
        (opt.L2Ball(12, radius=0.5), y / norm(y) / 2),
        (opt.Box(np.full(12, -0.3), 0.7), np.clip(y, -0.3, 0.7)),
    ]:
        objective = opt.SquaredError(y)
        result = opt.minimize(objective, atoms, domain="hull", solver=solver, tol=1e-10)
        assert_allclose(result.x, expected, atol=1e-4)
        assert result.fun - objective.value(expected) <= result.gap + 1e-12
    assert -0.3 <= result.x.min() <= result.x.max() <= 0.7


@pytest.mark.parametrize("p", [1.3, 4])
def test_lp_ball_meets_the_optimality_conditions(rng, p):
    y = 3 * rng.standard_normal(7)
    x = opt.minimize(
        opt.SquaredError(y), opt.LpBall(7, p=p), domain="hull", tol=1e-11
    ).x
    normal = np.sign(x) * abs(x) ** (p - 1)
    assert norm(x, p) == pytest.approx(1)
    assert_allclose((y - x) / norm(y - x), normal / norm(normal), atol=1e-3)


@pytest.mark.parametrize("size", [(6, 9), (70, 65)])
def test_nuclear_ball_thresholds_the_singular_values(rng, size):
    Y = rng.standard_normal(size)
    U, values, Vt = np.linalg.svd(Y, full_matrices=False)
    atoms = opt.NuclearNormBall(size, radius=4)
    result = opt.minimize(opt.SquaredError(Y), atoms, domain="hull")
    assert_allclose(result.x, U * project_on_l1_ball(values, 4) @ Vt, atol=1e-3)
    assert [vector.shape for vector in result.atoms[0]] == [size[:1], size[1:]]


def blended_by_the_book(A, y, eta, kappa, tau, n_iter):
    """Algorithm 3 on coordinates, with the active atoms as the oracle's cache."""
    x, active, kinds = np.zeros(A.shape[1]), [], []
    phi = -abs(A.T @ y).max() / tau
    for _ in range(n_iter):
        gradient, direction = A.T @ (A @ x - y), np.zeros(len(x))
        if -abs(gradient[active]).max(initial=0) <= phi / eta:
            direction[active] = gradient[active]
            kinds.append("constrained")
        elif -abs(gradient).max() > phi / kappa:
            phi /= tau
            kinds.append("dual")
            continue
        else:
            active.append(abs(gradient).argmax())
            direction[active[-1]] = 1
            kinds.append("full")
        x = x - gradient @ direction / norm(A @ direction) ** 2 * direction
    return x, kinds


@pytest.mark.parametrize(("eta", "kappa", "tau"), [(5, 2, 2), (3, 1, 4)])
def test_blended_follows_the_paper(rng, eta, kappa, tau):
    A = rng.standard_normal((200, 60))
    y = A[:, :8] @ rng.standard_normal(8)
    result = opt.minimize(
        opt.Composed(opt.SquaredError(y), A),
        opt.SignedCoordinates(60),
        solver=opt.Blended(eta, kappa=kappa, tau=tau),
    )
    x, kinds = blended_by_the_book(A, y, eta, kappa, tau, result.n_iter)
    assert list(result.history.step[1:]) == kinds
    assert_allclose(result.x, x, atol=1e-10)
    calls = np.diff(result.history.n_oracle_calls)
    assert not calls[np.array(kinds) == "constrained"].any()
    assert calls.sum() < len(kinds) - kinds.count("constrained")


def test_blended_pruning_leaves_a_basis_and_drops_tiny_weights(rng):
    atoms, y = rng.standard_normal((200, 12)), rng.standard_normal(12)
    sizes = [
        len(opt.minimize(opt.SquaredError(y), atoms, solver=solver).atoms)
        for solver in [opt.Blended(0.1), opt.Blended(0.1, prune=0)]
    ]
    assert sizes[0] > 12 >= sizes[1]
    A = rng.standard_normal((150, 300))
    A[:, -1] += A[:, :5].sum(axis=1)
    objective = opt.Composed(opt.SquaredError(A[:, :5].sum(axis=1)), A)
    whole, pruned = (
        opt.minimize(
            objective, opt.SignedCoordinates(300), solver=opt.Blended(prune=fraction)
        )
        for fraction in [None, 0.01]
    )
    assert len(whole.atoms) > 5
    assert sorted(pruned.atoms) == [0, 1, 2, 3, 4]
