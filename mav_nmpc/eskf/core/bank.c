/* Runs the instances side by side at a delayed horizon, and brings one of them to the present. */
#include <string.h>

#include "parts.h"

#define CHECKPOINT_S 0.25
#define CATCH_UP_S 2.0 /* A longer stall of the caller is not worked through. */
#define LEAST_PERIOD_S 0.007 /* Poses that come faster than this tell little more. */

static const double LEVEL[4] = {1, 0, 0, 0};

/* ---- Inputs ---- */

void eskf_add_command(eskf_bank *bank, double time_s, double thrust_share, double roll,
                      double pitch, double yaw_rate)
{
    bank->commands[bank->command_count++ % ESKF_COMMANDS] =
        (eskf_command){time_s, thrust_share, roll, pitch, yaw_rate};
}

static eskf_command command_at(const eskf_bank *bank, double time_s)
{
    const long long count = bank->command_count;
    for (long long n = count - 1; n >= 0 && n >= count - ESKF_COMMANDS; n--)
        if (bank->commands[n % ESKF_COMMANDS].time_s <= time_s)
            return bank->commands[n % ESKF_COMMANDS];
    return (eskf_command){.time_s = time_s};
}

void eskf_add_poses(eskf_bank *bank, const eskf_pose *poses, int count)
{
    for (int n = 0; n < count && bank->waiting_count < ESKF_WAITING_POSES; n++)
        bank->waiting[bank->waiting_count++] = poses[n];
    if (count) bank->heard_s = poses[count - 1].time_s;
}

/* ---- Prediction ---- */

/* What moves a filter on from its time. It also passes the commands through the vehicle's lags. */
static eskf_drive drive_for(const eskf_bank *bank, eskf_filter *filter, double dt)
{
    const eskf_model *model = &bank->model;
    const double middle_s = filter->time_s + dt / 2;
    eskf_drive drive = {.dt = dt, .obeys = model->obeys};
    if (middle_s < model->changed_s) drive.obeys = model->obeyed;
    memcpy(drive.drag, model->drag, sizeof drive.drag);

    const double sent_s = middle_s - filter->behind_s;
    const double share = command_at(bank, sent_s - model->thrust_delay_s).thrust_share;
    const double gained = lag_share(dt, bank->tuning.motor_lag_s) * (share - filter->thrust_share);
    drive.thrust_m_s2 = filter->thrust_constant * (filter->thrust_share + gained / 2);
    filter->thrust_share += gained;
    filter->impulse += dt * drive.thrust_m_s2;

    const eskf_command sent = command_at(bank, sent_s - model->attitude_delay_s);
    const double wanted[2] = {model->gain[0] * sent.roll, model->gain[1] * sent.pitch};
    for (int j = 0; j < 2; j++)
        filter->commanded[j] +=
            lag_share(dt, model->lags_s[j]) * (wanted[j] - filter->commanded[j]);
    filter->commanded[2] += dt * sent.yaw_rate;

    eskf_imu_sums mean = {.silent_s = 1};
    if (filter->uses_imu) {
        /* For a moment after the newest sample, the last ones stand in. */
        const double from_s = filter->time_s - filter->lag_s, end_s = bank->imu.end_s;
        if (from_s + dt > end_s && from_s < end_s + TICK_S)
            eskf_imu_mean(&bank->imu, end_s - TICK_S, end_s, &mean);
        else
            eskf_imu_mean(&bank->imu, from_s, from_s + dt, &mean);
    }
    drive.on_gyro = mean.silent_s < 0.5;
    drive.on_accel = drive.on_gyro && mean.shaking_s < 0.5;
    drive.on_model = drive.obeys && !drive.on_accel;
    if (drive.on_gyro) {
        memcpy(drive.force, mean.force, sizeof drive.force);
        memcpy(drive.rate, mean.rate, sizeof drive.rate);
        drive.force_noise = mean.force_noise;
        drive.rate_noise = mean.rate_noise;
    } else if (drive.obeys) {
        double angles[3];
        angles_of(filter->state.attitude, angles);
        for (int j = 0; j < 2; j++) {
            const double trim = filter->trim[j];
            drive.rate[j] = lag_share(dt, model->lags_s[j]) * (wanted[j] + trim - angles[j]) / dt;
        }
        drive.rate[2] = sent.yaw_rate;
    }
    return drive;
}

/* The accelerometer measures the disturbance and the drag, once the thrust is taken off. */
static void fuse_force(const eskf_bank *bank, eskf_filter *filter, const eskf_drive *drive)
{
    const double span_s = filter->time_s - filter->force_fused_s;
    if (span_s < SUPERVISION_S / 2) return;
    if (drive->on_accel && drive->obeys) {
        const double to_s = filter->time_s - filter->lag_s;
        eskf_imu_sums mean;
        eskf_imu_mean(&bank->imu, to_s - span_s, to_s, &mean);
        double given[7] = {[3] = filter->impulse / span_s};
        memcpy(given, mean.force, sizeof mean.force);
        memcpy(given + 4, drive->drag, sizeof drive->drag);
        if (mean.silent_s < 0.5)
            eskf_fuse_force(filter, &bank->tuning, given, span_s, mean.force_noise);
    }
    if (drive->on_gyro && drive->obeys && eskf_is_blind(filter)) {
        const double level = square(bank->tuning.level_rad) +
                             square(bank->tuning.gyro_share) * dot(drive->rate, drive->rate);
        eskf_fuse_commanded_tilt(filter, level / span_s);
    }
    filter->impulse = 0;
    filter->force_fused_s = filter->time_s;
}

/* ---- Poses ---- */

/* It goes by the change from one innovation to the next, which a smooth lie does not have. That
 * change is capped, so that no jump opens the gate. `share` is the part
 * of an innovation's variance that the filter puts down to the sample. */
static void learn_noise(const eskf_bank *bank, const double *innovation, double *last, double dt,
                        double share, double least, double *noise)
{
    const int is_early = bank->pose_count < FIRST_POSES;
    const double most = square(bank->tuning.gate * larger(*noise, least) / (is_early ? 1 : 2));
    const double own = smaller(
        (is_early ? 1 : larger(share, 0.25)) * squared_distance(innovation, last) / 6, most);
    const double gain = larger(1 / bank->pose_count, lag_share(dt, bank->tuning.usual_s));
    *noise = sqrt(square(*noise) + gain * (own - square(*noise)));
    memcpy(last, innovation, 3 * sizeof *last);
}

static int is_admitted(const eskf_bank *bank, int instance)
{
    const int is_kept_out = bank->is_held_out || norm(bank->pending) > 0;
    return !(instance == ESKF_POSE_IMU && is_kept_out);
}

/* A position that neither filter can explain is a jump of the source. It is measured against the
 * first filter, and is taken off this sample and all later ones. */
static void take_off_jump(eskf_bank *bank, double *position, int is_announced)
{
    const eskf_state *flown = &bank->filters[ESKF_POSE_IMU].state;
    eskf_filter *follower = bank->filters + ESKF_POSE_MODEL;
    double step[3], speed[3];
    for (int i = 0; i < 3; i++) {
        step[i] = position[i] - follower->state.position[i];
        bank->jump[i] += position[i] - flown->position[i];
        bank->pending[i] += position[i] - flown->position[i];
        position[i] = follower->state.position[i] = flown->position[i];
    }
    if (is_announced || norm(bank->pending) < bank->tuning.slip_m)
        memset(bank->pending, 0, sizeof bank->pending);
    /* Another body has another velocity. So has one that was knocked with no IMU to feel it. */
    if (!is_announced && (norm(bank->pending) > 0 || follower->time_s - bank->jumped_s < BRIDGED_S))
        for (int i = 0; i < 3; i++) {
            memset(speed, 0, sizeof speed);
            speed[i] = smaller(norm(step) / TICK_S, bank->tuning.initial[ESKF_VELOCITY]);
            eskf_widen(follower, ESKF_VELOCITY, speed, 1);
        }
    bank->jumps++;
    bank->last_jump_m = norm(step);
    bank->jumped_s = follower->time_s;
    eskf_forget_fit(bank);
}

static void take_position(eskf_bank *bank, eskf_pose *pose, double dt)
{
    const eskf_tuning *tuning = &bank->tuning;
    eskf_filter *filters = bank->filters;
    double innovations[2][3];
    for (int i = 0; i < 3; i++) pose->position[i] -= bank->jump[i];
    const eskf_filter *follower = filters + !is_admitted(bank, ESKF_POSE_IMU);
    for (int i = 0; i < 3; i++) innovations[0][i] = pose->position[i] - follower->state.position[i];
    const double own = square(larger(bank->position_noise_m, tuning->position_m));
    const double mistimed_m = tuning->timing_s * norm(follower->state.velocity);
    const double share = own / (own + square(mistimed_m) + follower->covariance[0][0]);
    learn_noise(bank, innovations[0], bank->last_innovation, dt, share, tuning->position_m,
                &bank->position_noise_m);
    const double noise_m = larger(bank->position_noise_m, tuning->position_m);
    const double variance = larger(square(noise_m), pose->variance_m2) + square(mistimed_m);

    int is_jump = 1;
    for (int n = ESKF_POSE_IMU; n <= ESKF_POSE_MODEL; n++) {
        filters[n].position_ratio =
            eskf_test_position(filters + n, pose->position, variance, tuning->gate, innovations[n]);
        if (filters[n].position_ratio <= 1 && is_admitted(bank, n)) is_jump = 0;
    }
    if (is_jump || pose->is_reset) {
        take_off_jump(bank, pose->position, pose->is_reset);
        memset(bank->last_innovation, 0, 3 * sizeof(double));
        return;
    }
    for (int n = ESKF_POSE_IMU; n <= ESKF_POSE_MODEL; n++) {
        if (!is_admitted(bank, n)) continue;
        /* The other filter has explained it, so this one has missed a change of the velocity. */
        if (filters[n].position_ratio > 1) {
            eskf_widen(filters + n, ESKF_POSITION, innovations[n], 1 / tuning->gate);
            eskf_widen(filters + n, ESKF_VELOCITY, innovations[n], 1 / (dt + SUPERVISION_S));
        }
        eskf_fuse_vector(filters + n, ESKF_POSITION, pose->position, variance);
        filters[n].position_fused_s = pose->time_s;
        if (pose->has_velocity)
            eskf_fuse_vector(filters + n, ESKF_VELOCITY, pose->velocity, square(tuning->twist_m_s));
    }
}

/* No body turns in an instant, so the markers were mistaken, or have been matched again. */
static void take_off_attitude_jump(eskf_bank *bank, const double *raw, double *attitude)
{
    const eskf_state *flown = &bank->filters[ESKF_POSE_IMU].state;
    eskf_filter *follower = bank->filters + ESKF_POSE_MODEL;
    double expected[4];
    tracked_attitude(flown->attitude, flown->mounting, expected);
    difference(raw, expected, bank->attitude_jump);
    if (2 * norm(bank->attitude_jump + 1) < bank->tuning.jump_rad)
        memcpy(bank->attitude_jump, LEVEL, sizeof LEVEL);
    multiply(raw, bank->attitude_jump, attitude);
    memcpy(follower->state.attitude, attitude, sizeof LEVEL);
    bank->attitude_jumps++;
    bank->last_jump_rad = 2 * asin(smaller(norm(bank->attitude_jump + 1), 1));
    bank->attitude_jumped_s = follower->time_s;
    eskf_forget_fit(bank);
}

static void take_attitude(eskf_bank *bank, eskf_pose *pose, const eskf_drive *drive, double dt)
{
    const eskf_tuning *tuning = &bank->tuning;
    eskf_filter *filters = bank->filters;
    double raw[4], innovations[2][3];
    memcpy(raw, pose->attitude, sizeof raw);
    multiply(raw, bank->attitude_jump, pose->attitude);
    const double noise_rad = larger(bank->attitude_noise_rad, tuning->attitude_rad);
    const double timing = square(2 * tuning->timing_s) + square(bank->lag.doubt_s);
    const double variances[2] = {square(noise_rad) + timing * dot(drive->rate, drive->rate),
                                 square(noise_rad)};
    for (int n = ESKF_POSE_IMU; n <= ESKF_POSE_MODEL; n++)
        filters[n].attitude_ratio = eskf_test_attitude(filters + n, pose->attitude, variances[n],
                                                       tuning->gate, innovations[n]);
    /* A wrong gyro leads the first filter off little by little, while a jump comes at once. */
    double *last = bank->last_innovation + 3;
    const int is_sudden = squared_distance(innovations[0], last) > square(tuning->jump_rad);
    const double squares = square(filters[ESKF_POSE_IMU].attitude_ratio * tuning->gate);
    const double share =
        square(noise_rad) * squares / (dot(innovations[0], innovations[0]) + 1e-18);
    learn_noise(bank, innovations[0], last, dt, share, tuning->attitude_rad,
                &bank->attitude_noise_rad);
    if (filters[ESKF_POSE_IMU].attitude_ratio > 1 && is_sudden) {
        memset(last, 0, 3 * sizeof *last);
        take_off_attitude_jump(bank, raw, pose->attitude);
        return;
    }
    for (int n = ESKF_POSE_IMU; n <= ESKF_POSE_MODEL; n++) {
        eskf_filter *filter = filters + n;
        if (!is_admitted(bank, n)) continue;
        if (filter->attitude_ratio > 1 && filter->uses_imu) {
            /* A glitch is flown through on the gyro. What outlasts one is learnt. */
            if (pose->time_s - filter->attitude_fused_s < tuning->glitch_s) continue;
            eskf_widen(filter, ESKF_MOUNTING, innovations[n], 1);
        }
        /* Innovations have heavy tails, so a large one counts for less, as Student's t has it. */
        const double weight = 1 + square(filter->attitude_ratio * tuning->gate) / tuning->gate;
        eskf_fuse_attitude(filter, pose->attitude, variances[n] * (filter->uses_imu ? weight : 1));
        filter->attitude_fused_s = pose->time_s;
    }
}

/* ---- The horizon ---- */

static void keep_checkpoint(eskf_bank *bank)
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
    /* A lift-off is seen late, so it takes two more checkpoints to know that the vehicle stood. */
    if (count > 1) {
        eskf_checkpoint *earlier = bank->checkpoints + (count - 2) % ESKF_CHECKPOINTS;
        earlier->stands = earlier->filter.flown_s == 0 && filter->flown_s == 0;
    }
    const int is_forgiven = filter->time_s - bank->forgiven_s < 2 * bank->tuning.glitch_s;
    checkpoint->drift_ratio = is_forgiven ? 1 : bank->drift.ratio;
    checkpoint->pose_misfit = bank->filters[ESKF_POSE_MODEL].misfit;
}

static void finish_tick(const eskf_bank *bank, eskf_filter *filter, const eskf_drive *drive,
                        const double *before)
{
    fuse_force(bank, filter, drive);
    /* More than this is a collision, which must not be learnt. */
    const double most = bank->tuning.most_disturbance_m_s2;
    for (int i = 0; i < 3; i++)
        filter->state.disturbance[i] = clamped(filter->state.disturbance[i], most);
    const double least_drag = -smaller(drive->drag[0], drive->drag[1]);
    const double most_drag = bank->tuning.initial[ESKF_DRAG];
    filter->state.drag = larger(least_drag, smaller(most_drag, filter->state.drag));
    eskf_explain(filter, bank, drive, before);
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
        drives[n] = drive_for(bank, filters + n, dt);
        eskf_propagate(filters + n, bank, drives + n);
    }
    memcpy(felt, first->state.velocity, sizeof felt);
    if (pose) {
        const double since_s = pose->time_s - bank->pose_s;
        bank->pose_s = pose->time_s;
        bank->pose_count++;
        take_position(bank, pose, since_s);
        take_attitude(bank, pose, drives + ESKF_POSE_IMU, since_s);
        bank->ratios[0] = larger(bank->ratios[0], first->position_ratio);
        bank->ratios[1] = larger(bank->ratios[1], first->attitude_ratio);
        if (is_admitted(bank, ESKF_POSE_IMU) && first->uses_imu) eskf_search_lag(bank, pose);
    }
    eskf_test_drift(bank, drives + ESKF_POSE_IMU, before[ESKF_POSE_IMU], felt);
    for (int n = 0; n < count; n++) finish_tick(bank, filters + n, drives + n, before[n]);
    bank->ratios[2] = larger(bank->ratios[2], first->force_ratio);
    for (int i = 0; i < 3; i++) {
        const double change =
            filters[ESKF_POSE_MODEL].state.velocity[i] - bank->smoothed_velocity[i];
        bank->smoothed_velocity[i] += lag_share(dt, 2 * BRIDGED_S) * change;
    }
    keep_checkpoint(bank);
}

static int ticks_in(double span_s) { return span_s > 1e-6 ? (int)ceil(span_s / TICK_S) : 0; }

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
    bank->jumped_s = bank->attitude_jumped_s = bank->forgiven_s = -INFINITY;
    bank->pose_count = 0;
    memset(bank->smoothed_velocity, 0, sizeof bank->smoothed_velocity);
    bank->checkpoint_count = 0;
    bank->is_held_out = 0;
    bank->lag.count = 0;
    bank->started = 1;
    eskf_restart_drift_test(bank);
    keep_checkpoint(bank);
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
        const eskf_drive drive = drive_for(bank, filter, span_s / ticks);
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
    memcpy(output->commanded, ahead.commanded, sizeof output->commanded);
    output->drag = state->drag;
    output->thrust_share = ahead.thrust_share;
    tracked_attitude(state->attitude, state->mounting, output->tracked_attitude);
    /* The thrust is along the IMU's z, while users give headings for the tracked body. */
    const double turn[3] = {0, 0, state->mounting[2]};
    tracked_attitude(state->attitude, turn, output->attitude);
}

/* ---- What the policy may ask for ---- */

/* It goes by the IMU's own time, so that it is rid of the poses' lag. */
static void replay(eskf_bank *bank, const eskf_checkpoint *from, double speed_doubt)
{
    eskf_filter *filter = bank->filters + ESKF_IMU_MODEL;
    *filter = from->filter;
    filter->time_s -= filter->lag_s;
    filter->force_fused_s -= filter->lag_s;
    filter->position_fused_s = -INFINITY;
    filter->lag_s = filter->behind_s = 0;
    if (from->stands) memset(filter->state.velocity, 0, sizeof filter->state.velocity);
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
        const eskf_drive drive = drive_for(bank, filter, span_s / ticks);
        eskf_propagate(filter, bank, &drive);
        finish_tick(bank, filter, &drive, before);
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
    keep_checkpoint(bank);
}

void eskf_fuse_rest(eskf_bank *bank, double variance)
{
    eskf_filter *filter = bank->filters + bank->selected;
    const double rest[3] = {0, 0, 0};
    eskf_fuse_vector(filter, ESKF_VELOCITY, rest, variance);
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
