/* Weighted sums and sums of squares of shifted columns, in float64. */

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
