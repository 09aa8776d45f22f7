/* Stored 16-bit integers, as (bands, rows, columns) in any layout: their conversion to float32,
   and their exact sums and products. */

/* Pixels at a time. With 200 bands, a stretch stays in the second-level cache. */
enum { STRETCH = 1920 };
/* The padding keeps the bands from competing for the same few sets of the cache. */
typedef uint16_t Stretch[STRETCH + 32];
typedef uint16_t Eight VECTOR_OF(16);
/* A block is larger than the cache, so its values are asked for this far ahead of their use. */
enum { AHEAD = 2048 };

/* Eight bands of eight interleaved pixels. Three perfect shuffles transpose them. */
INLINE void transpose(const uint16_t *from, ptrdiff_t step, Stretch *lines, ptrdiff_t place)
{
    Eight rows[8], next[8];
    UNROLLED(n, 8) rows[n] = *(const Eight *)(from + n * step);
    UNROLLED(n, 4) __builtin_prefetch(from + 2 * n * step + AHEAD);
    UNROLLED(shuffle, 3) {
        UNROLLED(n, 4) {
            Eight a = rows[n], b = rows[n + 4];
            next[2 * n] = (Eight){a[0], b[0], a[1], b[1], a[2], b[2], a[3], b[3]};
            next[2 * n + 1] = (Eight){a[4], b[4], a[5], b[5], a[6], b[6], a[7], b[7]};
        }
        UNROLLED(n, 8) rows[n] = next[n];
    }
    UNROLLED(n, 8) *(Eight *)(lines[n] + place) = rows[n];
}

/* Copies `count` pixels, in row-major order from `start`, to one line for each band. */
static TARGET void load_stretch(const Array *stored, ptrdiff_t start, ptrdiff_t count,
                                Stretch *lines)
{
    ptrdiff_t bands = stored->shape[0], width = stored->shape[2];
    ptrdiff_t band_step = stored->strides[0] / 2, step = stored->strides[2] / 2;
    for (ptrdiff_t place = 0, length; place < count; place += length) {
        ptrdiff_t row = (start + place) / width, col = (start + place) % width, done = 0;
        const uint16_t *from = (uint16_t *)(stored->data + row * stored->strides[1]) + col * step;
        length = least(count - place, width - col);
        for (; band_step == 1 && bands >= 8 && done + 8 <= length; done += 8)
            for (ptrdiff_t band = 0; band < bands; band += 8) {
                ptrdiff_t first = least(band, bands - 8); /* the last eight may overlap others */
                transpose(from + done * step + first, step, lines + first, place + done);
            }
        for (ptrdiff_t band = 0; band < bands; band++, from += band_step)
            if (step == 1)
                memcpy(lines[band] + place, from, length * sizeof *from);
            else
                for (ptrdiff_t n = done; n < length; n++)
                    lines[band][place + n] = from[n * step];
    }
}

/* (bits ^ bias) − bias is the value that was stored, whether it is signed or not. */
INLINE int bias_of(const Array *stored) { return stored->type == 'h' ? 0x8000 : 0; }

INLINE void convert_line(const uint16_t *restrict line, ptrdiff_t count, int bias, float shift,
                         float gain, float *restrict out)
{
#pragma GCC unroll 1 /* if a short loop is unrolled first, GCC does not vectorise it */
    for (ptrdiff_t n = 0; n < count; n++)
        out[n] = ((line[n] ^ bias) - bias - shift) * gain;
}

static TARGET Status convert(const Array *arrays)
{
    const Array *stored = &arrays[0], *out = &arrays[3];
    const float *shifts = (float *)arrays[1].data, *gains = (float *)arrays[2].data;
    ptrdiff_t bands = stored->shape[0], pixels = stored->shape[1] * stored->shape[2];
    int bias = bias_of(stored);
    Stretch *lines = allocate(bands * sizeof(Stretch));
    if (!lines)
        return NO_MEMORY;
    for (ptrdiff_t start = 0; start < pixels; start += STRETCH) {
        ptrdiff_t count = least(pixels - start, STRETCH);
        load_stretch(stored, start, count, lines);
        for (ptrdiff_t band = 0; band < bands; band++)
            convert_line(lines[band], count, bias, shifts[band], gains[band],
                         (float *)row_of(out, band) + start);
    }
    free(lines);
    return DONE;
}

/* Each lane holds two 16-bit pixels: a₀b₀ + a₁b₁. x86 has an instruction for it. */
#ifndef PAIR_PRODUCTS
#define LOW_HALVES(a) ((Ints)((Bits)(a) << 16) >> 16)
#define PAIR_PRODUCTS(a, b) (LOW_HALVES(a) * LOW_HALVES(b) + ((a) >> 16) * ((b) >> 16))
#endif

/* Shifts a line in place, to signed values that are 0 past `count`, and adds them to `total`.
   Returns the largest distance from the shift, which may be too large for 16 bits. */
INLINE int shift_line(uint16_t *line, ptrdiff_t count, int bias, int shift, double *total)
{
    uint16_t origin = shift + bias, largest = 0;
    int sum = 0;
    for (ptrdiff_t n = 0; n < count; n++) {
        uint16_t value = line[n] ^ bias;
        uint16_t distance = (value > origin ? value : origin) - (value < origin ? value : origin);
        largest = distance > largest ? distance : largest;
        line[n] = value - origin;
        sum += (int16_t)line[n];
    }
    memset(line + count, 0, (round_up(count, SHORTS) - count) * sizeof *line);
    *total += sum;
    return largest;
}

/* Bands of the two sides of a block of products, whose sums stay in registers. */
enum { TALL = 4, WIDE = 3 };

/* Adds the products of TALL and WIDE lines to a block of the lower triangle. The 32-bit sums
   move to float64, where they are still exact, after each `run` of vectors. */
INLINE void add_block(const Stretch *lines, ptrdiff_t top, ptrdiff_t left, int vectors, int run,
                      const Array *products)
{
    Doubles totals[TALL][WIDE] = {0};
    for (int v = 0; v < vectors;) {
        Ints sums[TALL][WIDE] = {0};
        for (int end = least(v + run, vectors); v < end; v++)
            UNROLLED(r, TALL) UNROLLED(c, WIDE)
                sums[r][c] += (Ints)PAIR_PRODUCTS(((Ints *)lines[top + r])[v],
                                                  ((Ints *)lines[left + c])[v]);
        UNROLLED(r, TALL) UNROLLED(c, WIDE) {
            Doubles low, high;
            UNROLLED(lane, DOUBLES) low[lane] = sums[r][c][lane];
            UNROLLED(lane, DOUBLES) high[lane] = sums[r][c][DOUBLES + lane];
            totals[r][c] += low + high;
        }
    }
    UNROLLED(r, TALL) UNROLLED(c, WIDE) if (top + r < products->shape[0] && left + c <= top + r) {
        double sum = 0;
        UNROLLED(lane, DOUBLES) sum += totals[r][c][lane];
        ((double *)row_of(products, top + r))[left + c] += sum;
    }
}

static TARGET Status add_products(const Array *arrays)
{
    const Array *stored = &arrays[0], *products = &arrays[3];
    const int32_t *shifts = (int32_t *)arrays[1].data;
    double *totals = (double *)arrays[2].data;
    ptrdiff_t bands = stored->shape[0], pixels = stored->shape[1] * stored->shape[2];
    Stretch *lines = allocate((bands + TALL) * sizeof(Stretch));
    if (!lines)
        return NO_MEMORY;
    memset(lines + bands, 0, TALL * sizeof(Stretch));
    int largest = 1;
    for (ptrdiff_t start = 0; start < pixels && largest <= INT16_MAX; start += STRETCH) {
        ptrdiff_t count = least(pixels - start, STRETCH);
        load_stretch(stored, start, count, lines);
        largest = 1;
        for (ptrdiff_t band = 0; band < bands; band++) {
            int own = shift_line(lines[band], count, bias_of(stored), shifts[band], &totals[band]);
            largest = own > largest ? own : largest;
        }
        int vectors = round_up(count, SHORTS) / SHORTS;
        int run = least(INT32_MAX / 2 / largest / largest, STRETCH); /* no sum can overflow */
        for (ptrdiff_t top = 0; run && top < bands; top += TALL)
            for (ptrdiff_t left = 0; left < least(top + TALL, bands); left += WIDE)
                add_block(lines, top, left, vectors, run, products);
    }
    free(lines);
    return largest <= INT16_MAX ? DONE : DECLINED;
}
