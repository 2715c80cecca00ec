"""The directions that a sensor sees according to the settings, and what a level vehicle sees."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Array, Vector2
from mav_nmpc.config.schema import Points
from mav_nmpc.world.view import PIXEL_RAD, Floats, Mask

WIDEST_CAMERA_RAD = 2.1  # A wider view is a lidar's.
NEARLY_BEST = 0.6  # A bearing is good to fly on if the view there is this share of the best one.
_BEARINGS = np.radians(np.arange(-180, 180, 2))[:, None]
_STEP_RAD = math.radians(0.5)
_SLOPES = np.arange(1, 180) * _STEP_RAD


class Angles(NamedTuple):
    """Directions as a sensor has them, in rad.

    A lidar's view is a band of elevations. A camera's is a pyramid, so its elevation is taken in
    the plane of its axis.
    """

    azimuth: Floats
    elevation: Floats

    def are_in_view(self, settings: Points, inset_rad: float = 0.0) -> Mask:
        """The inset applies to each edge that the view has."""
        lowest, highest = settings.band_rad
        inside = np.full(self.azimuth.shape, True)
        if (width := settings.field_of_view[0]) < math.tau - PIXEL_RAD:
            inside &= np.abs(self.azimuth) <= width / 2 - inset_rad
        if lowest > PIXEL_RAD - math.pi / 2:
            inside &= self.elevation >= lowest + inset_rad
        if highest < math.pi / 2 - PIXEL_RAD:
            inside &= self.elevation <= highest - inset_rad
        return inside


class Outlook(NamedTuple):
    """What a level vehicle sees: within `half_width` of the bearing `heading` from its nose, it
    sees as far `down` and `up` from the level. All are in rad, and infinite where there is no edge.
    """

    heading: float
    half_width: float
    down: float
    up: float


def is_camera(settings: Points) -> bool:
    lowest, highest = settings.band_rad
    return max(settings.field_of_view[0], highest - lowest) < WIDEST_CAMERA_RAD


def angles_of(directions: Floats, rotation: Array, settings: Points) -> Angles:
    """`directions` has x, y and z along its first axis, in the parent frame of `rotation`."""
    x, y, z = np.einsum("ji,j...->i...", rotation.astype(np.float32), directions)
    ahead = np.abs(x) if is_camera(settings) else np.sqrt(x * x + y * y)
    return Angles(np.arctan2(y, x), np.arctan2(z, ahead))


def outlook_of(mounting: Array, settings: Points) -> Outlook:
    return _outlook(tuple(mounting[:3, :3].round(2).ravel().tolist()), settings)


@lru_cache(maxsize=32)
def _outlook(rotation: tuple[float, ...], settings: Points) -> Outlook:
    down, up = (_extents(sign, np.reshape(rotation, (3, 3)), settings) for sign in (-1, 1))
    worths = np.minimum(down, up)
    is_good = worths >= NEARLY_BEST * worths.max()
    if is_good.all():
        return Outlook(0.0, math.inf, *_unbounded(down.min(), up.min()))
    # A lidar that is rolled on its side sees ahead and behind alike, so the nose is preferred.
    best = int(np.argmax(worths + 1e-6 * np.cos(_BEARINGS[:, 0])))
    around = np.roll(is_good, -best)
    left, right = np.argmin(around), np.argmin(around[::-1])
    middle = (best + (left - right) // 2) % len(worths)
    half_width = (left + right) * math.pi / len(worths)
    return Outlook(float(_BEARINGS[middle, 0]), half_width, *_unbounded(down[middle], up[middle]))


def _extents(sign: int, rotation: Array, settings: Points) -> Array:
    """For each bearing, how far from the level the view goes on with no break."""
    level = np.cos(_SLOPES)
    parts = level * np.cos(_BEARINGS), level * np.sin(_BEARINGS), sign * np.sin(_SLOPES)
    directions = np.array(np.broadcast_arrays(*parts), np.float32)
    inside = angles_of(directions, rotation, settings).are_in_view(settings)
    return np.asarray(np.logical_and.accumulate(inside, axis=1).sum(axis=1) * _STEP_RAD)


def _unbounded(down: float, up: float) -> Vector2:
    first, second = (math.inf if each > _SLOPES[-2] else float(each) for each in (down, up))
    return first, second
