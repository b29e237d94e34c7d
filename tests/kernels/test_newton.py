"""The compiled Newton's method, on each instruction set, against SciPy."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal

from skpursuit._kernels import ColumnPool, NewtonFit, newton
from skpursuit._kernels.simd import instruction_sets, use_instruction_set
from skpursuit._solvers.linear.losses import BoundedHuber, Multinomial, compiled_loss
from skpursuit.optimize import Logistic, Poisson, SquaredError

N = 83


@pytest.fixture(params=instruction_sets(), autouse=True)
def _instruction_set(request):
    use_instruction_set(request.param)
    yield
    use_instruction_set(instruction_sets()[-1])


def losses(rng):
    weights = rng.random((1, N)) * (np.arange(N) > 5) / N
    y = rng.standard_normal((1, N)) ** 3
    return {
        "squared": SquaredError(y, weights=weights),
        "huber": BoundedHuber(y, 0.5, weights, reach=3),
        "poisson": Poisson(rng.poisson(2, (1, N)), weights=weights),
        "logistic": Logistic(y > 0, weights=weights),
        "multinomial": Multinomial(np.eye(3)[rng.integers(0, 3, N)].T, weights[0]),
    }


NAMES = list(losses(np.random.default_rng(0)))


@pytest.mark.parametrize("size", [0.1, 30, 250])
@pytest.mark.parametrize("name", NAMES)
def test_losses_and_slopes_are_those_of_numpy(name, size, rng):
    loss = losses(rng)[name]
    x = rng.uniform(-size, size, (3 if name == "multinomial" else 1, N))
    fit = NewtonFit(ColumnPool(N), *compiled_loss(loss), None, 0, x)
    assert fit.loss == pytest.approx(loss.value(x), 1e-13)
    assert_allclose(fit.slopes(), loss.gradient(x), 1e-12, 1e-17)


@pytest.mark.parametrize(
    "limits", [(-np.inf, np.inf), (0, np.inf), (-0.05, 0.02), (0.01, 0.1)], ids=str
)
@pytest.mark.parametrize("name", NAMES)
def test_adding_columns_in_turn_ends_at_the_minimum(name, limits, rng):
    loss, width = losses(rng)[name], 3 if name == "multinomial" else 1
    columns = rng.standard_normal((9, N)) + rng.standard_normal(N)
    columns[::2] = np.where(rng.random((5, N)) < 0.1, columns[::2], -0.3)
    pool, l1 = ColumnPool(N), 1e-3 if limits[0] == 0 else 0
    fit = NewtonFit(pool, *compiled_loss(loss), np.zeros(width), 0.01)
    fit.l1 = l1
    for column in columns:
        fit.add(pool.add(column[None]), None, *limits)
        fit.optimize(0.01)
    fit.optimize()

    def objective(flat):
        coef = flat[width:].reshape(9, width)
        x = coef.T @ columns + flat[:width, None]
        slopes = loss.gradient(x)
        gradient = np.append(slopes.sum(axis=1), columns @ slopes.T + 0.01 * coef + l1)
        return loss.value(x) + np.sum(0.005 * coef**2 + l1 * coef), gradient

    bounds = [(None, None)] * width + [limits] * 9 * width
    best = scipy.optimize.minimize(
        objective, np.zeros(10 * width), jac=True, bounds=bounds, tol=1e-15
    )
    found = np.concatenate(fit.variables())
    assert fit.objective == pytest.approx(objective(found)[0], 1e-12)
    assert fit.objective <= best.fun + 1e-13
    assert_allclose(found[width:], best.x[width:], atol=1e-5)
    assert_array_equal(np.isin(found, limits), np.isin(best.x, limits))


def test_a_long_fit_answers_ctrl_c(rng, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    monkeypatch.setattr(newton, "checkpoint", interrupt)
    pool, loss = (
        ColumnPool(700),
        SquaredError(rng.random((1, 700)), weights=np.ones((1, 700))),
    )
    fit = NewtonFit(pool, *compiled_loss(loss), None, 0)
    for column in rng.standard_normal((500, 700)):
        fit.add(pool.add(column[None]))
    with pytest.raises(KeyboardInterrupt):
        fit.optimize()
    assert not fit.variables()[1].any()
