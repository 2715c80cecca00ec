"""The other vehicles of a fleet, as obstacles that follow their shared plans."""

import math
from collections import deque
from functools import cache
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.signals import SUPERVISION_S, SharedPlan
from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.config import Config
from mav_nmpc.fleet.separating_plane import PADDING_M, Course, plane_between
from mav_nmpc.obstacles.ellipsoid import Ellipsoid
from mav_nmpc.solver.scene import Obstacle, new_id

SILENT_S = 0.5  # A plan that is older than this has missed many updates.
SEPARATED_S = 2.0  # A separating plane is drawn until the peer's plan is this old.
LATE_SPEED_M_S = 1.0  # Vehicles agree slowly on plans that come late, so they fly slowly.
AVERAGED_PLANS, AVERAGED_S = 4, 0.32
"""On a slow link each plan answers an earlier one and they drift apart, so we use their mean."""
PARKED_M = 0.3  # A plane toward a peer that moves less than this would cut off the ways round it.
GROWTH_M_S, FRESH_PADDING_M, SILENT_PADDING_M = 0.2, 0.25, 0.6
"""A peer that is silent or does not cooperate gets more room along its plan, and as that ages."""
MAX_DT_S, MAX_RADIUS_M = 10.0, 100.0  # A plan with larger values is not meant seriously.


class _Dated(NamedTuple):
    """A shared plan, and when it was made by our clock."""

    plan: SharedPlan
    made_s: float

    @property
    def times_s(self) -> Array:
        return self.made_s + self.plan.dt_s * np.arange(len(self.plan.positions))

    def course(self, times_s: Array) -> Course:
        knots_s = self.times_s
        axes = [np.interp(times_s, knots_s, axis) for axis in self.plan.positions.T]
        return Course(np.column_stack(axes), self.plan.radius_m)


class _Peer(NamedTuple):
    """A vehicle's recent plans, oldest first. The latest stays within `reach_m` of `start`."""

    recent: list[_Dated]
    start: Vector3
    reach_m: float
    id: int
    plane_id: int

    @property
    def latest(self) -> _Dated:
        return self.recent[-1]


class Neighbours(NamedTuple):
    """The peers within reach as obstacles, and by obstacle id those that get a separating plane."""

    placed: list[tuple[Ellipsoid, Obstacle]]
    separated: dict[int, _Peer]
    speed_limit_m_s: float


class Peers:
    """Keeps the recent plans of every vehicle in the fleet, our own among them."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._peers: dict[str, _Peer] = {}
        self._silent: set[str] = set()
        self._own: deque[_Dated] = deque(maxlen=round(SEPARATED_S / SUPERVISION_S) + 1)

    def add_own(self, plan: SharedPlan, made_s: float) -> None:
        self._own.append(_Dated(plan, made_s))

    def add(self, plan: SharedPlan, now_s: float, age_s: float = 0.0) -> None:
        made_s = now_s - age_s
        known = self._peers.get(plan.vehicle)
        if known and known.latest.made_s > made_s:
            return
        positions = plan.positions
        sound = len(positions) and 0.0 < plan.dt_s < MAX_DT_S and 0.0 < plan.radius_m < MAX_RADIUS_M
        if not (sound and np.abs(positions).max() < 1e9):
            problem = "is empty, not finite or out of range"
            message = f"dropped a plan of {plan.vehicle!r} that {problem}"
            self._journal.warn(now_s, message, "bad plan")
            return
        reach_m = math.sqrt(3) * float(np.abs(positions - positions[0]).max())
        start = tuple(positions[0].tolist())
        ids = (known.id, known.plane_id) if known else (new_id(), new_id())
        earlier = known.recent[1 - AVERAGED_PLANS :] if known else []
        recent = [each for each in earlier if made_s - each.made_s < AVERAGED_S]
        self._peers[plan.vehicle] = _Peer([*recent, _Dated(plan, made_s)], start, reach_m, *ids)

    def near(self, position: Vector3, now_s: float, config: Config) -> Neighbours:
        """Only peers that a plan can reach count, so that the cost depends on neighbours alone."""
        horizon_s = config.horizon.steps * config.horizon.dt
        range_m = horizon_s * config.limits.speed + config.clearance_m
        found, separated, speed_limit_m_s = [], {}, math.inf
        for name, peer in self._peers.items():
            plan, made_s = peer.latest
            age_s = now_s - made_s
            self._note_silence(name, age_s > SILENT_S, now_s)
            height_m = plan.radius_m + config.fleet.downwash
            extent_m = peer.reach_m + height_m + SILENT_PADDING_M
            if math.dist(position, peer.start) > range_m + extent_m:
                continue
            shape = Ellipsoid(center=peer.start, radii=(plan.radius_m, plan.radius_m, height_m))
            obstacle = Obstacle(
                f"vehicle {name}",
                shape.field(),
                epoch_s=made_s,
                path=np.column_stack([peer.latest.times_s, plan.positions]),
                padding_m=PADDING_M,
                padding_rate_m_s=0.0 if plan.cooperates and age_s < SILENT_S else GROWTH_M_S,
                padding_limit_m=min(FRESH_PADDING_M + GROWTH_M_S * age_s, SILENT_PADDING_M),
                id=peer.id,
            )
            found.append((shape, obstacle))
            if SILENT_S < age_s < SEPARATED_S:
                speed_limit_m_s = LATE_SPEED_M_S
            if plan.cooperates and self._own and age_s < SEPARATED_S and peer.reach_m > PARKED_M:
                separated[peer.id] = peer
        return Neighbours(found, separated, speed_limit_m_s)

    def separating_planes(self, near: Neighbours, start_s: float, config: Config) -> list[Obstacle]:
        """Returns the planes for a plan from `start_s`. Both vehicles use the same plans."""
        if not near.separated:
            return []
        times_s = start_s + config.horizon.dt * np.arange(config.horizon.steps + 1)
        own_course = cache(lambda index: self._own[index].course(times_s))
        return [
            plane_between(
                _mean([own_course(self._own_nearest(each.made_s)) for each in peer.recent]),
                _mean([each.course(times_s) for each in peer.recent]),
                times_s,
                config,
                peer.plane_id,
            )
            for peer in near.separated.values()
        ]

    def _own_nearest(self, made_s: float) -> int:
        return min(range(len(self._own)), key=lambda index: abs(self._own[index].made_s - made_s))

    def _note_silence(self, name: str, silent: bool, now_s: float) -> None:
        if silent and name not in self._silent:
            cause = f"vehicle {name} is silent, late, or its clock is behind"
            message = f"{cause}; keeping well clear of its last plan"
            self._journal.warn(now_s, message, f"silent {name}")
        (self._silent.add if silent else self._silent.discard)(name)


def _mean(courses: list[Course]) -> Course:
    return Course(np.mean([course.positions for course in courses], axis=0), courses[-1].radius_m)
