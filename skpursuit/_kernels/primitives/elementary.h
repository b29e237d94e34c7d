/* Logarithms and exponentials, a vector at a time. */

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

/* The exponential of numbers up to 700. Those below -300 count as -300, so that no
 * product of two results is subnormal, which would be slow. */
INLINE dvec NAME(exponential)(dvec x)
{
    const dvec zero = {0};
    x = NAME(larger)(zero - 300, x);
#if BYTES
    /* x = n log 2 + r with |r| <= log(2) / 2, and exp x = 2^n exp r. */
    typedef uint64_t bits __attribute__((vector_size(BYTES)));
    const int fraction_bits = 52, exponent_bias = 1023;
    /* log 2 in two parts, of which the first times n is exact. */
    const double high = 0x1.62e42fee00000p-1, low = 0x1.a39ef35793c76p-33;
    /* Adding this rounds to an integer, and leaves that in the lowest bits. */
    const double rounder = 0x1.8p52;
    const dvec rounded = x * (1 / (high + low)) + rounder, n = rounded - rounder;
    const dvec r = x - n * high - n * low;
    dvec series = zero + 1;
    /* The terms after r^13 are below rounding. */
    UNROLL for (int k = 13; k > 0; k--) series = series * (r * (1.0 / k)) + 1;
    return series * (dvec)(((bits)rounded + exponent_bias) << fraction_bits);
#else
    return exp(x);
#endif
}

static TARGET void NAME(exponentials)(double *x, skp_int n)
{
    for (skp_int i = 0; i < n; i += DLANES) DVEC(x + i) = NAME(exponential)(DVEC(x + i));
}

static TARGET void NAME(logarithms)(double *x, skp_int n)
{
    for (skp_int i = 0; i < n; i += DLANES) DVEC(x + i) = NAME(logarithm)(DVEC(x + i));
}

static TARGET void NAME(logarithms_of_one_plus)(double *x, skp_int n)
{
    for (skp_int i = 0; i < n; i += DLANES) {
        const dvec value = DVEC(x + i), sum = value + 1;
        /* The second term puts back what the sum has rounded away. */
        DVEC(x + i) = NAME(logarithm)(sum) + (value - (sum - 1)) / sum;
    }
}
