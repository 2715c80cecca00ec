"""Follows a trajectory in time, with detours where it is blocked or the vehicle is off it."""

import math
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.background import Background
from mav_nmpc.common.signals import Trajectory
from mav_nmpc.common.vectors import Array
from mav_nmpc.planning.curve import Curve
from mav_nmpc.planning.guide import MAX_LINE_M, REVIEW_S
from mav_nmpc.planning.route import Pace, Reference
from mav_nmpc.planning.search import Search, arc_lengths, interpolate, resample
from mav_nmpc.world.space import Space, Survey

SAMPLE_S, SMOOTHING_SAMPLES = 0.05, 3  # A detour's velocity is smoothed, as its way has corners.
WINDOW_S, RENEW_S = 12.0, 4.0
"""Detours are planned this far ahead, and renewed long before they end."""
LEAD_M = 1.0  # A detour begins and ends this far from the blocked part, so that it bends gently.
ON_TRACK_M, CHASED_M = 0.6, 2.5
"""From within the first, the vehicle makes straight for the trajectory. It does so from within the
second on an open, level way. From farther off, the way back needs a search.
"""
BLOCKED_M, UNSAFE_M, CHECKED_STEPS = 0.02, 0.05, 10
"""A point that lacks the first clearance gets a detour. Until that is ready, the vehicle stops if
one of the next steps lacks the second.
"""
JOIN_S, JOIN_SPEED_SHARE = 1.0, 0.7  # Joining allows this time to speed up, and some for bends.
LAST_DETOUR_M_S = 0.5  # A detour to the window's end has no time to meet, so it need not crawl.
LATE_M = 0.3  # If a detour ends this far short of its way, the vehicle cannot rejoin in time.


class _Stretch(NamedTuple):
    """A part of the trajectory as it will be flown, sampled."""

    times_s: Array
    motion: Array  # rows of position, velocity, acceleration
    has_detours: bool = False
    dead_end: Array | None = None


class Tracker:
    """Gives the reference for a trajectory, and plans its detours in the background."""

    def __init__(self, threaded: bool) -> None:
        self._background: Background[_Stretch] = Background(threaded)
        self._stretch: _Stretch | None = None
        self._planned = (-math.inf, -1)  # This is the last plan's time, and the world's version.

    def close(self) -> None:
        self._background.close()

    def follow(self, trajectory: Trajectory, start_s: float) -> None:
        self.curve = Curve(trajectory, start_s)
        self._planned = (-math.inf, -1)

    def forget(self) -> None:
        """Drops the detours. `follow` keeps them, so that a stream of trajectories can be flown."""
        self._background.drop()
        self._stretch = None

    @property
    def end_s(self) -> float:
        return float(self.curve.times_s[-1])

    @property
    def path(self) -> Array:
        return self.curve.trajectory.positions

    @property
    def dead_end(self) -> Array | None:
        """Where it stops, if there is no way back onto the trajectory from here."""
        return self._stretch.dead_end if self._stretch else None

    def heading(self, now_s: float) -> float | None:
        headings, times_s = self.curve.trajectory.headings, self.curve.times_s
        if headings is None:
            return None
        return float(headings[min(int(np.searchsorted(times_s, now_s)), len(headings) - 1)])

    def reference(
        self, position: Array, times_s: Array, world: Survey, pace: Pace
    ) -> Reference | None:
        """None until there is a safe way onto the trajectory."""
        space, now_s = world.settled, float(times_s[0])
        if (ahead := self.curve.setpoint_ahead(times_s, space.time_s)) is not None:
            ahead = _kept_inside(ahead, space)
            if _is_open(position, ahead[:CHECKED_STEPS, :3], space):
                self.forget()
                return Reference(ahead[:, :3], ahead[:, 3:6], ahead[:, 6:])
        if planned := self._background.take(space.time_s):
            self._stretch = planned if planned.has_detours else None
        if self._stretch:
            motion = interpolate(times_s, self._stretch.times_s, self._stretch.motion)
        else:
            motion = _kept_inside(self.curve.sample(times_s), space)
        on_track = _is_in_reach(position, motion[0, :3], space, ON_TRACK_M)
        waited_s = now_s - self._planned[0]
        outdated = world.version != self._planned[1] or not on_track or waited_s > RENEW_S
        if outdated and waited_s > REVIEW_S and not self._background.busy:
            self._planned = (now_s, world.version)
            window_s = now_s + np.arange(0.0, WINDOW_S + times_s[-1] - now_s, SAMPLE_S)
            raw = _Stretch(window_s, _kept_inside(self.curve.sample(window_s), space))
            self._background.start(lambda: _with_detours(raw, position, space, pace), space.time_s)
        if not (self._stretch or (on_track and _is_safe(motion[:CHECKED_STEPS, :3], space))):
            return None
        return Reference(motion[:, :3], motion[:, 3:6], motion[:, 6:])


def _is_in_reach(position: Array, point: Array, space: Space, near_m: float) -> bool:
    away_m = math.dist(position, point)
    is_behind = away_m < CHASED_M and abs(point[2] - position[2]) < ON_TRACK_M
    return away_m < near_m or (is_behind and _is_open(position, point[None], space))


def _is_open(position: Array, points: Array, space: Space) -> bool:
    if math.dist(position, points[0]) > MAX_LINE_M:
        return False
    return _is_safe(np.vstack([resample(np.array([position, points[0]])), points]), space)


def _is_safe(points: Array, space: Space) -> bool:
    return bool(space.spare(points).min() > -UNSAFE_M)


def _kept_inside(motion: Array, space: Space) -> Array:
    """What lies in the margin of the floor, walls or ceiling is flown along its edge."""
    inside = np.clip(motion[:, :3], space.low, space.high)
    return np.hstack([inside, motion[:, 3:] * np.tile(inside == motion[:, :3], 2)])


def _with_detours(raw: _Stretch, position: Array, space: Space, pace: Pace) -> _Stretch:
    times_s, points = raw.times_s, raw.motion[:, :3].copy()
    lengths_m = arc_lengths(points)
    blocked_at_m = lengths_m[space.spare(points) < -BLOCKED_M]
    behind, ahead = np.searchsorted(blocked_at_m, [lengths_m - LEAD_M, lengths_m + LEAD_M])
    leaves = behind < ahead
    if not _is_in_reach(position, points[0], space, ON_TRACK_M / 2):
        # It joins at the first point that it can reach in time.
        away_m = np.linalg.norm(points - position, axis=1)
        needs_s = JOIN_S + away_m / (JOIN_SPEED_SHARE * pace.speed_m_s)
        leaves |= ~np.logical_or.accumulate(times_s - times_s[0] >= needs_s)
    if not leaves.any():
        return raw

    edges = np.flatnonzero(np.diff(np.concatenate([[False], leaves, [False]])))
    dead_end = None
    for first, end in edges.reshape(-1, 2):
        last = min(end, len(points) - 1)
        way = Search(space).find(points[first - 1] if first else position, points[last])
        along_m = arc_lengths(way.points)
        elapsed_s = times_s[first:end] - times_s[first]
        lasts_s = max(times_s[last] - times_s[first], SAMPLE_S)
        least_m_s = LAST_DETOUR_M_S if end == len(points) else 0.0
        speed = min(max(along_m[-1] / lasts_s, least_m_s), pace.speed_m_s)
        points[first:end] = interpolate(speed * elapsed_s, along_m, way.points)
        if not way.arrives or speed * lasts_s < along_m[-1] - LATE_M:
            # It cannot be back in time. It goes on along this way, and the next plan joins later.
            elapsed_s = times_s[first:] - times_s[first]
            points[first:] = interpolate(speed * elapsed_s, along_m, way.points)
            leaves[first:] = True
            dead_end = None if way.arrives or first else way.points[-1]
            break
    motion = raw.motion.copy()
    motion[:, :3] = points
    velocities = _smoothed(np.gradient(points, SAMPLE_S, axis=0))
    motion[leaves, 3:6], motion[leaves, 6:] = velocities[leaves], 0.0
    return _Stretch(times_s, motion, has_detours=True, dead_end=dead_end)


def _smoothed(rows: Array) -> Array:
    """Each column through a Gaussian filter. The first and last rows go on beyond the ends."""
    reach = round(4 * SMOOTHING_SAMPLES)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / SMOOTHING_SAMPLES) ** 2)
    padded = np.pad(rows, ((reach, reach), (0, 0)), mode="edge")
    return np.column_stack(
        [np.convolve(each, weights / weights.sum(), "valid") for each in padded.T]
    )
