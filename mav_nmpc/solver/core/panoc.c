/* PANOC: a projected gradient step that is safe, a direction that is fast, and a line search
 * between them on the forward-backward envelope.
 *
 * Trial points are projected onto the bounds. There the cost is an upper bound on the envelope, so
 * a trial whose cost passes the test passes it on the envelope too. That needs no gradient, makes
 * every iterate the best so far, and lets the Lipschitz test wait until a trial fails. */

static const double FIRST_GAMMA = 1e-3;
static const double MIN_GAMMA = 1e-16;
static const double GAMMA_TIMES_LIPSCHITZ = 0.95;
static const double ROUNDING = 4e-15;   /* of a cost, relative */
static const double FAIR_SHARE = 0.1;   /* of what a step's slope promises; Newton's gains a half */
static const double CONTRACTION = 0.1;  /* A step that cuts the residual so keeps its gains. */
static const double INEXACTNESS = 0.01; /* At 0.1, multipliers overshoot and plans cost more. */
enum { MAX_TRIALS = 12, MAX_IDLE_STEPS = 5 };

typedef struct {
    double envelope;     /* the forward-backward envelope at the current iterate */
    double squared_step; /* of the projected gradient step, divided by gamma */
} forward_backward;

static forward_backward project(workspace *w, double gamma)
{
    const double *input = w->current->input, *gradient = w->current->gradient;
    const double *lows = w->low, *highs = w->high;
    double *projected = w->projected, *held = w->held;
    vec slope = splat(0.0), squared = slope, largest = slope;
    EACH_VEC(k, 3 * w->problem.stride) {
        const vec free_step = -gamma * AT(gradient + k);
        const vec step = vec_min(vec_max(free_step, AT(lows + k) - AT(input + k)),
                                 AT(highs + k) - AT(input + k));
        AT(projected + k) = AT(input + k) + step;
        AT(held + k) = where(step != free_step, splat(1.0));
        slope += AT(gradient + k) * step;
        squared += step * step;
        largest = vec_max(vec_abs(step), largest);
    }
    w->residual = lane_max(largest) / gamma;
    const double squared_step = lane_sum(squared) / gamma;
    return (forward_backward){w->current->cost + lane_sum(slope) + 0.5 * squared_step,
                              squared_step};
}

/* Evaluates the point that is `tau` of the way from the projected step to the fast one. */
static double try_step(workspace *w, double tau)
{
    const double *input = w->current->input, *projected = w->projected, *direction = w->direction;
    const double *lows = w->low, *highs = w->high;
    double *trial = w->trial->input;
    EACH_VEC(k, 3 * w->problem.stride) {
        vec point = AT(projected + k);
        if (tau > 0.0) point += tau * (AT(input + k) + AT(direction + k) - point);
        AT(trial + k) = vec_min(vec_max(point, AT(lows + k)), AT(highs + k));
    }
    evaluate(w, w->trial);
    return w->trial->cost;
}

/* The cost that the projected step is sure to get under if gamma is small enough, with `share`
 * 1; with less, the cost that a trial must get under. */
INLINE double cost_to_beat(const workspace *w, forward_backward step, double share)
{
    return step.envelope - share * 0.5 * (1.0 - GAMMA_TIMES_LIPSCHITZ) * step.squared_step +
           ROUNDING * fabs(w->current->cost);
}

/* Whether the whole fast step is taken. One that gains a fair share of what its slope promises, and
 * still fails the test, shows that gamma is too large. Gamma then shrinks with no further trial. */
static int takes_whole_step(workspace *w, double *gamma, forward_backward *step)
{
    const double cost = try_step(w, 1.0);
    if (cost <= cost_to_beat(w, *step, 0.5)) return 1;
    const double slope = dot(w->direction, w->current->gradient, 3 * w->problem.stride);
    if (w->problem.lbfgs || !(slope < 0.0 && cost <= w->current->cost + FAIR_SHARE * slope))
        return 0;
    while (cost > cost_to_beat(w, *step, 0.5) && *gamma > MIN_GAMMA)
        *step = project(w, *gamma *= 0.25);
    return 1;
}

/* Leaves the accepted point in `trial`, and returns its tau; or -1 if gamma vanished. */
static double search_line(workspace *w, int has_direction, double *gamma, forward_backward step)
{
    if (has_direction && takes_whole_step(w, gamma, &step)) return 1.0;
    while (!(try_step(w, 0.0) <= cost_to_beat(w, step, 1.0))) {
        if ((*gamma *= 0.25) < MIN_GAMMA) return -1.0;
        w->lbfgs_count = 0;
        step = project(w, *gamma);
    }
    if (!has_direction) return 0.0;
    double tau = 0.5;
    for (int trials = 1; trials < MAX_TRIALS; trials++, tau *= 0.5)
        if (try_step(w, tau) <= cost_to_beat(w, step, 0.5)) return tau;
    try_step(w, 0.0);
    return 0.0;
}

/* An update of the multipliers is about to change the gradient by far more than what is left of
 * it, so more iterations would be wasted. This is Rockafellar's relative test. */
INLINE int is_update_due(const workspace *w)
{
    const double change_m = w->current->multiplier_change;
    return change_m > CONSTRAINT_TOLERANCE_M &&
           w->residual <= INEXACTNESS * w->stiffness * change_m;
}

/* Minimises from the current input, which is in bounds. Returns an nmpc_stop. Unless it is to be
 * `exact`, it counts as converged once an update of the multipliers is due. */
static int panoc(workspace *w, int exact)
{
    const nmpc_problem *p = &w->problem;
    double gamma = FIRST_GAMMA, pair_gamma = 0.0;
    double reuse_below = 0.0; /* the residual under which the last factorisation will do */
    int idle_steps = 0;
    w->lbfgs_count = 0;
    evaluate(w, w->current);
    for (;;) {
        differentiate(w, w->current);
        forward_backward step = project(w, gamma);
        const double residual = w->residual;
        if (!isfinite(step.envelope)) return NMPC_NOT_FINITE;
        if (residual <= p->tolerance || (!exact && is_update_due(w))) return NMPC_CONVERGED;
        if (w->iterations >= p->max_iterations) return NMPC_ITERATION_CAP;
        if (idle_steps >= MAX_IDLE_STEPS) return NMPC_STALLED;
        if (p->max_time_s > 0.0 && nmpc_clock_s() > w->deadline_s) return NMPC_TIME_CAP;
        w->iterations++;

        double tau = 1.0;
        if (p->lbfgs) {
            if (pair_gamma == gamma) lbfgs_end_pair(w, 1.0 / gamma);
            const int has_direction = lbfgs_direction(w, 1.0 / gamma);
            lbfgs_begin_pair(w, 1.0 / gamma);
            pair_gamma = gamma;
            tau = search_line(w, has_direction, &gamma, step);
        } else if (!(residual < reuse_below && gauss_newton_direction(w, REUSED) &&
                     takes_whole_step(w, &gamma, &step))) {
            const int has_direction =
                gauss_newton_direction(w, CURVED) || gauss_newton_direction(w, PLAIN);
            tau = search_line(w, has_direction, &gamma, step);
        }
        if (tau < 0.0) return NMPC_STALLED;
        reuse_below = tau == 1.0 ? CONTRACTION * residual : 0.0;
        const double gain = w->current->cost - w->trial->cost;
        idle_steps = tau < 1.0 && gain <= 1e-13 * w->current->cost ? idle_steps + 1 : 0;

        iterate *accepted = w->trial;
        w->trial = w->current;
        w->current = accepted;
    }
}
