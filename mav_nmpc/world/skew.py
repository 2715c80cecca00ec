"""The room that a fast vehicle keeps from its sensor's map, beyond its clearance.

It passes a thing on the word of scans from far off, which a heading that is 2° wrong puts to one
side. The faster it goes, the farther off is the last scan that it can still act on.
"""

import numpy as np

from mav_nmpc.common.vectors import Array

SKEW_S = 0.03  # The room is the way made in this time, at the speed beyond the next.
UNSKEWED_M_S = 3.0
SWERVE_M = 1.5  # Just after a swerve, the room is what the heading's doubt amounts to this far off.
MOST_SWERVE_FACTOR, MOST_SWERVE_M = 3.0, 0.25  # It then grows by at most this factor, and to this.


def room_m(speed_m_s: float, heading_doubt_rad: float) -> float:
    """A swerve slows the vehicle down, just when its scans are worst."""
    usual_m = SKEW_S * max(speed_m_s - UNSKEWED_M_S, 0.0)
    swerve_m = min(SWERVE_M * heading_doubt_rad, MOST_SWERVE_FACTOR * usual_m, MOST_SWERVE_M)
    return max(usual_m, swerve_m)


def speed_m_s(spare_m: Array) -> Array:
    """The speed at which this spare clearance is just the room that is needed."""
    return np.asarray(UNSKEWED_M_S + np.maximum(spare_m, 0.0) / SKEW_S)
