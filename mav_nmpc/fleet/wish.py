"""What passes between the navigator and the fleet's rules."""

import math
from typing import NamedTuple

from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.fleet.intent import Stance


class Wish(NamedTuple):
    """Where the task at hand leads. `route` is what is left of the way there, if that is known.

    `blockers` are the vehicles that stand, and keep the route from the goal.
    """

    stance: Stance
    goal: Vector3 = (0.0, 0.0, 0.0)
    route: Array | None = None
    left_m: float = 0.0
    blockers: tuple[str, ...] = ()
    is_touching_down: bool = False


class Lane(NamedTuple):
    """Points to fly through in place of the task at hand, and to wait at the last of."""

    points: Array
    speed_m_s: float = math.inf
