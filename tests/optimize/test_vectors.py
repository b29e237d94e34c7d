"""Structured vectors and rank-one matrices, against brute force and SciPy."""

from itertools import combinations

import numpy as np
import pytest
import scipy.optimize
from numpy.linalg import norm
from numpy.testing import assert_allclose

from skpursuit.optimize import (
    RankOneMatrices,
    SquaredError,
    SymmetricRankOneMatrices,
    UnitVectors,
    minimize,
)

GROUPS = np.array([0, 0, 1, 1, 1, 2, 3])


def best_on(descent, support, positive):
    part = descent[list(support)]
    return (norm(part.clip(0)) or part.max()) if positive else norm(part)


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("shift", [0, -5])
def test_sparse_oracles_match_brute_force(rng, positive, shift):
    for descent in rng.standard_normal((20, 7)) + shift:
        by_entry = UnitVectors(3, positive=positive)
        by_group = UnitVectors(groups=GROUPS, n_nonzero_groups=2, positive=positive)
        pairs = [np.isin(GROUPS, g).nonzero()[0] for g in combinations(range(4), 2)]
        for atoms, supports in (by_entry, combinations(range(7), 3)), (by_group, pairs):
            atom = atoms.best(-descent)
            best = max(best_on(descent, support, positive) for support in supports)
            assert atom @ descent == pytest.approx(best)
            assert norm(atom) == pytest.approx(1)
            assert atom.min() >= 0 or not positive


@pytest.mark.parametrize("order", ["increasing", "decreasing"])
@pytest.mark.parametrize(
    ("positive", "max_nonzero"), [(False, None), (True, None), (True, 3)]
)
def test_ordered_oracle_matches_projection_on_the_cone(
    rng, order, positive, max_nonzero
):
    steps = np.tril(np.ones((7, 7)))[:, -(max_nonzero or 0) :]
    steps = steps if positive else np.column_stack([steps, -np.ones(7)])
    steps = steps if order == "increasing" else steps[::-1]
    for descent in rng.standard_normal((30, 7)):
        atom = UnitVectors(max_nonzero, positive=positive, order=order).best(-descent)
        reach = norm(steps @ scipy.optimize.nnls(steps, descent)[0])
        edge = (descent @ steps / norm(steps, axis=0)).max()
        assert atom @ descent == pytest.approx(reach or edge)
        assert scipy.optimize.nnls(steps, atom)[1] < 1e-12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_nonzero_coefs": 2, "order": "increasing"}, "only if positive"),
        ({"n_nonzero_coefs": 2, "n_nonzero_groups": 1}, "combines with positive"),
        ({"n_nonzero_groups": 1, "groups": [0, 1]}, "a label for each"),
        ({"order": "up"}, "order must be"),
    ],
)
def test_senseless_structure_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        UnitVectors(**options).best(np.ones(7))


def test_rank_one_oracle_finds_the_best_sparse_pair(rng):
    G = rng.standard_normal((5, 6))
    sets = {"left_atoms": UnitVectors(2), "right_atoms": UnitVectors(3)}
    u, v = RankOneMatrices(G.shape, n_restarts=30, **sets).best(-G)
    best = max(
        norm(G[np.ix_(rows, columns)], 2)
        for rows in combinations(range(5), 2)
        for columns in combinations(range(6), 3)
    )
    assert u @ G @ v == pytest.approx(best)


def test_symmetric_oracle_finds_the_largest_signed_eigenvalue(rng):
    Q = np.linalg.qr(rng.standard_normal((5, 5)))[0]
    G = Q * [-9, -1, 0, 1, 3] @ Q.T
    u, _ = SymmetricRankOneMatrices(5).best(-G)
    assert u @ G @ u == pytest.approx(3)


def test_span_pursuit_of_rank_one_atoms_is_the_truncated_svd(rng):
    Y = rng.standard_normal((8, 6)) * [8, 4, 2, 1, 1, 1]
    result = minimize(SquaredError(Y), RankOneMatrices(Y.shape), max_atoms=3)
    left, values, right = np.linalg.svd(Y, full_matrices=False)
    assert_allclose(result.x, left[:, :3] * values[:3] @ right[:3], atol=1e-3)


def test_cone_of_symmetric_atoms_is_the_semidefinite_projection(rng):
    Y = rng.standard_normal((5, 5))
    values, vectors = np.linalg.eigh(Y + Y.T)
    atoms = SymmetricRankOneMatrices(5)
    result = minimize(SquaredError(Y + Y.T), atoms, domain="cone", tol=1e-5)
    assert_allclose(result.x, vectors * values.clip(0) @ vectors.T, atol=1e-3)
