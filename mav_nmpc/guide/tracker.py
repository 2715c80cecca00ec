"""Follows a trajectory in time, with detours where it is blocked or the vehicle is off it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BPoly, CubicHermiteSpline, CubicSpline
from scipy.ndimage import gaussian_filter1d

from mav_nmpc.background import Background
from mav_nmpc.guide.guide import REVIEW_S, Surveyed
from mav_nmpc.guide.route import Pace, Reference
from mav_nmpc.guide.search import Search, arc_lengths, interpolate
from mav_nmpc.guide.space import Space
from mav_nmpc.signals import Trajectory
from mav_nmpc.vectors import Array

SAMPLE_S = 0.05
WINDOW_S = 12.0  # how far ahead detours are planned
LEAD_M = 1.0  # a detour begins and ends this far from where the trajectory is blocked
ON_TRACK_M = 0.6
SWING_M = 0.02  # past a point. A cubic swings by a seventh of its end's slope times its duration.


class _Stretch(NamedTuple):
    """A part of the trajectory as it will be flown, sampled."""

    times_s: Array
    motion: Array  # rows of position, velocity, acceleration
    has_detours: bool = False


class Tracker:
    def __init__(self, threaded: bool) -> None:
        self._background: Background[_Stretch] = Background(threaded)
        self._stretch: _Stretch | None = None
        self._planned = (-math.inf, -1)  # when, and for which version of the world

    def close(self) -> None:
        self._background.close()

    def follow(self, trajectory: Trajectory, start_s: float) -> None:
        self._trajectory, self._times_s = trajectory, trajectory.times_s + start_s
        self._curve = _curve_through(trajectory)
        self._planned = (-math.inf, -1)

    def forget(self) -> None:
        """Else detours outlast their trajectory a little, so that a stream of them is flown."""
        self._background.drop()
        self._stretch = None

    @property
    def end_s(self) -> float:
        return float(self._times_s[-1])

    @property
    def path(self) -> Array:
        return self._trajectory.positions

    def heading(self, now_s: float) -> float | None:
        headings = self._trajectory.headings
        if headings is None:
            return None
        return float(headings[min(int(np.searchsorted(self._times_s, now_s)), len(headings) - 1)])

    def reference(
        self, position: Array, times_s: Array, world: Surveyed, pace: Pace
    ) -> Reference | None:
        """None until there is a safe way onto the trajectory."""
        space, now_s = world.settled, float(times_s[0])
        if planned := self._background.take(space.time_s):
            self._stretch = planned if planned.has_detours else None
        stretch = self._stretch
        motion = (
            interpolate(times_s, stretch.times_s, stretch.motion)
            if stretch
            else self._sample(times_s)
        )
        on_track = math.dist(position, motion[0, :3]) < ON_TRACK_M
        waited_s = now_s - self._planned[0]
        outdated = world.version != self._planned[1] or not on_track or waited_s > WINDOW_S / 3
        if outdated and waited_s > REVIEW_S and not self._background.busy:
            self._planned = (now_s, world.version)
            raw = self._window(now_s, times_s[-1] - now_s)
            self._background.start(lambda: _with_detours(raw, position, space, pace), space.time_s)
        if not self._stretch and not (on_track and space.spare(motion[:10, :3]).min() > -0.05):
            return None
        return Reference(motion[:, :3], motion[:, 3:6], motion[:, 6:])

    def _window(self, now_s: float, horizon_s: float) -> _Stretch:
        times_s = now_s + np.arange(0.0, WINDOW_S + horizon_s, SAMPLE_S)
        return _Stretch(times_s, self._sample(times_s))

    def _sample(self, times_s: Array) -> Array:
        first_s, last_s = self._times_s[0], self._times_s[-1]
        motion = np.zeros((len(times_s), 9))
        if self._curve is None:
            motion[:, :3] = self._trajectory.positions[0]
            return motion
        own_s = np.clip(times_s, first_s, last_s) - first_s + self._trajectory.times_s[0]
        motion[:] = np.hstack([self._curve(own_s, order) for order in range(3)])
        motion[(times_s < first_s) | (times_s > last_s), 3:] = 0.0
        return motion


def _curve_through(trajectory: Trajectory) -> BPoly | CubicHermiteSpline | None:
    times_s, positions = trajectory.times_s, trajectory.positions
    velocities, accelerations = trajectory.velocities, trajectory.accelerations
    if len(times_s) < 2:
        return None
    if velocities is None:
        return CubicHermiteSpline(times_s, positions, _tame_slopes(times_s, positions))
    if accelerations is None:
        return CubicHermiteSpline(times_s, positions, velocities)
    # Bernstein coefficients of the quintic that meets both ends' derivatives.
    dt = np.diff(times_s)[:, None]
    ends = []
    for side, sign in ((slice(None, -1), 1), (slice(1, None), -1)):
        p, step = positions[side], sign * velocities[side] * dt / 5
        ends.append([p, p + step, p + 2 * step + accelerations[side] * dt**2 / 20])
    return BPoly(np.array([*ends[0], *reversed(ends[1])]), times_s)


def _tame_slopes(times_s: Array, positions: Array) -> Array:
    """A smooth spline's, but none so steep that the curve swings wide of its points."""
    dt = np.pad(np.diff(times_s), 1, mode="edge")[:, None]
    secants = np.pad(np.diff(positions, axis=0), ((1, 1), (0, 0)), mode="edge") / dt
    slopes = CubicSpline(times_s, positions, bc_type="natural")(times_s, 1)
    swing = 7 * SWING_M / np.maximum(dt[:-1], dt[1:])
    least = np.maximum(np.minimum(3 * secants[:-1], 0), np.minimum(3 * secants[1:], 0)) - swing
    most = np.minimum(np.maximum(3 * secants[:-1], 0), np.maximum(3 * secants[1:], 0)) + swing
    return np.asarray(np.clip(slopes, least, most))


def _with_detours(raw: _Stretch, position: Array, space: Space, pace: Pace) -> _Stretch:
    times_s, points = raw.times_s, raw.motion[:, :3].copy()
    lengths_m = arc_lengths(points)
    outside = np.any(np.abs(np.clip(points, space.low, space.high) - points) > 0.05, axis=1)
    blocked_at_m = lengths_m[(space.spare(points) < -0.02) | outside]
    leaves = np.searchsorted(blocked_at_m, lengths_m - LEAD_M) < np.searchsorted(
        blocked_at_m, lengths_m + LEAD_M
    )
    if math.dist(position, points[0]) > ON_TRACK_M / 2:
        # It joins at the first point that it can reach in time.
        needs_s = 1.0 + np.linalg.norm(points - position, axis=1) / (0.7 * pace.speed_m_s)
        leaves |= ~np.logical_or.accumulate(times_s - times_s[0] >= needs_s)
    if not leaves.any():
        return raw

    edges = np.flatnonzero(np.diff(np.concatenate([[False], leaves, [False]])))
    for first, end in edges.reshape(-1, 2):
        last = min(end, len(points) - 1)
        way = Search(space).find(points[first - 1] if first else position, points[last])
        along_m = arc_lengths(way.points)
        elapsed_s = times_s[first:end] - times_s[first]
        lasts_s = max(times_s[last] - times_s[first], SAMPLE_S)
        speed = min(max(along_m[-1] / lasts_s, 0.5 * (end == len(points))), pace.speed_m_s)
        points[first:end] = interpolate(speed * elapsed_s, along_m, way.points)
        if not way.arrives or speed * lasts_s < along_m[-1] - 0.3:
            # It cannot be back in time. It goes on along this way, and the next plan joins later.
            elapsed_s = times_s[first:] - times_s[first]
            points[first:] = interpolate(speed * elapsed_s, along_m, way.points)
            leaves[first:] = True
            break
    motion = raw.motion.copy()
    motion[:, :3] = points
    velocities = gaussian_filter1d(np.gradient(points, SAMPLE_S, axis=0), 3, axis=0, mode="nearest")
    motion[leaves, 3:6], motion[leaves, 6:] = velocities[leaves], 0.0
    return _Stretch(times_s, motion, has_detours=True)
