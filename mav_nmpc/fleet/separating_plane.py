"""The moving plane between two vehicles' plans, which each keeps to its own side of.

Two vehicles that only avoid each other's last plan dodge to the same side at the same time, and
back again. Both work this plane out from the same pair of plans, so they cannot.
"""

from typing import NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.config import Config
from mav_nmpc.obstacles.sphere import Sphere
from mav_nmpc.solver.scene import Obstacle
from mav_nmpc.world.space import BUFFER_M

PADDING_M, FAR_S = 0.1, (0.3, 1.3)
"""This is added to the margin between two vehicles. It doubles between these times ahead, where
plans change more.
"""
THROUGH = 0.7  # Plans that come within this share of the touching distance go through each other.
UNAVOIDABLE_S = 0.2
"""Up to this far ahead, plans can hardly change, so the plane always follows them."""
FLAT_RADIUS_M = 1000.0  # A ball this large is flat to within a millimetre over a metre.

_FLAT = Sphere(center=(0.0, 0.0, 0.0), radius=FLAT_RADIUS_M).field()


class Course(NamedTuple):
    """A vehicle's radius, and its planned positions at the times that the plane is made for."""

    positions: Array
    radius_m: float


def plane_between(own: Course, other: Course, times_s: Array, config: Config, id: int) -> Obstacle:
    """Returns the other vehicle's side as an obstacle, which is valid at `times_s` only."""
    ahead_s, apart = times_s - times_s[0], own.positions - other.positions
    touching = np.add(own.radius_m + other.radius_m, (0.0, 0.0, config.fleet.downwash))
    normals = apart / (touching + 2 * PADDING_M) ** 2 + (1e-9, 0.0, 0.0)
    normals /= np.linalg.norm(normals, axis=1)[:, None]
    # Plans that go through each other leave no plane between them; the last one there was stays.
    through = (np.linalg.norm(apart / touching, axis=1) < THROUGH) & (ahead_s > UNAVOIDABLE_S)
    if through.any():
        first = int(through.argmax())
        normals[first:] = normals[first - 1]

    kept_m = config.avoidance.margin + BUFFER_M
    gap_m = (normals * apart).sum(axis=1) - np.linalg.norm(normals * touching, axis=1)
    spare_m = gap_m - kept_m - np.interp(ahead_s, FAR_S, (PADDING_M, 2 * PADDING_M))
    to_plane_m = own.radius_m + kept_m + spare_m / 2
    centers = own.positions - normals * (to_plane_m + FLAT_RADIUS_M)[:, None]
    return Obstacle("separating plane", _FLAT, path=np.column_stack([times_s, centers]), id=id)
