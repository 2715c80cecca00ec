"""How a vehicle behaves among others of its fleet: it slows down, and it keeps right."""

from collections.abc import Sequence

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.config import Config
from mav_nmpc.planning.route import Reference
from mav_nmpc.solver.scene import Obstacle, Scene

SHAPED_M = 0.1  # A plan that comes this near to a separating plane's clearance is shaped by it.
HELD_M = 0.3  # A plan that ends this near to it is held back.
TRAFFIC_M_S, CATCHING_UP_M_S, TRAFFIC_S = 2.0, 0.2, 1.5
"""A plan that has waited would sprint with no tilt to spare, so its speed is held down a while."""
RETRY_S = 1.0  # In traffic a plan lags its reference anyway, so a fresh one is seldom tried.
VEER_RAD, VEER_BEHIND_M = 1.3, (0.5, 2.5)  # The veer grows as the plan falls behind its reference.
MOST_PULL_M = 2.0  # A reference that is farther ahead would press the plan through the plane.


def room_within(
    planes: Sequence[Obstacle], corner_points: Array, planned: Array, start_s: float, config: Config
) -> Array:
    """How far each position of a plan is from the planes' clearance, where that is near."""
    times_s = start_s + config.horizon.dt * np.arange(len(planned))
    scene, range_m = Scene(planes, corner_points), config.clearance_m + 2 * HELD_M
    return scene.measure(planned, times_s, range_m).distance_m - config.clearance_m


def keeping_right(reference: Reference, planned: Array) -> Reference:
    """Turns the pull on a plan that a plane holds back, so that a jam becomes a roundabout."""
    pull = reference.positions - planned
    behind_m = np.linalg.norm(pull, axis=1)
    turn = np.exp(-1j * np.interp(behind_m, VEER_BEHIND_M, (0.0, VEER_RAD)))
    turn *= MOST_PULL_M / np.maximum(behind_m, MOST_PULL_M)
    positions, velocities = planned + _times(pull, turn), _times(reference.velocities, turn)
    return reference._replace(positions=positions, velocities=velocities)


def _times(vectors: Array, factors: Array) -> Array:
    """Turns and scales the level part of each vector by a complex number."""
    level = (vectors[:, 0] + 1j * vectors[:, 1]) * factors
    return np.column_stack([level.real, level.imag, vectors[:, 2]])
