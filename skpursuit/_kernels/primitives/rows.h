/* Inner products, combinations and rotations of float64 rows. */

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

static TARGET void NAME(dot_rows)(double *out, const double *x, skp_int n, const double *A,
                                  skp_int stride, const skp_int *rows, skp_int count)
{
    skp_int r = 0;
    /* Four rows at a time share each load of x. */
    for (; r + 4 <= count; r += 4) {
        const double *group[4];
        dvec sum[4] = {0};
        skp_int i = 0;
        UNROLL for (int g = 0; g < 4; g++)
            group[g] = A + (rows ? rows[r + g] : r + g) * stride;
        for (; i + DLANES <= n; i += DLANES)
            UNROLL for (int g = 0; g < 4; g++) sum[g] += DVEC(group[g] + i) * DVEC(x + i);
        UNROLL for (int g = 0; g < 4; g++) out[r + g] = NAME(total)(sum[g]);
        for (; i < n; i++)
            UNROLL for (int g = 0; g < 4; g++) out[r + g] += group[g][i] * x[i];
    }
    for (; r < count; r++) out[r] = NAME(dot)(A + (rows ? rows[r] : r) * stride, x, n);
}

/* y -= sum_r weights[r] rows[r], in one pass over y, for at most 8 rows. */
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
        const skp_int left = count - i;
        size = left >= 8 ? 8 : left >= 4 ? 4 : left >= 2 ? 2 : 1;
        for (int r = 0; r < size; r++)
            group[r] = A + (rows ? rows[i + r] : i + r) * stride;
        /* A constant size lets the compiler unroll each case. */
        if (size == 8) NAME(subtract_group)(y, n, group, weights + i, 8);
        else if (size == 4) NAME(subtract_group)(y, n, group, weights + i, 4);
        else if (size == 2) NAME(subtract_group)(y, n, group, weights + i, 2);
        else NAME(subtract_group)(y, n, group, weights + i, 1);
    }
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
