"""The moving plane between two vehicles' plans, which each keeps to its own side of.

Two vehicles that only avoid each other's last plan dodge to the same side at the same time, and
back again. Both work this plane out from the same pairs of plans, so they cannot. Those are plans
that both have heard, so on a slow link a new plan takes no room that the other does not know of.
"""

from collections.abc import Sequence

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.config import Config
from mav_nmpc.fleet.course import Course
from mav_nmpc.obstacles.sphere import Sphere
from mav_nmpc.solver.binding import core, doubles, ffi
from mav_nmpc.solver.scene import Obstacle
from mav_nmpc.world.space import BUFFER_M

PADDING_M = 0.1  # This is added to the margin between two vehicles.
FLAT_RADIUS_M = 1000.0  # A ball this large is flat to within a millimetre over a metre.

_FLAT = Sphere(center=(0.0, 0.0, 0.0), radius=FLAT_RADIUS_M).field()


def gap_m(radius_m: float, other_radius_m: float, config: Config) -> Array:
    """How far apart the centres of two vehicles at rest stay, along x, y and z."""
    width_m = radius_m + other_radius_m + config.avoidance.margin + BUFFER_M + PADDING_M
    return np.array([width_m, width_m, width_m + config.fleet.downwash])


def plane_between(
    own: Sequence[Course], other: Sequence[Course], start_s: float, config: Config, id: int
) -> Obstacle:
    """The other vehicle's side as an obstacle, for a plan from `start_s`. It goes by the means."""
    horizon, kept_m = config.horizon, config.avoidance.margin + BUFFER_M
    sizes_m = (config.fleet.downwash, kept_m, PADDING_M, FLAT_RADIUS_M)
    separation = ffi.new("nmpc_separation *", (start_s, horizon.dt, horizon.steps, *sizes_m))
    path = np.empty((horizon.steps + 1, 4))
    ours, theirs = [each.native for each in own], [each.native for each in other]
    core.nmpc_separating_plane(ours, theirs, len(theirs), separation, doubles(path))
    return Obstacle("separating plane", _FLAT, path=path, id=id)
