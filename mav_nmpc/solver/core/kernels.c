/* All code that works on vectors, as one unit that is compiled once for each value of LANES.
 * Each file uses only those above it. */
#include <string.h>

#include "vec.h"
#include "workspace.h"

#include "model_kernels.h"

#include "tape.c"
#include "region.c"
#include "cloud.c"
#include "hull.c"
#include "geometry.c"
#include "penalties.c"
#include "obstacle_terms.c"
#include "shooting.c"
#include "riccati.c"
#include "lbfgs.c"
#include "panoc.c"
#include "solve.c"

#define TABLE_NAME(lanes) nmpc_kernels_##lanes
#define TABLE(lanes) TABLE_NAME(lanes)
const kernel_table TABLE(LANES) = {LANES, solve, evaluate_guess, measure};
