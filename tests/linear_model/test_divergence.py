"""The Kullback-Leibler loss over the cone, in the regressor and in the coder."""

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.special import kl_div
from sklearn.model_selection import GridSearchCV

from skpursuit import (
    MatchingPursuitRegressor,
    NonNegativeMatchingPursuitRegressor,
    PursuitCoder,
    PursuitCV,
)

KL = "kullback-leibler"


def regressor(size=None, **options):
    options = {"fit_intercept": False} | options
    return NonNegativeMatchingPursuitRegressor(size, loss=KL, **options)


def coder(atoms, **options):
    return PursuitCoder(atoms, domain="cone", loss=KL, **options)


def mixtures(seed=0, shape=(20, 50), total=500, n_signals=5, zeros=0.0):
    """Peaked atoms, and counts that the first three explain."""
    rng = np.random.default_rng(seed)
    atoms = rng.dirichlet(np.full(shape[1], 0.5), shape[0])
    atoms *= (rng.random(shape) >= zeros) * rng.uniform(0.1, 10, (shape[0], 1))
    atoms[0] += ~atoms.any(axis=0)
    weights = rng.uniform(0.5, 1, (n_signals, 3)) / atoms[:3].sum(axis=1) * total / 2
    return atoms, rng.poisson(weights @ atoms[:3]).astype(float)


def assert_optimal(atoms, counts, weights, tol=1e-7):
    """The conditions of Karush, Kuhn and Tucker, which suffice for a convex loss."""
    means = weights @ atoms
    assert weights.min() >= 0
    ratios = np.divide(counts, means, out=np.zeros(means.shape), where=counts > 0)
    slopes = 1 - ratios @ atoms.T / np.maximum(atoms.sum(axis=1), 1e-300)
    assert slopes.min() > -tol
    assert np.abs(slopes[weights > 0]).max(initial=0) < tol


@pytest.mark.parametrize("shape", [(20, 50), (60, 12), (3, 300)])
@pytest.mark.parametrize("total", [6, 500, 1e9])
@pytest.mark.parametrize("zeros", [0, 0.6])
def test_without_a_cap_the_fit_is_optimal(shape, total, zeros):
    atoms, counts = mixtures(1, shape, total, zeros=zeros)
    assert_optimal(atoms, counts, coder(atoms).transform(counts))
    assert_optimal(atoms, counts, regressor().fit(atoms.T, counts.T).coef_)
    # A bound that cannot bind takes the route of the general engine.
    general = regressor(bounds=(0, 1e30), tol=1e-9).fit(atoms.T, counts.T)
    assert_optimal(atoms, counts, general.coef_, 1e-6)


@pytest.mark.parametrize("options", [{}, {"alpha": 0.05}, {"bounds": (0.5, 30)}])
def test_weights_a_background_a_ridge_and_bounds_agree_with_scipy(options, layout, rng):
    atoms, (y, *_) = mixtures(shape=(6, 80))
    X, y, weights = atoms.T, y + rng.poisson(2, 80), rng.uniform(0, 1, 80)
    shares, mean = weights / weights.sum(), np.average(y, weights=weights)
    penalty = options.get("alpha", 0) * (shares @ X**2) / mean

    def loss(v):
        means = X @ v[1:] + v[0]
        slopes = shares * (1 - y / means)
        value = shares @ kl_div(y, means) + penalty @ v[1:] ** 2 / 2
        return value, np.append(slopes.sum(), slopes @ X + penalty * v[1:])

    bounds = [(0, None)] + [options.get("bounds", (0, None))] * 6
    tight = {"ftol": 0, "gtol": 1e-12}
    best = minimize(loss, np.ones(7), jac=True, bounds=bounds, options=tight)
    model = regressor(fit_intercept=True, **options).fit(layout(X), y, weights)
    assert_allclose([model.intercept_, *model.coef_], best.x, rtol=1e-4, atol=1e-4)
    assert_allclose(model.loss_curve_[-1], best.fun)


@pytest.mark.parametrize("fit_intercept", [False, True])
@pytest.mark.parametrize("zeros", [0, 0.5])
def test_the_compiled_pursuit_follows_the_path_of_the_general(fit_intercept, zeros):
    atoms, counts = mixtures(zeros=zeros)
    model = regressor(5, fit_intercept=fit_intercept)
    path = model.path(atoms.T, counts.T)
    for cap in range(1, 6):
        model.set_params(n_nonzero_coefs=cap).fit(atoms.T, counts.T)
        assert model.n_nonzero_coefs_.max() == cap
        assert_allclose(model.coef_, path.coef[cap], atol=1e-5)
        assert_allclose(model.intercept_, path.intercept[cap], atol=1e-6)
        assert_allclose(model.loss_curve_[-1], path.loss[cap])
        if not fit_intercept:
            codes = coder(atoms, n_nonzero_coefs=cap).transform(counts)
            assert_allclose(codes, model.coef_, atol=1e-7)


def test_one_atom_is_the_best_of_all():
    atoms, counts = mixtures(n_signals=20)
    shapes = atoms / atoms.sum(axis=1, keepdims=True)
    losses = kl_div(counts[:, None], counts.sum(axis=1)[:, None, None] * shapes)
    codes = coder(atoms, n_nonzero_coefs=1).transform(counts)
    assert_array_equal(codes.argmax(axis=1), losses.sum(axis=2).argmin(axis=1))


@pytest.mark.parametrize("selection", ["gradient", "forward", "swap"])
def test_planted_atoms_are_found(selection):
    atoms, counts = mixtures(shape=(20, 96), total=5000, n_signals=3)
    wanted = np.broadcast_to(np.arange(20) < 3, (3, 20))
    codes = coder(atoms, n_nonzero_coefs=3, selection=selection).transform(counts)
    assert_array_equal(codes > 0, wanted)
    model = regressor("auto", selection=selection).fit(atoms.T, counts.T)
    assert_array_equal(model.coef_ > 0.03 * 5000, wanted)


@pytest.mark.parametrize("size", [None, 2, "auto"])
def test_units_do_not_matter(size):
    atoms, (y, *_) = mixtures()
    units = np.geomspace(1e-30, 1e30, 20)
    model = regressor(size, fit_intercept=True)
    expected = model.fit(atoms.T, y).coef_
    model.fit(atoms.T * units, y * 1e20)
    assert_allclose(model.coef_ * units / 1e20, expected, rtol=1e-6)


def test_auto_finds_a_useful_ridge_without_a_background(rng):
    X = rng.exponential(size=(30, 60))
    Y = rng.poisson(X @ rng.uniform(0.05, 0.1, (60, 4)))
    model = regressor("auto").fit(X, Y)
    assert 0 < model.alpha_.max() <= 3
    assert_allclose(model.predict(X).mean(axis=0), Y.mean(axis=0), rtol=0.25)


def test_cross_validation_agrees_with_a_grid_search():
    atoms, (y, *_) = mixtures()
    search = PursuitCV(regressor(), max_nonzero_coefs=4).fit(atoms.T, y)
    grid = GridSearchCV(regressor(), {"n_nonzero_coefs": range(1, 5)}).fit(atoms.T, y)
    found = search.cv_results_["mean_test_score"][1:]
    assert_allclose(found, grid.cv_results_["mean_test_score"], atol=1e-6)


def test_the_coder_leaves_out_gaps_and_stops_at_a_residual():
    atoms, counts = mixtures()
    gappy = np.where(np.arange(50) < 10, np.nan, counts)
    assert_optimal(atoms[:, 10:], counts[:, 10:], coder(atoms).transform(gappy))
    codes = coder(atoms, residual_tol=45).transform(counts)
    assert np.linalg.norm(codes @ atoms - counts, axis=1).max() <= 45
    assert (
        np.count_nonzero(codes) < np.count_nonzero(coder(atoms).transform(counts)) / 2
    )


@pytest.mark.parametrize("size", [None, 2, "auto"])
def test_no_counts_get_no_weights(size):
    atoms, counts = mixtures()
    atoms[4] = 0
    assert not coder(atoms).transform(0 * counts).any()
    model = regressor(size, fit_intercept=True).fit(atoms.T, np.zeros(50))
    assert not model.predict(atoms.T).any()


@pytest.mark.parametrize("options", [{}, {"bounds": (0, 1e30)}])
def test_a_count_that_nothing_covers_is_named_and_spoils_nothing(options):
    atoms, (y, *_) = mixtures()
    atoms[:, 0], y[0] = 0, 1000
    with pytest.warns(UserWarning, match="1 rows have counts"):
        model = regressor(**options).fit(atoms.T, y)
    assert_optimal(atoms[:, 1:], y[1:], model.coef_, 1e-5)
    with pytest.warns(UserWarning, match="1 columns of X have counts"):
        codes = coder(atoms).transform([y])
    assert_optimal(atoms[:, 1:], y[1:], codes[0])


def test_what_the_divergence_cannot_do_is_refused_by_name():
    atoms, counts = mixtures()
    X, y = atoms.T, counts[0]
    for call, message in [
        (lambda: regressor().fit(X - 0.01, y), "non-negative X"),
        (lambda: regressor().fit(X, y - 1), "non-negative y"),
        (lambda: regressor(solver="plain").fit(X, y), "solver='plain'"),
        (lambda: regressor(feature_groups=[0] * 20).fit(X, y), "feature_groups"),
        (lambda: regressor().fit(da.from_array(X), y), "no Dask path"),
        (lambda: MatchingPursuitRegressor(loss=KL).fit(X, y), "loss must be"),
        (lambda: PursuitCoder(atoms, loss=KL).transform(counts), "domain='span', loss"),
        (lambda: coder(-atoms).transform(counts), "dictionary must be non-negative"),
        (lambda: coder(atoms).transform(-counts), "non-negative X"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
