from .simd cimport skp_dense


cdef void product(
    skp_dense X, skp_dense F, skp_dense out, size_t itemsize, void* work
) noexcept nogil
