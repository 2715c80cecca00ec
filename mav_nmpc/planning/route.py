"""A way with speeds along it, and the vehicle's progress: the source of the NMPC's reference."""

import math
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Array, clamp
from mav_nmpc.planning.search import Way, arc_lengths
from mav_nmpc.solver.binding import core, doubles, ffi
from mav_nmpc.world import skew
from mav_nmpc.world.space import COMFORT_M

MAX_DESCENT_M_S = 1.5  # In a faster descent, a multirotor sinks into its own downwash.
ESCAPE_SPEED_M_S, TIGHT_SPEED_M_S = 0.5, 1.0
"""Tracking errors grow with the speed, so it is low inside a margin and where there is no room."""
SPARE_KNOTS_M = (-0.06, -0.04, 0.03, COMFORT_M - 0.04)
"""At these spare clearances, the cap is the escape speed, the tight speed twice, and full speed."""
BEND_SPAN, LEAST_BEND_M = 5, 0.5
"""A bend is measured over this many points to each side, and at least this length, to ignore kinks.
"""
FAST_M_S = (3.0, 4.0)
"""Between these speeds, the acceleration comes to be fed forward. Without it a fast
vehicle lags and overshoots. Near rest, it would rock the vehicle about its goal.
"""
GENTLE_M_S2, LAST_M = 3.5, 3.0
"""A pace that brakes harder than this would overshoot the goal. So its braking eases off at the
jerk below, and over the last metres it is fed forward, down to the speeds below."""
BRISK_M_S = (0.5, 1.5)
UNLEANING_M_S3 = 24.0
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
    push_m_s2: float = math.inf  # Speeding up, a bend and the drag all share this.
    drag_per_s: float = 0.0
    is_on_sensor: bool = False  # The map then grows with the speed, so a gap limits that.

    def hardest_braking_m_s2(self, speed_m_s: float) -> float:
        """The mean over a stop from this speed."""
        return self.acceleration_m_s2 + self.drag_per_s * speed_m_s / 2

    def no_faster_than(self, speed_m_s: float) -> "Pace":
        return self._replace(speed_m_s=speed_m_s) if speed_m_s < self.speed_m_s else self


class Route:
    """Tracks the vehicle's progress along a way, and gives a reference with feasible speeds."""

    def __init__(self, way: Way) -> None:
        points = way.points if len(way.points) > 1 else np.repeat(way.points, 2, axis=0)
        points = np.ascontiguousarray(points, float)
        self.points, self.arrives, self.blockers = points, way.arrives, way.blockers
        self.progress_m = 0.0
        self._lengths = arc_lengths(points)
        self._spacing_m = max(float(self._lengths[-1]) / (len(points) - 1), 1e-9)
        self._tangents = np.gradient(points, self._spacing_m, axis=0)
        self._spare_m = np.resize(way.spare_m, len(points))
        self._listed: tuple[list[Any], ...] = (
            points.tolist(),
            self._tangents.tolist(),
            self._lengths.tolist(),
        )
        self._pace, self._caps = Pace(0.0, 0.0, 0.0), np.zeros(len(points))
        self._curvatures = self._bends()
        arrays = map(doubles, (points, self._tangents, self._lengths, self._caps, self._curvatures))
        self._native = ffi.new("nmpc_route *", (*arrays, self._spacing_m, len(points)))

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

    @property
    def rest(self) -> Way:
        return Way(self.ahead, self.spare_ahead_m, self.arrives, self.blockers)

    def distance_ahead_m(self, index: int) -> float:
        """Along the way, from the vehicle to this point of `ahead`."""
        return max(float(self._lengths[self._index + index]) - self.progress_m, 0.0)

    def follow(self, position: Array) -> float:
        """Moves the progress on to the vehicle; returns how far off the route it is."""
        (points, tangents, lengths_m), index, here = self._listed, self._index, position.tolist()
        away_m = [math.dist(here, point) for point in points[index : index + LOOK_AHEAD]]
        index += away_m.index(off_m := min(away_m))
        along_m = sum([(here[i] - points[index][i]) * tangents[index][i] for i in range(3)])
        along_m = clamp(along_m, self._spacing_m) + lengths_m[index]
        self.progress_m = min(max(self.progress_m, along_m), lengths_m[-1])
        return off_m

    def reference(
        self, velocity: Array, pace: Pace, steps: int, dt: float, within_m: float = math.inf
    ) -> Reference:
        """Starts at the vehicle's own progress and speed, so that it never runs away from it.

        It comes to rest at the end, or else `within_m` from here. That stop is seldom flown, since
        the view moves on, so it may be as hard as the speeding up. At a brisk pace, so may that at
        the end of a route that has been cut short, and is about to be replaced.
        """
        if pace != self._pace:
            self._pace, self._caps[:] = pace, self._squared_speed_caps(pace)
        speed = max(sum(map(mul, velocity.tolist(), self._listed[1][self._index])), 0.0)
        braking_m_s2 = pace.braking_m_s2
        if braking_m_s2 > GENTLE_M_S2 and not self.arrives:
            braking_m_s2 = pace.hardest_braking_m_s2(speed)
        rates = (pace.acceleration_m_s2, braking_m_s2, dt, self.progress_m + within_m)
        start = ffi.new(
            "nmpc_pace *", (self.progress_m, speed, *rates, pace.push_m_s2, pace.drag_per_s)
        )
        positions, velocities = np.empty((steps + 1, 3)), np.empty((steps + 1, 3))
        top = core.nmpc_follow_route(
            self._native, start, steps, doubles(positions), doubles(velocities)
        )
        is_brisk = pace.braking_m_s2 > GENTLE_M_S2 and self.arrives and self.left_m < LAST_M
        speeds_m_s = BRISK_M_S if is_brisk else FAST_M_S
        if top <= speeds_m_s[0]:
            return Reference(positions, velocities)
        shares = np.interp(np.linalg.norm(velocities, axis=1), speeds_m_s, (0.0, 1.0))
        return Reference(
            positions, velocities, shares[:, None] * np.gradient(velocities, dt, axis=0)
        )

    def _bends(self) -> Array:
        index, last = np.arange(len(self.points)), len(self.points) - 1
        turn = self._tangents[np.minimum(index + BEND_SPAN, last)]
        turn = turn - self._tangents[np.maximum(index - BEND_SPAN, 0)]
        bend_m = max(2 * BEND_SPAN * self._spacing_m, LEAST_BEND_M)
        return np.asarray(np.linalg.norm(turn, axis=1) / bend_m)

    def _squared_speed_caps(self, pace: Pace) -> Array:
        full_m_s = max(pace.speed_m_s, TIGHT_SPEED_M_S)
        speeds = (ESCAPE_SPEED_M_S, TIGHT_SPEED_M_S, TIGHT_SPEED_M_S, full_m_s)
        by_room = np.interp(self._spare_m, SPARE_KNOTS_M, speeds)
        if pace.is_on_sensor:
            by_room = np.minimum(by_room, skew.speed_m_s(self._spare_m))
        by_descent = MAX_DESCENT_M_S / np.maximum(-self._tangents[:, 2], 1e-3)
        caps = np.minimum(np.minimum(by_room, by_descent), pace.speed_m_s) ** 2
        caps = np.minimum(caps, pace.acceleration_m_s2 / np.maximum(self._curvatures, 1e-6))
        unleaning_s = (pace.braking_m_s2 - GENTLE_M_S2) / UNLEANING_M_S3
        if self.arrives and unleaning_s > 0:
            spare_m_s = pace.braking_m_s2 * unleaning_s
            left_m = self._lengths[-1] - self._lengths + self._spacing_m
            caps = np.minimum(
                caps, (np.sqrt(spare_m_s**2 + 2 * pace.braking_m_s2 * left_m) - spare_m_s) ** 2
            )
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
