"""Gives a way a wide berth and long bends, so that a fast vehicle sees far along it."""

from typing import NamedTuple

import numpy as np

from mav_nmpc.common.libraries import linalg
from mav_nmpc.common.vectors import Array
from mav_nmpc.planning.lattice import gentlest_line
from mav_nmpc.planning.search import Way, arc_lengths, interpolate, resample
from mav_nmpc.world.space import COMFORT_M, Space
from mav_nmpc.world.view import View

NODE_M, LEAST_NODES, ROUNDS = 0.4, 6, 12
BERTH_S = 0.06  # The berth is the way that the vehicle makes in this time, at its top speed.
SLOW_M_S = 5.0  # Up to this speed, a route's usual comfort will do.
TIGHT_SHARE = 0.5  # With less of its berth than this, the vehicle must slow down.
STIFFNESSES = (300.0, 40.0, 5.0)
"""Against a weight of 1 on the berth, the first makes a bend some metres long. The others are tried
where that does not fit between the obstacles."""
STAYING, TIGHT = 0.02, 30.0  # These weigh a node's last place, and a place that is tight.
SHADOWED = 0.05  # This weighs each side of the vehicle that the sensor cannot see yet.
SHADOWS_M = 14.0  # What is farther will be seen from elsewhere before it matters.
HELD = 1e6


def berth_m(speed_m_s: float) -> float:
    return BERTH_S * speed_m_s if speed_m_s > SLOW_M_S else 0.0


class Widening(NamedTuple):
    """How to widen a way: to `berth_m` of spare clearance, and out of the shadows of a `view`.

    Its first `held_m` stay as they are, since the vehicle could not follow a change there.
    """

    space: Space
    berth_m: float
    held_m: float
    view: View | None

    def of(self, way: Way) -> Way:
        """The way is no tighter than before. Its spare clearance is counted up to the berth."""
        before_m = self._spare_and_normal(way.points)[0]
        nodes = _nodes_of(way.points)
        if len(nodes) < LEAST_NODES:
            return way._replace(spare_m=before_m)
        held, nodes = np.split(nodes, [min(round(self.held_m / NODE_M), len(nodes) - LEAST_NODES)])
        gentlest = gentlest_line(nodes, self._cost_per_m)
        for guess in [nodes] if gentlest is None else [_nodes_of(gentlest), nodes]:
            for stiffness in STIFFNESSES:
                points = resample(np.vstack([held, self._relaxed(guess, stiffness)]))
                spare_m = self._spare_and_normal(points)[0]
                if spare_m.min() >= min(before_m.min(), COMFORT_M / 2):
                    return way._replace(points=points, spare_m=spare_m)
        return way._replace(spare_m=before_m)

    def _spare_and_normal(self, points: Array) -> tuple[Array, Array]:
        return self.space.spare_and_normal(points, up_to_m=self.berth_m)

    def _cost_per_m(self, grid: Array) -> Array:
        """For the lattice, whose rows run across the way. The weights are those of `_relaxed`."""
        points = grid.reshape(-1, 3)
        spare_m = self._spare_and_normal(points)[0]
        tight_m = np.maximum(TIGHT_SHARE * self.berth_m - spare_m, 0.0)
        costs = (self.berth_m - spare_m) ** 2 + TIGHT * tight_m**2
        if self.view:
            across = grid[0, -1] - grid[0, 0]
            aside = self.space.clearance_m * across / np.linalg.norm(across)
            for side in (points + aside, points - aside):
                offsets = side - self.view.pose[:3, 3]
                ranges_m = np.linalg.norm(offsets, axis=1)
                is_shadowed = self.view.shown_toward(offsets) < ranges_m
                costs += SHADOWED * (is_shadowed & (ranges_m < SHADOWS_M))
        is_outside = np.any((points < self.space.low) | (points > self.space.high), axis=1)
        costs[is_outside | (spare_m < 0.0)] = np.inf
        return np.asarray(costs.reshape(grid.shape[:2]) / NODE_M)

    def _relaxed(self, nodes: Array, stiffness: float) -> Array:
        """An elastic band. Its ends and its first direction stay."""
        nodes = nodes.copy()
        # These are the upper bands of the matrix that sums squared second differences.
        bands = stiffness * np.array([[1.0], [-4.0], [6.0]]) * np.ones(len(nodes))
        bands[1, [1, -1]] = -2 * stiffness
        bands[2, [0, -1]] = stiffness
        bands[2, [1, -2]] = 5 * stiffness
        tight_m = TIGHT_SHARE * self.berth_m
        for _ in range(ROUNDS):
            spare_m, normals = self._spare_and_normal(nodes)
            near = 1.0 * (spare_m < self.berth_m - 1e-6)
            tight = TIGHT * (spare_m < tight_m)
            pull_m = near * (self.berth_m - spare_m) + tight * (tight_m - spare_m)
            weights = 2 * near + tight + STAYING
            weights[[0, 1, -1]] = HELD
            sides = weights[:, None] * nodes + pull_m[:, None] * normals
            solved: Array = linalg.solveh_banded(bands + np.outer((0, 0, 1), weights), sides)
            nodes[2:-1] = np.clip(solved, self.space.low, self.space.high)[2:-1]
        return nodes


def _nodes_of(points: Array) -> Array:
    lengths_m = arc_lengths(points)
    count = int(lengths_m[-1] / NODE_M) + 1
    return interpolate(np.linspace(0.0, lengths_m[-1], count), lengths_m, points)
