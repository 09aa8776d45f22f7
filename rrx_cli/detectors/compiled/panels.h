/* Random features and squared norms, in float32.

   A panel is a few vectors of pixels, with a Line for each band or feature. It goes through all
   steps while it is in the cache. ROWS × VECTORS sums fill the registers: there are 32
   in AVX-512, and 16 in AVX2. A wider panel of 200 features would leave the first-level cache. */
#if VECTOR_BYTES == 64
enum { ROWS = 8, VECTORS = 3 };
#else
enum { ROWS = 6, VECTORS = 2 };
#endif
enum { PANEL = VECTORS * FLOATS };
typedef Floats Line[VECTORS];
_Static_assert(STRETCH % PANEL == 0, "a stretch must hold whole panels");

/* Beyond this over √bands, the rounding of a float32 phase shows in the score, and depends on the
   order of the sum. NumPy takes such pixels, so that both paths round alike. */
#define LARGEST_PHASE 1024.0f

INLINE void copy_pixels(void *to, const void *from, ptrdiff_t count)
{
    if (count >= PANEL)
        UNROLLED(v, VECTORS) ((Floats *)to)[v] = ((const Floats *)from)[v];
    else
        memcpy(to, from, count * sizeof(float));
}

/* Lanes beyond the last pixel are 0. */
INLINE void load_panel(const Array *pixels, ptrdiff_t start, Line *panel)
{
    ptrdiff_t bands = pixels->shape[0], left = pixels->shape[1] - start;
    ptrdiff_t step = pixels->strides[1] / 4;
    if (left < PANEL)
        memset(panel, 0, bands * sizeof(Line));
    for (ptrdiff_t band = 0; band < bands; band++) {
        const float *from = (float *)row_of(pixels, band) + start * step;
        if (step == 1)
            copy_pixels(panel[band], from, left);
        else
            for (ptrdiff_t n = 0; n < least(left, PANEL); n++)
                ((float *)panel[band])[n] = from[n * step];
    }
}

/* The rows from `top`. Beyond either end of the matrix, the nearest row repeats. */
INLINE void take_rows(const Array *matrix, ptrdiff_t top, const float *rows[ROWS])
{
    ptrdiff_t last = matrix->shape[0] - 1;
    UNROLLED(r, ROWS) rows[r] = row_of(matrix, top + r < 0 ? 0 : least(top + r, last));
}

/* rows[:, :depth] @ panel[:depth] */
INLINE void multiply(const float *rows[ROWS], ptrdiff_t depth, const Line *panel, Line sums[ROWS])
{
    UNROLLED(r, ROWS) UNROLLED(v, VECTORS) sums[r][v] = (Floats){0};
    for (ptrdiff_t k = 0; k < depth; k++)
        UNROLLED(r, ROWS) UNROLLED(v, VECTORS) sums[r][v] += rows[r][k] * panel[k][v];
}

INLINE void panel_product(const Array *matrix, const Line *panel, Line *product)
{
    for (ptrdiff_t top = 0; top < matrix->shape[0]; top += ROWS) {
        const float *rows[ROWS];
        Line sums[ROWS];
        take_rows(matrix, top, rows);
        multiply(rows, matrix->shape[1], panel, sums);
        UNROLLED(r, ROWS) if (top + r < matrix->shape[0])
            UNROLLED(v, VECTORS) product[top + r][v] = sums[r][v];
    }
}

/* Adds ‖Az − b‖² over the rows of a lower-triangular A from `top`, but for the first `absent`. */
INLINE void add_norms(const Array *factor, const float *offset, ptrdiff_t top, int absent,
                      const Line *panel, Line norms)
{
    const float *rows[ROWS];
    Line sums[ROWS];
    take_rows(factor, top, rows);
    multiply(rows, top, panel, sums);
    UNROLLED(r, ROWS) if (r >= absent) UNROLLED(v, VECTORS) {
        UNROLLED(k, ROWS) if (absent <= k && k <= r)
            sums[r][v] += rows[r][top + k] * panel[top + k][v];
        Floats value = sums[r][v] - (offset ? offset[top + r] : 0.0f);
        norms[v] += value * value;
    }
}

/* Each row is squared at once, so Az is never stored. The incomplete block of rows comes first,
   where rows are shortest. */
INLINE void panel_norms(const Array *factor, const float *offset, const Line *panel, Line norms)
{
    ptrdiff_t size = factor->shape[0], first = size % ROWS;
    UNROLLED(v, VECTORS) norms[v] = (Floats){0};
    if (first)
        add_norms(factor, offset, first - ROWS, ROWS - first, panel, norms);
    for (ptrdiff_t top = first; top < size; top += ROWS)
        add_norms(factor, offset, top, 0, panel, norms);
}

/* One reduction to [−π/4, π/4] serves both. The coefficients are from S. Moshier's Cephes. */
INLINE void cos_and_sin(Floats phase, Floats *cosine, Floats *sine)
{
    const float rounder = 0x1.8p23f; /* adding it leaves the nearest integer in the lowest bits */
    Floats shifted = phase * 0.636619772f + rounder, quarters = shifted - rounder;
    /* π/2 in three parts, the first two so short that their products are exact. */
    Floats x = phase - quarters * 1.5703125f - quarters * 4.837512969970703125e-4f
               - quarters * 7.54978995489188216e-8f;
    Floats xx = x * x;
    Floats odd = (-1.9515295891e-4f * xx + 8.3321608736e-3f) * xx - 1.6666654611e-1f;
    Floats even = (2.4433157118e-5f * xx - 1.3887316255e-3f) * xx + 4.1666645683e-2f;
    Bits s = (Bits)(odd * xx * x + x), c = (Bits)((even * xx - 0.5f) * xx + 1.0f);
    /* An odd quarter turn swaps the two, and the quadrant sets their signs. */
    Bits quadrant = (Bits)shifted, swap = (s ^ c) & -(quadrant & 1);
    *cosine = (Floats)(c ^ swap ^ (((quadrant + 1) & 2) << 30));
    *sine = (Floats)(s ^ swap ^ ((quadrant & 2) << 30));
}

/* [cos Wx, sin Wx], unless a phase is too large or is NaN. */
INLINE Status panel_features(const Array *frequencies, const Line *panel, Line *features)
{
    ptrdiff_t count = frequencies->shape[0];
    Line *phases = features + count;
    panel_product(frequencies, panel, phases);
    float largest_square = LARGEST_PHASE * LARGEST_PHASE / frequencies->shape[1];
    Bits in_range = ~(Bits){0};
    for (ptrdiff_t row = 0; row < count; row++)
        UNROLLED(v, VECTORS) {
            Floats phase = phases[row][v];
            in_range &= (Bits)(phase * phase <= largest_square);
            cos_and_sin(phase, &features[row][v], &phases[row][v]);
        }
    for (int lane = 0; lane < FLOATS; lane++)
        if (!in_range[lane])
            return DECLINED;
    return DONE;
}

static TARGET Status squared_norms(const Array *arrays)
{
    const Array *factor = &arrays[0], *offset = &arrays[1], *pixels = &arrays[2], *out = &arrays[3];
    Line norms, *panel = allocate(pixels->shape[0] * sizeof(Line));
    if (!panel)
        return NO_MEMORY;
    for (ptrdiff_t start = 0; start < pixels->shape[1]; start += PANEL) {
        load_panel(pixels, start, panel);
        panel_norms(factor, (float *)offset->data, panel, norms);
        copy_pixels((float *)out->data + start, norms, pixels->shape[1] - start);
    }
    free(panel);
    return DONE;
}

/* `convert` and then `squared_norms`, with no more than a panel of floats between them. */
static TARGET Status stored_norms(const Array *arrays)
{
    const Array *factor = &arrays[0], *offset = &arrays[1], *stored = &arrays[2], *out = &arrays[5];
    const float *shifts = (float *)arrays[3].data, *gains = (float *)arrays[4].data;
    ptrdiff_t bands = stored->shape[0], pixels = out->shape[0];
    int bias = bias_of(stored);
    Line norms, *panel = allocate(bands * (sizeof(Line) + sizeof(Stretch)));
    if (!panel)
        return NO_MEMORY;
    Stretch *lines = memset(panel + bands, 0, bands * sizeof(Stretch));
    for (ptrdiff_t start = 0; start < pixels; start += PANEL) {
        ptrdiff_t place = start % STRETCH;
        if (!place)
            load_stretch(stored, start, least(pixels - start, STRETCH), lines);
        for (ptrdiff_t band = 0; band < bands; band++)
            convert_line(lines[band] + place, PANEL, bias, shifts[band], gains[band],
                         (float *)panel[band]);
        panel_norms(factor, (float *)offset->data, panel, norms);
        copy_pixels((float *)out->data + start, norms, pixels - start);
    }
    free(panel);
    return DONE;
}

typedef enum { FEATURES, NORMS, PROJECTIONS } Result;

/* Writes each pixel's features z to the rows of `out`; or ‖matrix z‖²; or matrix z. */
static TARGET Status from_features(Result wanted, const Array *frequencies, const Array *pixels,
                                   const Array *out, const Array *matrix)
{
    ptrdiff_t bands = pixels->shape[0], size = 2 * frequencies->shape[0];
    Line *panel = allocate((bands + size + out->shape[0]) * sizeof(Line));
    if (!panel)
        return NO_MEMORY;
    Line *features = panel + bands, *result = wanted == FEATURES ? features : features + size;
    Status status = DONE;
    for (ptrdiff_t start = 0; start < pixels->shape[1] && status == DONE; start += PANEL) {
        load_panel(pixels, start, panel);
        status = panel_features(frequencies, panel, features);
        if (wanted == NORMS)
            panel_norms(matrix, NULL, features, result[0]);
        if (wanted == PROJECTIONS)
            panel_product(matrix, features, result);
        for (ptrdiff_t row = 0; row < out->shape[0]; row++)
            copy_pixels((float *)row_of(out, row) + start, result[row], pixels->shape[1] - start);
    }
    free(panel);
    return status;
}

static Status features(const Array *arrays)
{
    return from_features(FEATURES, &arrays[0], &arrays[1], &arrays[2], NULL);
}

static Status feature_norms(const Array *arrays)
{
    return from_features(NORMS, &arrays[0], &arrays[1], &arrays[2], &arrays[3]);
}

static Status feature_projections(const Array *arrays)
{
    return from_features(PROJECTIONS, &arrays[0], &arrays[1], &arrays[2], &arrays[3]);
}
