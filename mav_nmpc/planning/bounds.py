"""The thrust and the tilt that a plan may use."""

import math

from mav_nmpc.common.vectors import Vector2
from mav_nmpc.config import schema
from mav_nmpc.estimation.estimator import Estimate
from mav_nmpc.estimation.thrust import Thrust

CLIMB_RESERVE = 1.1  # At its greatest tilt, the vehicle still has this much of its hover thrust.
RESERVE_SHARE = 0.35  # With little thrust to spare, the reserve is this share of it.
SINKING_SHARE = 0.7  # With this share of the hover thrust, a late estimate adds under 0.5 m/s.
QUICK_CLIMB_M_S = 1.0  # That thrust stops a slower climb within 0.2 m.
SMALL_TRIM_RAD = 0.1  # A plan's own reserve of tilt covers a trim of this size.
LEAST_TILT_RAD = 0.15  # Even a vehicle that is short of thrust needs this much to steer.


def input_bounds(estimate: Estimate, limits: schema.Limits) -> tuple[Vector2, float]:
    """The least and most thrust, and the tilt at which the most still holds the height."""
    thrust = estimate.thrust
    most = min(limits.thrust[1], thrust.most_m_s2)
    least = min(limits.thrust[0], most / 2)
    reserve = min(CLIMB_RESERVE, 1 + RESERVE_SHARE * (most / thrust.hover_m_s2 - 1))
    tilt = math.acos(math.sqrt(min(reserve * thrust.hover_m_s2 / most, 1.0)))
    trim_rad = max(map(abs, estimate.vehicle.response.trim))
    tilt = min(tilt, limits.tilt + SMALL_TRIM_RAD - trim_rad)  # The commands cancel it first.
    return (least, most), min(max(tilt, LEAST_TILT_RAD), limits.tilt)


def without_dive(bounds: Vector2, thrust: Thrust, climb_m_s: float) -> Vector2:
    """For a vehicle that descends blind. Its plan would cut the thrust while it leans the wrong
    way, and the floor may be nearer than it thinks."""
    if climb_m_s > QUICK_CLIMB_M_S:
        return bounds
    least, most = bounds
    return (max(least, SINKING_SHARE * min(thrust.hover_m_s2, most)), most)
