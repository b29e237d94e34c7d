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
    dvec first = {0}, second = {0}, top = {0};
    for (skp_int i = 0; i < at.length; i += DLANES) {
        const dvec share = DVEC(atom + i) * DVEC(at.inverse + i);
        const dvec term = share * DVEC(at.counts + i);
        first += term;
        second += term * share;
        top = NAME(larger)(top, share);
    }
    const double bend = 2 * at.ridge, push = sum + bend * *w;
    const double pull = NAME(total)(first), slope = push - pull;
    if (*w == 0 && slope >= 0) return 0;
    const double curvature = NAME(total)(second), most = NAME(greatest)(top);
    /* Newton's step can overshoot when it shrinks a weight, and crawls when it grows
     * one. These minimize bounds that agree with the loss to second order. */
    double above = -slope, below;
    if (slope > 0) {
        below = curvature + slope * most + bend;
    } else if (bend == 0) {
        above *= pull;
        below = sum * curvature;
    } else {
        /* The step is the root of (push + bend step) (1 + decay step) = pull. */
        const double decay = pull > 0 ? curvature / pull : 0, linear = bend + push * decay;
        below = (linear + sqrt(linear * linear - 4 * bend * decay * slope)) / 2;
    }
    /* Only as far as the loss is quadratic is it safe to aim beyond the minimum. */
    const double trust = below / (below + 4 * most * fabs(above));
    double step = above / below * (1 + (at.relaxation - 1) * trust);
    const int is_curved = bend > 0 || (sum > 0 && curvature > 0);
    if (!(is_curved && step > -*w)) step = -*w;
    *w += step;
    NAME(add_to_model)(at, atom, step);
    return -slope * step / 2;
}

/* The terms of the loss that hold no logarithm, for the weights that move. */
INLINE double NAME(mass)(skp_counts at, const double *w, const double *s)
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
    const double before = NAME(mass)(at, w, s);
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
    return before - NAME(mass)(at, w, s) + NAME(total)(fit);
}
