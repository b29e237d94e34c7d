/* Compile the primitives for each instruction set, and find those that can run. */

#include "macros.h"

#define ISA plain
#define BYTES 0
#define TARGET
#include "table.h"

#if defined(__GNUC__)
#define ISA baseline
#define BYTES 16
#define TARGET
#include "table.h"
#endif

/* MinGW does not align the stack for spilled 32-byte vectors. */
#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32)
#define SKP_X86
#define ISA avx2
#define BYTES 32
#define TARGET __attribute__((target("avx2,fma")))
#include "table.h"

#define ISA avx512
#define BYTES 64
#define TARGET __attribute__((target("avx512f,avx512dq,avx512vl,avx2,fma")))
#include "table.h"
#endif

enum { SKP_MOST_TABLES = 4 };

/* Store the tables that this processor can run, slowest first; return how many. */
static int skp_supported(const skp_primitives *tables[SKP_MOST_TABLES])
{
    int count = 0;
    tables[count++] = &table_plain;
#if defined(__GNUC__)
    tables[count++] = &table_baseline;
#endif
#ifdef SKP_X86
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
        tables[count++] = &table_avx2;
        if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")
            && __builtin_cpu_supports("avx512vl"))
            tables[count++] = &table_avx512;
    }
#endif
    return count;
}
