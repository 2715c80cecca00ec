/* One solve: the warm start, and the augmented Lagrangian round PANOC. */

enum { MAX_ROUNDS = 10 };
static const double STIFFNESS_PER_WEIGHT = 1000.0, STIFFENING = 10.0;
static const double BEYOND_REACH_M = 0.5;
static const double NUDGE_RAD = 1e-3;
static const double FEASIBLE_M = 5e-3;

static int all_finite(const double *values, int count)
{
    int finite = 1;
    for (int i = 0; i < count; i++) finite &= fabs(values[i]) < INFINITY;
    return finite;
}

/* A goal far beyond what the speed limit lets a plan reach would pull hard enough to break every
 * constraint. It is brought nearer along its line. */
static void bring_within_reach(nmpc_problem *p)
{
    const double reach_m = p->speed_limit_m_s * p->model[0] * p->steps + BEYOND_REACH_M;
    EACH_VEC(k, p->stride) {
        vec away[3];
        EACH(i, 3) away[i] = AT(p->reference + i * p->stride + k) - p->state[i];
        const vec excess = vec_max(1.0 - reach_m / vec_sqrt(dot3(away, away)), splat(0.0));
        EACH(i, 3) AT(p->reference + i * p->stride + k) -= excess * away[i];
    }
}

static int prepare(workspace *w)
{
    nmpc_problem *p = &w->problem;
    const int stride = p->stride;
    if (!all_finite(p->state, 8) || !all_finite(p->goal, 3) || !isfinite(p->time_s)) return 0;
    set_linear_part(w);
    for (int k = 0; k < stride; k++) w->stage_time[k] = p->model[0] * (k < p->steps ? k : p->steps);
    EACH_VEC(k, stride) {
        const vec has_input = AT(w->has_input + k);
        AT(w->stage_weight + k) =
            has_input + p->terminal_scale * AT(w->is_planned + k) * (1.0 - has_input);
        EACH(j, 3) {
            AT(w->low + j * stride + k) = has_input * p->input_low[j];
            AT(w->high + j * stride + k) = has_input * p->input_high[j];
        }
        if (p->follows_reference) continue;
        EACH(i, 8) AT(p->reference + i * stride + k) = splat(i < 3 ? p->goal[i % 3] : 0.0);
        EACH(j, 3) AT(p->reference + (8 + j) * stride + k) = splat(p->hover_input[j]);
    }
    if (p->bounded) bring_within_reach(p);
    double heaviest = 1.0;
    EACH(i, 6) heaviest = greater(heaviest, p->state_weight[i]);
    w->stiffness = STIFFNESS_PER_WEIGHT * heaviest;
    return forget_scene(w);
}

/* Moves a row earlier in time. Its last value stays. */
static void shift_row(double *row, int count, double steps)
{
    const int whole = (int)lesser(steps, count);
    const double part = lesser(steps - whole, 1.0), last = row[count - 1];
    int k = 0;
    for (; k + whole + 1 < count; k++)
        row[k] = row[k + whole] + part * (row[k + whole + 1] - row[k + whole]);
    for (; k < count; k++) row[k] = last;
}

static void start_from(workspace *w, int start)
{
    const nmpc_problem *p = &w->problem;
    const int stride = p->stride, steps = p->steps;
    const double shift = greater(p->shift_steps, 0.0);
    double *input = w->current->input;
    if (start == NMPC_FROM_LAST_PLAN && w->has_plan) {
        EACH(j, 3) shift_row(input + j * stride, steps, shift);
        /* Exactly in line with an obstacle is a saddle point, which only noise would leave. */
        if (w->slot_count) {
            input[stride] += NUDGE_RAD;
            input[2 * stride] += 0.6 * NUDGE_RAD;
        }
        if (p->bounded)
            EACH(j, 4) shift_row(w->bound_multipliers + j * stride, steps + 1, shift);
        for (int n = 0; n < w->slot_count; n++) shift_row(w->slots[n].multiplier, steps + 1, shift);
    } else {
        if (start == NMPC_FROM_GUESS)
            for (int k = 0; k < steps; k++)
                EACH(j, 3) input[j * stride + k] = p->guess[3 * k + j];
        else memcpy(input, p->reference + 8 * stride, 3 * (size_t)stride * sizeof(double));
        memset(w->bound_multipliers, 0, 4 * (size_t)stride * sizeof(double));
        w->slot_count = 0;
    }
    EACH_VEC(k, 3 * stride)
        AT(input + k) = vec_min(vec_max(AT(input + k), AT(w->low + k)), AT(w->high + k));
}

static void refresh_all_tangents(workspace *w)
{
    for (int n = 0; n < w->tangent_count; n++) refresh_tangents(w, w->tangents + n);
}

static void take_first_tangents(workspace *w)
{
    if (!w->tangent_count) return;
    roll_out(w, w->current);
    refresh_all_tangents(w);
}

static void update_multipliers(workspace *w)
{
    w->violation = w->multiplier_change = w->multiplier_fall = 0.0;
    for (int n = 0; n < w->slot_count; n++) w->slots[n].seen = 0;
    if (w->problem.bounded) add_bounds(w, w->current, 1);
    add_obstacles(w, w->current, 1);
    for (int n = w->slot_count - 1; n >= 0; n--) {
        const multiplier_slot slot = w->slots[n];
        if (slot.seen && dot(slot.multiplier, slot.multiplier, w->problem.stride) > 0.0) continue;
        w->slots[n] = w->slots[--w->slot_count];
        w->slots[w->slot_count] = slot;
    }
}

static void scale_multipliers(double *row, int count, double factor)
{
    EACH_VEC(k, count) AT(row + k) = vec_min(factor * AT(row + k), splat(MAX_MULTIPLIER_M));
}

/* The forces stay as they are, since a multiplier is a force divided by the stiffness. */
static void set_stiffness(workspace *w, double stiffness)
{
    const double factor = w->stiffness / stiffness;
    scale_multipliers(w->bound_multipliers, 4 * w->problem.stride, factor);
    for (int n = 0; n < w->slot_count; n++)
        scale_multipliers(w->slots[n].multiplier, w->problem.stride, factor);
    w->stiffness = stiffness;
}

/* Stages that lean on one obstacle side by side hand its force to each other only slowly, unless
 * the penalty is stiff. That of a constraint that cannot be met must stay soft. */
static int is_handing_over(const workspace *w)
{
    return w->multiplier_fall > 0.25 * w->multiplier_change && w->violation <= FEASIBLE_M;
}

static int meet_constraints(workspace *w)
{
    const double soft = w->stiffness;
    double last_change = INFINITY;
    int stop;
    take_first_tangents(w);
    int wants_exact = 0; /* No verdict is reached on an inexact round. */
    for (int round = 1;; round++) {
        const int is_last = round >= MAX_ROUNDS;
        if ((stop = panoc(w, wants_exact || is_last)) == NMPC_NOT_FINITE) break;
        const int is_exact = stop != NMPC_CONVERGED || w->residual <= w->problem.tolerance;
        refresh_all_tangents(w);
        update_multipliers(w);
        if (stop == NMPC_ITERATION_CAP || stop == NMPC_TIME_CAP) break;
        const int over = is_last || w->multiplier_change <= CONSTRAINT_TOLERANCE_M;
        if (!over && round > 1 && w->stiffness == soft && is_handing_over(w)) {
            set_stiffness(w, STIFFENING * soft);
        } else if (over || (round > 2 && w->multiplier_change > 0.9 * last_change)) {
            wants_exact = 1;
            if (!is_exact) continue;
            if (w->violation > FEASIBLE_M) stop = NMPC_INFEASIBLE;
            break;
        }
        last_change = w->multiplier_change;
    }
    if (w->stiffness != soft) set_stiffness(w, soft);
    return stop;
}

static void write_result(workspace *w, int stop)
{
    nmpc_problem *p = &w->problem;
    const iterate *it = w->current;
    const int stride = p->stride, steps = p->steps;
    double *restrict inputs = p->result + NMPC_RESULT_HEADER, *restrict states = inputs + 3 * steps;
    p->result[NMPC_COST] = it->cost - it->constraint_cost;
    p->result[NMPC_ITERATIONS] = w->iterations;
    p->result[NMPC_RESIDUAL] = w->residual;
    p->result[NMPC_STOP] = stop;
    p->obstructed = w->slot_count > 0;
    p->shortfall_m = w->violation;
    p->penalised_cost = p->result[NMPC_COST] + w->stiffness * w->violation * w->violation;
    EACH(j, 3) memcpy(inputs + j * steps, it->input + j * stride, (size_t)steps * sizeof(double));
    EACH(i, 8)
        memcpy(states + i * (steps + 1), it->state + i * stride,
               ((size_t)steps + 1) * sizeof(double));
}

/* Lets no NaN into the next solve, or into the answer. */
static void recover(workspace *w)
{
    const nmpc_problem *p = &w->problem;
    for (iterate *it = w->iterates; it < w->iterates + 2; it++)
        memset(it->input, 0, (size_t)(it->stiffness - it->input) * sizeof(double));
    memset(w->direction, 0, 3 * (size_t)p->stride * sizeof(double));
    for (int k = 0; k < p->steps; k++)
        EACH(j, 3)
            w->current->input[j * p->stride + k] =
                lesser(greater(p->hover_input[j], p->input_low[j]), p->input_high[j]);
    roll_out(w, w->current);
}

static int solve(workspace *w, int start)
{
    nmpc_problem *p = &w->problem;
    const double began_s = nmpc_clock_s();
    if (!prepare(w) || (start == NMPC_FROM_GUESS && !all_finite(p->guess, 3 * p->steps)))
        return NMPC_BAD_REQUEST;
    w->deadline_s = began_s + p->max_time_s;
    w->iterations = 0;
    start_from(w, start);
    const int stop = meet_constraints(w);
    w->has_plan = stop != NMPC_NOT_FINITE;
    if (!w->has_plan) recover(w);
    write_result(w, stop);
    EACH(j, 3) p->previous_input[j] = w->current->input[j * p->stride];
    p->result[NMPC_SOLVE_TIME] = nmpc_clock_s() - began_s;
    return stop;
}

static double evaluate_guess(workspace *w, double *gradient)
{
    const nmpc_problem *p = &w->problem;
    if (!prepare(w)) return NAN;
    w->iterations = 0;
    start_from(w, NMPC_FROM_GUESS);
    take_first_tangents(w);
    evaluate(w, w->current);
    differentiate(w, w->current);
    project(w, FIRST_GAMMA);
    write_result(w, NMPC_ITERATION_CAP);
    p->result[NMPC_SOLVE_TIME] = 0.0;
    for (int k = 0; k < p->steps; k++)
        EACH(j, 3) gradient[3 * k + j] = w->current->gradient[j * p->stride + k];
    w->has_plan = isfinite(w->current->cost);
    const double cost = w->current->cost;
    if (!w->has_plan) recover(w);
    return cost;
}
