/* The sums over the plans of a fleet: how near two come, and the plane between them. */
#include <math.h>

#include "nmpc.h"

static const double APPROACH_STEP_S = 0.1; /* Two vehicles close in by under a metre in this. */
static const double FARTHEST_M = 1e9;
/* Plans that come within this share of the touching distance go through each other. */
static const double THROUGH = 0.7;
/* Up to this far ahead, plans can hardly change, so the plane always follows them. */
static const double UNAVOIDABLE_S = 0.2;
/* Between these times ahead the padding doubles, since plans change more there. */
static const double FAR_FROM_S = 0.3, FAR_TO_S = 1.3;

static double within(double value, double low, double high)
{
    return value < low ? low : value > high ? high : value;
}

static double norm(const double *v) { return sqrt(v[0] * v[0] + v[1] * v[1] + v[2] * v[2]); }

/* Adds `weight` times the course's position to `sum`. */
static void add_position(const nmpc_course *c, double time_s, double weight, double *sum)
{
    const double at = within((time_s - c->made_s) / c->dt_s, 0.0, c->count - 1.0);
    const int first = (int)at, second = first + (first + 1 < c->count);
    const double *from = c->positions + 3 * first, *to = c->positions + 3 * second;
    for (int i = 0; i < 3; i++) sum[i] += weight * (from[i] + (at - first) * (to[i] - from[i]));
}

double nmpc_course_reach(const nmpc_course *course)
{
    double most_m = 0.0;
    for (int n = 0; n < course->count; n++) {
        double away[3];
        for (int i = 0; i < 3; i++) {
            if (!(fabs(course->positions[3 * n + i]) < FARTHEST_M)) return NAN;
            away[i] = course->positions[3 * n + i] - course->positions[i];
        }
        most_m = fmax(most_m, norm(away));
    }
    return most_m;
}

void nmpc_closest_approaches(const nmpc_course *own, const nmpc_course *const *others, int count,
                             double from_s, double until_s, double downwash_m, double *gaps_m)
{
    for (int n = 0; n < count; n++) {
        const double touching_m = own->radius_m + others[n]->radius_m;
        double least_m = INFINITY;
        for (double time_s = from_s; time_s < until_s + APPROACH_STEP_S;) {
            double apart[3] = {0.0, 0.0, 0.0};
            add_position(own, time_s, 1.0, apart);
            add_position(others[n], time_s, -1.0, apart);
            apart[2] = fmax(fabs(apart[2]) - downwash_m, 0.0);
            least_m = fmin(least_m, norm(apart));
            time_s += APPROACH_STEP_S;
        }
        gaps_m[n] = least_m - touching_m;
    }
}

void nmpc_separating_plane(const nmpc_course *const *own, const nmpc_course *const *other,
                           int count, const nmpc_separation *s, double *path)
{
    const double radius_m = own[count - 1]->radius_m;
    const double width_m = radius_m + other[count - 1]->radius_m;
    const double touching[3] = {width_m, width_m, width_m + s->downwash_m};
    double normal[3] = {1.0, 0.0, 0.0};
    int went_through = 0;
    for (int k = 0; k <= s->steps; k++, path += 4) {
        const double ahead_s = k * s->dt_s, time_s = s->start_s + ahead_s;
        double here[3] = {0.0, 0.0, 0.0}, apart[3] = {0.0, 0.0, 0.0}, scaled[3], slope[3];
        for (int n = 0; n < count; n++) {
            add_position(own[n], time_s, 1.0 / count, here);
            add_position(other[n], time_s, -1.0 / count, apart);
        }
        for (int i = 0; i < 3; i++) {
            const double padded_m = touching[i] + 2 * s->padding_m;
            apart[i] += here[i];
            scaled[i] = apart[i] / touching[i];
            slope[i] = apart[i] / (padded_m * padded_m) + (i ? 0.0 : 1e-9);
        }
        /* Plans that go through each other leave no plane between them; the last one stays. */
        went_through |= norm(scaled) < THROUGH && ahead_s > UNAVOIDABLE_S;
        double along_m = 0.0;
        for (int i = 0; i < 3; i++) {
            if (!went_through) normal[i] = slope[i] / norm(slope);
            along_m += normal[i] * apart[i];
            scaled[i] = normal[i] * touching[i];
        }
        const double far = within((ahead_s - FAR_FROM_S) / (FAR_TO_S - FAR_FROM_S), 0.0, 1.0);
        const double spare_m = along_m - norm(scaled) - s->kept_m - (1.0 + far) * s->padding_m;
        const double to_center_m = radius_m + s->kept_m + spare_m / 2 + s->flat_radius_m;
        path[0] = time_s;
        for (int i = 0; i < 3; i++) path[1 + i] = here[i] - normal[i] * to_center_m;
    }
}
