/* What moves a filter on between poses: the IMU's samples, or the commands and their model. */
#include <string.h>

#include "parts.h"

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

/* It also passes the commands through the vehicle's lags. */
eskf_drive eskf_drive_for(const eskf_bank *bank, eskf_filter *filter, double dt)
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
    const double step = filter->thrust_share - filter->recent_thrust_share;
    filter->recent_thrust_share += lag_share(dt, SMOOTHING_S) * step;
    drive.thrust_step_m_s2 = drive.obeys * filter->thrust_constant * fabs(step);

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
        /* The IMU may feel a step of the thrust sooner or later than the model has it. Taken for a
         * disturbance, that would make the controller step further the same way. */
        const double mistimed = square(drive->thrust_step_m_s2 / 3);
        if (mean.silent_s < 0.5)
            eskf_fuse_force(filter, &bank->tuning, given, span_s, mean.force_noise, mistimed);
    }
    if (drive->on_gyro && drive->obeys && eskf_is_blind(filter, &bank->tuning)) {
        const double level = square(bank->tuning.level_rad) +
                             square(bank->tuning.gyro_share) * dot(drive->rate, drive->rate);
        eskf_fuse_commanded_tilt(filter, level / span_s);
    }
    filter->impulse = 0;
    filter->force_fused_s = filter->time_s;
}

void eskf_finish_tick(const eskf_bank *bank, eskf_filter *filter, const eskf_drive *drive,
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
