/* The choice of the next atom, alone or within a step of orthogonal matching pursuit. */

/* The largest element of a run, which it overwrites. */
INLINE double NAME(largest)(dvec *top)
{
    UNROLL for (int v = RUN - 1; v > 0; v--)
        top[(v - 1) / 2] = NAME(larger)(top[(v - 1) / 2], top[v]);
    return NAME(greatest)(top[0]);
}

#define SCORE(i) ((x[i] > sign * x[i] ? x[i] : sign * x[i]) + mask[i])

static TARGET skp_int NAME(argmax)(const double *x, const double *mask, skp_int n,
                                   double sign)
{
    /* Find the best run, then search that run alone. */
    double best = SCORE(0);
    skp_int i = 0, where = 0;
    for (; i + RUN * DLANES <= n; i += RUN * DLANES) {
        dvec top[RUN];
        EACH_OF_RUN(v) {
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
    /* The distance of an active atom is rounding error, and must not be divided by. */
    const double least_distance = 1e-12;
    double best = -1;
    skp_int where = 0;
    for (skp_int i = 0; i < at.n_atoms; i += RUN * DLANES) {
        /* Within a run the rows lie one after another, so they are read as one stream. */
        double *row = at.basis + i * at.capacity;
        dvec u[RUN];
        EACH_OF_RUN(v) u[v] = DVEC(gram_row + i + v * DLANES);
        for (skp_int r = 0; r < size; r++, row += RUN * DLANES)
            EACH_OF_RUN(v) u[v] -= overlaps[r] * DVEC(row + v * DLANES);
        EACH_OF_RUN(v) {
            const skp_int j = i + v * DLANES;
            const dvec entry = scale * u[v], left = DVEC(at.correlations + j) - amount * entry;
            DVEC(row + v * DLANES) = entry;
            DVEC(at.correlations + j) = left;
            u[v] = left * left;
            if (at.distances) {
                DVEC(at.distances + j) -= entry * entry;
                u[v] /= NAME(larger)(DVEC(at.distances + j), zero + least_distance);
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
