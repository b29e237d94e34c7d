/* Coordinate descent on many non-negative least-squares problems with one Gram matrix:
 * the HALS update of NMF (Cichocki and Phan, 2009), with over-relaxation. */

/* A pass works on blocks of rows, stored transposed: a column is COLUMN vectors, and
 * a lane is a row. */
#define BLOCK (COLUMN * LANES)
#if BYTES
#define COLUMN RUN
#define EACH_OF_COLUMN EACH_OF_RUN
#else
/* Plain loops get a block as large as that of 16-byte vectors, and stay rolled up, which
 * is the form that compilers vectorize by themselves. */
#define COLUMN ((int)(RUN * 16 / sizeof(REAL)))
#define EACH_OF_COLUMN(v) ROLLED for (int v = 0; v < COLUMN; v++)
#endif
/* The rows that are transposed together, so that a line of the block is visited once. */
#define STRIP 8
/* Near the least normal number: it turns 0 / 0 into 0, and changes nothing else. */
#define TINY ((REAL)(sizeof(REAL) == sizeof(float) ? 1e-37 : 1e-307))

INLINE void FN(load_block)(vec *block, skp_dense A, skp_int row, skp_int count)
{
    if (count < BLOCK) memset(block, 0, A.columns * COLUMN * sizeof(vec));
    skp_int r = 0;
    for (; r + STRIP <= count; r += STRIP) {
        const REAL *from = (const REAL *)A.data + (row + r) * A.row_stride;
        REAL *to = (REAL *)block + r;
        for (skp_int j = 0; j < A.columns; j++, from++, to += BLOCK)
            UNROLL for (int l = 0; l < STRIP; l++) to[l] = from[l * A.row_stride];
    }
    for (; r < count; r++) {
        const REAL *from = (const REAL *)A.data + (row + r) * A.row_stride;
        for (skp_int j = 0; j < A.columns; j++) ((REAL *)block)[j * BLOCK + r] = from[j];
    }
}

/* Write back the columns from `first` on. */
INLINE void FN(store_block)(const vec *block, skp_dense A, skp_int row, skp_int count,
                            skp_int first)
{
    skp_int r = 0;
    for (; r + STRIP <= count; r += STRIP) {
        const REAL *from = (const REAL *)block + first * BLOCK + r;
        REAL *to = (REAL *)A.data + (row + r) * A.row_stride + first;
        for (skp_int j = first; j < A.columns; j++, from += BLOCK, to++)
            UNROLL for (int l = 0; l < STRIP; l++) to[l * A.row_stride] = from[l];
    }
    for (; r < count; r++) {
        REAL *to = (REAL *)A.data + (row + r) * A.row_stride;
        for (skp_int j = first; j < A.columns; j++) to[j] = ((const REAL *)block)[j * BLOCK + r];
    }
}

/* out = t - sum_l g[l] block[l] over start <= l < stop */
INLINE void FN(descent)(vec *__restrict out, const vec *t, const REAL *g,
                        const vec *block, skp_int start, skp_int stop)
{
    EACH_OF_COLUMN(v) out[v] = t[v];
    skp_int l = start;
#if !BYTES
    /* The sums are in memory, so each visit adds several terms. */
    for (; l + 4 <= stop; l += 4) {
        const vec *b = block + COLUMN * l;
        const REAL g0 = g[l], g1 = g[l + 1], g2 = g[l + 2], g3 = g[l + 3];
        EACH_OF_COLUMN(v)
            out[v] -= (g0 * b[v] + g1 * b[COLUMN + v])
                      + (g2 * b[2 * COLUMN + v] + g3 * b[3 * COLUMN + v]);
    }
#endif
    for (; l < stop; l++)
        EACH_OF_COLUMN(v) out[v] -= g[l] * block[COLUMN * l + v];
}

static TARGET double FN(sweep)(skp_dense W, skp_dense T, const void *gram,
                               skp_sweeps sweeps, void *work)
{
    const skp_int k = W.columns, first = sweeps.first;
    const REAL *G = (const REAL *)gram, relaxation = (REAL)sweeps.relaxation;
    vec *w = (vec *)NEXT_CACHE_LINE(work);
    vec *neg_gradient = w + COLUMN * k, *move = neg_gradient + COLUMN * k;
    double total = 0;
    for (skp_int row = 0; row < W.rows; row += BLOCK) {
        const skp_int count = SMALLER(BLOCK, W.rows - row);
        vec d[COLUMN], gain[COLUMN] = {0};
        FN(load_block)(w, W, row, count);
        FN(load_block)(neg_gradient + COLUMN * first, T, row, count);
        for (skp_int j = first; j < k; j++) {
            FN(descent)(d, neg_gradient + COLUMN * j, G + j * k, w, 0, k);
            EACH_OF_COLUMN(v) neg_gradient[COLUMN * j + v] = relaxation * d[v];
        }
        memset(move, 0, COLUMN * k * sizeof(vec));
        for (int pass = 0; pass < sweeps.count; pass++)
            for (skp_int j = first; j < k; j++) {
                const REAL curvature = G[j * k + j];
                if (!(curvature > 0)) continue;
                /* In the first pass, columns from j on have not moved yet. */
                const skp_int moved = pass == 0 ? j : k;
                FN(descent)(d, neg_gradient + COLUMN * j, G + j * k, move, first, moved);
                EACH_OF_COLUMN(v) {
                    const vec old = w[COLUMN * j + v];
                    w[COLUMN * j + v] = FN(positive_part)(old + d[v] * (1 / curvature));
                    const vec step = w[COLUMN * j + v] - old;
                    move[COLUMN * j + v] += step;
                    gain[v] += step * (d[v] + d[v] - curvature * step);
                }
            }
        if (relaxation > 1) {
            /* So far gain is 2 relaxation a - q, where a step of t times the move
             * truly gains t (2 a - t q). Unconverged passes can overshoot by more than
             * the relaxation; cut such a move back, so that every row descends. */
            const REAL reach = (2 + 3 * relaxation) / 4;
            memset(d, 0, sizeof(d));
            for (skp_int j = first; j < k; j++)
                EACH_OF_COLUMN(v)
                    d[v] += neg_gradient[COLUMN * j + v] * move[COLUMN * j + v];
            EACH_OF_COLUMN(v) {
                vec a = d[v];
                const vec q = FN(positive_part)(a + a - gain[v]);
                a *= 1 / relaxation;
                d[v] = FN(positive_part)(q - reach * FN(positive_part)(a)) / (q + TINY);
                gain[v] = (1 - d[v]) * (a + a - (1 - d[v]) * q);
            }
            for (skp_int j = first; j < k; j++)
                EACH_OF_COLUMN(v) {
                    const skp_int at = COLUMN * j + v;
                    w[at] = FN(positive_part)(w[at] - d[v] * move[at]);
                }
        }
        FN(store_block)(w, W, row, count, first);
        for (int v = 1; v < COLUMN; v++) gain[0] += gain[v];
        for (int l = 0; l < LANES; l++) total += ((REAL *)gain)[l];
    }
    return total;
}

#undef COLUMN
#undef EACH_OF_COLUMN
