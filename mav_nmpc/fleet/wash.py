"""Keeps a vehicle that has little thrust to spare from staying in the downwash of another.

Every vehicle keeps `fleet.downwash` of extra height from its peers. The wash reaches further than
that, which matters only to one that is too weak to bear it. Such a vehicle may still cross it.
"""

import math
from functools import lru_cache

import numpy as np

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.vectors import Vector3, vector3
from mav_nmpc.estimation.thrust import Thrust
from mav_nmpc.fleet.peers import Peer
from mav_nmpc.fleet.roles import PARKED_M
from mav_nmpc.obstacles.cylinder import Cylinder
from mav_nmpc.solver.field import Field
from mav_nmpc.solver.scene import Obstacle

PUSH_M = 0.39  # Assumed: a wash presses with this share of the weight, over the depth in metres.
SPREAD = 0.1  # A turbulent jet's half-width grows by about this much for each metre.
DEEPEST_M = 4.0
DEPTH_STEP_M = 0.5  # The depth changes in steps, so that routes are seldom searched again for it.
MEMORY_S = 20.0  # A shortage is remembered this long, or it would fly back in as it recovers.
CROSSING_M_S = 1.5  # A vehicle that is slower than this stays in a wash long enough to sink.
LINGERING_S = 3.0  # A wash is avoided for this long after we would last have stayed in it.
ALONG_M = (0.0, -0.5, 0.5, -1.0, 1.0, -1.5, 1.5, -2.0, 2.0)
MOVED_M = 0.1  # A wash is the same obstacle until its vehicle is this far from its place.


class Washes:
    """`depth_m` is how far below a peer our vehicle could not hold its height."""

    def __init__(self, journal: Journal) -> None:
        self.depth_m = 0.0
        self._journal = journal
        self._deepened_s = -math.inf
        self._known: dict[int, tuple[tuple[float, bool], Vector3, list[Obstacle]]] = {}
        self._feared_s: dict[int, float] = {}

    def note_thrust(self, thrust: Thrust, is_aloft: bool, now_s: float) -> None:
        spare = max(thrust.most_m_s2 / thrust.hover_m_s2 - 1, PUSH_M / DEEPEST_M)
        depth_m = DEPTH_STEP_M * math.ceil(PUSH_M / spare / DEPTH_STEP_M) * is_aloft
        if depth_m >= self.depth_m or now_s - self._deepened_s > MEMORY_S or not is_aloft:
            self.depth_m = depth_m
            self._deepened_s = now_s

    def to_avoid(
        self, peer: Peer, place: Vector3, stays: list[Vector3], clearance_m: float, now_s: float
    ) -> list[Obstacle]:
        """The wash under the peer's place, if we would stay in it at any of these points.

        That of a peer that moves is drawn out along its way, so that we step aside and not ahead.
        The first column is under the place itself.
        """
        radius_m = peer.course.plan.radius_m
        width_m = radius_m + SPREAD * self.depth_m
        for x, y, z in stays:
            is_under = 2 * radius_m < place[2] - z < self.depth_m
            if is_under and math.hypot(x - place[0], y - place[1]) < width_m + clearance_m:
                self._feared_s[peer.id] = now_s
        if now_s - self._feared_s.get(peer.id, -math.inf) > LINGERING_S:
            return []
        message = (
            f"there is too little thrust to spare for the downwash of {peer.name}, so keeping out "
            "from under it; raise the throttle stick, if that is what limits it"
        )
        self._journal.warn(now_s, message, f"wash of {peer.name}", MEMORY_S)
        known = self._known.get(peer.id)
        way = (peer.course.plan.positions[-1] - peer.course.plan.positions[0]) * (1, 1, 0)
        moves = math.hypot(*way) > PARKED_M
        shape = (self.depth_m, moves)
        if known is None or known[0] != shape or math.dist(known[1], place) > MOVED_M:
            along_m = ALONG_M if moves else (0.0,)
            # It reaches far lower than the wash, so that the way out of it is to the side.
            centers = np.outer(along_m, way / (math.hypot(*way) + 1e-9)) + place - (0, 0, DEEPEST_M)
            name = f"downwash of {peer.name}"
            washes = [Obstacle(name, _column(width_m), vector3(each)) for each in centers.tolist()]
            known = self._known[peer.id] = (shape, place, washes)
        return known[2]


@lru_cache(maxsize=64)
def _column(radius_m: float) -> Field:
    return Cylinder(center=(0.0, 0.0, 0.0), radius=radius_m, height=2 * DEEPEST_M).field()
