"""Gathers obstacles of every source into the one scene that the NMPC and the guide see."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.rotation import angles_of_matrix
from mav_nmpc.common.signals import MocapSample
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.common.vectors import Array
from mav_nmpc.config.schema import Arena, Config
from mav_nmpc.estimation.values import StateEstimate
from mav_nmpc.obstacles import Centered, Shape
from mav_nmpc.obstacles.detection import Detection
from mav_nmpc.obstacles.map_file import MapFile
from mav_nmpc.solver.scene import Obstacle, Scene
from mav_nmpc.world.company import ALONE, Ball, Company
from mav_nmpc.world.detections import Detections
from mav_nmpc.world.frames import WorldFrame
from mav_nmpc.world.points import Points
from mav_nmpc.world.space import BUFFER_M, Space, Survey, buffered_box, turned_corners
from mav_nmpc.world.track import SILENT_S, Track

UNSEEN_LATENCY_S = 0.05
"""A latency that the mocap and the IMU share cannot be measured, so the vehicle may reach each
place this much sooner than we think. An obstacle that moves is then elsewhere."""
MOVING_M_S, LARGE_M = 0.15, 1.3
"""The guide leaves what moves this fast to the NMPC, unless it reaches this far from its centre."""
MOVER_LAG_S = 0.3  # A scan shows a moving obstacle where it was up to this long ago.
FIRST_POSE_S = 2.0  # A tracked obstacle's topic gets this long to connect.
NEXT_KEY_S = 0.2  # A program that sets an obstacle key by key sends the next within this time.
LISTED_IN_LOG = 50  # More names would make the log line unreadable.

Placed = tuple[Shape, Obstacle]


class _Layout(NamedTuple):
    """The part of a survey that is kept until the obstacles or the settings change."""

    config: Config
    version: int
    scene: Scene
    grown: Scene
    low: Array
    high: Array


class Surroundings:
    """Takes obstacles from the settings, from tracked poses, from detections and from points."""

    def __init__(self, journal: Journal, name: str, arena: Arena, threaded: bool) -> None:
        self.frame, self._floor_m = WorldFrame(), arena.min[2]
        self.points = Points(journal, self.frame, name, arena, threaded)
        self._journal, self._detections = journal, Detections(journal)
        self._listed: dict[str, Placed] = {}
        self._tracks: dict[str, Track] = {}
        self._reported: list[Placed] = []
        self._company = ALONE
        self._layout: _Layout | None = None
        self._is_still = False  # The last survey found nothing that moves, or that may.
        self._running = Stopwatch()
        self._version, self._was_lively, self._incomplete = 0, False, Stopwatch()

    def close(self) -> None:
        self.points.close()

    def note_incomplete(self, problems: Sequence[str], now_s: float) -> None:
        """Takes what is missing for each obstacle that is half given, or cannot be read yet."""
        waited_s = self._incomplete.held_s(bool(problems), now_s)
        message = f"an obstacle is not complete, so it is not avoided: {'; '.join(problems[:5])}"
        self._journal.fault(now_s, "incomplete obstacle", waited_s > NEXT_KEY_S, message)

    def set_listed(self, obstacles: Mapping[str, Shape], floor_m: float) -> None:
        """Takes the obstacles of the settings, in place of the last ones."""
        if floor_m != self._floor_m:
            self._listed, self._floor_m = {}, floor_m
        configured, tracks = {}, {}
        for name, shape in obstacles.items():
            if isinstance(shape, Centered) and shape.pose_topic:
                track = self._tracks.get(name)
                if track is None or track.shape.pose_topic != shape.pose_topic:
                    track = Track(name, shape)
                track.reshape(shape)
                tracks[name] = track
            elif name in self._listed and self._listed[name][0] == shape:
                configured[name] = (shape, self._listed[name][1])
            else:
                obstacle = shape.placed(name, floor_m)
                configured[name] = (shape, replace(obstacle, is_mapped=not obstacle.speed_m_s))
        for name in self._tracks.keys() - tracks.keys():
            self._journal.clear(f"no pose of {name}")
        self._listed, self._tracks = configured, tracks
        placed = [obstacle for _, obstacle in configured.values()]
        self._fixed = Scene([obstacle for obstacle in placed if not _is_moving(obstacle)])
        self._drifting = [_padded_for_time(each) for each in placed if _is_moving(each)]
        self._fixed_changes = any(
            obstacle.changes_shape or obstacle.speed_m_s > 0.0 for obstacle in self._fixed.obstacles
        )
        self._version += 1

    def on_tracked_pose(self, name: str, sample: MocapSample, now_s: float) -> None:
        what, problem = f"a pose of obstacle {name}", self.frame.problem(sample.frame)
        if not self._refuses(what, problem, now_s) and name in self._tracks:
            self._tracks[name].add(sample, now_s)

    def on_detection(
        self, name: str, found: Detection | None, now_s: float, frame: str = "", age_s: float = 0.0
    ) -> None:
        what, seen_s = f"obstacle {name}", now_s - age_s
        retry = partial(self.on_detection, name, found, now_s, frame, age_s)
        if not self.frame.holds_back(what, frame, retry):
            problem = self.frame.problem(frame) or self._detections.update(name, found, seen_s)
            self._refuses(what, problem, now_s)

    def _refuses(self, what: str, problem: str | None, now_s: float) -> bool:
        if problem:
            self._journal.warn(now_s, f"refused {what}: {problem}", kind=what)
        return problem is not None

    def survey(
        self, vehicle: StateEstimate, company: Company, now_s: float, config: Config
    ) -> Survey:
        last = self._layout
        is_same = last is not None and last.config is config and not last.scene.swings
        corners = (
            last.scene.corner_points
            if last and is_same
            else turned_corners(config, vehicle.heading)
        )
        running_s = self._running.held_s(True, now_s)
        self._version += self.points.update(vehicle, corners, company, self._movers, now_s, config)
        sight = self.points.sight(vehicle, corners, now_s, config)
        is_unchanged = last and is_same and last.version == self._version
        if last and is_unchanged and self._is_still and company is ALONE and not self._detections:
            space = Space(last.scene, now_s, config.clearance_m + BUFFER_M, last.low, last.high)
            whole = space if last.grown is last.scene else replace(space, scene=last.grown)
            return Survey(space, whole, self._version, None, None, sight)
        tracked = [self._tracked(name, running_s, now_s, config) for name in self._tracks]
        self._reported = [*tracked, *self._detections.present(now_s)]
        self._version += company.fixed != self._company.fixed
        self._company = company
        still: list[Obstacle] = []
        passing: list[Obstacle] = []
        sweeping: list[Obstacle] = []
        for obstacle in (*self._drifting, *(each for _, each in self._reported), *company.others):
            has_stopped = obstacle.path is not None and now_s > obstacle.path[-1, 0]
            if has_stopped or not _is_moving(obstacle):
                still.append(obstacle)
            else:
                (sweeping if obstacle.reach_m > LARGE_M else passing).append(obstacle)
        lively = bool(self._fixed_changes or still or sweeping)
        self._version += lively or self._was_lively
        self._was_lively = lively
        self._is_still = not (lively or passing) and company is ALONE

        if not (last and is_same and last.version == self._version):
            others = [*still, *sweeping, *company.fixed]
            scene = grown = Scene([*self.points.obstacles, *others], corners, self._fixed)
            if self.points.grown:
                grown = Scene([*self.points.grown, *others], corners, self._fixed)
            self._layout = last = _Layout(
                config, self._version, scene, grown, *buffered_box(config, scene)
            )
        _, _, scene, grown, low, high = last
        settled = Space(scene, now_s, config.clearance_m + BUFFER_M, low, high)
        whole = settled if grown is scene else replace(settled, scene=grown)
        unseparated = [obstacle for obstacle in passing if obstacle.id not in company.separated]
        return Survey(
            settled,
            whole.among(passing + company.yielding),
            self._version,
            Scene(sweeping, corners) if sweeping else None,
            Scene(unseparated, corners) if unseparated else None,
            sight,
            company,
        )

    def _movers(self, now_s: float) -> list[Ball]:
        obstacles = (*self._drifting, *(each for _, each in self._reported))
        return [
            (*each.center_at(now_s).tolist(), each.reach_m + MOVER_LAG_S * each.speed_m_s)
            for each in obstacles
            if _is_moving(each)
        ]

    def shapes(self, now_s: float) -> dict[str, Shape]:
        """Returns each shape where it is now, for drawing."""
        return {
            obstacle.name: _posed(shape, obstacle, now_s)
            for shape, obstacle in (*self._listed.values(), *self._reported)
        } | self._company.shapes(now_s)

    def _tracked(self, name: str, running_s: float, now_s: float, config: Config) -> Placed:
        track = self._tracks[name]
        never = track.last_seen_s == -math.inf
        is_silent = running_s > FIRST_POSE_S if never else now_s - track.last_seen_s > SILENT_S
        where, topic = "configured" if never else "last expected", track.shape.pose_topic
        message = f"obstacle {name}: {topic} is silent; it stays where it was {where}"
        self._journal.fault(now_s, f"no pose of {name}", is_silent, message)
        return track.shape, track.obstacle(now_s, config.horizon.steps * config.horizon.dt)


def listing(config: Config) -> str:
    """The log line that names the obstacles of the settings."""
    names = [f"{name} ({_kind(each, config.arena)})" for name, each in config.obstacles.items()]
    more = f" and {len(names) - LISTED_IN_LOG} more" if len(names) > LISTED_IN_LOG else ""
    return f"obstacles: {', '.join(names[:LISTED_IN_LOG]) or 'none'}{more}"


def _kind(shape: Shape, arena: Arena) -> str:
    """A map's size and place show a wrong unit or origin."""
    if not isinstance(shape, MapFile):
        return shape.TYPE
    low, high = shape.bounds
    is_outside = np.any((low > arena.max) | (high < arena.min))
    notes = "".join(f"; {note}" for note in shape.notes)
    size = " by ".join(f"{each:.3g}" for each in high - low)
    return f"{shape.TYPE} of {size} m{', WHOLLY OUTSIDE THE ARENA' * bool(is_outside)}{notes}"


def _padded_for_time(obstacle: Obstacle) -> Obstacle:
    return replace(obstacle, padding_m=obstacle.padding_m + UNSEEN_LATENCY_S * obstacle.speed_m_s)


def _is_moving(obstacle: Obstacle) -> bool:
    return obstacle.speed_m_s > MOVING_M_S


def _posed(shape: Shape, obstacle: Obstacle, now_s: float) -> Shape:
    if not isinstance(shape, Centered) or (obstacle.path is None and not any(obstacle.velocity)):
        return shape
    rpy = shape.rpy
    if shape.pose_topic:
        rpy = angles_of_matrix(obstacle.rotation)
    center = tuple(obstacle.center_at(now_s).tolist())
    return replace(shape, center=center, rpy=rpy, velocity=(0.0, 0.0, 0.0))
