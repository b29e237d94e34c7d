/* Vector primitives, compiled once for each instruction set.
 *
 * The file includes itself to instantiate its own lower parts:
 *
 *   1. the interface: a table of function pointers;
 *   2. (SKP_IMPLEMENTATION) one table per instruction set, and the run-time choice;
 *   3. (ISA) the float64 primitives of the active-set kernels;
 *   4. (ISA and REAL) the primitives that read data, for float32 and for float64.
 *
 * Vectors are the GCC and Clang vector extensions. With BYTES == 0 a "vector" is one
 * number, which gives the plain loops that every other compiler uses.
 * Strides count elements. No pointer has to be aligned to more than its element.
 */

#if !defined(ISA)
/* ================================ 1. Interface ================================== */
#ifndef SKP_PRIMITIVES_H
#define SKP_PRIMITIVES_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

typedef ptrdiff_t skp_int;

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
    skp_int n_atoms;  /* a multiple of 64 */
    skp_int capacity;
    double *basis, *correlations, *scores;
    double *distances;  /* squared, from the active span; NULL to select by gradient */
} skp_coding;

/* The non-zero counts of one row, padded with zeros. */
typedef struct {
    skp_int length;  /* a multiple of 8 */
    skp_int rank, first;  /* weights before `first` stay fixed */
    const double **sources;  /* for each count, the atoms at its position */
    double *counts;
    double *atoms, *model, *inverse, *start;  /* workspace */
    double relaxation, floor;
    double enough;  /* a sweep that gains no more is the last */
    int n_sweeps, keep_zeros;
} skp_counts;

/* Workspace in doubles: for the two products, and for `sweep` on k columns. */
#define SKP_PRODUCT_WORK (256 * 4 * 8 + 8)
#define SKP_SWEEP_WORK(k) (3 * 8 * 8 * (k) + 8)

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
    skp_int run;  /* the doubles in 8 vectors */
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
} skp_primitives;

#ifdef SKP_IMPLEMENTATION
/* ============================= 2. Instruction sets ============================== */

#define JOIN_(a, b) a##_##b
#define JOIN(a, b) JOIN_(a, b)
#define QUOTE_(a) #a
#define QUOTE(a) QUOTE_(a)
#define SMALLER(a, b) ((a) < (b) ? (a) : (b))

#if defined(__GNUC__)
/* Loops over a tile have constant bounds once inlined. Unrolling them is what keeps
 * the tile in registers. */
#define INLINE static inline __attribute__((always_inline)) TARGET
#define UNROLL _Pragma("GCC unroll 16")
#define PREFETCH(address) __builtin_prefetch(address, 0, 2)
#else
#define PREFETCH(address) (void)0
#define INLINE static inline
#define UNROLL
#endif

#define ISA plain
#define BYTES 0
#define TARGET
#include "primitives.h"

#if defined(__GNUC__)
#define ISA baseline
#define BYTES 16
#define TARGET
#include "primitives.h"
#endif

/* MinGW does not align the stack for spilled 32-byte vectors. */
#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32)
#define SKP_X86
#define ISA avx2
#define BYTES 32
#define TARGET __attribute__((target("avx2,fma")))
#include "primitives.h"

#define ISA avx512
#define BYTES 64
#define TARGET __attribute__((target("avx512f,avx512dq,avx512vl,avx2,fma")))
#include "primitives.h"
#endif

/* Store the tables that this processor can run, slowest first; return how many. */
static int skp_supported(const skp_primitives *tables[4])
{
    int count = 0;
    tables[count++] = &table_plain;
#if defined(__GNUC__)
    tables[count++] = &table_baseline;
#endif
#ifdef SKP_X86
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        tables[count++] = &table_avx2;
        if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")
            && __builtin_cpu_supports("avx512vl"))
            tables[count++] = &table_avx512;
    }
#endif
    return count;
}

#endif /* SKP_IMPLEMENTATION */
#endif /* SKP_PRIMITIVES_H */

#elif !defined(REAL)
/* ============================ 3. Float64 primitives ============================= */

#define NAME(name) JOIN(name, ISA)
#define dvec NAME(dvec)
#define DVEC(pointer) (*(dvec *)(pointer))
#define DLANES ((skp_int)(sizeof(dvec) / sizeof(double)))

#if BYTES
typedef double dvec __attribute__((vector_size(BYTES), aligned(8), may_alias));
#else
typedef double dvec;
#endif

INLINE double NAME(total)(dvec v)
{
    double lanes[sizeof(dvec) / sizeof(double)];
    DVEC(lanes) = v;
    UNROLL for (int half = DLANES / 2; half; half /= 2)
        UNROLL for (int l = 0; l < half; l++) lanes[l] += lanes[l + half];
    return lanes[0];
}

INLINE dvec NAME(larger)(dvec a, dvec b)
{
#if BYTES
    __typeof__(a > b) mask = a > b;
    return (dvec)((mask & (__typeof__(mask))a) | (~mask & (__typeof__(mask))b));
#else
    return a > b ? a : b;
#endif
}

static TARGET double NAME(dot)(const double *x, const double *y, skp_int n)
{
    dvec sum[4] = {0};
    skp_int i = 0;
    for (; i + 4 * DLANES <= n; i += 4 * DLANES)
        UNROLL for (int v = 0; v < 4; v++)
            sum[v] += DVEC(x + i + v * DLANES) * DVEC(y + i + v * DLANES);
    for (; i + DLANES <= n; i += DLANES) sum[0] += DVEC(x + i) * DVEC(y + i);
    double total = NAME(total)((sum[0] + sum[1]) + (sum[2] + sum[3]));
    for (; i < n; i++) total += x[i] * y[i];
    return total;
}

INLINE void NAME(subtract_group)(double *y, skp_int n, const double **rows,
                                 const double *weights, const int count)
{
    double w[8];
    skp_int i = 0;
    UNROLL for (int r = 0; r < count; r++) w[r] = weights[r];
    for (; i + DLANES <= n; i += DLANES) {
        dvec value = DVEC(y + i);
        UNROLL for (int r = 0; r < count; r++) value -= w[r] * DVEC(rows[r] + i);
        DVEC(y + i) = value;
    }
    for (; i < n; i++) {
        double value = y[i];
        UNROLL for (int r = 0; r < count; r++) value -= w[r] * rows[r][i];
        y[i] = value;
    }
}

static TARGET void NAME(subtract_rows)(double *y, skp_int n, const double *A,
                                       skp_int stride, const skp_int *rows,
                                       const double *weights, skp_int count)
{
    const double *group[8];
    for (skp_int i = 0, size; i < count; i += size) {
        size = count - i >= 8 ? 8 : count - i >= 4 ? 4 : count - i >= 2 ? 2 : 1;
        for (int r = 0; r < size; r++)
            group[r] = A + (rows ? rows[i + r] : i + r) * stride;
        if (size == 8) NAME(subtract_group)(y, n, group, weights + i, 8);
        else if (size == 4) NAME(subtract_group)(y, n, group, weights + i, 4);
        else if (size == 2) NAME(subtract_group)(y, n, group, weights + i, 2);
        else NAME(subtract_group)(y, n, group, weights + i, 1);
    }
}

INLINE double NAME(greatest)(dvec v)
{
    double lanes[sizeof(dvec) / sizeof(double)];
    DVEC(lanes) = v;
    UNROLL for (int half = DLANES / 2; half; half /= 2)
        UNROLL for (int l = 0; l < half; l++)
            lanes[l] = lanes[l + half] > lanes[l] ? lanes[l + half] : lanes[l];
    return lanes[0];
}

/* The largest element of 8 vectors, which it overwrites. */
INLINE double NAME(largest)(dvec *top)
{
    UNROLL for (int v = 7; v > 0; v--)
        top[(v - 1) / 2] = NAME(larger)(top[(v - 1) / 2], top[v]);
    return NAME(greatest)(top[0]);
}

#define SCORE(i) ((x[i] > sign * x[i] ? x[i] : sign * x[i]) + mask[i])

static TARGET skp_int NAME(argmax)(const double *x, const double *mask, skp_int n,
                                   double sign)
{
    /* Find the best run of 8 vectors, then search that run alone. */
    double best = SCORE(0);
    skp_int i = 0, where = 0;
    for (; i + 8 * DLANES <= n; i += 8 * DLANES) {
        dvec top[8];
        UNROLL for (int v = 0; v < 8; v++) {
            const dvec value = DVEC(x + i + v * DLANES);
            top[v] = NAME(larger)(value, sign * value) + DVEC(mask + i + v * DLANES);
        }
        const double value = NAME(largest)(top);
        where = value > best ? i : where;
        best = value > best ? value : best;
    }
    for (; i < n; i++) {
        const double value = SCORE(i);
        where = value > best ? i : where;
        best = value > best ? value : best;
    }
    while (where < n - 1 && SCORE(where) < best) where++;
    return where;
}

static TARGET skp_int NAME(extend)(skp_coding *state, skp_int size, const double *gram_row,
                                   const double *overlaps, double scale, double amount)
{
    const skp_coding at = *state;
    const dvec zero = {0};
    double best = -1;
    skp_int where = 0;
    for (skp_int i = 0; i < at.n_atoms; i += 8 * DLANES) {
        /* Within a run the rows lie one after another, so they are read as one stream. */
        double *row = at.basis + i * at.capacity;
        dvec u[8];
        UNROLL for (int v = 0; v < 8; v++) u[v] = DVEC(gram_row + i + v * DLANES);
        for (skp_int r = 0; r < size; r++, row += 8 * DLANES)
            UNROLL for (int v = 0; v < 8; v++) u[v] -= overlaps[r] * DVEC(row + v * DLANES);
        UNROLL for (int v = 0; v < 8; v++) {
            const skp_int j = i + v * DLANES;
            const dvec entry = scale * u[v], left = DVEC(at.correlations + j) - amount * entry;
            DVEC(row + v * DLANES) = entry;
            DVEC(at.correlations + j) = left;
            u[v] = left * left;
            if (at.distances) {
                DVEC(at.distances + j) -= entry * entry;
                u[v] /= NAME(larger)(DVEC(at.distances + j), zero + 1e-12);
            }
            DVEC(at.scores + j) = u[v];
        }
        const double value = NAME(largest)(u);
        where = value > best ? i : where;
        best = value > best ? value : best;
    }
    while (where < at.n_atoms - 1 && at.scores[where] < best) where++;
    return where;
}

/* The natural logarithm of positive, normal numbers. */
INLINE dvec NAME(logarithm)(dvec x)
{
#if BYTES
    /* x = 2^e m with m within a factor sqrt(2) of 1, and log m = 2 artanh z. */
    typedef uint64_t bits __attribute__((vector_size(BYTES)));
    const bits raised = (bits)x + (0x3ff0000000000000 - 0x3fe6a09e667f3bcd);
    const dvec e = (dvec)(raised >> 52 | 0x4330000000000000) - (0x1p52 + 1023);
    const dvec m = (dvec)((raised & 0x000fffffffffffff) + 0x3fe6a09e667f3bcd);
    const dvec z = (m - 1) / (m + 1);
    dvec series = {0};
    UNROLL for (int n = 19; n > 0; n -= 2) series = series * (z * z) + 2.0 / n;
    return e * 0.6931471805599453 + z * series;
#else
    return log(x);
#endif
}

INLINE void NAME(set_model)(skp_counts at, skp_int i, dvec model)
{
    /* Rounding must not take the model below its floor, nor padding to zero. */
    model = NAME(larger)(model, at.floor * DVEC(at.counts + i) + 1e-150);
    DVEC(at.model + i) = model;
    DVEC(at.inverse + i) = 1 / model;
}

/* Move one weight, and return about what that gains. */
INLINE double NAME(move_weight)(skp_counts at, const double *atom, double *w, double sum)
{
    dvec first = {0}, second = {0}, top = {0};
    for (skp_int i = 0; i < at.length; i += DLANES) {
        const dvec share = DVEC(atom + i) * DVEC(at.inverse + i);
        const dvec term = share * DVEC(at.counts + i);
        first += term;
        second += term * share;
        top = NAME(larger)(top, share);
    }
    const double pull = NAME(total)(first), slope = sum - pull;
    if (*w == 0 && slope >= 0) return 0;
    const double curvature = NAME(total)(second), most = NAME(greatest)(top);
    /* Newton's step can overshoot when it shrinks a weight, and crawls when it grows
     * one. These minimize bounds that agree with the loss to second order. */
    const double above = slope > 0 ? -slope : -slope * pull;
    const double below = slope > 0 ? curvature + slope * most : sum * curvature;
    /* Only as far as the loss is quadratic is it safe to aim beyond the minimum. */
    const double trust = below / (below + 4 * most * fabs(above));
    double step = above / below * (1 + (at.relaxation - 1) * trust);
    if (!(sum > 0 && curvature > 0 && step > -*w)) step = -*w;
    *w += step;
    for (skp_int i = 0; i < at.length; i += DLANES)
        NAME(set_model)(at, i, DVEC(at.model + i) + step * DVEC(atom + i));
    return -slope * step / 2;
}

static TARGET double NAME(fit_counts)(const skp_counts *row, double *w, const double *s)
{
    const skp_counts at = *row;
    for (skp_int i = 0; i < at.length; i += DLANES) {
        dvec model = at.floor * DVEC(at.counts + i);
        for (skp_int j = 0; j < at.rank; j++) {
            double lanes[sizeof(dvec) / sizeof(double)];
            UNROLL for (int l = 0; l < DLANES; l++) lanes[l] = at.sources[i + l][j];
            DVEC(at.atoms + j * at.length + i) = DVEC(lanes);
            model += w[j] * DVEC(lanes);
        }
        NAME(set_model)(at, i, model);
        DVEC(at.start + i) = DVEC(at.inverse + i);
    }
    double gain = NAME(dot)(s, w + at.first, at.rank - at.first);
    for (int sweep = 0; sweep < at.n_sweeps; sweep++) {
        double last = 0;
        for (skp_int j = at.first; j < at.rank; j++)
            if (w[j] != 0 || !at.keep_zeros)
                last += NAME(move_weight)(at, at.atoms + j * at.length, w + j, s[j - at.first]);
        if (last <= at.enough) break;
    }
    dvec fit = {0};
    for (skp_int i = 0; i < at.length; i += DLANES)
        fit += DVEC(at.counts + i) * NAME(logarithm)(DVEC(at.model + i) * DVEC(at.start + i));
    return gain - NAME(dot)(s, w + at.first, at.rank - at.first) + NAME(total)(fit);
}

static TARGET void NAME(rotate)(double *x, double *y, skp_int n, skp_int lag, double c,
                                double s)
{
    skp_int i = 0;
    for (; i + DLANES <= n; i += DLANES) {
        dvec a = DVEC(x + i + lag), b = DVEC(y + i);
        DVEC(x + i) = c * a + s * b;
        DVEC(y + i) = c * b - s * a;
    }
    for (; i < n; i++) {
        double a = x[i + lag], b = y[i];
        x[i] = c * a + s * b;
        y[i] = c * b - s * a;
    }
}

/* Both solves go four rows at a time, so that b is read once for four rows of R. */
static TARGET void NAME(solve_transposed)(const double *R, skp_int stride, skp_int n,
                                          double *b)
{
    for (skp_int i = 0; i < n; i += 4) {
        const skp_int stop = SMALLER(i + 4, n);
        const double *rows[4];
        for (skp_int r = i; r < stop; r++) {
            /* The reciprocal does not wait for b, as a division would. */
            b[r] *= 1 / R[r * stride + r];
            for (skp_int j = r + 1; j < stop; j++) b[j] -= b[r] * R[r * stride + j];
            rows[r - i] = R + r * stride + stop;
        }
        if (stop < n) NAME(subtract_group)(b + stop, n - stop, rows, b + i, 4);
    }
}

static TARGET void NAME(solve)(const double *R, skp_int stride, skp_int n, double *b)
{
    for (skp_int stop = n; stop > 0; stop -= 4) {
        const skp_int i = stop > 4 ? stop - 4 : 0;
        if (stop - i == 4 && stop < n) {
            const double *row = R + i * stride;
            dvec sum[4] = {0};
            skp_int j = n;
            for (; j - DLANES >= stop; j -= DLANES)
                UNROLL for (int r = 0; r < 4; r++)
                    sum[r] += DVEC(row + r * stride + j - DLANES) * DVEC(b + j - DLANES);
            UNROLL for (int r = 0; r < 4; r++) {
                double total = NAME(total)(sum[r]);
                for (skp_int l = stop; l < j; l++) total += row[r * stride + l] * b[l];
                b[i + r] -= total;
            }
        } else if (stop < n) {
            for (skp_int r = 0; r < stop; r++)
                b[r] -= NAME(dot)(R + r * stride + stop, b + stop, n - stop);
        }
        for (skp_int r = stop - 1; r >= i; r--) {
            b[r] *= 1 / R[r * stride + r];
            for (skp_int l = i; l < r; l++) b[l] -= b[r] * R[l * stride + r];
        }
    }
}

#define REAL float
#include "primitives.h"
#define REAL double
#include "primitives.h"

#define TYPED(real) \
    {JOIN(NAME(product), real), JOIN(NAME(sparse_product), real), \
     JOIN(NAME(sweep), real), JOIN(NAME(moments), real)}

static const skp_primitives NAME(table) = {
    QUOTE(ISA), 8 * DLANES, TYPED(float), TYPED(double), NAME(dot), NAME(subtract_rows),
    NAME(argmax), NAME(extend), NAME(fit_counts), NAME(rotate), NAME(solve_transposed),
    NAME(solve),
};

#undef ISA
#undef BYTES
#undef TARGET

#else
/* ========================= 4. Primitives that read data ========================= */

#define FN(name) JOIN(NAME(name), REAL)
#define vec FN(vec)
#define VEC(pointer) (*(vec *)(pointer))
#define LANES ((skp_int)(sizeof(vec) / sizeof(REAL)))

#if BYTES
typedef REAL vec __attribute__((vector_size(BYTES), aligned(sizeof(REAL)), may_alias));
#else
typedef REAL vec;
#endif

INLINE vec FN(positive_part)(vec v)
{
#if BYTES
    __typeof__(v > 0) mask = v > 0;
    return (vec)(mask & (__typeof__(mask))v);
#else
    return v > 0 ? v : 0;
#endif
}

/* DLANES elements, converted to float64. */
INLINE dvec FN(widen)(const REAL *x)
{
    double lanes[sizeof(dvec) / sizeof(double)];
    UNROLL for (int l = 0; l < DLANES; l++) lanes[l] = x[l];
    return DVEC(lanes);
}

/* Add a vector to, or store it in, the first `count` elements of out. */
INLINE void FN(deposit)(REAL *out, vec value, skp_int count, int add)
{
    REAL lanes[sizeof(vec) / sizeof(REAL)];
    if (count >= LANES) {
        if (add) value += VEC(out);
        VEC(out) = value;
        return;
    }
    VEC(lanes) = value;
    UNROLL for (int l = 0; l < LANES - 1; l++)
        if (l < count) out[l] = add ? out[l] + lanes[l] : lanes[l];
}

/* `height` rows of X times a panel that is `width` vectors wide. With `across` the rows
 * are adjacent in memory, and the next stretch of the inner sum is fetched early. */
INLINE void FN(tile)(skp_dense X, const REAL *panel, skp_dense out, skp_int row, int add,
                     const int height, const int width, const int across)
{
    const REAL *x = (const REAL *)X.data + row * X.row_stride;
    vec sum[24] = {0};
    for (skp_int j = 0; j < X.columns; j++, x += X.column_stride) {
        if (across) PREFETCH(x + X.columns * X.column_stride);
        UNROLL for (int r = 0; r < height; r++)
            UNROLL for (int v = 0; v < width; v++)
                sum[r * width + v] +=
                    x[across ? r : r * X.row_stride] * VEC(panel + (j * width + v) * LANES);
    }
    UNROLL for (int r = 0; r < height; r++)
        UNROLL for (int v = 0; v < width; v++)
            FN(deposit)((REAL *)out.data + (row + r) * out.row_stride + v * LANES,
                        sum[r * width + v], out.columns - v * LANES, add);
}

INLINE void FN(tiles)(skp_dense X, const REAL *panel, skp_dense out, int add,
                      const int height, const int width)
{
    skp_int row = 0;
    for (; row + height <= X.rows; row += height)
        if (X.row_stride == 1) FN(tile)(X, panel, out, row, add, height, width, 1);
        else FN(tile)(X, panel, out, row, add, height, width, 0);
    for (; row + 2 <= X.rows; row += 2) FN(tile)(X, panel, out, row, add, 2, width, 0);
    if (row < X.rows) FN(tile)(X, panel, out, row, add, 1, width, 0);
}

/* BLAS repacks X for each product, which costs more than the arithmetic when F has few
 * columns. This reads X where it lies and packs F alone. */
static TARGET void FN(product)(skp_dense X, skp_dense F, skp_dense out, void *work)
{
    /* Across the storage order each step of the inner sum is a new stream of memory,
     * and the processor prefetches only so many. */
    const skp_int depth = X.column_stride == 1 ? 256 : 32;
    const skp_int height = X.column_stride == 1 ? 96 : 1536;
    /* AVX-512 has twice the registers. */
    const int widest = BYTES == 64 ? 4 : 3;
    /* A vector that straddles two cache lines takes twice as long to load. */
    REAL *panel = (REAL *)(((uintptr_t)work + 63) & ~(uintptr_t)63);
    for (skp_int i = 0; i < X.rows; i += height)
        for (skp_int j = 0; j < X.columns; j += depth) {
            skp_dense part = X, target = out;
            part.data = (REAL *)X.data + i * X.row_stride + j * X.column_stride;
            part.rows = SMALLER(height, X.rows - i);
            part.columns = SMALLER(depth, X.columns - j);
            for (skp_int c = 0, width; c < F.columns; c += width * LANES) {
                width = (F.columns - c + LANES - 1) / LANES;
                width = width == widest + 1 ? (width + 1) / 2 : SMALLER(width, widest);
                target.data = (REAL *)out.data + i * out.row_stride + c;
                target.columns = SMALLER(width * LANES, F.columns - c);
                for (skp_int l = 0; l < part.columns; l++) {
                    const REAL *from = (const REAL *)F.data + (j + l) * F.row_stride + c;
                    REAL *to = panel + l * width * LANES;
                    skp_int e = 0;
                    for (; e + LANES <= target.columns; e += LANES)
                        VEC(to + e) = VEC(from + e);
                    if (e < target.columns)
                        UNROLL for (int m = 0; m < LANES; m++)
                            to[e + m] = e + m < target.columns ? from[e + m] : 0;
                }
                if (widest == 4 && width == 4) FN(tiles)(part, panel, target, j > 0, 6, 4);
                else if (width == 3) FN(tiles)(part, panel, target, j > 0, 2 * widest - 2, 3);
                else if (width == 2) FN(tiles)(part, panel, target, j > 0, 6, 2);
                else FN(tiles)(part, panel, target, j > 0, 8, 1);
            }
        }
}

#define INDEX(array, i) \
    (X.wide ? (skp_int)((const int64_t *)(array))[i] : ((const int32_t *)(array))[i])

/* The product with `width` vectors of each row of F. The last vector may reach past
 * the row; the rows for which it would leave F are read from a padded copy. */
INLINE void FN(sparse_rows)(skp_sparse X, skp_dense F, skp_dense out, REAL *copy,
                            const int width)
{
    const REAL *values = (const REAL *)X.data, *factor = (const REAL *)F.data;
    const skp_int safe = F.rows - SMALLER(F.rows, LANES);
    memset(copy, 0, LANES * width * sizeof(vec));
    for (skp_int j = safe; j < F.rows; j++)
        memcpy(copy + (j - safe) * width * LANES, factor + j * F.row_stride,
               F.columns * sizeof(REAL));
    for (skp_int i = 0; i < out.rows; i++) {
        vec sum[13] = {0};
        for (skp_int e = INDEX(X.indptr, i), end = INDEX(X.indptr, i + 1); e < end; e++) {
            const skp_int j = INDEX(X.indices, e);
            const REAL *row = j < safe ? factor + j * F.row_stride
                                       : copy + (j - safe) * width * LANES;
            UNROLL for (int v = 0; v < width; v++)
                sum[v] += values[e] * VEC(row + v * LANES);
        }
        UNROLL for (int v = 0; v < width; v++)
            FN(deposit)((REAL *)out.data + i * out.row_stride + v * LANES, sum[v],
                        v < width - 1 ? LANES : F.columns - v * LANES, 0);
    }
}

static TARGET void FN(sparse_product)(skp_sparse X, skp_dense F, skp_dense out,
                                      void *work)
{
    for (skp_int left = F.columns; left > 0; left -= F.columns) {
        F.columns = SMALLER(left, 13 * LANES);
#define CASE(width) case width: FN(sparse_rows)(X, F, out, (REAL *)work, width); break;
        switch ((F.columns + LANES - 1) / LANES) {
            CASE(1) CASE(2) CASE(3) CASE(4) CASE(5) CASE(6) CASE(7)
            CASE(8) CASE(9) CASE(10) CASE(11) CASE(12) CASE(13)
        }
        F.data = (REAL *)F.data + F.columns;
        out.data = (REAL *)out.data + F.columns;
    }
}

/* A sweep works on blocks of 8 vectors of rows, stored transposed: a lane is a row. */
#define BLOCK (8 * LANES)
#define TINY ((REAL)(sizeof(REAL) == 4 ? 1e-37 : 1e-307))
#define EACH UNROLL for (int v = 0; v < 8; v++)

INLINE void FN(load_block)(vec *block, skp_dense A, skp_int row, skp_int count)
{
    if (count < BLOCK) memset(block, 0, A.columns * 8 * sizeof(vec));
    for (skp_int r = 0; r < count; r++) {
        const REAL *from = (const REAL *)A.data + (row + r) * A.row_stride;
        for (skp_int j = 0; j < A.columns; j++) ((REAL *)block)[j * BLOCK + r] = from[j];
    }
}

/* out = t - sum_l g[l] block[l] over start <= l < stop */
INLINE void FN(descent)(vec *out, const vec *t, const REAL *g, const vec *block,
                        skp_int start, skp_int stop)
{
    EACH out[v] = t[v];
    for (skp_int l = start; l < stop; l++) EACH out[v] -= g[l] * block[8 * l + v];
}

static TARGET double FN(sweep)(skp_dense W, skp_dense T, const void *gram,
                               skp_sweeps sweeps, void *work)
{
    const skp_int k = W.columns, first = sweeps.first;
    const REAL *G = (const REAL *)gram, relaxation = (REAL)sweeps.relaxation;
    vec *w = (vec *)(((uintptr_t)work + 63) & ~(uintptr_t)63);
    vec *slope = w + 8 * k, *move = slope + 8 * k;
    double total = 0;
    for (skp_int row = 0; row < W.rows; row += BLOCK) {
        const skp_int count = SMALLER(BLOCK, W.rows - row);
        vec d[8], gain[8] = {0};
        FN(load_block)(w, W, row, count);
        FN(load_block)(slope + 8 * first, T, row, count);
        for (skp_int j = first; j < k; j++) {
            FN(descent)(d, slope + 8 * j, G + j * k, w, 0, k);
            EACH slope[8 * j + v] = relaxation * d[v];
        }
        memset(move, 0, 8 * k * sizeof(vec));
        for (int sweep = 0; sweep < sweeps.count; sweep++)
            for (skp_int j = first; j < k; j++) {
                const REAL curvature = G[j * k + j];
                if (!(curvature > 0)) continue;
                FN(descent)(d, slope + 8 * j, G + j * k, move, first, sweep ? k : j);
                EACH {
                    const vec old = w[8 * j + v];
                    w[8 * j + v] = FN(positive_part)(old + d[v] * (1 / curvature));
                    const vec step = w[8 * j + v] - old;
                    move[8 * j + v] += step;
                    gain[v] += step * (d[v] + d[v] - curvature * step);
                }
            }
        if (relaxation > 1) {
            /* So far gain is 2 relaxation a - q, where a step of t times the move
             * truly gains t (2 a - t q). Unfinished sweeps can overshoot by more than
             * the relaxation; cut such a move back, so that every row descends. */
            const REAL reach = (2 + 3 * relaxation) / 4;
            EACH {
                vec a = {0};
                for (skp_int j = first; j < k; j++) a += slope[8 * j + v] * move[8 * j + v];
                const vec q = FN(positive_part)(a + a - gain[v]);
                a *= 1 / relaxation;
                d[v] = FN(positive_part)(q - reach * FN(positive_part)(a)) / (q + TINY);
                gain[v] = (1 - d[v]) * (a + a - (1 - d[v]) * q);
            }
            for (skp_int j = first; j < k; j++)
                EACH w[8 * j + v] = FN(positive_part)(w[8 * j + v] - d[v] * move[8 * j + v]);
        }
        for (skp_int r = 0; r < count; r++) {
            REAL *to = (REAL *)W.data + (row + r) * W.row_stride;
            for (skp_int j = first; j < k; j++) to[j] = ((REAL *)w)[j * BLOCK + r];
        }
        for (int v = 1; v < 8; v++) gain[0] += gain[v];
        for (int l = 0; l < LANES; l++) total += ((REAL *)gain)[l];
    }
    return total;
}

/* `count` rows of a matrix with contiguous rows. */
INLINE void FN(row_moments)(const REAL *x, skp_dense X, const double *shift,
                            const double *weights, double *sums, double *squares,
                            const int count)
{
    double w[4];
    skp_int j = 0;
    UNROLL for (int r = 0; r < count; r++) w[r] = weights[r];
    for (; j + DLANES <= X.columns; j += DLANES) {
        dvec sum = {0}, square = {0};
        UNROLL for (int r = 0; r < count; r++) {
            const dvec value = FN(widen)(x + r * X.row_stride + j) - DVEC(shift + j);
            sum += w[r] * value;
            if (squares) square += w[r] * value * value;
        }
        DVEC(sums + j) += sum;
        if (squares) DVEC(squares + j) += square;
    }
    for (; j < X.columns; j++)
        for (int r = 0; r < count; r++) {
            const double value = x[r * X.row_stride + j] - shift[j];
            sums[j] += w[r] * value;
            if (squares) squares[j] += w[r] * value * value;
        }
}

INLINE void FN(column_moments)(const REAL *x, skp_int n, double shift,
                               const double *weights, double *sums, double *squares)
{
    dvec sum[4] = {0}, square[4] = {0};
    skp_int i = 0;
    for (; i + 4 * DLANES <= n; i += 4 * DLANES)
        UNROLL for (int v = 0; v < 4; v++) {
            const dvec value = FN(widen)(x + i + v * DLANES) - shift;
            sum[v] += DVEC(weights + i + v * DLANES) * value;
            if (squares) square[v] += DVEC(weights + i + v * DLANES) * value * value;
        }
    *sums += NAME(total)((sum[0] + sum[1]) + (sum[2] + sum[3]));
    if (squares) *squares += NAME(total)((square[0] + square[1]) + (square[2] + square[3]));
    for (; i < n; i++) {
        const double value = x[i] - shift;
        *sums += weights[i] * value;
        if (squares) *squares += weights[i] * value * value;
    }
}

INLINE void FN(any_moments)(skp_dense X, const double *shift, const double *weights,
                            double *sums, double *squares)
{
    const REAL *x = (const REAL *)X.data;
    skp_int i = 0;
    if (X.row_stride == 1) {
        for (skp_int j = 0; j < X.columns; j++)
            FN(column_moments)(x + j * X.column_stride, X.rows, shift[j], weights,
                               sums + j, squares ? squares + j : NULL);
        return;
    }
    for (; i + 4 <= X.rows; i += 4)
        FN(row_moments)(x + i * X.row_stride, X, shift, weights + i, sums, squares, 4);
    for (; i < X.rows; i++)
        FN(row_moments)(x + i * X.row_stride, X, shift, weights + i, sums, squares, 1);
}

static TARGET void FN(moments)(skp_dense X, const double *shift, const double *weights,
                               double *sums, double *squares)
{
    /* Two copies, so that neither tests for squares in its inner loop. */
    if (squares) FN(any_moments)(X, shift, weights, sums, squares);
    else FN(any_moments)(X, shift, weights, sums, NULL);
}

#undef REAL
#endif
