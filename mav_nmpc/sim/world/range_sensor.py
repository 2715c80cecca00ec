"""A lidar or a depth camera on the vehicle, which sees through nothing."""

from collections import deque
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from mav_nmpc.common.signals import Mounting, Scan
from mav_nmpc.common.vectors import Array
from mav_nmpc.config import Config
from mav_nmpc.sim.vehicle.airframe import STEP_S
from mav_nmpc.sim.vehicle.rotation import from_euler, multiply, to_matrix
from mav_nmpc.sim.vehicle.sensors import WORLD_FRAME, Schedule
from mav_nmpc.sim.vehicle.vehicle import Vehicle
from mav_nmpc.sim.world.formula_solid import FormulaSolid
from mav_nmpc.sim.world.physics import Physics
from mav_nmpc.sim.world.sensor_models import (
    GENERIC,
    MODELS,
    directions_of,
    pixel_columns,
    with_models_figures,
)
from mav_nmpc.sim.world.solid import Solid

MARCH_M = (0.01, 0.3)
NEAREST_STRAY_M = 0.3
OPTICAL = (0.5, -0.5, 0.5, -0.5)  # It turns a frame with z forward and y down into the sensor's.


def mounting_of(config: Config, vehicle: str) -> Mounting | None:
    """The frame of a vehicle's scans, or None if they are in the world's."""
    settings = with_models_figures(config.simulator.range_sensor)
    frame = settings.frame
    if frame == "auto":
        frame = "range_sensor" if config.points.range else WORLD_FRAME
    if frame == WORLD_FRAME or not settings.range:
        return None
    in_sensor = (
        OPTICAL if "optical" in frame else from_euler(0, 0, MODELS[settings.model].frame_yaw_rad)
    )
    turn = multiply(from_euler(*settings.rpy), in_sensor)
    return Mounting(f"{vehicle}/{frame}".lstrip("/"), settings.position, turn)


class Scanner:
    """One vehicle's sensor. One that sweeps casts a part of its rays in each step of the world.

    A stereo camera sees only the outlines of the solids that are named in `blank`. The sensor is
    truly turned from its stated mounting by `knock`, in the body's axes.
    """

    def __init__(self, config: Config, vehicle: Vehicle, random: np.random.Generator) -> None:
        self.blank: set[str] = set()
        self.knock = np.eye(3)
        self._vehicle = vehicle
        self._random = random
        self._settings = settings = with_models_figures(config.simulator.range_sensor)
        self._model = MODELS[settings.model]
        self._mounting = mounting_of(config, vehicle.name)
        self._to_body = to_matrix(from_euler(*settings.rpy))
        self._schedule = Schedule(settings.rate)
        self._slices = int(1 / (settings.rate * STEP_S) + 1e-9) if settings.sweeps else 1
        self._waiting: deque[Array] = deque()  # These are the rays to come, in the body's frame.
        self._parts: list[Array] = []
        self._late: deque[tuple[float, Scan]] = deque()

    def is_due(self, now_s: float) -> bool:
        if not self._waiting and self._schedule.due(now_s):
            shares = self._model.pattern(self._settings, self._model.driver, self._random)
            directions = directions_of(*shares, self._settings) @ self._to_body.T
            self._waiting.extend(np.array_split(directions, self._slices))
        return bool(self._waiting)

    def cast(self, physics: Physics, others: Iterable[Solid], now_s: float) -> None:
        """`others` are the solids that MuJoCo does not know."""
        rays = self._waiting.popleft()
        body = to_matrix(self._vehicle.orientation)
        origin = self._vehicle.position + body @ self._settings.position
        directions = rays @ (body @ self.knock).T
        ranges_m = self._measured(self._true_ranges(origin, directions, physics, others, now_s))
        if self._mounting:
            self._parts.append(ranges_m[:, None] * rays)
        else:
            self._parts.append(origin + ranges_m[:, None] * directions)
        if not self._waiting:
            self._late.append((now_s + self._settings.latency, self._scan(now_s)))

    def deliver(self, now_s: float) -> None:
        while self._late and self._late[0][0] <= now_s + 1e-9:
            self._vehicle.scans.append(self._late.popleft()[1])

    def _true_ranges(
        self,
        origin: Array,
        directions: Array,
        physics: Physics,
        others: Iterable[Solid],
        now_s: float,
    ) -> Array:
        """NaN where a ray would not return."""
        settings = self._settings
        # The generic sensor may be anywhere, even inside its vehicle.
        unseen = self._vehicle if self._model is GENERIC else None
        ranges_m, geoms = physics.cast(origin, directions, settings.range, unseen)
        ranges_m = np.minimum(ranges_m, settings.range)
        for solid in others:
            if solid.formula:
                _march(solid.formula, origin, directions, ranges_m, now_s)
            elif solid.map and not solid.map.is_mesh:
                solid.map.shorten(origin, directions, ranges_m)
        returns = (ranges_m < settings.range) & (ranges_m > settings.least_range)
        if self.blank and self._model.grows:
            is_outline = _outlines(geoms.reshape(-1, pixel_columns(settings)))
            returns &= is_outline | ~np.isin(geoms, physics.geoms_of(self.blank))
        return np.where(returns, ranges_m, np.nan)

    def _measured(self, ranges_m: Array) -> Array:
        settings, random = self._settings, self._random
        noise_m = settings.noise * (ranges_m**2 if self._model.grows else 1.0)
        ranges_m = ranges_m + noise_m * random.standard_normal(len(ranges_m))
        ranges_m[random.random(len(ranges_m)) < settings.dropouts] = np.nan
        is_stray = random.random(len(ranges_m)) < settings.strays
        ranges_m[is_stray] = random.uniform(NEAREST_STRAY_M, settings.range, is_stray.sum())
        return ranges_m

    def _scan(self, now_s: float) -> Scan:
        driver, mounting = self._model.driver, self._mounting
        points = np.vstack(self._parts)
        self._parts = []
        if mounting:
            points = points @ to_matrix(mounting.orientation)
        frame = mounting.frame if mounting else WORLD_FRAME
        kept = ~np.isnan(points[:, 0]) | (driver.miss is not None)
        if mounting and driver.miss is not None:
            points[np.isnan(points)] = driver.miss
        if not self._settings.sweeps:
            return Scan(points[kept], frame, now_s)
        # The rays of each step are spread evenly round its moment.
        sweep_s = self._slices * STEP_S
        firings = len(points) // driver.rings
        times_s = np.repeat(np.linspace(0.0, sweep_s, firings, endpoint=False), driver.rings)
        before_s = sweep_s if driver.stamps_last else 0.0
        stamp_s = now_s + STEP_S / 2 - sweep_s + before_s
        return Scan(points[kept], frame, stamp_s, times_s[kept] - before_s)


def _outlines(geoms: NDArray[np.int32]) -> NDArray[np.bool_]:
    """The pixels of an image that lie beside one of another solid."""
    padded = np.pad(geoms, 1, mode="edge")
    beside = (padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:])
    return np.asarray(np.not_equal(beside, geoms).any(axis=0).ravel())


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
