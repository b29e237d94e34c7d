import numpy as np
import pytest
from helpers import scipy_nnls
from numpy.linalg import norm
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits

from skpursuit import GreedyNMF, GreedyNTF

IMAGES = load_digits().images[:200]


def compose(factors):
    operands = [part for i, f in enumerate(factors) for part in (f, [i, 9])]
    return np.einsum(*operands, range(len(factors)))


@pytest.mark.parametrize("missing", [0, 0.4])
@pytest.mark.parametrize("shape", [(15, 12, 10), (9, 8, 7, 6)])
def test_planted_factors_are_recovered(rng, shape, missing):
    factors = [rng.random((length, 3)) ** 2 for length in shape]
    clean = compose(factors)
    model = GreedyNTF(3).fit(np.where(rng.random(shape) < missing, np.nan, clean))
    assert norm(compose(model.factors_) - clean) < 1e-3 * norm(clean)
    for found, true in zip(model.factors_[1:], factors[1:], strict=True):
        assert (found.T @ true / norm(true, axis=0)).max(axis=0).min() > 0.9999


@pytest.mark.parametrize("correct_atoms", [False, True])
def test_attributes_describe_the_returned_factors(dtype, correct_atoms):
    model = GreedyNTF(4, correct_atoms=correct_atoms)
    codes = model.fit_transform(IMAGES.astype(dtype))
    assert {f.dtype for f in [codes, *model.factors_]} == {np.dtype(dtype)}
    assert min(f.min() for f in model.factors_) == 0
    assert_allclose(model.inverse_transform(codes), compose(model.factors_), atol=1e-4)
    error = norm(IMAGES - compose(model.factors_))
    assert model.reconstruction_err_ == pytest.approx(error, rel=1e-5)


def test_transform_is_exact_with_missing_values_and_weights(rng):
    model, weights = GreedyNTF(4).fit(IMAGES), rng.random((5, 8, 8))
    weights[weights < 0.2] = 0
    codes = model.transform(np.where(weights, IMAGES[:5], np.nan), entry_weight=weights)
    for code, image, roots in zip(codes, IMAGES, np.sqrt(weights), strict=False):
        atoms = (model.components_ * roots).reshape(4, -1).T
        assert_allclose(code, scipy_nnls(atoms, (image * roots).ravel())[0], atol=1e-8)


@pytest.mark.parametrize("unit", [1e-150, 1e12])
def test_units_only_scale_the_codes(unit):
    expected = GreedyNTF(3).fit_transform(IMAGES)
    assert_allclose(
        GreedyNTF(3).fit_transform(IMAGES * unit) / unit, expected, atol=1e-6
    )


def test_a_matrix_is_factorized_as_by_nmf(layout):
    X = layout(IMAGES.reshape(200, 64))
    expected = GreedyNMF(4, tol=1e-5).fit_transform(X)
    assert_allclose(GreedyNTF(4).fit_transform(X), expected, atol=1e-8)


def test_samples_of_another_shape_are_refused():
    with pytest.raises(ValueError, match=r"fitted to samples of shape \(8, 8\)"):
        GreedyNTF().fit(IMAGES).transform(IMAGES[:, :, :5])
