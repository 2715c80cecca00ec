/* Tests whether the poses turn as the gyro does.
 *
 * A body whose nose is defined wrongly, or a world that is mirrored, has the right thrust axis and
 * so the right accelerations. Only its turns give it away. This is Page's cumulative sum of the log
 * odds that the poses turn about another axis than the gyro. */
#include "parts.h"

/* Student's t density in space, with four degrees of freedom, but for a constant factor. */
static double density(double squares, double variance)
{
    const double tail = 1 + squares / (4 * variance);
    return 1 / (tail * tail * tail * variance * sqrt(tail * variance));
}

/* The same about a turn that is a sixth of a circle off, to either side. A nose that is off
 * by under half of that is flown with, and one that is off by much more shows without this. */
static double turned_density(const double *shown, const double *felt, double variance)
{
    double sum = 0;
    for (int side = -1; side <= 1; side += 2) {
        const double cosine = 0.5, sine = side * sqrt(0.75);
        const double turned[3] = {cosine * felt[0] - sine * felt[1],
                                  sine * felt[0] + cosine * felt[1], felt[2]};
        sum += density(squared_distance(shown, turned), variance) / 2;
    }
    return sum;
}

void eskf_test_turns(eskf_bank *bank, const double *shown, double felt[][3], double span_s,
                     double share)
{
    const eskf_tuning *tuning = &bank->tuning;
    eskf_turn_test *test = &bank->turns;
    const double noise_rad = larger(bank->attitude_noise_rad, tuning->attitude_rad / 2);
    const double noise = 2 * square(noise_rad / span_s);
    /* A glitch explains a turn of the poses alone, whichever of the two is true. */
    const double glitch_variance = square(tuning->gate * tuning->attitude_rad / span_s);
    const double glitch = tuning->glitch_share * density(dot(shown, shown), glitch_variance);
    const double gyro_share = square(tuning->gyro_share) / span_s;
    double wrong = glitch;
    for (int n = 0; n < ESKF_LAGS; n++) {
        const double faded = (1 - share) * test->squared_rates[n];
        test->squared_rates[n] = larger(dot(felt[n], felt[n]), faded);
        if (tuning->lags_s[n] != bank->lag.lag_s) continue;
        const double squares = test->squared_rates[n];
        wrong += density(dot(shown, shown), noise + squares / 4) / 2;
        wrong += turned_density(shown, felt[n], noise + gyro_share * squares) / 2;
    }
    /* The poses pass if they fit at any lag, but one that is far from the known lag has a cost. */
    double least_odds = INFINITY;
    for (int n = 0; n < ESKF_LAGS; n++) {
        const double variance = noise + gyro_share * test->squared_rates[n];
        const double alike = glitch + density(squared_distance(shown, felt[n]), variance);
        const double gained = share * (log(wrong / alike) - tuning->turn_slack);
        test->odds[n] = larger(test->odds[n] + gained, 0);
        const double cost = fabs(tuning->lags_s[n] - bank->lag.lag_s) / (2 * tuning->jitter_s);
        least_odds = smaller(least_odds, test->odds[n] + cost);
    }
    test->ratio = least_odds / (tuning->log_odds / 4);
}
