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

# Added to the margin between the two, and as much again far ahead, where plans change more.
PADDING_M = 0.1
FAR_S = (0.3, 1.3)
THROUGH = 0.7  # of the distance at which two touch: plans that come nearer go through each other
UNAVOIDABLE_S = 0.2
FLAT_RADIUS_M = 1000.0

_FLAT = Sphere(center=(0.0, 0.0, 0.0), radius=FLAT_RADIUS_M).field()


class Course(NamedTuple):
    positions: Array  # at the times that the plane is made for
    radius_m: float


def plane_between(own: Course, other: Course, times_s: Array, config: Config, id: int) -> Obstacle:
    """The other's side, as a ball so large that it is flat. It holds at `times_s` only."""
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
