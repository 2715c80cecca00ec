"""How scripted obstacles move: each is a function of time."""

import bisect
import math
from array import array
from collections.abc import Sequence

import numpy as np

from mav_nmpc.common.vectors import Vector3
from mav_nmpc.config.simulator_schema import Patrol, Walkers
from mav_nmpc.obstacles.cylinder import Cylinder

PERSON = Cylinder(center=(0.0, 0.0, 0.9), radius=0.25, height=1.8)
STRIDE_S = 0.05
MOOD_STRIDES = 30  # A walker picks a new turn and pace this often.
PACE_CHANGE_M_S2 = 1.0
START_AWAY_M = 2.5


class Loop:
    """Moves round a patrol's waypoints at a steady speed."""

    def __init__(self, patrol: Patrol) -> None:
        points = np.reshape(patrol.waypoints, (-1, 3))
        points = np.vstack([points, points[:1]])
        lengths = np.linalg.norm(np.diff(points, axis=0), axis=1) + 1e-9
        self._points: list[list[float]] = points.tolist()
        self._times_s = [0.0, *(np.cumsum(lengths) / patrol.speed).tolist()]

    def __call__(self, time_s: float) -> Vector3:
        time_s %= self._times_s[-1]
        leg = min(bisect.bisect(self._times_s, time_s), len(self._times_s) - 1)
        start_s, end_s = self._times_s[leg - 1 : leg + 1]
        share = (time_s - start_s) / (end_s - start_s)
        return _between(self._points[leg - 1], self._points[leg], share)


class Followed:
    """Replays the places that it is given, staying at each until the time of the next."""

    def __init__(self) -> None:
        self._times_s, self._places = array("d"), array("d")

    def add(self, time_s: float, place: Vector3) -> None:
        self._times_s.append(time_s)
        self._places.extend(place)

    def __call__(self, time_s: float) -> Sequence[float]:
        first = 3 * max(bisect.bisect(self._times_s, time_s + 1e-9) - 1, 0)
        return self._places[first : first + 3].tolist()


class Wander:
    """A person who walks and turns at random, and pays no heed to any vehicle."""

    def __init__(
        self,
        settings: Walkers,
        floor_m: float,
        keep_off: Sequence[Vector3],
        random: np.random.Generator,
    ) -> None:
        self._settings, self._random = settings, random
        places = random.uniform(-settings.area, settings.area, (50, 2)).tolist()
        x, y = max(
            places,
            key=lambda place: min([START_AWAY_M, *(math.dist(place, at[:2]) for at in keep_off)]),
        )
        self._track = [(x, y, floor_m + PERSON.center[2])]
        self._heading = random.uniform(-math.pi, math.pi)
        self._speed = self._pace = random.uniform(0.4, 1.0) * settings.speed
        self._turn = 0.0

    def __call__(self, time_s: float) -> Vector3:
        stride, share = divmod(time_s / STRIDE_S, 1.0)
        while len(self._track) < stride + 2:
            self._walk()
        return _between(self._track[int(stride)], self._track[int(stride) + 1], share)

    def _walk(self) -> None:
        settings, (x, y, z) = self._settings, self._track[-1]
        if len(self._track) % MOOD_STRIDES == 1:
            self._turn = self._random.uniform(-settings.turn_rate, settings.turn_rate)
            self._pace = self._random.uniform(0.4, 1.0) * settings.speed
        turn = self._turn
        if math.hypot(x, y) > settings.area:
            homeward = math.remainder(math.atan2(-y, -x) - self._heading, math.tau)
            turn = max(-settings.turn_rate, min(settings.turn_rate, 2 * homeward))
        self._heading += turn * STRIDE_S
        most = PACE_CHANGE_M_S2 * STRIDE_S
        self._speed += max(-most, min(most, self._pace - self._speed))
        step_m = self._speed * STRIDE_S
        self._track.append(
            (x + step_m * math.cos(self._heading), y + step_m * math.sin(self._heading), z)
        )


def _between(start: Sequence[float], end: Sequence[float], share: float) -> Vector3:
    return (
        start[0] + share * (end[0] - start[0]),
        start[1] + share * (end[1] - start[1]),
        start[2] + share * (end[2] - start[2]),
    )
