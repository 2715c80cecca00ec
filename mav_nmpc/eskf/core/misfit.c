/* How well the commands explain each filter's motion, which decides between two sensors. */
#include <string.h>

#include "parts.h"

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
        missed[3 + i] = GRAVITY_M_S2 * wrapped(angles[i] - filter->commanded[i]);
    }
    /* Wind and trim show only once it flies, so their mean is quick to begin with. */
    if (!bank->model.airborne) filter->stood_s = filter->flown_s ? 0 : filter->stood_s + dt;
    filter->flown_s = bank->model.airborne ? filter->flown_s + dt : 0;
    const double usual_s = smaller(2 * SMOOTHING_S + filter->flown_s, bank->tuning.usual_s);
    if (drive->obeys && !eskf_is_blind(filter, &bank->tuning))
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
