"""Gathers obstacles of every source into the one scene that the NMPC and the guide see."""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from mav_nmpc.background import Background
from mav_nmpc.config import Config
from mav_nmpc.estimation.point_memory import VOXEL_M, PointMemory, Scan
from mav_nmpc.estimation.track import SILENT_S, Track
from mav_nmpc.guide.guide import Surveyed
from mav_nmpc.guide.space import Space
from mav_nmpc.journal import Journal
from mav_nmpc.obstacles import Centered, Shape
from mav_nmpc.pilot.detections import Detections
from mav_nmpc.pilot.heading import turned_corners
from mav_nmpc.pilot.peers import Peers
from mav_nmpc.problem import BUFFER_M, flyable_box
from mav_nmpc.signals import MocapSample
from mav_nmpc.solver.scene import Obstacle, Scene, new_id
from mav_nmpc.vectors import Array, Vector3

# The guide leaves what moves to the NMPC, unless it reaches farther than this from its centre.
MOVING_M_S = 0.15
LARGE_M = 1.3
MAX_WAITING_SCANS = 4
TRAIL_STEPS = 10  # a scan comes late, and shows the vehicle where it was


class _Placed(NamedTuple):
    shape: Shape
    obstacle: Obstacle


class Surroundings:
    def __init__(self, config: Config, journal: Journal, threaded: bool) -> None:
        self.peers, self.detections = Peers(journal), Detections(journal)
        self.memory = PointMemory(config.arena)
        self._journal = journal
        self._configured: dict[str, _Placed] = {}
        self._tracks: dict[str, Track] = {}
        self._reported: list[_Placed] = []
        self._scans: list[Scan] = []
        self._trail: deque[Array] = deque(maxlen=TRAIL_STEPS)
        self._indexing: Background[PointMemory] = Background(threaded)
        self._cloud: list[Obstacle] = []
        self._cloud_id = new_id()
        self._version = 0
        self._started_s = math.inf
        self._was_lively = False
        self.configure(config)

    def close(self) -> None:
        self._indexing.close()

    def configure(self, config: Config) -> None:
        self._config, configured, tracks = config, {}, {}
        for name, shape in config.obstacles.items():
            if isinstance(shape, Centered) and shape.pose_topic:
                track = self._tracks.get(name)
                if track is None or track.shape.pose_topic != shape.pose_topic:
                    track = Track(name, shape)
                track.reshape(shape)
                tracks[name] = track
            elif name in self._configured and self._configured[name].shape == shape:
                configured[name] = self._configured[name]
            else:
                configured[name] = _Placed(shape, shape.placed(name))
        for name in self._tracks.keys() - tracks.keys():
            self._journal.fault(f"no pose of {name}", False)
        self._configured, self._tracks = configured, tracks
        obstacles = [obstacle for _, obstacle in configured.values()]
        self._fixed = Scene([obstacle for obstacle in obstacles if not _is_moving(obstacle)])
        self._drifting = [obstacle for obstacle in obstacles if _is_moving(obstacle)]
        self._fixed_changes = any(
            obstacle.changes_shape or obstacle.speed_m_s > 0.0 for obstacle in self._fixed.obstacles
        )
        self._version += 1

    def on_tracked_pose(self, name: str, sample: MocapSample, now_s: float) -> None:
        if name in self._tracks:
            self._tracks[name].add(sample, now_s)

    def on_points(self, points: Array, now_s: float) -> None:
        self._scans = [*self._scans[1 - MAX_WAITING_SCANS :], (now_s, points)]

    def survey(self, position: Vector3, heading: float, range_m: float, now_s: float) -> Surveyed:
        config = self._config
        self._started_s = min(self._started_s, now_s)
        corners = turned_corners(config, heading)
        self._trail.append(np.vstack([position, position + corners]))
        self._index_points(now_s)
        self._reported = [
            *(self._tracked(name, track, now_s) for name, track in self._tracks.items()),
            *map(_Placed._make, self.detections.present(now_s)),
            *map(_Placed._make, self.peers.near(position, range_m, now_s, config)),
        ]
        still: list[Obstacle] = []
        passing: list[Obstacle] = []
        sweeping: list[Obstacle] = []
        for obstacle in (*self._drifting, *(placed.obstacle for placed in self._reported)):
            has_stopped = obstacle.path is not None and now_s > obstacle.path[-1, 0]
            if has_stopped or not _is_moving(obstacle):
                still.append(obstacle)
            else:
                (sweeping if obstacle.reach_m > LARGE_M else passing).append(obstacle)
        lively = bool(self._fixed_changes or still or sweeping)
        self._version += lively or self._was_lively
        self._was_lively = lively

        scene = Scene([*self._cloud, *still, *sweeping], corners, self._fixed)
        low, high = flyable_box(config, scene)
        low, high = low + BUFFER_M, np.maximum(high - BUFFER_M, low + BUFFER_M)
        settled = Space(scene, now_s, config.clearance_m + BUFFER_M, low, high)
        fenced_ids = self.peers.fenced_ids
        unfenced = [obstacle for obstacle in passing if obstacle.id not in fenced_ids]
        return Surveyed(
            settled,
            replace(settled, scene=Scene(passing, corners, scene)) if passing else settled,
            self._version,
            Scene(sweeping, corners) if sweeping else None,
            Scene(unfenced, corners) if unfenced else None,
        )

    def shapes(self, now_s: float) -> dict[str, Shape]:
        """For drawing: each where it is now."""
        return {
            obstacle.name: _posed(shape, obstacle, now_s)
            for shape, obstacle in (*self._configured.values(), *self._reported)
        }

    def _tracked(self, name: str, track: Track, now_s: float) -> _Placed:
        topic, never = track.shape.pose_topic, track.last_seen_s == -math.inf
        self._journal.fault(
            f"no pose of {name}",
            now_s - self._started_s > 2.0 if never else now_s - track.last_seen_s > SILENT_S,
            f"obstacle {name}: {topic} is silent; it stays where it was "
            + ("configured" if never else "last expected"),
        )
        horizon = self._config.horizon
        return _Placed(track.shape, track.obstacle(now_s, horizon.steps * horizon.dt))

    def _index_points(self, now_s: float) -> None:
        if memory := self._indexing.take(now_s):
            self.memory, self._cloud = memory, []
            self._version += 1
            if memory.cloud:
                # A surface is a little nearer than the one point that is kept of each voxel.
                self._cloud = [
                    Obstacle("points", memory.cloud, padding_m=VOXEL_M / 2, id=self._cloud_id)
                ]
        config = self._config
        if (self._scans or config.arena != self.memory.arena) and not self._indexing.busy:
            before, scans, self._scans = self.memory, self._scans, []
            own_balls = np.vstack(self._trail)
            self._indexing.start(lambda: before.with_scans(scans, config, own_balls), now_s)


def _is_moving(obstacle: Obstacle) -> bool:
    return obstacle.speed_m_s > MOVING_M_S


def _posed(shape: Shape, obstacle: Obstacle, now_s: float) -> Shape:
    if not isinstance(shape, Centered) or (obstacle.path is None and not any(obstacle.velocity)):
        return shape
    rpy = shape.rpy
    if shape.pose_topic:
        rpy = tuple(Rotation.from_matrix(obstacle.rotation).as_euler("xyz").tolist())
    center = tuple(obstacle.center_at(now_s).tolist())
    return replace(shape, center=center, rpy=rpy, velocity=(0.0, 0.0, 0.0))
