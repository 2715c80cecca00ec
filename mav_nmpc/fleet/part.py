"""One vehicle's part in a passing order: how far it has got, and how far it may go."""

import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from mav_nmpc.common.libraries import spatial
from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.fleet.intent import PassingOrder

CHECKS = np.linspace(0.0, 1.0, 5)[:, None]  # Two moves are compared at these shares of them.
CONFLICT_SHARE = 0.9
LOOK_AHEAD = 4  # A vehicle that is fast when an order comes may have passed some of its points.
REACHED_SHARE, PRESSED_SHARE = 0.3, 0.6
"""A point counts as reached from this share of the spacing. The second share will do for a vehicle
that is on its way to the next, or can get no nearer.
"""


class Part:
    """A vehicle makes a move only when all that go before it have said that they are done.

    So a slow link delays an order, and cannot upset it. `done` counts the points reached.
    """

    def __init__(self, order: PassingOrder, vehicle: str) -> None:
        self.order, own = order, order.vehicles.index(vehicle)
        movers = np.array(order.movers)
        self.goal, self.points = order.goals[own], order.points[movers == own]
        self.done = self._cleared = 0
        self._waits = _waits(order, movers, own)

    @property
    def is_over(self) -> bool:
        """The last move, to the goal, is left to the guide."""
        return self._cleared == len(self.points) <= self.done + 1

    @property
    def may_move(self) -> bool:
        return self.done < self._cleared

    @property
    def lane(self) -> Array:
        """The points that it may fly through now, or the one at which it waits."""
        return np.asarray(self.points[min(self.done, self._cleared - 1) : self._cleared])

    def awaited(self, moves_done: Mapping[str, int]) -> list[str]:
        """Those who hold up its next move that is not cleared."""
        waits = self._waits[self._cleared] if self._cleared < len(self.points) else {}
        return [name for name, count in waits.items() if moves_done.get(name, 0) < count]

    def advance(self, position: Vector3, is_still: bool, moves_done: Mapping[str, int]) -> bool:
        """Returns whether it may now go farther than before."""
        before, spacing_m = self._cleared, self.order.spacing_m[0]
        while self._cleared < len(self.points) and not self.awaited(moves_done):
            self._cleared += 1
        while self.may_move:
            ahead = self.points[self.done : self._cleared][:LOOK_AHEAD].tolist()
            reach_m = (PRESSED_SHARE if is_still else REACHED_SHARE) * spacing_m
            legs = (
                _is_beside(position, *leg, PRESSED_SHARE * spacing_m) for leg in pairwise(ahead)
            )
            if math.dist(position, ahead[0]) > reach_m and not any(legs):
                break
            self.done += 1
        return self._cleared > before


def _is_beside(position: Vector3, start: Vector3, end: Vector3, within_m: float) -> bool:
    leg_m, from_start_m = math.dist(start, end), math.dist(position, start)
    from_end_m = math.dist(position, end)
    along_m = (leg_m**2 + from_start_m**2 - from_end_m**2) / (2 * max(leg_m, 1e-9))
    aside_m2 = from_end_m**2 if along_m > leg_m else from_start_m**2 - along_m**2
    return along_m > 0.0 and aside_m2 < within_m**2


def _waits(order: PassingOrder, movers: Array, own: int) -> list[dict[str, int]]:
    """For each of its moves, how many moves each other vehicle must have made."""
    starts, counts = order.points.copy(), np.zeros(len(movers), int)
    is_last = np.zeros(len(movers), bool)
    for vehicle in range(len(order.vehicles)):
        moves = np.flatnonzero(movers == vehicle)
        starts[moves[1:]], counts[moves] = order.points[moves[:-1]], np.arange(len(moves)) + 1
        is_last[moves[-1]] = True
    checks = (starts[:, None] + CHECKS * (order.points - starts)[:, None]) / order.spacing_m
    # The ways onto the roadmap cross nowhere, and nor do those off it, so they need no sequence.
    moves = np.flatnonzero(movers == own)
    others = np.flatnonzero((movers != own) & ~is_last)
    pairs = spatial.KDTree(checks[moves].reshape(-1, 3)).sparse_distance_matrix(
        spatial.KDTree(checks[others].reshape(-1, 3)), CONFLICT_SHARE, output_type="ndarray"
    )
    waits: list[dict[str, int]] = [{} for _ in moves]
    keys = np.unique(pairs["i"] // len(CHECKS) * len(movers) + others[pairs["j"] // len(CHECKS)])
    for index, other in zip(*(each.tolist() for each in np.divmod(keys, len(movers))), strict=True):
        if index and moves[index] >= order.entries and other < moves[index]:
            waits[index][order.vehicles[movers[other]]] = int(counts[other])
    return waits
