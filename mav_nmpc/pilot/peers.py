"""The other vehicles of a fleet, as obstacles that follow their shared plans."""

import math
from typing import NamedTuple

import numpy as np

from mav_nmpc.config import Config
from mav_nmpc.journal import Journal
from mav_nmpc.obstacles.ellipsoid import Ellipsoid
from mav_nmpc.signals import SharedPlan
from mav_nmpc.solver.scene import Obstacle, new_id
from mav_nmpc.vectors import Vector3

SILENT_S = 1.0
# A peer changes its plan too. The older the plan and the farther along it, the less it binds.
PADDING_M = 0.05
GROWTH_M_S = 0.2
FRESH_LIMIT_M = 0.2
SILENT_LIMIT_M = 0.6


class _Peer(NamedTuple):
    plan: SharedPlan
    made_s: float
    start: Vector3
    reach_m: float  # of its plan, from the start
    id: int


class Peers:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._peers: dict[str, _Peer] = {}
        self._silent: set[str] = set()

    def add(self, plan: SharedPlan, made_s: float) -> None:
        known = self._peers.get(plan.vehicle)
        if known and known.made_s > made_s:
            return
        positions = plan.positions
        sound = len(positions) and 0.0 < plan.dt_s < 10.0 and 0.0 < plan.radius_m < 100.0
        if not (sound and np.abs(positions).max() < 1e9):
            self._journal.warn(
                f"dropped a plan of {plan.vehicle!r} that is empty, not finite or out of range",
                kind="bad plan",
            )
            return
        reach_m = math.sqrt(3) * float(np.abs(positions - positions[0]).max())
        start = tuple(positions[0].tolist())
        self._peers[plan.vehicle] = _Peer(
            plan, made_s, start, reach_m, known.id if known else new_id()
        )

    def near(
        self, position: Vector3, range_m: float, now_s: float, config: Config
    ) -> list[tuple[Ellipsoid, Obstacle]]:
        """Only those that can come within range, so that the cost depends on neighbours alone."""
        found = []
        for name, peer in self._peers.items():
            age_s = now_s - peer.made_s
            self._note_silence(name, age_s > SILENT_S)
            radius_m = peer.plan.radius_m
            height_m = radius_m + config.fleet.downwash
            if math.dist(position, peer.start) > range_m + peer.reach_m + height_m + SILENT_LIMIT_M:
                continue
            shape = Ellipsoid(center=peer.start, radii=(radius_m, radius_m, height_m))
            times_s = peer.made_s + peer.plan.dt_s * np.arange(len(peer.plan.positions))
            obstacle = Obstacle(
                f"vehicle {name}",
                shape.field(),
                epoch_s=peer.made_s,
                path=np.column_stack([times_s, peer.plan.positions]),
                padding_m=PADDING_M,
                padding_rate_m_s=GROWTH_M_S,
                padding_limit_m=min(FRESH_LIMIT_M + GROWTH_M_S * age_s, SILENT_LIMIT_M),
                id=peer.id,
            )
            found.append((shape, obstacle))
        return found

    def _note_silence(self, name: str, silent: bool) -> None:
        if silent and name not in self._silent:
            self._silent.add(name)
            self._journal.warn(f"vehicle {name} is silent; keeping well clear of its last plan")
        elif not silent:
            self._silent.discard(name)
