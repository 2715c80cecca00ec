"""The other vehicles of a fleet, as obstacles that follow their shared plans."""

import math
from collections import deque
from functools import cache
from typing import NamedTuple

import numpy as np

from mav_nmpc.config import Config
from mav_nmpc.journal import Journal
from mav_nmpc.obstacles.ellipsoid import Ellipsoid
from mav_nmpc.pilot.fence import PADDING_M, Course, fence_between
from mav_nmpc.pilot.step import CONTROL_PERIOD_S
from mav_nmpc.signals import SharedPlan
from mav_nmpc.solver.scene import Obstacle, new_id
from mav_nmpc.vectors import Array, Vector3

SILENT_S = 0.5
FENCED_S = 2.0  # until a plan is this old
LATE_SPEED_M_S = 1.0  # plans that come late are agreed on slowly
# On a link with delay, a plan answers one of several steps before, and successive ones drift apart.
AVERAGED_PLANS, AVERAGED_S = 4, 0.32
PARKED_M = 0.3  # a fence to a peer that stays put would cut off the ways round it
# A peer that is silent or does not cooperate is given more room, as its plan ages and along it.
GROWTH_M_S = 0.2
FRESH_PADDING_M = 0.25
SILENT_PADDING_M = 0.6


class _Dated(NamedTuple):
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
    recent: list[_Dated]  # the latest last
    start: Vector3
    reach_m: float  # of its plan, from the start
    id: int
    fence_id: int

    @property
    def latest(self) -> _Dated:
        return self.recent[-1]


class Peers:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._peers: dict[str, _Peer] = {}
        self._silent: set[str] = set()
        self._own: deque[_Dated] = deque(maxlen=round(FENCED_S / CONTROL_PERIOD_S) + 1)
        self._fenced: list[_Peer] = []
        self.speed_limit_m_s = math.inf

    def add_own(self, plan: SharedPlan, made_s: float) -> None:
        self._own.append(_Dated(plan, made_s))

    def add(self, plan: SharedPlan, made_s: float) -> None:
        known = self._peers.get(plan.vehicle)
        if known and known.latest.made_s > made_s:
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
        ids = (known.id, known.fence_id) if known else (new_id(), new_id())
        earlier = known.recent[1 - AVERAGED_PLANS :] if known else []
        recent = [each for each in earlier if made_s - each.made_s < AVERAGED_S]
        self._peers[plan.vehicle] = _Peer([*recent, _Dated(plan, made_s)], start, reach_m, *ids)

    def near(
        self, position: Vector3, range_m: float, now_s: float, config: Config
    ) -> list[tuple[Ellipsoid, Obstacle]]:
        """Only those that can come within range, so that the cost depends on neighbours alone."""
        found, self._fenced, self.speed_limit_m_s = [], [], math.inf
        for name, peer in self._peers.items():
            plan, made_s = peer.latest
            age_s = now_s - made_s
            self._note_silence(name, age_s > SILENT_S)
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
            if SILENT_S < age_s < FENCED_S:
                self.speed_limit_m_s = LATE_SPEED_M_S
            if plan.cooperates and self._own and age_s < FENCED_S and peer.reach_m > PARKED_M:
                self._fenced.append(peer)
        return found

    @property
    def fenced_ids(self) -> set[int]:
        """Of the obstacles that `near` gave last, those that have a fence."""
        return {peer.id for peer in self._fenced}

    def fences(self, start_s: float, config: Config) -> list[Obstacle]:
        """For a plan that starts then. Each comes from the plans that the peer uses too."""
        times_s = start_s + config.horizon.dt * np.arange(config.horizon.steps + 1)
        own_course = cache(lambda index: self._own[index].course(times_s))
        return [
            fence_between(
                _mean([own_course(self._own_nearest(each.made_s)) for each in peer.recent]),
                _mean([each.course(times_s) for each in peer.recent]),
                times_s,
                config,
                peer.fence_id,
            )
            for peer in self._fenced
        ]

    def _own_nearest(self, made_s: float) -> int:
        return min(range(len(self._own)), key=lambda index: abs(self._own[index].made_s - made_s))

    def _note_silence(self, name: str, silent: bool) -> None:
        if silent and name not in self._silent:
            self._silent.add(name)
            self._journal.warn(
                f"vehicle {name} is silent, late, or its clock is behind; keeping well clear of "
                "its last plan",
                kind=f"silent {name}",
            )
        elif not silent:
            self._silent.discard(name)


def _mean(courses: list[Course]) -> Course:
    return Course(np.mean([course.positions for course in courses], axis=0), courses[-1].radius_m)
