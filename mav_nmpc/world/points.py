"""Turns the clouds on `points` into obstacles, off the control thread, and watches their sensor."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mav_nmpc.common.background import Background
from mav_nmpc.common.journal import Journal
from mav_nmpc.common.signals import Scan
from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.config.schema import Arena, Config
from mav_nmpc.estimation.values import StateEstimate
from mav_nmpc.solver.scene import Obstacle, new_id
from mav_nmpc.world import occupancy, point_memory, skew
from mav_nmpc.world.company import Ball, Company
from mav_nmpc.world.frames import WorldFrame
from mav_nmpc.world.occupancy import Occupancy
from mav_nmpc.world.placement import Placed, Placement
from mav_nmpc.world.point_memory import VOXEL_M, PointMemory
from mav_nmpc.world.sensor import Circumstances
from mav_nmpc.world.sensor_map import PEER_ROOM_M, SensorMap
from mav_nmpc.world.sensor_watch import REMINDER_S, SensorWatch
from mav_nmpc.world.sight import Sight

TRAIL_S = 0.49  # A scan comes late, so it shows each vehicle where it was up to this long ago.
GUARDS_M = (
    0.06  # A cloud that does not tell where its sensor was loses this much round the vehicle.
)
ROOM_STEP_M = 0.02
MOST_SCAN_POINTS, MOST_MAP_POINTS = 200_000, 1_000_000
"""If more than this waits, the older clouds are skipped, but never the newest of a frame."""


class Points:
    """Scans by a sensor on board go into `occupancy`, and all other clouds into `memory`.

    `grown` are the `obstacles` with the room that the present speed needs, if it needs any.
    """

    def __init__(
        self, journal: Journal, world: WorldFrame, name: str, arena: Arena, threaded: bool
    ) -> None:
        self.obstacles: list[Obstacle] = []
        self.grown: list[Obstacle] = []
        self.placement = Placement(journal, world, name)
        self.memory = PointMemory(arena)
        self.map = SensorMap()
        self.watch = SensorWatch(journal)
        self._journal = journal
        self._remembering: Background[PointMemory] = Background(threaded)
        self._mapping: Background[SensorMap] = Background(threaded)
        self._clouds: list[Placed] = []
        self._scans: list[Placed] = []
        self._trail: deque[tuple[float, Vector3, Array, list[Ball]]] = deque()
        self._ids = (new_id(), new_id())
        self._has_forgotten = False
        self._airborne = False
        self._room_m = 0.0

    @property
    def occupancy(self) -> Occupancy:
        return self.map.occupancy

    def close(self) -> None:
        self._remembering.close()
        self._mapping.close()

    def on_scan(self, scan: Scan, now_s: float) -> None:
        self.watch.hear(now_s)
        self.placement.on_scan(scan, now_s)

    def note_airborne(self, airborne: bool) -> None:
        """A sensor that fails in the air stays failed until the vehicle is down."""
        self._airborne = airborne

    def forget_scans(self) -> None:
        self._mapping.drop()
        self._scans = []
        self.map = SensorMap()
        self.watch.restart()
        self._has_forgotten = True

    def sample(self, most: int) -> Array:
        """Some of the points that are avoided, spread evenly, for drawing."""
        parts = self.memory.points, self.occupancy.voxels["point"]
        return np.vstack([part[:: -(-len(part) // most) or 1] for part in parts])

    def update(
        self,
        vehicle: StateEstimate,
        corners: Array,
        company: Company,
        movers: Callable[[float], list[Ball]],
        now_s: float,
        config: Config,
    ) -> bool:
        """Returns whether the obstacles have changed. `movers` gives the obstacles that move."""
        is_used = self.watch.has_heard or config.points.range
        peers = company.balls(now_s) if is_used else []
        self._trail.append((now_s, vehicle.position, corners, peers))
        while self._trail[0][0] < now_s - TRAIL_S:
            self._trail.popleft()
        if not is_used:
            self._journal.clear("range sensor")
            return False
        for placed in self.placement.take(vehicle, now_s):
            (self._clouds if placed.body is None else self._scans).append(placed)
        self._clouds = self._newest(self._clouds, MOST_MAP_POINTS, now_s)
        self._scans = self._newest(self._scans, MOST_SCAN_POINTS, now_s)
        has_changed = self._take_results(now_s)
        room_m = skew.room_m(math.hypot(*vehicle.velocity), self.map.freshest.alignment.doubt_rad)
        # A new scan renews the room. With none, it must still follow the speed.
        is_outdated = math.ceil(room_m / ROOM_STEP_M) != math.ceil(self._room_m / ROOM_STEP_M)
        if has_changed or (is_outdated and self.watch.is_out and self.occupancy.cloud):
            self._make_obstacles(room_m)
            has_changed = True
        if not self._airborne:
            self.map = self.map.without_failed()
        if (self._clouds or config.arena != self.memory.arena) and not self._remembering.busy:
            self._start_remembering(now_s, config)
        if self._scans and not self._mapping.busy:
            self._start_mapping(movers(now_s), now_s, config)
        self.watch.update(self.map, self.placement.is_waiting, now_s, config.points)
        return has_changed

    def sight(
        self, vehicle: StateEstimate, corners: Array, now_s: float, config: Config
    ) -> Sight | None:
        """None unless the unseen is to be kept out of."""
        if not (config.points.range or self.watch.is_wrong):
            return None
        return Sight(
            occupancy=self.occupancy,
            sensor=self.watch.leading,
            config=config,
            position=np.array(vehicle.position),
            heading=vehicle.heading,
            corners=corners,
            is_out=self.watch.is_out,
        )

    def _take_results(self, now_s: float) -> bool:
        memory = self._remembering.take(now_s)
        mapped = self._mapping.take(now_s)
        if not (memory or mapped or self._has_forgotten):
            return False
        self._has_forgotten = False
        self.memory = memory or self.memory
        self.map = mapped or self.map
        self.placement.set_time_offsets(
            {frame: each.calibration.time_offset_s for frame, each in self.map.sensors.items()}
        )
        self._report_losses(now_s)
        return True

    def _make_obstacles(self, room_m: float) -> None:
        # A surface is a little nearer than the one point that is kept of each voxel.
        clouds = (self.memory.cloud, self.occupancy.cloud)
        self.obstacles = [
            Obstacle("points", cloud, padding_m=VOXEL_M / 2, is_mapped=True, id=id)
            for cloud, id in zip(clouds, self._ids, strict=True)
            if cloud
        ]
        self._room_m = room_m
        self.grown = []
        if room_m > 0.0 and self.occupancy.cloud:
            *remembered, mapped = self.obstacles
            self.grown = [*remembered, replace(mapped, padding_m=mapped.padding_m + room_m)]

    def _start_remembering(self, now_s: float, config: Config) -> None:
        before, clouds = self.memory, self._clouds
        self._clouds = []
        own = np.vstack([part for _, at, corners, _ in self._trail for part in (at, at + corners)])
        radius_m = config.vehicle.radius + min(config.avoidance.margin, GUARDS_M)
        own = np.unique(np.column_stack([own, np.full(len(own), radius_m)]), axis=0)
        vehicles = np.vstack([own, self._peers()])
        self._remembering.start(
            lambda: before.with_scans(list(map(_in_world, clouds)), config, vehicles), now_s
        )

    def _start_mapping(self, movers: list[Ball], now_s: float, config: Config) -> None:
        before, scans = self.map, self._scans
        self._scans = []
        now = Circumstances(config, self._airborne, self._peers(), np.reshape(movers, (-1, 4)))
        self._mapping.start(lambda: before.with_scans(scans, now), now_s)

    def _peers(self) -> Array:
        """The balls that the fleet's other vehicles have lately been in."""
        balls = np.reshape([ball for *_, peers in self._trail for ball in peers], (-1, 4))
        return np.asarray(np.add(np.unique(balls.round(2), axis=0), (0, 0, 0, PEER_ROOM_M)))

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


def _in_world(cloud: Placed) -> tuple[float, Array]:
    points = np.asarray(cloud.points, dtype=float).reshape(-1, 3)
    if cloud.pose is not None:
        with np.errstate(invalid="ignore"):
            points = np.einsum("ij,nj->ni", cloud.pose[:3, :3], points) + cloud.pose[:3, 3]
    return cloud.time_s, points
