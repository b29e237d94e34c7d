/* Coordinate descent on the Kullback-Leibler divergence of one row of counts. */

/* The natural logarithm of positive, normal numbers. */
INLINE dvec NAME(logarithm)(dvec x)
{
#if BYTES
    /* x = 2^e m with m within a factor sqrt(2) of 1, and log m = 2 artanh z. */
    typedef uint64_t bits __attribute__((vector_size(BYTES)));
    const int fraction_bits = 52, exponent_bias = 1023;
    const uint64_t fraction_mask = ((uint64_t)1 << fraction_bits) - 1;
    /* The float64 bit patterns of 1, sqrt(1/2) and 2^52. */
    const uint64_t one = 0x3ff0000000000000, root_half = 0x3fe6a09e667f3bcd;
    const uint64_t two_to_52 = 0x4330000000000000;
    const double log_two = 0.6931471805599453;
    /* The addition carries into the exponent when the significand reaches sqrt(2). */
    const bits raised = (bits)x + (one - root_half);
    /* An integer n in the fraction of 2^52 reads as 2^52 + n. This converts the
     * exponent without an instruction that only AVX-512 has. */
    const dvec e = (dvec)(raised >> fraction_bits | two_to_52) - (0x1p52 + exponent_bias);
    const dvec m = (dvec)((raised & fraction_mask) + root_half);
    const dvec z = (m - 1) / (m + 1);
    dvec series = {0};
    /* |z| < 0.172, so the terms after z^19 are below rounding. */
    UNROLL for (int n = 19; n > 0; n -= 2) series = series * (z * z) + 2.0 / n;
    return e * log_two + z * series;
#else
    return log(x);
#endif
}

INLINE void NAME(set_model)(skp_counts at, skp_int i, dvec model)
{
    /* Rounding must not take the model below its floor, nor padding to zero. */
    const double least = 1e-150;  /* the square of its inverse is finite */
    model = NAME(larger)(model, at.floor * DVEC(at.counts + i) + least);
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
