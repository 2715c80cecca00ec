"""Tells which frame an odometry's velocity is really in, by comparing it with the positions."""

import math

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.rotation import rotate
from mav_nmpc.common.signals import MocapSample
from mav_nmpc.common.vectors import Vector3

WINDOW_S, GAP_S = 0.25, 0.1  # Over a window with no gap, motion stands out from the mocap's noise.
TELLING_SPEED_M_S, TELLING_RATIO = 0.25, 3
"""One frame is ruled out if it misses by this speed, and by this many times as much as the other.
"""
WRONG_M_S, WRONG_SHARE = 0.15, 0.15
"""Noise and a driver's lag explain a miss of this much, plus this share of the speed."""
MATCH_M_S = 0.1  # If both frames fit, the configured one is believed when it misses by less.


class TwistCheck:
    """Integrates the twist in the body and world frames, to see which matches the positions."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._proven: str | None = None
        self._start: tuple[float, Vector3] | None = None
        self._last_s = 0.0
        self._travelled = {"body": [0.0] * 3, "world": [0.0] * 3}

    def world_velocity(
        self, twist: Vector3, sample: MocapSample, time_s: float, frame: str
    ) -> Vector3 | None:
        """Returns None until the positions have confirmed the twist in one of the frames."""
        position = sample.position
        readings = {"body": rotate(sample.orientation, twist), "world": twist}
        if self._start is None or not 0.0 <= time_s - self._last_s < GAP_S:
            self._restart(time_s, position)
        else:
            dt = time_s - self._last_s
            for name, (x, y, z) in readings.items():
                way = self._travelled[name]
                self._travelled[name] = [way[0] + dt * x, way[1] + dt * y, way[2] + dt * z]
            if time_s - self._start[0] >= WINDOW_S:
                moved = [now - then for now, then in zip(position, self._start[1], strict=True)]
                self._judge(moved, time_s - self._start[0], time_s, frame)
                self._restart(time_s, position)
        self._last_s = time_s
        return readings[self._proven] if self._proven else None

    def _restart(self, time_s: float, position: Vector3) -> None:
        self._start = (time_s, position)
        self._travelled = {"body": [0.0] * 3, "world": [0.0] * 3}

    def _judge(self, moved: list[float], duration_s: float, now_s: float, frame: str) -> None:
        speed = math.hypot(*moved) / duration_s
        miss = {name: math.dist(way, moved) / duration_s for name, way in self._travelled.items()}
        better, worse = sorted(miss, key=miss.__getitem__)
        if miss[better] > WRONG_M_S + WRONG_SHARE * speed:
            self._proven = None
        elif miss[worse] > TELLING_SPEED_M_S and miss[worse] > TELLING_RATIO * miss[better]:
            self._proven = better
            cause = f"the odometry's twist is in the {better} frame, but mocap.twist_frame is"
            message = f"{cause} {frame!r}; flying on it as {better!r}"
            self._journal.fault(now_s, "twist frame", better != frame, message)
        elif self._proven is None and speed > TELLING_SPEED_M_S and miss[frame] < MATCH_M_S:
            self._proven = frame
