"""The moving plane between two vehicles' plans, which each keeps to its own side of.

Two vehicles that only avoid each other's last plan dodge to the same side at the same time, and
back again. Both work this plane out from the same pair of plans, so they cannot.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mav_nmpc.config import Config
from mav_nmpc.guide.route import Reference
from mav_nmpc.obstacles.sphere import Sphere
from mav_nmpc.problem import BUFFER_M
from mav_nmpc.solver.scene import Obstacle, Scene
from mav_nmpc.vectors import Array

# Added to the margin between the two, and as much again far ahead, where plans change more.
PADDING_M = 0.1
FAR_S = (0.3, 1.3)
THROUGH = 0.7  # of the distance at which two touch: plans that come nearer go through each other
UNAVOIDABLE_S = 0.2
FLAT_RADIUS_M = 1000.0

PRESSED_M = 0.1  # a plan that comes this near to a fence's clearance is being shaped by it
HELD_M = 0.3  # one that ends this near is held back
VEER_RAD = 1.3
VEER_BEHIND_M = (0.5, 2.5)  # the reference, from no veer to all of it
MOST_PULL_M = 2.0

_FLAT = Sphere(center=(0.0, 0.0, 0.0), radius=FLAT_RADIUS_M).field()


class Course(NamedTuple):
    positions: Array  # at the times that the fence is made for
    radius_m: float


def fence_between(own: Course, other: Course, times_s: Array, config: Config, id: int) -> Obstacle:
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
    to_fence_m = own.radius_m + kept_m + spare_m / 2
    centers = own.positions - normals * (to_fence_m + FLAT_RADIUS_M)[:, None]
    return Obstacle("fence", _FLAT, path=np.column_stack([times_s, centers]), id=id)


def room_within(
    fences: Sequence[Obstacle], corner_points: Array, planned: Array, start_s: float, config: Config
) -> Array:
    """How far each position of a plan is from the fences' clearance, where that is near."""
    times_s = start_s + config.horizon.dt * np.arange(len(planned))
    nearest = Scene(fences, corner_points).measure(
        planned, times_s, config.clearance_m + 2 * HELD_M
    )
    return nearest.distance_m - config.clearance_m


def keeping_right(reference: Reference, planned: Array) -> Reference:
    """Turns the pull on a plan that a fence holds back, so that a jam becomes a roundabout."""
    pull = reference.positions - planned
    behind_m = np.linalg.norm(pull, axis=1)
    turn = np.exp(-1j * np.interp(behind_m, VEER_BEHIND_M, (0.0, VEER_RAD)))
    turn *= MOST_PULL_M / np.maximum(behind_m, MOST_PULL_M)
    return reference._replace(
        positions=planned + _times(pull, turn), velocities=_times(reference.velocities, turn)
    )


def _times(vectors: Array, factors: Array) -> Array:
    """Turns and scales the level part of each vector by a complex number."""
    level = (vectors[:, 0] + 1j * vectors[:, 1]) * factors
    return np.column_stack([level.real, level.imag, vectors[:, 2]])
