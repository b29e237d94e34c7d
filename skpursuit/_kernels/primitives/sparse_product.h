/* The product of CSR rows with a factor of few columns. */

/* The vectors of a row of the result that 16 registers hold beside the operands. */
#define WIDEST_ROW 13

#define INDEX(array, i) \
    (X.wide ? (skp_int)((const int64_t *)(array))[i] : ((const int32_t *)(array))[i])

/* The product with `width` vectors of each row of F. The last vector may reach past
 * the row; the rows for which it would leave F are read from a padded copy. */
INLINE void FN(sparse_rows)(skp_sparse X, skp_dense F, skp_dense out, REAL *copy,
                            const int width)
{
    const REAL *values = (const REAL *)X.data, *factor = (const REAL *)F.data;
    const skp_int safe = F.rows - SMALLER(F.rows, LANES);
    const int last = width - 1;
    const skp_int count = F.columns - last * LANES;
    memset(copy, 0, LANES * width * sizeof(vec));
    for (skp_int j = safe; j < F.rows; j++)
        memcpy(copy + (j - safe) * width * LANES, factor + j * F.row_stride,
               F.columns * sizeof(REAL));
    for (skp_int i = 0; i < out.rows; i++) {
        vec sum[WIDEST_ROW] = {0};
        for (skp_int e = INDEX(X.indptr, i), end = INDEX(X.indptr, i + 1); e < end; e++) {
            const skp_int j = INDEX(X.indices, e);
            const REAL *row = j < safe ? factor + j * F.row_stride
                                       : copy + (j - safe) * width * LANES;
            UNROLL for (int v = 0; v < width; v++)
                sum[v] += values[e] * VEC(row + v * LANES);
        }
        REAL *to = (REAL *)out.data + i * out.row_stride;
        UNROLL for (int v = 0; v < last; v++) VEC(to + v * LANES) = sum[v];
        if (count >= LANES) VEC(to + last * LANES) = sum[last];
        else FN(deposit_first)(to + last * LANES, sum[last], count, LANES - 1, 0);
    }
}

static TARGET void FN(sparse_product)(skp_sparse X, skp_dense F, skp_dense out,
                                      void *work)
{
    for (skp_int left = F.columns; left > 0; left -= F.columns) {
        F.columns = SMALLER(left, WIDEST_ROW * LANES);
#define CASE(width) case width: FN(sparse_rows)(X, F, out, (REAL *)work, width); break;
        switch ((F.columns + LANES - 1) / LANES) {
            CASE(1) CASE(2) CASE(3) CASE(4) CASE(5) CASE(6) CASE(7)
            CASE(8) CASE(9) CASE(10) CASE(11) CASE(12) CASE(WIDEST_ROW)
        }
#undef CASE
        F.data = (REAL *)F.data + F.columns;
        out.data = (REAL *)out.data + F.columns;
    }
}
