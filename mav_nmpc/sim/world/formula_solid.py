"""The geometry of a shape given by formulas, for contact, range sensing and judging a flight."""

import itertools
from typing import Any

import casadi as ca
import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.obstacles.formula import POINT, TIME, parse_solid

SEEDS = 4
SLIDES = 20
NEWTON_STEPS = 3
MAX_MOVE_M = 0.3
ON_SURFACE_M = 1e-4
QUERIES_AT_ONCE = 256
BATCH = 32  # Sizes are rounded up to this, so that few mapped functions are made.

_DIRECTIONS = np.array([way for way in itertools.product((-1.0, 0.0, 1.0), repeat=3) if any(way)])
_DIRECTIONS /= np.linalg.norm(_DIRECTIONS, axis=1, keepdims=True)
_PROBES = np.vstack([radius * _DIRECTIONS for radius in (0.15, 0.3, 0.45, 0.7, 1.1, 1.7)])


class FormulaSolid:
    """Measures depth in, and distance to, the region where all its formulas are positive."""

    def __init__(self, formulas: tuple[str, ...]) -> None:
        h = ca.vertcat(*map(parse_solid, formulas))
        slopes = ca.jacobian(h, POINT)
        steepness = ca.sqrt(ca.sum2(slopes**2) + 1e-300)
        planes = ca.horzcat(h, slopes) / ca.repmat(steepness, 1, 4)
        self._count = len(formulas)
        self._planes = ca.Function("planes", [ca.vertcat(POINT, TIME)], [ca.densify(planes.T)])
        self._mapped: dict[int, tuple[Any, Any]] = {}

    def planes(self, points: Array, times_s: Array | float) -> tuple[Array, Array]:
        """Each formula to first order: depth in metres (n x m) and inward normal (n x m x 3)."""
        count = len(points)
        grain = max(BATCH, 1 << max(count.bit_length() - 3, 0))
        size = max(-(-count // grain), 1) * grain
        if size not in self._mapped:
            self._mapped[size] = self._planes.map(size).buffer()
        buffer, evaluate = self._mapped[size]
        inputs, outputs = np.zeros((size, 4)), np.empty((size, self._count, 4))
        inputs[:count, :3], inputs[:count, 3] = points, times_s
        buffer.set_arg(0, inputs.data)
        buffer.set_res(0, outputs.data)
        evaluate()
        outputs = outputs[:count]
        # Where a formula has no value, there is no shape.
        depths = np.fmin(np.fmax(outputs[..., 0], -1e3), 1e3)
        return depths, np.where(np.isfinite(outputs[..., 1:]), outputs[..., 1:], 0.0)

    def depth(self, points: Array, times_s: Array | float) -> Array:
        """Positive exactly inside; a distance only near the surface."""
        return np.asarray(self.planes(points, times_s)[0].min(axis=1))

    def distance(self, points: Array, times_s: Array) -> Array:
        """Distance to the nearest point found that is in the shape; inside, minus the depth."""
        distances = -self.depth(points, times_s)
        outside = np.flatnonzero(distances > 0)
        for start in range(0, len(outside), QUERIES_AT_ONCE):
            part = outside[start : start + QUERIES_AT_ONCE]
            distances[part] = self._search(points[part], times_s[part])
        return distances

    def _search(self, points: Array, times_s: Array) -> Array:
        """Drops the most promising probes on the surface, and slides each towards its point."""
        probes = points[:, None] + _PROBES
        depths = self.depth(probes.reshape(-1, 3), np.repeat(times_s, len(_PROBES)))
        outside_m = -np.minimum(depths, 0).reshape(len(points), -1)
        promise = np.linalg.norm(_PROBES, axis=1) + 2 * outside_m
        chosen = np.argsort(promise, axis=1)[:, :SEEDS, None]
        seeds = np.concatenate([points[:, None], np.take_along_axis(probes, chosen, 1)], axis=1)
        targets, times_s = np.repeat(points, SEEDS + 1, axis=0), np.repeat(times_s, SEEDS + 1)
        best = seeds.reshape(-1, 3)
        least, stride = np.full(len(best), np.inf), np.zeros(len(best))
        for _ in range(SLIDES):
            depths, normals = self.planes(best, times_s)
            step = _shortened(stride[:, None] * (targets - best))
            step += _least_move(depths + np.einsum("ijk,ik->ij", normals, step), normals)
            trial = self._project(best + step, times_s)
            inside = self.depth(trial, times_s) > -ON_SURFACE_M
            distance = np.where(inside, np.linalg.norm(trial - targets, axis=1), np.inf)
            lost, gaining = np.isinf(least), distance < least
            best = np.where((gaining | lost)[:, None], trial, best)
            stride = np.where(gaining, np.where(lost, 0.5, 1.4 * stride), stride / 2.5)
            least = np.minimum(least, distance)
        return np.asarray(least.reshape(len(points), -1).min(axis=1))

    def _project(self, points: Array, times_s: Array) -> Array:
        for _ in range(NEWTON_STEPS):
            depths, normals = self.planes(points, times_s)
            if depths.min() > -ON_SURFACE_M:
                break
            points = points + _least_move(depths, normals)
        return points


def _least_move(depths: Array, normals: Array) -> Array:
    """The shortest step into all the half-spaces, by Hildreth's method."""
    move, pushes = np.zeros((len(depths), 3)), np.zeros_like(depths)
    count = depths.shape[1]
    for formula in list(range(count)) * (1 if count == 1 else 3):
        normal = normals[:, formula]
        missing = -depths[:, formula] - np.einsum("ij,ij->i", normal, move)
        change = np.maximum(missing, -pushes[:, formula])
        pushes[:, formula] += change
        move += change[:, None] * normal
    return _shortened(move)


def _shortened(move: Array) -> Array:
    length = np.linalg.norm(move, axis=1, keepdims=True)
    return np.asarray(move * MAX_MOVE_M / np.maximum(length, MAX_MOVE_M))
