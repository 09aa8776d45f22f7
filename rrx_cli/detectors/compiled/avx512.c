#ifdef __x86_64__
#include <immintrin.h>
#define LOOPS avx512_loops
#define VECTOR_BYTES 64
#define TARGET __attribute__((target("avx512f,avx512bw,fma")))
#define PAIR_PRODUCTS(a, b) _mm512_madd_epi16((__m512i)(a), (__m512i)(b))
#include "loops.h"
#endif
