"""Contact with formula shapes, which MuJoCo has no geom for: a damped spring with friction."""

import itertools
from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from mav_nmpc.common.vectors import Array
from mav_nmpc.sim.vehicle.airframe import MASS_KG, Hull
from mav_nmpc.sim.vehicle.vehicle import Vehicle
from mav_nmpc.sim.world.formula_solid import FormulaSolid

STIFFNESS_PER_S2 = 10_000.0
DAMPING_PER_S = 120.0
SLIDING_PER_S = 20.0
MAX_DEPTH_M = 0.05
NEAR_M = 0.08
LOOK_AHEAD_S = (0.0, 0.05)


@cache
def _outline(hull: Hull, across: int, up: int) -> Array:
    """Points through the hull's boxes, and round its discs."""
    angles = np.linspace(0, 2 * np.pi, 4 * across + 1)
    axes = (np.linspace(-1, 1, count) for count in (across, across, up))
    box = np.array(list(itertools.product(*axes))) * hull.half_box_m
    rim = hull.half_disc_m[0] * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return np.vstack([points + center for center in hull.centers for points in (box, rim)])


def may_touch(solid: FormulaSolid, vehicle: Vehicle, now_s: float) -> bool:
    """Whether the vehicle is near enough to need `push` in the next 50 ms."""
    hull = _in_world(_outline(vehicle.hull, 3, 2), vehicle)
    points = np.vstack([hull + np.multiply(vehicle.velocity, ahead_s) for ahead_s in LOOK_AHEAD_S])
    times_s = np.repeat(LOOK_AHEAD_S, len(hull)) + now_s
    return bool(solid.depth(points, times_s).max() > -NEAR_M)


def push(solid: FormulaSolid, vehicle: Vehicle, now_s: float) -> Array | None:
    """The force on the vehicle, or None if they do not touch."""
    depths, inward = solid.planes(_in_world(_outline(vehicle.hull, 13, 3), vehicle), now_s)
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
