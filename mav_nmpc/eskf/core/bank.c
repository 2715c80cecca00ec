/* Runs the instances side by side at a delayed horizon, and brings one of them to the present. */
#include <string.h>

#include "parts.h"

#define CHECKPOINT_S 0.25
#define SLIDING_CHECKPOINTS 4 /* A vehicle may have moved this long before its lift-off is seen. */
#define CATCH_UP_S 2.0        /* A longer stall of the caller is not worked through. */
#define LEAST_PERIOD_S 0.007  /* Poses that come faster than this tell little more. */

void eskf_add_poses(eskf_bank *bank, const eskf_pose *poses, int count)
{
    for (int n = 0; n < count && bank->waiting_count < ESKF_WAITING_POSES; n++) {
        eskf_pose *pose = bank->waiting + bank->waiting_count++;
        *pose = poses[n];
        double *q = pose->attitude;
        const double length = sqrt(square(q[0]) + dot(q + 1, q + 1));
        for (int i = 0; i < 4; i++) q[i] /= length;
    }
    if (count) bank->heard_s = poses[count - 1].time_s;
}

void eskf_keep_checkpoint(eskf_bank *bank)
{
    const eskf_filter *filter = bank->filters + ESKF_POSE_IMU;
    const long long count = bank->checkpoint_count;
    if (count) {
        const double last_s = bank->checkpoints[(count - 1) % ESKF_CHECKPOINTS].filter.time_s;
        if (filter->time_s - last_s < CHECKPOINT_S) return;
    }
    eskf_checkpoint *checkpoint = bank->checkpoints + bank->checkpoint_count++ % ESKF_CHECKPOINTS;
    checkpoint->filter = *filter;
    checkpoint->stands = 0;
    if (count >= SLIDING_CHECKPOINTS) {
        eskf_checkpoint *earlier =
            bank->checkpoints + (count - SLIDING_CHECKPOINTS) % ESKF_CHECKPOINTS;
        earlier->stands = earlier->filter.flown_s == 0 && filter->flown_s == 0;
    }
    const int is_forgiven = filter->time_s - bank->forgiven_s < 2 * bank->tuning.glitch_s;
    checkpoint->test_ratio = is_forgiven ? 1 : larger(bank->drift.ratio, bank->turns.ratio);
    checkpoint->pose_misfit = bank->filters[ESKF_POSE_MODEL].misfit;
}

static void tick(eskf_bank *bank, double dt, eskf_pose *pose)
{
    eskf_filter *filters = bank->filters, *first = filters + ESKF_POSE_IMU;
    const int count = filters[ESKF_IMU_MODEL].size ? ESKF_INSTANCES : ESKF_IMU_MODEL;
    eskf_drive drives[ESKF_INSTANCES];
    first->lag_s = bank->lag.lag_s;
    /* A new lag is eased in, since it moves the estimate along the vehicle's way. */
    const double late_s = larger(bank->lag.lag_s, 0) - bank->lag.bridged_s;
    bank->lag.bridged_s += lag_share(dt, BRIDGED_S) * late_s;
    first->behind_s = filters[ESKF_POSE_MODEL].behind_s = bank->lag.bridged_s;
    double before[ESKF_INSTANCES][3], felt[3];
    for (int n = 0; n < count; n++) {
        memcpy(before[n], filters[n].state.velocity, sizeof felt);
        drives[n] = eskf_drive_for(bank, filters + n, dt);
        eskf_propagate(filters + n, bank, drives + n);
    }
    memcpy(felt, first->state.velocity, sizeof felt);
    if (pose) {
        const double since_s = pose->time_s - bank->pose_s;
        bank->pose_s = pose->time_s;
        bank->pose_count++;
        eskf_take_position(bank, pose, since_s);
        eskf_take_attitude(bank, pose, drives + ESKF_POSE_IMU, since_s);
        bank->ratios[0] = larger(bank->ratios[0], first->position_ratio);
        bank->ratios[1] = larger(bank->ratios[1], first->attitude_ratio);
        if (eskf_is_admitted(bank, ESKF_POSE_IMU) && first->uses_imu) eskf_search_lag(bank, pose);
    }
    eskf_test_drift(bank, drives + ESKF_POSE_IMU, before[ESKF_POSE_IMU], felt);
    eskf_test_scale(bank, drives + ESKF_POSE_IMU);
    for (int n = 0; n < count; n++) eskf_finish_tick(bank, filters + n, drives + n, before[n]);
    bank->ratios[2] = larger(bank->ratios[2], first->force_ratio);
    for (int i = 0; i < 3; i++) {
        const double change =
            filters[ESKF_POSE_MODEL].state.velocity[i] - bank->smoothed_velocity[i];
        bank->smoothed_velocity[i] += lag_share(dt, 2 * BRIDGED_S) * change;
    }
    eskf_keep_checkpoint(bank);
}

static void run_to(eskf_bank *bank, double time_s, eskf_pose *pose)
{
    for (int n = 0; n < ESKF_INSTANCES; n++) {
        eskf_filter *filter = bank->filters + n;
        if (filter->time_s < time_s - CATCH_UP_S)
            filter->time_s = filter->force_fused_s = time_s - CATCH_UP_S;
    }
    const double span_s = time_s - bank->filters[ESKF_POSE_IMU].time_s;
    const int ticks = ticks_in(span_s);
    for (int n = 1; n <= ticks; n++) tick(bank, span_s / ticks, n == ticks ? pose : NULL);
}

void eskf_restart(eskf_bank *bank)
{
    bank->started = 0;
    bank->selected = ESKF_POSE_IMU;
}

static void start(eskf_bank *bank, const eskf_pose *pose)
{
    eskf_start_filter(bank->filters + ESKF_POSE_IMU, &bank->tuning, pose, 1);
    eskf_start_filter(bank->filters + ESKF_POSE_MODEL, &bank->tuning, pose, 0);
    bank->filters[ESKF_IMU_MODEL].size = 0;
    memset(bank->jump, 0, sizeof bank->jump);
    memset(bank->pending, 0, sizeof bank->pending);
    memset(bank->last_innovation, 0, sizeof bank->last_innovation);
    memcpy(bank->attitude_jump, LEVEL, sizeof LEVEL);
    bank->pose_s = pose->time_s;
    bank->jumped_s = bank->attitude_jumped_s = -INFINITY;
    bank->surprised_s = bank->forgiven_s = -INFINITY;
    bank->pose_count = 0;
    memset(bank->smoothed_velocity, 0, sizeof bank->smoothed_velocity);
    bank->checkpoint_count = 0;
    bank->is_held_out = 0;
    bank->lag.count = 0;
    bank->started = 1;
    eskf_restart_drift_test(bank);
    eskf_keep_checkpoint(bank);
}

/* The horizon waits for whichever sensor is later, but not for one that has gone silent. */
void eskf_advance(eskf_bank *bank, double now_s)
{
    const int is_reckoning = bank->filters[ESKF_IMU_MODEL].size > 0;
    const double imu_s = bank->imu.end_s + (is_reckoning ? 0 : bank->lag.lag_s);
    const int awaits_imu = (is_reckoning || bank->filters[ESKF_POSE_IMU].uses_imu) &&
                           bank->imu.period_s && now_s - bank->imu.end_s < BRIDGED_S;
    int taken = 0;
    for (; taken < bank->waiting_count; taken++) {
        eskf_pose *pose = bank->waiting + taken;
        if (!bank->started) {
            start(bank, pose);
        } else if (awaits_imu && pose->time_s > imu_s + TICK_S) {
            break;
        } else if (pose->is_reset || pose->time_s > bank->pose_s + LEAST_PERIOD_S) {
            run_to(bank, pose->time_s, pose);
        }
    }
    bank->waiting_count -= taken;
    memmove(bank->waiting, bank->waiting + taken, (size_t)bank->waiting_count * sizeof(eskf_pose));
    if (bank->started) run_to(bank, now_s - bank->tuning.wait_s, NULL);
    /* Numbers that have overflowed would never recover. */
    for (int n = 0; n < ESKF_INSTANCES; n++) {
        const eskf_filter *filter = bank->filters + n;
        const double sum = norm(filter->state.position) + norm(filter->state.velocity) +
                           filter->state.attitude[0] + filter->covariance[0][0];
        if (filter->size && !isfinite(sum)) eskf_restart(bank);
    }
}

static void move_to(const eskf_bank *bank, eskf_filter *filter, double time_s)
{
    const double span_s = smaller(time_s - filter->time_s, CATCH_UP_S);
    const int ticks = ticks_in(span_s);
    for (int n = 0; n < ticks; n++) {
        const eskf_drive drive = eskf_drive_for(bank, filter, span_s / ticks);
        eskf_move(&filter->state, &drive);
        filter->time_s += drive.dt;
    }
}

void eskf_predict_output(eskf_bank *bank, double now_s)
{
    eskf_filter ahead = bank->filters[bank->selected];
    eskf_output *output = &bank->output;
    const eskf_state *state = &ahead.state;
    const double present_s = now_s + ahead.behind_s, imu_s = bank->imu.end_s + ahead.lag_s;
    move_to(bank, &ahead, smaller(imu_s, present_s));
    memcpy(output->imu_attitude, state->attitude, sizeof output->imu_attitude);
    move_to(bank, &ahead, present_s);
    memcpy(output->position, state->position, sizeof output->position);
    memcpy(output->velocity, state->velocity, sizeof output->velocity);
    /* What the IMU misses, as through an error of the tilt, must be cancelled as well. */
    const int is_corrected = bank->selected == ESKF_POSE_IMU && bank->model.obeys;
    for (int i = 0; i < 3; i++) {
        const double missed = clamped(bank->drift.missed_m_s2[i], bank->drift.slack_m_s2[i / 2]);
        output->disturbance[i] = state->disturbance[i] + is_corrected * missed;
    }
    memcpy(output->commanded_tilt, ahead.commanded, sizeof output->commanded_tilt);
    output->drag = state->drag;
    output->thrust_share = ahead.thrust_share;
    tracked_attitude(state->attitude, state->mounting, output->tracked_attitude);
    /* The thrust is along the IMU's z, while users give headings for the tracked body. */
    const double turn[3] = {0, 0, state->mounting[2]};
    tracked_attitude(state->attitude, turn, output->attitude);
}
