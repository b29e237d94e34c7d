"""`GreedyNMF.partial_fit`, judged against a fit on all rows and `MiniBatchNMF`."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import kl_div
from sklearn.datasets import load_digits
from sklearn.decomposition import MiniBatchNMF
from sklearn.exceptions import ConvergenceWarning

from skpursuit import GreedyNMF

KL = "kullback-leibler"
both_losses = pytest.mark.parametrize("loss", ["frobenius", KL])


def planted(n_rows=600, seed=0):
    """Return counts of rank 4, and their components."""
    rng = np.random.default_rng(seed)
    H = rng.gamma(0.5, size=(4, 30))
    W = rng.gamma(2, size=(n_rows, 4)) * (rng.random((n_rows, 4)) < 0.5)
    return rng.poisson(20 * W @ H).astype(float), H


def topics(n_each=200):
    """Return counts of four topics that share no column, one topic after another."""
    rng = np.random.default_rng(0)
    H = np.kron(np.eye(4), rng.uniform(1, 3, 8))
    W = np.repeat(np.eye(4), n_each, axis=0) * rng.uniform(5, 10, (4 * n_each, 1))
    return rng.poisson(W @ H).astype(float)


def stream(model, X, size=100):
    for start in range(0, X.shape[0], size):
        model.partial_fit(X[start : start + size])
    return model


def error(model, X, loss="frobenius"):
    rebuilt = model.transform(X) @ model.components_
    if loss == KL:
        return np.sqrt(2 * kl_div(X, np.maximum(rebuilt, 1e-12)).sum())
    return np.linalg.norm(X - rebuilt)


def excess(model, X):
    """Return the error as a multiple of that of a fit on all rows."""
    whole = GreedyNMF(**model.get_params()).fit(X)
    return error(model, X, model.beta_loss) / whole.reconstruction_err_


@pytest.mark.parametrize(
    ("loss", "is_sorted"), [("frobenius", False), ("frobenius", True), (KL, True)]
)
def test_one_pass_beats_minibatch_nmf_and_nears_a_whole_fit(loss, is_sorted):
    X, y = load_digits(return_X_y=True)
    X = X[np.argsort(y, kind="stable")] if is_sorted else X
    model = stream(GreedyNMF(8, beta_loss=loss), X, 200)
    peer = stream(MiniBatchNMF(8, beta_loss=loss, random_state=0), X, 200)
    assert error(model, X, loss) < error(peer, X, loss)
    assert excess(model, X) < 1.05


@both_losses
def test_topics_that_come_late_are_learnt_and_early_ones_kept(loss):
    X = topics()
    assert excess(stream(GreedyNMF(4, beta_loss=loss), X), X) < 1.02


@both_losses
def test_a_late_topic_in_one_row_of_twenty_is_learnt(loss):
    X = topics(600)
    rng = np.random.default_rng(0)
    common, rare = rng.permutation(X[:1800]), X[1800:1875]
    late = rng.permutation(np.vstack([common[300:], rare]))
    X = np.vstack([common[:300], late])
    assert excess(stream(GreedyNMF(4, beta_loss=loss), X), X) < 1.02


@pytest.mark.parametrize("seed", [0, 4])
def test_a_new_topic_does_not_take_the_component_of_an_old_one(seed):
    rng = np.random.default_rng(seed)
    means = np.repeat(rng.gamma(0.1, size=(10, 100)), 200, axis=0)
    X = rng.poisson(20 * means * rng.gamma(3, size=(2000, 1))).astype(float)
    assert excess(stream(GreedyNMF(10, random_state=seed), X, 200), X) < 1.02


@both_losses
def test_blocks_of_one_row_are_enough(loss):
    X, _ = planted(80)
    model = stream(GreedyNMF(4, beta_loss=loss), X, 1)
    assert model.components_.shape == (4, 30)
    assert excess(model, X) < 1.05


@both_losses
def test_components_that_a_block_of_zeros_left_dead_revive(loss):
    X, _ = planted()
    model = GreedyNMF(4, beta_loss=loss).partial_fit(np.zeros((60, 30)))
    model.partial_fit(np.zeros((60, 30)))
    assert excess(stream(model, X), X) < 1.05


@both_losses
def test_the_model_does_not_grow(loss):
    X, _ = planted(1500)
    model = stream(GreedyNMF(4, beta_loss=loss), X[:300])
    size = len(pickle.dumps(model))
    assert len(pickle.dumps(stream(model, X[300:]))) < size + 200 < X.nbytes / 8


def test_auto_takes_the_rank_of_the_first_block():
    X, _ = planted()
    model = stream(GreedyNMF(), X, 200)
    first = GreedyNMF().fit(X[:200])
    assert model.n_components_ == first.n_components_ == 4
    assert_array_equal(model.validation_ranks_, first.validation_ranks_)


def test_auto_warns_of_a_first_block_too_small_to_show_the_rank():
    with pytest.warns(UserWarning, match="first block of only 3"):
        GreedyNMF().partial_fit(planted()[0][:3])


@both_losses
@pytest.mark.parametrize("convert", [sp.csr_array, sp.csc_matrix, pd.DataFrame])
def test_the_container_does_not_matter(loss, convert):
    X, _ = planted(300)
    model = GreedyNMF(4, beta_loss=loss)
    for block in convert(X[:100]), X[100:200], convert(X[200:]):
        model.partial_fit(block)
    expected = stream(GreedyNMF(4, beta_loss=loss), X)
    assert_allclose(model.components_, expected.components_, atol=1e-6)


@both_losses
@pytest.mark.parametrize("unit", [1e-200, 1e200])
@pytest.mark.parametrize("first", ["fit", "partial_fit"])
def test_units_do_not_matter(loss, unit, first):
    X, _ = planted(300)
    plain, scaled = (
        stream(getattr(GreedyNMF(4, beta_loss=loss), first)(Z[:100]), Z[100:])
        for Z in (X, X * unit)
    )
    assert_allclose(scaled.components_, plain.components_, atol=1e-5)
    factor = np.sqrt(unit) if loss == KL else unit
    assert_allclose(scaled.reconstruction_err_ / factor, plain.reconstruction_err_)


@both_losses
def test_the_first_block_sets_the_precision(loss):
    X, _ = planted()
    model = stream(GreedyNMF(4, beta_loss=loss), X[:300].astype(np.float32))
    assert stream(model, X[300:]).components_.dtype == np.float32
    assert excess(model, X) < 1.05


@both_losses
def test_fixed_components_stay_as_given(loss):
    X, H = planted()
    model = stream(GreedyNMF(4, beta_loss=loss, fixed_components=7 * H[:2]), X)
    assert_array_equal(model.components_[:2], 7 * H[:2])
    assert_allclose(np.linalg.norm(model.components_[2:], axis=1), 1)
    assert excess(model, X) < 1.05


def test_init_sets_the_rank_and_the_start():
    X, H = planted()
    model = stream(GreedyNMF(init=H), X)
    cosines = model.components_ @ (H.T / np.linalg.norm(H, axis=1))
    assert model.n_components_ == 4
    assert cosines.max(axis=0).min() > 0.999


def test_components_keep_their_places():
    X, _ = planted()
    model = GreedyNMF(4).partial_fit(X[:200])
    first = model.components_.copy()
    # Rows that make the weakest component the strongest.
    stream(model, X[200:] + 2000 * first[-1])
    assert_array_equal((model.components_ @ first.T).argmax(axis=1), range(4))


@pytest.mark.parametrize("cap", [{"n_nonzero_coefs": 10}, {"n_nonzero_codes": 2}])
def test_sparsity_constraints_hold(cap):
    X, _ = planted()
    model = stream(GreedyNMF(4, **cap), X)
    capped = model.components_ if "n_nonzero_coefs" in cap else model.transform(X)
    assert np.count_nonzero(capped, axis=1).max() == max(cap.values())
    assert excess(model, X) < 1.1


@both_losses
def test_a_stream_after_fit_learns_a_new_topic_and_keeps_the_old(loss):
    X = topics()
    model = GreedyNMF(4, beta_loss=loss).fit(X[:600])
    assert excess(stream(model, X[600:]), X) < 1.15


@both_losses
def test_one_row_hardly_moves_a_fit(loss):
    X, _ = planted()
    model = GreedyNMF(4, beta_loss=loss).fit(X[1:])
    before = model.components_.copy()
    assert_allclose(model.partial_fit(X[:1]).components_, before, atol=0.01)


@pytest.mark.parametrize("name", ["GreedyNMF", "GreedyNMF-divergence"])
def test_a_released_model_goes_on(name):
    path = Path(__file__).parents[1] / "stored" / "1" / f"{name}.pkl"
    model, X, *_ = pickle.loads(path.read_bytes())
    before = error(model, X, model.beta_loss)
    assert error(model.partial_fit(X), X, model.beta_loss) < before


def test_fit_forgets_the_stream():
    X, _ = planted()
    used, fresh = stream(GreedyNMF(4), planted(seed=1)[0]), GreedyNMF(4)
    for model in used, fresh:
        model.fit(X[:300]).partial_fit(X[300:])
    assert_array_equal(used.components_, fresh.components_)


@pytest.mark.parametrize("convert", [np.asarray, sp.csr_array])
def test_a_pickle_goes_on_where_the_stream_was(convert):
    X = convert(planted()[0])
    model = stream(GreedyNMF(4), X[:300])
    stored = pickle.dumps(model)
    assert b"skpursuit._" not in stored
    loaded = stream(pickle.loads(stored), X[300:])
    assert_array_equal(loaded.components_, stream(model, X[300:]).components_)


@pytest.mark.parametrize("convert", [np.array, sp.csr_array])
def test_the_caller_may_reuse_the_memory_of_a_block(convert):
    X, _ = planted(40)
    block = convert(X[:20])
    model = GreedyNMF(4).partial_fit(block)
    block *= 0
    expected = stream(GreedyNMF(4), convert(X), 20).components_
    assert_array_equal(model.partial_fit(convert(X[20:])).components_, expected)


@both_losses
def test_the_attributes_describe_the_whole_stream(loss):
    X, _ = planted()
    model, whole = stream(GreedyNMF(4, beta_loss=loss), X), GreedyNMF(4, beta_loss=loss)
    assert set(vars(model)) == set(vars(whole.fit(X)))
    assert_allclose(model.reconstruction_err_, error(model, X, loss), rtol=0.05)
    assert_allclose(model.loss_curve_[-1], model.reconstruction_err_**2 / 2 / X.size)
    assert len(model.loss_curve_) == model.n_iter_ + 1
    assert_allclose(model.score(X[:100]), whole.score(X[:100]), rtol=0.05)


def test_rows_with_few_entries_are_filled_as_well_as_after_fit():
    X, _ = planted()
    thin = np.where(np.random.default_rng(0).random(X.shape) < 0.15, X, np.nan)
    streamed, whole = (
        np.linalg.norm(X - model.inverse_transform(model.transform(thin)))
        for model in (stream(GreedyNMF(4), X), GreedyNMF(4).fit(X))
    )
    assert streamed < 1.05 * whole


def test_the_limit_of_iterations_warns():
    X, _ = planted()
    model = GreedyNMF(4).partial_fit(X[:2]).set_params(max_iter=1)
    with pytest.warns(ConvergenceWarning, match="max_iter=1"):
        model.partial_fit(X)


@pytest.mark.parametrize("first", ["fit", "partial_fit"])
@pytest.mark.parametrize(
    ("block", "message"),
    [
        (np.full((2, 30), np.nan), "NaN in X"),
        (np.full((2, 30), np.inf), "infinity"),
        (-np.ones((2, 30)), "Negative values"),
        (np.ones((2, 29)), "29 features"),
        (np.ones((0, 30)), "0 sample"),
    ],
)
def test_a_bad_block_leaves_the_model_as_it_was(first, block, message):
    model = getattr(GreedyNMF(2, beta_loss=KL), first)(planted(50)[0])
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=message):
        model.partial_fit(block)
    assert pickle.dumps(model) == before


@pytest.mark.parametrize(
    "settings",
    [
        {"alpha": 0.1},
        {"solver": "plain"},
        {"correct_atoms": False},
        {"n_init": 2},
        {"n_nonzero_coefs": 3, "beta_loss": KL},
        {"n_nonzero_codes": 1, "beta_loss": KL},
    ],
)
def test_a_setting_without_support_is_refused_by_name(settings):
    with pytest.raises(ValueError, match=f"not support {next(iter(settings))}="):
        GreedyNMF(2, **settings).partial_fit(np.ones((5, 4)))


def test_weights_are_refused_by_name():
    with pytest.raises(ValueError, match="not support entry_weight"):
        GreedyNMF(2).partial_fit(np.ones((5, 4)), entry_weight=np.ones((5, 4)))


@pytest.mark.parametrize("first", ["fit", "partial_fit"])
@pytest.mark.parametrize(
    "change",
    [{"n_components": 3}, {"beta_loss": KL}, {"fixed_components": np.ones((1, 30))}],
)
def test_a_change_that_the_model_contradicts_is_refused_by_name(first, change):
    X, _ = planted(50)
    model = getattr(GreedyNMF(2), first)(X).set_params(**change)
    with pytest.raises(ValueError, match=f"{next(iter(change))} has changed"):
        model.partial_fit(X)
