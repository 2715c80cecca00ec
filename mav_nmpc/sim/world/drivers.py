"""How the ROS 2 drivers of real range sensors lay out their clouds."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mav_nmpc.common.vectors import Array

XYZ = (("x", "f4", 0), ("y", "f4", 4), ("z", "f4", 8))


class Driver(NamedTuple):
    """`fields` are a name, a type and an offset each, in a point of `step` bytes.

    A ray with no return is written as `miss`, or is left out if that is None. The `time_field`
    counts in `time_unit_s`, from the stamp unless it `is_absolute`. The stamp is that of the first
    point, unless the driver `stamps_last`. An organised cloud has a number of `rings`, which are
    its rows if it `has_ring_rows`, and else its columns.
    """

    fields: tuple[tuple[str, str, int], ...] = XYZ
    step: int = 12
    miss: float | None = None
    time_field: str = ""
    time_unit_s: float = 1.0
    is_absolute: bool = False
    stamps_last: bool = False
    rings: int = 1
    has_ring_rows: bool = True

    def records(self, points: Array, times_s: Array | None, stamp_s: float) -> NDArray[np.void]:
        """The cloud's rows and columns. The points of each firing are given together."""
        names, formats, offsets = zip(*self.fields, strict=True)
        layout = np.dtype(
            {"names": names, "formats": formats, "offsets": offsets, "itemsize": self.step}
        )
        records = np.zeros(len(points), layout)
        for axis, values in zip("xyz", points.reshape(-1, 3).T, strict=True):
            records[axis] = values
        if self.time_field and times_s is not None:
            records[self.time_field] = (times_s + stamp_s * self.is_absolute) / self.time_unit_s
        firings = records.reshape(-1, self.rings)
        if "ring" in names:
            firings["ring"] = np.arange(self.rings)
        rows = np.zeros(firings.T.shape if self.has_ring_rows else firings.shape, layout)
        rows[:] = firings.T if self.has_ring_rows else firings
        return rows


PLAIN = Driver()
TIMED = Driver(fields=(*XYZ, ("time", "f4", 12)), step=16, time_field="time")
REALSENSE = Driver(fields=(*XYZ, ("rgb", "f4", 16)), step=20)
LIVOX = Driver(
    fields=(
        *XYZ,
        ("intensity", "f4", 12),
        ("tag", "u1", 16),
        ("line", "u1", 17),
        ("timestamp", "f8", 18),
    ),
    step=26,
    miss=0.0,
    time_field="timestamp",
    time_unit_s=1e-9,
    is_absolute=True,
)
OUSTER = Driver(
    fields=(
        *XYZ,
        ("intensity", "f4", 16),
        ("t", "u4", 20),
        ("reflectivity", "u2", 24),
        ("ring", "u2", 26),
        ("ambient", "u2", 28),
        ("range", "u4", 32),
    ),
    step=48,
    miss=math.nan,
    time_field="t",
    time_unit_s=1e-9,
    rings=32,
)
VELODYNE = Driver(
    fields=(*XYZ, ("intensity", "f4", 12), ("ring", "u2", 16), ("time", "f4", 18)),
    step=22,
    miss=math.nan,
    time_field="time",
    stamps_last=True,
    rings=16,
    has_ring_rows=False,
)
