/* Local RX on one tile: the window sums, then a Cholesky factorisation for each pixel.

   Plane 0 of the tile is 1 at valid pixels, and the others are the whitened bands. So the sums of
   the products of two planes hold the count, the sums and the products of a pixel's neighbours. */

/* Vectors that are summed side by side, so that no addition waits for the one before it. */
enum { ABREAST = 4, RUN = ABREAST * DOUBLES };

/* The place of (row, 0) in a lower triangle that is stored row by row. */
INLINE ptrdiff_t triangle(ptrdiff_t row) { return row * (row + 1) / 2; }

/* Adds values[n × step], for n from `first` up to `end`, to a run of sums. */
INLINE void add_run(Doubles sums[ABREAST], const double *values, ptrdiff_t step, int first, int end)
{
    for (int n = first; n < end; n++)
        UNROLLED(v, ABREAST) sums[v] += ((const Doubles *)(values + n * step))[v];
}

/* The sums over the rings of one row of pixels, whose outer windows start at `plane`.

   No term is ever subtracted, so a bright pixel leaves no rounding error outside its own rings.
   `whole` and `ends` take the sums down each column, with and without the guard window's rows. */
INLINE void ring_sums(const double *plane, ptrdiff_t pitch, int inner, int outer, double *whole,
                      double *ends, ptrdiff_t vectors, Doubles *out, ptrdiff_t out_step)
{
    int gap = (outer - inner) / 2;
    for (ptrdiff_t col = 0; col < pitch; col += RUN) {
        Doubles sums[ABREAST] = {0};
        add_run(sums, plane + col, pitch, 0, gap);
        add_run(sums, plane + col, pitch, gap + inner, outer);
        UNROLLED(v, ABREAST) ((Doubles *)(ends + col))[v] = sums[v];
        add_run(sums, plane + col, pitch, gap, gap + inner);
        UNROLLED(v, ABREAST) ((Doubles *)(whole + col))[v] = sums[v];
    }
    for (ptrdiff_t first = 0; first < vectors; first += ABREAST) {
        Doubles sums[ABREAST] = {0};
        add_run(sums, whole + first * DOUBLES, 1, 0, gap);
        add_run(sums, ends + first * DOUBLES, 1, gap, gap + inner);
        add_run(sums, whole + first * DOUBLES, 1, gap + inner, outer);
        UNROLLED(v, ABREAST) if (first + v < vectors) out[(first + v) * out_step] = sums[v];
    }
}

/* NaN stays NaN. */
INLINE Doubles at_least(Doubles values, Doubles floor)
{
    Bits low = (Bits)(values < floor);
    return (Doubles)(((Bits)floor & low) | ((Bits)values & ~low));
}

/* The scores of one vector of pixels. `sums` is the triangle of their window sums, with the pixels
   themselves as one more row; it is destroyed. */
INLINE Doubles solve(Doubles *sums, ptrdiff_t planes, double fewest, double smallest_pivot)
{
    const Doubles zero = {0}, count = sums[0];
    Doubles missing = at_least(fewest - count, zero), share = 1 / at_least(count, zero + 1);
    Doubles freedom = at_least(count - 1, zero) + missing, squares = zero;
    Doubles *pixel = sums + triangle(planes);
    pixel[0] = zero + 1; /* so that the step which centres the sums centres the pixel too */
    for (ptrdiff_t j = 1; j < planes; j++) {
        Doubles *pivot_row = sums + triangle(j), mean = pivot_row[0] * share, scale = zero;
        for (ptrdiff_t i = j; i <= planes; i++) {
            Doubles *row = sums + triangle(i), value = row[j] - row[0] * mean;
            for (ptrdiff_t k = 1; k < j; k++)
                value -= row[k] * pivot_row[k];
            if (i == j) {
                Doubles pivot = at_least(value + missing, smallest_pivot * freedom);
                UNROLLED(lane, DOUBLES) scale[lane] = 1 / sqrt(pivot[lane]);
            }
            row[j] = value * scale;
        }
        squares += pixel[j] * pixel[j];
    }
    return freedom * squares;
}

/* What `solve` takes for one vector of pixels: a triangle, and one more row. */
INLINE ptrdiff_t system_size(ptrdiff_t planes) { return triangle(planes) + planes; }

/* Fills a system for each of the `vectors` in each row of the tile less its halo. */
INLINE Status fill_systems(const Array *tile, int inner, int outer, ptrdiff_t vectors,
                           Doubles *systems)
{
    ptrdiff_t planes = tile->shape[0], height = tile->shape[1], width = tile->shape[2];
    ptrdiff_t size = system_size(planes), halo = outer / 2;
    /* Rows are padded with zeros, since the sums run over whole vectors. */
    ptrdiff_t pitch = round_up(width, RUN), line = pitch + RUN;
    size_t bytes = (height * pitch + 2 * line) * sizeof(double);
    double *product = allocate(bytes);
    if (!product)
        return NO_MEMORY;
    memset(product, 0, bytes);
    double *whole = product + height * pitch, *ends = whole + line;

    for (ptrdiff_t i = 0; i < planes; i++)
        for (ptrdiff_t j = 0; j <= i; j++) {
            const double *left = row_of(tile, i), *right = row_of(tile, j);
            for (ptrdiff_t row = 0; row < height; row++)
                for (ptrdiff_t col = 0; col < width; col++)
                    product[row * pitch + col] = left[row * width + col] * right[row * width + col];
            for (ptrdiff_t row = 0; row < height - 2 * halo; row++) {
                Doubles *first = systems + row * vectors * size;
                ring_sums(product + row * pitch, pitch, inner, outer, whole, ends, vectors,
                          first + triangle(i) + j, size);
                /* The product with plane 0 is the band itself, which the last row takes. */
                const Doubles *centres = (Doubles *)(product + (row + halo) * pitch + halo);
                for (ptrdiff_t v = 0; j == 0 && v < vectors; v++)
                    first[v * size + triangle(planes) + i] = centres[v];
            }
        }
    free(product);
    return DONE;
}

static TARGET Status local_scores(const Array *arrays)
{
    const Array *tile = &arrays[0], *out = &arrays[2];
    const double *settings = (double *)arrays[1].data;
    double fewest = settings[1], smallest_pivot = settings[2];
    ptrdiff_t planes = tile->shape[0], height = out->shape[0], width = out->shape[1];
    int inner = settings[0], outer = tile->shape[1] - height + 1;
    ptrdiff_t vectors = round_up(width, DOUBLES) / DOUBLES, size = system_size(planes);

    Doubles *systems = allocate(height * vectors * size * sizeof(Doubles)), *system = systems;
    Status status = systems ? fill_systems(tile, inner, outer, vectors, systems) : NO_MEMORY;
    for (ptrdiff_t row = 0; row < height && status == DONE; row++)
        for (ptrdiff_t col = 0; col < width; col += DOUBLES, system += size) {
            Doubles scores = solve(system, planes, fewest, smallest_pivot);
            size_t bytes = least(width - col, DOUBLES) * sizeof(double);
            memcpy((double *)row_of(out, row) + col, &scores, bytes);
        }
    free(systems);
    return status;
}
