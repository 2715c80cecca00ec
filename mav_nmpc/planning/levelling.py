"""Keeps a way level for a sensor that sees little above and below.

Walls are known at the height of the vehicle, and seem to end where the view does. So a way goes
round them rather than over, and changes height at its end, which can be seen from farther back.
"""

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.planning.search import SPACING_M, Search, Way, arc_lengths, resample
from mav_nmpc.world.space import TOUCH_M

LEVEL_M = 0.15
ROUND_M, ROUND_PER_M = 15.0, 10.0  # A way round may be this much longer than a way over.
SLOPE_SHARES = (0.8, 2.0)  # of the view's slope: the first is tried first


def kept_level(way: Way, search: Search, slope: float) -> Way:
    start, end, heights_m = way.points[0], way.points[-1], way.points[:, 2]
    if np.abs(heights_m - start[2]).max() <= LEVEL_M:
        return way
    beyond_m = np.ptp(heights_m) - abs(end[2] - start[2])
    longest = len(way.points) + (ROUND_M + ROUND_PER_M * beyond_m) / SPACING_M
    level = _between_heights(search, start, np.append(end[:2], start[2]))
    if level.arrives and len(level.points) < longest:
        for share in SLOPE_SHARES:
            points = _with_ramp(level.points, end, share * slope)
            spare_m = search.space.spare(points)
            if spare_m.min() >= min(level.spare_m.min(), 0.0) - TOUCH_M:
                return Way(points, spare_m, arrives=True)
    if beyond_m > LEVEL_M:
        between = _between_heights(search, start, end)
        return between if between.arrives and len(between.points) < longest else way
    return way


def _between_heights(search: Search, start: Array, end: Array) -> Way:
    low, high = search.space.low.copy(), search.space.high.copy()
    low[2] = max(low[2], min(start[2], end[2]) - LEVEL_M)
    high[2] = max(min(high[2], max(start[2], end[2]) + LEVEL_M), low[2] + LEVEL_M)
    return search.within(low, high).find(start, end)


def _with_ramp(level: Array, end: Array, slope: float) -> Array:
    """It is steeper where the way is too short."""
    points, rise_m = np.vstack([level, np.append(end[:2], level[-1, 2])]), end[2] - level[-1, 2]
    lengths_m = arc_lengths(points)
    run_m = max(min(abs(rise_m) / slope, lengths_m[-1]), 1e-6)
    points[:, 2] += rise_m * np.clip(1 - (lengths_m[-1] - lengths_m) / run_m, 0.0, 1.0)
    return resample(np.vstack([level[0], points]))
