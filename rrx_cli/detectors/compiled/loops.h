/* The hot loops, in the vector extensions of GCC and Clang. A vector's lanes are pixels.

   plain.c, avx2.c and avx512.c each choose a vector size and a target, and include this file. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "interface.h"

#define INLINE static inline __attribute__((always_inline)) TARGET
/* Unrolled, so that small arrays of vectors live in registers. */
#define UNROLLED(i, count) _Pragma("GCC unroll 16") for (int i = 0; i < (count); i++)
/* A vector may be read from, and written to, any address that suits one of its lanes. */
#define VECTOR_OF(bytes) __attribute__((vector_size(bytes), aligned(2), may_alias))

typedef float Floats VECTOR_OF(VECTOR_BYTES);
typedef double Doubles VECTOR_OF(VECTOR_BYTES);
typedef int32_t Ints VECTOR_OF(VECTOR_BYTES);
typedef uint32_t Bits VECTOR_OF(VECTOR_BYTES);
enum { SHORTS = VECTOR_BYTES / 2, FLOATS = VECTOR_BYTES / 4, DOUBLES = VECTOR_BYTES / 8 };

INLINE ptrdiff_t least(ptrdiff_t a, ptrdiff_t b) { return a < b ? a : b; }
INLINE ptrdiff_t round_up(ptrdiff_t n, ptrdiff_t step) { return (n + step - 1) / step * step; }
INLINE void *row_of(const Array *array, ptrdiff_t n) { return array->data + n * array->strides[0]; }

INLINE void *allocate(size_t bytes)
{
    void *memory;
    return posix_memalign(&memory, 64, bytes) ? NULL : memory;
}

#include "integers.h"
#include "local_rx.h"
#include "panels.h"
#include "sampling.h"
#include "series.h"

const Loop LOOPS[] = {
    {"convert", convert},
    {"add_products", add_products},
    {"squared_norms", squared_norms},
    {"stored_norms", stored_norms},
    {"features", features},
    {"feature_norms", feature_norms},
    {"feature_projections", feature_projections},
    {"local_scores", local_scores},
    {"low_keys", low_keys},
    {"box_sums", box_sums},
    {"fourth_highest", fourth_highest},
    {"view_medians", view_medians},
    {"view_squares", view_squares},
    {0},
};
