"""A lidar or a depth camera on the vehicle, which sees through nothing."""

import math
from collections.abc import Iterable

import numpy as np

from mav_nmpc.common.signals import Mounting, Scan
from mav_nmpc.common.vectors import Array
from mav_nmpc.config import Config
from mav_nmpc.sim.vehicle.rotation import from_euler, multiply, to_matrix
from mav_nmpc.sim.vehicle.sensors import WORLD_FRAME
from mav_nmpc.sim.vehicle.vehicle import Vehicle
from mav_nmpc.sim.world.formula_solid import FormulaSolid
from mav_nmpc.sim.world.physics import Physics
from mav_nmpc.sim.world.solid import Solid

MARCH_M = (0.01, 0.3)
WIDEST_CAMERA_RAD = 2.1
GOLDEN_SHARE = (3 - math.sqrt(5)) / 2
NEAREST_STRAY_M = 0.3
OPTICAL = (0.5, -0.5, 0.5, -0.5)  # It turns a frame with z forward and y down into the sensor's.


def mounting_of(config: Config, vehicle: str) -> Mounting | None:
    """The frame of a vehicle's scans, or None if they are in the world's."""
    settings = config.simulator.range_sensor
    frame = settings.frame
    if frame == "auto":
        frame = "range_sensor" if config.points.range else WORLD_FRAME
    if frame == WORLD_FRAME or not settings.range:
        return None
    turn = from_euler(*settings.rpy)
    turn = multiply(turn, OPTICAL) if frame.endswith("optical_frame") else turn
    return Mounting(f"{vehicle}/{frame}".lstrip("/"), settings.position, turn)


class Scanner:
    """Casts rays evenly over its field of view, and returns the noisy points that they hit."""

    def __init__(self, config: Config, random: np.random.Generator) -> None:
        self._config, self._random = config, random
        self._settings = settings = config.simulator.range_sensor
        index = np.arange(settings.rays) + 0.5
        self._lattice = np.column_stack([index * GOLDEN_SHARE, index / settings.rays])

    def scan(
        self, vehicle: Vehicle, physics: Physics, others: Iterable[Solid], now_s: float
    ) -> Scan:
        """`others` are the solids that MuJoCo does not know."""
        settings, random = self._settings, self._random
        body = to_matrix(vehicle.orientation)
        origin, reach_m = vehicle.position + body @ settings.position, settings.range
        directions = self._directions() @ (body @ to_matrix(from_euler(*settings.rpy))).T
        ranges = np.minimum(physics.cast(origin, directions, reach_m), reach_m)
        for solid in others:
            if solid.formula:
                _march(solid.formula, origin, directions, ranges, now_s)
            elif solid.map and not solid.map.is_mesh:
                solid.map.shorten(origin, directions, ranges)
        is_stray, is_lost = random.random((2, len(ranges))) < [
            [settings.strays],
            [settings.dropouts],
        ]
        hit = is_stray | ((ranges < reach_m) & (ranges > settings.least_range) & ~is_lost)
        ranges[is_stray] = random.uniform(NEAREST_STRAY_M, reach_m, is_stray.sum())
        offsets = (ranges[hit] + random.normal(0, settings.noise, hit.sum()))[:, None] * directions[
            hit
        ]
        if mounting := mounting_of(self._config, vehicle.name):
            return Scan(offsets @ body @ to_matrix(mounting.orientation), mounting.frame, now_s)
        return Scan(origin + offsets, WORLD_FRAME, now_s)

    def _directions(self) -> Array:
        """In the sensor's frame. The pattern shifts from scan to scan, to fill its gaps."""
        width, height = self._settings.field_of_view
        across, up = (2 * ((self._lattice + self._random.random(2)) % 1.0) - 1).T
        if width < WIDEST_CAMERA_RAD and height < WIDEST_CAMERA_RAD:
            rays = np.column_stack(
                [1 + 0 * up, across * math.tan(width / 2), up * math.tan(height / 2)]
            )
            return np.asarray(rays / np.linalg.norm(rays, axis=1, keepdims=True))
        sine, azimuth = up * math.sin(min(height, math.pi) / 2), across * min(width, math.tau) / 2
        level = np.sqrt(1 - sine**2)
        return np.column_stack([level * np.cos(azimuth), level * np.sin(azimuth), sine])


def _march(
    formula: FormulaSolid, origin: Array, directions: Array, ranges: Array, now_s: float
) -> None:
    """Shortens the ranges of the rays that meet the shape."""
    rays, reached = np.arange(len(ranges)), np.zeros(len(ranges))
    while len(rays):
        depth = formula.depth(origin + reached[:, None] * directions[rays], now_s)
        inside = depth >= 0
        ranges[rays[inside]] = np.maximum(reached - np.minimum(depth, MARCH_M[1]), 0)[inside]
        reached = reached + np.clip(-0.8 * depth, *MARCH_M)
        going = ~inside & (reached < ranges[rays])
        rays, reached = rays[going], reached[going]
