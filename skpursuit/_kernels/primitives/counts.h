/* Coordinate descent on the Kullback-Leibler divergence of one row of counts. */

INLINE dvec NAME(set_model)(skp_counts at, skp_int i, dvec model)
{
    /* Rounding must not take the model below its floor, nor padding to zero. */
    const double least = 1e-150;  /* the square of its inverse is finite */
    model = NAME(larger)(model, at.floor * DVEC(at.counts + i) + least);
    DVEC(at.model + i) = model;
    return model;
}

/* Add a multiple of an atom to the model, and invert that. Division is the slowest
 * step, so two vectors share one. */
INLINE void NAME(add_to_model)(skp_counts at, const double *atom, double step)
{
    skp_int i = 0, j = DLANES;
    for (; j < at.length; i += 2 * DLANES, j += 2 * DLANES) {
        const dvec a = NAME(set_model)(at, i, DVEC(at.model + i) + step * DVEC(atom + i));
        const dvec b = NAME(set_model)(at, j, DVEC(at.model + j) + step * DVEC(atom + j));
        const dvec inverse = 1 / (a * b);
        DVEC(at.inverse + i) = inverse * b;
        DVEC(at.inverse + j) = inverse * a;
    }
    if (i < at.length)
        DVEC(at.inverse + i) =
            1 / NAME(set_model)(at, i, DVEC(at.model + i) + step * DVEC(atom + i));
}

/* Move one weight, and return about what that gains. */
INLINE double NAME(move_weight)(skp_counts at, const double *atom, double *w, double sum)
{
    dvec first = {0}, second = {0}, max_ratios = {0};
    for (skp_int i = 0; i < at.length; i += DLANES) {
        const dvec ratio = DVEC(atom + i) * DVEC(at.inverse + i);
        const dvec term = ratio * DVEC(at.counts + i);
        first += term;
        second += term * ratio;
        max_ratios = NAME(larger)(max_ratios, ratio);
    }
    const double ridge_curvature = 2 * at.ridge;
    const double penalty_gradient = sum + ridge_curvature * *w;
    const double data_term = NAME(total)(first), gradient = penalty_gradient - data_term;
    if (*w == 0 && gradient >= 0) return 0;
    const double curvature = NAME(total)(second), max_ratio = NAME(greatest)(max_ratios);
    /* Newton's step can overshoot when it shrinks a weight, and crawls when it grows
     * one. These minimize bounds that agree with the loss to second order. */
    double numerator = -gradient, denominator;
    if (gradient > 0) {
        denominator = curvature + gradient * max_ratio + ridge_curvature;
    } else if (ridge_curvature == 0) {
        numerator *= data_term;
        denominator = sum * curvature;
    } else {
        /* The step is the root of
         * (penalty_gradient + ridge_curvature step) (1 + decay step) = data_term. */
        const double decay = data_term > 0 ? curvature / data_term : 0;
        const double linear = ridge_curvature + penalty_gradient * decay;
        denominator =
            (linear + sqrt(linear * linear - 4 * ridge_curvature * decay * gradient)) / 2;
    }
    /* Only as far as the loss is quadratic is it safe to aim beyond the minimum. */
    const double trust = denominator / (denominator + 4 * max_ratio * fabs(numerator));
    double step = numerator / denominator * (1 + (at.relaxation - 1) * trust);
    const int is_curved = ridge_curvature > 0 || (sum > 0 && curvature > 0);
    if (!(is_curved && step > -*w)) step = -*w;
    *w += step;
    NAME(add_to_model)(at, atom, step);
    return -gradient * step / 2;
}

/* The terms of the loss that hold no logarithm, for the weights that move. */
INLINE double NAME(linear_terms)(skp_counts at, const double *w, const double *s)
{
    const double *moving = w + at.first;
    const skp_int count = at.rank - at.first;
    const double penalty = at.ridge > 0 ? at.ridge * NAME(dot)(moving, moving, count) : 0;
    return NAME(dot)(s, moving, count) + penalty;
}

static TARGET double NAME(fit_counts)(const skp_counts *row, double *w, const double *s)
{
    const skp_counts at = *row;
    for (skp_int i = 0; i < at.length; i += DLANES) {
        dvec model = at.floor * DVEC(at.counts + i);
        /* A copy, since a store to the atoms would make the compiler load them again. */
        const double *sources[sizeof(dvec) / sizeof(double)];
        UNROLL for (int l = 0; l < DLANES; l++) sources[l] = at.sources[i + l];
        for (skp_int j = 0; j < at.rank; j++) {
            double lanes[sizeof(dvec) / sizeof(double)];
            UNROLL for (int l = 0; l < DLANES; l++) lanes[l] = sources[l][j];
            DVEC(at.atoms + j * at.length + i) = DVEC(lanes);
            model += w[j] * DVEC(lanes);
        }
        DVEC(at.start + i) = DVEC(at.inverse + i) = 1 / NAME(set_model)(at, i, model);
    }
    const double before = NAME(linear_terms)(at, w, s);
    for (int pass = 0; pass < at.n_sweeps; pass++) {
        double last = 0;
        for (skp_int j = at.first; j < at.rank; j++)
            if (w[j] != 0 || !at.keep_zeros)
                last += NAME(move_weight)(at, at.atoms + j * at.length, w + j, s[j - at.first]);
        if (last <= at.enough) break;
    }
    dvec fit = {0};
    for (skp_int i = 0; i < at.length; i += DLANES)
        fit += DVEC(at.counts + i) * NAME(logarithm)(DVEC(at.model + i) * DVEC(at.start + i));
    return before - NAME(linear_terms)(at, w, s) + NAME(total)(fit);
}
