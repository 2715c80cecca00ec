"""Where the vehicle may be, at one moment."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mav_nmpc.common.rotation import heading_matrix
from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.config import Config
from mav_nmpc.solver.scene import Scene

BUFFER_M = (
    0.04  # Plans keep this beyond the margin, so that errors of the model do not eat into it.
)
CLEARANCE_RANGE_M = 2.0  # The clearance is reported as infinite beyond this.
COMFORT_M = 0.14  # of spare clearance, that a route keeps where it can
TOUCH_M = 0.01  # an error this small does not make a place taken


def _directions(count: int) -> Array:
    index = np.arange(count) + 0.5
    height, angle = 1 - 2 * index / count, np.pi * (1 + 5**0.5) * index
    ring = np.sqrt(1 - height**2)
    spiral = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
    return np.vstack([np.eye(3), -np.eye(3), spiral])


_DIRECTIONS = _directions(330)


@dataclass(frozen=True)
class Space:
    scene: Scene
    time_s: float
    clearance_m: float  # from the corner points
    low: Array  # of the centre
    high: Array

    def spare(self, points: ArrayLike) -> Array:
        """Clearance beyond what is needed, counted up to COMFORT_M."""
        return self.spare_and_normal(points)[0]

    def spare_and_normal(self, points: ArrayLike) -> tuple[Array, Array]:
        nearest = self.scene.measure(points, self.time_s, self.clearance_m + COMFORT_M)
        return nearest.distance_m - self.clearance_m, nearest.normal

    def nearest_obstacle(self, point: ArrayLike) -> str:
        """Its name; none if it leaves the clearance that is needed."""
        nearest = self.scene.measure(point, self.time_s, self.clearance_m)
        index = nearest.obstacle[0]
        return self.scene.obstacles[index].name if index >= 0 else ""

    def nearest_free(self, point: Array, toward: Array, beyond_m: float = 0.0) -> Array | None:
        """Of places that are about as near to `point`, the one nearest to `toward`."""
        inside = np.clip(point, self.low, self.high)
        if not beyond_m and self.spare(inside)[0] >= 0.0:
            return inside
        radius_m, farthest_m = beyond_m + 0.02, float(np.linalg.norm(self.high - self.low))
        while radius_m < 1.2 * farthest_m:
            shell = np.clip(inside + radius_m * _DIRECTIONS, self.low, self.high)
            shell = shell[np.linalg.norm(shell - inside, axis=1) >= beyond_m]
            free = shell[self.spare(shell) >= 0.0]
            if len(free):
                away_m = np.linalg.norm(free - inside, axis=1)
                best = free[np.argmin(away_m + 0.05 * np.linalg.norm(free - toward, axis=1))]
                return best if beyond_m else self._slide_closer(best, inside)
            radius_m += 0.04 + 0.15 * radius_m
        return None

    def _slide_closer(self, free: Array, target: Array) -> Array:
        step_m = 0.1 + 0.15 * float(np.linalg.norm(free - target))
        while step_m > 0.004:
            tried = np.vstack(
                [free, np.clip(free + step_m * _DIRECTIONS[::5], self.low, self.high)]
            )
            spare_m, normal = self.spare_and_normal(tried[1:])
            tried[1:] = np.clip(tried[1:] + (1e-4 - spare_m)[:, None] * normal, self.low, self.high)
            away_m = np.where(
                self.spare(tried) >= 0.0, np.linalg.norm(tried - target, axis=1), np.inf
            )
            best = int(np.argmin(away_m))
            if not away_m[best] < away_m[0] - 0.05 * step_m:
                step_m /= 2
            free = tried[best] if np.isfinite(away_m[best]) else free
        return free


class Survey(NamedTuple):
    """The world in one control step.

    `whole` has every obstacle, and `settled` lacks the small ones that are passing by. `version`
    changes whenever `settled` may have. `sweeping` has what moves and is too large for the NMPC to
    sidestep, and `passing` all else that moves and has no separating plane.
    """

    settled: Space
    whole: Space
    version: int
    sweeping: Scene | None
    passing: Scene | None

    def clearance(self, position: Vector3, radius_m: float) -> tuple[float, str]:
        """The distance from the vehicle's ball to the nearest obstacle in range, and its name."""
        scene, range_m = self.whole.scene, radius_m + CLEARANCE_RANGE_M
        nearest = scene.measure(position, self.whole.time_s, range_m, padded=False)
        if (index := int(nearest.obstacle[0])) < 0:
            return np.inf, ""
        return float(nearest.distance_m[0]) - radius_m, scene.obstacles[index].name


def turned_corners(config: Config, heading: float) -> Array:
    return np.asarray(np.reshape(config.vehicle.corners, (-1, 3)) @ heading_matrix(heading).T)


def flyable_box(config: Config, scene: Scene) -> tuple[Array, Array]:
    """Where the vehicle's centre keeps its clearance from the floor, walls and ceiling."""
    low = np.add(config.arena.min, config.clearance_m) - scene.corner_points.min(axis=0)
    high = np.subtract(config.arena.max, config.clearance_m) - scene.corner_points.max(axis=0)
    return low, high
