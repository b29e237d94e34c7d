/* A vector of float64, and the operations on it that C lacks. */

#if BYTES
typedef double dvec __attribute__((vector_size(BYTES), aligned(8), may_alias));
#else
typedef double dvec;
#endif

/* Add the upper half of a vector to the lower, until one number is left. Written as a
 * loop over lanes, this is compiled to twice as many instructions. */
INLINE double NAME(total)(dvec v)
{
#if BYTES
    typedef double pair __attribute__((vector_size(16)));
#endif
#if BYTES == 64
    typedef double four __attribute__((vector_size(32)));
    const four half = (four){v[0], v[1], v[2], v[3]} + (four){v[4], v[5], v[6], v[7]};
    const pair last = (pair){half[0], half[1]} + (pair){half[2], half[3]};
#elif BYTES == 32
    const pair last = (pair){v[0], v[1]} + (pair){v[2], v[3]};
#elif BYTES == 16
    const pair last = v;
#else
    const double last[2] = {v, 0};
#endif
    return last[0] + last[1];
}

/* In each lane, a > b ? x : y. */
INLINE dvec NAME(if_above)(dvec a, dvec b, dvec x, dvec y)
{
#if BYTES
    __typeof__(a > b) mask = a > b;
    return (dvec)((mask & (__typeof__(mask))x) | (~mask & (__typeof__(mask))y));
#else
    return a > b ? x : y;
#endif
}

INLINE dvec NAME(larger)(dvec a, dvec b)
{
#if BYTES == 32
    /* Only x86 has this width, and compilers do not find its instruction unaided. */
    return __builtin_ia32_maxpd256(a, b);
#else
    return NAME(if_above)(a, b, a, b);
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
