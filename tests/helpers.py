"""Problems and independent references that several test files use."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
import sklearn
from sklearn.base import is_classifier
from threadpoolctl import threadpool_info

LAYOUTS = {
    "c": np.ascontiguousarray,
    "fortran": np.asfortranarray,
    "csr": sp.csr_array,
    "csc": sp.csc_matrix,
}

# One shape for each way that a single target is solved: directly, on the whole Gram
# matrix, on working sets of a copy, and on working sets of the data where it lies.
SHAPES = [(40, 12), (3000, 60), (80, 300), (500, 400)]


def slow(*values, id=None):
    """One case of a parametrized test, which the default run leaves out."""
    return pytest.param(*values, id=id, marks=pytest.mark.slow)


def planted(shape, seed=0, noise=0.1, n_targets=None):
    """A coherent non-negative matrix, and a noisy mix of a tenth of its columns."""
    rng = np.random.default_rng(seed)
    X = np.abs(rng.standard_normal(shape))
    coef = rng.uniform(0.5, 1.5, (shape[1], n_targets or 1))
    coef *= rng.random(coef.shape).argsort(axis=0) < max(min(shape) // 10, 3)
    y = X @ coef + noise * rng.standard_normal((shape[0], n_targets or 1))
    return (X, y, coef) if n_targets else (X, y[:, 0], coef[:, 0])


def linear_problem(estimator, n_rows=120):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n_rows, 9)) + rng.standard_normal((n_rows, 1))
    y = X[:, :4] @ [3, 2, -2, 1] + rng.standard_normal(n_rows)
    return X, np.digitize(y, [-2, 2]) if is_classifier(estimator) else y


def scipy_nnls(A, b):
    return scipy.optimize.nnls(A, b, maxiter=100 * A.shape[1])


def naive_cone_pursuit(X, y, max_atoms):
    """Algorithm 4 of the cone paper, line by line, on SciPy's solver."""
    coef = np.zeros(X.shape[1])
    while np.count_nonzero(coef) < max_atoms:
        scores = X.T @ (y - X @ coef) / np.linalg.norm(X, axis=0)
        if scores.max() <= 1e-12 * np.linalg.norm(y):
            break
        support = np.union1d(np.flatnonzero(coef), [scores.argmax()])
        coef[support] = scipy_nnls(X[:, support], y)[0]
    return coef


def blas_threads():
    return [i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas"]


def peak_memory(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def low_rank(shape, rank, seed=0, noise=0.0, missing=0.0):
    """Sparse non-negative factors, their product, and a noisy copy with NaN."""
    rng = np.random.default_rng(seed)
    W, H = (
        rng.exponential(size=size) * (rng.random(size) < 0.5)
        for size in [(shape[0], rank), (rank, shape[1])]
    )
    X = W @ H + noise * rng.standard_normal(shape)
    return np.where(rng.random(shape) < missing, np.nan, X), W @ H, H


def load_stored(path):
    """Return the contents of a file in tests/stored."""
    if "stream" in path.stem and np.lib.NumpyVersion(np.__version__) < "2.0.0":
        pytest.skip("NumPy 1 cannot load a random state that NumPy 2 has saved")
    return pickle.loads(path.read_bytes())


def need_routed_score():
    """Skip the rest of a test unless the default scorer follows a meta-estimator."""
    if tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 8):
        pytest.skip("scikit-learn routes to a meta-estimator's score from 1.8 on")
