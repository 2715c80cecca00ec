"""Where a trajectory asks the vehicle to be, and whether an obstacle is why it is elsewhere."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mav_nmpc.common.signals import GRAVITY_M_S2
from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.config.schema import Limits
from mav_nmpc.planning.curve import FRESH_S, Curve
from mav_nmpc.planning.search import arc_lengths
from mav_nmpc.world.space import Space

AHEAD_S = np.concatenate([np.arange(0.0, 2.0, 0.1), np.arange(2.0, 12.0, 0.5)])
NEAR_M, NEAR_S = 1.3, 1.5  # A vehicle turns aside no earlier than this before a blocked point.
LEAVING_M = 0.6  # A vehicle that is already farther off does not leave because of the obstacle.
BACK_M = 0.1  # Within this, it is on the trajectory.
REJOINING_S, GAIN_M = 12.0, 0.05  # After the obstacle it must gain on the trajectory this often.
SLACK = 1.05
_JUDGED = [0, 2, 4]  # The motion is judged from these of the points ahead.


class Tracking(NamedTuple):
    """One moment of a trajectory as it was asked for, before any limit or obstacle bent it.

    It is `blocked` if the vehicle would lack its clearance at that very position.
    """

    time_s: float  # since its start
    duration_s: float
    position: Vector3
    detour: bool
    blocked: bool


class DetourWatch:
    """Tells a detour from a failure to keep up.

    A detour begins on the trajectory, just before an obstacle, and ends when the vehicle is back.
    It also ends where the trajectory is beyond the limits or walled off.
    """

    def __init__(self) -> None:
        self._excused_s: float | None = None  # This is None unless the vehicle is on a detour.
        self._behind_m = 0.0

    def update(
        self, curve: Curve, position: Vector3, space: Space, limits: Limits, is_walled_off: bool
    ) -> Tracking | None:
        """None before the trajectory's start and after its end. A setpoint lasts while fresh."""
        now_s, start_s, end_s = space.time_s, curve.times_s[0], curve.times_s[-1]
        if not start_s - 1e-6 <= now_s <= (end_s if end_s > start_s else start_s + FRESH_S) + 1e-6:
            return None
        asked = curve.positions(now_s + AHEAD_S)
        error_m, blocked = math.dist(position, asked[0]), _blocked(asked, space)
        is_unfit = now_s + AHEAD_S[_JUDGED[-1]] <= end_s and _is_beyond(asked[_JUDGED], limits)
        may_leave = self._excused_s is not None or error_m < LEAVING_M
        if is_unfit or is_walled_off or not may_leave:
            self._excused_s = None
        elif blocked.any() or (self._excused_s is not None and error_m < self._behind_m - GAIN_M):
            self._excused_s, self._behind_m = now_s, error_m
        elif error_m < BACK_M or now_s - (self._excused_s or 0.0) > REJOINING_S:
            self._excused_s = None
        self._behind_m = max(self._behind_m, error_m)
        detour = self._excused_s is not None and error_m >= BACK_M
        wanted = tuple(asked[0].tolist())
        return Tracking(now_s - start_s, end_s - start_s, wanted, detour, bool(blocked[0]))


def _blocked(asked: Array, space: Space) -> NDArray[np.bool_]:
    """For each of the points that are near."""
    near = (arc_lengths(asked) <= NEAR_M) | (AHEAD_S <= NEAR_S)
    points = np.clip(asked[near], space.low, space.high)
    nearest = space.scene.measure(points, space.time_s + AHEAD_S[near], space.clearance_m)
    return np.asarray(nearest.obstacle >= 0)


def _is_beyond(points: Array, limits: Limits) -> bool:
    first, middle, last = points
    step_s = AHEAD_S[_JUDGED[1]]
    x, y, z = (first - 2 * middle + last) / step_s**2 + (0.0, 0.0, GRAVITY_M_S2)
    return bool(
        math.dist(first, middle) > SLACK * limits.speed * step_s
        or math.atan2(math.hypot(x, y), z) > SLACK * limits.tilt
        or not limits.thrust[0] < math.hypot(x, y, z) < limits.thrust[1]
    )
