/* The paper's direction: L-BFGS on the fixed-point residual, with the cautious update. */

static const double CAUTION = 1e-8;

INLINE double *lbfgs_row(const workspace *w, double *rows, int slot)
{
    return rows + 3 * w->problem.stride * slot;
}

/* Call before a step and after it, with the residual of each: they are subtracted. */
static void lbfgs_begin_pair(workspace *w, double inverse_gamma)
{
    double *step = lbfgs_row(w, w->lbfgs_steps, w->lbfgs_next);
    double *change = lbfgs_row(w, w->lbfgs_changes, w->lbfgs_next);
    const double *input = w->current->input, *projected = w->projected;
    EACH_VEC(k, 3 * w->problem.stride) {
        AT(step + k) = AT(input + k);
        AT(change + k) = (AT(input + k) - AT(projected + k)) * inverse_gamma;
    }
}

static void lbfgs_end_pair(workspace *w, double inverse_gamma)
{
    const int size = 3 * w->problem.stride;
    double *step = lbfgs_row(w, w->lbfgs_steps, w->lbfgs_next);
    double *change = lbfgs_row(w, w->lbfgs_changes, w->lbfgs_next);
    const double *input = w->current->input, *projected = w->projected;
    EACH_VEC(k, size) {
        AT(step + k) = AT(input + k) - AT(step + k);
        AT(change + k) = (AT(input + k) - AT(projected + k)) * inverse_gamma - AT(change + k);
    }
    const double product = dot(step, change, size);
    if (!(product > CAUTION * w->residual * dot(step, step, size))) return;
    w->lbfgs_inverse_product[w->lbfgs_next] = 1.0 / product;
    w->lbfgs_scale = product / dot(change, change, size);
    w->lbfgs_next = (w->lbfgs_next + 1) % (LBFGS_MEMORY + 1);
    if (w->lbfgs_count < LBFGS_MEMORY) w->lbfgs_count++;
}

static int lbfgs_direction(workspace *w, double inverse_gamma)
{
    const int size = 3 * w->problem.stride;
    double *d = w->direction, share[LBFGS_MEMORY];
    const double *input = w->current->input, *projected = w->projected, *held = w->held;
    if (!w->lbfgs_count) return 0;
    EACH_VEC(k, size) AT(d + k) = (AT(projected + k) - AT(input + k)) * inverse_gamma;
    for (int age = 0; age < w->lbfgs_count; age++) {
        const int slot = (w->lbfgs_next + LBFGS_MEMORY - age) % (LBFGS_MEMORY + 1);
        const double *change = lbfgs_row(w, w->lbfgs_changes, slot);
        share[age] =
            w->lbfgs_inverse_product[slot] * dot(lbfgs_row(w, w->lbfgs_steps, slot), d, size);
        const double amount = share[age];
        EACH_VEC(k, size) AT(d + k) -= amount * AT(change + k);
    }
    const double scale = w->lbfgs_scale;
    EACH_VEC(k, size) AT(d + k) *= scale;
    for (int age = w->lbfgs_count - 1; age >= 0; age--) {
        const int slot = (w->lbfgs_next + LBFGS_MEMORY - age) % (LBFGS_MEMORY + 1);
        const double *step = lbfgs_row(w, w->lbfgs_steps, slot);
        const double amount = share[age] - w->lbfgs_inverse_product[slot] *
                                               dot(lbfgs_row(w, w->lbfgs_changes, slot), d, size);
        EACH_VEC(k, size) AT(d + k) += amount * AT(step + k);
    }
    EACH_VEC(k, size)
        AT(d + k) = choose(AT(held + k) != 0.0, AT(projected + k) - AT(input + k), AT(d + k));
    return 1;
}
