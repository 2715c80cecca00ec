/* Single shooting: the cost of an input sequence, and its gradient by the adjoint.
 * Only the linear recurrences go stage by stage; all else works on many stages at once. */

enum { POSITION_BY_VELOCITY = 0, VELOCITY_DECAY = 3, ATTITUDE_DECAY = 6, ATTITUDE_BY_COMMAND = 8 };

/* The forcing's Jacobian: `of` position and velocity, `by` roll, pitch and the inputs. With Euler
 * it reaches only the velocity, and the commands of roll and pitch do not enter it. */
#define JACOBIAN(it, of, by) ((it)->forcing + (6 + 6 * (by) + (of)) * stride)
#define FIRST_FORCED(rk4) (3 - 3 * (rk4))
#define DRIVER_COUNT(rk4) (3 + 2 * (rk4))

static void set_linear_part(workspace *w)
{
    double out[10][LANES] ALIGNED;
    if (w->problem.rk4) rk4_linear(NULL, w->problem.model, out[0], LANES);
    else euler_linear(NULL, w->problem.model, out[0], LANES);
    for (int i = 0; i < 10; i++) w->linear[i] = out[i][0];
}

INLINE void load_drivers(const iterate *it, int stride, int k, vec *drivers)
{
    EACH(j, 2) drivers[j] = AT(it->state + (6 + j) * stride + k);
    EACH(j, 3) drivers[2 + j] = AT(it->input + j * stride + k);
}

INLINE void simulate(const workspace *w, iterate *it, const int rk4)
{
    const nmpc_problem *p = &w->problem;
    const int stride = p->stride, steps = p->steps;
    double x[8], linear[10], model[11];
    double *restrict state = it->state;
    const double *restrict input = it->input, *forcing = it->forcing;
    memcpy(x, p->state, sizeof x);
    memcpy(linear, w->linear, sizeof linear);
    memcpy(model, p->model, sizeof model);

    for (int k = 0; k <= steps; k++)
        EACH(j, 2) {
            state[(6 + j) * stride + k] = x[6 + j];
            const double driven = linear[ATTITUDE_BY_COMMAND + j] * input[(1 + j) * stride + k];
            x[6 + j] = linear[ATTITUDE_DECAY + j] * x[6 + j] + driven;
        }
    EACH_VEC(k, steps) {
        vec drivers[5];
        EACH(j, 2) drivers[j] = AT(state + (6 + j) * stride + k);
        EACH(j, 3) drivers[2 + j] = AT(input + j * stride + k);
        if (rk4) rk4_forcing(drivers, model, it->forcing + k, stride);
        else euler_forcing(drivers, model, it->forcing + k, stride);
    }
    for (int k = 0; k < steps; k++)
        EACH(i, 3) {
            state[i * stride + k] = x[i];
            state[(3 + i) * stride + k] = x[3 + i];
            x[i] += linear[POSITION_BY_VELOCITY + i] * x[3 + i];
            if (rk4) x[i] += forcing[i * stride + k];
            x[3 + i] = linear[VELOCITY_DECAY + i] * x[3 + i] + forcing[(3 + i) * stride + k];
        }
    EACH(i, 3) state[(3 + i) * stride + steps] = x[3 + i];
    /* The padding repeats the last position, so that it widens no box round the plan. */
    for (int k = steps; k < stride; k++)
        EACH(i, 3) state[i * stride + k] = x[i];
}

INLINE void roll_out(const workspace *w, iterate *it)
{
    if (w->problem.rk4) simulate(w, it, 1);
    else simulate(w, it, 0);
}

INLINE int has_rate_penalty(const nmpc_problem *p)
{
    return p->rate_weight[0] + p->rate_weight[1] + p->rate_weight[2] > 0.0;
}

static double add_rate_penalty(const workspace *w, iterate *it)
{
    const nmpc_problem *p = &w->problem;
    double cost = 0.0;
    EACH(j, 3) {
        const double *input = it->input + j * p->stride;
        double *gradient = it->gradient + j * p->stride;
        for (int k = 0; k < p->steps; k++) {
            const double change = input[k] - (k ? input[k - 1] : p->previous_input[j]);
            const double pull = 2.0 * p->rate_weight[j] * change;
            cost += 0.5 * pull * change;
            gradient[k] += pull;
            if (k) gradient[k - 1] -= pull;
        }
    }
    return cost;
}

/* Sets the cost, and each stage's own share of the gradient. */
static void evaluate(workspace *w, iterate *it)
{
    const nmpc_problem *p = &w->problem;
    const int stride = p->stride;
    roll_out(w, it);

    vec twice_cost = splat(0.0);
    const double *state = it->state, *input = it->input, *reference = p->reference;
    double *state_gradient = it->state_gradient, *gradient = it->gradient;
    double weights[11];
    EACH(i, 8) weights[i] = 2.0 * p->state_weight[i];
    EACH(j, 3) weights[8 + j] = 2.0 * p->input_weight[j];
    EACH_VEC(k, stride) {
        const vec stage_weight = AT(w->stage_weight + k), has_input = AT(w->has_input + k);
        vec sum = splat(0.0);
        EACH(i, 8) {
            const vec error = AT(state + i * stride + k) - AT(reference + i * stride + k);
            sum +=
                error * (AT(state_gradient + i * stride + k) = weights[i] * stage_weight * error);
        }
        EACH(j, 3) {
            const vec error = AT(input + j * stride + k) - AT(reference + (8 + j) * stride + k);
            sum += error * (AT(gradient + j * stride + k) = weights[8 + j] * has_input * error);
        }
        twice_cost += sum;
    }
    EACH(by, 2) {
        if (it->is_stiff[by])
            memset(it->stiffness + 6 * by * stride, 0, 6 * (size_t)stride * sizeof(double));
        it->is_stiff[by] = 0;
    }
    it->cost = 0.5 * lane_sum(twice_cost);
    it->constraint_cost = it->multiplier_change = 0.0;
    if (has_rate_penalty(p)) it->cost += add_rate_penalty(w, it);
    if (p->bounded) add_bounds(w, it, 0);
    add_obstacles(w, it, 0);
    it->cost += it->constraint_cost;
}

INLINE void sweep_back(const workspace *w, iterate *it, const int rk4)
{
    const int stride = w->problem.stride, steps = w->problem.steps;
    double later[8] = {0.0}, linear[10];
    double *restrict costate = it->costate, *restrict own = it->state_gradient;
    double *restrict gradient = it->gradient;
    memcpy(linear, w->linear, sizeof linear);

    for (int k = steps; k > 0; k--)
        EACH(i, 3) {
            const double driven =
                own[(3 + i) * stride + k] + linear[POSITION_BY_VELOCITY + i] * later[i];
            later[3 + i] = linear[VELOCITY_DECAY + i] * later[3 + i] + driven;
            later[i] += own[i * stride + k];
            costate[(3 + i) * stride + k - 1] = later[3 + i];
            if (rk4) costate[i * stride + k - 1] = later[i];
        }
    EACH_VEC(k, steps)
        EACH(by, DRIVER_COUNT(rk4)) {
            double *target = (by < 2 ? own + (6 + by) * stride : gradient + (by - 2) * stride) + k;
            vec sum = AT(target);
            UNROLLED
            for (int of = FIRST_FORCED(rk4); of < 6; of++)
                sum += AT(JACOBIAN(it, of, by) + k) * AT(costate + of * stride + k);
            AT(target) = sum;
        }
    for (int k = steps; k > 0; k--)
        EACH(j, 2) {
            later[6 + j] = linear[ATTITUDE_DECAY + j] * later[6 + j] + own[(6 + j) * stride + k];
            gradient[(1 + j) * stride + k - 1] += linear[ATTITUDE_BY_COMMAND + j] * later[6 + j];
        }
}

/* Completes the gradient; once after each `evaluate`. */
static void differentiate(const workspace *w, iterate *it)
{
    if (w->problem.rk4) sweep_back(w, it, 1);
    else sweep_back(w, it, 0);
}
