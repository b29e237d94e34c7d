import numpy as np
import pytest
import scipy.sparse as sp
from helpers import peak_memory, scipy_nnls
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits, load_iris
from sklearn.decomposition import NMF
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skpursuit import GreedyNMF

IRIS, DIGITS = load_iris().data, load_digits().data


@pytest.mark.filterwarnings("ignore:Maximum number of iterations")
@pytest.mark.parametrize("rank", [1, 4, 10, 16])
def test_error_is_between_the_svd_and_scikit_learn(rank):
    error = GreedyNMF(rank).fit(DIGITS).reconstruction_err_
    assert error >= norm(np.linalg.svd(DIGITS, compute_uv=False)[rank:]) * (1 - 1e-9)
    assert error <= NMF(rank, random_state=0).fit(DIGITS).reconstruction_err_ * 1.001


def test_attributes_describe_the_returned_factors(layout, dtype):
    model = GreedyNMF(8)
    W, H = model.fit_transform(layout(DIGITS.astype(dtype))), model.components_
    assert W.dtype == H.dtype == dtype
    assert min(W.min(), H.min()) == 0
    assert_allclose(norm(H, axis=1), 1, rtol=1e-6)
    assert np.all(np.diff(norm(W, axis=0)) <= 0)
    error = norm(DIGITS - model.inverse_transform(W))
    assert model.reconstruction_err_ == pytest.approx(error, rel=1e-5)
    assert len(model.loss_curve_) == model.n_iter_ + 1
    assert np.all(np.diff(model.loss_curve_) <= 0)
    assert model.loss_curve_[-1] == pytest.approx(error**2 / DIGITS.size / 2, rel=1e-4)


def test_optimality_is_between_the_gains_of_a_sweep_and_of_an_exact_solve():
    model = GreedyNMF(5)
    W, H = model.fit_transform(DIGITS), model.components_.copy()
    for j, w in enumerate(W.T):
        H[j] = np.maximum(H[j] + w @ (DIGITS - W @ H) / (w @ w), 0)
    gain = 1 - (norm(DIGITS - W @ H) / model.reconstruction_err_) ** 2
    least = norm([scipy_nnls(W, column)[1] for column in DIGITS.T])
    assert gain <= model.optimality_ <= 1 - (least / model.reconstruction_err_) ** 2
    assert model.optimality_ <= model.tol


def test_tight_tol_reaches_a_stationary_point():
    model = GreedyNMF(4, tol=1e-12)
    W = model.fit_transform(DIGITS)
    best = [scipy_nnls(W, column)[0] for column in DIGITS.T]
    assert_allclose(model.components_.T, best, atol=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_planted_factors_are_recovered(seed):
    rng = np.random.default_rng(seed)
    W, H = (rng.random(s) * (rng.random(s) < 0.3) for s in [(200, 6), (6, 80)])
    model = GreedyNMF(6).fit(W @ H)
    cosines = model.components_ @ (H.T / norm(H, axis=1))
    assert cosines.max(axis=0).min() > 0.9999
    assert model.reconstruction_err_ < 1e-4 * norm(W @ H)


@pytest.mark.parametrize(("X", "rank"), [(IRIS, 3), (IRIS, 7), (DIGITS[:200], 20)])
def test_transform_is_exact_and_equals_fit_transform(X, rank, layout):
    model = GreedyNMF(rank)
    W = model.fit_transform(layout(X))
    assert_allclose(model.transform(layout(X)), W, atol=1e-9)
    assert_allclose(model.transform(X[5:6]), W[5:6], atol=1e-9)
    best = [scipy_nnls(model.components_.T, x)[1] for x in X]
    assert_allclose(norm(X - W @ model.components_, axis=1), best, atol=1e-11)


@pytest.mark.parametrize("unit", [1e-12, 1e6, 1e12, 1e-200, 1e200])
def test_units_only_scale_the_codes(unit, layout):
    plain, scaled = GreedyNMF(3), GreedyNMF(3)
    W = scaled.fit_transform(layout(IRIS * unit))
    assert_allclose(W / unit, plain.fit_transform(IRIS), atol=1e-6)
    assert_allclose(scaled.transform(IRIS * unit) / unit, W / unit, atol=1e-9)
    assert scaled.reconstruction_err_ / unit / norm(IRIS) < 0.02


@pytest.mark.parametrize("unit", [1e-25, 1, 1e25])
def test_float32_in_any_units(unit):
    model = GreedyNMF(3).fit((IRIS * unit).astype(np.float32))
    assert 0.018 < model.reconstruction_err_ / unit / norm(IRIS) < 0.02


def test_layout_and_thread_count_change_nothing(layout):
    model = GreedyNMF(12, n_jobs=3).fit(layout(DIGITS))
    expected = GreedyNMF(12, n_jobs=1).fit(DIGITS).components_
    assert_allclose(model.components_, expected, atol=1e-8)


def test_default_fit_repeats_exactly():
    assert_array_equal(*(GreedyNMF(12).fit_transform(DIGITS) for _ in range(2)))


@pytest.mark.parametrize("rank", [1, 2, 5])
@pytest.mark.parametrize(
    "X", [[[1, 2, 0], [3, 6, 0], [0, 0, 0]], np.zeros((3, 4)), [[2]], np.ones((9, 1))]
)
def test_zero_rows_columns_and_spare_components(X, rank, layout):
    X = np.array(X, dtype=float)
    model = GreedyNMF(rank).fit(layout(X))
    assert_allclose(model.inverse_transform(model.transform(X)), X, atol=1e-12)
    assert_allclose(norm(model.components_, axis=1), 1)
    assert model.reconstruction_err_ < 1e-12


def test_noise_below_zero_is_accepted():
    X = IRIS.copy()
    X[0, 3] = -1e-9
    assert GreedyNMF(3).fit(X).reconstruction_err_ < 0.02 * norm(X)


@pytest.mark.parametrize("X", [IRIS, np.eye(200)])
def test_centred_data_gets_a_warning_that_names_the_scaler(X):
    with pytest.warns(UserWarning, match="StandardScaler"):
        codes = make_pipeline(StandardScaler(), GreedyNMF(2)).fit_transform(X)
    assert codes.min() >= 0


@pytest.mark.parametrize("max_iter", [1, 5, 25])
def test_iteration_limit_gives_a_whole_model_and_one_warning(max_iter):
    with pytest.warns(ConvergenceWarning, match="raise max_iter") as caught:
        model = GreedyNMF(16, max_iter=max_iter).fit(DIGITS)
    assert len(caught) == 1
    assert model.n_iter_ == max_iter
    assert model.reconstruction_err_ < 0.35 * norm(DIGITS)


def test_named_output():
    X = load_iris(as_frame=True).data
    codes = GreedyNMF(2).set_output(transform="pandas").fit_transform(X)
    assert list(codes.columns) == ["greedynmf0", "greedynmf1"]


def test_data_is_neither_copied_nor_densified(rng, dtype):
    dense = (rng.random((4000, 5)) @ rng.random((5, 600)) + 1).astype(dtype)
    dense += rng.random(dense.shape)
    dense.flags.writeable = False
    assert peak_memory(lambda: GreedyNMF(4, n_jobs=2).fit(dense)) < dense.nbytes / 2
    entries = rng.integers(0, 10000, (2, 10**6), dtype=np.int32)
    X = sp.csr_array((rng.random(10**6).astype(dtype), tuple(entries)))
    size = X.data.nbytes + X.indices.nbytes
    assert peak_memory(lambda: GreedyNMF(4, n_jobs=2).fit(X)) < 2 * size


@pytest.mark.parametrize(
    "bad",
    [{"n_components": 0}, {"tol": -1}, {"max_iter": None}, {"random_state": "a"}],
    ids=str,
)
def test_bad_parameter_is_named(bad):
    with pytest.raises((TypeError, ValueError), match=f"{next(iter(bad))} must be"):
        GreedyNMF(**bad).fit(IRIS)


def test_bad_input_is_named_and_leaves_the_model(layout):
    model = GreedyNMF(2).fit(IRIS)
    with pytest.raises(ValueError, match="X contains infinity"):
        model.fit(layout(np.array([[1, np.inf]])))
    with pytest.raises(ValueError, match="one column for each of the 2 components"):
        model.inverse_transform(IRIS)
    assert model.transform(IRIS).shape == (150, 2)
