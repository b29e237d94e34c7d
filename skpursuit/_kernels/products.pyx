# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""Products of a data matrix with a factor of few columns."""

import numpy as np
from scipy.linalg import cython_blas

from cython cimport floating
from libc.limits cimport INT_MAX
from libc.stdint cimport int32_t, int64_t

from .lapack cimport gemm_type, routine
from .simd cimport (
    SKP_PRODUCT_WORK,
    dense,
    primitives,
    skp_dense,
    skp_int,
    skp_sparse,
    typed,
)

cdef extern from "primitives/interface.h":
    enum: SKP_RUN_VECTORS

cdef enum:
    # BLAS repacks X, which costs little while X is in the second cache.
    CACHED_BYTES = 1 << 19

cdef gemm_type sgemm = <gemm_type>routine(cython_blas, "sgemm")
cdef gemm_type dgemm = <gemm_type>routine(cython_blas, "dgemm")

ctypedef fused index:
    int32_t
    int64_t


cdef bint _blas_is_faster(skp_dense X, skp_int width, size_t itemsize) noexcept nogil:
    """Say whether BLAS beats the primitive on a factor of `width` columns."""
    cdef skp_int vector_bytes = primitives().run // SKP_RUN_VECTORS * sizeof(double)
    if vector_bytes < 16:
        return True
    if vector_bytes == 16:
        return width > 4
    # Against the storage order, repacking pays for a wide factor.
    if X.column_stride != 1 and width > vector_bytes:
        return True
    # The primitive is slow to store a part of a vector of eight float32.
    return (
        vector_bytes == 32
        and itemsize == sizeof(float)
        and width < 8
        and X.rows * X.columns * itemsize <= CACHED_BYTES
    )


cdef inline bint _is_row_major(skp_dense A) noexcept nogil:
    """Say whether BLAS can read A as rows, with its 32-bit sizes."""
    return (
        A.column_stride == 1
        and 0 < A.columns <= A.row_stride <= INT_MAX
        and 0 < A.rows <= INT_MAX
    )


cdef bint _gemm(
    skp_dense X, skp_dense F, skp_dense out, size_t itemsize
) noexcept nogil:
    """Set ``out = X @ F`` by BLAS, or return False if it cannot take the strides."""
    cdef int m = F.columns, n = X.rows, k = X.columns
    cdef char plain = b"N", form = b"N"
    if not _is_row_major(X):
        X = skp_dense(X.data, X.columns, X.rows, X.column_stride, X.row_stride)
        form = b"T"
    if not (_is_row_major(X) and _is_row_major(F) and _is_row_major(out)):
        return False
    # BLAS sees each matrix transposed, so it forms ``F.T @ X.T``.
    cdef int ldf = F.row_stride, ldx = X.row_stride, ldout = out.row_stride
    cdef float[2] singles = [0, 1]
    cdef double[2] doubles = [0, 1]
    cdef bint is_single = itemsize == sizeof(float)
    cdef char* zero = <char*>singles if is_single else <char*>doubles
    cdef gemm_type gemm = sgemm if is_single else dgemm
    gemm(
        &plain, &form, &m, &n, &k,
        zero + itemsize, F.data, &ldf, X.data, &ldx, zero, out.data, &ldout,
    )
    return True


cdef void product(
    skp_dense X, skp_dense F, skp_dense out, size_t itemsize, void* work
) noexcept nogil:
    """Set ``out = X @ F`` by the faster of BLAS and the primitive."""
    if not (_blas_is_faster(X, F.columns, itemsize) and _gemm(X, F, out, itemsize)):
        typed(itemsize).product(X, F, out, work)


cdef object _result(Py_ssize_t n_rows, const floating[:, :] F):
    if F.shape[0] and F.shape[1] > 1 and F.strides[1] != sizeof(floating):
        raise ValueError("The rows of the factor must be contiguous.")
    allocate = np.empty if F.shape[0] else np.zeros
    return allocate((n_rows, F.shape[1]), "f" if floating is float else "d")


def dense_product(const floating[:, :] X, const floating[:, :] F, bint use_blas=True):
    """Return ``X @ F``, by BLAS where that is faster.

    Without BLAS, a row of the result does not depend on the other rows of X.
    """
    cdef double work[SKP_PRODUCT_WORK]
    result = _result(X.shape[0], F)
    cdef const floating[:, :] out = result
    cdef skp_dense left = dense(X), right = dense(F), target = dense(out)
    with nogil:
        if use_blas:
            product(left, right, target, sizeof(floating), work)
        else:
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
