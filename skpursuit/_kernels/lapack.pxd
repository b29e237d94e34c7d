"""SciPy's LAPACK and BLAS, found at import.

A cimport of ``scipy.linalg.cython_lapack`` reads the same table of capsules. It would
also make pip install SciPy and NumPy for the build, which adds a third to its time.
"""

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer

ctypedef void (*dpotrf_type)(char*, int*, double*, int*, int*) noexcept nogil
# Both sgemm and dgemm, which differ only in what their pointers point to.
ctypedef void (*gemm_type)(
    char*, char*, int*, int*, int*, void*, void*, int*, void*, int*, void*, void*, int*
) noexcept nogil


cdef inline void* routine(module, str name) except NULL:
    """Return a function of SciPy's `cython_lapack` or `cython_blas`."""
    capsule = module.__pyx_capi__[name]
    cdef const char* signature = PyCapsule_GetName(capsule)
    if b"int *" not in <bytes>signature:
        raise ImportError(f"skpursuit needs a SciPy whose {name} takes 32-bit sizes.")
    return PyCapsule_GetPointer(capsule, signature)
