"""What a vehicle tells its fleet beside its plan: where it wants to go, and whose turn it is."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Array, Vector3

ALL_DONE = 2**31 - 1  # This count of moves says that nobody need wait for the vehicle.
MAX_MOVES, MAX_ROUTE_POINTS = 20_000, 200
FARTHEST_M, LEAST_SPACING_M = 1e6, 0.01
MAX_SERIAL = 2**31  # This leaves room to count on, within the message's 32 bits.


class Stance(IntEnum):
    """What the others can expect of a vehicle."""

    GROUNDED = 0
    KEEPS_ITS_WAY = 1
    LANDING = 2
    MAKES_WAY = 3


class Ticket(NamedTuple):
    """Names a passing order. Of two, the greater stands."""

    serial: int = 0
    author: str = ""


class PassingOrder(NamedTuple):
    """Straight moves that undo a jam: move i takes `vehicles[movers[i]]` to `points[i]`.

    The first `entries` of them lead onto the roadmap. Each later one waits for every earlier one
    that comes within `spacing_m` of it. A vehicle's part is void once its goal is another.
    """

    ticket: Ticket
    vehicles: tuple[str, ...]
    goals: Array
    movers: tuple[int, ...]
    points: Array
    spacing_m: Vector3
    entries: int

    @property
    def is_sound(self) -> bool:
        count = len(self.vehicles)
        return (
            len(self.goals) == len(set(self.vehicles)) == count
            and len(self.movers) == len(self.points) <= MAX_MOVES
            and set(self.movers) == set(range(count))
            and all(LEAST_SPACING_M < each < FARTHEST_M for each in self.spacing_m)
            and _is_near(self.goals)
            and _is_near(self.points)
        )


class Intent(NamedTuple):
    """See `msg/FleetIntent.msg`."""

    vehicle: str
    stance: Stance
    goal: Vector3 = (0.0, 0.0, 0.0)
    route: Array = np.empty((0, 3))
    priority: float = 0.0
    is_held_up: bool = False
    unheard: tuple[str, ...] = ()
    ticket: Ticket = Ticket()
    moves_done: int = ALL_DONE
    order: PassingOrder | None = None

    @property
    def rank(self) -> tuple[float, str]:
        """The vehicle with the lesser rank has the right of way."""
        return -self.priority, self.vehicle

    @property
    def is_sound(self) -> bool:
        return (
            all(abs(each) < FARTHEST_M for each in (*self.goal, self.priority))
            and self.ticket.serial < MAX_SERIAL
            and len(self.route) <= MAX_ROUTE_POINTS
            and _is_near(self.route)
            and (self.order is None or self.order.is_sound)
        )


def _is_near(points: Array) -> bool:
    return bool(np.abs(points).max(initial=0.0) < FARTHEST_M)
