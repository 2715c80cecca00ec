"""Turns the clouds on `points` into obstacles, off the control thread, and watches their sensor."""

import math
from collections import deque

import numpy as np

from mav_nmpc.common.background import Background
from mav_nmpc.common.journal import Journal
from mav_nmpc.common.signals import Scan
from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.config.schema import Arena, Config
from mav_nmpc.estimation.values import StateEstimate
from mav_nmpc.solver.scene import Obstacle, new_id
from mav_nmpc.world import occupancy, point_memory, sensor_check
from mav_nmpc.world.frames import WorldFrame
from mav_nmpc.world.occupancy import Occupancy
from mav_nmpc.world.placement import Placed, Placement
from mav_nmpc.world.point_memory import VOXEL_M, PointMemory
from mav_nmpc.world.sight import Sight

TRAIL_S = 0.49  # A scan comes late, so it shows the vehicle where it was up to this long ago.
MOST_SCAN_POINTS, MOST_MAP_POINTS = 200_000, 1_000_000
"""If more than this waits, the older clouds are skipped, but never the newest of a frame."""
STREAM_CLOUDS, STREAM_S = 5, 2.0  # So many clouds in this time come from a sensor, not from a map.
MAP_REPEATS = 10  # But a map may be sent this often, to be sure that it is heard.
SILENT_S, SILENT_GAPS = 0.6, 4  # A sensor is silent after the longer of this time and so many gaps.
STARTING_S = 3.0
REMINDER_S = 60.0


class Points:
    """Scans by a sensor on board go into `occupancy`, and all other clouds into `memory`."""

    def __init__(
        self, journal: Journal, world: WorldFrame, name: str, arena: Arena, threaded: bool
    ) -> None:
        self.placement = Placement(journal, world, name)
        self.memory, self.occupancy = PointMemory(arena), Occupancy()
        self._journal = journal
        self._remembering: Background[PointMemory] = Background(threaded)
        self._weighing: Background[Occupancy] = Background(threaded)
        self._clouds: list[Placed] = []
        self._scans: list[Placed] = []
        self._trail: deque[tuple[float, Vector3, Array]] = deque()
        self._heard_s: deque[float] = deque(maxlen=STREAM_CLOUDS)
        self._ids = (new_id(), new_id())
        self._started_s, self._has_scans, self._heard_count = math.inf, False, 0
        self._has_forgotten = False
        self.obstacles: list[Obstacle] = []

    def close(self) -> None:
        self._remembering.close()
        self._weighing.close()

    def on_scan(self, scan: Scan, now_s: float) -> None:
        self._heard_s.append(now_s)
        self._heard_count += 1
        self.placement.on_scan(scan, now_s)

    def forget_scans(self) -> None:
        self._weighing.drop()
        self._scans, self.occupancy = [], Occupancy(returned_s=self.occupancy.returned_s)
        self._has_forgotten = True

    def sample(self, most: int) -> Array:
        """Some of the points that are avoided, spread evenly, for drawing."""
        parts = self.memory.points, self.occupancy.voxels["point"]
        return np.vstack([part[:: -(-len(part) // most) or 1] for part in parts])

    def update(self, vehicle: StateEstimate, corners: Array, now_s: float, config: Config) -> bool:
        """Returns whether the obstacles have changed."""
        self._started_s = min(self._started_s, now_s)
        self._trail.append((now_s, vehicle.position, corners))
        while self._trail[0][0] < now_s - TRAIL_S:
            self._trail.popleft()
        if not (self._heard_count or config.points.range):
            self._journal.clear("range sensor")
            return False
        for placed in self.placement.take(vehicle, now_s):
            (self._clouds if placed.body is None else self._scans).append(placed)
            self._has_scans |= placed.body is not None
        self._clouds = self._newest(self._clouds, MOST_MAP_POINTS, now_s)
        self._scans = self._newest(self._scans, MOST_SCAN_POINTS, now_s)
        memory, weighed = self._remembering.take(now_s), self._weighing.take(now_s)
        has_changed, self._has_forgotten = bool(memory or weighed or self._has_forgotten), False
        if has_changed:
            self.memory, self.occupancy = memory or self.memory, weighed or self.occupancy
            self._make_obstacles()
            self._report_losses(now_s)
        self._start_jobs(now_s, config)
        problem = self._sensor_problem(now_s, config)
        self._journal.fault(now_s, "range sensor", bool(problem), problem)
        return has_changed

    def sight(
        self, vehicle: StateEstimate, corners: Array, now_s: float, config: Config
    ) -> Sight | None:
        """None unless the unseen is to be kept out of."""
        if not config.points.range:
            return None
        position, is_out = np.array(vehicle.position), self._is_out(now_s)
        return Sight(self.occupancy, config, position, vehicle.heading, corners, is_out)

    def _make_obstacles(self) -> None:
        # A surface is a little nearer than the one point that is kept of each voxel.
        clouds = zip((self.memory.cloud, self.occupancy.cloud), self._ids, strict=True)
        self.obstacles = [
            Obstacle("points", cloud, padding_m=VOXEL_M / 2, is_mapped=True, id=id)
            for cloud, id in clouds
            if cloud
        ]

    def _start_jobs(self, now_s: float, config: Config) -> None:
        if (self._clouds or config.arena != self.memory.arena) and not self._remembering.busy:
            before, clouds, self._clouds = self.memory, self._clouds, []
            own = np.vstack([part for _, at, corners in self._trail for part in (at, at + corners)])
            self._remembering.start(
                lambda: before.with_scans(list(map(_in_world, clouds)), config, own), now_s
            )
        if self._scans and not self._weighing.busy:
            known, scans, self._scans = self.occupancy, self._scans, []
            self._weighing.start(lambda: known.with_scans(scans, config), now_s)

    def _newest(self, clouds: list[Placed], most_points: int, now_s: float) -> list[Placed]:
        kept: list[Placed] = []
        for cloud in reversed(clouds):
            most_points -= np.size(cloud.points) // 3
            if most_points >= 0 or all(each.frame != cloud.frame for each in kept):
                kept.append(cloud)
        if len(kept) < len(clouds):
            message = "clouds come faster than they are mapped, so older ones are skipped"
            self._journal.warn(now_s, message, "skipped clouds", REMINDER_S)
        return kept[::-1]

    def _report_losses(self, now_s: float) -> None:
        limit = f"{point_memory.MAX_POINTS:,} voxels of {VOXEL_M} m"
        message = f"the clouds fill over {limit}, and {self.memory.left_out:,} are not avoided"
        self._journal.fault(now_s, "too many points", self.memory.left_out > 0, message)
        if self.occupancy.forgotten_beyond_m < math.inf:
            full = f"the sensor's map is full at {occupancy.MAX_VOXELS:,} voxels"
            away = f"{self.occupancy.forgotten_beyond_m:.0f} m"
            message = f"{full}: what is over {away} from the vehicle is forgotten"
            self._journal.warn(now_s, message, "full map", REMINDER_S)

    def _is_out(self, now_s: float) -> bool:
        return now_s - self.occupancy.returned_s > self._patience_s

    @property
    def _patience_s(self) -> float:
        heard_s = self._heard_s
        gap_s = (heard_s[-1] - heard_s[0]) / (len(heard_s) - 1) if len(heard_s) > 1 else 0.0
        return max(SILENT_S, SILENT_GAPS * min(gap_s, STREAM_S / STREAM_CLOUDS))

    def _sensor_problem(self, now_s: float, config: Config) -> str:
        heard_s, patience_s = self._heard_s, self._patience_s
        is_silent = not heard_s or now_s - heard_s[-1] > patience_s
        known, is_out = self.occupancy, self._is_out(now_s)
        if not config.points.range:
            is_stream = self._heard_count > MAP_REPEATS and heard_s[-1] - heard_s[0] < STREAM_S
            if is_silent and (is_stream or self._has_scans):
                return "nothing comes on points any more, so new obstacles are not seen"
            return known.doubt if is_out and known.doubt == sensor_check.FROZEN else ""
        if not is_out or (now_s - self._started_s < STARTING_S and not known.recent):
            return sensor_check.mismatch(known.sectors, known.mounting, config.points)
        cause = known.doubt or "the scans are mapped too late"
        if is_silent:
            cause = "nothing comes on points"
        elif not self._has_scans:
            cause = "points.range is set, but no cloud is in the frame of a sensor on the vehicle"
        return f"{cause}; the vehicle stays within what it has seen"


def _in_world(cloud: Placed) -> tuple[float, Array]:
    points = np.asarray(cloud.points, dtype=float).reshape(-1, 3)
    if cloud.pose is not None:
        with np.errstate(invalid="ignore"):
            points = np.einsum("ij,nj->ni", cloud.pose[:3, :3], points) + cloud.pose[:3, 3]
    return cloud.time_s, points
