/* The loops for any processor: the compiler uses SSE2 on x86-64, and NEON on ARM. */
#define LOOPS plain_loops
#define VECTOR_BYTES 16
#define TARGET
#ifdef __SSE2__
#include <emmintrin.h>
#define PAIR_PRODUCTS(a, b) _mm_madd_epi16((__m128i)(a), (__m128i)(b))
#endif
#include "loops.h"
