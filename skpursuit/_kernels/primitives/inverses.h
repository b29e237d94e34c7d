/* Many small symmetric positive definite systems at once, one in each lane.
 *
 * An entry of the matrices is a cache line, which holds that entry of each of them. So
 * vectors are full however small the matrices are. The method is Gauss-Jordan elimination
 * that keeps the symmetry: the sweep operator of statistics (Goodnight 1979). */

#define ENTRY ((int)(SKP_LINE_DOUBLES / DLANES))
#define EACH_OF_ENTRY(v) UNROLL for (int v = 0; v < ENTRY; v++)
#define EACH_PIVOT(q) UNROLL for (int q = 0; q < SKP_PIVOT_BLOCK; q++)
#define LOWER(i, j) (A + ((i) * ((i) + 1) / 2 + (j)) * ENTRY)
#define SYMMETRIC(i, j) ((i) < (j) ? LOWER(j, i) : LOWER(i, j))
/* Row i of a panel, whose columns belong to a block of pivots. */
#define AT(panel, i, q) ((panel) + ((i) * SKP_PIVOT_BLOCK + (q)) * ENTRY)

/* Eliminate pivot k, which is column q of the panel, from the panel alone. That column
 * and its ratios to the pivot are kept, to update the rest of the matrix later. */
INLINE void NAME(eliminate)(dvec *panel, dvec *columns, dvec *ratios, skp_int n, skp_int k,
                            const int q)
{
    EACH_OF_ENTRY(v) {
        const dvec reciprocal = 1 / AT(panel, k, q)[v];
        dvec pivot_row[SKP_PIVOT_BLOCK];
        EACH_PIVOT(r) pivot_row[r] = AT(panel, k, r)[v];
        for (skp_int i = 0; i <= n; i++) {
            const dvec entry = AT(panel, i, q)[v], ratio = entry * reciprocal;
            AT(columns, i, q)[v] = entry;
            AT(ratios, i, q)[v] = ratio;
            EACH_PIVOT(r) if (r != q) AT(panel, i, r)[v] -= ratio * pivot_row[r];
            AT(panel, i, q)[v] = ratio;
        }
        EACH_PIVOT(r) AT(panel, k, r)[v] = pivot_row[r] * reciprocal;
        AT(panel, k, q)[v] = -reciprocal;
    }
}

static TARGET void NAME(invert_each)(double *matrices, skp_int n, double *pivots,
                                     double *work)
{
    dvec *A = (dvec *)matrices, *panel = (dvec *)work;
    dvec *columns = AT(panel, n + 1, 0), *ratios = AT(columns, n + 1, 0);
    for (skp_int k = 0; k < n; k += SKP_PIVOT_BLOCK) {
        for (skp_int i = 0; i <= n; i++)
            EACH_PIVOT(q) EACH_OF_ENTRY(v) AT(panel, i, q)[v] = SYMMETRIC(i, k + q)[v];
        EACH_PIVOT(q) {
            EACH_OF_ENTRY(v) ((dvec *)pivots)[(k + q) * ENTRY + v] = AT(panel, k + q, q)[v];
            NAME(eliminate)(panel, columns, ratios, n, k + q, q);
        }
        /* The matrices outgrow the first cache, so a visit applies a block of pivots. */
        for (skp_int i = 0; i <= n; i++) {
            if (k <= i && i < k + SKP_PIVOT_BLOCK) continue;
            dvec *row = LOWER(i, 0), ratio[SKP_PIVOT_BLOCK][ENTRY];
            EACH_PIVOT(q) EACH_OF_ENTRY(v) ratio[q][v] = AT(ratios, i, q)[v];
            for (skp_int j = 0; j <= i; j++)
                EACH_OF_ENTRY(v) {
                    dvec entry = row[j * ENTRY + v];
                    EACH_PIVOT(q) entry -= ratio[q][v] * AT(columns, j, q)[v];
                    row[j * ENTRY + v] = entry;
                }
        }
        for (skp_int i = 0; i <= n; i++)
            EACH_PIVOT(q) EACH_OF_ENTRY(v) SYMMETRIC(i, k + q)[v] = AT(panel, i, q)[v];
    }
}

#undef ENTRY
#undef EACH_OF_ENTRY
#undef EACH_PIVOT
#undef LOWER
#undef SYMMETRIC
#undef AT
