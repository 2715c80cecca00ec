"""The other vehicles of a fleet, as the world takes them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mav_nmpc.common.vectors import Array
from mav_nmpc.obstacles import Shape
from mav_nmpc.solver.scene import Obstacle

PREFIX = "vehicle "  # This, and its own name, is that of a vehicle's obstacle.


Ball = tuple[float, ...]  # x, y, z and a radius


class Company(NamedTuple):
    """Each vehicle is `fixed`, `yielding` or one of the `others`, which count as any obstacle.

    A route takes no account of those that yield, except to go round the `parked` ones where that
    is short. `separated` has the ids of those with a separating plane, and `shapes` draws them all.
    `washes` are the columns of downwash that a task should not stay in. They bind no plan, since
    one that appeared round a vehicle would press it into a wall. `balls` gives each vehicle's
    place and radius at a time, however far away it is.
    """

    fixed: list[Obstacle]
    others: list[Obstacle]
    yielding: list[Obstacle]
    parked: list[Obstacle]
    separated: set[int]
    shapes: Callable[[float], dict[str, Shape]]
    washes: list[Obstacle]
    balls: Callable[[float], list[Ball]]


ALONE = Company([], [], [], [], set(), lambda _: {}, [], lambda _: [])


def is_in_balls(points: Array, balls: Array) -> NDArray[np.bool_]:
    """`balls` are rows of x, y, z and a radius."""
    inside = np.zeros(len(points), bool)
    for x, y, z, radius_m in balls.tolist():
        near = np.flatnonzero(np.abs(points[:, 0] - x) <= radius_m)
        inside[near] |= np.linalg.norm(points[near] - (x, y, z), axis=1) <= radius_m
    return inside
