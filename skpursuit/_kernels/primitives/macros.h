/* The vocabulary of the kernel families.
 *
 * A family is compiled many times, so it has no include guard and names each function
 * through NAME or FN. These macros expand where they are used, under the settings of
 * that moment:
 *
 *   ISA     the name of the instruction set
 *   BYTES   the size of a vector. With 0 a "vector" is one number, which gives the plain
 *           loops for compilers without the GCC vector extensions.
 *   TARGET  the attribute that lets a function use the instruction set
 *   REAL    float or double, in the families that read data
 */
#ifndef SKP_MACROS_H
#define SKP_MACROS_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#include "interface.h"

#define JOIN_(a, b) a##_##b
#define JOIN(a, b) JOIN_(a, b)
#define QUOTE_(a) #a
#define QUOTE(a) QUOTE_(a)
#define SMALLER(a, b) ((a) < (b) ? (a) : (b))

#if defined(__GNUC__)
/* Loops over a tile have constant bounds once inlined. Unrolling them is what keeps
 * the tile in registers. */
#define INLINE static inline __attribute__((always_inline)) TARGET
#define OUT_OF_LINE static __attribute__((noinline)) TARGET
#define UNROLL _Pragma("GCC unroll 16")
#define ROLLED _Pragma("GCC unroll 1")
#define PREFETCH(address) __builtin_prefetch(address, 0, 2)
#else
#define INLINE static inline
#define OUT_OF_LINE static
#define UNROLL
#define ROLLED
#define PREFETCH(address) (void)0
#endif

/* One for each instruction set: a name, and a vector of float64. */
#define NAME(name) JOIN(name, ISA)
#define dvec NAME(dvec)
#define DVEC(pointer) (*(dvec *)(pointer))
#define DLANES ((skp_int)(sizeof(dvec) / sizeof(double)))

/* One for each instruction set and element type: a name, and a vector of REAL. */
#define FN(name) JOIN(NAME(name), REAL)
#define vec FN(vec)
#define VEC(pointer) (*(vec *)(pointer))
#define LANES ((skp_int)(sizeof(vec) / sizeof(REAL)))

#define RUN SKP_RUN_VECTORS
#define EACH_OF_RUN(v) UNROLL for (int v = 0; v < RUN; v++)

/* A vector that straddles two cache lines takes twice as long to load. */
#define NEXT_CACHE_LINE(pointer) \
    (((uintptr_t)(pointer) + SKP_CACHE_LINE - 1) / SKP_CACHE_LINE * SKP_CACHE_LINE)

#endif
