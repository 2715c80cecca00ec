"""Finds out where each cloud is in the world, and whether it is a scan by a sensor on board."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.rotation import angle_between, normalised
from mav_nmpc.common.signals import MocapSample, Mounting, Scan
from mav_nmpc.common.vectors import Array
from mav_nmpc.estimation.values import StateEstimate
from mav_nmpc.world.frames import WorldFrame, vehicle_frame
from mav_nmpc.world.transforms import MAP_FRAMES, Transform, Transforms, Unplaced

MOST_WAITING, MOST_FRAMES = 8, 16  # clouds of one frame; and frames
PATIENCE_S, FORGOTTEN_S = 1.0, 5.0
"""A frame that cannot be placed is a fault after the first. That ends once it has been silent for
the second, and another cloud has been placed.
"""
ON_BOARD_M = 1.0
SAME_CLOCK_S = 0.5  # A mocap whose stamps are farther from our time is dated by their arrival.
AGREEING_M, AGREEING_S, AGREEING_RAD = 0.3, 0.15, 0.5
"""A mocap sample counts if it is this near to the estimate, which is up to this much older."""
UNSEEN_S = 0.25


class Placed(NamedTuple):
    """A cloud and its frame's 4 x 4 pose. For a sensor on board, `body` is the vehicle's pose."""

    points: ArrayLike
    frame: str
    time_s: float
    pose: Array | None = None  # None if it is in the world's frame
    body: Array | None = None


class _Queue(NamedTuple):
    """The clouds of one frame that wait for their transforms, and since when none was placed."""

    since_s: float
    scans: deque[tuple[float, Scan]]


class Placement:
    """Holds clouds until their transforms have come."""

    def __init__(self, journal: Journal, world: WorldFrame, vehicle_name: str) -> None:
        self.needs_transforms = False
        self._journal, self._world, self._own = journal, world, vehicle_frame(vehicle_name)
        self._transforms, self._placed_s = Transforms(self._own), -math.inf
        self._queues: dict[str, _Queue] = {}
        self._ready: list[Placed] = []
        self._stamp_offset_s, self._posed_s = 0.0, -math.inf
        self._vehicle: StateEstimate | None = None

    def set_stamp_offset(self, offset_s: float) -> None:
        """Our time and this offset make a stamp."""
        self._stamp_offset_s = offset_s

    def on_transform(self, child: str, parent: str, transform: Transform, is_static: bool) -> None:
        if child.lstrip("/") != self._own:  # We know that one at the mocap's full rate.
            self._transforms.add(child, parent, transform, is_static)

    def on_mounting(self, mounting: Mounting) -> None:
        self.on_transform(mounting.frame, self._own, Transform(0.0, *mounting[1:]), True)

    def on_mocap(self, sample: MocapSample, now_s: float) -> None:
        if not (self.needs_transforms and (known := self._vehicle) and not known.lost):
            return
        turn, reach_m = normalised(sample.orientation), AGREEING_S * math.hypot(*known.velocity)
        is_near = math.dist(sample.position, known.position) < AGREEING_M + reach_m
        if is_near and turn and angle_between(turn, known.orientation) < AGREEING_RAD:
            stamp_s = now_s + self._stamp_offset_s
            stamp_s = sample.stamp_s if abs(sample.stamp_s - stamp_s) < SAME_CLOCK_S else stamp_s
            self._add_pose(Transform(stamp_s, sample.position, turn), now_s)

    def on_scan(self, scan: Scan, now_s: float) -> None:
        if not self._world.problem(scan.frame):
            self._ready.append(Placed(scan.points, "", now_s))
        elif scan.frame in self._queues or len(self._queues) < MOST_FRAMES:
            scan = scan._replace(stamp_s=scan.stamp_s or now_s + self._stamp_offset_s)
            queue = self._queues.setdefault(scan.frame, _Queue(now_s, deque(maxlen=MOST_WAITING)))
            queue.scans.append((now_s, scan))
            self.needs_transforms = True
        else:
            message = f"refused a point cloud in {scan.frame!r}: too many frames cannot be placed"
            self._journal.warn(now_s, message, "cloud frames")

    def take(self, vehicle: StateEstimate, now_s: float) -> list[Placed]:
        self._vehicle = vehicle if vehicle.started else None
        is_apart = now_s - self._posed_s > UNSEEN_S  # It goes its own way, as after a mocap's jump.
        if self.needs_transforms and self._vehicle and not vehicle.lost and is_apart:
            stamp_s = now_s + self._stamp_offset_s
            self._add_pose(Transform(stamp_s, vehicle.position, vehicle.orientation), -math.inf)
        self._placed_s = now_s if self._ready else self._placed_s
        problems = [self._place(frame, now_s) for frame in list(self._queues) if self._vehicle]
        problem = next(filter(None, problems), "")
        self._journal.fault(now_s, "cloud frame", bool(problem), problem)
        ready, self._ready = self._ready, []
        return ready

    def _add_pose(self, pose: Transform, seen_s: float) -> None:
        self._posed_s = max(self._posed_s, seen_s)
        self._transforms.add(self._own, self._world.name, pose)

    def _place(self, frame: str, now_s: float) -> str:
        """Places what it can of this frame's clouds, and returns the fault if there is one."""
        queue, cause, placed = self._queues[frame], "", 0
        for count, (came_s, scan) in enumerate(queue.scans, start=1):
            try:
                self._ready.append(self._placed(scan, came_s))
                self._placed_s = now_s
                placed, queue = count, queue._replace(since_s=now_s)
            except Unplaced as error:
                cause = str(error)
        for _ in range(placed):  # What is older than a placed one will never be placed.
            queue.scans.popleft()
        self._queues[frame] = queue
        if not queue.scans:
            del self._queues[frame]
        elif now_s - queue.since_s > PATIENCE_S and not self._is_superseded(queue, now_s):
            return (
                f"a point cloud in {frame!r} cannot be placed, and is not avoided: {cause}; "
                f"expected a way to {self._world.name!r} or to {self._own!r}"
            )
        return ""

    def _is_superseded(self, queue: _Queue, now_s: float) -> bool:
        last_s = queue.scans[-1][0]
        return now_s - last_s > FORGOTTEN_S and self._placed_s > last_s

    def _placed(self, scan: Scan, came_s: float) -> Placed:
        if not self._world.problem(scan.frame):
            return Placed(scan.points, "", came_s)
        worlds = (self._world.name, "world")
        pose, moves = self._transforms.place(scan.frame, worlds, scan.stamp_s)
        placed, vehicle = Placed(scan.points, scan.frame, came_s, pose), self._vehicle
        if not (moves and vehicle) or scan.frame.rpartition("/")[2] in MAP_FRAMES:
            return placed
        try:
            body, _ = self._transforms.place(self._own, worlds, scan.stamp_s)
        except Unplaced:  # The sensor's own tree has another clock, or is ahead of the mocap.
            body = Transform(0.0, vehicle.position, vehicle.orientation).matrix()
        reach_m = ON_BOARD_M + AGREEING_S * math.hypot(*vehicle.velocity)
        is_on_board = np.linalg.norm(pose[:3, 3] - body[:3, 3]) < reach_m
        return placed._replace(body=body) if is_on_board else placed
