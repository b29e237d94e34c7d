"""What "converged" means, however bad the first point and whatever the units."""

import numpy as np
import pytest
from field_problems import PROBLEMS, deconvolution
from numpy.testing import assert_allclose

from skpursuit import FrankWolfeRegressor
from skpursuit import optimize as opt

solvers = pytest.mark.parametrize("solver", ["pairwise", "fully_corrective"])


def distance_to(y):
    return lambda x: ((x - y) @ (x - y) / 2, x - y)


def changed(function, factor=1, constant=0):
    def result(x):
        value, gradient = function(x)
        return factor * value + constant, factor * gradient

    return result


@solvers
@pytest.mark.parametrize(("factor", "constant"), [(2**-40, 0), (2**40, 0), (1, 1e12)])
def test_units_and_constants_change_nothing(solver, factor, constant):
    case = PROBLEMS["portfolio"](0)
    plain = case.solve(solver=solver)
    objective = changed(case.objective, factor, constant)
    other = opt.minimize(objective, case.atoms, domain="hull", solver=solver)
    assert other.n_iter == plain.n_iter
    assert_allclose(other.x, plain.x, atol=1e-6)


@solvers
@pytest.mark.parametrize("wrap", [distance_to, opt.SquaredError])
@pytest.mark.parametrize("radius", [1e3, 1e6, 1e9])
def test_a_huge_set_does_not_loosen_the_tolerance(rng, radius, wrap, solver):
    y, ball = rng.standard_normal(8), opt.L1Ball(8, radius=radius)
    result = opt.minimize(wrap(y), ball, domain="hull", solver=solver)
    assert_allclose(result.x, y, atol=1e-3)


@solvers
@pytest.mark.parametrize("stiffness", [1e4, 1e7])
def test_a_stiff_penalty_does_not_hide_the_rest(rng, stiffness, solver):
    y = rng.dirichlet(np.ones(4))

    def penalized(x):
        excess = x.sum() - 1
        value, gradient = distance_to(y)(x)
        return value + stiffness * excess**2 / 2, gradient + stiffness * excess

    result = opt.minimize(penalized, opt.Simplex(4), domain="cone", solver=solver)
    assert_allclose(result.x, y, atol=1e-3)


def test_a_loss_that_is_tiny_beside_the_data_is_still_minimized():
    case = deconvolution(0, brightness=1e4)
    assert case.solve().fun <= case.minimum * (1 + 1e-5)


@solvers
def test_a_minimum_at_the_origin_is_recognized(rng, solver):
    atoms = rng.standard_normal((40, 5))
    result = opt.minimize(distance_to(0), atoms, domain="hull", solver=solver)
    assert result.status == "converged"
    assert_allclose(result.x, 0, atol=1e-9)


def test_separable_labels_converge_to_the_infimum(rng):
    X = rng.standard_normal((40, 8))
    objective = opt.Composed(opt.Logistic(X.sum(axis=1) > 0), X)
    result = opt.minimize(objective, opt.SignedCoordinates(8))
    assert result.status == "converged"
    assert result.fun < 1e-10


def test_a_run_from_a_converged_result_over_the_hull_ends_at_once():
    case = PROBLEMS["traffic"](0)
    first = case.solve()
    assert case.solve(start=(first.atoms, first.weights)).n_iter == 0


@pytest.mark.parametrize("constant", [0, 1e9])
@pytest.mark.parametrize("seed", range(3))
def test_model_method_is_not_fooled_by_a_bad_start_or_a_constant(seed, constant):
    case = PROBLEMS["poisson_regression"](seed)
    model = opt.HybridModel(changed(case.objective, constant=constant))
    result = opt.minimize_model(model, case.atoms, start=30 * np.eye(20)[0])
    assert result.history.fun[0] > 1e25
    assert result.status == "converged"
    assert result.fun - constant == pytest.approx(case.minimum, rel=1e-5)


@pytest.mark.parametrize("constant", [0, 1e9])
def test_newton_model_goes_on_from_a_bad_start(constant):
    model = opt.NewtonModel(lambda x: (np.cosh(x - 1).sum() + constant, np.sinh(x - 1)))
    result = opt.minimize_model(model, opt.Box([-60, -60], 60), start=[60, -40])
    assert_allclose(result.x, 1, atol=1e-2)


@pytest.mark.parametrize("sentinel", [99999, 1e12])
def test_a_constant_from_one_extreme_target_does_not_end_a_linear_fit(rng, sentinel):
    X = rng.standard_normal((200, 3))
    y = X @ [3, -2, 1] + 0.1 * rng.standard_normal(200)
    y[0] = sentinel
    model = FrankWolfeRegressor(10, loss="huber").fit(X, y)
    assert_allclose(model.coef_, [3, -2, 1], atol=0.05)
