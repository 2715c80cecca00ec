"""Compares a scan with earlier ones: what stands still must stay put as the vehicle moves."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mav_nmpc.common.vectors import Array
from mav_nmpc.config.schema import Points
from mav_nmpc.solver.binding import core, doubles, ffi
from mav_nmpc.world.coverage import LEAST_RANGE_M, SURE_RANGE
from mav_nmpc.world.floor import Plane
from mav_nmpc.world.placement import Placed
from mav_nmpc.world.stated_view import angles_of
from mav_nmpc.world.transforms import turn_between
from mav_nmpc.world.view import PIXEL_RAD, View

KEPT, OLDEST_S = 5, 2.5
APART_M, APART_RAD, APART_S = 0.15, 0.2, 0.5  # A scan is kept if it is so far from the last kept.
MOVED_M, TURNED_RAD = 0.08, 0.08  # With less motion, whatever differs is the world's doing.
FARTHEST_M = 6.0  # What is farther is too noisy to show an error that matters.
SPACING_M, MOST_POINTS = 0.3, 400
TOLERANCE_M, TOLERANCE_RAD = 0.08, 0.02
DRIFT_SHARE = 0.04  # The tolerance grows by this share of the way flown, for errors of heading.
JITTER_S = 0.02
PLACE_M = 0.8
"""Points vote by the square of ground that they stand on, so that a person has one vote or two."""
BENEFIT_PLACES, MOST_GONE_SHARE = 5, 0.4
"""The test fails if this share of the places has gone, with so many more counted as unchanged."""
ON_PLANE_SHARE = 0.25
CUT_POINTS = 3


class Keyframe(NamedTuple):
    """Some points of an earlier scan, in the world. `places` numbers the squares they stand on."""

    points: Array
    places: NDArray[np.intp]
    scan: Placed
    pose: Array


class Comparison(NamedTuple):
    """The test ratio, and up to what elevation the surfaces that are still there should return."""

    ratio: float = 0.0
    due_rad: float = -math.inf


@dataclass(frozen=True)
class Keyframes:
    """The last few scans that were taken from different places, newest first."""

    frames: tuple[Keyframe, ...] = ()

    def with_scan(self, scan: Placed, pose: Array, points: Array) -> "Keyframes":
        """`points` are those of its returns that should stay where they are."""
        frames = tuple(each for each in self.frames if scan.time_s - each.scan.time_s < OLDEST_S)
        is_recent = bool(frames) and scan.time_s - frames[0].scan.time_s < APART_S
        if is_recent and not _differ(frames[0].pose, pose, APART_M, APART_RAD):
            return Keyframes(frames)
        points = points[np.linalg.norm(points - pose[:3, 3], axis=1) < FARTHEST_M]
        points = points[np.unique(_cells(points, SPACING_M), return_index=True)[1]]
        points = np.ascontiguousarray(points[:: len(points) // MOST_POINTS + 1])
        places = np.unique(_cells(points * (1, 1, 0), PLACE_M), return_inverse=True)[1]
        bare = scan._replace(points=(), sweep=None)
        return Keyframes((Keyframe(points, places, bare, pose), *frames)[:KEPT])

    def have_shown(self, plane: Plane, origin: Array) -> bool:
        """Whether that plane was there before as an obstacle, such as a ramp."""
        frames = (each for each in self.frames if len(each.points))
        return any(plane.holds(each.points - origin).mean() > ON_PLANE_SHARE for each in frames)

    def compared(self, scan: Placed, seen: View, settings: Points) -> Comparison:
        found = [
            _compared(frame, scan, seen, settings)
            for frame in self.frames
            if len(frame.points)
            and scan.time_s - frame.scan.time_s < OLDEST_S
            and _differ(frame.pose, seen.pose, MOVED_M, TURNED_RAD)
        ]
        return Comparison(*map(max, zip(*found, strict=True)))


def _compared(frame: Keyframe, scan: Placed, seen: View, settings: Points) -> Comparison:
    """Only what has gone counts. What is new may have come, and is mapped in any case."""
    offsets = frame.points - seen.pose[:3, 3]
    ranges_m = np.linalg.norm(offsets, axis=1)
    turn_rate = sum(np.linalg.norm(each.turn_rate_rad_s) for each in (frame.scan, scan))
    flown_m = np.linalg.norm(frame.pose[:3, 3] - seen.pose[:3, 3])
    tolerances_m = TOLERANCE_M + DRIFT_SHARE * flown_m
    tolerances_m += ranges_m * (TOLERANCE_RAD + JITTER_S * turn_rate)
    outcomes = np.empty(len(offsets), np.intc)
    core.nmpc_compare_points(
        seen.native,
        doubles(frame.points),
        doubles(tolerances_m),
        len(outcomes),
        ffi.from_buffer("int[]", outcomes),
    )
    confirmed = np.bincount(frame.places, outcomes == core.NMPC_CONFIRMED)
    gone = np.bincount(frame.places, outcomes == core.NMPC_SEEN_THROUGH)
    is_gone = gone > confirmed
    share = is_gone.sum() / (np.count_nonzero(gone + confirmed) + BENEFIT_PLACES)

    # A surface whose foot is still there should return all the way up.
    angles = angles_of(offsets.T.astype(np.float32), seen.pose[:3, :3], settings)
    is_due = angles.are_in_view(settings, inset_rad=2 * PIXEL_RAD) & (confirmed[frame.places] > 1)
    is_due &= (ranges_m > LEAST_RANGE_M) & (ranges_m < SURE_RANGE * settings.range)
    due_rad = np.sort(angles.elevation[is_due])[-CUT_POINTS:]
    is_enough = len(due_rad) == CUT_POINTS
    return Comparison(share / MOST_GONE_SHARE, float(due_rad[0]) if is_enough else -math.inf)


def _differ(first: Array, second: Array, distance_m: float, angle_rad: float) -> bool:
    has_moved = np.linalg.norm(first[:3, 3] - second[:3, 3]) > distance_m
    return bool(has_moved or np.linalg.norm(turn_between(first, second)) > angle_rad)


def _cells(points: Array, size_m: float) -> NDArray[np.int64]:
    x, y, z = (np.floor(points / size_m).astype(np.int64) & 0xFFFFF).T
    return np.asarray(x << 40 | y << 20 | z)
