/* One instance of the filter: its prediction, and its measurement updates. The equations and their
 * Jacobians are generated from model.py. */
#include <string.h>

#include "eskf_model.h"
#include "parts.h"

enum { MOVING_STATES = ESKF_DISTURBANCE, MOST_NONZEROS = MOVING_STATES * ESKF_STATES };

#define STOOD_S 1.0 /* A start in the air is taken for standing for less than this. */

#define ALIKE(variance) ((const double[]){variance, variance, variance})

typedef int generated(const double **in, double **out, int *iw, double *w, int memory);

/* A sparse Jacobian, row by row. */
typedef struct {
    const int *starts, *columns;
    double values[MOST_NONZEROS];
} jacobian;

static void evaluate(generated *function, const int *sparsity, const eskf_state *state,
                     const void *given, double *value, jacobian *slopes)
{
    const double *in[2] = {(const double *)state, given};
    double *out[2] = {value, slopes ? slopes->values : NULL};
    function(in, out, NULL, NULL, 0);
    if (slopes) {
        slopes->starts = sparsity + 2;
        slopes->columns = slopes->starts + sparsity[1] + 1;
    }
}

static int width_of(const eskf_filter *filter) { return filter->size + filter->size % 2; }

/* Adds one row of the Jacobian times the covariance to `out`. */
static void add_product(const eskf_filter *filter, const jacobian *slopes, int row,
                        double *restrict out)
{
    const int width = width_of(filter);
    for (int n = slopes->starts[row]; n < slopes->starts[row + 1]; n++) {
        const double slope = slopes->values[n];
        if (slope == 0 || slopes->columns[n] >= filter->size) continue;
        const double *covariance = filter->covariance[slopes->columns[n]];
        for (int j = 0; j < width; j++) out[j] += slope * covariance[j];
    }
}

static double row_times(const jacobian *slopes, int row, const double *vector)
{
    double sum = 0;
    for (int n = slopes->starts[row]; n < slopes->starts[row + 1]; n++)
        sum += slopes->values[n] * vector[slopes->columns[n]];
    return sum;
}

void eskf_start_filter(eskf_filter *filter, const eskf_tuning *tuning, const eskf_pose *pose,
                       int uses_imu)
{
    *filter = (eskf_filter){
        .time_s = pose->time_s,
        .size = uses_imu ? ESKF_STATES : ESKF_GYRO_BIAS,
        .uses_imu = uses_imu,
        .thrust_constant = filter->thrust_constant,
        .thrust_share = filter->thrust_share,
        .recent_thrust_share = filter->thrust_share,
        .position_fused_s = pose->time_s,
        .attitude_fused_s = pose->time_s,
        .force_fused_s = pose->time_s,
    };
    memcpy(filter->state.position, pose->position, sizeof pose->position);
    memcpy(filter->state.attitude, pose->attitude, sizeof pose->attitude);
    for (int i = 0; i < filter->size; i++) filter->covariance[i][i] = square(tuning->initial[i]);
}

void eskf_move(eskf_state *state, const eskf_drive *drive)
{
    double motion[MOVING_STATES + 1];
    evaluate(eskf_moved, NULL, state, drive, motion, NULL);
    memcpy(state, motion, sizeof motion);
}

/* With no poses, the rotors' drag is all that bounds the horizontal speed and the tilt. It can do
 * so only if the air is taken to be calmer than the controller has to be ready for, and
 * if the wind and the trim have been learnt. Just after a take-off they have not, but the IMU is
 * still well aligned from the ground, so the filter goes by that alone. */
int eskf_is_blind(const eskf_filter *filter, const eskf_tuning *tuning)
{
    const int has_just_left = filter->stood_s > STOOD_S && filter->flown_s < tuning->usual_s;
    return filter->time_s - filter->position_fused_s > 2 * BRIDGED_S && !has_just_left;
}

static double sideways_share(const eskf_filter *filter, const eskf_tuning *tuning)
{
    return eskf_is_blind(filter, tuning) ? tuning->calm_share : 1;
}

static void add_process_noise(eskf_filter *filter, const eskf_bank *bank, const eskf_drive *drive)
{
    const eskf_tuning *tuning = &bank->tuning;
    double noise[ESKF_STATES];
    for (int i = 0; i < ESKF_STATES; i++) noise[i] = square(tuning->walk[i]);
    for (int i = 0; i < 2; i++) {
        noise[ESKF_VELOCITY + i] *= square(sideways_share(filter, tuning));
        noise[ESKF_DISTURBANCE + i] *= square(sideways_share(filter, tuning));
    }
    for (int i = 0; i < 3; i++) {
        double *velocity = noise + ESKF_VELOCITY + i, *attitude = noise + ESKF_ATTITUDE + i;
        if (drive->on_accel) {
            *velocity += drive->force_noise;
        } else {
            *velocity = square(drive->obeys ? tuning->model_walk : tuning->free_walk);
        }
        if (drive->on_gyro) {
            *attitude += drive->rate_noise;
            const double tilting = square(drive->rate[0]) + square(drive->rate[1]);
            *attitude += square(tuning->gyro_share) * (i < 2 ? tilting : square(drive->rate[2]));
        } else {
            *attitude = square(tuning->rate_walk);
            noise[ESKF_MOUNTING + i] = 0;
        }
        noise[ESKF_DISTURBANCE + i] *=
            drive->obeys * (i == 2 ? square(bank->model.thrust_doubt) : 1);
    }
    noise[ESKF_DRAG] *= drive->obeys;
    /* What cannot be observed, as the mounting at rest, grows no more doubtful than it began. */
    for (int i = ESKF_DRAG; i < filter->size; i++)
        noise[i] *= filter->covariance[i][i] < square(tuning->initial[i]);
    for (int i = 0; i < filter->size; i++) filter->covariance[i][i] += drive->dt * noise[i];
    for (int i = 0; i < 3; i++) {
        const double shared = noise[ESKF_VELOCITY + i] * square(drive->dt) / 2;
        filter->covariance[ESKF_POSITION + i][ESKF_POSITION + i] += 2 * shared * drive->dt / 3;
        filter->covariance[ESKF_POSITION + i][ESKF_VELOCITY + i] += shared;
        filter->covariance[ESKF_VELOCITY + i][ESKF_POSITION + i] += shared;
    }
}

/* A gust passes, so a drag that lasts must come from the vehicle's own speed. */
static void let_gusts_pass(eskf_filter *filter, double share)
{
    for (int j = 0; j < 2; j++) {
        filter->state.disturbance[j] += share * (filter->wind[j] - filter->state.disturbance[j]);
        for (int i = 0; i < filter->size; i++) {
            filter->covariance[ESKF_DISTURBANCE + j][i] *= 1 - share;
            filter->covariance[i][ESKF_DISTURBANCE + j] *= 1 - share;
        }
    }
}

/* The transition matrix is the identity plus a few sparse rows, so only those rows are worked. */
void eskf_propagate(eskf_filter *filter, const eskf_bank *bank, const eskf_drive *drive)
{
    double motion[MOVING_STATES + 1], rows[MOVING_STATES][ESKF_STATES];
    jacobian slopes;
    evaluate(eskf_transition, eskf_transition_sparsity_out(1), &filter->state, drive, motion,
             &slopes);
    memcpy(&filter->state, motion, sizeof motion);
    memcpy(rows, filter->covariance, sizeof rows);
    for (int i = 0; i < MOVING_STATES; i++) add_product(filter, &slopes, i, rows[i]);
    for (int i = 0; i < MOVING_STATES; i++)
        for (int j = i; j < filter->size; j++) {
            const double added = j < MOVING_STATES ? row_times(&slopes, j, rows[i]) : 0;
            filter->covariance[i][j] = filter->covariance[j][i] = rows[i][j] + added;
        }
    if (eskf_is_blind(filter, &bank->tuning))
        let_gusts_pass(filter, lag_share(drive->dt, bank->tuning.usual_s));
    add_process_noise(filter, bank, drive);
    filter->time_s += drive->dt;
}

static double test_ratio(const eskf_filter *filter, const jacobian *slopes,
                         const double *innovation, const double *variances, double gate)
{
    double squares = 0;
    for (int row = 0; row < 3; row++) {
        double spread[ESKF_STATES] = {0};
        add_product(filter, slopes, row, spread);
        squares += square(innovation[row]) / (row_times(slopes, row, spread) + variances[row]);
    }
    return sqrt(squares) / gate;
}

/* The axes' noises are independent, so they are fused one after the other, with no inverse. Each
 * allows for those before it, so that the covariance is passed over only once. */
static void fuse(eskf_filter *filter, const jacobian *slopes, const double *innovation,
                 const double *variances)
{
    const int width = width_of(filter);
    double error[ESKF_STATES] = {0}, spreads[3][ESKF_STATES] = {{0}};
    for (int row = 0; row < 3; row++) {
        double *spread = spreads[row];
        add_product(filter, slopes, row, spread);
        for (int before = 0; before < row; before++) {
            const double shared = row_times(slopes, row, spreads[before]);
            for (int i = 0; i < width; i++) spread[i] -= shared * spreads[before][i];
        }
        const double per_sigma =
            1 / sqrt(larger(row_times(slopes, row, spread), 0) + variances[row]);
        const double normalised = (innovation[row] - row_times(slopes, row, error)) * per_sigma;
        for (int i = 0; i < width; i++) {
            spread[i] *= per_sigma;
            error[i] += spread[i] * normalised;
        }
    }
    const double *x = spreads[0], *y = spreads[1], *z = spreads[2];
    for (int i = 0; i < filter->size; i++)
        for (int j = 0; j < width; j++)
            filter->covariance[i][j] -= x[i] * x[j] + y[i] * y[j] + z[i] * z[j];
    eskf_state corrected;
    evaluate(eskf_corrected, NULL, &filter->state, error, (double *)&corrected, NULL);
    filter->state = corrected;
}

/* The position and the velocity are measured directly. */
static void measure_vector(const eskf_filter *filter, int first, const double *measured,
                           double *innovation, jacobian *slopes)
{
    static const int counting[] = {0, 1, 2, 3, 4, 5};
    slopes->starts = counting;
    slopes->columns = counting + first;
    for (int i = 0; i < 3; i++) {
        slopes->values[i] = 1;
        innovation[i] = measured[i] - ((const double *)&filter->state)[first + i];
    }
}

double eskf_test_position(const eskf_filter *filter, const double *position, double variance,
                          double gate, double *innovation)
{
    jacobian slopes;
    measure_vector(filter, ESKF_POSITION, position, innovation, &slopes);
    return test_ratio(filter, &slopes, innovation, ALIKE(variance), gate);
}

void eskf_fuse_vector(eskf_filter *filter, int first, const double *measured, double variance)
{
    double innovation[3];
    jacobian slopes;
    measure_vector(filter, first, measured, innovation, &slopes);
    fuse(filter, &slopes, innovation, ALIKE(variance));
}

double eskf_test_attitude(const eskf_filter *filter, const double *attitude, double variance,
                          double gate, double *innovation)
{
    jacobian slopes;
    evaluate(eskf_attitude_innovation, eskf_attitude_innovation_sparsity_out(1), &filter->state,
             attitude, innovation, &slopes);
    return test_ratio(filter, &slopes, innovation, ALIKE(variance), gate);
}

void eskf_fuse_attitude(eskf_filter *filter, const double *attitude, double variance)
{
    double innovation[3];
    jacobian slopes;
    evaluate(eskf_attitude_innovation, eskf_attitude_innovation_sparsity_out(1), &filter->state,
             attitude, innovation, &slopes);
    fuse(filter, &slopes, innovation, ALIKE(variance));
}

/* A force beyond the gate is a push or a payload, so the disturbance is let change at once. */
void eskf_fuse_force(eskf_filter *filter, const eskf_tuning *tuning, const double *given,
                     double span_s, double imu_noise, double thrust_variance)
{
    const double sideways = square(sideways_share(filter, tuning) * tuning->model_walk) + imu_noise;
    const double upward = square(tuning->model_walk) + imu_noise;
    const double variances[3] = {sideways / span_s, sideways / span_s,
                                 upward / span_s + thrust_variance};
    double innovation[3];
    jacobian slopes;
    evaluate(eskf_force_innovation, eskf_force_innovation_sparsity_out(1), &filter->state, given,
             innovation, &slopes);
    filter->force_ratio = test_ratio(filter, &slopes, innovation, variances, tuning->gate);
    if (filter->force_ratio > 1) eskf_widen(filter, ESKF_DISTURBANCE, innovation, 1 / tuning->gate);
    fuse(filter, &slopes, innovation, variances);
}

void eskf_fuse_commanded_tilt(eskf_filter *filter, double variance)
{
    static const int starts[] = {0, 1, 2, 2}, columns[] = {ESKF_ATTITUDE, ESKF_ATTITUDE + 1};
    const jacobian slopes = {starts, columns, {1, 1}};
    double angles[3], missed[2];
    angles_of(filter->state.attitude, angles);
    for (int j = 0; j < 2; j++) missed[j] = filter->commanded[j] + filter->trim[j] - angles[j];
    const double cosine = cos(angles[2]), sine = sin(angles[2]);
    const double innovation[3] = {cosine * missed[0] - sine * missed[1],
                                  sine * missed[0] + cosine * missed[1], 0};
    fuse(filter, &slopes, innovation, ALIKE(variance));
}

void eskf_widen(eskf_filter *filter, int first, const double *error, double factor)
{
    if (first >= filter->size) return;
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++)
            filter->covariance[first + i][first + j] += square(factor) * (error[i] * error[j]);
}
