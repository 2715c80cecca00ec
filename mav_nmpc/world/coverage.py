"""Works out what a scan shows to be free, and learns where its sensor does not see.

A ray with no return may have crossed empty space. It may also have met a blank wall, or never have
been cast. The floor tells these apart: wherever it is within reach, it has to return.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.libraries import ndimage
from mav_nmpc.common.vectors import Array
from mav_nmpc.config import Config
from mav_nmpc.world import view
from mav_nmpc.world.returns import Returns
from mav_nmpc.world.stated_view import Angles, angles_of
from mav_nmpc.world.view import COLUMNS, PIXEL_RAD, ROW_COSINES, ROW_SINES, Floats, Mask, RangeImage

LEAST_RANGE_M = 1.0  # No sensor is expected to return what is nearer.
SURE_RANGE = 0.9  # The floor is due within this share of `points.range`.
DUE_RETURNS = 5  # Where fewer are due, they may all be missing by chance.
ON_FLOOR_M = 0.15
BACKED_SHARE, BACKED_SHORT_M = 0.9, 0.1
"""Noise may put a return too far off, so it backs this share of its distance, less this much."""
SECTORS = 72
EDGE_PIXELS = 3
SHORT_RAD = math.radians(6)  # The returns may stop this far short of where they were due.
MISSING_RAD = math.radians(12)  # A narrower gap is a strut's, or a post's.
VOXEL_PIXELS = 15  # This is the width of a voxel that is 20 cm away.
OWN_PIXELS = 7  # A thinner part of the vehicle hides no more than the gap between two rays does.


class Edge(NamedTuple):
    """How far toward one edge of the view the returns have `reached`, and how far they were `due`.

    Both are in rad, and grow toward that edge.
    """

    reached: float = -math.inf
    due: float = -math.inf

    @property
    def is_short(self) -> bool:
        return self.due > self.reached + SHORT_RAD

    def after(self, reached: float, due: float) -> "Edge":
        """A miss counts for more than all the returns before it, since the view may have shrunk."""
        now = Edge(reached, due)
        return now if now.is_short else Edge(max(self.reached, reached), max(self.due, due))


class Look(NamedTuple):
    """One scan, pixel by pixel.

    `stated` are the pixels that the sensor is said to see, and `solid` those with a return that is
    no stray one. `floor` are those in which the floor was due, in the `tested` columns. Some are
    `hidden` by the vehicle or by what is too near. The returns surely reach from `lowest_rad` to
    `highest_rad`.
    """

    image: RangeImage
    angles: Angles
    stated: Mask
    solid: Mask
    floor: Mask
    tested: Mask
    hidden: Mask
    lowest_rad: float
    highest_rad: float
    smear_rad: float


def look_of(
    image: RangeImage, returns: Returns, own_offsets: Floats, near_offsets: Floats, config: Config
) -> Look:
    """The offsets lead to the vehicle's own returns, and to what is mapped near the sensor."""
    settings, pose = config.points, returns.pose
    angles = angles_of(view.pixel_directions(), pose[:3, :3], settings)
    has_return = np.isfinite(image.depth)
    hidden = _hidden_by_vehicle(own_offsets, image)
    if len(near_offsets):  # These may be within the sensor's least range.
        is_near = np.isfinite(view.draw(near_offsets))
        hidden |= ndimage.maximum_filter(is_near, VOXEL_PIXELS, mode=view.EDGES) & ~has_return
    stated = angles.are_in_view(settings, inset_rad=PIXEL_RAD + returns.smear_rad) & ~hidden
    height_m = pose[2, 3] - config.arena.min[2]
    is_on_floor = np.abs(image.depth * ROW_SINES + height_m) < ON_FLOOR_M
    is_wide = np.roll(has_return, 1, axis=1) & np.roll(has_return, -1, axis=1)
    floor = stated & _rows_of_floor(pose, config)
    rows = floor.sum(axis=0)
    tested = (rows > 1) & (rows * image.gap_pixels * image.density >= DUE_RETURNS)
    solid = has_return & (is_wide | is_on_floor)
    elevations = angles.elevation[solid]
    return Look(
        image=image,
        angles=angles,
        stated=stated,
        solid=solid,
        floor=floor & tested,
        tested=tested,
        hidden=hidden,
        lowest_rad=float(elevations.min(initial=math.inf)) + returns.smear_rad,
        highest_rad=float(elevations.max(initial=-math.inf)) - returns.smear_rad,
        smear_rad=returns.smear_rad,
    )


def is_floor_due(pose: Array, config: Config) -> bool:
    """Whether the floor is within the stated view and range of a sensor at this pose."""
    angles = angles_of(view.pixel_directions(), pose[:3, :3], config.points)
    stated = angles.are_in_view(config.points, inset_rad=PIXEL_RAD)
    return bool(np.any(stated & _rows_of_floor(pose, config)))


def _rows_of_floor(pose: Array, config: Config) -> Mask:
    floor_m = (pose[2, 3] - config.arena.min[2]) / -ROW_SINES
    is_in_reach = (floor_m > LEAST_RANGE_M) & (floor_m < SURE_RANGE * config.points.range)
    return np.asarray(is_in_reach & (ROW_SINES < 0))


@dataclass(frozen=True)
class Coverage:
    """What the scans so far have shown of a sensor's true view.

    A sector round the sensor is `blind` from when the floor is missing there until anything returns
    from it. `missing_rad` is how wide the last scan lacked the nearest floor. The sensor
    `has_missed` once any floor has not returned where it was due.
    """

    lower: Edge = Edge()
    upper: Edge = Edge()
    blind: Mask = field(default_factory=lambda: np.zeros(SECTORS, bool))
    missing_rad: float = 0.0
    has_missed: bool = False

    @property
    def is_as_stated(self) -> bool:
        return not (self.lower.is_short or self.upper.is_short or self.missing_rad > MISSING_RAD)

    @property
    def problem(self) -> str:
        if self.is_as_stated:
            return ""
        if self.lower.is_short or self.upper.is_short:
            band = f"{-math.degrees(self.lower.reached):.0f}° to"
            band += f" {math.degrees(self.upper.reached):.0f}°"
            return (
                f"the sensor's returns reach only from {band}, though its stated view has surfaces "
                "beyond; give its true view as points.field_of_view and points.elevation, or else "
                "it is partly covered or faces a blank surface"
            )
        return (
            f"the floor does not return in {math.degrees(self.missing_rad):.0f}° of the sensor's "
            "view; a blank surface is in the way, the sensor is partly covered, or "
            "points.field_of_view or points.range is more than it sees"
        )

    def after(self, look: Look) -> "Coverage":
        if not look.solid.any():
            return self
        lowest_due = look.angles.elevation[look.floor].min(initial=math.inf)
        # A column lacks the floor if nothing returns in or below the lowest gap where it was due.
        gap = look.image.gap_pixels
        is_low = np.cumsum(look.floor, axis=0) <= gap
        is_low &= np.arange(view.ROWS)[:, None] < look.floor.argmax(axis=0) + 2 * gap
        is_lacking = look.tested & ~(look.solid & is_low).any(axis=0)
        is_lacking = ndimage.grey_opening(is_lacking, gap, mode="wrap")
        blind = self.blind.copy()
        blind[_sectors(look.angles.azimuth[look.floor & is_lacking])] = True
        if blind.any():
            blind[_sectors(look.angles.azimuth[look.solid])] = False
        is_missed = (look.floor & ~np.isfinite(look.image.depth)).sum(axis=0) >= gap
        missed_rad = np.count_nonzero(is_missed) * PIXEL_RAD - 2 * look.smear_rad
        return Coverage(
            has_missed=self.has_missed or missed_rad > MISSING_RAD,
            lower=self.lower.after(-look.lowest_rad, -float(lowest_due) - 2 * look.smear_rad),
            upper=self.upper.after(look.highest_rad, -math.inf),
            blind=blind,
            missing_rad=max(is_lacking.sum() * math.tau / COLUMNS - 2 * look.smear_rad, 0.0),
        )

    def with_due_above(self, look: Look, elevation_rad: float) -> "Coverage":
        """An earlier scan says that a surface goes up to this elevation."""
        due_rad = elevation_rad - 2 * look.smear_rad
        return replace(self, upper=self.upper.after(look.highest_rad, due_rad))

    def free(self, look: Look, range_m: float) -> Floats:
        """How far each direction is free.

        One with a return is free up to it. One with none is free as far out as the returns below it
        reach, since anything that stood nearer would have hidden them. Where no floor is due,
        the stated range is taken on trust, from a sensor that has never missed the floor.
        """
        depth, elevation = look.image.depth, look.angles.elevation
        is_cast = look.stated
        if self.blind.any():
            is_cast = is_cast & ~self.blind[_sectors(look.angles.azimuth)]
        if not self.is_as_stated:
            is_cast = is_cast & (-self.lower.reached < elevation) & (elevation < self.upper.reached)
        out_m = np.maximum.accumulate(np.where(look.solid, depth * ROW_COSINES, 0), axis=0)
        out_m = ndimage.grey_closing(out_m, (1, look.image.gap_pixels), mode=view.EDGES)
        backed_m = (BACKED_SHARE * out_m - BACKED_SHORT_M) / ROW_COSINES
        empty_m = np.where(look.tested | self.has_missed, backed_m, np.float32(range_m)) * is_cast
        free_m = np.where(np.isfinite(depth), depth, empty_m) * ~look.hidden
        # A thing's edge may lie anywhere up to the next ray, and the heading is a degree off.
        free_m = ndimage.minimum_filter1d(free_m, EDGE_PIXELS, axis=1, mode="wrap")
        return np.asarray(np.minimum(free_m, range_m), np.float32)


def _hidden_by_vehicle(own_offsets: Floats, image: RangeImage) -> Mask:
    if len(own_offsets) < OWN_PIXELS**2 * image.density:
        return np.zeros(image.depth.shape, bool)
    own = np.isfinite(view.draw(own_offsets))
    own = ndimage.grey_closing(own, image.gap_pixels, mode=view.EDGES)
    return np.asarray(ndimage.grey_opening(own, OWN_PIXELS, mode=view.EDGES))


def _sectors(azimuths: Floats) -> "np.ndarray[tuple[int, ...], np.dtype[np.intp]]":
    return ((azimuths + math.pi) * (SECTORS / math.tau)).astype(np.intp) % SECTORS
