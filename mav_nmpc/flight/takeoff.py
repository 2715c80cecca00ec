"""The throttle ramp of a take-off, which finds the vehicle's weight."""

from mav_nmpc.config import Config
from mav_nmpc.estimation.estimator import Estimate
from mav_nmpc.estimation.thrust import UNDER_STICK

FIRST_CLIMB_M = (0.25, 0.5)  # On the way to a goal, it first climbs straight up by this much.
FIRST_THROTTLE = 0.1  # Below this the motors run at their idle speed anyway.
RAMP_PER_S = 0.25  # This is slow enough to read the hover throttle off the moment of lift-off.
BRISK_RAMP_PER_S = 1.0  # This applies while the throttle is far too low to lift the vehicle.
BRISK_SHARE, LIGHTEST_THROTTLE, BRISK_GAP = 0.7, 0.2, 0.05
"""The brisk ramp ends the gap below this share of the known hover throttle. If none is known, it
ends the gap below the hover throttle of the lightest vehicle."""
LIFT_OFF_LAG_S = 0.17  # This passes from the throttle that lifts the vehicle until that is seen.


class Takeoff:
    """The data of the states SPINNING_UP and CLIMBING: the throttle, and the height to climb to."""

    def __init__(self, estimate: Estimate, goal_height_m: float | None, config: Config) -> None:
        height_m, thrust = estimate.vehicle.position[2], estimate.thrust
        rise_m = config.takeoff.height
        if goal_height_m is not None:
            # A sensor may not see upward, and then the take-off is the only straight way up.
            most_m = max(rise_m if config.points.range else 0.0, FIRST_CLIMB_M[1])
            rise_m = min(max(goal_height_m - height_m, FIRST_CLIMB_M[0]), most_m)
        self.throttle, self.top_m = FIRST_THROTTLE, height_m + rise_m
        self.held_s = 0.0  # The pilot's stick has held the ramp back for this long.
        too_low = BRISK_SHARE * thrust.hover_throttle if thrust.informed else LIGHTEST_THROTTLE
        self._brisk_until = too_low - BRISK_GAP

    def advance(self, dt: float, stick: float | None) -> None:
        rate = BRISK_RAMP_PER_S if self.throttle < self._brisk_until else RAMP_PER_S
        top = 1.0 if stick is None or stick >= 1.0 - UNDER_STICK else max(stick - UNDER_STICK, 0.0)
        self.held_s = self.held_s + dt if self.throttle + rate * dt > top else 0.0
        self.throttle = min(self.throttle + rate * dt, top)

    def hover_throttle(self, delay_s: float) -> float:
        """Call this when the lift-off has been seen."""
        rose_s = max(LIFT_OFF_LAG_S + delay_s - self.held_s, LIFT_OFF_LAG_S / 2)
        return self.throttle - RAMP_PER_S * rose_s
