"""One scan as images of ranges. They are in the world's axes, so that a column is upright."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mav_nmpc.common.libraries import ndimage
from mav_nmpc.common.vectors import Array
from mav_nmpc.solver.binding import core, doubles, ffi

ROWS, COLUMNS = core.NMPC_IMAGE_ROWS, core.NMPC_IMAGE_COLUMNS
PIXEL_RAD = math.tau / COLUMNS
ROW_SINES = ((np.arange(ROWS, dtype=np.float32) + 0.5) * 2 / ROWS - 1)[:, None]
ROW_COSINES = np.sqrt(1 - ROW_SINES**2)
NEIGHBOURS = 7  # The density of returns is judged in a square of this many pixels.
DENSITY_KEPT = 0.99  # The sensor's density is remembered through scans that show little.
RAYS_ACROSS_A_GAP, GAP_PIXELS = 2.4, (5, 21)
"""A gap between returns is closed unless it is this many rays wide, within these limits."""
EDGES = ("nearest", "wrap")  # An image ends at the poles, and goes on round the horizon.

Floats = NDArray[np.float32]
Mask = NDArray[np.bool_]


class RangeImage(NamedTuple):
    """The nearest `returns` in each direction, and as `depth` the same with the gaps closed.

    `density` is the share of pixels that a surface fills: 1 for a camera, and less for a lidar.
    """

    returns: Floats
    depth: Floats
    density: float

    @property
    def gap_pixels(self) -> int:
        return gap_pixels(self.density)


@dataclass(frozen=True, eq=False)
class View:
    """How far each direction was `free` from a sensor's `pose`. An old view drops its `image`."""

    pose: Array
    free: Floats
    image: RangeImage | None = None

    @cached_property
    def native(self) -> Any:
        native = ffi.new("nmpc_view *")
        native.origin = self.pose[:3, 3].tolist()
        native.free = floats(self.free)
        if self.image:
            native.returns = floats(self.image.returns)
            native.depth = floats(self.image.depth)
        return native

    def confirms(self, points: Array, tolerances_m: Array) -> Mask:
        """Whether it has a return within its tolerance of each of these points in the world."""
        found = np.empty(len(points), np.intc)
        given = doubles(points), doubles(tolerances_m), len(points)
        core.nmpc_confirm_points(self.native, *given, ffi.from_buffer("int[]", found))
        return found.astype(bool)

    def shown_toward(self, offsets: Array) -> Floats:
        """How far the view is free in each of these directions."""
        x, y, z = offsets.T
        rows = (z / (np.linalg.norm(offsets, axis=1) + 1e-9) + 1) * ROWS / 2
        columns = (np.arctan2(y, x) + math.pi) / PIXEL_RAD
        return np.asarray(self.free[rows.astype(int), columns.astype(int) % COLUMNS])


def range_image(offsets: Floats, density_before: float) -> RangeImage:
    returns = draw(offsets)
    density = max(_density_of(returns), DENSITY_KEPT * density_before)
    # A pixel between rays gets the range of its farther side, and no wall has holes.
    depth = ndimage.grey_opening(returns, gap_pixels(density), mode=EDGES)
    return RangeImage(returns, depth, density)


def draw(offsets: Floats) -> Floats:
    image = np.empty((ROWS, COLUMNS), np.float32)
    core.nmpc_draw_returns(floats(offsets), len(offsets), floats(image))
    return image


def floats(array: Floats) -> Any:
    return ffi.from_buffer("float[]", array)


@cache
def pixel_directions() -> Floats:
    """The unit vector through each pixel, as three images."""
    azimuths = (np.arange(COLUMNS, dtype=np.float32) + 0.5) * PIXEL_RAD - math.pi
    parts = ROW_COSINES * np.cos(azimuths), ROW_COSINES * np.sin(azimuths), ROW_SINES
    return np.array(np.broadcast_arrays(*parts), np.float32)


def gap_pixels(density: float) -> int:
    """An odd number. Rays in rings are farther apart than their density tells, hence the least."""
    return int(np.clip(RAYS_ACROSS_A_GAP / math.sqrt(max(density, 1e-6)), *GAP_PIXELS)) | 1


def _density_of(returns: Floats) -> float:
    filled = np.isfinite(returns)
    shares = ndimage.uniform_filter(filled.astype(np.float32), NEIGHBOURS)[filled]
    return float(np.partition(shares, at := 3 * len(shares) // 4)[at]) if len(shares) else 0.0
