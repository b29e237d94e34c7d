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

/* The least of the places whose lanes have the greatest score. */
INLINE skp_int NAME(place_of_greatest)(dvec scores, dvec places)
{
    const dvec zero = {0}, top = zero + NAME(greatest)(scores);
    return (skp_int)-NAME(greatest)(NAME(if_above)(top, scores, zero - HUGE_VAL, -places));
}

/* The best atom of the run that starts at `first`. A score is the squared correlation;
 * with `forward`, over the squared distance from the active span. */
INLINE skp_int NAME(best_of_run)(const skp_coding at, skp_int first, const int forward)
{
    double lanes[sizeof(dvec) / sizeof(double)];
    UNROLL for (int l = 0; l < DLANES; l++) lanes[l] = (double)(first + l);
    dvec best = {0}, place = DVEC(lanes), places = place;
    EACH_OF_RUN(v) {
        const skp_int j = first + v * DLANES;
        dvec score = DVEC(at.correlations + j) * DVEC(at.correlations + j);
        if (forward) score /= DVEC(at.distances + j);
        places = NAME(if_above)(score, best, place, places);
        best = NAME(larger)(score, best);
        place += (double)DLANES;
    }
    return NAME(place_of_greatest)(best, places);
}

/* `extend`, for one rule of selection. */
INLINE skp_int NAME(extend_by)(const skp_coding at, skp_int size, const double *gram_row,
                               const double *overlaps, double scale, double amount,
                               const int forward)
{
    enum { LENGTH = RUN * sizeof(dvec) / sizeof(double), AHEAD = 4 * SKP_LONGEST_RUN };
    const dvec zero = {0};
    /* The distance of an active atom is rounding error, and must not be divided by. */
    const dvec least_distance = zero + 1e-12;
    /* Each lane keeps its best score, and the start of the run that has it. */
    dvec best = zero, runs = zero, run = zero;
    /* A large Gram matrix is not in the cache, and its row was not known until now. */
    for (skp_int j = 0; j < SMALLER(AHEAD, at.n_atoms); j += SKP_LINE_DOUBLES)
        PREFETCH(gram_row + j);
    for (skp_int i = 0; i < at.n_atoms; i += LENGTH, run += (double)LENGTH) {
        if (i + AHEAD < at.n_atoms)
            UNROLL for (int j = 0; j < LENGTH; j += SKP_LINE_DOUBLES)
                PREFETCH(gram_row + i + AHEAD + j);
        /* Within a run the rows lie one after another, so they are read as one stream. */
        double *row = at.basis + i * at.capacity;
        dvec u[RUN], below[RUN];
        EACH_OF_RUN(v) u[v] = DVEC(gram_row + i + v * DLANES);
        for (skp_int r = 0; r < size; r++, row += LENGTH)
            EACH_OF_RUN(v) u[v] -= overlaps[r] * DVEC(row + v * DLANES);
        EACH_OF_RUN(v) {
            const skp_int j = i + v * DLANES;
            const dvec entry = scale * u[v], left = DVEC(at.correlations + j) - amount * entry;
            DVEC(row + v * DLANES) = entry;
            DVEC(at.correlations + j) = left;
            u[v] = left * left;
            if (forward) {
                below[v] = NAME(larger)(DVEC(at.distances + j) - entry * entry, least_distance);
                DVEC(at.distances + j) = below[v];
            }
            if (v % 2 == 0) continue;
            /* Over a common denominator, two scores take one division. */
            if (forward) u[v - 1] *= below[v], u[v] *= below[v - 1];
            u[v / 2] = NAME(larger)(u[v - 1], u[v]);
            if (forward) u[v / 2] /= below[v - 1] * below[v];
        }
        UNROLL for (int v = RUN / 2 - 1; v > 0; v--)
            u[(v - 1) / 2] = NAME(larger)(u[(v - 1) / 2], u[v]);
        runs = NAME(if_above)(u[0], best, run, runs);
        best = NAME(larger)(u[0], best);
    }
    return NAME(best_of_run)(at, NAME(place_of_greatest)(best, runs), forward);
}

static TARGET skp_int NAME(extend)(skp_coding *state, skp_int size, const double *gram_row,
                                   const double *overlaps, double scale, double amount)
{
    return state->distances
        ? NAME(extend_by)(*state, size, gram_row, overlaps, scale, amount, 1)
        : NAME(extend_by)(*state, size, gram_row, overlaps, scale, amount, 0);
}
