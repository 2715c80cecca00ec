"""The room that a fast vehicle keeps from its sensor's map, beyond its clearance.

It passes a thing on the word of scans from far off, which a heading that is 2° wrong puts to one
side. The faster it goes, the farther off is the last scan that it can still act on.
"""

import numpy as np

from mav_nmpc.common.vectors import Array

SKEW_S = 0.03  # The room is the way made in this time, at the speed beyond the next.
UNSKEWED_M_S = 3.0
SWERVE_M = 1.5  # Just after a swerve, the room is at least what its doubt amounts to this far off.


def room_m(speed_m_s: float, heading_doubt_rad: float) -> float:
    """A swerve slows the vehicle down, just when its scans are worst."""
    if speed_m_s <= UNSKEWED_M_S:
        return 0.0
    return max(SKEW_S * (speed_m_s - UNSKEWED_M_S), SWERVE_M * heading_doubt_rad)


def speed_m_s(spare_m: Array) -> Array:
    """The speed at which this spare clearance is just the room that is needed."""
    return np.asarray(UNSKEWED_M_S + np.maximum(spare_m, 0.0) / SKEW_S)
