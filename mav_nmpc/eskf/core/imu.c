/* The IMU's ring buffer. It dates the samples, drops those that are no measurements, and keeps
 * their integrals on an even grid of time. */
#include <string.h>

#include "parts.h"

#define CELL_S 0.005
#define COLUMNS 7
#define SUMS ((int)(sizeof(eskf_imu_sums) / sizeof(double)))

/* A sensor that has changed this often in a row is noisy, and frozen once it repeats as often. */
enum { RUN = 8 };

static double *entries(eskf_imu_sums *sums) { return (double *)sums; }

static int is_frozen(eskf_imu *imu, const double *force)
{
    if (squared_distance(force, imu->last) > 1e-12) {
        imu->jitters = imu->repeats ? 0 : imu->jitters + (imu->jitters < RUN);
        imu->repeats = 0;
    } else {
        imu->repeats += imu->repeats < RUN;
    }
    return imu->jitters >= RUN && imu->repeats >= RUN;
}

/* Data in the wrong units is out of range only now and then, so the doubt outlasts the sample.
 * After many such samples it outlasts the flight, since a calm hover proves nothing. */
static int is_measurement(eskf_bank *bank, const double *row)
{
    eskf_imu *imu = &bank->imu;
    const double force = norm(row + 1), rate = norm(row + 4);
    if (!isfinite(row[0] + force + rate)) return 0;
    const int is_wild =
        force >= bank->tuning.most_force_m_s2 || rate >= bank->tuning.most_rate_rad_s;
    if (row[0] >= imu->doubted_until_s) imu->wild = 0;
    imu->wild += is_wild && imu->wild < RUN;
    if (is_wild || (imu->wild == RUN && bank->model.airborne))
        imu->doubted_until_s = row[0] + ESKF_IMU_CELLS * CELL_S;
    return !is_frozen(imu, row + 1) && row[0] >= imu->doubted_until_s;
}

/* The mean of each sum's integrand between the last sample and this one. */
static eskf_imu_sums slope_to(eskf_imu *imu, const eskf_tuning *tuning, const double *sample,
                              double dt)
{
    /* White noise of variance v on each of three axes makes the squared change 6 v. */
    const double change = squared_distance(sample, imu->last) / 2;
    const double sampled_s = smaller(dt, 2 * imu->period_s);
    const double unusual = larger(change - 3 * imu->roughness, 0);
    /* The two samples beside a gap have vibration in them, which must not fill it. */
    const int is_held = dt > sampled_s && unusual == 0;
    eskf_imu_sums slope = {
        .force_noise = (change * sampled_s + unusual * (dt - sampled_s)) / 3,
        .rate_noise = squared_distance(sample + 3, imu->last + 3) / 6 * dt,
    };
    for (int i = 0; i < 3; i++) {
        double *smoothed = imu->smoothed_force + i;
        slope.force[i] = is_held ? *smoothed : (sample[i] + imu->last[i]) / 2;
        slope.rate[i] = (sample[3 + i] + imu->last[3 + i]) / 2;
        *smoothed += lag_share(is_held ? sampled_s : dt, 2 * TICK_S) * (sample[i] - *smoothed);
    }
    /* The change is capped, so that the few samples of a touchdown are not taken for shaking. */
    const double limit = square(tuning->shaking_m_s2);
    imu->roughness +=
        lag_share(sampled_s, BRIDGED_S) * (smaller(change, 3 * limit) - imu->roughness);
    slope.shaking_s = imu->is_shaking = imu->roughness > limit;
    return slope;
}

static void integrate(eskf_imu *imu, const eskf_tuning *tuning, double time_s, const double *sample)
{
    const double dt = time_s - imu->end_s;
    eskf_imu_sums slope = {.silent_s = 1};
    if (imu->period_s && dt <= BRIDGED_S)
        slope = slope_to(imu, tuning, sample, dt);
    else
        memcpy(imu->smoothed_force, sample, sizeof imu->smoothed_force);
    const long long last_cell = (long long)floor(time_s / CELL_S);
    if (last_cell - imu->next_cell > ESKF_IMU_CELLS || !imu->period_s) {
        memset(&imu->sums, 0, sizeof imu->sums);
        imu->cells[last_cell & (ESKF_IMU_CELLS - 1)] = imu->sums;
        imu->first_cell = last_cell;
        imu->next_cell = last_cell + 1;
        imu->period_s = imu->period_s ? imu->period_s : CELL_S;
    } else {
        double *sums = entries(&imu->sums);
        for (; imu->next_cell <= last_cell; imu->next_cell++) {
            double *cell = entries(imu->cells + (imu->next_cell & (ESKF_IMU_CELLS - 1)));
            const double part_s = (double)imu->next_cell * CELL_S - imu->end_s;
            for (int i = 0; i < SUMS; i++) cell[i] = sums[i] + part_s * entries(&slope)[i];
        }
        for (int i = 0; i < SUMS; i++) sums[i] += dt * entries(&slope)[i];
    }
    imu->end_s = time_s;
}

static void learn_period(eskf_imu *imu, const eskf_tuning *tuning, double elapsed_s, int count)
{
    if (!imu->period_s || elapsed_s <= 0 || elapsed_s > 2 * BRIDGED_S) return;
    const double kept = 1 - lag_share(elapsed_s, tuning->usual_s);
    imu->timed_s = kept * imu->timed_s + elapsed_s;
    imu->counted = kept * imu->counted + count;
    imu->period_s = imu->timed_s / imu->counted;
}

/* Samples that came in a bunch were taken one period apart, before the last of them arrived. */
static double time_of(const eskf_imu *imu, const double *rows, int index, int count)
{
    double time_s = rows[index * COLUMNS];
    for (int later = index + 1; later < count; later++)
        time_s = smaller(time_s, rows[later * COLUMNS] - (later - index) * imu->period_s);
    if (!imu->period_s) return time_s;
    const double room_s = (rows[(count - 1) * COLUMNS] - imu->end_s) / (count - index);
    return larger(time_s, imu->end_s + larger(smaller(imu->period_s, room_s), 0));
}

void eskf_add_imu(eskf_bank *bank, const double *rows, int count)
{
    eskf_imu *imu = &bank->imu;
    if (count) learn_period(imu, &bank->tuning, rows[(count - 1) * COLUMNS] - imu->end_s, count);
    for (int index = 0; index < count; index++) {
        const double *row = rows + index * COLUMNS;
        if (is_measurement(bank, row)) {
            integrate(imu, &bank->tuning, time_of(imu, rows, index, count), row + 1);
            imu->taken++;
            for (int i = 0; i < 6; i++) imu->mean[i] += (row[1 + i] - imu->mean[i]) / imu->taken;
            memcpy(imu->last, row + 1, sizeof imu->last);
        } else {
            imu->dropped++;
            if (row[0] < imu->doubted_until_s) eskf_forget_lag(bank);
        }
    }
}

/* Time outside the buffer counts as silent. */
static void sums_at(const eskf_imu *imu, double time_s, eskf_imu_sums *out)
{
    const double oldest =
        larger((double)imu->first_cell, (double)(imu->next_cell - ESKF_IMU_CELLS));
    const double inside_s = larger(smaller(time_s, imu->end_s), oldest * CELL_S);
    const double place = larger(floor(inside_s / CELL_S), oldest);
    const long long cell = (long long)smaller(place, (double)(imu->next_cell - 1));
    const int is_last = cell + 1 == imu->next_cell;
    const double *before = (const double *)(imu->cells + (cell & (ESKF_IMU_CELLS - 1)));
    const double *after =
        (const double *)(is_last ? &imu->sums : imu->cells + ((cell + 1) & (ESKF_IMU_CELLS - 1)));
    const double span_s = is_last ? imu->end_s - (double)cell * CELL_S : CELL_S;
    const double share = span_s > 1e-9 ? (inside_s - (double)cell * CELL_S) / span_s : 0;
    for (int i = 0; i < SUMS; i++) entries(out)[i] = before[i] + share * (after[i] - before[i]);
    out->silent_s += time_s - inside_s;
}

void eskf_imu_mean(const eskf_imu *imu, double from_s, double to_s, eskf_imu_sums *mean)
{
    if (!imu->period_s) {
        *mean = (eskf_imu_sums){.silent_s = 1};
        return;
    }
    eskf_imu_sums start;
    sums_at(imu, from_s, &start);
    sums_at(imu, to_s, mean);
    const double silent_s = mean->silent_s - start.silent_s;
    const double per_heard_s = 1 / larger(to_s - from_s - silent_s, 1e-9);
    for (int i = 0; i < SUMS; i++)
        entries(mean)[i] = (entries(mean)[i] - entries(&start)[i]) * per_heard_s;
    mean->silent_s = silent_s / (to_s - from_s);
}
