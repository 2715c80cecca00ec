/* Tests whether the poses drift away from the IMU, by the corrections that they have to make. */
#include <string.h>

#include "parts.h"

void eskf_restart_drift_test(eskf_bank *bank)
{
    const double *spread_m_s2 = bank->tuning.first_spread_m_s2;
    bank->drift = (eskf_drift_test){.spread_m_s2 = {spread_m_s2[0], spread_m_s2[1]}};
    eskf_forget_fit(bank);
}

void eskf_forgive(eskf_bank *bank)
{
    memset(bank->drift.sum_m_s, 0, sizeof bank->drift.sum_m_s);
    eskf_forget_fit(bank);
    bank->forgiven_s = bank->filters[ESKF_POSE_IMU].time_s;
}

void eskf_forget_fit(eskf_bank *bank)
{
    bank->scale = (eskf_scale_test){.factors = {1, 1, 1}};
    bank->turns = (eskf_turn_test){0};
    bank->lag.count = 0;
}

int eskf_is_tested(const eskf_bank *bank, const eskf_drive *drive)
{
    return drive->on_accel && bank->pose_count > FIRST_POSES;
}

/* A calibration that is far outside its prior has been learnt from a fault. A filter that starts in
 * a manoeuvre takes an error of timing for a bias, but not for long, so the bias is smoothed. */
static double calibration_ratio(eskf_drift_test *test, const eskf_filter *filter,
                                const eskf_tuning *tuning, double share)
{
    if (!filter->uses_imu) return 0;
    test->bias_m_s2 += share * (norm(filter->state.accel_bias) - test->bias_m_s2);
    const double mounting = norm(filter->state.mounting) / tuning->initial[ESKF_MOUNTING];
    const double bias = test->bias_m_s2 / tuning->initial[ESKF_ACCEL_BIAS];
    return larger(mounting, bias) / tuning->gate;
}

/* The spread is learnt slowly, from capped values, and less as the sum grows. So a drift
 * cannot hide itself. */
static void learn_spread(eskf_drift_test *test, const eskf_tuning *tuning, double dt, int flies)
{
    const double *missed = test->missed_m_s2;
    const double squares[2] = {(square(missed[0]) + square(missed[1])) / 2, square(missed[2])};
    test->learnt_s += flies * dt;
    const double calm = larger(1 - test->ratio, 0);
    const double gain = calm * dt / smaller(tuning->usual_s + test->learnt_s, tuning->memory_s);
    for (int j = 0; j < 2; j++) {
        const double known = square(test->spread_m_s2[j]);
        const double seen = smaller(squares[j], square(test->slack_m_s2[j]));
        /* The calm of the ground says nothing of a flight, but its noise does. */
        const double least = flies || test->learnt_s ? 0 : tuning->first_spread_m_s2[j];
        test->spread_m_s2[j] = larger(sqrt(known + gain * (seen - known)), least);
    }
}

/* The size of a vector's horizontal part for 0, and of its vertical part for 1. */
static double part_of(const double *vector, int vertical)
{
    return vertical ? fabs(vector[2]) : sqrt(square(vector[0]) + square(vector[1]));
}

/* An error of timing leaves a correction of that time multiplied by this acceleration. */
static double swing_m_s2(const eskf_drift_test *test, int vertical)
{
    const double *sudden = test->sudden_m_s2;
    const double added_thrust = hypot(part_of(sudden, 0), sudden[2] + GRAVITY_M_S2) - GRAVITY_M_S2;
    const double change = larger(part_of(sudden, vertical), part_of(test->swing_m_s2, vertical));
    return larger(change, added_thrust);
}

static double present_strain_m_s2(const eskf_bank *bank)
{
    return bank->tuning.strain_s2_m * dot(bank->drift.sudden_m_s2, bank->drift.sudden_m_s2);
}

/* While the gyro and the poses differ on the tilt, each force may leak into the other part. */
static double leak_m_s2(const eskf_bank *bank, int vertical)
{
    const double noise_rad = 3 * larger(bank->attitude_noise_rad, bank->tuning.attitude_rad);
    const double tilt_rad = larger(part_of(bank->last_innovation + 3, 0) - noise_rad, 0);
    return tilt_rad * (part_of(bank->drift.sudden_m_s2, !vertical) + !vertical * GRAVITY_M_S2);
}

/* A pose beyond the gate widens the covariance, and a lie must not excuse itself with that. So the
 * widening counts only as far as a hard manoeuvre could be its cause. */
static double velocity_sigma_m_s(eskf_bank *bank, int vertical, const eskf_drive *drive)
{
    const eskf_filter *filter = bank->filters + ESKF_POSE_IMU;
    const eskf_tuning *tuning = &bank->tuning;
    eskf_drift_test *test = &bank->drift;
    const int row = ESKF_VELOCITY + 2 * vertical;
    const double sigma_m_s = sqrt(filter->covariance[row][row]);
    if (filter->time_s - bank->surprised_s > tuning->glitch_s)
        test->unsurprised_m_s[vertical] = sigma_m_s;
    const double coming_m_s2 = vertical * tuning->strain_s2_m * square(drive->thrust_step_m_s2);
    const double strain_m_s2 =
        larger(larger(test->strain_m_s2, present_strain_m_s2(bank)), coming_m_s2);
    return smaller(sigma_m_s, test->unsurprised_m_s[vertical] + 2 * tuning->usual_s * strain_m_s2);
}

/* The velocity's own uncertainty, as after a gap, and the jitter of the IMU's time both leave a
 * correction that does not go on growing. It is allowed for until it has faded. */
static void update_allowance(eskf_bank *bank, int vertical, const eskf_drive *drive)
{
    eskf_drift_test *test = &bank->drift;
    double *allowance_m_s = test->allowance_m_s + vertical;
    const double unused_m_s = *allowance_m_s - part_of(test->sum_m_s, vertical);
    const double fading_m_s2 = larger(test->slack_m_s2[vertical], unused_m_s / MANOEUVRE_S);
    const double sigma_m_s = velocity_sigma_m_s(bank, vertical, drive);
    /* The poses may show a step of our thrust before the IMU has felt it. By then, the smoothing
     * has taken a third off that step. */
    const double step_m_s2 = vertical * 1.5 * drive->thrust_step_m_s2;
    const double change_m_s2 = larger(swing_m_s2(test, vertical), step_m_s2);
    const double mistimed_m_s = bank->tuning.jitter_s * change_m_s2;
    *allowance_m_s =
        larger(*allowance_m_s - drive->dt * fading_m_s2, 2 * (sigma_m_s + mistimed_m_s));
    /* On the model it gains an error in proportion to the manoeuvre, until the IMU is back. */
    if (!drive->on_accel) *allowance_m_s += drive->dt * norm(test->sudden_m_s2);
}

void eskf_allow_for_skip(eskf_bank *bank, double skipped_s)
{
    const double skipped_m_s = skipped_s * norm(bank->drift.sudden_m_s2);
    for (int j = 0; j < 2; j++) bank->drift.allowance_m_s[j] += 2 * skipped_m_s;
}

/* Crosier's form of Page's cumulative sum. A sound pair of sensors leaves corrections that cancel,
 * so the slack keeps the sum near zero. Returns the test ratio. */
static double test_sum(eskf_bank *bank, int vertical, const eskf_drive *drive)
{
    const eskf_tuning *tuning = &bank->tuning;
    eskf_drift_test *test = &bank->drift;
    const double slack = tuning->least_slack_m_s2[vertical] + test->spread_m_s2[vertical];
    test->slack_m_s2[vertical] = slack;
    const double passed_m_s2 = slack + leak_m_s2(bank, vertical) + test->strain_m_s2;
    const double sum = part_of(test->sum_m_s, vertical);
    const double left = larger(sum - passed_m_s2 * drive->dt, 0);
    for (int i = 2 * vertical; i < 2 + vertical; i++) {
        test->sum_m_s[i] *= left / larger(sum, 1e-12);
        test->swing_m_s2[i] *= left / larger(sum, 1e-12);
    }
    update_allowance(bank, vertical, drive);
    /* Until the lag is found, the timing may be off by more than its jitter. */
    const double unknown_s = 2 * larger(bank->lag.doubt_s - tuning->jitter_s, 0);
    const double swing = larger(swing_m_s2(test, vertical), part_of(test->felt_m_s2, vertical));
    return left / (slack * tuning->drift_s + test->allowance_m_s[vertical] + unknown_s * swing);
}

void eskf_test_drift(eskf_bank *bank, const eskf_drive *drive, const double *before,
                     const double *felt)
{
    const eskf_filter *filter = bank->filters + ESKF_POSE_IMU;
    const eskf_tuning *tuning = &bank->tuning;
    eskf_drift_test *test = &bank->drift;
    const double dt = drive->dt, share = lag_share(dt, MANOEUVRE_S);
    const int is_tested = eskf_is_tested(bank, drive);
    for (int i = 0; i < 3; i++) {
        const double correction = is_tested * (filter->state.velocity[i] - felt[i]);
        const double felt_m_s2 = (felt[i] - before[i]) / dt;
        /* The accelerometer may have clipped for some samples before that was seen. */
        test->sum_m_s[i] = bank->imu.is_shaking ? 0 : test->sum_m_s[i] + correction;
        test->missed_m_s2[i] += share * (correction / dt - test->missed_m_s2[i]);
        test->felt_m_s2[i] += share * (felt_m_s2 - test->felt_m_s2[i]);
        const double change = lag_share(dt, SUPERVISION_S) * (felt_m_s2 - test->sudden_m_s2[i]);
        test->sudden_m_s2[i] += change;
        test->swing_m_s2[i] += change;
    }
    const double strain_m_s2 = present_strain_m_s2(bank);
    test->strain_m_s2 += lag_share(dt, tuning->drift_s) * (strain_m_s2 - test->strain_m_s2);
    test->ratio = larger(test_sum(bank, 0, drive), test_sum(bank, 1, drive));
    test->calibration_ratio = calibration_ratio(test, filter, tuning, share);
    const int flies = bank->model.airborne;
    if (is_tested && (flies || !test->learnt_s)) learn_spread(test, tuning, dt, flies);
}
