/* The augmented Lagrangian's terms, and the constraints that need no obstacle. */

enum { POSITION = 0, VELOCITY = 1 };

static const double CONSTRAINT_TOLERANCE_M = 1e-3;
/* Bounds the force of a constraint that cannot be met, as in the first steps of a plan. */
static const double MAX_MULTIPLIER_M = 0.15;
/* An excess speed counts as the distance that it covers in this time. */
static const double SPEED_TO_DISTANCE_S = 0.2;
/* A vehicle that is too fast already must slow down like this. */
static const double SLOWING_AFTER_S = 0.1, SLOWING_M_S2 = 2.0;

/* Adds weight / 2 * residual^2, whose residual has this slope, at the stages from k on. */
INLINE vec add_square(const workspace *w, iterate *it, int by, int k, vec weight, vec residual,
                      const vec *slope)
{
    const int stride = w->problem.stride;
    double *stiffness = it->stiffness + 6 * by * stride + k;
    it->is_stiff[by] = 1;
    EACH(i, 3) {
        vec weighted = weight * slope[i];
        AT(it->state_gradient + (3 * by + i) * stride + k) += residual * weighted;
        for (int j = i; j < 3; j++, stiffness += stride) AT(stiffness) += weighted * slope[j];
    }
    return 0.5 * weight * residual * residual;
}

/* The constraint `excess <= 0`. With `update`, takes the multiplier's step instead. */
INLINE void add_constraint(workspace *w, iterate *it, int by, int k, vec excess, const vec *slope,
                           double *multiplier, int update)
{
    const vec before = multiplier ? AT(multiplier + k) : splat(0.0);
    const mask planned = AT(w->is_planned + k) > 0.0;
    const mask pressed = planned & (excess + before > 0.0);
    const vec pressure = where(pressed, excess + before);
    const vec after = vec_min(pressure, splat(MAX_MULTIPLIER_M));
    if (update) {
        w->violation = greater(w->violation, lane_max(where(planned, excess)));
        w->multiplier_change = greater(w->multiplier_change, lane_max(vec_abs(after - before)));
        w->multiplier_fall = greater(w->multiplier_fall, lane_max(before - after));
        if (multiplier) AT(multiplier + k) = after;
    } else if (any_lane(pressed)) {
        const vec weight = where(pressed, splat(w->stiffness));
        it->constraint_cost += lane_sum(add_square(w, it, by, k, weight, pressure, slope));
        it->multiplier_change = greater(it->multiplier_change, lane_max(vec_abs(after - before)));
    }
}

/* The clearance to add at each stage: the buffer, less what is forgiven of a bad start. */
INLINE vec extra_clearance(const workspace *w, int k, double deficit_m)
{
    const nmpc_problem *p = &w->problem;
    const vec time_s = AT(w->stage_time + k);
    const vec buffer = p->buffer_m * vec_min(time_s * (1.0 / p->buffer_time_s), splat(1.0));
    if (deficit_m <= 0.0) return buffer;
    const vec moving_s = vec_max(time_s - p->buffer_time_s, splat(0.0));
    return vec_min(p->escape_m_s * moving_s - deficit_m, buffer);
}

static void add_bounds(workspace *w, iterate *it, int update)
{
    const nmpc_problem *p = &w->problem;
    const int stride = p->stride;
    EACH(axis, 3) {
        const double low = p->position_low[axis], high = p->position_high[axis];
        const double deficit_m = greater(low - p->state[axis], p->state[axis] - high);
        EACH_VEC(k, stride) {
            const vec position = AT(it->state + axis * stride + k);
            const vec below = low - position, above = position - high;
            vec slope[3] = {splat(0.0), splat(0.0), splat(0.0)};
            slope[axis] = choose(below > above, splat(-1.0), splat(1.0));
            add_constraint(w, it, POSITION, k,
                           vec_max(below, above) + extra_clearance(w, k, deficit_m), slope,
                           w->bound_multipliers + axis * stride, update);
        }
    }
    const double *start = p->state + 3;
    const double start_speed =
        sqrt(start[0] * start[0] + start[1] * start[1] + start[2] * start[2]);
    EACH_VEC(k, stride) {
        vec slope[3];
        EACH(i, 3) slope[i] = AT(it->state + (3 + i) * stride + k);
        const vec speed = vec_sqrt(dot3(slope, slope) + 1e-12), scale = SPEED_TO_DISTANCE_S / speed;
        const vec slowed =
            start_speed -
            SLOWING_M_S2 * vec_max(AT(w->stage_time + k) - SLOWING_AFTER_S, splat(0.0));
        EACH(i, 3) slope[i] *= scale;
        add_constraint(w, it, VELOCITY, k,
                       SPEED_TO_DISTANCE_S * (speed - vec_max(slowed, splat(p->speed_limit_m_s))),
                       slope, w->bound_multipliers + 3 * stride, update);
    }
}
