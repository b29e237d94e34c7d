/* Solves with an upper triangular factor.
 *
 * Both go four rows at a time, so that b is read once for four rows of R.
 */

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
