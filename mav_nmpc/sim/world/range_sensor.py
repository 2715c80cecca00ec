"""A sensor that sees all round the vehicle, but not through anything."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.spatial.transform import Rotation

from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.config.simulator_schema import RangeSensor
from mav_nmpc.sim.world.formula_solid import FormulaSolid
from mav_nmpc.sim.world.physics import Physics

MARCH_M = (0.01, 0.3)


class Scanner:
    """Casts rays evenly in all directions, and returns the noisy points that they hit."""

    def __init__(self, settings: RangeSensor, random: np.random.Generator) -> None:
        self._settings, self._random = settings, random
        index = np.arange(settings.rays) + 0.5
        up, angle = 1 - 2 * index / settings.rays, index * math.pi * (3 - math.sqrt(5))
        ring = np.sqrt(1 - up**2)
        self._directions = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), up])

    def scan(
        self, position: Vector3, physics: Physics, formulas: Iterable[FormulaSolid], now_s: float
    ) -> Array:
        """The returns in the world frame. The pattern turns from scan to scan, to fill its gaps."""
        origin, reach_m = np.array(position), self._settings.range
        turn = Rotation.from_quat(self._random.standard_normal(4)).as_matrix()
        directions = self._directions @ turn
        ranges = np.minimum(physics.cast(origin, directions, reach_m), reach_m)
        for formula in formulas:
            _march(formula, origin, directions, ranges, now_s)
        hit = ranges < reach_m
        measured = ranges[hit] + self._random.normal(0, self._settings.noise, int(hit.sum()))
        return np.asarray(origin + measured[:, None] * directions[hit])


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
