"""The tree of frames on `/tf` and `/tf_static`, with the vehicle's own pose as one more branch."""

import bisect
import math
from collections import deque
from collections.abc import Collection
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.rotation import angle_between, matrix_entries, normalised
from mav_nmpc.common.vectors import Array, Quaternion, Vector3

KEPT_S, MOST_KEPT, MOST_FRAMES = 3.0, 1000, 1000
LONGEST_GAP_S = 0.3  # A moving frame is not interpolated over a longer gap.
STILL_M, STILL_RAD, STILL_S = 0.01, 0.01, 3.0
"""A frame that has moved less, such as `odom` in `map`, is taken to stay for this long."""
SAME_TIME_S = 0.003
MAP_FRAMES = ("map", "odom", "earth")  # In REP 105 these are fixed, but for slow corrections.


class Transform(NamedTuple):
    """A frame's pose in its parent at one time."""

    stamp_s: float
    position: Vector3
    orientation: Quaternion

    def matrix(self) -> Array:
        matrix = np.eye(4)
        matrix[:3, :3] = np.reshape(matrix_entries(self.orientation), (3, 3))
        matrix[:3, 3] = self.position
        return matrix


class Unplaced(Exception):
    """A frame cannot be placed, at least not yet. The message says why."""


class _Branch(NamedTuple):
    """How a frame hangs on its parent."""

    parent: str
    is_static: bool
    history: deque[Transform]

    @property
    def is_fixed(self) -> bool:
        """Some programs repeat a fixed pose on `/tf`. One that is measured is never the same."""
        first, last = self.history[0], self.history[-1]
        return self.is_static or (first is not last and first[1:] == last[1:])


class Transforms:
    """Places a frame in the world at a stamp, as tf2 does."""

    def __init__(self, vehicle_frame: str) -> None:
        self._vehicle = vehicle_frame
        self._branches: dict[str, _Branch] = {}

    def add(self, child: str, parent: str, transform: Transform, is_static: bool = False) -> None:
        """One that is not finite is left out, and is then missed by name."""
        child, parent, turn = (
            child.lstrip("/"),
            parent.lstrip("/"),
            normalised(transform.orientation),
        )
        branch = self._branches.get(child)
        if not (turn and math.isfinite(sum(transform.position) + transform.stamp_s)):
            return
        if branch is None and len(self._branches) >= MOST_FRAMES:
            return
        is_new = branch is None or is_static or (branch.parent, branch.is_static) != (parent, False)
        if not branch or is_new or transform.stamp_s < branch.history[-1].stamp_s - KEPT_S:
            branch = self._branches[child] = _Branch(parent, is_static, deque(maxlen=MOST_KEPT))
        history = branch.history
        if not history or transform.stamp_s > history[-1].stamp_s:
            history.append(transform._replace(orientation=turn))
        while len(history) > 2 and history[1].stamp_s < transform.stamp_s - KEPT_S:
            history.popleft()

    def place(self, frame: str, worlds: Collection[str], stamp_s: float) -> tuple[Array, bool]:
        """The 4 x 4 pose in the first of `worlds` that it connects to, and whether it can move."""
        ours = self._ancestors(frame.lstrip("/"))
        for theirs in (self._ancestors(world.lstrip("/")) for world in worlds):
            if meeting := next((each for each in ours if each in theirs), None):
                up, down = ours[: ours.index(meeting)], theirs[: theirs.index(meeting)]
                pose = relative(self._chain(up, stamp_s), self._chain(down, stamp_s))
                is_fixed = all(self._branches[each].is_fixed for each in up + down)
                return pose, self._vehicle in up + down or not is_fixed
        raise Unplaced(f"no transform on /tf or /tf_static leads on from {ours[-1]!r}")

    def _ancestors(self, frame: str) -> list[str]:
        chain = [frame]
        while (branch := self._branches.get(chain[-1])) and branch.parent not in chain:
            chain.append(branch.parent)
        return chain

    def _chain(self, frames: list[str], stamp_s: float) -> Array:
        pose = np.eye(4)
        for frame in frames:
            pose = _at(frame, self._branches[frame], stamp_s).matrix() @ pose
        return pose


def relative(pose: Array, to: Array) -> Array:
    """One 4 x 4 pose in the frame of another."""
    return np.asarray(np.linalg.solve(to, pose), float)


def turn_between(first: Array, last: Array) -> Array:
    """The small rotation from one pose to another, as a vector in their parent's axes."""
    turn = last[:3, :3] @ first[:3, :3].T
    skew = (turn - turn.T) / 2
    return np.array([skew[2, 1], skew[0, 2], skew[1, 0]])


def _at(frame: str, branch: _Branch, stamp_s: float) -> Transform:
    history = branch.history
    after = bisect.bisect(history, stamp_s, key=attrgetter("stamp_s"))
    index = min(max(after, 1), len(history) - 1)
    first, last = history[index - 1], history[index]
    nearest = min(first, last, key=lambda each: abs(each.stamp_s - stamp_s))
    off_s = stamp_s - nearest.stamp_s
    is_map = frame.rpartition("/")[2] in MAP_FRAMES and stamp_s < history[0].stamp_s
    if branch.is_fixed or is_map or abs(off_s) < SAME_TIME_S:
        return nearest
    if first.stamp_s < stamp_s < last.stamp_s < first.stamp_s + LONGEST_GAP_S:
        return _between(first, last, (stamp_s - first.stamp_s) / (last.stamp_s - first.stamp_s))
    is_slow = last.stamp_s - first.stamp_s >= LONGEST_GAP_S
    is_still = math.dist(first.position, last.position) < STILL_M
    is_still &= angle_between(first.orientation, last.orientation) < STILL_RAD
    if is_slow and is_still and abs(off_s) < STILL_S:
        return nearest
    raise Unplaced(f"its stamp is {off_s:+.2f} s from the nearest pose of {frame!r}")


def _between(first: Transform, last: Transform, share: float) -> Transform:
    start, end = np.array(first.orientation), np.array(last.orientation)
    turn = start + share * (math.copysign(1.0, start @ end) * end - start)
    position = np.add(first.position, share * np.subtract(last.position, first.position))
    return Transform(0.0, tuple(position.tolist()), tuple((turn / np.linalg.norm(turn)).tolist()))
