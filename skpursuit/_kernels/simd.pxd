cimport cython
from cython cimport floating


cdef extern from "primitives/interface.h" nogil:
    ctypedef Py_ssize_t skp_int

    ctypedef struct skp_dense:
        void* data
        skp_int rows, columns, row_stride, column_stride

    ctypedef struct skp_sparse:
        const void* data
        const void* indptr
        const void* indices
        int wide

    ctypedef struct skp_sweeps:
        skp_int first
        int count
        double relaxation

    ctypedef struct skp_coding:
        skp_int n_atoms, capacity
        double* basis
        double* correlations
        double* distances

    ctypedef struct skp_counts:
        skp_int length, rank, first
        double* counts
        double* atoms
        double* model
        double* inverse
        double* start
        const double** sources
        double relaxation, floor, ridge, enough
        int n_sweeps, keep_zeros

    enum:
        SKP_CACHE_LINE
        SKP_LINE_DOUBLES
        SKP_LONGEST_RUN
        SKP_PIVOT_BLOCK
        SKP_PRODUCT_WORK

    size_t SKP_SWEEP_WORK(skp_int k)

    ctypedef struct skp_typed:
        void (*product)(skp_dense, skp_dense, skp_dense, void*) noexcept nogil
        void (*sparse_product)(skp_sparse, skp_dense, skp_dense, void*) noexcept nogil
        double (*sweep)(
            skp_dense, skp_dense, const void*, skp_sweeps, void*
        ) noexcept nogil
        void (*moments)(
            skp_dense, const double*, const double*, double*, double*
        ) noexcept nogil

    ctypedef struct skp_primitives:
        const char* name
        skp_int run
        skp_typed f32, f64
        double (*dot)(const double*, const double*, skp_int) noexcept nogil
        void (*subtract_rows)(
            double*, skp_int, const double*, skp_int, const skp_int*, const double*,
            skp_int
        ) noexcept nogil
        skp_int (*argmax)(const double*, const double*, skp_int, double) noexcept nogil
        skp_int (*extend)(
            skp_coding*, skp_int, const double*, const double*, double, double
        ) noexcept nogil
        double (*fit_counts)(const skp_counts*, double*, const double*) noexcept nogil
        void (*rotate)(
            double*, double*, skp_int, skp_int, double, double
        ) noexcept nogil
        void (*solve_transposed)(
            const double*, skp_int, skp_int, double*
        ) noexcept nogil
        void (*solve)(const double*, skp_int, skp_int, double*) noexcept nogil
        void (*dot_rows)(
            double*, const double*, skp_int, const double*, skp_int, const skp_int*,
            skp_int
        ) noexcept nogil
        void (*exponentials)(double*, skp_int) noexcept nogil
        void (*logarithms)(double*, skp_int) noexcept nogil
        void (*logarithms_of_one_plus)(double*, skp_int) noexcept nogil
        void (*invert_each)(double*, skp_int, double*, double*) noexcept nogil


cdef const skp_primitives* primitives() noexcept nogil


cdef inline const skp_typed* typed(size_t itemsize) noexcept nogil:
    return &primitives().f32 if itemsize == sizeof(float) else &primitives().f64


cdef inline size_t round_up(size_t value, size_t multiple) noexcept nogil:
    return (value + multiple - 1) // multiple * multiple


cdef inline double* next_cache_line(double* pointer) noexcept nogil:
    return <double*>round_up(<size_t>pointer, SKP_CACHE_LINE)


cdef inline skp_dense dense(const floating[:, :] A) noexcept nogil:
    cdef skp_dense view
    with cython.boundscheck(False):
        view.data = <void*>&A[0, 0]
    view.rows, view.columns = A.shape[0], A.shape[1]
    view.row_stride = A.strides[0] // <skp_int>sizeof(floating)
    view.column_stride = A.strides[1] // <skp_int>sizeof(floating)
    return view
