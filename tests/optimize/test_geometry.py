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


def test_cone_width_has_the_known_values(rng, layout):
    for size in 1, 2, 4:
        assert opt.cone_width(layout(2 * np.eye(size))) == pytest.approx(2 / size**0.5)
        assert opt.cone_width(opt.Simplex(size, radius=2)) == pytest.approx(
            2 / size**0.5
        )
    half = rng.standard_normal((5, 3))
    for atoms in np.vstack([half, -half]), opt.L1Ball(50):
        width = opt.minimal_directional_width(atoms)
        assert opt.cone_width(atoms) == pytest.approx(width)
    assert opt.cone_width([[0, 0]]) == 0


def width_in_a_plane(atoms):
    """The definition on a grid, for atoms within a half-plane, ordered by angle."""
    angles = np.arctan2(atoms[:, 1], atoms[:, 0])
    first, last = angles[0], angles[-1]
    widths = list(np.linalg.norm(atoms[[0, -1]], axis=1))
    for size in range(3):
        for active in combinations(range(len(atoms)), size):
            low, high = {
                (): (first, last),
                (0,): (first, first + np.pi),
                (len(atoms) - 1,): (last - np.pi, last),
            }.get(active, (0, 2 * np.pi))
            grid = np.linspace(low, high, 20_000)
            scores = atoms @ [np.cos(grid), np.sin(grid)]
            away = scores[list(active)].min(axis=0, initial=0)
            widths.append((scores.max(axis=0, initial=0) - away).min())
    return min(widths)


@pytest.mark.parametrize("seed", range(6))
def test_cone_width_follows_its_definition_in_any_embedding(seed):
    rng = np.random.default_rng(seed)
    angles = np.sort(rng.uniform(0, 3, 2 + seed % 3))
    atoms = np.transpose(
        [np.cos(angles), np.sin(angles)] * rng.uniform(1, 3, len(angles))
    )
    width = opt.cone_width(atoms)
    # The grid misses the least width by at most its spacing times the diameter.
    assert -1e-12 <= width_in_a_plane(atoms) - width <= 1e-3
    rotation = np.linalg.qr(rng.standard_normal((20, 2)))[0].T
    padded = np.vstack([atoms, atoms[0], [0, 0]]) @ rotation
    assert opt.cone_width(1e-9 * padded) == pytest.approx(1e-9 * width, rel=1e-6, abs=0)


def test_cone_width_of_many_atoms_is_refused_with_the_limit(rng):
    for atoms in rng.random((41, 3)), np.eye(8):
        with pytest.raises(ValueError, match=r"limit is .* 40 in 3"):
            opt.cone_width(atoms)
    with pytest.raises(ValueError, match="list the atoms in a Dictionary"):
        opt.cone_width(opt.Box([0, 0], [1, 2]))
