/* The two statistics that the health table rests on: whether the poses drift away from the IMU, and
 * how well the commands explain each filter's motion. */
#include <string.h>

#include "parts.h"

#define SMOOTHING_S 0.2 /* This takes the noise of single corrections out of an acceleration. */

void eskf_explain(eskf_filter *filter, const eskf_bank *bank, const eskf_drive *drive,
                  const double *before)
{
    const eskf_state *state = &filter->state;
    const double dt = drive->dt;
    double axis[3], angles[3], force[3], missed[6];
    thrust_axis(state->attitude, axis);
    angles_of(state->attitude, angles);
    for (int i = 0; i < 3; i++)
        force[i] = (state->velocity[i] - before[i]) / dt + drive->drag[i] * state->velocity[i];
    force[2] += GRAVITY_M_S2;
    /* A pilot's thrust is not known, but it is along the rotors' axis all the same. */
    const double thrust_m_s2 = drive->obeys ? drive->thrust_m_s2 : dot(force, axis);
    if (!drive->obeys) memcpy(filter->commanded, angles, sizeof angles);
    for (int i = 0; i < 3; i++) {
        missed[i] = force[i] - thrust_m_s2 * axis[i];
        missed[3 + i] = GRAVITY_M_S2 * remainder(angles[i] - filter->commanded[i], TAU);
    }
    /* Wind and trim show only once it flies, so their mean is quick to begin with. */
    filter->flown_s = bank->model.airborne ? filter->flown_s + dt : 0;
    const double usual_s = smaller(2 * SMOOTHING_S + filter->flown_s, bank->tuning.usual_s);
    if (drive->obeys && !eskf_is_blind(filter))
        for (int j = 0; j < 2; j++) {
            const double trim_s = smaller(SMOOTHING_S + filter->flown_s, bank->tuning.memory_s);
            filter->trim[j] +=
                lag_share(dt, trim_s) * (missed[3 + j] / GRAVITY_M_S2 - filter->trim[j]);
            filter->wind[j] += lag_share(dt, trim_s) * (state->disturbance[j] - filter->wind[j]);
        }
    for (int i = 0; i < 6; i++) {
        filter->unexplained[i] += lag_share(dt, SMOOTHING_S) * (missed[i] - filter->unexplained[i]);
        const double unusual = filter->unexplained[i] - filter->usual[i];
        filter->usual[i] += lag_share(dt, usual_s) * unusual;
        filter->misfit += dt * square(unusual);
    }
    filter->misfit *= 1 - lag_share(dt, bank->tuning.usual_s);
}

void eskf_restart_drift_test(eskf_bank *bank)
{
    const double *spread_m_s2 = bank->tuning.first_spread_m_s2;
    bank->drift = (eskf_drift_test){.spread_m_s2 = {spread_m_s2[0], spread_m_s2[1]}};
    eskf_forget_fit(bank);
}

void eskf_forget_scale(eskf_bank *bank)
{
    memset(bank->drift.squares, 0, sizeof bank->drift.squares);
    memset(bank->drift.products, 0, sizeof bank->drift.products);
}

void eskf_forgive(eskf_bank *bank)
{
    memset(bank->drift.sum_m_s, 0, sizeof bank->drift.sum_m_s);
    eskf_forget_fit(bank);
    bank->forgiven_s = bank->filters[ESKF_POSE_IMU].time_s;
}

void eskf_forget_fit(eskf_bank *bank)
{
    eskf_forget_scale(bank);
    memset(bank->lag.squares, 0, sizeof bank->lag.squares);
    memset(bank->lag.products, 0, sizeof bank->lag.products);
    bank->lag.turn_ratio = 0;
    bank->lag.count = 0;
}

/* A calibration that is far outside its prior has been learnt from a fault. */
static double calibration_ratio(const eskf_filter *filter, const eskf_tuning *tuning)
{
    const eskf_state *state = &filter->state;
    if (!filter->uses_imu) return 0;
    double ratio = norm(state->mounting) / tuning->initial[ESKF_MOUNTING];
    ratio =
        larger(ratio, norm(state->accel_bias) / tuning->initial[ESKF_ACCEL_BIAS]) / tuning->gate;
    return ratio;
}

/* The spread is learnt slowly, and from capped values, so that a drift cannot hide itself. */
static void learn_spread(eskf_drift_test *test, const eskf_tuning *tuning, double dt, int flies)
{
    const double *missed = test->missed_m_s2;
    const double squares[2] = {(square(missed[0]) + square(missed[1])) / 2, square(missed[2])};
    test->learnt_s += flies * dt;
    const double gain = dt / smaller(tuning->usual_s + test->learnt_s, tuning->memory_s);
    for (int j = 0; j < 2; j++) {
        const double known = square(test->spread_m_s2[j]);
        const double seen = smaller(squares[j], square(test->slack_m_s2[j]));
        /* The calm of the ground says nothing of a flight, but its noise does. */
        const double least = flies || test->learnt_s ? 0 : tuning->first_spread_m_s2[j];
        test->spread_m_s2[j] = larger(sqrt(known + gain * (seen - known)), least);
    }
}

/* Noise and bias come and go, but a wrong scale is there in every manoeuvre. So what is missed is
 * regressed on what is felt. In a hover both are the IMU's noise, which would look like a scale. */
static double test_scale(eskf_drift_test *test, const eskf_bank *bank, const eskf_drive *drive,
                         double mistimed_s)
{
    const eskf_tuning *tuning = &bank->tuning;
    const double kept = 1 - drive->dt / tuning->memory_s, window_s = 2 * SMOOTHING_S;
    const double scatter = sqrt(bank->imu.roughness / 3 * bank->imu.period_s / (2 * window_s));
    /* While the acceleration changes fast, what is missed is mostly an error of timing. */
    const double jerk = sqrt(squared_distance(test->sudden_m_s2, test->felt_m_s2)) / window_s;
    /* After a gap or a change of the lag, it is the filter's settling. */
    test->settled_s = drive->on_accel ? test->settled_s + drive->dt : 0;
    const double since_gap_s = bank->filters[ESKF_POSE_IMU].time_s - bank->imu.gap_s;
    const int is_settled = smaller(test->settled_s, since_gap_s) > 2 * window_s;
    const double trust = is_settled / (1 + square(mistimed_s * jerk / test->slack_m_s2[0]));
    double ratio = 0;
    for (int j = 0; j < 3; j++) {
        const double felt = test->felt_m_s2[j];
        const int is_manoeuvre = fabs(felt) > 3 * larger(test->spread_m_s2[j / 2], scatter);
        const double weight = is_manoeuvre ? trust * drive->dt : 0;
        test->squares[j] = kept * test->squares[j] + weight * square(felt);
        for (int i = 0; i < 3; i++) {
            /* A mocap's tilt is off by more in some places, which couples the other two rows. */
            if (i != j && i != 2) continue;
            double *product = test->products[i] + j;
            *product = kept * *product + weight * felt * test->missed_m_s2[i];
            const double slack = test->slack_m_s2[i / 2];
            const double noise = slack * sqrt(window_s * (test->squares[j] + square(slack)));
            const double mistimed = mistimed_s * fabs(felt * test->felt_m_s2[i]);
            const double scaled =
                sqrt(test->squares[j] * larger(test->squares[j], test->squares[i]));
            const double limit = tuning->most_scale[j / 2] * scaled + noise + mistimed;
            if (fabs(*product) <= ratio * limit) continue;
            ratio = fabs(*product) / limit;
            test->scale = 1 + (i == j) * *product / test->squares[j];
        }
    }
    return ratio;
}

/* The size of a vector's horizontal part for 0, and of its vertical part for 1. */
static double part_of(const double *vector, int vertical)
{
    return vertical ? fabs(vector[2]) : sqrt(square(vector[0]) + square(vector[1]));
}

/* Crosier's form of Page's cumulative sum. A sound pair of sensors leaves corrections that cancel,
 * so the slack keeps the sum near zero. Returns the test ratio. */
static double test_sum(eskf_bank *bank, int vertical, const eskf_drive *drive, double mistimed_s)
{
    const double dt = drive->dt;
    const eskf_tuning *tuning = &bank->tuning;
    eskf_drift_test *test = &bank->drift;
    const double slack = tuning->least_slack_m_s2[vertical] + test->spread_m_s2[vertical];
    test->slack_m_s2[vertical] = slack;

    /* While the gyro and the poses differ on the tilt, each force may leak into the other part. */
    const double noise_rad = 3 * larger(bank->attitude_noise_rad, tuning->attitude_rad);
    const double tilt_rad = larger(part_of(bank->last_innovation + 3, 0) - noise_rad, 0);
    const double across = part_of(test->sudden_m_s2, !vertical) + !vertical * GRAVITY_M_S2;
    const double sum = part_of(test->sum_m_s, vertical);
    const double left = larger(sum - (slack + tilt_rad * across) * dt, 0);
    for (int i = 2 * vertical; i < 2 + vertical; i++) test->sum_m_s[i] *= left / larger(sum, 1e-12);

    /* The velocity's own uncertainty, as after a gap, and an error of timing both leave a
     * correction that does not go on growing. It is allowed for until it has faded. */
    const int row = ESKF_VELOCITY + 2 * vertical;
    const double sigma_m_s = sqrt(bank->filters[ESKF_POSE_IMU].covariance[row][row]);
    const double mistimed_m_s = mistimed_s * part_of(test->sudden_m_s2, vertical);
    double *allowance_m_s = test->allowance_m_s + vertical;
    *allowance_m_s =
        larger(*allowance_m_s - dt * larger(slack, (*allowance_m_s - left) / (2 * SMOOTHING_S)),
               2 * (sigma_m_s + mistimed_m_s));
    /* On the model it gains an error in proportion to the manoeuvre, until the IMU is back. */
    if (!drive->on_accel) *allowance_m_s += dt * norm(test->sudden_m_s2);
    return left / (slack * tuning->drift_s + *allowance_m_s);
}

void eskf_test_drift(eskf_bank *bank, const eskf_drive *drive, const double *before,
                     const double *felt)
{
    const eskf_filter *filter = bank->filters + ESKF_POSE_IMU;
    eskf_drift_test *test = &bank->drift;
    const double dt = drive->dt, share = lag_share(dt, 2 * SMOOTHING_S);
    const int is_tested = drive->on_accel && bank->pose_count > FIRST_POSES;
    for (int i = 0; i < 3; i++) {
        const double correction = is_tested * (filter->state.velocity[i] - felt[i]);
        const double felt_m_s2 = (felt[i] - before[i]) / dt;
        /* The accelerometer may have clipped for some samples before that was seen. */
        test->sum_m_s[i] = bank->imu.is_shaking ? 0 : test->sum_m_s[i] + correction;
        test->missed_m_s2[i] += share * (correction / dt - test->missed_m_s2[i]);
        test->felt_m_s2[i] += share * (felt_m_s2 - test->felt_m_s2[i]);
        test->sudden_m_s2[i] += lag_share(dt, SUPERVISION_S) * (felt_m_s2 - test->sudden_m_s2[i]);
    }
    const double mistimed_s = larger(bank->lag.doubt_s, bank->tuning.jitter_s);
    test->ratio =
        larger(test_sum(bank, 0, drive, mistimed_s), test_sum(bank, 1, drive, mistimed_s));
    test->scale_ratio = test_scale(test, bank, drive, mistimed_s);
    test->calibration_ratio = calibration_ratio(filter, &bank->tuning);
    const int flies = bank->model.airborne;
    if (is_tested && (flies || !test->learnt_s)) learn_spread(test, &bank->tuning, dt, flies);
}
