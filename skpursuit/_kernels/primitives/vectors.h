/* A vector of float64, and the operations on it that C lacks. */

#if BYTES
typedef double dvec __attribute__((vector_size(BYTES), aligned(8), may_alias));
#else
typedef double dvec;
#endif

INLINE double NAME(total)(dvec v)
{
    double lanes[sizeof(dvec) / sizeof(double)];
    DVEC(lanes) = v;
    UNROLL for (int half = DLANES / 2; half; half /= 2)
        UNROLL for (int l = 0; l < half; l++) lanes[l] += lanes[l + half];
    return lanes[0];
}

INLINE dvec NAME(larger)(dvec a, dvec b)
{
#if BYTES
    __typeof__(a > b) mask = a > b;
    return (dvec)((mask & (__typeof__(mask))a) | (~mask & (__typeof__(mask))b));
#else
    return a > b ? a : b;
#endif
}

INLINE double NAME(greatest)(dvec v)
{
    double lanes[sizeof(dvec) / sizeof(double)];
    DVEC(lanes) = v;
    UNROLL for (int half = DLANES / 2; half; half /= 2)
        UNROLL for (int l = 0; l < half; l++)
            lanes[l] = lanes[l + half] > lanes[l] ? lanes[l + half] : lanes[l];
    return lanes[0];
}
