"""Turns a scan about the vertical so that it fits the scans before it.

In a quick manoeuvre the vehicle's estimated heading is off by several degrees for a moment, which
puts a far tree a metre to one side. The floor shows errors of tilt, but not this one.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mav_nmpc.world.placement import Placed
from mav_nmpc.world.returns import Returns

DOUBT_S = 0.025  # The heading's deviation is what the sensor turns by in this time.
DOUBT_KEPT = 0.75  # This share of it is left a scan later.
SURE_RAD = math.radians(1.0)  # With a smaller deviation, a match would be no better.
KEPT_SCANS, OLDEST_S = 6, 0.8
TURN_KEPT = 0.8  # A scan is kept with this share of its turn, so that no error of a match lasts.
NEAREST_M, FARTHEST_M = 2.0, 16.0
BELOW_M, ABOVE_M, LOW_M = 1.0, 1.5, 0.6  # Points are matched at these heights, and off the floor.
RING_M, SECTOR_RAD = 0.25, math.radians(0.5)
BLUR = (1.0, 0.8, 0.4)  # A point counts this much in its own sector, and in the next two.
LEAST_POINTS = 15
SHARPNESS = 15.0  # These are the log odds of a turn at which all points fit, against none.

Indices = NDArray[np.intp]
Offsets = NDArray[np.complex128]  # x + iy

_SECTORS = round(math.tau / SECTOR_RAD)
_RINGS = round(FARTHEST_M / RING_M)
_TURNS = np.arange(-28, 29)  # in sectors


@dataclass(frozen=True)
class Alignment:
    """`turn_rad` is what the last scan was turned by, and `doubt_rad` how far off it may have been.

    Each of the `earlier` scans is its time, and where its points were over the ground.
    """

    turn_rad: float = 0.0
    doubt_rad: float = 0.0
    earlier: tuple[tuple[float, Offsets], ...] = ()

    def doubt_of(self, scan: Placed) -> float:
        """The deviation of the attitude that the next scan was placed with."""
        return max(DOUBT_S * scan.rate_rad_s, DOUBT_KEPT * self.doubt_rad)

    def after(self, scan: Placed, returns: Returns, floor_m: float) -> "Alignment":
        doubt_rad = self.doubt_of(scan)
        origin, heights_m = returns.origin, returns.offsets[:, 2]
        lowest_m = max(-BELOW_M, floor_m + LOW_M - origin[2])
        level = returns.offsets[(heights_m > lowest_m) & (heights_m < ABOVE_M), :2]
        rings, sectors = _cells(level[:, 0] + 1j * level[:, 1])
        earlier = tuple(each for each in self.earlier if scan.time_s - each[0] < OLDEST_S)
        here = complex(*origin[:2])
        turn_rad = 0.0
        if doubt_rad > SURE_RAD and earlier:
            before = np.concatenate([points for _, points in earlier]) - here
            turn_rad = _likeliest_turn(rings, sectors, before, doubt_rad)
        points = here + (rings + 0.5) * RING_M * np.exp(
            1j * (sectors * SECTOR_RAD + TURN_KEPT * turn_rad)
        )
        return Alignment(turn_rad, doubt_rad, ((scan.time_s, points), *earlier)[:KEPT_SCANS])


def _cells(offsets: Offsets) -> tuple[Indices, Indices]:
    """The ring and the sector of each cell that holds one of these offsets."""
    offsets = offsets[(np.abs(offsets) > NEAREST_M) & (np.abs(offsets) < FARTHEST_M - RING_M)]
    rings = (np.abs(offsets) / RING_M).astype(int)
    sectors = np.rint(np.angle(offsets) / SECTOR_RAD).astype(int) % _SECTORS
    return np.divmod(np.unique(rings * _SECTORS + sectors), _SECTORS)


def _likeliest_turn(rings: Indices, sectors: Indices, before: Offsets, doubt_rad: float) -> float:
    """Correlates the two scans over the turns, and takes the mean of the posterior."""
    old_rings, old_sectors = _cells(before)
    if min(len(rings), len(old_rings)) < LEAST_POINTS:
        return 0.0
    nearness = np.zeros((_RINGS, _SECTORS), np.float32)
    for aside, share in reversed(list(enumerate(BLUR))):
        for ring in (old_rings - 1, old_rings, old_rings + 1):
            nearness[ring, (old_sectors + aside) % _SECTORS] = share
            nearness[ring, old_sectors - aside] = share
    # A far point fills fewer sectors than a near one, and shows a turn better.
    fits = rings @ nearness[rings[:, None], (sectors[:, None] + _TURNS) % _SECTORS] / rings.sum()
    turns_rad = _TURNS * SECTOR_RAD
    odds = np.exp(SHARPNESS * fits - (turns_rad / doubt_rad) ** 2 / 2)
    return float(odds @ turns_rad / odds.sum())
