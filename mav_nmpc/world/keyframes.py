"""Compares a scan with earlier ones: what stands still must stay put as the vehicle moves."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mav_nmpc.common.vectors import Array
from mav_nmpc.config.schema import Points
from mav_nmpc.solver.binding import core, doubles, ffi
from mav_nmpc.world.calibration import Drift
from mav_nmpc.world.coverage import LEAST_RANGE_M, SURE_RANGE
from mav_nmpc.world.floor import Plane
from mav_nmpc.world.matching import shift_between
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
PLACE_M = 0.8
"""Points vote by the square of ground that they stand on, so that a person has one vote or two."""
BENEFIT_PLACES, MOST_GONE_SHARE = 10, 0.42
"""The test fails if this share of the places has gone, with so many more counted as unchanged."""
MATCHED_M, MATCHED_HEIGHT_M = 4.5, 1.0  # Points are matched within this distance and this height.
BASELINE_M, BASELINE_RAD = 0.7, 0.5  # The oldest scan that is within these is matched.
NEARER_M = 0.5  # A point that is this far behind a surface may still be of it.
SHIFT_NOISE_M = 0.02
ON_PLANE_SHARE = 0.25
CUT_POINTS = 3


class Keyframe(NamedTuple):
    """Some points of an earlier scan, in the world. `places` numbers the squares they stand on.

    The scan was turned by `heading_rad` to correct its mounting.
    """

    points: Array
    places: NDArray[np.intp]
    scan: Placed
    pose: Array
    heading_rad: float


class Comparison(NamedTuple):
    """The test ratio, and up to what elevation the surfaces that are still there should return."""

    ratio: float = 0.0
    due_rad: float = -math.inf
    drift: Drift | None = None


@dataclass(frozen=True)
class Keyframes:
    """The last few scans that were taken from different places, newest first."""

    frames: tuple[Keyframe, ...] = ()

    def with_scan(
        self, scan: Placed, pose: Array, points: Array, heading_rad: float
    ) -> "Keyframes":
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
        return Keyframes((Keyframe(points, places, bare, pose, heading_rad), *frames)[:KEPT])

    def have_shown(self, plane: Plane, origin: Array) -> bool:
        """Whether that plane was there before as an obstacle, such as a ramp."""
        frames = (each for each in self.frames if len(each.points))
        return any(plane.holds(each.points - origin).mean() > ON_PLANE_SHARE for each in frames)

    def compared(self, scan: Placed, seen: View, points: Array, settings: Points) -> Comparison:
        """`points` are those of the scan's returns that should stay where they are."""
        frames = [
            frame
            for frame in self.frames
            if len(frame.points)
            and scan.time_s - frame.scan.time_s < OLDEST_S
            and _differ(frame.pose, seen.pose, MOVED_M, TURNED_RAD)
        ]
        if not frames:
            return Comparison()
        found = [_compared(frame, scan, seen, settings) for frame in frames]
        # The oldest shows a steady error best, unless the vehicle has left it far behind.
        near = [
            each for each in frames if not _differ(each.pose, seen.pose, BASELINE_M, BASELINE_RAD)
        ]
        return Comparison(
            ratio=max(each.ratio for each in found),
            due_rad=max(each.due_rad for each in found),
            drift=_drift_since((near or frames[:1])[-1], scan, seen, points),
        )


def _compared(frame: Keyframe, scan: Placed, seen: View, settings: Points) -> Comparison:
    """Only what has gone counts. What is new may have come, and is mapped in any case."""
    offsets = frame.points - seen.pose[:3, 3]
    ranges_m = np.linalg.norm(offsets, axis=1)
    jitter_rad = frame.scan.jitter_rad + scan.jitter_rad
    flown_m = math.dist(frame.pose[:3, 3], seen.pose[:3, 3])
    tolerances_m = TOLERANCE_M + DRIFT_SHARE * flown_m + _mistimed_m(frame, scan, flown_m)
    tolerances_m += ranges_m * (TOLERANCE_RAD + jitter_rad)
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


def _drift_since(frame: Keyframe, scan: Placed, seen: View, points: Array) -> Drift:
    origin = seen.pose[:3, 3]
    earlier = frame.points - origin
    ranges_m = np.linalg.norm(earlier, axis=1)
    # A point that is out of view, or deep in a shadow, could be matched with anything.
    shown_m = seen.shown_toward(earlier)
    is_shown = (shown_m > 0) & (ranges_m < shown_m + NEARER_M) & (ranges_m < MATCHED_M)
    earlier = earlier[is_shown & (np.abs(earlier[:, 2]) < MATCHED_HEIGHT_M)]
    cells = _cells(earlier * (1, 1, 0), SPACING_M)
    _, squares, counts = np.unique(cells, return_inverse=True, return_counts=True)
    now = points - origin
    now = now[
        np.all(np.abs(now) < np.add((MATCHED_M, MATCHED_M, MATCHED_HEIGHT_M), NEARER_M), axis=1)
    ]
    flown = (origin - frame.pose[:3, 3])[:2]
    jitter_m = (frame.scan.jitter_rad + scan.jitter_rad) * MATCHED_HEIGHT_M
    noise_m = SHIFT_NOISE_M + jitter_m + _mistimed_m(frame, scan, math.hypot(*flown))
    return Drift(
        shift_between(earlier, 1 / counts[squares], now), flown, frame.heading_rad, noise_m
    )


def _mistimed_m(frame: Keyframe, scan: Placed, flown_m: float) -> float:
    """How far two sound scans may be apart, by the errors of their times."""
    speed_m_s = flown_m / max(scan.time_s - frame.scan.time_s, APART_S / 5)
    relearnt_s = abs(scan.time_offset_s - frame.scan.time_offset_s)
    return speed_m_s * (scan.jitter_s + relearnt_s)


def _differ(first: Array, second: Array, distance_m: float, angle_rad: float) -> bool:
    has_moved = np.linalg.norm(first[:3, 3] - second[:3, 3]) > distance_m
    return bool(has_moved or np.linalg.norm(turn_between(first, second)) > angle_rad)


def _cells(points: Array, size_m: float) -> NDArray[np.int64]:
    x, y, z = (np.floor(points / size_m).astype(np.int64) & 0xFFFFF).T
    return np.asarray(x << 40 | y << 20 | z)
