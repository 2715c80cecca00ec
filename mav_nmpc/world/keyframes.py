"""Compares a scan with earlier ones: what stands still must stay put as the vehicle moves."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mav_nmpc.common.vectors import Array
from mav_nmpc.config.schema import Points
from mav_nmpc.world.calibration import Applied, Drift
from mav_nmpc.world.coverage import LEAST_RANGE_M, SURE_RANGE
from mav_nmpc.world.floor import Plane
from mav_nmpc.world.matching import shift_between
from mav_nmpc.world.placement import Placed
from mav_nmpc.world.stated_view import angles_of
from mav_nmpc.world.transforms import turn_between
from mav_nmpc.world.view import PIXEL_RAD, Floats, Mask, View

KEPT, OLDEST_S = 6, 2.5
APART_M, APART_RAD, APART_S = 0.15, 0.35, 0.5  # A scan is kept if it is so far from the last kept.
MOVED_M, TURNED_RAD = 0.08, 0.08  # With less motion, whatever differs is the world's doing.
FARTHEST_M = 6.0  # What is farther is too noisy to show an error that matters.
SPACING_M, MOST_POINTS = 0.3, 400
TOLERANCE_M, TOLERANCE_RAD = 0.08, 0.02
DRIFT_SHARE = 0.04  # The tolerance grows by this share of the way flown, for errors of heading.
BENEFIT_PLACES, MOST_GONE_SHARE = 20, 0.4
"""Points vote by the square of `SPACING_M` that they stand on, of which a person fills up to four.
The test fails if this share of them has gone, with so many more counted as unchanged."""
MATCHED_M, MATCHED_HEIGHT_M = 4.5, 1.0  # Points are matched within this distance and this height.
SAME_PLACE_M, MOST_UNLIKE_SHARE = 0.5, 0.5
BASELINE_M = 0.7  # A longer way between two scans shows a drift no better.
ENOUGH_PLACES = 6  # Nor do more squares that both of them show.
NEARER_M = 0.5  # A point that is this far behind a surface may still be of it.
MATCHED_SPACING_M = 0.12  # A few points this far apart show a line through any sensor's noise.
SHIFT_NOISE_M = 0.02
TURN_NOISE_RAD = 0.02
SWING_NOISE_M = 0.04  # Each rad of turn adds this much, as the two scans then share less.
ON_PLANE_SHARE = 0.25
CUT_POINTS = 3
WRONG_HEADINGS_RAD = np.radians(np.arange(30, 331, 20))
BETTER_PLACES = 6.5  # A wrong heading must explain this many more squares. A person fills fewer.

Counts = NDArray[np.intp]


class Keyframe(NamedTuple):
    """A scan's view, and some of its points in the world. `places` numbers their squares."""

    points: Array
    places: NDArray[np.intp]
    scan: Placed
    view: View
    applied: Applied

    @property
    def pose(self) -> Array:
        return self.view.pose


def keyframe_of(scan: Placed, seen: View, points: Array, applied: Applied) -> Keyframe:
    """`points` are those of its returns that should stay where they are."""
    points = points[np.linalg.norm(points - seen.pose[:3, 3], axis=1) < FARTHEST_M]
    points = points[np.unique(_cells(points, SPACING_M), return_index=True)[1]]
    points = np.ascontiguousarray(points[:: len(points) // MOST_POINTS + 1])
    places = np.unique(_cells(points * (1, 1, 0), SPACING_M), return_inverse=True)[1]
    return Keyframe(points, places, scan._replace(points=(), sweep=None), seen, applied)


class Comparison(NamedTuple):
    """The test ratio, and up to what elevation the surfaces that are still there should return."""

    ratio: float = 0.0
    due_rad: float = -math.inf
    drift: Drift | None = None


@dataclass(frozen=True)
class Keyframes:
    """The last few scans that were taken from different places, newest first."""

    frames: tuple[Keyframe, ...] = ()

    def with_frame(self, new: Keyframe) -> "Keyframes":
        time_s = new.scan.time_s
        frames = tuple(each for each in self.frames if time_s - each.scan.time_s < OLDEST_S)
        is_recent = bool(frames) and time_s - frames[0].scan.time_s < APART_S
        if is_recent and not _differ(frames[0].pose, new.pose, APART_M, APART_RAD):
            return Keyframes(frames)
        return Keyframes((new, *frames)[:KEPT])

    def have_shown(self, plane: Plane, origin: Array) -> bool:
        """Whether that plane was there before as an obstacle, such as a ramp."""
        frames = (each for each in self.frames if len(each.points))
        return any(plane.holds(each.points - origin).mean() > ON_PLANE_SHARE for each in frames)

    def are_due(self, pose: Array, settings: Points) -> bool:
        """Whether a sensor at this pose should show anything of what the newest frame has."""
        return any(_are_due(frame.points, pose, settings)[0].any() for frame in self.frames[:1])

    def heading_ratio(self, new: Keyframe) -> float:
        """Tests for a large error of heading, which takes things too far for them to be matched."""
        frames = [each for each in self.frames if new.scan.time_s - each.scan.time_s < OLDEST_S]
        gains = [_gain_of_another_heading(frame, new) for frame in frames if len(frame.points)]
        return max(gains, default=0) / BETTER_PLACES

    def compared(self, new: Keyframe, points: Array, settings: Points) -> Comparison:
        """`points` are all that the new frame was made from."""
        frames = [
            frame
            for frame in self.frames
            if len(frame.points)
            and new.scan.time_s - frame.scan.time_s < OLDEST_S
            and _differ(frame.pose, new.pose, MOVED_M, TURNED_RAD)
        ]
        if not frames:
            return Comparison()
        found = [_compared(frame, new, settings) for frame in frames]
        best = max(frames, key=lambda frame: _worth_of_matching(frame, new))
        return Comparison(
            ratio=max(each.ratio for each in found),
            due_rad=max(each.due_rad for each in found),
            drift=_drift_since(best, new, points),
        )


def _compared(frame: Keyframe, new: Keyframe, settings: Points) -> Comparison:
    """What is new does not count alone, since it may have come, and is mapped in any case."""
    flown_m = math.dist(frame.pose[:3, 3], new.pose[:3, 3])
    tolerance_m = TOLERANCE_M + DRIFT_SHARE * flown_m + _mistimed_m(frame, new.scan, flown_m)
    tolerance_rad = TOLERANCE_RAD + frame.scan.jitter_rad + new.scan.jitter_rad
    before = _votes(frame, new.view, tolerance_m, tolerance_rad)
    ratio = _share(before.gone, before.confirmed, BENEFIT_PLACES) / MOST_GONE_SHARE
    nearest_m = np.linalg.norm(new.points - new.pose[:3, 3], axis=1).min(initial=SAME_PLACE_M)
    if flown_m < nearest_m:
        # From nearly one place, shadows cannot explain that neither scan shows the other's points.
        # But a short way round an edge that is very near changes the whole view.
        after = _votes(new, frame.view, tolerance_m, tolerance_rad)
        shares = (
            _share(each.missed, each.confirmed, BENEFIT_PLACES / 2) for each in (before, after)
        )
        ratio = max(ratio, min(shares) / MOST_UNLIKE_SHARE)

    # A surface whose foot is still there should return all the way up.
    is_due, elevations_rad = _are_due(frame.points, new.pose, settings)
    is_due &= before.confirmed[frame.places] > 1
    due_rad = np.sort(elevations_rad[is_due])[-CUT_POINTS:]
    return Comparison(ratio, float(due_rad[0]) if len(due_rad) == CUT_POINTS else -math.inf)


def _are_due(points: Array, pose: Array, settings: Points) -> tuple[Mask, Floats]:
    """Which points are well within a sensor's stated view and range, and their elevations."""
    offsets = points - pose[:3, 3]
    ranges_m = np.linalg.norm(offsets, axis=1)
    angles = angles_of(offsets.T.astype(np.float32), pose[:3, :3], settings)
    is_due = angles.are_in_view(settings, inset_rad=2 * PIXEL_RAD)
    is_due &= (ranges_m > LEAST_RANGE_M) & (ranges_m < SURE_RANGE * settings.range)
    return is_due, angles.elevation


class _Votes(NamedTuple):
    """For each square, how many of its points another scan has `confirmed`, and how many it has
    `missed` within its view. Those that are `gone` are the missed ones that are not in a shadow.
    """

    confirmed: Counts
    missed: Counts
    gone: Counts


def _votes(frame: Keyframe, seen: View, tolerance_m: float, tolerance_rad: float) -> _Votes:
    offsets = frame.points - seen.pose[:3, 3]
    ranges_m = np.linalg.norm(offsets, axis=1)
    shown_m = seen.shown_toward(offsets)
    is_confirmed = seen.confirms(frame.points, tolerance_m + tolerance_rad * ranges_m)
    return _Votes(
        confirmed=np.bincount(frame.places, is_confirmed),
        missed=np.bincount(frame.places, ~is_confirmed & (shown_m > 0)),
        gone=np.bincount(frame.places, ~is_confirmed & _is_shown(ranges_m, shown_m)),
    )


def _share(against: Counts, confirmed: Counts, benefit: float) -> float:
    """The share of the squares that vote against."""
    return np.count_nonzero(against > confirmed) / (np.count_nonzero(against + confirmed) + benefit)


def _gain_of_another_heading(frame: Keyframe, new: Keyframe) -> int:
    """How many more squares would be found again if the sensor faced the best other way.

    A sensor that is turned sees all that stands still move by the way flown, less that way turned.
    """
    flown = complex(*(new.pose[:2, 3] - frame.pose[:2, 3]))
    if not MOVED_M < abs(flown) < BASELINE_M * 1.5:
        return 0
    offsets = frame.points - new.pose[:3, 3]
    tolerance_m = TOLERANCE_M + _mistimed_m(frame, new.scan, abs(flown))
    tolerance_rad = frame.scan.jitter_rad + new.scan.jitter_rad
    tolerances_m = tolerance_m + tolerance_rad * np.linalg.norm(offsets, axis=1)
    # What has left the view tells nothing, however well it might fit elsewhere.
    is_in_view = new.view.shown_toward(offsets) > 0

    def found(shift: complex) -> int:
        points = np.add(frame.points, (shift.real, shift.imag, 0.0))
        return len(np.unique(frame.places[new.view.confirms(points, tolerances_m) & is_in_view]))

    return max(map(found, flown * (1 - np.exp(1j * WRONG_HEADINGS_RAD)))) - found(0j)


def _matchable(frame: Keyframe, new: Keyframe) -> Mask:
    """Which of an earlier frame's points the new one should show, and near enough to match."""
    offsets = frame.points - new.pose[:3, 3]
    ranges_m = np.linalg.norm(offsets, axis=1)
    is_near = (ranges_m < MATCHED_M) & (np.abs(offsets[:, 2]) < MATCHED_HEIGHT_M)
    return np.asarray(is_near & _is_shown(ranges_m, new.view.shown_toward(offsets)))


def _worth_of_matching(frame: Keyframe, new: Keyframe) -> float:
    """A drift grows with the way flown, but scans that are far apart have little in common."""
    flown_m = math.dist(frame.pose[:2, 3], new.pose[:2, 3]) + MOVED_M
    places = len(np.unique(frame.places[_matchable(frame, new)]))
    return float(min(flown_m / BASELINE_M, BASELINE_M / flown_m) * min(places, ENOUGH_PLACES) ** 2)


def _drift_since(frame: Keyframe, new: Keyframe, points: Array) -> Drift:
    origin = new.pose[:3, 3]
    is_matched = _matchable(frame, new)
    places = frame.places[is_matched]
    now = points - origin
    reach_m = np.add((MATCHED_M, MATCHED_M, MATCHED_HEIGHT_M), NEARER_M)
    now = now[np.all(np.abs(now) < reach_m, axis=1)]
    now = now[np.unique(_cells(now, MATCHED_SPACING_M), return_index=True)[1]]
    shift = shift_between(frame.points[is_matched] - origin, 1 / np.bincount(places)[places], now)

    flown = (origin - frame.pose[:3, 3])[:2]
    jitter_rad = frame.scan.jitter_rad + new.scan.jitter_rad
    swung_m = SWING_NOISE_M * math.dist(frame.pose[:3, 0], new.pose[:3, 0])
    noise_m = math.hypot(SHIFT_NOISE_M + jitter_rad * MATCHED_HEIGHT_M / 2, swung_m)
    return Drift(
        shift=shift,
        flown=flown,
        earlier=frame.applied,
        now=new.applied,
        noise_m=noise_m,
        mistimed_m=_mistimed_m(frame, new.scan, math.hypot(*flown)),
        noise_rad=TURN_NOISE_RAD + jitter_rad,
    )


def _is_shown(ranges_m: Array, shown_m: Floats) -> Mask:
    """Nothing can be told of a point that is out of view, or deep in a shadow."""
    return np.asarray((shown_m > 0) & (ranges_m < shown_m + NEARER_M))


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
