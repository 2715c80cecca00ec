"""What the filter assumes of the sensors and of the vehicle.

"The real flights" are the 34 healthy ones of `benchmarks/real_flights.py`. A walk is the standard
deviation that an error gains in one second.
"""

import math
from typing import Any

from mav_nmpc.common.signals import GRAVITY_M_S2, SUPERVISION_S
from mav_nmpc.estimation.actuation import MOTOR_LAG_S

# The IMU against the mocap. These five were chosen on the real flights, for the widest margin
# between the flights as they are and the same flights with a drift added.
SIDEWAYS_WALK_M_S = 0.2  # It also covers the mocap's wandering tilt, which gravity makes a force.
VERTICAL_WALK_M_S = 0.05  # A tilt hardly changes the vertical force, so this is far smaller.
GYRO_WALK_RAD = 0.005  # This is in a hover.
GYRO_WALK_PER_RATE = 0.12  # In quick turns the real gyro missed up to a third of the turn.
MOUNTING_WALK_RAD = 0.005  # With a quicker one, a drift would be learnt before it is found.

# Priors of the calibration. The first two are refused at GATE times these.
MOUNTING_RAD = 0.1  # A tracked body is defined by eye. In the real flights it was up to 3° off.
ACCEL_BIAS_M_S2 = 0.2  # The real flights' estimates stayed under 0.3.
GYRO_BIAS_RAD_S = 0.01  # The real flights' estimates stayed under 0.016.
BIAS_MEMORY_S = 400.0  # Assumed: a bias walks by its prior in this time, as an IMU warms up.

# The position source.
POSITION_M = 0.003  # The real flights' glitches moved the position by this much.
ATTITUDE_RAD = 0.015  # This is the real attitudes' noise and slow wander together.
TWIST_M_S = 0.15  # Drivers filter the twist, and a lag of 50 ms makes this error at 3 m/s².
TIMING_S = 0.003  # This is the scatter of a time that is known only to a period of 10 ms.
JITTER_S = 0.045  # Twice this is allowed for. Within a real flight the lag wandered by up to 73 ms.
FIRST_SPEED_M_S = 5.0  # The node may start in flight, at any speed that is flown indoors.
GLITCH_S = 0.5  # The real attitude glitches were over by then.
GLITCH_SHARE = 0.15  # The real flight with the most glitches spent about this much time in them.
JUMP_RAD = 0.35  # This is five times the real flights' largest step between two attitudes.
SLIP_M = 0.12  # A hidden marker moves the body's centre by less than a small vehicle's arm.
MOST_LAG_S = 0.3  # This is over twice the real flights' largest lag.

# The commands' model. These were chosen in the simulator. The ratio of the first two is the
# bandwidth at which a disturbance is cancelled, 3 rad/s.
MODEL_WALK_M_S = 0.2  # With a lower one, a vehicle with an unknown delay oscillates.
DISTURBANCE_WALK_M_S2 = 0.63  # With a lower one, a payload sinks the vehicle further.
CALM_SHARE = 0.4  # With no poses, sideways walks are this much smaller, which gave the least drift.
LEVEL_RAD = 0.05  # The tilt keeps this near to the commanded one, in the mean over a second.
DRAG_PER_S = 1.5  # This is its prior and its limit, three times the simulated rotors' drag.
FREE_WALK_M_S = 1.7  # With no model, this follows a pilot's hardest manoeuvre.
RATE_WALK_RAD = 0.5  # With no gyro, this lets a turn of 25 rad/s through the gate at 100 Hz.
FIRST_FLIGHT_S = 1.5  # A take-off has shown how the vehicle and its sensors answer by then.
USUAL_S = 2.5  # A gust is over by then, and what lasts longer is wind or trim.

# The tests. With these, no real flight came past 0.6 of the limit in the air.
GATE = 5.0  # In standard deviations, of which white noise passes all but one in 65,000.
LOG_ODDS = 16.0  # Evidence for a lag is capped at ten million to one, so that the lag can change.
LEAST_SLACK_M_S2 = 0.12  # Vertically. The real flights' standing error is a third of this.
FIRST_SPREAD_M_S2 = 0.07  # Vertically. This is the disagreement's RMS in a rough real flight.
SCALE_SHARE = 0.1  # Vertically. The real flights showed up to 0.07.
SIDEWAYS = 2.0  # The last three are this much larger sideways, as the real flights' errors are.
DRIFT_S = 1.1  # A drift of twice the slack is found in this time, so 1.5 m/s² is in under 1 s.
STRAIN_S2_M = 0.006  # Errors grow as the acceleration squared. This covers the hardest simulated.
SCALE_SIGMAS = 1.75  # This much noise is added to the scale's limit, which real flights need.
LEAST_SCALE = 0.4  # Poses at a smaller scale would make a landing faster than a blind one.
TURN_SLACK = 0.5  # In log odds for each turn. With less, the real flights' glitches add up.
MEMORY_S = 20.0  # Half a real flight: what is learnt of the sensors or the vehicle fades so.

# What an IMU can measure.
SHAKING_M_S2 = 15.0  # With more vibration than this, an accelerometer of 3 to 4 g may clip.
MOST_FORCE_M_S2 = 500.0  # This is beyond three axes of 24 g, the widest range on a drone.
MOST_RATE_RAD_S = 62.0  # This is beyond three axes of 2,000°/s.


def fill(native: Any) -> None:
    """Writes these into an `eskf_tuning`."""
    per_bias = 1 / math.sqrt(BIAS_MEMORY_S)
    states = (  # For each part of the state, in order: its prior, and its walk on each axis.
        (POSITION_M * GATE, [0.0] * 3),
        (FIRST_SPEED_M_S, [SIDEWAYS_WALK_M_S, SIDEWAYS_WALK_M_S, VERTICAL_WALK_M_S]),
        (MOUNTING_RAD, [GYRO_WALK_RAD] * 3),
        (DISTURBANCE_WALK_M_S2, [DISTURBANCE_WALK_M_S2] * 3),
        (DRAG_PER_S, [DRAG_PER_S * per_bias]),
        (GYRO_BIAS_RAD_S, [GYRO_BIAS_RAD_S * per_bias] * 3),
        (ACCEL_BIAS_M_S2, [ACCEL_BIAS_M_S2 * per_bias] * 3),
        (MOUNTING_RAD, [MOUNTING_WALK_RAD] * 3),
    )
    native.initial = [prior for prior, walks in states for _ in walks]
    native.walk = [walk for _, walks in states for walk in walks]
    native.gyro_share = GYRO_WALK_PER_RATE
    native.model_walk = MODEL_WALK_M_S
    native.free_walk = FREE_WALK_M_S
    native.rate_walk = RATE_WALK_RAD
    native.calm_share = CALM_SHARE
    native.level_rad = LEVEL_RAD
    native.motor_lag_s = MOTOR_LAG_S
    native.usual_s = USUAL_S
    native.memory_s = MEMORY_S

    native.position_m = POSITION_M
    native.attitude_rad = ATTITUDE_RAD
    native.twist_m_s = TWIST_M_S
    native.timing_s = TIMING_S
    native.jitter_s = JITTER_S
    native.slip_m = SLIP_M
    native.jump_rad = JUMP_RAD
    native.glitch_s = GLITCH_S
    native.glitch_share = GLITCH_SHARE
    native.wait_s = MOST_LAG_S + SUPERVISION_S
    # The lags are 20 ms apart. An IMU that is later than the mocap is so by far less.
    native.lags_s = [round(MOST_LAG_S * n / 15, 3) for n in range(-5, 16)]

    native.gate = GATE
    native.log_odds = LOG_ODDS
    native.least_slack_m_s2 = (SIDEWAYS * LEAST_SLACK_M_S2, LEAST_SLACK_M_S2)
    native.first_spread_m_s2 = (SIDEWAYS * FIRST_SPREAD_M_S2, FIRST_SPREAD_M_S2)
    native.most_scale = (SIDEWAYS * SCALE_SHARE, SCALE_SHARE)
    native.drift_s = DRIFT_S
    native.strain_s2_m = STRAIN_S2_M
    native.scale_sigmas = SCALE_SIGMAS
    native.least_scale = LEAST_SCALE
    native.turn_slack = TURN_SLACK
    native.shaking_m_s2 = SHAKING_M_S2
    native.most_force_m_s2 = MOST_FORCE_M_S2
    native.most_rate_rad_s = MOST_RATE_RAD_S
    native.most_disturbance_m_s2 = GRAVITY_M_S2
