/* Allocation, and the choice of vector code. */
#define _POSIX_C_SOURCE 199309L

#include <stdint.h>
#include <stdlib.h>
#include <time.h>

#include "workspace.h"

extern const kernel_table nmpc_kernels_1, nmpc_kernels_2, nmpc_kernels_4, nmpc_kernels_8;
static const kernel_table *kernels = &nmpc_kernels_1;

int nmpc_select_lanes(int most)
{
    (void)most;
    kernels = &nmpc_kernels_1;
#ifdef HAVE_LANES_2
    if (most >= 2) kernels = &nmpc_kernels_2;
#endif
#ifdef HAVE_LANES_4
    if (most >= 4 && __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        kernels = &nmpc_kernels_4;
#endif
#ifdef HAVE_LANES_8
    if (most >= 8 && __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
        kernels = &nmpc_kernels_8;
#endif
    return kernels->lanes;
}

double nmpc_clock_s(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

typedef struct {
    double *base;
    size_t stride, used;
} row_arena;

static double *rows(row_arena *arena, int count)
{
    double *first = arena->base ? arena->base + arena->used : NULL;
    arena->used += (size_t)count * arena->stride;
    return first;
}

/* With no base, this only counts the doubles that it needs. */
static size_t lay_out(workspace *w, double *base)
{
    row_arena arena = {base, (size_t)w->problem.stride, 0};
    for (iterate *it = w->iterates; it < w->iterates + 2; it++) {
        it->input = rows(&arena, 3);
        it->gradient = rows(&arena, 3);
        it->state = rows(&arena, 8);
        it->forcing = rows(&arena, 36);
        it->state_gradient = rows(&arena, 8);
        it->costate = rows(&arena, 8);
        it->stiffness = rows(&arena, 12);
    }
    w->problem.reference = rows(&arena, 11);
    w->problem.guess = rows(&arena, 3);
    w->problem.result = rows(&arena, 12);
    w->stage_time = rows(&arena, 1);
    w->stage_weight = rows(&arena, 1);
    w->has_input = rows(&arena, 1);
    w->is_planned = rows(&arena, 1);
    w->low = rows(&arena, 3);
    w->high = rows(&arena, 3);
    w->projected = rows(&arena, 3);
    w->direction = rows(&arena, 3);
    w->held = rows(&arena, 3);
    w->stage_blocks = rows(&arena, STAGE_BLOCK_ROWS);
    w->gains = rows(&arena, GAIN_ROWS);
    w->block_boxes = rows(&arena, 1);
    w->bound_multipliers = rows(&arena, 4);
    w->lbfgs_steps = rows(&arena, 3 * (LBFGS_MEMORY + 1));
    w->lbfgs_changes = rows(&arena, 3 * (LBFGS_MEMORY + 1));
    for (int i = 0; i < MULTIPLIER_SLOTS; i++) w->slots[i].multiplier = rows(&arena, 1);
    for (int i = 0; i < w->tangent_capacity; i++) {
        w->tangents[i].planes = rows(&arena, 4 * PLANES);
        w->tangents[i].anchor = rows(&arena, 3);
    }
    return arena.used;
}

nmpc_problem *nmpc_create(int steps, int searched_capacity)
{
    workspace *w = calloc(1, sizeof *w);
    if (!w) return NULL;
    w->problem.steps = steps;
    w->problem.stride = (steps / BLOCK + 1) * BLOCK;
    w->tangent_capacity = searched_capacity;
    w->tangents = calloc((size_t)searched_capacity + 1, sizeof *w->tangents);
    if (w->tangents) w->allocation = calloc(lay_out(w, NULL) + BLOCK, sizeof(double));
    if (!w->allocation) {
        nmpc_destroy(&w->problem);
        return NULL;
    }
    lay_out(w, (double *)(((uintptr_t)w->allocation + 63) & ~(uintptr_t)63));
    w->current = &w->iterates[0];
    w->trial = &w->iterates[1];
    for (int k = 0; k < steps; k++) w->has_input[k] = w->is_planned[k + 1] = 1.0;
    return &w->problem;
}

void nmpc_destroy(nmpc_problem *problem)
{
    workspace *w = (workspace *)problem;
    free(w->allocation);
    free(w->tangents);
    free(w);
}

int nmpc_solve(nmpc_problem *problem, int start)
{
    return kernels->solve((workspace *)problem, start);
}

double nmpc_evaluate(nmpc_problem *problem, double *gradient)
{
    return kernels->evaluate((workspace *)problem, gradient);
}

void nmpc_measure(const nmpc_scene *scene, const double *positions, int count, double cutoff_m,
                  double padding_share, nmpc_nearest *nearest)
{
    kernels->measure(scene, positions, count, cutoff_m, padding_share, nearest);
}
