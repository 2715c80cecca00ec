/* What the policy in Python may ask of the bank. */
#include <string.h>

#include "parts.h"

#define LEVELLING_S 1.0 /* A vehicle has stood still for this long before any take-off. */

/* A standing vehicle has no speed and feels only gravity, whatever the poses had it believe. */
static void align_at_rest(const eskf_bank *bank, eskf_filter *filter)
{
    eskf_state *state = &filter->state;
    memset(state->velocity, 0, sizeof state->velocity);
    eskf_imu_sums mean;
    eskf_imu_mean(&bank->imu, filter->time_s - LEVELLING_S, filter->time_s, &mean);
    /* One that has turned in that time was still being put down. */
    const double turned_rad = LEVELLING_S * sqrt(squared_distance(mean.rate, state->gyro_bias));
    if (mean.silent_s + mean.shaking_s > 0.5 || turned_rad > bank->tuning.attitude_rad) return;
    const double *q = state->attitude, inverse[4] = {q[0], -q[1], -q[2], -q[3]};
    double up[3];
    thrust_axis(inverse, up);
    for (int i = 0; i < 3; i++) state->accel_bias[i] = mean.force[i] - GRAVITY_M_S2 * up[i];
}

/* It goes by the IMU's own time, so that it is rid of the poses' lag. */
static void replay(eskf_bank *bank, const eskf_checkpoint *from, double speed_doubt)
{
    eskf_filter *filter = bank->filters + ESKF_IMU_MODEL;
    *filter = from->filter;
    filter->time_s -= filter->lag_s;
    filter->force_fused_s -= filter->lag_s;
    filter->position_fused_s = -INFINITY;
    filter->lag_s = filter->behind_s = 0;
    if (from->stands) align_at_rest(bank, filter);
    filter->misfit = from->pose_misfit;
    /* With no poses, a drag could not be told from a speed. */
    for (int i = 0; i < ESKF_STATES; i++)
        filter->covariance[ESKF_DRAG][i] = filter->covariance[i][ESKF_DRAG] = 0;
    eskf_widen(filter, ESKF_VELOCITY, filter->state.velocity, speed_doubt);
    const double span_s = bank->filters[ESKF_POSE_IMU].time_s - filter->time_s;
    const int ticks = ticks_in(span_s);
    for (int n = 0; n < ticks; n++) {
        double before[3];
        memcpy(before, filter->state.velocity, sizeof before);
        const eskf_drive drive = eskf_drive_for(bank, filter, span_s / ticks);
        eskf_propagate(filter, bank, &drive);
        eskf_finish_tick(bank, filter, &drive, before);
    }
}

void eskf_dead_reckon(eskf_bank *bank, const eskf_checkpoint *horizontal,
                      const eskf_checkpoint *vertical, double speed_doubt)
{
    eskf_state *state = &bank->filters[ESKF_IMU_MODEL].state;
    replay(bank, vertical, speed_doubt);
    const eskf_state upright = *state;
    replay(bank, horizontal, speed_doubt);
    state->position[2] = upright.position[2];
    state->velocity[2] = upright.velocity[2];
    state->accel_bias[2] = upright.accel_bias[2];
}

void eskf_recalibrate(eskf_bank *bank, int uses_imu)
{
    eskf_filter *filter = bank->filters + ESKF_POSE_IMU;
    *filter = bank->filters[ESKF_POSE_MODEL];
    filter->uses_imu = uses_imu;
    filter->size = uses_imu ? ESKF_STATES : filter->size;
    for (int i = ESKF_GYRO_BIAS; i < filter->size; i++)
        filter->covariance[i][i] = square(bank->tuning.initial[i]);
    for (int i = ESKF_ATTITUDE; i < ESKF_DISTURBANCE; i++)
        filter->covariance[i][i] += uses_imu * square(bank->tuning.initial[i]);
    bank->checkpoint_count = 0;
    eskf_restart_drift_test(bank);
    eskf_keep_checkpoint(bank);
}

void eskf_readmit(eskf_bank *bank, int keeps_jump)
{
    eskf_filter *first = bank->filters + ESKF_POSE_IMU, *follower = bank->filters + ESKF_POSE_MODEL;
    double apart[3], slip[3];
    for (int i = 0; i < 3; i++) {
        const double moved = keeps_jump ? first->state.position[i] - follower->state.position[i]
                                        : bank->pending[i];
        bank->jump[i] -= moved;
        bank->pending[i] = 0;
        follower->state.position[i] += moved;
        apart[i] = follower->state.position[i] - first->state.position[i];
        slip[i] = follower->state.velocity[i] - first->state.velocity[i];
    }
    eskf_widen(first, ESKF_POSITION, apart, 1);
    eskf_widen(first, ESKF_VELOCITY, slip, 1);
    bank->is_held_out = 0;
}

/* Returns the thrust that the new constant adds. */
static double change_constant(const eskf_bank *bank, eskf_filter *filter, double constant)
{
    const double added_m_s2 =
        bank->model.obeys * (constant - filter->thrust_constant) * filter->thrust_share;
    /* What is unexplained changes with the constant, and that says nothing of any sensor. */
    filter->unexplained[2] -= added_m_s2;
    filter->usual[2] -= added_m_s2;
    if (filter->impulse) filter->impulse *= constant / filter->thrust_constant;
    filter->thrust_constant = constant;
    return added_m_s2;
}

void eskf_set_thrust(eskf_bank *bank, double constant, double lift_m_s2)
{
    for (int n = 0; n < ESKF_INSTANCES; n++) {
        change_constant(bank, bank->filters + n, constant);
        bank->filters[n].state.disturbance[2] -= lift_m_s2;
    }
}

void eskf_backdate_thrust(eskf_bank *bank)
{
    for (int n = 0; n < ESKF_CHECKPOINTS; n++)
        change_constant(bank, &bank->checkpoints[n].filter,
                        bank->filters[ESKF_POSE_IMU].thrust_constant);
}

void eskf_restore_thrust(eskf_bank *bank, double constant)
{
    for (int n = 0; n < ESKF_INSTANCES; n++)
        bank->filters[n].state.disturbance[2] -= change_constant(bank, bank->filters + n, constant);
}

void eskf_forget_disturbance(eskf_bank *bank)
{
    for (int n = 0; n < ESKF_INSTANCES; n++)
        memset(bank->filters[n].state.disturbance, 0, 3 * sizeof(double));
}
