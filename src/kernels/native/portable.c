// The two lanes that every 64-bit processor has: SSE2, NEON and the like.
#define KERNELS portable_kernels
#define NAME "portable"
#define TARGET
#define SUPPORTED true
#define FUSED(x, y, sum) ((x) * (y) + (sum))
enum { LANES = 2, TILE_ROWS = 4, TILE_VECTORS = 2, DOT_ROWS = 4, DOT_COLUMNS = 2 };

#include "template.h"
