"""Finds out where each cloud is in the world, and whether it is a scan by a sensor on board."""

import itertools
import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.signals import Mounting, Scan
from mav_nmpc.common.vectors import Array
from mav_nmpc.estimation.values import StateEstimate
from mav_nmpc.world.frames import WorldFrame, vehicle_frame
from mav_nmpc.world.sweep import Sweep, knots_of
from mav_nmpc.world.transforms import MAP_FRAMES, Transform, Transforms, Unplaced, turn_between

MOST_WAITING, MOST_FRAMES = 8, 16  # clouds of one frame; and frames
PATIENCE_S, FORGOTTEN_S = 1.0, 5.0
"""A frame that cannot be placed is a fault after the first. That ends once it has been silent for
the second, and another cloud has been placed.
"""
ON_BOARD_M = 1.0
STALE_POSE_S = 0.15  # The estimate may be this much newer than a scan that it cannot be placed by.
TURNING_S = 0.04  # A sensor's rate of turn is measured over this time.
JITTER_S, JITTER_SHARE = 0.016, 0.25  # A real IMU's latency wanders, and a long one wanders more.
EARLY_SHARE = 0.3  # A sweep that would end this much of itself after it came is stamped at its end.
VOTES = 21  # Most of this many sweeps must say so.


class Placed(NamedTuple):
    """A cloud and its frame's 4 x 4 pose, which for a sweep is that in its middle.

    The rest is for a sensor on board: the vehicle's pose, how the sensor moved during the `sweep`,
    its rate of turn in the world's axes, and the `time_offset_s` that was added to its stamp.
    `sway_rad_s` is its highest rate of tilt during the scan and just before it.
    """

    points: ArrayLike
    frame: str
    time_s: float
    pose: Array | None = None  # None if it is in the world's frame
    body: Array | None = None
    sweep: Sweep | None = None
    turn_rate_rad_s: Array = np.zeros(3)
    sway_rad_s: float = 0.0
    time_offset_s: float = 0.0

    @property
    def jitter_s(self) -> float:
        """How far the pose may be from the scan's true moment."""
        return JITTER_S + JITTER_SHARE * abs(self.time_offset_s)

    @property
    def jitter_rad(self) -> float:
        return self.jitter_s * self.rate_rad_s

    @property
    def rate_rad_s(self) -> float:
        return math.hypot(self.sway_rad_s, self.turn_rate_rad_s[2])


class _Queue(NamedTuple):
    """The clouds of one frame that wait for their transforms, and since when none was placed."""

    since_s: float
    scans: deque[tuple[float, Scan]]


class Placement:
    """Holds clouds until their transforms have come."""

    def __init__(self, journal: Journal, world: WorldFrame, vehicle_name: str) -> None:
        self.needs_transforms = False
        self._time_offsets_s: Mapping[str, float] = {}
        self._journal = journal
        self._world = world
        self._own = vehicle_frame(vehicle_name)
        self._transforms = Transforms(self._own)
        self._placed_s = -math.inf
        self._queues: dict[str, _Queue] = {}
        self._ready: list[Placed] = []
        self._stamp_offset_s = 0.0
        self._seem_early: dict[str, deque[bool]] = {}
        self._vehicle: StateEstimate | None = None

    @property
    def is_waiting(self) -> bool:
        return bool(self._queues)

    def set_stamp_offset(self, offset_s: float) -> None:
        """Our time and this offset make a stamp."""
        self._stamp_offset_s = offset_s

    def set_time_offsets(self, offsets_s: Mapping[str, float]) -> None:
        """What has been learnt that the stamps in each frame lack."""
        self._time_offsets_s = offsets_s

    def on_transform(self, child: str, parent: str, transform: Transform, is_static: bool) -> None:
        if child.lstrip("/") != self._own:  # We know that one first hand.
            self._transforms.add(child, parent, transform, is_static)

    def on_mounting(self, mounting: Mounting) -> None:
        self.on_transform(mounting.frame, self._own, Transform(0.0, *mounting[1:]), True)

    def on_scan(self, scan: Scan, now_s: float) -> None:
        if not self._world.problem(scan.frame):
            self._ready.append(Placed(scan.points, "", now_s))
        elif scan.frame in self._queues or len(self._queues) < MOST_FRAMES:
            scan = scan._replace(stamp_s=scan.stamp_s or now_s + self._stamp_offset_s)
            scan = self._with_true_stamp(scan, now_s + self._stamp_offset_s)
            queue = self._queues.setdefault(scan.frame, _Queue(now_s, deque(maxlen=MOST_WAITING)))
            queue.scans.append((now_s, scan))
            self.needs_transforms = True
        else:
            message = f"refused a point cloud in {scan.frame!r}: too many frames cannot be placed"
            self._journal.warn(now_s, message, "cloud frames")

    def take(self, vehicle: StateEstimate, now_s: float) -> list[Placed]:
        self._vehicle = vehicle if vehicle.started else None
        if self.needs_transforms and self._vehicle and not vehicle.lost:
            # The estimate has none of the mocap's glitches of attitude, and is rid of its lag.
            pose = Transform(now_s + self._stamp_offset_s, vehicle.position, vehicle.orientation)
            self._transforms.add(self._own, self._world.name, pose)
        self._placed_s = now_s if self._ready else self._placed_s
        problems = [self._place(frame, now_s) for frame in list(self._queues) if self._vehicle]
        problem = next(filter(None, problems), "")
        self._journal.fault(now_s, "cloud frame", bool(problem), problem)
        ready, self._ready = self._ready, []
        return ready

    def _with_true_stamp(self, scan: Scan, came_stamp_s: float) -> Scan:
        """Some drivers count from the first point but stamp the last. No point comes early."""
        if scan.times_s is None or not len(scan.times_s):
            return scan
        last_s = float(scan.times_s.max())
        early_s = scan.stamp_s + last_s - came_stamp_s
        votes = self._seem_early.setdefault(scan.frame, deque(maxlen=VOTES))
        votes.append(EARLY_SHARE * last_s < early_s < (1 + EARLY_SHARE) * last_s)
        if 2 * sum(votes) <= len(votes):
            return scan
        return scan._replace(stamp_s=scan.stamp_s - last_s)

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
        offset_s = self._time_offsets_s.get(scan.frame, 0.0)
        stamp_s = scan.stamp_s + offset_s
        knots_s = knots_of(scan.times_s)
        middle_s = stamp_s + knots_s[len(knots_s) // 2]
        pose, moves = self._pose_at(scan.frame, middle_s)
        placed = Placed(scan.points, scan.frame, came_s, pose)
        vehicle = self._vehicle
        if not (moves and vehicle) or scan.frame.rpartition("/")[2] in MAP_FRAMES:
            return placed
        try:
            body, _ = self._pose_at(self._own, middle_s)
        except Unplaced:  # The sensor's own tree has another clock, or is ahead of the estimate.
            body = Transform(0.0, vehicle.position, vehicle.orientation).matrix()
        reach_m = ON_BOARD_M + STALE_POSE_S * math.hypot(*vehicle.velocity)
        if np.linalg.norm(pose[:3, 3] - body[:3, 3]) > reach_m:
            return placed
        placed = placed._replace(body=body, time_offset_s=offset_s)
        if scan.times_s is None or len(knots_s) == 1:
            rate = self._turn_rate(scan.frame, pose, middle_s)
            rates = [rate]
        else:
            # The last comes first, since that is the one which may have to be waited for.
            poses = [self._pose_at(scan.frame, stamp_s + each)[0] for each in knots_s[::-1]][::-1]
            step_s = knots_s[1] - knots_s[0]
            rates = [turn_between(*pair) / step_s for pair in itertools.pairwise(poses)]
            rate = np.mean(rates, axis=0)
            placed = placed._replace(sweep=Sweep(scan.times_s, knots_s, np.array(poses)))
        # The rate may pass through zero just then, at the end of a swing.
        rates.append(self._rate_before(scan.frame, stamp_s + knots_s[0]))
        sway_rad_s = max(math.hypot(*each[:2]) for each in rates)
        return placed._replace(turn_rate_rad_s=rate, sway_rad_s=sway_rad_s)

    def _pose_at(self, frame: str, stamp_s: float) -> tuple[Array, bool]:
        return self._transforms.place(frame, (self._world.name, "world"), stamp_s)

    def _turn_rate(self, frame: str, pose: Array, stamp_s: float) -> Array:
        try:
            return turn_between(self._pose_at(frame, stamp_s - TURNING_S)[0], pose) / TURNING_S
        except Unplaced:  # This is its first pose.
            return np.zeros(3)

    def _rate_before(self, frame: str, stamp_s: float) -> Array:
        stamp_s -= TURNING_S
        try:
            return self._turn_rate(frame, self._pose_at(frame, stamp_s)[0], stamp_s)
        except Unplaced:
            return np.zeros(3)
