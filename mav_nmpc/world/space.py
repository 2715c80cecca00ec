"""Where the vehicle may be, at one moment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mav_nmpc.common.rotation import heading_matrix
from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.config import Config
from mav_nmpc.solver.scene import Obstacle, Scene
from mav_nmpc.world.company import ALONE, Company
from mav_nmpc.world.sight import Sight

BUFFER_M = 0.04  # Plans keep this beyond the margin, so that model errors do not eat into it.
CLEARANCE_RANGE_M = 2.0  # The clearance is reported as infinite beyond this.
COMFORT_M = 0.14  # A route keeps this much spare clearance where it can, so it can be flown fast.
TOUCH_M = 0.01  # A shortfall this small is numerical error, and does not block a place.
FIRST_SHELL_M, SHELL_STEP_M, SHELL_GROWTH, LAST_SHELL_SHARE = 0.02, 0.04, 0.15, 1.2
"""A free place is looked for on shells that grow ever faster, to just past the arena's diagonal."""
TOWARD_WEIGHT = 0.05  # This is small, so that it only decides between places about equally near.
SLIDE_M, FINEST_SLIDE_M, SLIDE_GAIN_SHARE = 0.1, 0.004, 0.05
"""The place then slides closer, in steps that start wider than the gap between shells and halve
whenever they gain less than this share of their length.
"""


def _directions(count: int) -> Array:
    index = np.arange(count) + 0.5
    height, angle = 1 - 2 * index / count, np.pi * (1 + 5**0.5) * index
    ring = np.sqrt(1 - height**2)
    spiral = np.column_stack([ring * np.cos(angle), ring * np.sin(angle), height])
    return np.vstack([np.eye(3), -np.eye(3), spiral])


_DIRECTIONS = _directions(330)  # These are about 11° apart, evenly over the sphere.
_FEW_DIRECTIONS = _DIRECTIONS[::5]  # Sliding takes many small steps, so it needs fewer.


@dataclass(frozen=True)
class Space:
    """Answers which places are free at `time_s`.

    The vehicle's corner points must keep `clearance_m` from the scene, and its centre must stay
    between `low` and `high`.
    """

    scene: Scene
    time_s: float
    clearance_m: float
    low: Array
    high: Array

    def among(self, obstacles: Sequence[Obstacle]) -> "Space":
        """With these obstacles as well."""
        if not obstacles:
            return self
        return replace(self, scene=Scene(obstacles, self.scene.corner_points, self.scene))

    def spare(self, points: ArrayLike) -> Array:
        """Returns the clearance beyond what is needed, counted up to COMFORT_M."""
        return self.spare_and_normal(points)[0]

    def spare_and_normal(
        self, points: ArrayLike, up_to_m: float = COMFORT_M
    ) -> tuple[Array, Array]:
        nearest = self.scene.measure(points, self.time_s, self.clearance_m + up_to_m)
        return nearest.distance_m - self.clearance_m, nearest.normal

    def nearest_obstacle(self, point: ArrayLike) -> str:
        """Returns the name of the nearest obstacle that is within the clearance, or ""."""
        nearest = self.scene.measure(point, self.time_s, self.clearance_m)
        index = nearest.obstacle[0]
        return self.scene.obstacles[index].name if index >= 0 else ""

    def nearest_free(self, point: Array, toward: Array, beyond_m: float = 0.0) -> Array | None:
        """Returns the nearest free place at least `beyond_m` away. Ties go toward `toward`."""
        inside = np.clip(point, self.low, self.high)
        if not beyond_m and self.spare(inside)[0] >= 0.0:
            return inside
        radius_m, farthest_m = beyond_m + FIRST_SHELL_M, float(np.linalg.norm(self.high - self.low))
        while radius_m < LAST_SHELL_SHARE * farthest_m:
            shell = np.clip(inside + radius_m * _DIRECTIONS, self.low, self.high)
            shell = shell[np.linalg.norm(shell - inside, axis=1) >= beyond_m]
            free = shell[self.spare(shell) >= 0.0]
            if len(free):
                away_m = np.linalg.norm(free - inside, axis=1)
                cost_m = away_m + TOWARD_WEIGHT * np.linalg.norm(free - toward, axis=1)
                best = free[np.argmin(cost_m)]
                return best if beyond_m else self._slide_closer(best, inside)
            radius_m += SHELL_STEP_M + SHELL_GROWTH * radius_m
        return None

    def _slide_closer(self, free: Array, target: Array) -> Array:
        step_m = SLIDE_M + SHELL_GROWTH * float(np.linalg.norm(free - target))
        while step_m > FINEST_SLIDE_M:
            tried = np.vstack([free, np.clip(free + step_m * _FEW_DIRECTIONS, self.low, self.high)])
            spare_m, normal = self.spare_and_normal(tried[1:])
            tried[1:] = np.clip(tried[1:] + (1e-4 - spare_m)[:, None] * normal, self.low, self.high)
            is_free = self.spare(tried) >= 0.0
            away_m = np.where(is_free, np.linalg.norm(tried - target, axis=1), np.inf)
            best = int(np.argmin(away_m))
            if not away_m[best] < away_m[0] - SLIDE_GAIN_SHARE * step_m:
                step_m /= 2
            free = tried[best] if np.isfinite(away_m[best]) else free
        return free


class Survey(NamedTuple):
    """The world in one control step.

    `whole` has every obstacle, and `settled` lacks the small ones that are passing by, and the
    vehicles that make way. Only in `whole` does the sensor's map grow with the speed, so that going
    faster blocks no route. `version` changes whenever `settled` may have. `sweeping` has what moves
    and is too large for the NMPC to sidestep, and `passing` all else that moves and has no
    separating plane.
    """

    settled: Space
    whole: Space
    version: int
    sweeping: Scene | None
    passing: Scene | None
    sight: Sight | None = None  # This is there if unseen space is to be kept out of.
    company: Company = ALONE

    def crowded(self) -> "Survey":
        """For a task that asks nobody to make way, so that parked vehicles are settled too."""
        if not (parked := self.company.parked):
            return self
        version = abs(hash((self.version, *(each.center for each in parked))))
        return self._replace(settled=self.settled.among(parked), version=version, company=ALONE)

    def with_washes(self) -> "Survey":
        """For a task that can go round the downwash of its peers."""
        if not (washes := self.company.washes):
            return self
        version = abs(hash((self.version, *(each.center for each in washes))))
        return self._replace(settled=self.settled.among(washes), version=version)

    def clearance(self, position: Vector3, radius_m: float) -> tuple[float, str]:
        """The distance from the vehicle's ball to the nearest obstacle in range, and its name."""
        range_m = radius_m + CLEARANCE_RANGE_M
        distance_m, name = self.whole.scene.nearest_to(position, self.whole.time_s, range_m)
        return distance_m - radius_m, name


def turned_corners(config: Config, heading: float) -> Array:
    return np.asarray(np.array(config.vehicle.corners).reshape(-1, 3) @ heading_matrix(heading).T)


def flyable_box(config: Config, scene: Scene) -> tuple[Vector3, Vector3]:
    """Where the vehicle's centre keeps its clearance from the floor, walls and ceiling."""
    (low, high), arena, clearance_m = scene.corner_box, config.arena, config.clearance_m
    (x, y, z), (far_x, far_y, far_z) = arena.min, arena.max
    return (
        (x + clearance_m - low[0], y + clearance_m - low[1], z + clearance_m - low[2]),
        (
            far_x - clearance_m - high[0],
            far_y - clearance_m - high[1],
            far_z - clearance_m - high[2],
        ),
    )


def buffered_box(config: Config, scene: Scene) -> tuple[Array, Array]:
    """The same, with the buffer that routes keep."""
    low, high = flyable_box(config, scene)
    return np.add(low, BUFFER_M), np.maximum(np.subtract(high, BUFFER_M), np.add(low, BUFFER_M))
