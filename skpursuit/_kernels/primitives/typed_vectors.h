/* A vector of REAL, and the operations on it that C lacks. */

#if BYTES
typedef REAL vec __attribute__((vector_size(BYTES), aligned(sizeof(REAL)), may_alias));
#else
typedef REAL vec;
#endif

INLINE vec FN(positive_part)(vec v)
{
#if BYTES
    __typeof__(v > 0) mask = v > 0;
    return (vec)(mask & (__typeof__(mask))v);
#else
    return v > 0 ? v : 0;
#endif
}

/* DLANES elements, converted to float64. */
INLINE dvec FN(widen)(const REAL *x)
{
    double lanes[sizeof(dvec) / sizeof(double)];
    UNROLL for (int l = 0; l < DLANES; l++) lanes[l] = x[l];
    return DVEC(lanes);
}
