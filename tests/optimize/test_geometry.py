from itertools import combinations, product

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from skpursuit import optimize as opt

EYE = np.eye(3)
ANGLES = np.linspace(0, 2 * np.pi, 2000, endpoint=False)
CIRCLE = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


def sphere(p):
    return 2 * CIRCLE / np.linalg.norm(CIRCLE, p, axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("atoms", "points"),
    [
        (opt.Simplex(3, radius=2), 2 * EYE),
        (opt.L1Ball(3, radius=2), np.vstack([2 * EYE, -2 * EYE])),
        (opt.Box([-1, -2], [3, 4]), [*product([-1, 3], [-2, 4])]),
        (opt.Box([1, -2], [3, 4]), [*product([1, 3], [-2, 4])]),
        (opt.L2Ball(2, radius=2), sphere(2)),
        (opt.LpBall(2, p=1.5, radius=2), sphere(1.5)),
        (opt.LpBall(2, p=4, radius=2), sphere(4)),
    ],
)
def test_closed_forms_match_the_listed_atoms(rng, atoms, points):
    for measure in [opt.radius, opt.diameter, opt.minimal_directional_width]:
        assert measure(atoms) == pytest.approx(measure(points), rel=1e-4, abs=1e-12)
    for x in [*rng.standard_normal((3, *atoms.shape)), np.ones(atoms.shape)]:
        for measure in [opt.atomic_norm, opt.directional_width]:
            assert measure(atoms, x) == pytest.approx(measure(points, x), rel=1e-4)


def test_nuclear_ball_on_diagonal_matrices_is_the_l1_ball():
    matrices, vectors = opt.NuclearNormBall((3, 3), radius=2), opt.L1Ball(3, radius=2)
    for measure in [opt.radius, opt.diameter, opt.minimal_directional_width]:
        assert measure(matrices) == measure(vectors)
    for measure in [opt.atomic_norm, opt.directional_width]:
        expected = measure(vectors, [1, -3, 2])
        assert measure(matrices, np.diag([1, -3, 2])) == pytest.approx(expected)


def test_dictionary_against_brute_force(rng, layout):
    atoms = rng.standard_normal((7, 4))
    assert opt.diameter(layout(atoms)) == pytest.approx(pdist(atoms).max())
    unit = atoms / np.linalg.norm(atoms, axis=1, keepdims=True)
    expected = max(
        abs(unit[list(others)] @ unit[i]).sum()
        for others in combinations(range(7), 3)
        for i in set(range(7)) - set(others)
    )
    assert opt.cumulative_coherence(layout(atoms), 3) == pytest.approx(expected)


def test_width_is_intrinsic_to_the_span(rng):
    flat = rng.standard_normal((5, 2))
    flat = np.vstack([flat, -flat])
    embedded = flat @ np.linalg.qr(rng.standard_normal((30, 2)))[0].T
    width = opt.minimal_directional_width(embedded)
    assert width == pytest.approx((CIRCLE @ flat.T).max(axis=1).min(), rel=5e-3)
    assert opt.estimate_minimal_directional_width(embedded) == pytest.approx(width)
    assert opt.minimal_directional_width([[1, 1], [-2, -2]]) == pytest.approx(2**0.5)
    assert opt.minimal_directional_width([[1, 0], [2, 0]]) == 0
    assert opt.estimate_minimal_directional_width(EYE) == 0


def test_width_in_many_dimensions_is_refused_but_can_be_estimated():
    atoms = np.vstack([np.eye(30), -np.eye(30)])
    with pytest.raises(ValueError, match="estimate_minimal_directional_width"):
        opt.minimal_directional_width(atoms)
    estimate = opt.estimate_minimal_directional_width(atoms, n_starts=2)
    assert estimate == pytest.approx(30**-0.5)
