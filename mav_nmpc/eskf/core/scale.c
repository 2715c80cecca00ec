/* Tests whether the poses show the motion at its true size, and along its true axes.
 *
 * Noise and bias come and go, but a wrong scale is there in every manoeuvre. So the acceleration
 * that the IMU has missed is regressed on the one that it has felt, by weighted least squares. */
#include "parts.h"

/* A passing error of the velocity counts as an acceleration over this long. Sideways it counts for
 * more, since an error of the tilt comes with it. */
static const double PASSING_S[2] = {1, 2};

/* The variance that the scatter of the IMU's samples leaves in what is felt. */
static double scatter_variance(const eskf_imu *imu)
{
    return imu->roughness / 3 * imu->period_s / (2 * MANOEUVRE_S);
}

/* What a moment counts for, per second. The smoothed values are independent only when they are two
 * time constants apart. */
static double weight_of(const eskf_bank *bank, int axis)
{
    const eskf_drift_test *drift = &bank->drift;
    const double passing_m_s2 = drift->allowance_m_s[axis / 2] / PASSING_S[axis / 2];
    const double variance = square(drift->spread_m_s2[axis / 2]) + scatter_variance(&bank->imu) +
                            square(passing_m_s2 + drift->strain_m_s2);
    return 1 / (2 * MANOEUVRE_S * variance);
}

/* The most that the IMU's own error can be along an axis. That may be all that it has missed, up to
 * what real sensors show, as when its bias has changed. */
static double own_error_m_s2(const eskf_bank *bank, int axis)
{
    const eskf_tuning *tuning = &bank->tuning;
    const double most = tuning->least_slack_m_s2[axis / 2] + tuning->first_spread_m_s2[axis / 2];
    const double missed = smaller(fabs(bank->drift.missed_m_s2[axis]), most);
    return sqrt(square(missed) + scatter_variance(&bank->imu));
}

/* A test ratio, and the scale that the poses seem to have. */
typedef struct {
    double ratio, factor;
} finding;

/* Tests what is missed along `row` against what is felt along `column`. */
static finding judge(const eskf_bank *bank, int row, int column, double squares, double product)
{
    const eskf_tuning *tuning = &bank->tuning;
    const eskf_scale_test *test = &bank->scale;
    /* The IMU's own error is felt and then corrected, which looks like a scale of zero. */
    const double most_own = smaller(test->own_errors[row][column], squares);
    const double own = row == column && product > 0 ? 0 : most_own;
    const double evidence = larger(fabs(product) - own, 0);
    const double along = row == column ? squares : larger(squares, test->squares[row][row]);
    const double motion = sqrt(squares * along) - own;
    /* An error of timing adds to the sum as an acceleration grows, and takes it back as it ends. */
    const double *felt = bank->drift.felt_m_s2;
    const double mistimed = larger(bank->lag.doubt_s, tuning->jitter_s) * weight_of(bank, row) *
                            fabs(felt[row] * felt[column]);
    const double noise = tuning->scale_sigmas * sqrt(squares + 1);
    const double limit = tuning->most_scale[column / 2] * motion + noise + mistimed;
    return (finding){evidence / limit, 1 + copysign(evidence, product) / (motion + 1)};
}

/* A bias may come with the thrust, just as the vehicle speeds up, so the regression has an
 * intercept. Poses that show next to none of the motion cannot wait for it to slow down again. */
static void judge_pair(eskf_bank *bank, int row, int column)
{
    eskf_scale_test *test = &bank->scale;
    const double squares = test->squares[row][column], product = test->products[row][column];
    const double felt = test->felt[row][column], mean = felt / (test->weights[row] + 1e-9);
    const finding centred = judge(bank, row, column, larger(squares - mean * felt, 0),
                                  product - mean * test->missed[row]);
    test->ratio = larger(test->ratio, centred.ratio);
    if (row != column) return;
    const finding whole = judge(bank, row, column, squares, product);
    test->factors[row] = whole.factor;
    if (whole.factor < bank->tuning.least_scale)
        test->unmoved_ratio = larger(test->unmoved_ratio, whole.ratio);
}

static void add_moment(eskf_bank *bank, double span_s)
{
    eskf_scale_test *test = &bank->scale;
    const double *felt = bank->drift.felt_m_s2, *missed = bank->drift.missed_m_s2;
    const double kept = 1 - span_s / bank->tuning.memory_s;
    /* The time on the ground says nothing of the bias in flight. */
    const double mean_kept = bank->model.airborne ? kept : 0;
    double own[3];
    for (int axis = 0; axis < 3; axis++) own[axis] = own_error_m_s2(bank, axis);
    for (int i = 0; i < 3; i++) {
        const double share = weight_of(bank, i) * span_s;
        test->weights[i] = mean_kept * test->weights[i] + share;
        test->missed[i] = mean_kept * test->missed[i] + share * missed[i];
        for (int j = 0; j < 3; j++) {
            test->felt[i][j] = mean_kept * test->felt[i][j] + share * felt[j];
            test->squares[i][j] = kept * test->squares[i][j] + share * square(felt[j]);
            test->products[i][j] = kept * test->products[i][j] + share * missed[i] * felt[j];
            test->own_errors[i][j] = kept * test->own_errors[i][j] + share * own[i] * own[j];
        }
    }
}

void eskf_test_scale(eskf_bank *bank, const eskf_drive *drive)
{
    eskf_scale_test *test = &bank->scale;
    /* While the tilt is in dispute, what the IMU feels sideways may be gravity. */
    const int is_disputed = bank->filters[ESKF_POSE_IMU].attitude_ratio > 1;
    test->waited_s += (eskf_is_tested(bank, drive) && !is_disputed) * drive->dt;
    if (test->waited_s < SUPERVISION_S - TICK_S / 2) return;
    add_moment(bank, test->waited_s);
    test->waited_s = test->ratio = test->unmoved_ratio = 0;
    for (int axis = 0; axis < 3; axis++) judge_pair(bank, axis, axis);
    /* A mocap's tilt is off by more in some places, which couples the other two rows. */
    for (int axis = 0; axis < 2; axis++) judge_pair(bank, 2, axis);
}
