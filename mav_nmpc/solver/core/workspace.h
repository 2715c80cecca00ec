/* The solver's memory. A "row" holds one quantity for every stage, padded to `stride`. */
#ifndef WORKSPACE_H
#define WORKSPACE_H

#include "nmpc.h"

enum {
    BLOCK = 8, /* the widest vector; strides are multiples of it */
    GAIN_ROWS = 24,
    STAGE_BLOCK_ROWS = 32,
    LBFGS_MEMORY = 20,
    MULTIPLIER_SLOTS = 96,
    NEAR_CAPACITY = 256,
    PLANES = 3
};

/* One input sequence and all that follows from it. */
typedef struct {
    double *input;          /* 3 rows */
    double *gradient;       /* 3 rows */
    double *state;          /* 8 rows */
    double *forcing;        /* 6 rows, then 6 for each of roll, pitch and the 3 inputs: Jacobian */
    double *state_gradient; /* 8 rows: of each stage's own cost */
    double *costate;        /* 8 rows: the gradient of all later costs by the next state */
    double *stiffness;      /* 6 rows (xx, xy, xz, yy, yz, zz) by position, then 6 by velocity */
    int is_stiff[2];        /* whether those of position, and of velocity, hold other than 0 */
    double cost, constraint_cost;
    double multiplier_change; /* that an update would make, where constraints press */
} iterate;

/* What is remembered of one corner point against one obstacle. */
typedef struct {
    int id, point;
    int seen;           /* in this round of the augmented Lagrangian */
    double *multiplier; /* a row, in metres: divided by the penalty's stiffness */
} multiplier_slot;

/* A region or cloud as each stage sees it: the tangent planes at its nearest points. */
typedef struct {
    int obstacle, point;
    int any_near;
    double deficit_m; /* clearance missing at the start */
    double *planes;   /* PLANES times 4 rows: normal, offset. */
    double *anchor;   /* 3 rows: where the newest was taken */
} tangent_set;

typedef struct {
    int obstacle;
    double low[3], high[3]; /* a plan outside this box cannot feel it */
} near_obstacle;

typedef struct {
    nmpc_problem problem; /* first, so that its address is the workspace's */
    void *allocation;
    int has_plan;
    double linear[10]; /* position by velocity (3), velocity (3) and attitude (2) by themselves,
                          attitude by command (2) */
    double stiffness, deadline_s;
    int iterations;
    double residual;

    iterate iterates[2], *current, *trial;
    double *stage_time, *stage_weight, *has_input, *is_planned; /* a row each */
    double *low, *high, *projected, *direction, *held;          /* 3 rows each */
    void *stage_blocks;                                         /* at most 64 floats a stage */
    void *gains;                                                /* 48 floats a stage */

    double *lbfgs_steps, *lbfgs_changes, lbfgs_inverse_product[LBFGS_MEMORY + 1], lbfgs_scale;
    int lbfgs_count, lbfgs_next;

    double *bound_multipliers; /* 3 rows for the arena, 1 for the speed */
    multiplier_slot slots[MULTIPLIER_SLOTS];
    int slot_count;
    tangent_set *tangents;
    int tangent_count, tangent_capacity;
    near_obstacle near[NEAR_CAPACITY];
    int near_count, collected; /* obstacles from `collected` on have not been considered yet */
    int has_shapes, products_end;
    double near_low[3], near_high[3]; /* the box that `near` was collected for */
    double *block_boxes;              /* low and high corner of the plan in each block of stages */
    double violation, multiplier_change, multiplier_fall;
} workspace;

typedef struct {
    int lanes;
    int (*solve)(workspace *, int);
    double (*evaluate)(workspace *, double *);
    void (*measure)(const nmpc_scene *, const double *, int, double, double, nmpc_nearest *);
} kernel_table;

double nmpc_clock_s(void);

#endif
