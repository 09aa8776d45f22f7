/* What module.c needs from the loops, which are compiled once for each instruction set. */
#include <stddef.h>

/* A NumPy array of up to three axes. Strides are in bytes; `type` is NumPy's character code. */
typedef struct {
    char *data;
    char type;
    ptrdiff_t shape[3], strides[3];
} Array;

/* A loop takes its arrays in the order of its wrapper in __init__.py, which describes and checks
   them. It returns DECLINED if NumPy should do the work instead. */
typedef enum { DONE, DECLINED, NO_MEMORY } Status;
typedef struct {
    const char *name;
    Status (*run)(const Array *arrays);
} Loop;

/* Each list ends with a loop that has no name. */
extern const Loop plain_loops[], avx2_loops[], avx512_loops[];
