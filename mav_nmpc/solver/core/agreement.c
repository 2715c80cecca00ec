/* The sums by which the IMU's track is read, and compared with the mocap. agreement.py says why. */
#include <math.h>

#include "nmpc.h"

static const double GRAVITY_M_S2 = 9.81;
static const double EXTRAPOLATED_S = 0.06; /* The track is read this far past its last row. */

static const double BIAS_M_S2 = 0.15; /* A sound accelerometer's bias changes less in a window. */
static const double NOISE_SIGMAS = 4.5;
static const double STEP_M = 0.02; /* A pose steps this far when a marker is hidden. */
/* Timing errors look like position errors at speed. */
static const double STAMP_STEP_S = 0.015, STAMP_NOISE_S = 0.004;
/* These shares of an acceleration allow for errors of scale, of 2 degrees in the level and of 13 in
 * the heading. */
static const double SCALE_SHARE = 0.08, LEVEL_SHARE = 0.04, HEADING_SHARE = 0.2;
static const double LAG_ERROR_S = 0.015; /* The mocap's lag is known to about this. */
/* These allow for the gyro's noise, bias and misalignment. */
static const double TURN_RAD = 0.03, TURN_RAD_S = 0.03, TURN_SHARE = 0.3;
static const double SCATTER_SHARE = 0.17; /* So much of it can be left over the shortest window. */
enum { LEAST_RECORDS = 5 };               /* A parabola through fewer is mostly noise. */

static double cell(const nmpc_table *table, int row, int column)
{
    return table->columns[column * table->stride + row];
}

static double norm(const double *values, int count)
{
    double squared = 0.0;
    for (int i = 0; i < count; i++) squared += values[i] * values[i];
    return sqrt(squared);
}

static void add_scaled(double *sum, double weight, const double *values, int count)
{
    for (int i = 0; i < count; i++) sum[i] += weight * values[i];
}

/* Of 3 x 3 matrices, by rows. */
static void times_transposed(const double *a, const double *b, double *product)
{
    for (int i = 0; i < 9; i += 3)
        for (int j = 0; j < 3; j++)
            product[i + j] = a[i] * b[3 * j] + a[i + 1] * b[3 * j + 1] + a[i + 2] * b[3 * j + 2];
}

/* Returns the row after that time. The search starts at `after`, since times come in order. */
static int read_track(const nmpc_table *track, double time_s, int after, double *row)
{
    if (track->count < 2) {
        for (int i = 0; i < NMPC_TRACK_COLUMNS; i++) row[i] = 0.0;
        for (int i = 0; i < 3; i++) row[NMPC_TRACK_ATTITUDE + 4 * i] = 1.0;
        row[NMPC_TRACK_MISSING] = time_s;
        return after;
    }
    const double *known_s = track->columns + NMPC_TRACK_TIME * track->stride;
    const int last = track->count - 1;
    const double inside_s = fmin(fmax(time_s, known_s[0]), known_s[last] + EXTRAPOLATED_S);
    while (after > 1 && known_s[after - 1] >= inside_s) after--;
    while (after < last && known_s[after] < inside_s) after++;
    const double span_s = known_s[after] - known_s[after - 1];
    const double share = (inside_s - known_s[after - 1]) / span_s;
    double change[NMPC_TRACK_COLUMNS];
    for (int i = 0; i < NMPC_TRACK_COLUMNS; i++) {
        change[i] = cell(track, after, i) - cell(track, after - 1, i);
        row[i] = cell(track, after - 1, i) + share * change[i];
    }
    add_scaled(row, share * (share - 1.0) / 2.0 * span_s, change + NMPC_TRACK_VELOCITY, 3);
    row[NMPC_TRACK_MISSING] += time_s - inside_s;
    return after;
}

void nmpc_read_track(const nmpc_table *track, const double *times_s, int count, double *rows)
{
    for (int n = 0, after = track->count - 1; n < count; n++)
        after = read_track(track, times_s[n], after, rows + n * NMPC_TRACK_COLUMNS);
}

void nmpc_feel(const nmpc_table *track, const double *mount, double from_s, double to_s,
               nmpc_felt *felt)
{
    double rows[2][NMPC_TRACK_COLUMNS], change[NMPC_TRACK_COLUMNS], body[2][9], turn[9] = {0.0};
    const double dt = to_s - from_s;
    nmpc_read_track(track, (double[]){from_s, to_s}, 2, rows[0]);
    for (int i = 0; i < NMPC_TRACK_COLUMNS; i++) change[i] = (rows[1][i] - rows[0][i]) / dt;
    for (int n = 0; n < 2; n++) times_transposed(rows[n] + NMPC_TRACK_ATTITUDE, mount, body[n]);
    *felt = (nmpc_felt){.doubt_m_s2 = change[NMPC_TRACK_DOUBT],
                        .missing_share = change[NMPC_TRACK_MISSING]};
    for (int k = 0; k < 3; k++) {
        add_scaled(felt->force, change[NMPC_TRACK_VELOCITY + k], body[0] + 3 * k, 3);
        for (int i = 0; i < 3; i++)
            add_scaled(turn + 3 * i, body[0][3 * k + i], body[1] + 3 * k, 3);
    }
    const double axis[3] = {turn[7] - turn[5], turn[2] - turn[6], turn[3] - turn[1]};
    const double size = norm(axis, 3) + 2e-12;
    const double angle = atan2(size, turn[0] + turn[4] + turn[8] - 1.0);
    add_scaled(felt->rate, angle / (size * dt), axis, 3);
}

/* Weights that give a series' mean, slope and second derivative over one window. */
typedef struct {
    double mean, slope, bend;
} weights;

/* What a window shows of the mocap alone. */
typedef struct {
    int first;
    double span_s, seen[3], thrust_axis[3], speed_m_s, turned_rad_s, swing_rad_s2;
    double noise_gain, step_gain; /* by which noise, and one step, pass for an acceleration */
} mocap_fit;

/* What it shows of the track at one lag. `first` is the track's row at its start. */
typedef struct {
    double to_world[9], drift[9], force[6], first[NMPC_TRACK_COLUMNS];
} track_fit;

/* Row n of the record has its weights at `of[n * NMPC_WINDOWS]`. Returns the window's first row. */
static int fit_parabola(const double *times_s, int count, double window_s, weights *of)
{
    int first = count - 1;
    while (first && times_s[count - 1] - times_s[first - 1] <= window_s + 1e-6) first--;
    const double share = 1.0 / (count - first), newest_s = times_s[count - 1];
    double mean_s = 0.0, variance = 0.0, skew = 0.0, squares = 0.0;
    for (int n = first; n < count; n++) mean_s += share * (times_s[n] - newest_s);
    for (int pass = 0; pass < 4; pass++)
        for (int n = first; n < count; n++) {
            const double t = times_s[n] - newest_s - mean_s;
            const double slope = share * t / (variance + 1e-12), bend = t * t - variance - skew * t;
            if (pass == 0) variance += share * t * t;
            if (pass == 1) skew += slope * (t * t - variance);
            if (pass == 2) squares += bend * bend;
            if (pass == 3)
                of[n * NMPC_WINDOWS] = (weights){share, slope, 2 * bend / (squares + 1e-12)};
        }
    return first;
}

static mocap_fit fit_mocap(const nmpc_table *record, double window_s, weights *of)
{
    const int last = record->count - 1;
    mocap_fit fit = {.first = fit_parabola(record->columns, record->count, window_s, of)};
    double slope[12] = {0.0}, bend[12] = {0.0}, sum = 0.0, squares = 0.0;
    for (int n = fit.first; n <= last; n++) {
        const weights *w = of + n * NMPC_WINDOWS;
        double pose[12];
        for (int i = 0; i < 12; i++) pose[i] = cell(record, n, NMPC_RECORD_POSITION + i);
        for (int i = 0; i < 3; i++) {
            pose[i] -= cell(record, last, NMPC_RECORD_POSITION + i);
            fit.thrust_axis[i] += w->mean * pose[5 + 3 * i];
        }
        add_scaled(slope, w->slope, pose, 12);
        add_scaled(bend, w->bend, pose, 12);
        squares += w->bend * w->bend;
        fit.step_gain = fmax(fit.step_gain, fabs(sum += w->bend));
    }
    add_scaled(fit.seen, 1.0, bend, 3);
    fit.span_s = record->columns[last] - record->columns[fit.first] + 1e-6;
    fit.speed_m_s = norm(slope, 3);
    fit.turned_rad_s = norm(slope + 3, 9) / sqrt(2.0);
    fit.swing_rad_s2 = norm(bend + 3, 9);
    fit.noise_gain = sqrt(squares);
    return fit;
}

static void judge(const nmpc_comparison *c, const nmpc_table *record, int index, const mocap_fit *m,
                  const track_fit *t, const double *newest, nmpc_window *out)
{
    const int last = record->count - 1;
    double error[3], turning[9];
    for (int i = 0; i < 3; i++) {
        const double *row = t->to_world + 3 * i;
        out->felt[i] = row[0] * t->force[0] + row[1] * t->force[1] + row[2] * t->force[2] -
                       (i == 2) * GRAVITY_M_S2 - c->bias_m_s2 * m->thrust_axis[i];
        out->seen[i] = m->seen[i];
        error[i] = m->seen[i] - out->felt[i];
    }
    times_transposed(t->drift, t->to_world, turning);
    for (int i = 0; i < 3; i++) out->missed_rate[i] = turning[(int[]){7, 2, 3}[i]];
    out->speed_m_s = m->speed_m_s;
    out->turned_rad_s = m->turned_rad_s;
    out->misfit = out->turn_misfit = 0.0;
    out->tolerance_m_s2 = out->noise_m_s2 = INFINITY;
    if (last + 1 - m->first < LEAST_RECORDS ||
        newest[NMPC_TRACK_MISSING] != t->first[NMPC_TRACK_MISSING])
        return;

    const double scatter = newest[NMPC_TRACK_SCATTER] - t->first[NMPC_TRACK_SCATTER];
    double doubt = 2.0 * (newest[NMPC_TRACK_DOUBT] - t->first[NMPC_TRACK_DOUBT]);
    doubt += SCATTER_SHARE * scatter * sqrt(c->windows_s[0] / c->windows_s[index]);
    doubt = doubt / m->span_s + LAG_ERROR_S * norm(t->force + 3, 3);
    const double noise = hypot(c->noise_m, STAMP_NOISE_S * m->speed_m_s) * m->noise_gain;
    const double step_m = STEP_M + c->step_m + STAMP_STEP_S * m->speed_m_s +
                          cell(record, last, NMPC_RECORD_SLIPPED) -
                          cell(record, m->first, NMPC_RECORD_SLIPPED);
    const double level = norm(out->felt, 2);
    const double tolerance = BIAS_M_S2 + 2.0 * c->doubt_m_s2 + doubt +
                             hypot(NOISE_SIGMAS * noise, step_m * m->step_gain) +
                             SCALE_SHARE * fabs(out->felt[2]) + LEVEL_SHARE * level;
    const double allowed_rad_s = (TURN_RAD + 2.0 * c->noise_m) / m->span_s + TURN_RAD_S +
                                 TURN_SHARE * m->turned_rad_s + LAG_ERROR_S * m->swing_rad_s2;
    out->turn_misfit = norm(out->missed_rate, 3) / allowed_rad_s;
    out->misfit = hypot(norm(error, 2) / (tolerance + HEADING_SHARE * level), error[2] / tolerance);
    out->misfit = fmax(out->misfit, out->turn_misfit);
    out->tolerance_m_s2 = tolerance;
    out->noise_m_s2 = noise + doubt;
}

void nmpc_compare(const nmpc_table *track, const nmpc_table *record, const nmpc_comparison *c,
                  const double *lags_s, int lag_count, nmpc_window *windows)
{
    const int last = record->count - 1, longest = NMPC_WINDOWS - 1;
    weights of[record->count][NMPC_WINDOWS];
    mocap_fit mocap[NMPC_WINDOWS];
    double turned_mount[9];
    for (int i = 0; i < 9; i++) turned_mount[i] = c->mount[3 * (i % 3) + i / 3];
    for (int w = 0; w < NMPC_WINDOWS; w++) mocap[w] = fit_mocap(record, c->windows_s[w], of[0] + w);

    for (int lag = 0; lag < lag_count; lag++) {
        track_fit fits[NMPC_WINDOWS] = {0};
        double newest[NMPC_TRACK_COLUMNS], row[NMPC_TRACK_COLUMNS];
        int after =
            read_track(track, record->columns[last] - lags_s[lag], track->count - 1, newest);
        for (int n = last; n >= mocap[longest].first; n--) {
            double attitude[9], imu[9], to_world[9], moved[6];
            after = read_track(track, record->columns[n] - lags_s[lag], after, row);
            for (int i = 0; i < 9; i++) attitude[i] = cell(record, n, NMPC_RECORD_ATTITUDE + i);
            times_transposed(attitude, turned_mount, imu);
            times_transposed(imu, row + NMPC_TRACK_ATTITUDE, to_world);
            for (int i = 0; i < 6; i++) moved[i] = row[i] - newest[i];
            for (int w = longest; w >= 0 && n >= mocap[w].first; w--) {
                add_scaled(fits[w].to_world, of[n][w].mean, to_world, 9);
                add_scaled(fits[w].drift, of[n][w].slope, to_world, 9);
                add_scaled(fits[w].force, of[n][w].bend, moved, 6);
                if (n == mocap[w].first) add_scaled(fits[w].first, 1.0, row, NMPC_TRACK_COLUMNS);
            }
        }
        for (int w = 0; w < NMPC_WINDOWS; w++)
            judge(c, record, w, mocap + w, fits + w, newest, windows + lag * NMPC_WINDOWS + w);
    }
}
