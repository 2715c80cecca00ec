"""Judges whether a range sensor works, and sees as the settings say."""

import math
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.config.schema import Points
from mav_nmpc.world.view import Floats, is_camera

SAMPLED = 400  # So many of a scan's returns are looked at.
SURE_SHARE, INSIDE_SHARE = 0.25, 0.01
MOVED = 0.1  # in m, or in rad
SECTORS = 24
LEVEL_RAD = 0.1  # To see the way, a sensor must see this far above and below the level.

BLIND = "the scans have no returns but stray ones, so the sensor may be blind"
FROZEN = "the same scan keeps coming while the vehicle moves, so the sensor's driver may hang"
ELSEWHERE = (
    "the returns are outside points.field_of_view; if the sensor looks along its z, its frame's "
    "name must end in optical_frame"
)


class Repeat(NamedTuple):
    """A sample of a sensor's last scan, and its pose when that scan first came."""

    sample: bytes
    pose: Array

    def is_frozen(self, pose: Array) -> bool:
        return bool(np.abs(pose - self.pose).max() > MOVED)


def sample_of(points: Floats) -> Floats:
    return np.ascontiguousarray(points[:: len(points) // SAMPLED | 1])


def doubt_of(sample: Floats, sure_share: float, settings: Points) -> str:
    """Why a scan shows nothing to be free, if it does not."""
    if sure_share < SURE_SHARE:
        return BLIND
    if is_camera(settings):
        reach = sample[:, :1] * np.tan(np.divide(settings.field_of_view, 2))
        if np.all(np.abs(sample[:, 1:]) < reach, axis=1).mean() < INSIDE_SHARE:
            return ELSEWHERE
    return ""


def sectors_of(sample: Floats) -> frozenset[int]:
    """Those round the sensor in which it has returns."""
    turns = np.arctan2(sample[:, 1], sample[:, 0]) / math.tau
    return frozenset((np.floor(turns * SECTORS) % SECTORS).astype(int).tolist())


def mismatch(sectors: frozenset[int], mounting: Array, settings: Points) -> str:
    """What is wrong with the sensor's stated view, by all its scans so far."""
    (width, height), seen = settings.field_of_view, len(sectors) * math.tau / SECTORS
    if sectors and not is_camera(settings) and seen < width / 2:
        return (
            f"the returns span only {math.degrees(seen):.0f}°, but all of the "
            f"{math.degrees(width):.0f}° of points.field_of_view counts as seen; give the true view"
        )
    if (
        height / 2 - abs(math.asin(min(max(mounting[2, 0], -1.0), 1.0)))
        < LEVEL_RAD
        < math.pi - height
    ):
        return "the sensor hardly sees both above and below the level, so it may not see the way"
    return ""
