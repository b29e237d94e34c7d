"""Which algorithm a call takes, and that a shortcut never changes the model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skpursuit as sk
from skpursuit._solvers import linear
from skpursuit._solvers.linear import solve

M, N = sk.MatchingPursuitRegressor, sk.NonNegativeMatchingPursuitRegressor
KL = "kullback-leibler"


def simplex(**options):
    return sk.FrankWolfeRegressor(constraint="simplex", **options)


CALLS = [
    (M(3), "least-squares batch"),
    (M(3, alpha=0.1), "least-squares batch"),
    (M(4, always_include=[9]), "least-squares batch"),
    (N(always_include=[9]), "least-squares batch"),
    (N(4, always_include=[9]), "gradient"),
    (M("ebic"), "least-squares path"),
    (M(3, bounds=(-100, 100)), "least-squares path"),
    (M(3, bounds=(0, 100)), "least-squares path"),
    (M(3, bounds=(-0.1, 0.1)), "gradient"),
    (M(3, alpha=0.1, penalty_factor={0: 0}), "gradient"),
    (M(None, bounds=(-0.1, 0.1)), "working set"),
    (M(None, l1_alpha=0.05), "working set"),
    (M(11, l1_alpha=0.2), "working set"),
    (M(1, l1_alpha=0.01), "gradient"),
    (sk.NonNegativeGarroteRegressor(0.01), "working set"),
    (M(3, loss="poisson"), "gradient"),
    (M(3, selection="forward"), "forward"),
    (M(3, selection="swap"), "swap"),
    (N(2, selection="backward"), "least-squares batch"),
    (N(2, selection="backward", alpha=0.1), "least-squares batch"),
    (N(2, selection="backward", loss="poisson"), "backward"),
    (N(3, loss=KL), "counts batch"),
    (N(2, loss=KL, alpha=0.01), "counts"),
    (simplex(), "simplex batch"),
    (simplex(max_iter=10_000), "simplex batch"),
    (simplex(n_nonzero_coefs=11), "simplex batch"),
    (simplex(n_nonzero_coefs=1), "general"),
    (M(3, solver="plain"), "general"),
    (sk.BlendedPursuitRegressor(3), "blended"),
]


def task_of(estimator):
    rng = np.random.default_rng(0)
    X = rng.random((80, 12))
    return estimator._task(X, X[:, :3] @ [3, 2, 2.5] + rng.random(80), None)


@pytest.mark.parametrize(("estimator", "route"), CALLS, ids=str)
def test_a_call_takes_its_route(estimator, route):
    assert linear.fit(task_of(estimator)).route == route


def test_every_route_is_tested():
    names = {route.name for route in [*solve.BATCH_ROUTES, *solve.ROUTES]}
    assert names == {route for _, route in CALLS}


@pytest.mark.parametrize(
    ("estimator", "route"),
    [call for call in CALLS if call[1].endswith(("batch", "path"))],
    ids=str,
)
def test_a_shortcut_finds_what_the_loop_does(estimator, route, monkeypatch):
    expected = linear.fit(task_of(estimator))
    monkeypatch.setattr(solve, "BATCH_ROUTES", [])
    monkeypatch.setattr(solve, "_is_least_squares", lambda task: False)
    found = linear.fit(task_of(estimator))
    assert found.route != route
    assert_allclose(found.coef, expected.coef, atol=1e-6)


def test_verbose_shows_the_route(capsys, rng):
    M(2, selection="swap", verbose=1).fit(rng.random((20, 4)), rng.random(20))
    assert "route=swap" in capsys.readouterr().err
