"""One scan as an image of ranges, which tells what the sensor saw to be free."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mav_nmpc.common.libraries import ndimage
from mav_nmpc.common.vectors import Array
from mav_nmpc.config.schema import Points
from mav_nmpc.solver.binding import core, ffi

IMAGE_SHAPE = (core.NMPC_IMAGE_ROWS, core.NMPC_IMAGE_COLUMNS)
PIXEL_RAD = math.tau / IMAGE_SHAPE[1]
WIDEST_CAMERA_RAD = 2.1  # A wider view is a lidar's.
NEIGHBOURS = 7  # The density of returns is judged in a square of this many pixels.
RAYS_ACROSS_A_GAP, GAP_PIXELS = 2.4, (5, 21)
"""A gap between returns is closed unless it is this many rays wide, within these limits."""

Floats = NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class View:
    """`pose` is that of a frame that looks along its x. `nmpc_view` describes the images."""

    pose: Array
    returns: Floats | None
    depth: Floats
    settings: Points

    @cached_property
    def native(self) -> Any:
        native, (width, height) = ffi.new("nmpc_view *"), self.settings.field_of_view
        native.origin, native.rotation = (
            self.pose[:3, 3].tolist(),
            self.pose[:3, :3].ravel().tolist(),
        )
        native.depth, native.range_m = floats(self.depth), self.settings.range
        native.returns = ffi.NULL if self.returns is None else floats(self.returns)
        # The rays stop a little short of a stated edge.
        native.half_width = math.pi + 1 if is_all_round(width) else width / 2 - PIXEL_RAD
        native.half_height = math.pi if is_all_round(2 * height) else height / 2 - PIXEL_RAD
        native.is_camera = is_camera(self.settings)
        return native


def is_all_round(angle: float) -> bool:
    return bool(angle > math.tau - 2 * PIXEL_RAD)


def is_camera(settings: Points) -> bool:
    return max(settings.field_of_view) < WIDEST_CAMERA_RAD


def floats(array: Floats) -> Any:
    return ffi.from_buffer("float[]", array)


def draw_returns(points: Floats) -> Floats:
    image = np.empty(IMAGE_SHAPE, np.float32)
    core.nmpc_draw_returns(floats(points), len(points), floats(image))
    return image


def density_of(returns: Floats) -> float:
    """The share of pixels that a surface fills: 1 for a camera, and far less for most lidars."""
    filled = np.isfinite(returns)
    shares = ndimage.uniform_filter(filled.astype(np.float32), NEIGHBOURS)[filled]
    return float(np.partition(shares, at := 3 * len(shares) // 4)[at]) if len(shares) else 0.0


def gap_pixels(density: float) -> int:
    """An odd number. Rays in rings are farther apart than their density tells, hence the least."""
    return int(np.clip(RAYS_ACROSS_A_GAP / math.sqrt(max(density, 1e-6)), *GAP_PIXELS)) | 1


def closed(returns: Floats, size: int) -> Floats:
    """A pixel between rays gets the range of its farther side, and no wall has holes."""
    nearest = ndimage.minimum_filter(returns, size, mode=("nearest", "wrap"))
    return np.asarray(ndimage.maximum_filter(nearest, size, mode=("nearest", "wrap")))
