/* What Cython sees of the vector primitives: a table of function pointers for each
 * instruction set. simd.pxd repeats these declarations.
 *
 * Strides count elements. No pointer has to be aligned to more than its element.
 */
#ifndef SKP_INTERFACE_H
#define SKP_INTERFACE_H

#include <stddef.h>

typedef ptrdiff_t skp_int;

enum {
    SKP_CACHE_LINE = 64,  /* bytes, which is also the widest vector */
    SKP_LINE_DOUBLES = SKP_CACHE_LINE / sizeof(double),
    /* The vectors in a run: enough independent sums to hide the latency of each. */
    SKP_RUN_VECTORS = 8,
    SKP_LONGEST_RUN = SKP_RUN_VECTORS * SKP_LINE_DOUBLES,
    /* The most rows, and vectors in a row, of a packed panel of a factor. */
    SKP_PANEL_DEPTH = 256,
    SKP_PANEL_WIDTH = 4,
    /* The pivots that `invert_each` eliminates together. */
    SKP_PIVOT_BLOCK = 4,
};

/* A dense matrix, of the element type of the table that receives it. */
typedef struct {
    void *data;
    skp_int rows, columns, row_stride, column_stride;
} skp_dense;

/* Rows of a CSR matrix. `wide` says that indptr and indices are 64-bit. */
typedef struct {
    const void *data, *indptr, *indices;
    int wide;
} skp_sparse;

typedef struct {
    skp_int first;  /* columns before this one stay fixed */
    int count;
    double relaxation;
} skp_sweeps;

/* Orthogonal matching pursuit on a Gram matrix. The basis holds the inner product of
 * atom j with the i-th orthonormal direction at [j / run][i][j % run]. */
typedef struct {
    skp_int n_atoms;  /* a multiple of SKP_LONGEST_RUN */
    skp_int capacity;
    double *basis, *correlations;
    double *distances;  /* squared, from the active span; NULL to select by gradient */
} skp_coding;

/* The non-zero counts of one row, padded with zeros. */
typedef struct {
    skp_int length;  /* a multiple of SKP_LINE_DOUBLES */
    skp_int rank, first;  /* weights before `first` stay fixed */
    const double **sources;  /* for each count, the atoms at its position */
    double *counts;
    double *atoms, *model, *inverse, *start;  /* workspace */
    double relaxation, floor;
    double ridge;  /* multiplies the squares of the weights that move */
    double enough;  /* a sweep that gains no more is the last */
    int n_sweeps, keep_zeros;
} skp_counts;

/* Workspace in doubles: for the two products, and for `sweep` on k columns. Each has
 * a cache line to spare for alignment. */
#define SKP_PRODUCT_WORK ((SKP_PANEL_DEPTH * SKP_PANEL_WIDTH + 1) * SKP_LINE_DOUBLES)
#define SKP_SWEEP_WORK(k) (3 * SKP_LONGEST_RUN * (k) + SKP_LINE_DOUBLES)

typedef struct {
    /* out = X F, where the rows of F and of out are contiguous. */
    void (*product)(skp_dense X, skp_dense F, skp_dense out, void *work);
    void (*sparse_product)(skp_sparse X, skp_dense F, skp_dense out, void *work);
    /* Coordinate descent on each row w of W for min w'Gw - 2 t'w, w >= 0.
     * Returns the decrease of that objective, summed over the rows. */
    double (*sweep)(skp_dense W, skp_dense T, const void *G, skp_sweeps, void *work);
    /* sums[j] += sum_i weights[i] (X[i, j] - shift[j]), and the same with the
     * difference squared unless squares is NULL. One stride of X is 1. */
    void (*moments)(skp_dense X, const double *shift, const double *weights,
                    double *sums, double *squares);
} skp_typed;

typedef struct {
    const char *name;
    skp_int run;  /* the doubles in a run; a power of two */
    skp_typed f32, f64;
    double (*dot)(const double *x, const double *y, skp_int n);
    /* y -= sum_i weights[i] A[rows[i], :n]; rows may be NULL for 0, 1, 2, ... */
    void (*subtract_rows)(double *y, skp_int n, const double *A, skp_int stride,
                          const skp_int *rows, const double *weights, skp_int count);
    /* The first index of the largest max(x[i], sign x[i]) + mask[i], for n >= 1. */
    skp_int (*argmax)(const double *x, const double *mask, skp_int n, double sign);
    /* Add row `size` to the basis, update the rest, and return the next best atom. */
    skp_int (*extend)(skp_coding *, skp_int size, const double *gram_row,
                      const double *overlaps, double scale, double amount);
    /* Coordinate descent for min s'w - c'log(A'w + floor c), w >= 0, where s covers the
     * weights that move. Returns the decrease. */
    double (*fit_counts)(const skp_counts *, double *w, const double *s);
    /* x[i], y[i] = c x[i + lag] + s y[i], c y[i] - s x[i + lag], for lag >= 0. */
    void (*rotate)(double *x, double *y, skp_int n, skp_int lag, double c, double s);
    /* Overwrite b with the solution of R'x = b, or of Rx = b; R is upper triangular. */
    void (*solve_transposed)(const double *R, skp_int stride, skp_int n, double *b);
    void (*solve)(const double *R, skp_int stride, skp_int n, double *b);
    /* out[i] = A[rows[i], :n] . x; rows may be NULL, as above */
    void (*dot_rows)(double *out, const double *x, skp_int n, const double *A,
                     skp_int stride, const skp_int *rows, skp_int count);
    /* Overwrite x, whose length n is a multiple of SKP_LINE_DOUBLES. */
    void (*exponentials)(double *x, skp_int n);
    void (*logarithms)(double *x, skp_int n);
    void (*logarithms_of_one_plus)(double *x, skp_int n);
    /* Take SKP_LINE_DOUBLES interleaved matrices: the packed lower triangle of a positive
     * definite A of order n, then a row b and one spare entry. Replace A by -inv(A) and b
     * by inv(A) b. The n pivots multiply to det(A). The order is a multiple of
     * SKP_PIVOT_BLOCK, and the workspace holds 3 SKP_PIVOT_BLOCK (n + 1) entries. */
    void (*invert_each)(double *matrices, skp_int n, double *pivots, double *work);
} skp_primitives;

#endif
