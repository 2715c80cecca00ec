/* The Gauss-Newton direction: inputs that the projected step puts on a bound are held there, and
 * the others solve the linear-quadratic problem along the present trajectory by a Riccati sweep.
 *
 * With A and B the stage Jacobians, P and s the Hessian and gradient of the cost to go. A row of
 * an 8 x 8 matrix is one vector or a few, and only the nonzeros of A and B are touched. The rate
 * penalty adds the previous input as three more states, named `w`.
 *
 * The sweeps are in single precision, which fits a row into one AVX2 vector. They give only a
 * direction: costs, gradients and the test of convergence are in double precision. */

#if LANES == 1
#define ROW_LANES 1
typedef float part_of_row;
#else
#define ROW_LANES (LANES == 2 ? 4 : 8)
typedef float part_of_row __attribute__((vector_size(4 * ROW_LANES), may_alias, aligned(4)));
#endif
#define PART(pointer) (*(part_of_row *)(pointer))
INLINE part_of_row row_splat(float x) { return x - (part_of_row){0}; }

typedef float row8[8];
#define EACH_PART(c)                                                                               \
    UNROLLED                                                                                       \
    for (int c = 0; c < 8; c += ROW_LANES)

static const row8 UNIT[8]
    ALIGNED = {{1, 0, 0, 0, 0, 0, 0, 0}, {0, 1, 0, 0, 0, 0, 0, 0}, {0, 0, 1, 0, 0, 0, 0, 0},
               {0, 0, 0, 1, 0, 0, 0, 0}, {0, 0, 0, 0, 1, 0, 0, 0}, {0, 0, 0, 0, 0, 1, 0, 0},
               {0, 0, 0, 0, 0, 0, 1, 0}, {0, 0, 0, 0, 0, 0, 0, 1}};
static const int UPPER[3][3] = {{0, 1, 2}, {1, 3, 4}, {2, 4, 5}};

typedef struct {
    row8 by_state[3]; /* the change of input is minus these times the change of state... */
    float by_previous_input[3][3], offset[3]; /* ...minus this */
    float inverse_Huu[3][3], held[3];         /* for the offsets of another gradient */
} stage_gains;

/* What the sweeps read of BLOCK stages. It is rounded a vector at a time, and its places are fixed,
 * which spares each stage a conversion and an address for every number. */
typedef struct {
    float J[6][5][BLOCK], curvature[5][5][BLOCK], gradient[3][BLOCK], held[3][BLOCK];
} stage_block;
/* The build fails if these outgrow their rows. */
typedef char gains_fit[sizeof(stage_gains) <= GAIN_ROWS * sizeof(double) ? 1 : -1];
typedef char block_fits[sizeof(stage_block) <= STAGE_BLOCK_ROWS * BLOCK * sizeof(double) ? 1 : -1];

#define BLOCK_OF(w, k) ((const stage_block *)(w)->stage_blocks + (unsigned)(k) / BLOCK)
#define OF_STAGE(w, k, field) BLOCK_OF(w, k)->field[(unsigned)(k) % BLOCK]

typedef struct {
    row8 P[8], s, Pwx[3];
    float Pww[3][3], sw[3];
} cost_to_go;

typedef struct {
    row8 Hux[3], hx;
    float Huu[3][3], hu[3], Huw[3], hw[3]; /* Huw is diagonal */
} stage_quadratic;

typedef struct {
    float linear[10], J[6][5];
    row8 diagonal, off_diagonal[6]; /* of A, by rows */
} stage_model;

/* out = row * A */
INLINE void times_A(const stage_model *m, const float *row, float *out)
{
    EACH_PART(c) {
        part_of_row first = PART(row + c) * PART(m->diagonal + c),
                    second = row[3] * PART(m->off_diagonal[3] + c);
        if (c + ROW_LANES > 3) {
            EACH(i, 3) first += row[i] * PART(m->off_diagonal[i] + c);
            if (c + ROW_LANES > 6) {
                EACH(i, 2) second += row[4 + i] * PART(m->off_diagonal[4 + i] + c);
                first += second;
            }
        }
        PART(out + c) = first;
    }
}

/* Row `of` of [A B], in the column of a driver: roll, pitch or an input. */
INLINE int drives(int by, int of, int rk4)
{
    if (of >= 6) return by != 2 && by % 3 == of - 6;
    return of >= FIRST_FORCED(rk4) && by < DRIVER_COUNT(rk4);
}

INLINE float drive(const stage_model *m, int by, int of)
{
    return of < 6 ? m->J[of][by]
                  : m->linear[(by < 2 ? ATTITUDE_DECAY : ATTITUDE_BY_COMMAND) + of - 6];
}

/* Part c of a driver's column, transposed, times a matrix. Adding to -0 costs nothing. */
INLINE part_of_row driver_times_rows(const stage_model *m, int by, int rk4, row8 *rows, int c)
{
    part_of_row sum = row_splat(-0.0f);
    EACH(of, 8)
        if (drives(by, of, rk4)) sum += drive(m, by, of) * PART(rows[of] + c);
    return sum;
}

INLINE float row_times_B(const stage_model *m, const float *row, int input, int rk4)
{
    float sum = -0.0f;
    EACH(of, 8)
        if (drives(2 + input, of, rk4)) sum += drive(m, 2 + input, of) * row[of];
    return sum;
}

INLINE void load_linear_part(const workspace *w, stage_model *m)
{
    for (int i = 0; i < 10; i++) m->linear[i] = (float)w->linear[i];
    EACH(i, 8) m->diagonal[i] = i < 3 ? 1.0 : m->linear[i];
    EACH(i, 3)
        EACH_PART(c) PART(m->off_diagonal[i] + c) = m->linear[i] * PART(UNIT[3 + i] + c);
}

INLINE void round_block(float *restrict rounded, const double *restrict values)
{
    for (int k = 0; k < BLOCK; k++) rounded[k] = (float)values[k];
}

INLINE void load_blocks(workspace *w, const int rk4, int curved)
{
    const iterate *it = w->current;
    const int stride = w->problem.stride;
    for (int k = 0; k < w->problem.steps; k += BLOCK) {
        stage_block *block = (stage_block *)w->stage_blocks + k / BLOCK;
        UNROLLED
        for (int of = FIRST_FORCED(rk4); of < 6; of++)
            EACH(by, DRIVER_COUNT(rk4)) round_block(block->J[of][by], JACOBIAN(it, of, by) + k);
        EACH(i, 3) {
            round_block(block->gradient[i], it->gradient + i * stride + k);
            round_block(block->held[i], w->held + i * stride + k);
        }
        if (!curved) continue;
        double curvature[5][5][BLOCK] ALIGNED;
        EACH(j, DRIVER_COUNT(rk4))
            EACH(i, j + 1)
                EACH_VEC(n, BLOCK) AT(curvature[j][i] + n) = splat(0.0);
        EACH_VEC(n, BLOCK) {
            vec in[11];
            load_drivers(it, stride, k + n, in);
            EACH(of, 6) in[5 + of] = AT(it->costate + of * stride + k + n);
            if (rk4) rk4_curvature(in, w->problem.model, curvature[0][0] + n, BLOCK);
            else euler_curvature(in, w->problem.model, curvature[0][0] + n, BLOCK);
        }
        EACH(j, DRIVER_COUNT(rk4))
            EACH(i, j + 1) round_block(block->curvature[j][i], curvature[j][i]);
    }
}

INLINE void load_stage(const workspace *w, int k, int rk4, stage_model *m)
{
    UNROLLED
    for (int of = FIRST_FORCED(rk4); of < 6; of++) {
        EACH(by, DRIVER_COUNT(rk4)) m->J[of][by] = OF_STAGE(w, k, J[of][by]);
        EACH_PART(c) {
            part_of_row part = m->J[of][0] * PART(UNIT[6] + c) + m->J[of][1] * PART(UNIT[7] + c);
            if (of < 3) part += m->linear[POSITION_BY_VELOCITY + of] * PART(UNIT[3 + of % 3] + c);
            PART(m->off_diagonal[of] + c) = part;
        }
    }
}

/* Adds the Hessian of stage k's own cost to P. */
INLINE void add_stage_hessian(const workspace *w, const iterate *it, int k, row8 *Q, row8 *P)
{
    const int stride = w->problem.stride;
    EACH(i, 8)
        EACH_PART(c)
            if (c <= i && i < c + ROW_LANES) PART(P[i] + c) += PART(Q[i] + c);
    EACH(by, 2) {
        const double *upper = it->stiffness + 6 * by * stride + k;
        if (!it->is_stiff[by] || upper[0] + upper[3 * stride] + upper[5 * stride] == 0.0) continue;
        EACH(i, 3)
            EACH_PART(c)
                EACH(j, 3)
                    PART(P[3 * by + i] + c) +=
                        (float)upper[UPPER[i][j] * stride] * PART(UNIT[3 * by + j] + c);
    }
}

/* Turns the cost to go after a stage into the stage's quadratic; P becomes A' P A. */
INLINE void pull_back(const stage_model *m, cost_to_go *v, stage_quadratic *q, int rk4)
{
    row8 PA[8] ALIGNED, BP[3] ALIGNED;
    EACH(i, 3)
        EACH_PART(c) PART(BP[i] + c) = driver_times_rows(m, 2 + i, rk4, v->P, c);
    EACH(i, 3) {
        UNROLLED
        for (int j = i; j < 3; j++) q->Huu[i][j] = q->Huu[j][i] = row_times_B(m, BP[i], j, rk4);
        q->hu[i] = row_times_B(m, v->s, i, rk4);
    }
    times_A(m, v->s, q->hx);
    EACH(i, 8) times_A(m, v->P[i], PA[i]);
    EACH_PART(c) {
        EACH(i, 3) {
            PART(q->Hux[i] + c) = driver_times_rows(m, 2 + i, rk4, PA, c);
            PART(v->P[i] + c) = PART(PA[i] + c);
            PART(v->P[3 + i] + c) = m->linear[POSITION_BY_VELOCITY + i] * PART(PA[i] + c) +
                                    m->linear[VELOCITY_DECAY + i] * PART(PA[3 + i] + c);
        }
        EACH(j, 2) PART(v->P[6 + j] + c) = driver_times_rows(m, j, rk4, PA, c);
    }
}

INLINE void add_rate_terms(const float *rate_weight, const stage_model *m, const cost_to_go *v,
                           stage_quadratic *q, int rk4)
{
    EACH(i, 3) {
        row8 PwxA ALIGNED;
        times_A(m, v->Pwx[i], PwxA);
        EACH_PART(c) PART(q->Hux[i] + c) += PART(PwxA + c);
        EACH(j, 3)
            q->Huu[i][j] += v->Pww[i][j] + row_times_B(m, v->Pwx[i], j, rk4) +
                            row_times_B(m, v->Pwx[j], i, rk4);
        q->Huu[i][i] += rate_weight[i];
        q->hu[i] += v->sw[i];
        q->Huw[i] = -rate_weight[i];
        q->hw[i] = 0.0;
    }
}

/* The curvature of the dynamics, weighted by the costate: upper triangle by the five drivers. */
INLINE void add_curvature(const workspace *w, int k, row8 *P, stage_quadratic *q, int rk4)
{
#define CURVATURE(i, j) OF_STAGE(w, k, curvature[(i) < (j) ? (j) : (i)][(i) < (j) ? (i) : (j)])
    EACH(i, DRIVER_COUNT(rk4)) {
        float *row = i < 2 ? P[6 + i % 2] : q->Hux[(i + 1) % 3];
        EACH_PART(c)
            if (c + ROW_LANES > 6)
                PART(row + c) +=
                    CURVATURE(i, 0) * PART(UNIT[6] + c) + CURVATURE(i, 1) * PART(UNIT[7] + c);
    }
    if (rk4)
        EACH(i, 3)
            EACH(j, 3) q->Huu[i][j] += CURVATURE(2 + i, 2 + j);
}

/* Takes input i out of the quadratic, at a given change. */
INLINE void hold_input(stage_quadratic *q, int i, float change, int rate)
{
    EACH(j, 3) {
        q->hu[j] += q->Huu[j][i] * change;
        q->Huu[i][j] = q->Huu[j][i] = i == j;
    }
    q->hu[i] = -change;
    EACH_PART(c) {
        PART(q->hx + c) += change * PART(q->Hux[i] + c);
        PART(q->Hux[i] + c) = row_splat(0.0f);
    }
    if (rate) {
        q->hw[i] += q->Huw[i] * change;
        q->Huw[i] = 0.0;
    }
}

/* Minimises over the stage's input. Returns 0 if there is no minimum. */
INLINE int eliminate_input(stage_quadratic *q, cost_to_go *v, stage_gains *g, int rate)
{
    float cofactor[3][3];
    EACH(i, 3) UNROLLED
    for (int j = i; j < 3; j++)
        cofactor[i][j] = cofactor[j][i] =
            q->Huu[(i + 1) % 3][(j + 1) % 3] * q->Huu[(i + 2) % 3][(j + 2) % 3] -
            q->Huu[(i + 1) % 3][(j + 2) % 3] * q->Huu[(i + 2) % 3][(j + 1) % 3];
    const float *top = q->Huu[0];
    const float determinant =
        top[0] * cofactor[0][0] + top[1] * cofactor[0][1] + top[2] * cofactor[0][2];
    if (!(top[0] > 0.0f && cofactor[2][2] > 0.0f && determinant > 0.0f)) return 0;
    const float inverse = 1.0f / determinant;

    float offset[3];
    EACH(i, 3) {
        const float *f = cofactor[i];
        g->offset[i] = offset[i] = inverse * (f[0] * q->hu[0] + f[1] * q->hu[1] + f[2] * q->hu[2]);
        EACH(j, 3) g->inverse_Huu[i][j] = inverse * f[j];
    }
    EACH_PART(c) {
        const part_of_row Hux[3] = {PART(q->Hux[0] + c), PART(q->Hux[1] + c), PART(q->Hux[2] + c)};
        part_of_row K[3];
        EACH(i, 3) {
            const float *f = cofactor[i];
            PART(g->by_state[i] + c) = K[i] =
                inverse * (f[0] * Hux[0] + f[1] * Hux[1] + f[2] * Hux[2]);
            if (rate) PART(v->Pwx[i] + c) = -q->Huw[i] * K[i];
        }
        PART(v->s + c) =
            PART(q->hx + c) - offset[0] * Hux[0] - offset[1] * Hux[1] - offset[2] * Hux[2];
        EACH(i, 8)
            PART(v->P[i] + c) =
                PART(v->P[i] + c) - q->Hux[0][i] * K[0] - q->Hux[1][i] * K[1] - q->Hux[2][i] * K[2];
    }
    if (rate)
        EACH(i, 3) {
            v->sw[i] = q->hw[i] - q->Huw[i] * offset[i];
            EACH(j, 3) {
                g->by_previous_input[i][j] = g->inverse_Huu[i][j] * q->Huw[j];
                v->Pww[i][j] = -q->Huw[i] * g->by_previous_input[i][j];
            }
        }
    return 1;
}

INLINE int sweep_gains(workspace *w, const int rk4, const int rate, int curved)
{
    const nmpc_problem *p = &w->problem;
    const iterate *it = w->current;
    const int stride = p->stride;
    stage_model m ALIGNED;
    cost_to_go v ALIGNED;
    row8 Q[8] ALIGNED, terminal[8] ALIGNED;
    memset(&v, 0, sizeof v);
    float input_weight[3], rate_weight[3]; /* doubled, as in a Hessian */
    EACH(i, 3) {
        input_weight[i] = (float)(2.0 * p->input_weight[i]);
        rate_weight[i] = (float)(2.0 * p->rate_weight[i]);
    }
    load_linear_part(w, &m);
    EACH(i, 8)
        EACH_PART(c) {
            PART(Q[i] + c) = (float)(2.0 * p->state_weight[i]) * PART(UNIT[i] + c);
            PART(terminal[i] + c) = (float)p->terminal_scale * PART(Q[i] + c);
        }
    add_stage_hessian(w, it, p->steps, terminal, v.P);

    for (int k = p->steps - 1; k >= 0; k--) {
        stage_quadratic q ALIGNED;
        stage_gains *g = (stage_gains *)w->gains + k;
        load_stage(w, k, rk4, &m);
        pull_back(&m, &v, &q, rk4);
        add_stage_hessian(w, it, k, Q, v.P);
        if (rate) add_rate_terms(rate_weight, &m, &v, &q, rk4);
        if (curved) add_curvature(w, k, v.P, &q, rk4);
        EACH(i, 3) {
            q.Huu[i][i] += input_weight[i];
            q.hu[i] += OF_STAGE(w, k, gradient[i]);
        }
        EACH(i, 3) {
            const int at = i * stride + k;
            g->held[i] = OF_STAGE(w, k, held[i]);
            if (g->held[i] != 0.0f) hold_input(&q, i, w->projected[at] - it->input[at], rate);
        }
        if (!eliminate_input(&q, &v, g, rate)) return 0;
        if (rate)
            EACH(i, 3) v.Pww[i][i] += rate_weight[i];
    }
    return 1;
}

/* The last gains stay, and only their offsets are found for the present gradient. Returns 0 if
 * other inputs are held now, or one must still move to its bound. */
INLINE int sweep_offsets(workspace *w, const int rk4, const int rate)
{
    const iterate *it = w->current;
    const int stride = w->problem.stride;
    stage_model m ALIGNED;
    row8 s ALIGNED = {0}, hx ALIGNED;
    float sw[3] = {0};
    load_linear_part(w, &m);
    for (int k = w->problem.steps - 1; k >= 0; k--) {
        stage_gains *g = (stage_gains *)w->gains + k;
        float hu[3];
        load_stage(w, k, rk4, &m);
        EACH(i, 3) {
            const int at = i * stride + k;
            hu[i] = OF_STAGE(w, k, gradient[i]) + row_times_B(&m, s, i, rk4);
            if (rate) hu[i] += sw[i];
            if (OF_STAGE(w, k, held[i]) + g->held[i] == 0.0f) continue;
            if (w->held[at] != g->held[i] || w->projected[at] != it->input[at]) return 0;
            hu[i] = 0.0f;
        }
        times_A(&m, s, hx);
        EACH_PART(c)
            PART(s + c) = PART(hx + c) - hu[0] * PART(g->by_state[0] + c) -
                          (hu[1] * PART(g->by_state[1] + c) + hu[2] * PART(g->by_state[2] + c));
        EACH(i, 3) {
            const float *f = g->inverse_Huu[i];
            g->offset[i] = f[0] * hu[0] + f[1] * hu[1] + f[2] * hu[2];
            sw[i] = -0.0f;
            if (rate)
                EACH(j, 3) sw[i] -= g->by_previous_input[j][i] * hu[j];
        }
    }
    return 1;
}

/* With `clip`, each input is kept in bounds on the way, and later ones make up for it. */
INLINE int sweep_direction(workspace *w, const int rk4, const int rate, int clip)
{
    const iterate *it = w->current;
    const int stride = w->problem.stride, steps = w->problem.steps;
    float x[8] = {0.0f}, u[3] = {0.0f}, linear[10];
    int clipped = 0;
    for (int i = 0; i < 10; i++) linear[i] = (float)w->linear[i];
    for (int k = 0; k < steps; k++) {
        const stage_gains *g = (const stage_gains *)w->gains + k;
        const float before[3] = {u[0], u[1], u[2]};
        EACH(i, 3) {
            const float *K = g->by_state[i];
            const int at = i * stride + k;
            float early = -g->offset[i];
            EACH(j, 3) early -= K[j] * x[j];
            if (rate)
                EACH(j, 3) early -= g->by_previous_input[i][j] * before[j];
            u[i] = (early - K[6] * x[6] - K[3] * x[3]) - (K[7] * x[7] + K[4] * x[4] + K[5] * x[5]);
            double change = u[i];
            const double moved = it->input[at] + change;
            if (clip && (moved < w->low[at] - 1e-12 || moved > w->high[at] + 1e-12)) {
                change = lesser(greater(moved, w->low[at]), w->high[at]) - it->input[at];
                u[i] = (float)change;
                clipped = 1;
            }
            w->direction[at] = change;
        }
        const float drivers[5] = {x[6], x[7], u[0], u[1], u[2]};
        EACH(i, 3) {
            x[i] += linear[POSITION_BY_VELOCITY + i] * x[3 + i];
            x[3 + i] *= linear[VELOCITY_DECAY + i];
        }
        UNROLLED
        for (int of = FIRST_FORCED(rk4); of < 6; of++)
            EACH(by, DRIVER_COUNT(rk4)) x[of] += OF_STAGE(w, k, J[of][by]) * drivers[by];
        EACH(j, 2)
            x[6 + j] =
                linear[ATTITUDE_DECAY + j] * x[6 + j] + linear[ATTITUDE_BY_COMMAND + j] * u[1 + j];
    }
    return clipped;
}

/* CURVED adds the second derivatives of the dynamics, which makes the last steps converge faster.
 * REUSED takes the gains of the last direction, at a third of the cost. */
enum gains { PLAIN, CURVED, REUSED };

INLINE int riccati_direction(workspace *w, const int rk4, const int rate, enum gains gains)
{
    const iterate *it = w->current;
    const int stride = w->problem.stride;
    load_blocks(w, rk4, gains == CURVED);
    if (gains == REUSED ? !sweep_offsets(w, rk4, rate)
                        : !sweep_gains(w, rk4, rate, gains == CURVED))
        return 0;
    for (int clip = 1; sweep_direction(w, rk4, rate, clip); clip = 0)
        if (dot(w->direction, it->gradient, 3 * stride) < 0.0) break;
    return 1;
}

/* Returns 0 if such gains give no direction. */
static int gauss_newton_direction(workspace *w, enum gains gains)
{
    const int rate = has_rate_penalty(&w->problem);
    /* Constant arguments give each case its own code. */
    if (w->problem.rk4)
        return rate ? riccati_direction(w, 1, 1, gains) : riccati_direction(w, 1, 0, gains);
    return rate ? riccati_direction(w, 0, 1, gains) : riccati_direction(w, 0, 0, gains);
}
