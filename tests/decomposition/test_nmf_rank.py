"""The automatic rank, and the use of every component that is asked for."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from scipy.special import kl_div
from sklearn.datasets import load_wine
from sklearn.decomposition import NMF

from skpursuit import GreedyNMF
from skpursuit._solvers.low_rank.models import rank_of_matrix

KL = "kullback-leibler"


def product(seed, shape, rank, amplitudes=1):
    rng = np.random.default_rng(seed)
    W = rng.exponential(size=(shape[0], rank)) * amplitudes
    return W @ rng.exponential(size=(rank, shape[1]))


@pytest.mark.parametrize("seed", range(3))
def test_the_rank_does_not_follow_the_units_of_a_column(rng, seed):
    X = product(seed, (200, 10), 3) * rng.normal(1, 0.01, (200, 10))
    assert (
        GreedyNMF(random_state=seed).fit(X * np.logspace(0, 3, 10)).n_components_ == 3
    )


def test_the_rank_of_a_raw_table_does_not_follow_the_seed():
    X = load_wine().data
    ranks = [GreedyNMF(random_state=seed).fit(X).n_components_ for seed in range(3)]
    assert min(ranks) > 1
    assert max(ranks) - min(ranks) <= 2


def test_a_few_wild_entries_do_not_end_the_search(rng):
    X = product(0, (300, 40), 4) + rng.normal(0, 0.1, (300, 40))
    X[[5, 50, 200], [3, 17, 30]] += 30
    assert GreedyNMF().fit(X).n_components_ in (4, 5)


@pytest.mark.parametrize("seed", range(2))
def test_minor_components_are_seen(seed):
    X = product(seed, (200, 40), 5, [1, 1, 1, 0.01, 0.01])
    assert GreedyNMF(random_state=seed).fit(X).n_components_ == 5


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("shape", [(1500, 40), (40, 1500)])
def test_a_large_matrix_is_judged_on_a_sample(monkeypatch, rng, shape, form):
    monkeypatch.setattr(rank_of_matrix, "_MIN_SAMPLE", 10_000)
    X = form(product(0, shape, 3) + rng.normal(0, 0.2, shape))
    model = GreedyNMF().fit(X)
    assert model.n_components_ == 3
    assert model.reconstruction_err_ < 1.001 * GreedyNMF(3).fit(X).reconstruction_err_


@pytest.mark.parametrize("loss", ["frobenius", KL])
@pytest.mark.parametrize("solver", ["plain", "pairwise", "fully_corrective"])
@pytest.mark.parametrize("seed", range(2))
def test_no_component_is_dead_while_a_block_is_left(loss, solver, seed):
    X = np.kron(np.eye(5), np.ones((6, 4)))
    model = GreedyNMF(5, beta_loss=loss, solver=solver, random_state=seed)
    assert norm(model.fit_transform(X) @ model.components_ - X) < 1e-2


@pytest.mark.parametrize("loss", ["frobenius", KL])
def test_without_atom_correction_no_component_is_dead_either(loss):
    X = np.kron(np.eye(5), np.ones((6, 4)))
    codes = GreedyNMF(5, beta_loss=loss, correct_atoms=False).fit_transform(X)
    assert codes.any(axis=0).all()


@pytest.mark.parametrize("seed", range(3))
def test_no_topic_is_missed(seed):
    rng = np.random.default_rng(seed)
    topics = rng.dirichlet(np.full(300, 0.05), 5)
    X = rng.poisson(100 * rng.dirichlet(np.full(5, 0.1), 300) @ topics).astype(float)
    ours, theirs = (
        kl_div(X, model.fit_transform(X) @ model.components_ + 1e-12).sum()
        for model in (
            GreedyNMF(5, beta_loss=KL, random_state=seed),
            NMF(5, beta_loss=KL, solver="mu", random_state=0),
        )
    )
    assert ours < 1.005 * theirs


@pytest.mark.parametrize("seed", range(3))
def test_a_flat_component_is_not_hollowed_out_by_peaked_ones(seed):
    rng = np.random.default_rng(seed)
    H = np.vstack([rng.dirichlet(np.full(60, 0.1), 4), rng.dirichlet(np.full(60, 20))])
    W = rng.lognormal(9, 1, (150, 5)) * (rng.random((150, 5)) < 0.4)
    found = (
        GreedyNMF(5, beta_loss=KL, random_state=seed).fit((W @ H).round()).components_
    )
    assert (found @ H.T / norm(H, axis=1)).max(axis=0).min() > 0.99
