"""The returns of one scan by a sensor on board, in the frames that they are needed in."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mav_nmpc.common.vectors import Array
from mav_nmpc.world.placement import Placed
from mav_nmpc.world.view import Floats

NEAREST_M, FARTHEST_M = 0.02, 1000.0  # Drivers write a missing return as zero, or as infinite.
SAME_RANGE, PILED_RETURNS = 1 - 1e-5, 50
"""Others write it at their greatest range, where no surface puts so many returns to a hair."""
FROM_OPTICAL = np.array([[0, -1, 0, 0], [0, 0, -1, 0], [1, 0, 0, 0], [0, 0, 0, 1]], np.float32)


class Returns(NamedTuple):
    """`local` are the points as the sensor gave them. `offsets` lead to them from the sensor, in
    the world's axes. `pose` is that of a frame at the sensor that looks along its x, with z up.
    During a sweep, the edges of its view were up to `smear_rad` from where that pose has them.
    """

    local: Floats
    offsets: Floats
    pose: Array
    smear_rad: float

    @property
    def origin(self) -> Array:
        return self.pose[:3, 3]

    def picked(self, mask: NDArray[np.bool_]) -> "Returns":
        if mask.all():
            return self
        return self._replace(
            local=self.local.compress(mask, 0), offsets=self.offsets.compress(mask, 0)
        )

    def turned(self, rotation: Array) -> "Returns":
        """As if the sensor were turned by this matrix, in the world's axes."""
        pose = self.pose.copy()
        pose[:3, :3] = rotation @ pose[:3, :3]
        return self._replace(offsets=rotated(self.offsets, rotation), pose=pose)


def returns_of(scan: Placed) -> Returns:
    assert scan.pose is not None
    with np.errstate(all="ignore"):
        local = np.array(scan.points, np.float32, order="C").reshape(-1, 3)
        squared = np.einsum("ij,ij->i", local, local)
    is_real = (squared > NEAREST_M**2) & (squared < FARTHEST_M**2)
    is_farthest = is_real & (squared > SAME_RANGE * squared.max(initial=0.0, where=is_real))
    if np.count_nonzero(is_farthest) > PILED_RETURNS:
        is_real &= ~is_farthest
    local = local.compress(is_real, 0)
    if scan.sweep:
        sweep = scan.sweep._replace(times_s=scan.sweep.times_s[is_real])
        offsets = sweep.offsets(local, scan.pose[:3, 3])
    else:
        offsets = rotated(local, scan.pose[:3, :3])
    is_optical = "optical" in scan.frame.rpartition("/")[2].lower()
    pose = scan.pose @ FROM_OPTICAL if is_optical else scan.pose
    return Returns(local, offsets, pose, scan.sweep.smear_rad if scan.sweep else 0.0)


def rotated(points: Floats, rotation: Array) -> Floats:
    return np.ascontiguousarray(points @ rotation.T.astype(np.float32))


def spread(points: Floats, most: int) -> Floats:
    """At most so many of the points. An odd step does not fall in with a lidar's rings."""
    return np.ascontiguousarray(points[:: -(-len(points) // most) | 1])
