"""A way with speeds along it, and the vehicle's progress: the source of the NMPC's reference."""

import math
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.planning.search import Way, arc_lengths, interpolate
from mav_nmpc.world.space import COMFORT_M

MAX_DESCENT_M_S = 1.5  # In a faster descent, a multirotor sinks into its own downwash.
ESCAPE_SPEED_M_S, TIGHT_SPEED_M_S = 0.5, 1.0
"""Tracking errors grow with the speed, so it is low inside a margin and where there is no room."""
SPARE_KNOTS_M = (-0.06, -0.04, 0.03, COMFORT_M - 0.04)
"""At these spare clearances, the cap is the escape speed, the tight speed twice, and full speed."""
BEND_SPAN, LEAST_BEND_M = 5, 0.5
"""A bend is measured over this many points to each side, and at least this length, to ignore kinks.
"""
FAST_M_S, FED_FORWARD = (3.0, 4.0), 0.7
"""Between these speeds, this share of the acceleration comes to be fed forward. Without it a fast
vehicle lags and overshoots. Near rest, it would rock the vehicle about its goal.
"""
LOOK_AHEAD = 12  # The vehicle is looked for in this many points only, so it cannot skip a hairpin.


class Reference(NamedTuple):
    """Where to be at each step of the horizon; (steps + 1) x 3 each."""

    positions: Array
    velocities: Array
    accelerations: Array | None = None


class Pace(NamedTuple):
    """The limits of a reference. The acceleration applies to speeding up and to bends."""

    speed_m_s: float
    acceleration_m_s2: float
    braking_m_s2: float
    lift_m_s2: float = math.inf  # This is the braking that the spare thrust gives in a descent.

    def no_faster_than(self, speed_m_s: float) -> "Pace":
        return self._replace(speed_m_s=min(self.speed_m_s, speed_m_s))


class Route:
    """Tracks the vehicle's progress along a way, and gives a reference with feasible speeds."""

    def __init__(self, way: Way) -> None:
        points = way.points if len(way.points) > 1 else np.repeat(way.points, 2, axis=0)
        self.points, self.arrives = points, way.arrives
        self.progress_m = 0.0
        self._lengths = arc_lengths(points)
        self._spacing_m = max(self._lengths[-1] / (len(points) - 1), 1e-9)
        self._tangents = np.gradient(points, self._spacing_m, axis=0)
        self._spare_m = np.resize(way.spare_m, len(points))
        self._caps: tuple[Pace, list[float]] | None = None

    @property
    def left_m(self) -> float:
        return float(self._lengths[-1] - self.progress_m)

    @property
    def _index(self) -> int:
        return min(int(self.progress_m / self._spacing_m), len(self.points) - 2)

    @property
    def ahead(self) -> Array:
        return self.points[self._index :]

    @property
    def spare_ahead_m(self) -> Array:
        return self._spare_m[self._index :]

    def distance_ahead_m(self, index: int) -> float:
        """Along the way, from the vehicle to this point of `ahead`."""
        return max(float(self._lengths[self._index + index]) - self.progress_m, 0.0)

    def follow(self, position: Array) -> float:
        """Moves the progress on to the vehicle; returns how far off the route it is."""
        index = self._index
        stretch = self.points[index : index + LOOK_AHEAD]
        squared = ((stretch - position) ** 2).sum(axis=1)
        index += int(squared.argmin())
        along_m = float((position - self.points[index]) @ self._tangents[index])
        along_m = min(max(along_m, -self._spacing_m), self._spacing_m) + self._lengths[index]
        self.progress_m = min(max(self.progress_m, along_m), float(self._lengths[-1]))
        return math.sqrt(squared.min())

    def reference(
        self, velocity: Array, pace: Pace, steps: int, dt: float, within_m: float = math.inf
    ) -> Reference:
        """Starts at the vehicle's own progress and speed, so that it never runs away from it.

        It comes to rest at the end, or else `within_m` from here. That stop is seldom flown, since
        the view moves on, so it may be as hard as the speeding up.
        """
        if self._caps is None or self._caps[0] != pace:
            self._caps = (pace, self._squared_speed_caps(pace).tolist())
        caps, end_m, edge_m = self._caps[1], float(self._lengths[-1]), self.progress_m + within_m
        length_m = min(end_m, edge_m)
        along_m, gain_m_s = self.progress_m, pace.acceleration_m_s2 * dt
        speed = max(float(velocity @ self._tangents[self._index]), 0.0)
        at, speeds = np.full(steps + 1, length_m), np.zeros((steps + 1, 1))
        for step in range(steps + 1):
            to_end = pace.braking_m_s2 * (end_m - along_m)
            to_stop = 2 * min(to_end, pace.acceleration_m_s2 * (edge_m - along_m))
            cap = caps[int(along_m / self._spacing_m)]
            speed = min(speed + gain_m_s, math.sqrt(cap if cap < to_stop else to_stop))
            at[step], speeds[step, 0] = along_m, speed
            if (along_m := along_m + speed * dt) >= length_m:
                break
        velocities = speeds * interpolate(at, self._lengths, self._tangents)
        accelerations = None
        if speeds.max() > FAST_M_S[0]:
            shares = np.interp(speeds, FAST_M_S, (0.0, FED_FORWARD))
            accelerations = shares * np.gradient(velocities, dt, axis=0)
        return Reference(interpolate(at, self._lengths, self.points), velocities, accelerations)

    def _squared_speed_caps(self, pace: Pace) -> Array:
        index, last = np.arange(len(self.points)), len(self.points) - 1
        turn = self._tangents[np.minimum(index + BEND_SPAN, last)]
        turn = turn - self._tangents[np.maximum(index - BEND_SPAN, 0)]
        bend_m = max(2 * BEND_SPAN * self._spacing_m, LEAST_BEND_M)
        curvature = np.linalg.norm(turn, axis=1) / bend_m
        full_m_s = max(pace.speed_m_s, TIGHT_SPEED_M_S)
        speeds = (ESCAPE_SPEED_M_S, TIGHT_SPEED_M_S, TIGHT_SPEED_M_S, full_m_s)
        by_room = np.interp(self._spare_m, SPARE_KNOTS_M, speeds)
        by_descent = MAX_DESCENT_M_S / np.maximum(-self._tangents[:, 2], 1e-3)
        caps = np.minimum(np.minimum(by_room, by_descent), pace.speed_m_s) ** 2
        caps = np.minimum(caps, pace.acceleration_m_s2 / np.maximum(curvature, 1e-6))
        # The vehicle must be able to brake in time for every later cap.
        braking = np.minimum(
            pace.braking_m_s2, pace.lift_m_s2 / np.maximum(-self._tangents[:, 2], 1e-3)
        )
        lost = 2 * self._spacing_m * np.append(0.0, braking[1:].cumsum())
        caps[-1] = (
            min(caps[-1], 2 * self._spacing_m * braking[-1])
            if braking[-1] < pace.braking_m_s2
            else caps[-1]
        )
        return np.asarray(np.maximum(np.minimum.accumulate((caps + lost)[::-1])[::-1] - lost, 0.0))
