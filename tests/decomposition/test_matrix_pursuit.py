import numpy as np
import pytest
from helpers import low_rank
from numpy.linalg import norm
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV

from skpursuit import MatrixPursuit
from skpursuit.optimize import UnitVectors

GROUPS = np.arange(30) // 5
# The rows of Table 1 in the paper, then its other structures.
STRUCTURES = {
    "unit": UnitVectors(),
    "sparse": UnitVectors(8),
    "positive": UnitVectors(positive=True),
    "sparse positive": UnitVectors(8, positive=True),
    "groups": UnitVectors(groups=GROUPS, n_nonzero_groups=2),
    "ordered": UnitVectors(order="increasing"),
    "ordered positive": UnitVectors(positive=True, order="decreasing"),
}


class Signs:
    """A user's set: the corners of a cube."""

    def best(self, gradient):
        return np.where(gradient > 0, -1.0, 1.0)


def model_of(fitted):
    return fitted.left_components_.T * fitted.weights_ @ fitted.components_


def members(atoms, rng):
    return np.array([atoms.best(v) for v in rng.normal(-0.5, 1, (2, 30))])


def assert_members(vectors, atoms):
    assert_allclose([atoms.best(-vector) for vector in vectors], vectors, atol=1e-12)


def test_no_structure_is_the_svd(rng, layout):
    X = rng.standard_normal((40, 25))
    model = MatrixPursuit(4).fit(layout(X))
    left, values, right = np.linalg.svd(X, full_matrices=False)
    assert_allclose(model.weights_, values[:4])
    assert_allclose(model_of(model), left[:, :4] * values[:4] @ right[:4], atol=1e-9)
    assert_allclose(model.transform(X), X @ model.components_.T, atol=1e-9)


def test_symmetric_without_structure_is_the_eigendecomposition(rng, layout):
    Q = np.linalg.qr(rng.standard_normal((30, 30)))[0]
    values = np.append([9, -7, 5], rng.random(27))
    model = MatrixPursuit(3, symmetric=True).fit(layout(Q * values @ Q.T))
    assert_allclose(model.weights_, values[:3])


@pytest.mark.parametrize("missing", [0, pytest.param(0.2, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["left", "right", "both", "symmetric"])
@pytest.mark.parametrize("name", STRUCTURES)
def test_planted_structure_is_recovered(rng, name, kind, missing):
    atoms, symmetric = STRUCTURES[name], kind == "symmetric"
    left = STRUCTURES["unit"] if kind == "right" else atoms
    right = STRUCTURES["unit"] if kind == "left" else atoms
    U = members(left, rng)
    clean = U.T * [3, 2] @ (U if symmetric else members(right, rng))
    gaps = rng.random(clean.shape) < missing
    X = np.where(np.triu(gaps) | np.triu(gaps).T, np.nan, clean)
    model = MatrixPursuit(left_atoms=left, right_atoms=right, symmetric=symmetric).fit(
        X
    )
    assert_members(model.left_components_, left)
    assert_members(model.components_, right)
    error = model_of(model) - clean
    assert norm(error) < 0.05 * norm(clean)
    assert model.reconstruction_err_ == pytest.approx(
        norm(error[~np.isnan(X)]), abs=1e-6
    )


@pytest.mark.parametrize("symmetric", [False, True])
def test_without_atom_correction_the_weights_are_least_squares(rng, symmetric):
    X = rng.standard_normal((30, 30))
    X, options = X + X.T, {"right_atoms": UnitVectors(8), "symmetric": symmetric}
    model = MatrixPursuit(4, correct_atoms=False, **options).fit(X)
    atoms = np.einsum("ki,kj->ijk", model.left_components_, model.components_)
    best = np.linalg.lstsq(atoms.reshape(-1, 4), X.ravel(), rcond=None)[0]
    assert_allclose(model.weights_, best, rtol=1e-6)
    corrected = MatrixPursuit(4, **options).fit(X)
    assert corrected.reconstruction_err_ < model.reconstruction_err_


def test_a_users_own_atoms(rng):
    signs = rng.choice([-1.0, 1.0], 12)
    X = np.outer(rng.standard_normal(20), signs) + 0.1 * rng.standard_normal((20, 12))
    for atoms in Signs(), np.vstack([rng.standard_normal((5, 12)), signs]):
        found = MatrixPursuit(1, right_atoms=atoms).fit(X).components_[0]
        assert abs(found @ signs) == pytest.approx(norm(signs))


def test_atoms_can_be_tuned_in_a_grid_search(rng):
    X = np.outer(rng.standard_normal(40), np.arange(12) < 6)

    def score(model, X):
        error = norm(X - model.inverse_transform(model.transform(X)))
        return -error - 0.01 * np.count_nonzero(model.components_)

    grid = {"right_atoms__n_nonzero_coefs": [2, 6]}
    model = MatrixPursuit(1, right_atoms=UnitVectors())
    search = GridSearchCV(model, grid, scoring=score, cv=2).fit(X)
    assert search.best_params_ == {"right_atoms__n_nonzero_coefs": 6}


@pytest.mark.parametrize("name", STRUCTURES)
@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("value", [0.0, -1.0])
def test_constant_data_gives_finite_members(name, symmetric, value):
    model = MatrixPursuit(3, right_atoms=STRUCTURES[name], symmetric=symmetric)
    X = np.full((30, 30), value)
    assert np.isfinite(model.fit_transform(X)).all()
    assert_members(model.components_, STRUCTURES[name])
    assert model.reconstruction_err_ <= norm(X) * (1 + 1e-12)


def test_without_a_ridge_rows_with_missing_values_get_least_squares_codes():
    X = low_rank((60, 20), 3, noise=0.1, missing=0.3)[0]
    model = MatrixPursuit(3, alpha=0).fit(X[:50])
    for x, code in zip(X[50:], model.transform(X[50:]), strict=True):
        seen = ~np.isnan(x)
        assert_allclose(code, np.linalg.pinv(model.components_.T[seen]) @ x[seen])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"symmetric": True}, "equal its transpose"),
        ({"left_atoms": "sparse"}, "left_atoms must be"),
        ({"right_atoms": np.eye(3)}, "vectors of length 5"),
    ],
)
def test_bad_option_is_named(rng, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        MatrixPursuit(**options).fit(rng.random((5, 5)))
