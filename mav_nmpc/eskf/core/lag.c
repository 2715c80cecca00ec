/* Finds how much later than the IMU the poses show the same motion, by trying each lag in turn.
 *
 * It compares the turn and the change of speed over a short window. It uses no filter's state, so
 * it works however far a wrong lag has led the filters off. */
#include <string.h>

#include "parts.h"

/* The window ends two poses before the newest, by when even a late IMU has reported it. */
enum { FIRST = 0, MIDDLE = 2, LAST = 4 };

typedef struct {
    double from_s, to_s;
    double rate[3], thrust_m_s2;
    double rate_variance, thrust_variance;
} window;

static window window_of(const eskf_bank *bank)
{
    const eskf_pose *first = bank->lag.poses + FIRST, *middle = bank->lag.poses + MIDDLE;
    const eskf_pose *last = bank->lag.poses + LAST;
    const double early_s = middle->time_s - first->time_s, late_s = last->time_s - middle->time_s;
    const double span_s = early_s + late_s;
    window seen = {.from_s = first->time_s, .to_s = last->time_s};
    double turn[4], axis[3], force[3] = {0, 0, GRAVITY_M_S2};
    difference(first->attitude, last->attitude, turn);
    thrust_axis(middle->attitude, axis);
    for (int i = 0; i < 3; i++) {
        const double early_m_s = (middle->position[i] - first->position[i]) / early_s;
        const double late_m_s = (last->position[i] - middle->position[i]) / late_s;
        force[i] += 2 * (late_m_s - early_m_s) / span_s;
        seen.rate[i] = 2 * copysign(1, turn[0]) * turn[1 + i] / span_s;
    }
    seen.thrust_m_s2 = dot(force, axis);
    const double noise_m = larger(bank->position_noise_m, bank->tuning.position_m / 2);
    const double noise_rad = larger(bank->attitude_noise_rad, bank->tuning.attitude_rad);
    seen.rate_variance = 2 * square(noise_rad / span_s);
    seen.thrust_variance = 6 * square(noise_m / (early_s * late_s));
    return seen;
}

/* What the IMU felt in the window, at one lag. */
typedef struct {
    double rate[3], thrust_m_s2, thrust_variance;
} feeling;

/* Returns whether the IMU has the window. */
static int feel(const eskf_imu *imu, const window *seen, double lag_s, feeling *felt)
{
    const double from_s = seen->from_s - lag_s, to_s = seen->to_s - lag_s;
    const double quarter_s = (to_s - from_s) / 4;
    eskf_imu_sums whole, inner;
    eskf_imu_mean(imu, from_s, to_s, &whole);
    eskf_imu_mean(imu, from_s + quarter_s, to_s - quarter_s, &inner);
    memcpy(felt->rate, whole.rate, sizeof whole.rate);
    /* A second difference weighs the force by a triangle, which these two boxes come near to. */
    felt->thrust_m_s2 = (whole.force[2] + inner.force[2]) / 2;
    felt->thrust_variance = seen->thrust_variance + inner.force_noise / quarter_s;
    return whole.silent_s < 1e-6;
}

static double squares_between(const window *seen, const feeling *felt, const double *rate,
                              double thrust_m_s2)
{
    return squared_distance(felt->rate, rate) / seen->rate_variance +
           square(felt->thrust_m_s2 - thrust_m_s2) / felt->thrust_variance;
}

/* The costs are log odds against the best lag. They are capped, so that a lag can change. */
static void weigh(eskf_bank *bank, const double *squares, int is_telling)
{
    eskf_lag_search *search = &bank->lag;
    const double *lags_s = bank->tuning.lags_s;
    /* A window that no lag fits is a glitch or a fault, and says little of the lag. */
    double noise = INFINITY;
    for (int n = 0; n < ESKF_LAGS; n++) noise = smaller(noise, 1 + squares[n] / bank->tuning.gate);
    int best = 0, present = 0;
    for (int n = 0; n < ESKF_LAGS; n++) {
        search->costs[n] += is_telling * log1p(squares[n]) / noise / 2; /* Windows overlap. */
        if (search->costs[n] < search->costs[best]) best = n;
        if (lags_s[n] == search->lag_s) present = n;
    }
    if (search->costs[present] > search->costs[best] + bank->tuning.log_odds / 4) {
        eskf_allow_for_skip(bank, fabs(lags_s[best] - search->lag_s));
        search->lag_s = lags_s[best];
    }
    const double least = search->costs[best];
    double weights = 0, moment = 0;
    for (int n = 0; n < ESKF_LAGS; n++) {
        search->costs[n] = smaller(search->costs[n] - least, bank->tuning.log_odds);
        const double weight = exp(-search->costs[n]);
        weights += weight;
        moment += weight * square(lags_s[n] - search->lag_s);
    }
    search->doubt_s = sqrt(moment / weights);
}

/* A pose that has frozen fits the longest lag whenever the IMU feels a motion begin. */
static int has_repeats(const eskf_pose *poses)
{
    for (int n = FIRST; n < LAST; n++)
        if (squared_distance(poses[n].position, poses[n + 1].position) == 0) return 1;
    return 0;
}

void eskf_search_lag(eskf_bank *bank, const eskf_pose *pose)
{
    eskf_lag_search *search = &bank->lag;
    if (search->count) {
        const double since_s = pose->time_s - search->poses[search->count - 1].time_s;
        if (since_s < SUPERVISION_S - TICK_S / 2) return;
        /* Nothing is learnt across a gap, in which the vehicle may have done anything. */
        if (since_s > SUPERVISION_S + BRIDGED_S) search->count = 0;
    }
    search->poses[search->count++] = *pose;
    if (search->count < ESKF_LAG_POSES) return;
    const window seen = window_of(bank);
    const int is_frozen = has_repeats(search->poses);
    memmove(search->poses, search->poses + 1, (size_t)--search->count * sizeof *pose);
    feeling feelings[ESKF_LAGS];
    double squares[ESKF_LAGS], rates[ESKF_LAGS][3], motion = 0;
    for (int n = 0; n < ESKF_LAGS; n++) {
        const feeling *felt = feelings + n;
        if (!feel(&bank->imu, &seen, bank->tuning.lags_s[n], feelings + n)) return;
        squares[n] = squares_between(&seen, felt, seen.rate, seen.thrust_m_s2);
        memcpy(rates[n], felt->rate, sizeof felt->rate);
        motion =
            larger(motion, squares_between(&seen, felt, feelings->rate, feelings->thrust_m_s2));
    }
    /* Where all lags look alike, as at rest, the costs would only gather noise. */
    weigh(bank, squares, !is_frozen && motion > bank->tuning.gate / 2);
    eskf_test_turns(bank, seen.rate, rates, seen.to_s - seen.from_s, 1.0 / (LAST - FIRST));
}

void eskf_forget_lag(eskf_bank *bank)
{
    bank->lag.lag_s = 0;
    memset(bank->lag.costs, 0, sizeof bank->lag.costs);
}
