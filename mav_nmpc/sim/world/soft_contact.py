"""Contact with what MuJoCo cannot touch: shapes given by formulas, meshes and clouds."""

import itertools
import math
from functools import cache

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.sim.vehicle.airframe import MASS_KG, Hull
from mav_nmpc.sim.vehicle.rotation import to_matrix
from mav_nmpc.sim.vehicle.vehicle import Vehicle
from mav_nmpc.sim.world.formula_solid import FormulaSolid
from mav_nmpc.sim.world.map_solid import MapSolid
from mav_nmpc.sim.world.solid import Solid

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


def may_touch(solid: Solid, vehicle: Vehicle, now_s: float) -> bool:
    """Whether the vehicle is near enough to need `push` in the next 50 ms."""
    if solid.map:
        reach_m = vehicle.hull.radius_m + LOOK_AHEAD_S[-1] * math.hypot(*vehicle.velocity) + 0.01
        centres = _in_world(np.array(vehicle.hull.centers), vehicle)
        return bool(solid.map.distance(centres, reach_m).min() < reach_m)
    assert solid.formula
    hull = _in_world(_outline(vehicle.hull, 3, 2), vehicle)
    points = np.vstack([hull + np.multiply(vehicle.velocity, ahead_s) for ahead_s in LOOK_AHEAD_S])
    times_s = np.repeat(LOOK_AHEAD_S, len(hull)) + now_s
    return bool(solid.formula.depth(points, times_s).max() > -NEAR_M)


def push(solid: Solid, vehicle: Vehicle, now_s: float) -> Array | None:
    """The force on the vehicle, or None if they do not touch."""
    found = _into_formula(solid.formula, vehicle, now_s) if solid.formula else None
    if not (found := _into_map(solid.map, vehicle) if solid.map else found):
        return None
    (depth_m, normal), velocity = found, np.array(vehicle.velocity)
    closing = float(velocity @ normal)
    spring = STIFFNESS_PER_S2 * min(depth_m, MAX_DEPTH_M) + DAMPING_PER_S * closing
    sliding = velocity - closing * normal
    return np.asarray(-MASS_KG * (max(spring, 0.0) * normal + SLIDING_PER_S * sliding))


def _into_formula(
    solid: FormulaSolid, vehicle: Vehicle, now_s: float
) -> tuple[float, Array] | None:
    """How deep the vehicle is in the solid, and the direction that leads deeper."""
    depths, inward = solid.planes(_in_world(_outline(vehicle.hull, 13, 3), vehicle), now_s)
    deepest = depths.min(axis=1).argmax()
    face = depths[deepest].argmin()
    return (depths[deepest, face], inward[deepest, face]) if depths[deepest, face] > 0 else None


def _into_map(solid: MapSolid, vehicle: Vehicle) -> tuple[float, Array] | None:
    """A surface has no inside, so this looks for a part of it inside the vehicle's hull."""
    hull, turn = vehicle.hull, to_matrix(vehicle.orientation)
    outline = _outline(hull._replace(centers=((0.0, 0.0, 0.0),)), 3, 3)
    for centre in _in_world(np.array(hull.centers), vehicle):
        own = (solid.nearest(centre + outline @ turn.T, hull.radius_m) - centre) @ turn
        away_m = np.linalg.norm(own, axis=1)
        if np.any((away_m < hull.radius_m) & (np.abs(own[:, 2]) < hull.half_box_m[2])):
            toward = own[np.nanargmin(away_m)] / (np.nanmin(away_m) + 1e-12)
            return max(float((outline @ toward).max() - np.nanmin(away_m)), 0.0), turn @ toward
    return None


def _in_world(points: Array, vehicle: Vehicle) -> Array:
    return np.asarray(points @ to_matrix(vehicle.orientation).T + vehicle.position)
