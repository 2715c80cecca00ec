"""Faults of a range sensor, to inject between it and the controller.

Each takes a scan in the sensor's own frame and the time, and gives the scans that arrive.
"""

import math
from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mav_nmpc.common.signals import Mounting, Scan
from mav_nmpc.common.vectors import Array
from mav_nmpc.sim.vehicle.rotation import to_matrix
from mav_nmpc.sim.world.range_sensor import Scanner

ScanFault = Callable[[Scan, float], list[Scan]]


def silent(_: Scan, __: float) -> list[Scan]:
    return []


def frozen() -> ScanFault:
    """The driver hangs, and sends its last cloud again with new stamps."""
    held: list[Scan] = []

    def fault(scan: Scan, _: float) -> list[Scan]:
        held[:] = held or [scan]
        return [held[0]._replace(stamp_s=scan.stamp_s)]

    return fault


def restamped(offset_s: float, drift: float = 0.0) -> ScanFault:
    """The sensor's clock is off, and gains this share of the time since the fault began."""
    began_s: list[float] = []

    def fault(scan: Scan, now_s: float) -> list[Scan]:
        began_s[:] = began_s or [now_s]
        return [scan._replace(stamp_s=scan.stamp_s + offset_s + drift * (now_s - began_s[0]))]

    return fault


def queued(count: int, keeps_stamps: bool) -> ScanFault:
    """Each cloud comes so many late. Unless it keeps its stamp, it gets that of the newest."""
    queue: deque[Scan] = deque(maxlen=count + 1)

    def fault(scan: Scan, _: float) -> list[Scan]:
        queue.append(scan)
        if len(queue) <= count:
            return []
        return [queue[0] if keeps_stamps else queue[0]._replace(stamp_s=scan.stamp_s)]

    return fault


def thinned(share: float, random: np.random.Generator) -> ScanFault:
    """Only this share of the clouds arrives."""
    return lambda scan, _: [scan] if random.random() < share else []


def untimed(scan: Scan, _: float) -> list[Scan]:
    """A filter has dropped the points' times."""
    return [scan._replace(times_s=None)]


def changed(change: Callable[[Array], Array]) -> ScanFault:
    """Changes the points that are returns. A NaN stands for a point that is lost."""

    def fault(scan: Scan, _: float) -> list[Scan]:
        points = np.array(scan.points, float)
        is_return = np.linalg.norm(points, axis=1) > 0
        points[is_return] = change(points[is_return])
        return [scan._replace(points=points)]

    return fault


def misplaced(mounting: Mounting, matrix: ArrayLike, shift_m: ArrayLike = (0, 0, 0)) -> ScanFault:
    """The points are transformed about the sensor, and then shifted, in the body's axes."""
    to_body = to_matrix(mounting.orientation)
    return changed(lambda points: (points @ to_body.T @ np.transpose(matrix) + shift_m) @ to_body)


def knocked(scanner: Scanner, rotation: Array) -> ScanFault:
    """From its next scan on, the sensor looks elsewhere than its transform says."""

    def fault(scan: Scan, _: float) -> list[Scan]:
        scanner.knock = rotation
        return [scan]

    return fault


def covered(
    mounting: Mounting, is_hidden: Callable[[Array, Array], NDArray[np.bool_]]
) -> ScanFault:
    """`is_hidden` takes the bearings and the elevations of rays, in the body's axes."""
    to_body = to_matrix(mounting.orientation)

    def change(points: Array) -> Array:
        x, y, z = to_body @ points.T
        hidden = is_hidden(np.arctan2(y, x), np.arctan2(z, np.hypot(x, y)))
        return np.where(hidden[:, None], np.nan, points)

    return changed(change)


def guards(mounting: Mounting, radii_m: ArrayLike, random: np.random.Generator) -> ScanFault:
    """Each scan gets a return from a ring round the vehicle for each of these radii."""
    to_body = to_matrix(mounting.orientation)

    def fault(scan: Scan, _: float) -> list[Scan]:
        angles = random.uniform(0, math.tau, np.size(radii_m))
        ring = np.transpose([np.cos(angles), np.sin(angles), 0 * angles] * np.asarray(radii_m))
        points = np.vstack([scan.points, (ring - mounting.position) @ to_body])
        times_s = None if scan.times_s is None else np.resize(scan.times_s, len(points))
        return [scan._replace(points=points, times_s=times_s)]

    return fault
