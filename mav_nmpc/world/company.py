"""The other vehicles of a fleet, as the world takes them."""

from collections.abc import Callable
from typing import NamedTuple

from mav_nmpc.obstacles import Shape
from mav_nmpc.solver.scene import Obstacle

PREFIX = "vehicle "  # This, and its own name, is that of a vehicle's obstacle.


class Company(NamedTuple):
    """Each vehicle is `fixed`, `yielding` or one of the `others`, which count as any obstacle.

    A route takes no account of those that yield, except to go round the `parked` ones where that
    is short. `separated` has the ids of those with a separating plane, and `shapes` draws them all.
    `washes` are the columns of downwash that a task should not stay in. They bind no plan, since
    one that appeared round a vehicle would press it into a wall.
    """

    fixed: list[Obstacle]
    others: list[Obstacle]
    yielding: list[Obstacle]
    parked: list[Obstacle]
    separated: set[int]
    shapes: Callable[[float], dict[str, Shape]]
    washes: list[Obstacle]


ALONE = Company([], [], [], [], set(), lambda _: {}, [])
