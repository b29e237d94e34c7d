"""No solver crashes, leaves its set or claims convergence falsely on real problems."""

import numpy as np
import pytest
from field_problems import PROBLEMS
from helpers import slow
from scipy.special import softmax

from skpursuit import optimize as opt

FIRST_ORDER = ["plain", "away", "pairwise", "blended", "norm_corrective"]
may_be_slow = pytest.mark.filterwarnings("ignore:minimize stopped after")


def assert_is_honest(result, case):
    error, size = result.fun - case.minimum, abs(case.minimum)
    assert result.status in ("converged", "max_iter")
    assert error >= -1e-7 * size
    if result.status == "converged":
        assert error <= 1e-5 * size
    if case.domain == "hull":
        assert error <= result.gap + 1e-7 * size


@pytest.mark.parametrize("seed", [0, slow(1), slow(2)])
@pytest.mark.parametrize("name", PROBLEMS)
def test_default_solver_reaches_the_minimum(name, seed):
    case = PROBLEMS[name](seed)
    result = case.solve()
    assert result.status == "converged"
    assert_is_honest(result, case)
    assert np.diff(result.history.fun).max() <= 1e-12 * abs(case.minimum)


@may_be_slow
@pytest.mark.parametrize("seed", [0, slow(1)])
@pytest.mark.parametrize(
    ("name", "solver"),
    [
        (name, solver)
        for name in PROBLEMS
        for solver in FIRST_ORDER
        if (name, solver) != ("deconvolution", "blended")  # There is none for a cone.
    ],
)
def test_other_solvers_come_near_and_claim_no_more(name, solver, seed):
    case = PROBLEMS[name](seed)
    result = case.solve(solver=solver, max_iter=40)
    assert_is_honest(result, case)
    first_error = result.history.fun[0] - case.minimum
    assert result.fun - case.minimum < first_error / 5


@may_be_slow
@pytest.mark.parametrize("step", ["backtracking", "open_loop", opt.ShortStep(1e-3)])
@pytest.mark.parametrize("name", ["d_optimal", "fractional_powers"])
def test_every_step_rule_keeps_to_the_set_and_the_domain(name, step):
    """These objectives assert it. The short step is far too long."""
    case = PROBLEMS[name](0)
    solver = "plain" if step == "open_loop" else "away"
    result = case.solve(solver=solver, step=step, max_iter=30)
    assert case.minimum <= result.fun <= result.history.fun[0]


@pytest.mark.parametrize("solver", ["away", "pairwise", "fully_corrective"])
@pytest.mark.parametrize("domain", ["cone", "hull"])
def test_image_behind_a_map_is_never_negative(rng, domain, solver):
    matrix = rng.random((20, 12)) * (rng.random((20, 12)) < 0.3)
    y = rng.random(20) * (rng.random(20) < 0.5)
    seen = []

    def function(x):
        seen.append(x.min())
        return np.sum(x**2.5) - y @ x, 2.5 * x**1.5 - y

    objective = opt.Composed(function, matrix)
    result = opt.minimize(objective, opt.Simplex(12), domain=domain, solver=solver)
    assert min(seen) == 0
    assert np.flatnonzero(result.x).tolist() == sorted(result.atoms)


@pytest.mark.parametrize("spread", [1, 10, 30])
def test_start_and_steps_avoid_an_undeclared_singularity(rng, spread):
    costs = spread * rng.standard_normal(10)

    def free_energy(x):
        return x @ (np.log(x) + costs), np.log(x) + costs + 1

    result = opt.minimize(free_energy, opt.Simplex(10), domain="hull")
    np.testing.assert_allclose(result.x, softmax(-costs), atol=1e-5)


def test_sum_of_fourth_powers_has_its_known_minimum():
    assert PROBLEMS["powers"](0).solve().fun == pytest.approx(0.0088514, abs=1e-7)


@pytest.mark.parametrize("hessian", [0, -1, 1e200, np.nan])
def test_corrective_step_descends_whatever_the_hessian(rng, hessian):
    class Wrong(opt.Logistic):
        def hessian_product(self, x, rows):
            return hessian * rows

    y = rng.dirichlet(np.full(4, 5))
    with np.errstate(all="ignore"):
        result = opt.minimize(Wrong(1 / (1 + np.exp(-y))), np.eye(4), domain="hull")
    np.testing.assert_allclose(result.x, y, atol=1e-4)
