/* What the filter's C files offer each other. */
#ifndef ESKF_PARTS_H
#define ESKF_PARTS_H

#include "algebra.h"
#include "eskf.h"

#define TICK_S 0.0125   /* The longest step of the integration. */
#define BRIDGED_S 0.1   /* A straight line stands in for the IMU over a gap of up to this. */
#define FIRST_POSES 5   /* These only show the speed and their own noise. */
#define SUPERVISION_S 0.05

/* imu.c: the means between two times of the IMU's. `silent_s` and `shaking_s` become shares. */
void eskf_imu_mean(const eskf_imu *imu, double from_s, double to_s, eskf_imu_sums *mean);

/* filter.c. The first fields are the inputs of `moved` in model.py, in their order. */
typedef struct {
    double dt, force[3], rate[3];
    double on_accel, on_gyro, on_model; /* each 0 or 1 */
    double thrust_m_s2, drag[3];
    double force_noise, rate_noise; /* variances per second, from the IMU's scatter */
    int obeys;
} eskf_drive;

void eskf_start_filter(eskf_filter *filter, const eskf_tuning *tuning, const eskf_pose *pose,
                       int uses_imu);
void eskf_move(eskf_state *state, const eskf_drive *drive);
void eskf_propagate(eskf_filter *filter, const eskf_bank *bank, const eskf_drive *drive);

/* These give the innovation, and return its test ratio. */
double eskf_test_position(const eskf_filter *filter, const double *position, double variance,
                          double gate, double *innovation);
double eskf_test_attitude(const eskf_filter *filter, const double *attitude, double variance,
                          double gate, double *innovation);

void eskf_fuse_vector(eskf_filter *filter, int first, const double *measured, double variance);
void eskf_fuse_attitude(eskf_filter *filter, const double *attitude, double variance);
void eskf_fuse_force(eskf_filter *filter, const eskf_tuning *tuning, const double *given,
                     double span_s, double imu_noise);

int eskf_is_blind(const eskf_filter *filter);
void eskf_fuse_commanded_tilt(eskf_filter *filter, double variance);

/* Adds this error, as one standard deviation, to the covariance of three states. */
void eskf_widen(eskf_filter *filter, int first, const double *error, double factor);

/* monitor.c. `before` is the velocity at the start of the step, and `felt` that before it was
 * corrected. */
void eskf_explain(eskf_filter *filter, const eskf_bank *bank, const eskf_drive *drive,
                  const double *before);
void eskf_test_drift(eskf_bank *bank, const eskf_drive *drive, const double *before,
                     const double *felt);
void eskf_restart_drift_test(eskf_bank *bank);
/* After a jump the source may be another, so its good record must not speak for it. */
void eskf_forget_fit(eskf_bank *bank);
void eskf_forget_scale(eskf_bank *bank);

/* lag.c */
void eskf_search_lag(eskf_bank *bank, const eskf_pose *pose);

#endif
