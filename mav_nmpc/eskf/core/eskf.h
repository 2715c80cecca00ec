/* The error-state Kalman filter, as Python sees it. It allocates nothing and reads no clock.
 *
 * Units are SI. Vectors are in the world unless they are a sensor's, and quaternions are
 * (w, x, y, z). Times are on the position source's time base, and the IMU is read `lag_s` earlier.
 * The noise model and the tests' limits come from estimation/noise.py. The C files define only
 * steps and windows of time. */
#ifndef ESKF_H
#define ESKF_H

/* Where each part begins in the error state. A filter that has no IMU uses only the first ones. */
enum {
    ESKF_POSITION = 0,
    ESKF_VELOCITY = 3,
    ESKF_ATTITUDE = 6,
    ESKF_DISTURBANCE = 9,
    ESKF_DRAG = 12,
    ESKF_GYRO_BIAS = 13,
    ESKF_ACCEL_BIAS = 16,
    ESKF_MOUNTING = 19,
    ESKF_STATES = 22
};

/* The instances. Each is named for the two witnesses that it rests on. */
enum { ESKF_POSE_IMU, ESKF_POSE_MODEL, ESKF_IMU_MODEL, ESKF_INSTANCES };

/* Sizes of the buffers. Each ring holds at least the 8 s that the checkpoints span. */
enum {
    ESKF_IMU_CELLS = 2048,
    ESKF_COMMANDS = 1024,
    ESKF_WAITING_POSES = 256,
    ESKF_CHECKPOINTS = 32,
    ESKF_LAGS = 21,
    ESKF_LAG_POSES = 7
};

typedef struct {
    double position[3], velocity[3], attitude[4];
    double disturbance[3], drag;
    double gyro_bias[3], accel_bias[3], mounting[3];
} eskf_state;

/* estimation/noise.py explains each of these. */
typedef struct {
    double initial[ESKF_STATES], walk[ESKF_STATES];
    double gyro_share, model_walk, free_walk, rate_walk, calm_share, level_rad;
    double motor_lag_s, usual_s, memory_s;

    double position_m, attitude_rad, twist_m_s, timing_s, jitter_s;
    double slip_m, jump_rad, glitch_s, glitch_share, wait_s, lags_s[ESKF_LAGS];

    double gate, log_odds;
    double least_slack_m_s2[2], first_spread_m_s2[2], most_scale[2]; /* sideways, and vertically */
    double drift_s, strain_s2_m, scale_sigmas, least_scale, turn_slack;
    double shaking_m_s2, most_force_m_s2, most_rate_rad_s, most_disturbance_m_s2;
} eskf_tuning;

/* What the commands are expected to bring about. They apply only while the vehicle `obeys`. */
typedef struct {
    double drag[3], lags_s[2], gain[2];
    double thrust_delay_s, attitude_delay_s;
    double thrust_doubt; /* multiplies the disturbance's walk */
    double changed_s;    /* Until then, `obeyed` was in the place of `obeys`. */
    int obeys, obeyed, airborne;
} eskf_model;

typedef struct {
    double time_s, position[3], attitude[4];
    double variance_m2; /* what the source says of its position, or 0 */
    int is_reset;       /* The source says that it has jumped. */
    int has_velocity;
    double velocity[3];
} eskf_pose;

typedef struct {
    double time_s, thrust_share, roll, pitch, yaw_rate;
} eskf_command;

/* Integrals over time, so that the mean over any stretch is one difference. */
typedef struct {
    double force[3], rate[3];
    double force_noise, rate_noise; /* the variance that the samples' scatter adds */
    double silent_s, shaking_s;
} eskf_imu_sums;

typedef struct {
    eskf_imu_sums cells[ESKF_IMU_CELLS], sums;
    long long first_cell, next_cell;
    double end_s, last[6], smoothed_force[3];
    double period_s, timed_s, counted;
    double roughness, doubted_until_s;
    int jitters, repeats, wild;
    /* Of the samples that were added last. */
    int taken, dropped, is_shaking;
    double mean[6];
} eskf_imu;

typedef struct {
    eskf_state state;
    double covariance[ESKF_STATES][ESKF_STATES];
    double time_s;
    double lag_s, behind_s; /* It reads the IMU this much earlier, and is this late itself. */
    int size, uses_imu;
    double thrust_constant;
    /* Test ratios are innovations as a share of the gate. Each is that of the last measurement. */
    double position_ratio, attitude_ratio, force_ratio;
    double position_fused_s, attitude_fused_s, force_fused_s;

    /* The commands, passed through the vehicle's lags: the thrust, and roll, pitch and heading. */
    double thrust_share, recent_thrust_share, impulse, commanded[3];
    double trim[2], wind[2]; /* slow means of what the tilt misses, and of the disturbance */
    /* What they leave unexplained of the acceleration and of those angles, its slow mean, and the
     * fading integral of the squared difference between the two. */
    double unexplained[6], usual[6], misfit;
    double flown_s, stood_s; /* since the lift-off, and before it */
} eskf_filter;

/* The cumulative sum of what the positions have had to correct in the IMU's velocity. */
typedef struct {
    double sum_m_s[3];
    double missed_m_s2[3], felt_m_s2[3], sudden_m_s2[3]; /* The last is smoothed least. */
    double swing_m_s2[3]; /* how far the last has changed while the sum has grown */
    double strain_m_s2;   /* what the recent manoeuvres add to the slack */
    /* Each pair is for the horizontal and the vertical. */
    double spread_m_s2[2], slack_m_s2[2], allowance_m_s[2];
    double unsurprised_m_s[2]; /* the velocity's sigma before the last pose beyond the gate */
    double learnt_s;
    double bias_m_s2; /* the size of the accelerometer's bias, smoothed */
    double ratio, calibration_ratio;
} eskf_drift_test;

/* Fading, weighted sums, to regress what the IMU has missed on what it has felt. */
typedef struct {
    double weights[3], missed[3], felt[3][3], squares[3][3], products[3][3];
    double own_errors[3][3]; /* the most that the IMU's own errors can have added to `products` */
    double waited_s;
    double ratio, unmoved_ratio; /* The second is for poses that show little of the motion. */
    double factors[3];           /* the poses' scale along each axis */
} eskf_scale_test;

/* For each lag, the gyro's recent peak, and the log odds that the poses do not turn with it. */
typedef struct {
    double squared_rates[ESKF_LAGS], odds[ESKF_LAGS];
    double ratio;
} eskf_turn_test;

typedef struct {
    eskf_filter filter;
    double test_ratio, pose_misfit;
    int stands; /* The vehicle was on the ground, and stayed there until the next checkpoint. */
} eskf_checkpoint;

typedef struct {
    eskf_pose poses[ESKF_LAG_POSES];
    int count;
    double costs[ESKF_LAGS];
    double lag_s, doubt_s, bridged_s;
} eskf_lag_search;

/* The state of one instance, brought to the present. */
typedef struct {
    double position[3], velocity[3], attitude[4], disturbance[3], drag;
    double thrust_share, commanded_tilt[2];
    double tracked_attitude[4]; /* of the body that the poses show */
    double imu_attitude[4]; /* at the IMU's newest sample */
} eskf_output;

typedef struct {
    eskf_tuning tuning;
    eskf_model model;
    eskf_filter filters[ESKF_INSTANCES];
    int started, selected;

    eskf_imu imu;
    eskf_command commands[ESKF_COMMANDS];
    long long command_count;
    eskf_pose waiting[ESKF_WAITING_POSES];
    int waiting_count;

    /* The position source. Its `jump` is taken off each sample, so the filters never see one. The
     * `pending` part of it is too large to be taken on trust, and keeps it from the first filter,
     * as does `is_held_out`. */
    double jump[3], pending[3], attitude_jump[4];
    int jumps, attitude_jumps, is_held_out;
    double last_jump_m, last_jump_rad;
    double jumped_s, attitude_jumped_s;
    double surprised_s; /* when a position was last beyond the gate of the first filter alone */
    double heard_s, pose_s; /* of the newest pose that has come, and that has been taken */
    double smoothed_velocity[3];
    double position_noise_m, attitude_noise_rad, last_innovation[6], pose_count;

    eskf_drift_test drift;
    eskf_scale_test scale;
    eskf_turn_test turns;
    eskf_lag_search lag;
    eskf_checkpoint checkpoints[ESKF_CHECKPOINTS];
    long long checkpoint_count;
    double forgiven_s;

    /* The worst test ratios of the first filter since Python last set them to zero. */
    double ratios[3];
    eskf_output output;
} eskf_bank;

/* Forgets the state and the calibration, and starts anew from the next pose. The buffers, the lag
 * and the poses' noise stay. */
void eskf_restart(eskf_bank *bank);

/* Each row has the time of arrival, the specific force and the rate. */
void eskf_add_imu(eskf_bank *bank, const double *rows, int count);
void eskf_add_poses(eskf_bank *bank, const eskf_pose *poses, int count);
void eskf_add_command(eskf_bank *bank, double time_s, double thrust_share, double roll,
                      double pitch, double yaw_rate);

/* Runs the filters as far as the samples reach. */
void eskf_advance(eskf_bank *bank, double now_s);

/* Fills in `output` from the selected filter. It changes nothing else. */
void eskf_predict_output(eskf_bank *bank, double now_s);

/* Starts the third filter. Its height and climb come from a checkpoint of their own, since the IMU
 * drifts far less vertically. The velocity there may be off by the share `speed_doubt`. */
void eskf_dead_reckon(eskf_bank *bank, const eskf_checkpoint *horizontal,
                      const eskf_checkpoint *vertical, double speed_doubt);

/* Sets the tests back to zero. The checkpoints that follow at once do not count as calm. */
void eskf_forgive(eskf_bank *bank);

/* An IMU that has gone wrong fits best at a false lag, such as one that reaches back to its sound
 * samples. */
void eskf_forget_lag(eskf_bank *bank);

/* Starts the first filter anew from the second, which owes nothing to the IMU. */
void eskf_recalibrate(eskf_bank *bank, int uses_imu);

/* Ends a probation. The first filter takes the positions again, either as the source gives them or
 * with all that they have jumped taken off. */
void eskf_readmit(eskf_bank *bank, int keeps_jump);

/* Changes the thrust constant, and takes this much lift out of the disturbance. */
void eskf_set_thrust(eskf_bank *bank, double constant, double lift_m_s2);

/* Gives the checkpoints the present thrust constant, since theirs was a mere guess. */
void eskf_backdate_thrust(eskf_bank *bank);

/* Goes back to an earlier thrust constant. The disturbance makes up the difference. */
void eskf_restore_thrust(eskf_bank *bank, double constant);

/* After a jump the source may be another, so its good record must not speak for it. */
void eskf_forget_fit(eskf_bank *bank);

/* For when the ground has begun or ceased to bear the vehicle. */
void eskf_forget_disturbance(eskf_bank *bank);

/* ---- The bank of attitude responses ---- */

enum { ESKF_RESPONSE_LAGS = 15, ESKF_DEAD_TIMES = 11 };

/* Each pair is for roll and pitch. */
typedef struct {
    double tilt[2], reach[2];                   /* `reach` is how much of a trim it shows by now. */
    double squares[2], products[2], weights[2]; /* fading sums of its error and its reach */
    double prior;
} eskf_response;

typedef struct {
    eskf_response *models; /* for each lag, one for each dead time */
    double lag_factors[ESKF_RESPONSE_LAGS], memory_s, trim_prior_s, least_reach;
    int is_trim_changing; /* Meanwhile, the tilt says nothing of the lag. */
    /* After a step: how far apart the models are, the trim that the best one leaves, and by how
     * much even the nearest one misses the tilt, with the trim that was given. */
    double spread_rad, roll_trim_rad, pitch_trim_rad, least_miss_rad;
} eskf_responses;

/* `sent` has the commanded roll and pitch at the edges of the dead times, and the body has turned
 * by `turn` since the last call. Returns the model that fits best. */
int eskf_step_responses(eskf_responses *bank, const double *sent, const double *tilt,
                        const double *trim, const double *lags_s, const double *gain, double dt,
                        double turn);
void eskf_reset_responses(eskf_responses *bank, const double *tilt, int keeps_reach);
void eskf_forget_responses(eskf_responses *bank);

#endif
