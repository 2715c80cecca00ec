"""The checks before a take-off, and the throttle ramp that finds the vehicle's weight."""

import math

from mav_nmpc.common.journal import point_text
from mav_nmpc.common.rotation import thrust_axis
from mav_nmpc.config import Config
from mav_nmpc.estimation.estimator import Estimate
from mav_nmpc.estimation.state import StateEstimate
from mav_nmpc.flight.modes import NO_STATUS, State
from mav_nmpc.flight.orders import arena_text, is_in_arena

ARENA_SLACK_M = 0.2  # The floor of a real room is not exactly at the arena's lowest z.
FRESH_MOCAP_S = 0.3  # An older pose may be of a vehicle that has been moved since.
MAX_REST_TILT_RAD = 0.35  # No floor is this steep, so the mocap's body is defined wrongly.
FIRST_CLIMB_M = (0.25, 0.5)  # On the way to a goal, it first climbs straight up by this much.
FIRST_THROTTLE = 0.1  # Below this the motors run at their idle speed anyway.
RAMP_PER_S = 0.25  # This is slow enough to read the hover throttle off the moment of lift-off.
BRISK_RAMP_PER_S = 1.0  # This applies while the throttle is far too low to lift the vehicle.
BRISK_SHARE, LIGHTEST_THROTTLE, BRISK_GAP = 0.7, 0.2, 0.05
"""The brisk ramp ends a gap below this share of the hover throttle, or of the lightest one."""
LIFT_OFF_LAG_S = 0.17  # This passes from the throttle that lifts the vehicle until that is seen.


class Takeoff:
    """The data of the states SPINNING_UP and CLIMBING: the throttle, and the height to climb to."""

    def __init__(self, estimate: Estimate, goal_height_m: float | None, config: Config) -> None:
        height_m, thrust = estimate.vehicle.position[2], estimate.thrust
        rise_m = config.takeoff.height
        if goal_height_m is not None:
            rise_m = min(max(goal_height_m - height_m, FIRST_CLIMB_M[0]), FIRST_CLIMB_M[1])
        self.throttle, self.top_m = FIRST_THROTTLE, height_m + rise_m
        too_low = BRISK_SHARE * thrust.hover_throttle if thrust.informed else LIGHTEST_THROTTLE
        self._brisk_until = too_low - BRISK_GAP

    def advance(self, dt: float) -> None:
        rate = BRISK_RAMP_PER_S if self.throttle < self._brisk_until else RAMP_PER_S
        self.throttle = min(self.throttle + rate * dt, 1.0)

    def hover_throttle(self, delay_s: float) -> float:
        """Call this when the lift-off has been seen."""
        return self.throttle - RAMP_PER_S * (LIFT_OFF_LAG_S + delay_s)


def preflight_problem(
    state: State, vehicle: StateEstimate, status_is_stale: bool, config: Config
) -> str | None:
    """Why a vehicle on the ground must stay there, if it must.

    The mocap is judged as of the last control step, since newer samples may be waiting.
    """
    reported = vehicle.reported_position
    if reported and not is_in_arena(reported, config, ARENA_SLACK_M):
        return (
            f"the vehicle is at {point_text(reported)}, outside the arena, {arena_text(config)}; "
            "check the arena, and that the mocap's units are metres, not millimetres"
        )
    if state is State.IDLE and vehicle.time_s - vehicle.last_seen_s > FRESH_MOCAP_S:
        return "mocap is lost"
    if status_is_stale:
        return NO_STATUS
    if vehicle.attitude_corrected and state is not State.SPINNING_UP:
        return "the mocap attitude has jumped; fix the body, and restart if the fault stays"
    x, y, z = thrust_axis(vehicle.orientation)
    if (tilt := math.atan2(math.hypot(x, y), z)) > MAX_REST_TILT_RAD:
        return (
            f"the mocap shows a tilt of {math.degrees(tilt):.0f} degrees; stand the vehicle "
            "level, and check that the mocap's body has x forward and z up"
        )
    return None
