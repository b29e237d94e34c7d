# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Products of a data matrix with a factor of few columns."""

import numpy as np

from cython cimport floating
from libc.stdint cimport int32_t, int64_t

from .simd cimport SKP_PRODUCT_WORK, dense, skp_dense, skp_sparse, typed

ctypedef fused index:
    int32_t
    int64_t


cdef object _result(Py_ssize_t n_rows, const floating[:, :] F):
    if F.shape[0] and F.shape[1] > 1 and F.strides[1] != sizeof(floating):
        raise ValueError("The rows of the factor must be contiguous.")
    allocate = np.empty if F.shape[0] else np.zeros
    return allocate((n_rows, F.shape[1]), "f" if floating is float else "d")


def dense_product(const floating[:, :] X, const floating[:, :] F):
    """Return ``X @ F``. A row of the result does not depend on the other rows of X."""
    cdef double work[SKP_PRODUCT_WORK]
    result = _result(X.shape[0], F)
    cdef const floating[:, :] out = result
    cdef skp_dense left = dense(X), right = dense(F), target = dense(out)
    with nogil:
        typed(sizeof(floating)).product(left, right, target, work)
    return result


def sparse_product(
    const floating[::1] data,
    const index[::1] indices,
    const index[::1] indptr,
    const floating[:, :] F,
):
    """Return ``X @ F`` for the CSR rows that indptr delimits; it may be a slice."""
    cdef double work[SKP_PRODUCT_WORK]
    result = _result(indptr.shape[0] - 1, F)
    cdef const floating[:, :] out = result
    cdef skp_dense right = dense(F), target = dense(out)
    cdef skp_sparse left
    left.data, left.indices, left.indptr = NULL, NULL, &indptr[0]
    if data.shape[0]:
        left.data, left.indices = &data[0], &indices[0]
    left.wide = index is int64_t
    with nogil:
        typed(sizeof(floating)).sparse_product(left, right, target, work)
    return result
