"""GreedyNMF from given components, and from several starts."""

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.decomposition import NMF

from skpursuit import GreedyNMF, MatrixPursuit, MatrixPursuitImputer

RNG = np.random.default_rng(0)
PARTS = np.kron(np.eye(3), np.ones(8)) * RNG.uniform(1, 2, 24)
X = RNG.poisson(RNG.gamma(0.5, 20, (150, 3)) @ PARTS).astype(float)
DIGITS = load_digits().data[:200]
LOSSES = ["frobenius", "kullback-leibler"]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("beta_loss", LOSSES)
def test_a_start_sets_the_rank_and_is_improved(beta_loss):
    peer = NMF(6, beta_loss=beta_loss, solver="mu", max_iter=30, random_state=0)
    start = peer.fit(DIGITS).components_
    model = GreedyNMF(init=1e9 * start, beta_loss=beta_loss).fit(DIGITS)
    assert model.n_components_ == 6
    assert model.reconstruction_err_ < peer.reconstruction_err_


def test_a_start_at_a_minimum_needs_no_correction():
    first = GreedyNMF(6, tol=1e-8).fit(DIGITS)
    model = GreedyNMF(init=first.components_, correct_atoms=False).fit(DIGITS)
    np.testing.assert_allclose(model.components_, first.components_, atol=1e-9)


@pytest.mark.parametrize(("n_components", "rank"), [("auto", 3), (2, 2), (4, 4)])
def test_a_start_may_repeat_the_fixed_components(n_components, rank):
    model = GreedyNMF(n_components, init=PARTS, fixed_components=PARTS[:1]).fit(X)
    assert model.components_.shape == (rank, 24)
    np.testing.assert_array_equal(model.components_[0], PARTS[0])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"init": PARTS[:, 1:]}, "init has 23 columns"),
        ({"init": -PARTS}, "init must be non-negative"),
        ({"init": "nndsvd"}, "init must be None or an array"),
        ({"n_init": 0}, "n_init"),
    ],
)
def test_bad_starts_are_refused(parameters, message):
    with pytest.raises(ValueError, match=message):
        GreedyNMF(**parameters).fit(X)


@pytest.mark.parametrize("beta_loss", LOSSES)
def test_only_the_planted_components_are_stable(beta_loss):
    model = GreedyNMF(n_init=4, beta_loss=beta_loss).fit(X)
    assert model.stability_.shape == (3,)
    assert model.stability_.min() > 0.99
    assert model.set_params(n_components=9).fit(X).stability_.min() < 0.9
    assert not hasattr(model.set_params(n_init=1).fit(X), "stability_")


@pytest.mark.parametrize(
    ("data", "parameters"),
    [
        (DIGITS, {}),
        (sp.csr_array(DIGITS, dtype=np.float32), {"n_nonzero_coefs": 12}),
        (DIGITS, {"fixed_components": DIGITS[:2], "solver": "pairwise"}),
        (np.where(RNG.random(DIGITS.shape) < 0.2, np.nan, DIGITS), {}),
    ],
)
def test_more_fits_are_no_worse_and_return_the_codes_of_the_best(data, parameters):
    single = GreedyNMF(8, **parameters).fit(data)
    model = GreedyNMF(8, n_init=3, **parameters)
    codes = model.fit_transform(data)
    assert model.loss_curve_[-1] <= single.loss_curve_[-1]
    assert model.alpha_ == single.alpha_
    np.testing.assert_allclose(codes, model.transform(data), atol=1e-3 * codes.max())


def test_starts_on_dask_find_the_same_components():
    da = pytest.importorskip("dask.array")
    model = GreedyNMF(init=PARTS, n_init=2).fit(da.from_array(X, (50, -1)))
    expected = GreedyNMF(3).fit(X).components_
    np.testing.assert_allclose(model.components_, expected, atol=0.02)
    assert model.stability_.min() > 0.99


INCOMPLETE = np.where(RNG.random(X.shape) < 0.2, np.nan, X)


@pytest.mark.parametrize(
    ("start", "model", "data"),
    [
        ("validated", MatrixPursuitImputer(2), INCOMPLETE),
        ("tuned_ridge", GreedyNMF(3), INCOMPLETE),
        ("ridge_path", GreedyNMF(3, alpha=1e-4), INCOMPLETE),
        ("given", GreedyNMF(init=PARTS), X),
        ("spectral", MatrixPursuit(3), X),
        ("least_squares", GreedyNMF(3, beta_loss="kullback-leibler"), X),
        ("row_sample", GreedyNMF(3), np.tile(X, (20, 1))),
        ("heavy_columns", GreedyNMF(3), sp.hstack([X, 0.01 * sp.eye(150, 20_000)])),
        ("pivoted_columns", GreedyNMF(5), load_breast_cancer().data),
        ("greedy", GreedyNMF(3), X),
    ],
)
@pytest.mark.filterwarnings("ignore:.*scale_features=True")
def test_each_kind_of_problem_takes_its_start(monkeypatch, start, model, data):
    names = []
    monkeypatch.setattr(
        type(model), "_store_report", lambda _, report, unit: names.append(report.start)
    )
    model.fit(data)
    assert names == [start]


def test_verbose_names_the_start(capsys):
    GreedyNMF(init=PARTS, verbose=1).fit(X)
    assert "route=given" in capsys.readouterr().err
