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

/* Add a vector to, or store it in, out. */
INLINE void FN(deposit)(REAL *out, vec value, int add)
{
    if (add) value += VEC(out);
    VEC(out) = value;
}

/* The same for its first `count` elements, where 1 <= count <= most. */
INLINE void FN(deposit_first)(REAL *out, vec value, skp_int count, const int most, int add)
{
    REAL lanes[sizeof(vec) / sizeof(REAL)];
    VEC(lanes) = value;
    UNROLL for (int l = 0; l < most; l++)
        if (l == 0 || l < count) out[l] = add ? out[l] + lanes[l] : lanes[l];
}
