/* The product of a dense matrix with a factor of few columns. */

/* AVX-512 has 32 vector registers and the others 16. A tile leaves a few for operands. */
#define WIDEST_TILE (BYTES == 64 ? SKP_PANEL_WIDTH : 3)
#define TALLEST_TILE 8
#define LARGEST_TILE 24  /* vectors in all */

/* The most elements of a partial vector that a tile deposits without a call. Every shape
 * of tile repeats that code for each row, which for 16 lanes is very slow to compile. */
#define INLINE_LANES (LANES <= 8 ? LANES - 1 : 3)

/* Deposit `count` elements of each of `height` vectors, from element `first` on. */
INLINE void FN(deposit_lanes)(REAL *out, skp_int stride, const vec *values, int height,
                              skp_int first, const int count, int add)
{
    const REAL *from = (const REAL *)values + first;
    REAL *to = out + first;
    if (!add) {
        for (int r = 0; r < height; r++)
            memcpy(to + r * stride, from + r * LANES, count * sizeof(REAL));
        return;
    }
    for (int r = 0; r < height; r++) {
        REAL sums[sizeof(vec) / sizeof(REAL)];
        UNROLL for (int l = 0; l < count; l++)
            sums[l] = to[r * stride + l] + from[r * LANES + l];
        memcpy(to + r * stride, sums, count * sizeof(REAL));
    }
}

/* Deposit `count` < LANES elements of each vector, in pieces of a power of two. */
OUT_OF_LINE void FN(deposit_pieces)(REAL *out, skp_int stride, const vec *values,
                                    int height, skp_int count, int add)
{
    skp_int done = 0;
    UNROLL for (int piece = LANES / 2; piece; piece /= 2)
        if (count & piece) {
            FN(deposit_lanes)(out, stride, values, height, done, piece, add);
            done += piece;
        }
}

/* `height` rows of X times a panel that is `width` vectors wide. With `across` the rows
 * are adjacent in memory, and the next stretch of the inner sum is fetched early. */
INLINE void FN(tile)(skp_dense X, const REAL *panel, skp_dense out, skp_int row, int add,
                     const int height, const int width, const int across)
{
    const REAL *x = (const REAL *)X.data + row * X.row_stride;
    vec sum[LARGEST_TILE] = {0};
    for (skp_int j = 0; j < X.columns; j++, x += X.column_stride) {
        if (across) PREFETCH(x + X.columns * X.column_stride);
        UNROLL for (int r = 0; r < height; r++)
            UNROLL for (int v = 0; v < width; v++)
                sum[r * width + v] +=
                    x[across ? r : r * X.row_stride] * VEC(panel + (j * width + v) * LANES);
    }
    REAL *corner = (REAL *)out.data + row * out.row_stride;
    const int last = width - 1;
    UNROLL for (int r = 0; r < height; r++)
        UNROLL for (int v = 0; v < last; v++)
            FN(deposit)(corner + r * out.row_stride + v * LANES, sum[r * width + v], add);
    REAL *end = corner + last * LANES;
    const skp_int count = out.columns - last * LANES;
    if (LANES == 1 || count >= LANES) {
        UNROLL for (int r = 0; r < height; r++)
            FN(deposit)(end + r * out.row_stride, sum[r * width + last], add);
    } else if (count <= INLINE_LANES) {
        UNROLL for (int r = 0; r < height; r++)
            FN(deposit_first)(end + r * out.row_stride, sum[r * width + last], count,
                              INLINE_LANES, add);
    } else {
        vec ends[TALLEST_TILE];
        UNROLL for (int r = 0; r < height; r++) ends[r] = sum[r * width + last];
        FN(deposit_pieces)(end, out.row_stride, ends, height, count, add);
    }
}

INLINE void FN(tiles)(skp_dense X, const REAL *panel, skp_dense out, int add,
                      const int height, const int width)
{
    skp_int row = 0;
    for (; row + height <= X.rows; row += height)
        if (X.row_stride == 1) FN(tile)(X, panel, out, row, add, height, width, 1);
        else FN(tile)(X, panel, out, row, add, height, width, 0);
    for (; row + 2 <= X.rows; row += 2) FN(tile)(X, panel, out, row, add, 2, width, 0);
    if (row < X.rows) FN(tile)(X, panel, out, row, add, 1, width, 0);
}

/* BLAS repacks X for each product, which costs more than the arithmetic when F has few
 * columns. This reads X where it lies and packs F alone. */
static TARGET void FN(product)(skp_dense X, skp_dense F, skp_dense out, void *work)
{
    /* Across the storage order each step of the inner sum is a new stream of memory,
     * and the processor prefetches only so many. */
    const skp_int depth = X.column_stride == 1 ? SKP_PANEL_DEPTH : 32;
    const skp_int height = X.column_stride == 1 ? 96 : 1536;
    REAL *panel = (REAL *)NEXT_CACHE_LINE(work);
    for (skp_int i = 0; i < X.rows; i += height)
        for (skp_int j = 0; j < X.columns; j += depth) {
            skp_dense part = X, target = out;
            part.data = (REAL *)X.data + i * X.row_stride + j * X.column_stride;
            part.rows = SMALLER(height, X.rows - i);
            part.columns = SMALLER(depth, X.columns - j);
            for (skp_int c = 0, width; c < F.columns; c += width * LANES) {
                width = (F.columns - c + LANES - 1) / LANES;
                /* Two panels of middle width are faster than a full and a thin one. */
                if (width == WIDEST_TILE + 1) width = (width + 1) / 2;
                else width = SMALLER(width, WIDEST_TILE);
                target.data = (REAL *)out.data + i * out.row_stride + c;
                target.columns = SMALLER(width * LANES, F.columns - c);
                for (skp_int l = 0; l < part.columns; l++) {
                    const REAL *from = (const REAL *)F.data + (j + l) * F.row_stride + c;
                    REAL *to = panel + l * width * LANES;
                    skp_int e = 0;
                    for (; e + LANES <= target.columns; e += LANES)
                        VEC(to + e) = VEC(from + e);
                    if (e < target.columns)
                        UNROLL for (int m = 0; m < LANES; m++)
                            to[e + m] = e + m < target.columns ? from[e + m] : 0;
                }
                const int add = j > 0;
                if (WIDEST_TILE == 4 && width == 4)
                    FN(tiles)(part, panel, target, add, 6, 4);
                else if (WIDEST_TILE == 4 && width == 3)
                    FN(tiles)(part, panel, target, add, 6, 3);
                else if (width == 3) FN(tiles)(part, panel, target, add, 4, 3);
                else if (width == 2) FN(tiles)(part, panel, target, add, 6, 2);
                else FN(tiles)(part, panel, target, add, TALLEST_TILE, 1);
            }
        }
}
