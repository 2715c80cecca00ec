/* What comes before and after a solve: the reference along a route, and the check of a plan. */
#include <math.h>

#include "nmpc.h"

static const double GRAVITY_M_S2 = 9.81;
/* A reference that falls faster than gravity must not turn the vehicle over. */
static const double LEAST_LIFT_M_S2 = 1.0;

static const double TOLERANCE_M = 0.015; /* A plan may use this much of the margin and be flown. */
static const double URGENCY_S = 0.5;     /* An intrusion this far ahead counts half. */
/* Each step is checked at points this far apart, or at so many in each clearance if that is fewer:
 * a large vehicle cannot slip past anything between those. */
static const double CHECK_SPACING_M = 0.05, CHECKS_PER_CLEARANCE = 3.0;
enum { MAX_CHECKS = 20, CHECKED_AT_ONCE = 240 };

double nmpc_follow_route(const nmpc_route *route, const nmpc_pace *pace, int steps,
                         double *positions, double *velocities)
{
    const double *lengths_m = route->lengths_m, end_m = lengths_m[route->count - 1];
    const double stop_m = fmin(end_m, pace->edge_m);
    double along_m = pace->from_m, speed = pace->speed_m_s, top = 0.0;
    int at = (int)fmin(along_m / route->spacing_m, route->count - 2);
    for (int k = 0; k <= steps; k++) {
        if (k && along_m >= stop_m) {
            along_m = stop_m;
            speed = 0.0;
        } else {
            const double hardest = pace->acceleration_m_s2 + pace->drag_per_s * speed / 2;
            const double to_stop = 2.0 * fmin(pace->braking_m_s2 * (end_m - along_m),
                                              hardest * (pace->edge_m - along_m));
            const int index = (int)(along_m / route->spacing_m);
            const double bending = speed * speed * route->curvatures[index];
            const double push = pace->push_m_s2;
            const double left = sqrt(fmax(push * push - bending * bending, 0.0));
            const double gain = fmin(pace->acceleration_m_s2, left - pace->drag_per_s * speed);
            const double cap = sqrt(fmin(route->squared_caps[index], to_stop));
            speed = fmin(speed + fmax(gain, 0.0) * pace->dt, cap);
        }
        while (at > 0 && lengths_m[at] > along_m) at--;
        while (at < route->count - 2 && lengths_m[at + 1] <= along_m) at++;
        const double span_m = lengths_m[at + 1] - lengths_m[at];
        const double share = span_m > 0.0 ? (along_m - lengths_m[at]) / span_m : 1.0;
        const double *point = route->points + 3 * at, *tangent = route->tangents + 3 * at;
        for (int i = 0; i < 3; i++) {
            positions[3 * k + i] = point[i] + share * (point[3 + i] - point[i]);
            velocities[3 * k + i] = speed * (tangent[i] + share * (tangent[3 + i] - tangent[i]));
        }
        top = fmax(top, speed);
        along_m += speed * pace->dt;
    }
    return top;
}

void nmpc_set_reference(nmpc_problem *p, const double *positions, const double *velocities,
                        const double *accelerations, double most_lead_rad)
{
    const double dt = p->model[0], *drag = p->model + 1, *bandwidth = p->model + 4;
    const double *gain = p->model + 6, *disturbance = p->model + 8;
    const int stride = p->stride;
    for (int k = p->steps; k >= 0; k--) {
        double *stage = p->reference + k, thrust[3];
        for (int i = 0; i < 3; i++) {
            stage[i * stride] = positions[3 * k + i];
            stage[(3 + i) * stride] = velocities[3 * k + i];
            thrust[i] = velocities[3 * k + i] * drag[i] - disturbance[i];
            if (accelerations) thrust[i] += accelerations[3 * k + i];
        }
        const double lift = fmax(thrust[2] + GRAVITY_M_S2, LEAST_LIFT_M_S2);
        const double upright = sqrt(thrust[0] * thrust[0] + lift * lift);
        stage[6 * stride] = atan(-thrust[1] / upright);
        stage[7 * stride] = atan(thrust[0] / lift);
        stage[8 * stride] = sqrt(thrust[1] * thrust[1] + upright * upright);
        for (int j = 0; j < 2; j++) {
            const double *angle = stage + (6 + j) * stride;
            const int leads = accelerations && k < p->steps;
            const double lead = leads ? (angle[1] - angle[0]) / (bandwidth[j] * dt) : 0.0;
            stage[(9 + j) * stride] =
                (angle[0] + fmin(fmax(lead, -most_lead_rad), most_lead_rad)) / gain[j];
        }
    }
}

/* By how much a point misses the clearance, and each side of the arena. */
static void find_missing(const nmpc_problem *p, const double *point, double lacking_m, double *by)
{
    by[0] = lacking_m;
    for (int i = 0; i < 3; i++) {
        by[1 + i] = p->position_low[i] - point[i];
        by[4 + i] = point[i] - p->position_high[i];
    }
}

double nmpc_intrusion(const nmpc_problem *p, const nmpc_scene *scene, double clearance_m)
{
    const int steps = p->steps, row = steps + 1;
    const double *inputs = p->result + NMPC_RESULT_HEADER, *states = inputs + 3 * steps;
    double sum = p->result[NMPC_COST], fastest = 0.0;
    for (int n = 0; n < 3 * steps; n++) sum += inputs[n];
    if (!isfinite(sum)) return NAN;
    if (!p->bounded) return 0.0;
    for (int n = 3 * row; n < 6 * row; n++)
        if (fabs(states[n]) > fastest) fastest = fabs(states[n]);
    const double spacing_m = fmax(CHECK_SPACING_M, clearance_m / CHECKS_PER_CLEARANCE);
    const int parts = (int)fmin(p->model[0] * sqrt(3.0) * fastest / spacing_m + 2.0, MAX_CHECKS);

    double points[CHECKED_AT_ONCE][4], missing[7], at_start[7] = {0.0}, worst = 0.0;
    nmpc_nearest nearest[CHECKED_AT_ONCE];
    for (int first = 0, total = steps * parts + 1; first < total; first += CHECKED_AT_ONCE) {
        const int count = total - first < CHECKED_AT_ONCE ? total - first : CHECKED_AT_ONCE;
        for (int n = 0; n < count; n++) {
            const int k = (first + n) / parts, part = (first + n) % parts;
            for (int i = 0; i < 3; i++) {
                const double *from = states + i * row + k;
                points[n][i] = part ? from[0] + part * (from[1] - from[0]) / parts : from[0];
            }
            points[n][3] = p->time_s + (first + n) * p->model[0] / parts;
        }
        nmpc_measure(scene, points[0], count, clearance_m, 0.0, nearest);
        /* What is missing at the start is not the plan's fault, as long as it gets no worse. */
        if (!first) find_missing(p, points[0], clearance_m - nearest[0].distance, at_start);
        for (int n = 0; n < count; n++) {
            find_missing(p, points[n], clearance_m - nearest[n].distance, missing);
            for (int i = 0; i < 7; i++) {
                const double by =
                    missing[i] - (at_start[i] > 0.0 ? at_start[i] : 0.0) - TOLERANCE_M;
                if (by > 0.0) worst = fmax(worst, by / (URGENCY_S + points[n][3] - p->time_s));
            }
        }
    }
    return worst;
}
