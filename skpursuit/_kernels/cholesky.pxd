"""Updates of an upper triangular Cholesky factor R, whose rows are `stride` apart.

See Golub and Van Loan, Matrix Computations, section 6.5.
"""

from libc.math cimport sqrt
from libc.string cimport memmove

from .simd cimport skp_int, skp_primitives


cdef inline double squared_pivot(
    const skp_primitives* simd,
    const double* R,
    skp_int stride,
    skp_int size,
    double* column,
    double diagonal,
) noexcept nogil:
    """Turn a new column of the matrix into that of R; return its pivot, squared."""
    simd.solve_transposed(R, stride, size, column)
    return diagonal - simd.dot(column, column, size)


cdef inline void append_column(
    double* R, skp_int stride, skp_int size, const double* column, double pivot
) noexcept nogil:
    cdef skp_int i
    for i in range(size):
        R[i * stride + size] = column[i]
    R[size * stride + size] = pivot


cdef inline void delete_column(
    double* R, skp_int stride, skp_int size, skp_int position
) noexcept nogil:
    """Begin a deletion. `rotate_rows` must follow for each row from `position` on."""
    cdef skp_int i
    cdef double* gap
    for i in range(position + 1):
        gap = R + i * stride + position
        memmove(gap, gap + 1, (size - 1 - position) * sizeof(double))


cdef inline (double, double) rotate_rows(
    const skp_primitives* simd, double* R, skp_int stride, skp_int size, skp_int i
) noexcept nogil:
    """Restore row i by a Givens rotation with the next; return its cosine and sine."""
    # Row i is already shifted left. Row i + 1 is shifted as it is rotated.
    cdef double* upper = R + i * stride + i
    cdef double* lower = upper + stride
    cdef double norm = sqrt(upper[0] * upper[0] + lower[1] * lower[1])
    cdef double cosine = upper[0] / norm, sine = lower[1] / norm
    simd.rotate(lower, upper, size - 1 - i, 1, cosine, -sine)
    return cosine, sine
