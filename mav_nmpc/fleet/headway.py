"""Tells whether a vehicle gets on."""

import math

from mav_nmpc.common.vectors import UNKNOWN, Vector3
from mav_nmpc.config import Config
from mav_nmpc.fleet.wish import Wish

STEP_M, STEP_S = 0.3, 0.5  # It gets on by steps of this length, or of this time if it is slow.
ARRIVED_M = 0.08
STILL_S, FRUITLESS_S = 1.5, 6.0
"""It is held up when it has not moved for the first time, or got no nearer for the second."""


class Headway:
    """Remembers where the vehicle last moved, and the nearest that it has come to its goal."""

    def __init__(self) -> None:
        self.has_arrived = False
        self._moved = (UNKNOWN, 0.0)
        self._nearest = (math.inf, 0.0)

    def still_s(self, position: Vector3, may_rest: bool, now_s: float, config: Config) -> float:
        """For how long it has not moved although it should."""
        if may_rest or not math.dist(position, self._moved[0]) < _step_m(config):
            self._moved = (position, now_s)
        return now_s - self._moved[1]

    def is_lacking(self, wish: Wish, position: Vector3, now_s: float, config: Config) -> bool:
        away_m = math.dist(position, wish.goal if wish.route is None else wish.route[-1].tolist())
        self.has_arrived, left_m = away_m < ARRIVED_M, max(wish.left_m, away_m)
        if self.has_arrived or wish.route is None:
            self._nearest = (math.inf, now_s)
        elif left_m < self._nearest[0] - _step_m(config):
            self._nearest = (left_m, now_s)
        still_s = self.still_s(position, self.has_arrived, now_s, config)
        return still_s > STILL_S or now_s - self._nearest[1] > FRUITLESS_S


def _step_m(config: Config) -> float:
    return min(STEP_M, STEP_S * config.limits.speed)
