/* The keys by which engine/sampling.py picks pixels. The loop is left to the compiler. */

/* SplitMix64's finaliser. */
INLINE uint64_t scramble(uint64_t value)
{
    value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9;
    value = (value ^ value >> 27) * 0x94D049BB133111EB;
    return value ^ value >> 31;
}

static TARGET Status low_keys(const Array *arrays)
{
    const Array *out = &arrays[2];
    const uint64_t *row_starts = (uint64_t *)arrays[0].data, cutoff = *(uint64_t *)arrays[1].data;
    ptrdiff_t height = out->shape[0], width = out->shape[1];
    for (ptrdiff_t row = 0; row < height; row++) {
        uint64_t start = row_starts[row];
        uint8_t *restrict low = row_of(out, row);
        for (ptrdiff_t col = 0; col < width; col++)
            low[col] = scramble(start + col) <= cutoff;
    }
    return DONE;
}
