import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso

from skpursuit.decomposition import ConditionalGradientFactorization as Factorization

IRIS = load_iris().data
_rng = np.random.default_rng(0)
X = _rng.random((40, 3)) @ _rng.random((3, 10)) ** 3 + 0.02 * _rng.standard_normal(
    (40, 10)
)
SETTINGS = [
    {"components_set": "zero_mean_ball", "alpha": 1e-3},
    {"components_set": "simplex"},
    {"components_set": "simplex", "alpha": 1e-2, "penalty": "group"},
    {"radius": 40},
    {"radius": 7, "codes_set": "nuclear_ball"},
    {"loss": "student_t"},
    {"loss": "student_t", "radius": 40},
    {"loss": "student_t", "radius": 7, "codes_set": "nuclear_ball"},
]


def objective(model, X, codes):
    H, scale = model.components_, model.scale_
    squares = np.square(X - codes @ H)
    losses = squares if scale is None else scale**2 * np.log1p(squares / scale**2)
    sizes = np.abs(H) if model.penalty == "l1" else np.linalg.norm(H, axis=0)
    return losses.mean() / 2 + model.alpha * sizes.sum()


@pytest.mark.parametrize("components_set", ["l2_ball", "zero_mean_ball", "simplex"])
def test_defaults_fit_as_well_as_the_singular_value_decomposition(components_set):
    model = Factorization(3, components_set=components_set).fit(IRIS)
    best = np.linalg.svd(IRIS, compute_uv=False)[3]
    assert model.reconstruction_err_ == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_fit_is_feasible_monotone_and_repeated_by_transform(settings):
    model = Factorization(3, **settings)
    codes, H = model.fit_transform(X), model.components_
    is_l1 = model.codes_set == "l1_ball"
    norm = np.abs(codes).sum() if is_l1 else np.linalg.norm(codes, "nuc")
    assert norm <= model.radius_ * (1 + 1e-12)
    if "radius" in settings:
        assert norm == pytest.approx(settings["radius"])
    assert np.linalg.norm(H, axis=1).max() <= 1 + 1e-14
    if model.components_set == "simplex":
        assert H.min() >= 0
        np.testing.assert_allclose(H.sum(axis=1), 1, rtol=1e-14)
    if model.components_set == "zero_mean_ball":
        np.testing.assert_allclose(H[1:].sum(axis=1), 0, atol=1e-14)
    assert np.all(np.diff(model.loss_curve_) <= 0)
    assert len(model.loss_curve_) == model.n_iter_ + 1
    assert model.loss_curve_[-1] == pytest.approx(objective(model, X, codes))
    assert model.reconstruction_err_ == pytest.approx(np.linalg.norm(X - codes @ H))
    assert model.optimality_ <= model.tol
    np.testing.assert_allclose(model.transform(X), codes, atol=1e-8)
    np.testing.assert_allclose(model.transform(X[7:8]), codes[7:8], atol=1e-8)


def test_new_rows_get_the_codes_of_the_lasso(rng):
    model, new = Factorization(3, radius=30).fit(X), rng.random((20, 10)) - 0.3
    lasso = Lasso(
        model.code_penalty_ / 10, fit_intercept=False, tol=1e-13, max_iter=10**5
    )
    expected = lasso.fit(model.components_.T, new.T).coef_
    np.testing.assert_allclose(model.transform(new), expected, atol=1e-8)
    assert 0 < np.count_nonzero(model.transform(new)) == np.count_nonzero(expected) < 60


def test_nuclear_ball_shrinks_the_singular_values():
    values = np.linalg.svd(X, compute_uv=False)
    kept = np.maximum(values[:3] - (values[1] + values[2]) / 2, 0)
    model = Factorization(3, codes_set="nuclear_ball", radius=kept.sum())
    found = np.linalg.svd(model.inverse_transform(model.fit_transform(X)))[1]
    np.testing.assert_allclose(found[:3], kept, atol=1e-5)


def test_student_t_sees_through_outliers_in_old_and_new_rows(rng):
    clean = rng.standard_normal((150, 4)) @ rng.standard_normal((4, 40))
    gross = (rng.random(clean.shape) < 0.05) * rng.choice([-20, 20], clean.shape)
    data = clean + gross + 0.05 * rng.standard_normal(clean.shape)
    errors = {}
    for loss in "student_t", "squared_error":
        model = Factorization(4, loss=loss).fit(data[:100])
        error = model.inverse_transform(model.transform(data)) - clean
        errors[loss] = np.array([error[:100].std(), error[100:].std()])
    assert np.all(errors["student_t"] < 0.05)
    assert np.all(errors["student_t"] < errors["squared_error"] / 2)


@pytest.mark.parametrize("outlier_fraction", [0, 0.05])
@pytest.mark.parametrize("draw", ["standard_normal", "random"])
def test_student_t_recovers_uneven_rows_and_weak_components(
    draw, outlier_fraction, rng
):
    clean = getattr(rng, draw)((100, 4)) @ getattr(rng, draw)((4, 40))
    data = clean + 20 * (rng.random(clean.shape) < outlier_fraction)
    model = Factorization(4, loss="student_t")
    rebuilt = model.inverse_transform(model.fit_transform(data))
    np.testing.assert_allclose(rebuilt, clean, atol=1e-3)


@pytest.mark.parametrize("components_set", ["l2_ball", "zero_mean_ball", "simplex"])
def test_group_penalty_leaves_out_features_of_noise(components_set, rng):
    data = np.hstack([IRIS[::3], 0.05 * rng.standard_normal((50, 3))])
    model = Factorization(components_set=components_set, alpha=0.05, penalty="group")
    H = model.fit(data).components_
    assert H[:, :4].any(axis=0).all()
    # The last column of noise is correlated enough with the codes to keep a trace.
    assert not H[:, 4:6].any()
    assert np.abs(H[:, 6]).max() < 1e-3


def test_l1_penalty_meets_its_conditions():
    model = Factorization(3, alpha=3e-3, tol=1e-7)
    codes, H = model.fit_transform(X), model.components_
    neg_gradient = codes.T @ (X - codes @ H) / X.size
    assert (H == 0).sum() >= 5
    assert np.abs(neg_gradient[H == 0]).max() <= 3e-3 * 1.01
    assert np.all((neg_gradient * np.sign(H))[H != 0] >= 3e-3 * 0.99)


@pytest.mark.parametrize(
    "settings", [{"model": "linear"}, {"proximal": "codes"}, {"proximal": "components"}]
)
def test_conditional_gradient_steps_descend_and_warn_once_at_the_limit(settings):
    shared = {"components_set": "simplex", "codes_set": "nuclear_ball", "radius": 15}
    best = Factorization(3, **shared).fit(X).loss_curve_[-1]
    with pytest.warns(ConvergenceWarning, match="Raise max_iter") as caught:
        model = Factorization(3, max_iter=100, tol=1e-9, **shared, **settings).fit(X)
    assert (len(caught), model.n_iter_) == (1, 100)
    assert np.all(np.diff(model.loss_curve_) <= 0)
    assert model.loss_curve_[-2] - best < (model.loss_curve_[0] - best) / 3


@pytest.mark.parametrize(
    "settings", [{"components_set": "simplex"}, {"loss": "student_t"}]
)
@pytest.mark.parametrize("unit", [1e-200, 1e12])
def test_units_and_memory_order_do_not_matter(unit, settings):
    expected, model = Factorization(3, **settings), Factorization(3, **settings)
    codes = model.fit_transform(np.asfortranarray(X * unit))
    np.testing.assert_allclose(codes / unit, expected.fit_transform(X), atol=1e-6)
    np.testing.assert_allclose(
        model.transform(X * unit) / unit, codes / unit, atol=1e-6
    )


@pytest.mark.parametrize("components_set", ["l2_ball", "zero_mean_ball", "simplex"])
@pytest.mark.parametrize("loss", ["squared_error", "student_t"])
@pytest.mark.parametrize(
    "data", [[[1, 2, 0], [3, 6, 0], [0, 0, 0]], np.zeros((3, 2)), [[1, 2]], [[1], [2]]]
)
def test_degenerate_data_and_spare_components_fit_exactly(data, loss, components_set):
    model = Factorization(3, loss=loss, components_set=components_set).fit(data)
    np.testing.assert_allclose(
        model.inverse_transform(model.transform(data)), data, atol=1e-6
    )


def test_float32_stays_float32():
    data = X.astype(np.float32)
    model = Factorization(3, radius=40)
    codes = model.fit_transform(data)
    assert codes.dtype == model.components_.dtype == np.float32
    np.testing.assert_allclose(model.transform(data), codes, atol=1e-6)


@pytest.mark.parametrize(
    ("parameters", "data", "message"),
    [
        ({}, sp.csr_array(X), "dense data is required"),
        ({}, X * np.nan, "NaN"),
        ({"radius": 0}, X, "radius"),
        ({"scale": "mad"}, X, "scale"),
        ({"codes_set": "simplex"}, X, "codes_set"),
        ({"proximal": True}, X, "proximal"),
    ],
)
def test_bad_input_is_named_and_leaves_the_model(parameters, data, message):
    model = Factorization().fit(IRIS)
    before = model.transform(IRIS)
    with pytest.raises((ValueError, TypeError), match=message):
        model.set_params(**parameters).fit(data)
    np.testing.assert_array_equal(model.transform(IRIS), before)
