"""A lidar takes its points one after another, while the vehicle moves. This undoes the smear."""

from typing import NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.world.view import Floats

TIME_FIELDS = ("t", "time", "timestamp", "offset_time")
UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
LONGEST_S = 1.1  # The units are a thousand apart, so just one makes a sweep nearly this long.
KNOTS = 5  # The sensor's pose is looked up this often in a sweep. One of them is the middle.
PARALLAX_RAD_PER_M = 0.15  # This is that of the floor at the edge of a usual lidar's view.
SLICES = 64  # At 10 m/s, a sweep of 0.1 s is then right to within a centimetre.


class Sweep(NamedTuple):
    """When each point was taken, and the sensor's 4 x 4 `poses` at some times, the `knots_s`."""

    times_s: Array
    knots_s: Array
    poses: Array

    @property
    def smear_rad(self) -> float:
        """How far the sensor's axis leans from where it is in the middle, and its parallax."""
        middle = self.poses[len(self.poses) // 2]
        lean_rad = np.linalg.norm(self.poses[:, :3, 2] - middle[:3, 2], axis=1).max()
        travel_m = np.linalg.norm(self.poses[:, :3, 3] - middle[:3, 3], axis=1).max()
        return float(lean_rad + PARALLAX_RAD_PER_M * travel_m)

    def offsets(self, points: Floats, origin: Array) -> Floats:
        """Points in the sensor's frame become offsets from `origin`, in the world's axes."""
        slices_s = np.linspace(self.knots_s[0], self.knots_s[-1], SLICES)
        entries = self.poses[:, :3].reshape(len(self.poses), -1).T
        poses = np.transpose([np.interp(slices_s, self.knots_s, each) for each in entries])
        poses = poses.reshape(SLICES, 3, 4)
        poses[:, :, 3] -= origin
        slices = np.rint((self.times_s - slices_s[0]) / (slices_s[1] - slices_s[0])).astype(int)
        own = poses.astype(np.float32).take(slices, axis=0)
        return np.asarray(np.einsum("nij,nj->ni", own[:, :, :3], points) + own[:, :, 3])


def times_after_stamp(field: Array, stamp_s: float) -> Array | None:
    """The seconds from a cloud's stamp to each point. None if the field shows no sweep.

    Drivers share the field's name but not its meaning: it may be in any unit, and count from the
    stamp or from the zero of a clock. A point with no return may have a time of zero.
    """
    times = np.array(field, dtype=float).ravel()
    is_known = np.isfinite(times) & (times != 0)
    first = times.min(initial=np.inf, where=is_known)
    last = times.max(initial=-np.inf, where=is_known)
    unit_s = next((each for each in UNITS_S if 0 < (last - first) * each < LONGEST_S), None)
    if unit_s is None:
        return None
    if abs(first * unit_s) < LONGEST_S:
        zero = 0.0
    elif abs(first * unit_s - stamp_s) < LONGEST_S:
        zero = stamp_s / unit_s
    else:  # Only the header was put on this computer's clock, and drivers stamp the first point.
        zero = first
    return np.asarray((np.fmin(np.fmax(times, first), last) - zero) * unit_s)


def knots_of(times_s: Array | None) -> Array:
    """The times after the stamp at which a scan needs its sensor's pose."""
    if times_s is None or not len(times_s):
        return np.zeros(1)
    first_s, last_s = times_s.min(), times_s.max()
    return np.linspace(first_s, last_s, KNOTS if last_s > first_s else 1)
