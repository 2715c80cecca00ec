"""One simulated vehicle: commands in, forces out, and what its sensors say."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from mav_nmpc.common.signals import ImuSample, MocapSample, Scan
from mav_nmpc.common.vectors import Vector3
from mav_nmpc.config import Config
from mav_nmpc.sim.vehicle import airframe
from mav_nmpc.sim.vehicle.airframe import GRAVITY, MASS_KG, STEP_S, Motors, Rotors
from mav_nmpc.sim.vehicle.body import Body
from mav_nmpc.sim.vehicle.rotation import to_body, to_world
from mav_nmpc.sim.vehicle.sensors import Sensors, noise
from mav_nmpc.sim.vehicle.snag import Snag

GUST_TIME_S = 2.0
EMPTY_BATTERY = 0.05
SAME_CONTACT_S = 0.3  # A bounce within this time is not a new contact.
CRASH_M_S = 1.0  # A faster touchdown counts as a crash.

Item = TypeVar("Item")


class Contact(NamedTuple):
    """One touch of an obstacle, a vehicle or the ground. On the ground, the speed is vertical."""

    time_s: float
    what: str
    speed_m_s: float


class Pilot(Protocol):
    """What the pilot of any vehicle can be asked to do."""

    def disarm(self) -> None: ...


def drain(items: list[Item]) -> list[Item]:
    taken = items[:]
    items.clear()
    return taken


class Vehicle(Body, ABC):
    """A body with its motors and sensors. A subclass adds the autopilot and its pilot.

    `payload`, `battery`, `motor_strength`, `wind`, `side_force` and `snag` may be changed at any
    time. `thrust_share` is its thrust now, as a share of its weight without a payload.
    """

    safety_pilot: Pilot

    def __init__(
        self,
        name: str,
        config: Config,
        position: Vector3,
        heading: float,
        hovering: bool,
        seeds: np.random.SeedSequence,
    ) -> None:
        settings = config.simulator
        exponent = settings.thrust_exponent or config.thrust.exponent
        super().__init__(position, heading, hovering, settings.hover_throttle, exponent)
        self.name, self.wind, self.side_force = name, settings.wind, settings.side_force
        self.hull, self.inertia = airframe.hull_of(config.vehicle), settings.inertia
        self.motor_strength: Motors = settings.motor_strength
        self.snag: Snag | None = None
        self.motor_demand: Motors = (0.0, 0.0, 0.0, 0.0)
        self.contacts: list[Contact] = []
        self.touchdowns: list[Contact] = []
        self.scans: list[Scan] = []

        self._settings = settings
        self._touched_s: dict[str, float] = {}
        mocap_seeds, imu_seeds, gust_seeds, radio_seeds, error_seeds = seeds.spawn(5)
        self._radio_random = np.random.default_rng(radio_seeds)
        self._rotors = self._install_autopilot(config, hovering)
        frame = settings.mocap.twist_frame
        frame = config.mocap.twist_frame if frame == "auto" else frame
        self._sensors = Sensors(
            settings,
            twist_frame=frame,
            mocap_seeds=mocap_seeds,
            imu_seeds=imu_seeds,
            error_seeds=error_seeds,
        )
        self.mocap_latency_s = self._sensors.mocap_latency_s
        self.thrust_share = float(hovering)
        kick = settings.gusts * math.sqrt(2 * STEP_S / GUST_TIME_S)
        self._gust_kicks = noise(np.random.default_rng(gust_seeds), [kick, kick, kick / 2])
        self._gust = [0.0, 0.0, 0.0]
        self._mocap_out: list[MocapSample] = []
        self._imu_out: list[tuple[float, ImuSample]] = []
        self._sense((0.0, 0.0, GRAVITY))

    @property
    def collisions(self) -> list[Contact]:
        """The contacts, and the touchdowns that were crashes, in order of time."""
        crashes = [touch for touch in self.touchdowns if touch.speed_m_s > CRASH_M_S]
        return sorted(self.contacts + crashes, key=lambda contact: contact.time_s)

    def take_mocap(self) -> list[MocapSample]:
        return drain(self._mocap_out)

    def take_imu(self) -> list[tuple[float, ImuSample]]:
        return drain(self._imu_out)

    def take_scans(self) -> list[Scan]:
        return drain(self.scans)

    def wrench(self) -> list[float]:
        """Runs the flight controller for a step. Force in the world, then torque in the body."""
        self.motor_demand = self._run_autopilot(self._now_s)
        thrust_n, roll, pitch, yaw = self._rotors.step(
            self.motor_demand, self.battery, self.motor_strength
        )
        self.thrust_share = thrust_n / (MASS_KG * GRAVITY)
        used = self._settings.battery_drain / 60 * STEP_S * thrust_n / (MASS_KG * GRAVITY)
        self.battery = max(EMPTY_BATTERY, self.battery - used)

        # MuJoCo's body keeps its mass; a payload at its centre divides the forces instead.
        share, (forward_m, left_m) = 1 / (1 + self.payload), self._settings.mass_offset
        ax, ay, az = self._air_acceleration(self.thrust_share)
        own = to_world(self.orientation, ax, ay, az + thrust_n / MASS_KG)
        wrench = [share * MASS_KG * (own[i] + self.side_force[i]) for i in range(3)]
        wrench += (roll - left_m * thrust_n, pitch + forward_m * thrust_n, yaw)
        return list(wrench + self.snag.wrench(self, self.inertia)) if self.snag else wrench

    def touch(self, what: str, is_ground: bool = False) -> None:
        """Called before `move_to`, while the velocity is still that of the approach."""
        if is_ground:
            if self._now_s - self._grounded_s > SAME_CONTACT_S:
                self.touchdowns.append(Contact(self._now_s, what, abs(self.velocity[2])))
            self._grounded_s = self._now_s
        else:
            if self._now_s - self._touched_s.get(what, -math.inf) > SAME_CONTACT_S:
                self.contacts.append(Contact(self._now_s, what, math.hypot(*self.velocity)))
            self._touched_s[what] = self._now_s

    def move_to(self, pose: list[float], twist: list[float], now_s: float) -> None:
        before_x, before_y, before_z = self.velocity
        x, y, z, qw, qx, qy, qz = pose
        vx, vy, vz, p, q, r = twist
        self.position, self.orientation = (x, y, z), (qw, qx, qy, qz)
        self.velocity, self.rates, self._now_s = (vx, vy, vz), (p, q, r), now_s
        ax, ay, az = (vx - before_x) / STEP_S, (vy - before_y) / STEP_S, (vz - before_z) / STEP_S
        self._sense(to_body(self.orientation, ax, ay, az + GRAVITY))

    @abstractmethod
    def _install_autopilot(self, config: Config, hovering: bool) -> Rotors:
        """Returns the rotors that it is tuned for."""

    @abstractmethod
    def _run_autopilot(self, now_s: float) -> Motors: ...

    @abstractmethod
    def _feed_autopilot(self, specific_force: Vector3) -> ImuSample:
        """Returns what its IMU would say, were it free of noise."""

    def _timed_imu(self, arrived: list[tuple[float, ImuSample]]) -> list[tuple[float, ImuSample]]:
        """Gives the samples that arrived in this step the times that the computer can know."""
        return arrived

    def _air_acceleration(self, thrust_share: float) -> Vector3:
        """In the body. The rotors' drag grows with their speed, so with the root of the thrust."""
        if self._settings.gusts:
            fade = 1 - STEP_S / GUST_TIME_S
            kicks = zip(self._gust, next(self._gust_kicks), strict=True)
            self._gust = [fade * gust + kick for gust, kick in kicks]
        wind, gust, velocity = self.wind, self._gust, self.velocity
        x = wind[0] + gust[0] - velocity[0]
        y = wind[1] + gust[1] - velocity[1]
        z = wind[2] + gust[2] - velocity[2]
        body = airframe.BODY_DRAG_PER_M * math.hypot(x, y, z)
        in_plane = body + self._settings.rotor_drag * math.sqrt(thrust_share)
        x, y, z = to_body(self.orientation, x, y, z)
        return (in_plane * x, in_plane * y, (airframe.AXIAL_DRAG_PER_S + body) * z)

    def _sense(self, specific_force: Vector3) -> None:
        self._mocap_out += self._sensors.mocap_samples(self.motion, self._now_s)
        true = self._feed_autopilot(specific_force)
        arrived = self._sensors.imu_samples(true, self.thrust_share, self._now_s)
        self._imu_out += self._timed_imu(arrived)
