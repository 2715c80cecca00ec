"""A vehicle's computer in lockstep: what the two nodes do, with no ROS between them."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mav_nmpc import rosflight
from mav_nmpc.config import Config
from mav_nmpc.pilot import Pilot, Step
from mav_nmpc.signals import Command
from mav_nmpc.sim.faults import ImuFault, MocapFault
from mav_nmpc.sim.vehicle import Vehicle
from mav_thrust_estimator.estimator import ThrustEstimator

Injected = list[tuple[Callable[[Any, float], list[Any]], float]]


class Onboard:
    def __init__(self, vehicle: Vehicle, config: Config) -> None:
        self.vehicle = vehicle
        self.now_s = 0.0
        hovering = not vehicle.on_ground
        self.pilot = Pilot(config, vehicle.name, airborne=hovering)
        self.estimator = ThrustEstimator(_knowing_thrust(config) if hovering else config)
        self.estimator_alive = True
        self.status_alive = True
        self.command: Command | None = None
        self._pilot_start_s = 0.0
        self._stalled_until_s = -math.inf
        self._mocap_faults: Injected = []
        self._imu_faults: Injected = []

    @property
    def pilot_time_s(self) -> float:
        """The controller's clock, which a restart sets back to zero. Negative while it is down."""
        return self.now_s - self._pilot_start_s

    def inject(self, fault: MocapFault, duration_s: float = math.inf) -> None:
        self._mocap_faults.append((fault, self.now_s + duration_s))

    def inject_imu(self, fault: ImuFault, duration_s: float = math.inf) -> None:
        self._imu_faults.append((fault, self.now_s + duration_s))

    def stall(self, duration_s: float) -> None:
        """No control step ends for this long, while commands go on."""
        self._stalled_until_s = self.now_s + duration_s

    def restart_controller(self, down_s: float = 0.0) -> None:
        self.pilot.close()
        self.pilot = Pilot(self.pilot.config, self.vehicle.name)
        self._pilot_start_s = self.now_s + down_s

    def _read_sensors(self) -> None:
        vehicle, pilot, now_s, pilot_s = self.vehicle, self.pilot, self.now_s, self.pilot_time_s
        running = pilot_s >= 0
        for status in vehicle.take_status():
            authority = rosflight.decode_status(status.armed, status.failsafe, status.rc_override)
            if self.status_alive:
                self.estimator.on_status(authority, now_s)
                if running:
                    pilot.on_status(authority, pilot_s)
        for time_s, sample in vehicle.take_imu():
            for imu in _through(self._imu_faults, sample, time_s):
                self.estimator.on_imu(imu, time_s)
                if running:
                    pilot.on_imu(imu, max(time_s - self._pilot_start_s, 0.0))
        for seen in vehicle.take_mocap():
            for mocap in _through(self._mocap_faults, seen, now_s):
                if running:
                    (pilot.on_pose if mocap.velocity is None else pilot.on_odometry)(mocap, pilot_s)
        for points in vehicle.take_scans():
            if running:
                pilot.on_points(points, pilot_s)

    def _control(self) -> Step | None:
        if self.pilot_time_s < 0 or self.now_s < self._stalled_until_s + 1e-9:
            return None
        if self.estimator_alive and (estimate := self.estimator.estimate) is not None:
            self.pilot.on_thrust_estimate(*estimate, self.pilot_time_s)
        step = self.pilot.step(self.pilot_time_s)
        self.estimator.on_airborne(step.airborne, self.now_s)
        return step

    def _send_command(self) -> Command | None:
        command = self.pilot.command(self.pilot_time_s) if self.pilot_time_s >= 0 else None
        if command is not None:
            self.command = command
            self.vehicle.receive(rosflight.encode_command(command))
            self.estimator.on_command(command.throttle, self.now_s)
        return command


def _knowing_thrust(config: Config) -> Config:
    known = replace(config.thrust, hover_throttle=config.simulator.hover_throttle)
    return replace(config, thrust=known)


def _through(faults: Injected, sample: Any, now_s: float) -> list[Any]:
    samples = [sample]
    for fault, until_s in faults:
        if now_s <= until_s + 1e-9:
            samples = [result for each in samples for result in fault(each, now_s)]
    return samples
