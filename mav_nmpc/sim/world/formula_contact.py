"""Contact with formula shapes, which MuJoCo has no geom for: a damped spring with friction."""

import itertools

import numpy as np
from scipy.spatial.transform import Rotation

from mav_nmpc.common.vectors import Array
from mav_nmpc.sim.vehicle.airframe import HALF_SIZE_M, MASS_KG
from mav_nmpc.sim.vehicle.vehicle import Vehicle
from mav_nmpc.sim.world.formula_solid import FormulaSolid

STIFFNESS_PER_S2 = 10_000.0
DAMPING_PER_S = 120.0
SLIDING_PER_S = 20.0
MAX_DEPTH_M = 0.05
NEAR_M = 0.08
LOOK_AHEAD_S = (0.0, 0.05)


def _grid(across: int, up: int) -> Array:
    axes = (np.linspace(-1, 1, count) for count in (across, across, up))
    return np.asarray(np.array(list(itertools.product(*axes))) * HALF_SIZE_M)


_ROUGH, _FINE = _grid(3, 2), _grid(13, 3)


def may_touch(solid: FormulaSolid, vehicle: Vehicle, now_s: float) -> bool:
    """Whether the vehicle is near enough to need `push` in the next 50 ms."""
    hull = _in_world(_ROUGH, vehicle)
    points = np.vstack([hull + np.multiply(vehicle.velocity, ahead_s) for ahead_s in LOOK_AHEAD_S])
    times_s = np.repeat(LOOK_AHEAD_S, len(hull)) + now_s
    return bool(solid.depth(points, times_s).max() > -NEAR_M)


def push(solid: FormulaSolid, vehicle: Vehicle, now_s: float) -> Array | None:
    """The force on the vehicle, or None if they do not touch."""
    depths, inward = solid.planes(_in_world(_FINE, vehicle), now_s)
    deepest = depths.min(axis=1).argmax()
    face = depths[deepest].argmin()
    if depths[deepest, face] <= 0:
        return None
    normal, velocity = inward[deepest, face], np.array(vehicle.velocity)
    closing = float(velocity @ normal)
    spring = STIFFNESS_PER_S2 * min(depths[deepest, face], MAX_DEPTH_M) + DAMPING_PER_S * closing
    sliding = velocity - closing * normal
    return np.asarray(-MASS_KG * (max(spring, 0.0) * normal + SLIDING_PER_S * sliding))


def _in_world(points: Array, vehicle: Vehicle) -> Array:
    w, x, y, z = vehicle.orientation
    return np.asarray(points @ Rotation.from_quat((x, y, z, w)).as_matrix().T + vehicle.position)
