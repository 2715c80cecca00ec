"""How briskly the vehicle may fly, where it can stop, and the plainest references."""

import math

import numpy as np

from mav_nmpc.common.signals import GRAVITY_M_S2
from mav_nmpc.common.vectors import Array
from mav_nmpc.config import Config
from mav_nmpc.estimation.values import StateEstimate
from mav_nmpc.planning.route import GENTLE_M_S2, Pace, Reference

SPEEDING_UP_SHARE, BRAKING_SHARE = 0.85, 0.6  # The NMPC keeps the rest of the tilt to correct with.
SLUGGISH_S, LEAST_AGILITY = 1.15, 0.5  # The shares fall as the attitude's lag nears the first.
ROUNDING_UP_M_S2 = 0.05  # With this added, rounding to 0.1 m/s² goes up, and never gives zero.
REACTION_S = 0.15  # The vehicle goes on this long before it starts to brake.
WIND_STEP_M_S2 = 0.5  # A lesser push is left to the reserve.


def pace_within(
    config: Config,
    tilt_bound: float,
    spare_m_s2: float,
    vehicle: StateEstimate,
    is_on_sensor: bool = False,
) -> Pace:
    """The values are rounded, so that a route's speeds are not redone at every small change."""
    most, response = GRAVITY_M_S2 * math.tan(tilt_bound), vehicle.response
    mean_drag_m_s2 = min(config.model.drag[:2]) * math.hypot(*vehicle.velocity[:2]) / 2  # in a stop
    push_m_s2 = max(math.hypot(*vehicle.disturbance[:2]) - mean_drag_m_s2, 0.0)
    wind_m_s2 = WIND_STEP_M_S2 * (push_m_s2 // WIND_STEP_M_S2)
    most = max(most - wind_m_s2, most / 2)  # A wind from behind takes this much from the braking.
    lag_s = max(response.lags_s) + response.delay_s - config.model.delay
    agility = min(max(SLUGGISH_S - lag_s, LEAST_AGILITY), 1.0)
    speeding_up = round(SPEEDING_UP_SHARE * most * agility + ROUNDING_UP_M_S2, 1)
    braking = round(BRAKING_SHARE * most * agility + ROUNDING_UP_M_S2, 1)
    lift_m_s2 = round(BRAKING_SHARE * max(spare_m_s2, 0.5), 1)
    pace = Pace(config.limits.speed, speeding_up, braking, lift_m_s2, is_on_sensor=is_on_sensor)
    if braking <= GENTLE_M_S2:
        return pace
    # A reference that ran away from a fast vehicle would make it cut the corners.
    return pace._replace(
        push_m_s2=round(SPEEDING_UP_SHARE * most, 1), drag_per_s=max(config.model.drag[:2])
    )


def at_rest(point: Array, config: Config) -> Reference:
    count = config.horizon.steps + 1
    return Reference(np.full((count, 3), point, float), np.zeros((count, 3)))


def sinking(over: Array, height_m: float, speed_m_s: float, config: Config) -> Reference:
    reference = at_rest(np.array([over[0], over[1], height_m]), config)
    reference.positions[:, 2] -= speed_m_s * config.horizon.dt * np.arange(config.horizon.steps + 1)
    reference.velocities[:, 2] = -speed_m_s
    return reference


def stop_point(state: Array, pace: Pace) -> Array:
    x, y, z, east, north, up, *_ = state.tolist()
    stops_in_s = REACTION_S + math.hypot(east, north, up) / (2 * pace.acceleration_m_s2)
    return np.array([x + stops_in_s * east, y + stops_in_s * north, z + stops_in_s * up])
