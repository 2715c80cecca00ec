/* Tests each pose against the two filters that use poses, and fuses it or takes its jump off. */
#include <string.h>

#include "parts.h"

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

int eskf_is_admitted(const eskf_bank *bank, int instance)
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

void eskf_take_position(eskf_bank *bank, eskf_pose *pose, double dt)
{
    const eskf_tuning *tuning = &bank->tuning;
    eskf_filter *filters = bank->filters;
    double innovations[2][3];
    for (int i = 0; i < 3; i++) pose->position[i] -= bank->jump[i];
    const eskf_filter *follower = filters + !eskf_is_admitted(bank, ESKF_POSE_IMU);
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
        if (filters[n].position_ratio <= 1 && eskf_is_admitted(bank, n)) is_jump = 0;
    }
    if (is_jump || pose->is_reset) {
        take_off_jump(bank, pose->position, pose->is_reset);
        memset(bank->last_innovation, 0, 3 * sizeof(double));
        return;
    }
    for (int n = ESKF_POSE_IMU; n <= ESKF_POSE_MODEL; n++) {
        if (!eskf_is_admitted(bank, n)) continue;
        /* The other filter has explained it, so this one has missed a change of the velocity. */
        if (filters[n].position_ratio > 1) {
            if (n == ESKF_POSE_IMU) bank->surprised_s = pose->time_s;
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

void eskf_take_attitude(eskf_bank *bank, eskf_pose *pose, const eskf_drive *drive, double dt)
{
    const eskf_tuning *tuning = &bank->tuning;
    eskf_filter *first = bank->filters + ESKF_POSE_IMU, *follower = bank->filters + ESKF_POSE_MODEL;
    double raw[4], innovation[3];
    memcpy(raw, pose->attitude, sizeof raw);
    multiply(raw, bank->attitude_jump, pose->attitude);
    const double noise_rad = larger(bank->attitude_noise_rad, tuning->attitude_rad);
    const double timing = square(2 * tuning->timing_s) + square(bank->lag.doubt_s);
    const double variance = square(noise_rad) + timing * dot(drive->rate, drive->rate);
    first->attitude_ratio =
        eskf_test_attitude(first, pose->attitude, variance, tuning->gate, innovation);
    /* A wrong gyro leads the first filter off little by little, while a jump comes at once. */
    double *last = bank->last_innovation + 3;
    const int is_sudden = squared_distance(innovation, last) > square(tuning->jump_rad);
    const double squares = square(first->attitude_ratio * tuning->gate);
    const double share = square(noise_rad) * squares / (dot(innovation, innovation) + 1e-18);
    learn_noise(bank, innovation, last, dt, share, tuning->attitude_rad, &bank->attitude_noise_rad);
    if (first->attitude_ratio > 1 && is_sudden) {
        memset(last, 0, 3 * sizeof *last);
        take_off_attitude_jump(bank, raw, pose->attitude);
        return;
    }
    eskf_fuse_attitude(follower, pose->attitude, square(noise_rad));
    follower->attitude_fused_s = pose->time_s;
    if (!eskf_is_admitted(bank, ESKF_POSE_IMU)) return;
    if (first->attitude_ratio > 1 && first->uses_imu) {
        /* A glitch is flown through on the gyro. What outlasts one is learnt. */
        if (pose->time_s - first->attitude_fused_s < tuning->glitch_s) return;
        eskf_widen(first, ESKF_MOUNTING, innovation, 1);
        /* It may be the filter that is off, as after a glitch in a gap of the gyro. */
        double in_world[3];
        rotate(first->state.attitude, innovation, in_world);
        eskf_widen(first, ESKF_ATTITUDE, in_world, 1);
    }
    /* Innovations have heavy tails, so a large one counts for less, as Student's t has it. */
    const double weight = first->uses_imu ? 1 + squares / tuning->gate : 1;
    eskf_fuse_attitude(first, pose->attitude, variance * weight);
    first->attitude_fused_s = pose->time_s;
}
