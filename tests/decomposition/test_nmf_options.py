"""Missing values, weights, the choice of rank, the divergence, and constraints."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import low_rank, peak_memory, scipy_nnls
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import kl_div
from sklearn.datasets import load_digits, load_iris
from sklearn.decomposition import NMF
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from skpursuit import GreedyNMF

IRIS, DIGITS = load_iris().data, load_digits().data[:400]
KL = "kullback-leibler"
LOSSES = ["frobenius", KL]


def rebuilt(model, X, **options):
    return model.inverse_transform(model.fit_transform(X, **options))


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("missing", [0.1, 0.5])
def test_missing_entries_are_recovered(layout, loss, missing):
    X, clean, _ = low_rank((120, 60), 3, missing=missing)
    error = rebuilt(GreedyNMF(3, beta_loss=loss), layout(X)) - clean
    assert norm(error) < 0.01 * norm(clean)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_weighted_codes_are_exact(rng, layout, form):
    weights = rng.random(DIGITS.shape) * (rng.random(DIGITS.shape) < 0.8)
    model = GreedyNMF(4, alpha=0)
    W = model.fit_transform(layout(DIGITS), entry_weight=form(weights))
    H, roots = model.components_, np.sqrt(weights)
    best = [scipy_nnls((H * r).T, x * r)[0] for x, r in zip(DIGITS, roots, strict=True)]
    assert_allclose(W, best, atol=1e-8)
    assert_allclose(model.transform(DIGITS, entry_weight=weights), W, atol=1e-8)
    assert model.reconstruction_err_ == pytest.approx(norm(roots * (DIGITS - W @ H)))


@pytest.mark.parametrize("loss", LOSSES)
def test_zero_weight_is_the_same_as_missing(rng, loss):
    seen = rng.random(IRIS.shape) < 0.9
    model = GreedyNMF(2, beta_loss=loss)
    expected = model.fit_transform(np.where(seen, IRIS, np.nan))
    found = model.fit_transform(np.where(seen, IRIS, 1e9), entry_weight=7 * seen)
    assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("loss", LOSSES)
def test_row_and_column_with_nothing_observed_get_zeros(loss):
    X = DIGITS[:50].copy()
    X[3], X[:, 20] = np.nan, np.nan
    model = GreedyNMF(3, beta_loss=loss)
    assert not model.fit_transform(X)[3].any()
    assert not model.components_[:, 20].any()


@pytest.mark.parametrize("rank", [1, 3, 8])
def test_auto_finds_a_planted_rank(rank):
    X = low_rank((200, 60), rank, seed=rank, noise=0.2, missing=0.3)[0]
    model = GreedyNMF().fit(X)
    assert abs(model.n_components_ - rank) <= 1
    best = model.validation_loss_[model.validation_ranks_ == model.n_components_]
    assert 0.2**2 / 2 * 0.85 < best < 0.2**2


def test_auto_finds_the_rank_of_sparse_counts(rng):
    X = sp.csr_array(rng.poisson(low_rank((300, 80), 4)[1]))
    assert GreedyNMF(beta_loss=KL).fit(X).n_components_ == 4


@pytest.mark.parametrize("loss", LOSSES)
def test_grid_search_with_no_target_prefers_the_true_rank(rng, loss):
    X = rng.poisson(3 * low_rank((120, 40), 3)[1] + 0.5 * (loss != KL))
    grid = {"n_components": [1, 3, 12]}
    search = GridSearchCV(GreedyNMF(beta_loss=loss, tol=1e-3), grid, cv=2).fit(X)
    assert search.best_params_ == {"n_components": 3}


def test_score_predicts_each_column_from_the_others():
    model = GreedyNMF(2).fit(IRIS)
    H, errors = model.components_, []
    for j in range(4):
        others = np.arange(4) != j
        errors += [x[j] - scipy_nnls(H.T[others], x[others])[0] @ H[:, j] for x in IRIS]
    assert model.score(IRIS) == pytest.approx(-np.mean(np.square(errors)) / 2)


def test_divergence_is_reported_and_below_scikit_learn(layout):
    model = GreedyNMF(6, beta_loss=KL)
    divergence = kl_div(DIGITS, rebuilt(model, layout(DIGITS))).sum()
    assert model.reconstruction_err_ == pytest.approx(np.sqrt(2 * divergence))
    peer = NMF(6, beta_loss=KL, solver="mu", random_state=0, max_iter=1000)
    assert divergence < kl_div(DIGITS, rebuilt(peer, DIGITS)).sum()


def test_divergence_codes_meet_the_optimality_conditions():
    model = GreedyNMF(6, beta_loss=KL)
    W, H = model.fit_transform(DIGITS), model.components_
    assert_allclose(model.transform(DIGITS[7:9]), W[7:9], atol=1e-7)
    slopes = (1 - DIGITS / np.maximum(W @ H, 1e-300)) @ H.T
    assert slopes.min() > -1e-4
    assert np.abs(slopes[W > 0]).max() < 1e-4


@pytest.mark.filterwarnings("ignore:The model is 0 at")
def test_divergence_never_forms_the_dense_matrix(rng):
    entries = rng.integers(0, 20000, (2, 50000))
    X = sp.csr_array((np.ones(50000), tuple(entries)), (20000, 20000))
    assert peak_memory(lambda: GreedyNMF(2, beta_loss=KL, tol=0.01).fit(X)) < 2e7


def test_divergence_refuses_negative_input_by_name(layout):
    with pytest.raises(ValueError, match="kullback-leibler' needs a non-negative X"):
        GreedyNMF(2, beta_loss=KL).fit(layout(IRIS - 0.2))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("max_iter", [1, 1000])
def test_codes_never_exceed_their_non_zeros(loss, max_iter):
    model = GreedyNMF(3, n_nonzero_codes=2, beta_loss=loss, max_iter=max_iter)
    W = model.fit_transform(IRIS)
    assert np.count_nonzero(W, axis=1).max() == 2
    assert_allclose(model.transform(IRIS), W, atol=1e-6)
    assert norm(IRIS - W @ model.components_) < 0.06 * norm(IRIS)


@pytest.mark.parametrize("loss", LOSSES)
def test_sparsity_constraints_recover_planted_supports(rng, loss):
    H = np.kron(np.eye(4), rng.uniform(1, 2, 5))
    X = rng.exponential(size=(150, 4)) @ H + 0.05 * rng.random((150, 20))
    found = GreedyNMF(4, n_nonzero_coefs=5, beta_loss=loss).fit(X).components_
    assert sorted(map(tuple, found > 0)) == sorted(map(tuple, H > 0))


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("rank", [4, "auto"])
def test_fixed_components_stay_and_the_rest_is_learnt(loss, rank):
    X, _, H = low_rank((150, 40), 4)
    model = GreedyNMF(rank, fixed_components=H[:2], beta_loss=loss)
    W = model.fit_transform(X)
    assert_array_equal(model.components_[:2], H[:2])
    assert norm(W @ model.components_ - X) < 0.01 * norm(X)
    assert_allclose(model.transform(X), W, atol=1e-5)


def test_only_fixed_components_is_nnls():
    W = GreedyNMF(2, fixed_components=IRIS[[0, 120]]).fit_transform(IRIS)
    assert_allclose(W, [scipy_nnls(IRIS[[0, 120]].T, x)[0] for x in IRIS], atol=1e-9)


@pytest.mark.parametrize("loss", LOSSES)
def test_warm_start_grows_and_shrinks_the_rank(loss):
    model, errors = GreedyNMF(warm_start=True, beta_loss=loss), []
    for rank in 3, 6, 6, 4:
        errors.append(
            model.set_params(n_components=rank).fit(DIGITS).reconstruction_err_
        )
        cold = GreedyNMF(rank, beta_loss=loss).fit(DIGITS).reconstruction_err_
        assert errors[-1] < 1.03 * cold
    assert errors[2] <= errors[1] < errors[3] < errors[0]


def test_warm_start_without_correction_keeps_the_old_components():
    model = GreedyNMF(2, warm_start=True, correct_atoms=False)
    old = model.fit(DIGITS).components_
    new = model.set_params(n_components=4).fit(DIGITS).components_
    assert_allclose((old @ new.T).max(axis=1), 1)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("solver", ["plain", "away", "pairwise", "fully_corrective"])
def test_every_solver_descends_and_atom_correction_helps(loss, solver):
    def error(rank, **options):
        model = GreedyNMF(rank, beta_loss=loss, **options)
        W = model.fit_transform(DIGITS[:150])
        assert min(W.min(), model.components_.min()) == 0
        assert model.optimality_ < 1e-3 or not model.correct_atoms
        return model.reconstruction_err_

    corrected = error(4, solver=solver)
    assert corrected < 1.03 * error(4)
    assert corrected < error(4, solver=solver, correct_atoms=False) < error(2) * 1.15


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "blended"}, "solver must be"),
        ({"beta_loss": 1}, "beta_loss must be"),
        ({"n_nonzero_codes": 0}, "n_nonzero_codes must be"),
        ({"fixed_components": np.ones((1, 3))}, "has 3 columns"),
        ({"fixed_components": -np.ones((1, 4))}, "non-negative"),
        ({"fixed_components": np.ones((3, 4))}, "count toward"),
    ],
)
def test_bad_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        GreedyNMF(2, **options).fit(IRIS)


@pytest.mark.parametrize(
    ("weights", "message"),
    [(np.ones(150), "has shape"), (-IRIS, "negative"), (0 * IRIS, "no observed")],
)
def test_bad_entry_weight_is_named(weights, message):
    with pytest.raises(ValueError, match=message):
        GreedyNMF(2).fit(IRIS, entry_weight=weights)


def test_sparse_codes_under_the_divergence_cover_every_count():
    # With one component for each row, the optimum is a clustering by KL divergence.
    counts = np.random.default_rng(0).poisson(
        0.05 + np.kron(np.eye(3), np.ones((40, 8)))
    )
    counts = counts[counts.any(axis=1)]
    model = GreedyNMF(3, beta_loss=KL, n_nonzero_codes=1)
    divergence = kl_div(counts, rebuilt(model, counts)).sum()
    assert model.reconstruction_err_ == pytest.approx(np.sqrt(2 * divergence))


def test_counts_that_the_constraints_leave_uncovered_are_warned_of():
    with pytest.warns(UserWarning, match="0 at 300 positive entries.*n_nonzero_coefs"):
        GreedyNMF(1, beta_loss=KL, n_nonzero_coefs=2).fit(IRIS)


def test_a_loss_at_rounding_level_meets_a_tolerance_of_zero():
    X = low_rank((60, 20), 3)[0]
    assert GreedyNMF(3, tol=0).fit(X).reconstruction_err_ < 1e-12 * norm(X)


@pytest.mark.parametrize("loss", LOSSES)
def test_index_arrays_of_unlike_types_are_accepted(loss):
    X = sp.csr_array(IRIS)
    X.indptr = X.indptr.astype(np.int64)
    model = GreedyNMF(2, beta_loss=loss)
    assert_allclose(rebuilt(model, X), rebuilt(model, IRIS), rtol=1e-6)
    assert X.indices.dtype == np.int32


def test_permutations_of_32_bits_as_on_windows_are_accepted(monkeypatch):
    class Narrow(np.random.RandomState):
        def permutation(self, x):
            return super().permutation(x).astype(np.int32)

    X = low_rank((60, 20), 2, noise=0.05, missing=0.2)[0]
    expected = rebuilt(GreedyNMF(2), X)
    monkeypatch.setattr(np.random, "RandomState", Narrow)
    assert_array_equal(rebuilt(GreedyNMF(2, random_state=Narrow(0)), X), expected)


@pytest.mark.parametrize("loss", LOSSES)
def test_a_stall_far_from_a_stationary_point_is_warned_of(loss):
    with pytest.warns(ConvergenceWarning, match="stalled at optimality"):
        model = GreedyNMF(8, beta_loss=loss, n_nonzero_codes=2).fit(IRIS)
    assert model.optimality_ > 10 * model.tol
