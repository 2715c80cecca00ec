/* What the filter's C files offer each other. */
#ifndef ESKF_PARTS_H
#define ESKF_PARTS_H

#include "algebra.h"
#include "eskf.h"

#define TICK_S 0.0125   /* The longest step of the integration. */
#define BRIDGED_S 0.1   /* A straight line stands in for the IMU over a gap of up to this. */
#define FIRST_POSES 5   /* These only show the speed and their own noise. */
#define SUPERVISION_S 0.05
#define SMOOTHING_S 0.2 /* This takes the noise of single corrections out of an acceleration. */
#define MANOEUVRE_S 0.4 /* The two sensors' accelerations are compared as means over this long. */

static const double LEVEL[4] = {1, 0, 0, 0};

static inline int ticks_in(double span_s) { return span_s > 1e-6 ? (int)ceil(span_s / TICK_S) : 0; }

/* imu.c: the means between two times of the IMU's. `silent_s` and `shaking_s` become shares. */
void eskf_imu_mean(const eskf_imu *imu, double from_s, double to_s, eskf_imu_sums *mean);

/* filter.c. The first fields are the inputs of `moved` in model.py, in their order. */
typedef struct {
    double dt, force[3], rate[3];
    double on_accel, on_gyro, on_model; /* each 0 or 1 */
    double thrust_m_s2, drag[3];
    double force_noise, rate_noise; /* variances per second, from the IMU's scatter */
    int obeys;
    double thrust_step_m_s2; /* how far the thrust that we command has just changed */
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
                     double span_s, double imu_noise, double thrust_variance);

int eskf_is_blind(const eskf_filter *filter, const eskf_tuning *tuning);
void eskf_fuse_commanded_tilt(eskf_filter *filter, double variance);

/* Adds this error, as one standard deviation, to the covariance of three states. */
void eskf_widen(eskf_filter *filter, int first, const double *error, double factor);

/* drive.c. `before` is the velocity at the start of the step. */
eskf_drive eskf_drive_for(const eskf_bank *bank, eskf_filter *filter, double dt);
void eskf_finish_tick(const eskf_bank *bank, eskf_filter *filter, const eskf_drive *drive,
                      const double *before);

/* poses.c. `dt` is the time since the last pose. */
int eskf_is_admitted(const eskf_bank *bank, int instance);
void eskf_take_position(eskf_bank *bank, eskf_pose *pose, double dt);
void eskf_take_attitude(eskf_bank *bank, eskf_pose *pose, const eskf_drive *drive, double dt);

/* bank.c */
void eskf_keep_checkpoint(eskf_bank *bank);

/* misfit.c */
void eskf_explain(eskf_filter *filter, const eskf_bank *bank, const eskf_drive *drive,
                  const double *before);

/* drift.c. `felt` is the velocity before a pose has corrected it. */
void eskf_test_drift(eskf_bank *bank, const eskf_drive *drive, const double *before,
                     const double *felt);
int eskf_is_tested(const eskf_bank *bank, const eskf_drive *drive);
void eskf_restart_drift_test(eskf_bank *bank);
/* A change of the lag skips some of the IMU's samples, or repeats them. */
void eskf_allow_for_skip(eskf_bank *bank, double skipped_s);

/* scale.c */
void eskf_test_scale(eskf_bank *bank, const eskf_drive *drive);

/* lag.c */
void eskf_search_lag(eskf_bank *bank, const eskf_pose *pose);

/* turns.c. These are mean rates over a window: the poses', and the gyro's at each lag. Windows
 * overlap, and only the `share` of this one is new. */
void eskf_test_turns(eskf_bank *bank, const double *shown, double felt[][3], double span_s,
                     double share);

#endif
