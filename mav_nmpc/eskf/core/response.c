/* The bank of attitude models of estimation/attitude.py, each a lag behind a dead time. */
#include <math.h>

#include "eskf.h"

static double trim_shown(const eskf_responses *bank, const eskf_response *model, const double *tilt,
                         int axis)
{
    return (tilt[axis] - model->tilt[axis]) / fmax(model->reach[axis], bank->least_reach);
}

int eskf_step_responses(eskf_responses *bank, const double *sent, const double *tilt,
                        const double *trim, const double *lags_s, const double *gain, double dt,
                        double turn)
{
    const double kept = 1.0 - dt / bank->memory_s, cosine = cos(turn), sine = sin(turn);
    double least = INFINITY;
    bank->least_miss_rad = INFINITY;
    int best = 0;
    for (int lag = 0; lag < ESKF_RESPONSE_LAGS; lag++) {
        double share[2];
        for (int j = 0; j < 2; j++) share[j] = -expm1(-dt / (bank->lag_factors[lag] * lags_s[j]));
        for (int dead = 0; dead < ESKF_DEAD_TIMES; dead++) {
            eskf_response *m = bank->models + lag * ESKF_DEAD_TIMES + dead;
            const double products[2] = {cosine * m->products[0] - sine * m->products[1],
                                        sine * m->products[0] + cosine * m->products[1]};
            double misfit = m->prior, missed[2];
            for (int j = 0; j < 2; j++) {
                const double commanded =
                    (sent[2 * dead + j] + sent[2 * dead + 2 + j]) * gain[j] / 2;
                m->tilt[j] += share[j] * (commanded - m->tilt[j]);
                m->reach[j] += share[j] * (1.0 - m->reach[j]);
                const double error = tilt[j] - m->tilt[j];
                missed[j] = error - trim[j] * m->reach[j];
                if (bank->is_trim_changing) { /* What it has shown of the lag is kept. */
                    m->squares[j] -= products[j] * products[j] / (m->weights[j] + bank->trim_prior_s);
                    m->products[j] = m->weights[j] = 0;
                    misfit += m->squares[j];
                    continue;
                }
                m->squares[j] = kept * m->squares[j] + dt * error * error;
                m->products[j] = kept * products[j] + dt * error * m->reach[j];
                m->weights[j] = kept * m->weights[j] + dt * m->reach[j] * m->reach[j];
                /* It is judged with the trim that suits it best, so no trim passes for a lag. */
                misfit += m->squares[j] -
                          m->products[j] * m->products[j] / (m->weights[j] + bank->trim_prior_s);
            }
            bank->least_miss_rad = fmin(bank->least_miss_rad, hypot(missed[0], missed[1]));
            if (misfit < least) {
                least = misfit;
                best = (int)(m - bank->models);
            }
        }
    }
    const eskf_response *fastest = bank->models;
    const eskf_response *slowest = bank->models + ESKF_RESPONSE_LAGS * ESKF_DEAD_TIMES - 1;
    bank->spread_rad =
        hypot(fastest->tilt[0] - slowest->tilt[0], fastest->tilt[1] - slowest->tilt[1]);
    bank->roll_trim_rad = trim_shown(bank, bank->models + best, tilt, 0);
    bank->pitch_trim_rad = trim_shown(bank, bank->models + best, tilt, 1);
    return best;
}

void eskf_reset_responses(eskf_responses *bank, const double *tilt, int keeps_reach)
{
    for (int n = 0; n < ESKF_RESPONSE_LAGS * ESKF_DEAD_TIMES; n++)
        for (int j = 0; j < 2; j++) {
            bank->models[n].tilt[j] = tilt[j];
            bank->models[n].reach[j] *= keeps_reach;
        }
}

void eskf_forget_responses(eskf_responses *bank)
{
    for (int n = 0; n < ESKF_RESPONSE_LAGS * ESKF_DEAD_TIMES; n++) {
        eskf_response *m = bank->models + n;
        for (int j = 0; j < 2; j++) m->squares[j] = m->products[j] = m->weights[j] = 0;
    }
}
