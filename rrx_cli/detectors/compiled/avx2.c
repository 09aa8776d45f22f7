#ifdef __x86_64__
#include <immintrin.h>
#define LOOPS avx2_loops
#define VECTOR_BYTES 32
#define TARGET __attribute__((target("avx2,fma")))
#define PAIR_PRODUCTS(a, b) _mm256_madd_epi16((__m256i)(a), (__m256i)(b))
#include "loops.h"
#endif
