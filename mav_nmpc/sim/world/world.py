"""Vehicles and obstacles in one place, on one clock."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mav_nmpc.common.signals import MocapSample
from mav_nmpc.config import Config
from mav_nmpc.obstacles import Centered, Shape
from mav_nmpc.obstacles.box import Box
from mav_nmpc.obstacles.detection import Detection
from mav_nmpc.obstacles.sphere import Sphere
from mav_nmpc.sim.vehicle.airframe import HALF_HEIGHT_M, STEP_S, hull_of
from mav_nmpc.sim.vehicle.rosflight_vehicle import RosflightVehicle
from mav_nmpc.sim.vehicle.rotation import from_euler, multiply
from mav_nmpc.sim.vehicle.sensors import Schedule
from mav_nmpc.sim.vehicle.snag import Snag
from mav_nmpc.sim.vehicle.vehicle import Vehicle, drain
from mav_nmpc.sim.world import downwash, soft_contact, tracking
from mav_nmpc.sim.world.motion import PERSON, Loop, Wander
from mav_nmpc.sim.world.physics import Physics
from mav_nmpc.sim.world.range_sensor import Scanner
from mav_nmpc.sim.world.solid import Motion, Solid
from mav_nmpc.sim.world.truth import clearances, solids_of

SURVEY_STEPS = 10  # Nearby solids are looked for, and detections reported, this often.
SURVEY_REACH_M = 1.5
WASH_STEPS = 2  # The downwash is worked out this often.
MAX_POSE_RATE_HZ = 100.0
NET_TILT_RAD = 0.7
TABLE_WIDTH_M = 0.8
FREE_PLACE_WITHIN_M = 20.0
FREE_PLACE_ROOM_M = 0.4


class World:
    """Steps the physics of all vehicles and solids, and reports what tracking and scans see."""

    def __init__(self, config: Config, seed: int = 0) -> None:
        self.now_s = 0.0
        self.vehicles: list[Vehicle] = []
        self.solids = {solid.name: solid for solid in solids_of(config)}
        self._past_solids: list[Solid] = []
        self.silent: set[str] = set()  # tracked obstacles that are not reported for now

        self._config = config
        settings = config.simulator
        self._floor_m = config.arena.min[2]
        self._seeds = np.random.SeedSequence(seed)
        self._walker_seeds, *seeds = self._seeds.spawn(3)
        self._track_random, self._scan_random = map(np.random.default_rng, seeds)
        self._steps = 0
        self._washes_n: list[float] = []
        self._tables: list[Solid] = []
        self._physics: Physics | None = None
        self._soft: dict[str, Solid] = {}  # MuJoCo has no contact with these.
        self._near_soft: list[tuple[int, str]] = []
        self._posed = {
            name: settings.mocap.position_noise
            for name, shape in config.obstacles.items()
            if isinstance(shape, Centered) and shape.pose_topic
        }
        self._detected: dict[str, float] = {}
        self._pose_schedule = Schedule(min(settings.mocap.rate, MAX_POSE_RATE_HZ))
        self._poses_out: list[tuple[str, MocapSample]] = []
        self._detections_out: list[tuple[str, Detection]] = []
        self.scanners: dict[str, Scanner] = {}  # by the name of their vehicle
        self._start_patrols()

    @property
    def all_solids(self) -> list[Solid]:
        """With those that were moved or removed, each for the time that it was there."""
        return [*self._past_solids, *self.solids.values()]

    def add_vehicle(
        self,
        name: str,
        start: Sequence[float],
        heading: float = 0.0,
        table_height: float = 0.0,
        config: Config | None = None,
    ) -> Vehicle:
        """Hovering at a start of x, y, z; standing on the floor, or on a table, at one of x, y."""
        hovering = len(start) == 3
        x, y = float(start[0]), float(start[1])
        if not (hovering or x or y or table_height):
            x, y = self._free_place()
        config = config or self._config
        rest_m = self._floor_m + table_height + hull_of(config.vehicle).rest_height_m
        z = float(start[2]) if hovering else rest_m
        if table_height:
            size = (TABLE_WIDTH_M, TABLE_WIDTH_M, table_height)
            table = Box(center=(x, y, self._floor_m + table_height / 2), size=size)
            self._tables.append(Solid("table", table, is_ground=True))
        (seeds,) = self._seeds.spawn(1)
        vehicle = _make_of(config)(name, config, (x, y, z), heading, hovering, seeds)
        self.vehicles.append(vehicle)
        if self._config.simulator.range_sensor.range:
            self.scanners[name] = Scanner(self._config, vehicle, self._scan_random)
        self._physics = None
        return vehicle

    def add_obstacle(
        self,
        name: str,
        shape: Shape,
        motion: Motion | None = None,
        report: str = "none",
        noise_m: float = 0.0,
    ) -> None:
        """Adds or replaces a true obstacle. With `report="detection"`, perception sees it."""
        self.remove_obstacle(name)
        self.solids[name] = Solid(name, shape, motion, self.now_s, floor_m=self._floor_m)
        if report == "detection":
            self._detected[name] = noise_m

    def change_obstacles(self, before: Mapping[str, Shape], after: Mapping[str, Shape]) -> None:
        """Follows a change to the controller's obstacles. One that is being moved moves on."""
        for name in {**before, **after}:
            shape, old = after.get(name), self.solids.get(name)
            if shape == before.get(name) or name in self._config.simulator.obstacles:
                continue
            if old and old.shape == shape:  # Another vehicle's controller was told first.
                continue
            self.remove_obstacle(name)
            is_posed = isinstance(shape, Centered) and bool(shape.pose_topic)
            if shape and shape.solid:
                self.add_obstacle(name, shape, old.motion if old and is_posed else None)

    def move_obstacle(self, name: str, motion: Motion, noise_m: float | None = None) -> None:
        """From now on, the obstacle's centre is `motion` of the time."""
        solid = self.solids[name]
        if solid.motion is None:
            self._past_solids.append(replace(solid, until_s=self.now_s))
            solid.since_s, self._physics = self.now_s, None
        solid.motion = motion
        for reported in (self._posed, self._detected):
            if name in reported and noise_m is not None:
                reported[name] = noise_m

    def remove_obstacle(self, name: str) -> None:
        if name in self.solids:
            self._past_solids.append(replace(self.solids.pop(name), until_s=self.now_s))
        self._detected.pop(name, None)
        self._physics = None

    def take_tracked_poses(self) -> list[tuple[str, MocapSample]]:
        return drain(self._poses_out)

    def take_detections(self) -> list[tuple[str, Detection]]:
        return drain(self._detections_out)

    def advance_to(self, time_s: float) -> None:
        while self.now_s + STEP_S <= time_s + 1e-9:
            self.step()

    def step(self) -> None:
        physics = self._physics or self._compile()
        wrenches = [vehicle.wrench() for vehicle in self.vehicles]
        if len(self.vehicles) > 1 and self._steps % WASH_STEPS == 0:
            self._washes_n = downwash.forces_n(self.vehicles, self._config.simulator.downwash)
        for wrench, wash_n in zip(wrenches, self._washes_n, strict=False):
            wrench[2] -= wash_n
        for index, name in self._near_soft:
            force = soft_contact.push(self._soft[name], self.vehicles[index], self.now_s)
            if force is not None:
                self.vehicles[index].touch(name)
                wrenches[index][:3] = (force + wrenches[index][:3]).tolist()
        self._steps += 1
        self.now_s = self._steps * STEP_S
        physics.step(wrenches, self.now_s)
        if self._steps % SURVEY_STEPS == 0:
            self._survey(physics)
            self._report_detections()
            if self._config.simulator.net:
                self._catch_in_net()
        if self._pose_schedule.due(self.now_s) and self._posed:
            self._report_poses()
        for scanner in self.scanners.values():
            if scanner.is_due(self.now_s):
                physics.place_moving(self.now_s, SURVEY_REACH_M)
                scanner.cast(physics, self._soft.values(), self.now_s)
            scanner.deliver(self.now_s)

    def _free_place(self) -> tuple[float, float]:
        """The origin, unless an obstacle or a vehicle is there or it is outside the arena."""
        config = self._config
        balls = (Sphere(center=v.position, radius=config.vehicle.radius) for v in self.vehicles)
        solids = [*self.solids.values(), *(Solid("vehicle", ball) for ball in balls)]
        low = np.add(config.arena.min, config.clearance_m)
        high = np.subtract(config.arena.max, config.clearance_m)
        height_m = self._floor_m + HALF_HEIGHT_M
        for reach_m in np.arange(0.0, FREE_PLACE_WITHIN_M, 0.5):
            angles = np.pi + np.arange(16 if reach_m else 1) * np.pi / 8
            places = reach_m * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
            places = (places + np.clip(0.0, low, high)).clip(low, high).round(3)
            places[:, 2] = height_m
            room = clearances(solids, 0 * angles, places, config.vehicle.radius).distances_m
            if room.max() > (FREE_PLACE_ROOM_M if reach_m else 0.0):
                x, y, _ = places[np.minimum(room, FREE_PLACE_ROOM_M).argmax()].tolist()
                return x, y
        return 0.0, 0.0

    def _start_patrols(self) -> None:
        settings = self._config.simulator
        settings.check_patrols(self._config.obstacles)
        for name, patrol in settings.patrols.items():
            self.solids[name].motion = Loop(patrol)
            if name not in self._config.obstacles:
                self._detected[name] = settings.mocap.position_noise

    def _compile(self) -> Physics:
        if self._steps == 0:
            self._add_walkers()
        solids = self.solids.values()
        self._soft = {solid.name: solid for solid in solids if solid.formula or solid.map}
        convex = [solid for solid in solids if solid.name not in self._soft]
        meshes = [solid.map.items for solid in solids if solid.map and solid.map.is_mesh]
        self._physics = Physics(self.vehicles, convex + self._tables, self._floor_m, meshes)
        self._survey(self._physics)
        return self._physics

    def _add_walkers(self) -> None:
        """They come last, so that none starts on top of a vehicle."""
        settings = self._config.simulator.walkers
        starts = [vehicle.position for vehicle in self.vehicles]
        for number, seeds in enumerate(self._walker_seeds.spawn(settings.count), start=1):
            walk = Wander(settings, self._floor_m, starts, np.random.default_rng(seeds))
            self.add_obstacle(f"walker_{number}", PERSON, walk, "detection", settings.noise)

    def _survey(self, physics: Physics) -> None:
        physics.place_moving(self.now_s, SURVEY_REACH_M)
        self._near_soft = [
            (index, name)
            for name, solid in self._soft.items()
            for index, vehicle in enumerate(self.vehicles)
            if soft_contact.may_touch(solid, vehicle, self.now_s)
        ]

    def _catch_in_net(self) -> None:
        arena = self._config.arena
        for vehicle in self.vehicles:
            inside_m = (
                np.subtract(vehicle.position, arena.min)[:2],
                np.subtract(arena.max, vehicle.position),
            )
            if not vehicle.snag and min(map(min, inside_m)) < vehicle.hull.radius_m:
                vehicle.touch("net")
                tangled = multiply(vehicle.orientation, from_euler(NET_TILT_RAD, 0.0, 0.0))
                vehicle.snag = Snag(vehicle.position, tangled)

    def _report_detections(self) -> None:
        self._detections_out += [
            (name, tracking.detection(self.solids[name], self.now_s, noise_m, self._track_random))
            for name, noise_m in self._detected.items()
            if name not in self.silent
        ]

    def _report_poses(self) -> None:
        self._poses_out += [
            (name, tracking.tracked_pose(solid, self.now_s, noise_m, self._track_random))
            for name, noise_m in self._posed.items()
            if (solid := self.solids.get(name)) and name not in self.silent
        ]


def _make_of(config: Config) -> type[Vehicle]:
    if config.autopilot.type != "px4":
        return RosflightVehicle
    from mav_nmpc.sim.vehicle.px4.vehicle import Px4Vehicle  # This loads pymavlink.

    return Px4Vehicle
