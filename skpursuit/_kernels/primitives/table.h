/* Every family for one instruction set, and the table of their entry points. */

#include "vectors.h"

#include "elementary.h"
#include "rows.h"
#include "triangular.h"
#include "inverses.h"
#include "selection.h"
#include "counts.h"

#define REAL float
#include "typed_vectors.h"
#include "dense_product.h"
#include "sparse_product.h"
#include "sweep.h"
#include "moments.h"
#undef REAL

#define REAL double
#include "typed_vectors.h"
#include "dense_product.h"
#include "sparse_product.h"
#include "sweep.h"
#include "moments.h"
#undef REAL

#define TYPED(real) \
    {JOIN(NAME(product), real), JOIN(NAME(sparse_product), real), \
     JOIN(NAME(sweep), real), JOIN(NAME(moments), real)}

static const skp_primitives NAME(table) = {
    QUOTE(ISA), RUN * DLANES, TYPED(float), TYPED(double), NAME(dot), NAME(subtract_rows),
    NAME(argmax), NAME(extend), NAME(fit_counts), NAME(rotate), NAME(solve_transposed),
    NAME(solve), NAME(dot_rows), NAME(exponentials), NAME(logarithms),
    NAME(logarithms_of_one_plus), NAME(invert_each),
};

#undef TYPED
#undef ISA
#undef BYTES
#undef TARGET
