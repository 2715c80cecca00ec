"""A vehicle's computer in lockstep: what the two nodes do, with no ROS between them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, cast

from mav_nmpc.autopilots import rosflight
from mav_nmpc.autopilots.choice import autopilot_for
from mav_nmpc.common.signals import Authority, Command, ImuRow, ImuSample
from mav_nmpc.config import Config
from mav_nmpc.flight.controller import Controller
from mav_nmpc.flight.step import Step
from mav_nmpc.flight.supervisor import Supervisor
from mav_nmpc.sim.topics import Cable, LockstepTopics
from mav_nmpc.sim.vehicle.airframe import STEP_S
from mav_nmpc.sim.vehicle.faults import ImuFault, MocapFault
from mav_nmpc.sim.vehicle.rosflight_vehicle import RosflightVehicle
from mav_nmpc.sim.vehicle.vehicle import Vehicle
from mav_nmpc.sim.world.range_sensor import mounting_of
from mav_nmpc.sim.world.scan_faults import ScanFault
from mav_thrust_estimator.estimator import ThrustEstimator

STALLED = "The simulation has stalled it."

Samples = list[tuple[float, ImuSample]]
Injected = list[tuple[Callable[[Any, float], list[Any]], float, float]]


class Onboard:
    """Connects a simulated vehicle to a controller and a thrust estimator, and injects faults."""

    def __init__(self, vehicle: Vehicle, config: Config, keeps_inputs: bool = False) -> None:
        self.vehicle = vehicle
        self.now_s = 0.0
        hovering = not vehicle.on_ground
        self.absent: set[str] = set()  # `rc_raw` or `param_get` can be put in here.
        self.cable = None if isinstance(vehicle, RosflightVehicle) else Cable(cast(Any, vehicle))
        self._start_controller(config, airborne=hovering, keeps_inputs=keeps_inputs)
        self.estimator = ThrustEstimator(_knowing_thrust(config) if hovering else config)
        self.estimator_alive = self.status_alive = self.sensor_alive = True
        self.command: Command | None = None
        self._controller_start_s = 0.0
        self._stalled_until_s = -math.inf
        self._frozen_until_s = -math.inf
        self._mocap_faults: Injected = []
        self._imu_faults: Injected = []
        self._scan_faults: Injected = []

    @property
    def controller_time_s(self) -> float:
        """The controller's clock, which a restart sets back to zero. Negative while it is down."""
        return self.now_s - self._controller_start_s

    @property
    def is_running(self) -> bool:
        return self.controller_time_s >= 0 and self.now_s > self._frozen_until_s

    def inject(self, fault: MocapFault, duration_s: float = math.inf, after_s: float = 0.0) -> None:
        self._mocap_faults.append((fault, self.now_s + after_s, duration_s))

    def inject_imu(
        self, fault: ImuFault, duration_s: float = math.inf, after_s: float = 0.0
    ) -> None:
        self._imu_faults.append((fault, self.now_s + after_s, duration_s))

    def inject_scans(
        self, fault: ScanFault, duration_s: float = math.inf, after_s: float = 0.0
    ) -> None:
        self._scan_faults.append((fault, self.now_s + after_s, duration_s))

    def stall(self, duration_s: float) -> None:
        """No control step ends for this long, while commands go on."""
        self._stalled_until_s = self.now_s + duration_s

    def freeze(self, duration_s: float) -> None:
        """The node's whole process stands still for this long, and misses all that it is sent."""
        self._frozen_until_s = self.now_s + duration_s

    def restart_controller(self, down_s: float = 0.0) -> None:
        self.controller.close()
        self._start_controller(self.controller.config, airborne=False, keeps_inputs=False)
        self._controller_start_s = self.now_s + down_s

    def _start_controller(self, config: Config, *, airborne: bool, keeps_inputs: bool) -> None:
        name = self.vehicle.name
        self.controller = Controller(config, name, airborne=airborne, keeps_inputs=keeps_inputs)
        self.supervisor = Supervisor(self.controller)
        if mounting := mounting_of(config, name):
            self.controller.surroundings.points.placement.on_mounting(mounting)
        self._topics = LockstepTopics(self.vehicle, self.absent, self.cable)
        self._autopilot = autopilot = autopilot_for(config.autopilot.type, self._topics)
        autopilot.listen(self.supervisor if self.cable is None else self)
        autopilot.inspect(self.controller, config.thrust.exponent)
        self._send = autopilot.sender()

    def on_imu_rows(self, rows: Sequence[ImuRow]) -> None:
        """With the next method, this shares what only the controller's link has brought."""
        self.supervisor.on_imu_rows(rows)
        for row in rows:
            self.estimator.on_force(row[3], row[0] + self._controller_start_s)

    def on_status(self, authority: Authority, now_s: float) -> None:
        self.supervisor.on_status(authority, now_s)
        self.estimator.on_status(authority, self.now_s)

    def _read_rosflight(self, vehicle: RosflightVehicle, samples: Samples) -> None:
        controller_s, running = self.controller_time_s, self.is_running
        for status in vehicle.take_status():
            if self.status_alive:
                self.estimator.on_status(rosflight.decode_status(status), self.now_s)
                if running:
                    self._topics.deliver("status", status, controller_s)
        for channels_us in vehicle.take_radio_frames():
            if running and self.status_alive:
                self._topics.deliver("rc_raw", SimpleNamespace(values=channels_us), controller_s)
        self.estimator.on_imu_rows([imu.row(time_s) for time_s, imu in samples])
        if running and samples:
            start_s = self._controller_start_s
            rows = [imu.row(max(time_s - start_s, 0.0)) for time_s, imu in samples]
            self.supervisor.on_imu_rows(rows)

    def _read_sensors(self) -> None:
        vehicle, controller, now_s = self.vehicle, self.controller, self.now_s
        supervisor = self.supervisor
        controller_s, running = self.controller_time_s, self.is_running
        samples = [
            (time_s, imu)
            for time_s, sample in vehicle.take_imu()
            for imu in _through(self._imu_faults, sample, time_s)
        ]
        if isinstance(vehicle, RosflightVehicle):
            self._read_rosflight(vehicle, samples)
        elif self.cable:
            self.cable.carry(samples, running)
        for seen in vehicle.take_mocap():
            for mocap in _through(self._mocap_faults, seen, now_s):
                if running:
                    is_pose = mocap.velocity is None
                    (supervisor.on_pose if is_pose else supervisor.on_odometry)(mocap, controller_s)
        for taken in vehicle.take_scans():
            for scan in _through(self._scan_faults, taken, now_s):
                if running and self.sensor_alive:
                    placement = controller.surroundings.points.placement
                    placement.set_stamp_offset(self._controller_start_s)
                    controller.on_scan(scan, controller_s)

    def _control(self) -> Step | None:
        supervisor, time_s = self.supervisor, self.controller_time_s
        is_stalled = self.now_s < self._stalled_until_s + 1e-9
        if not self.is_running or (is_stalled and not supervisor.is_hung(time_s)):
            return None
        if self.estimator_alive and not is_stalled and (estimate := self.estimator.estimate):
            self.controller.on_thrust_estimate(*estimate, time_s)
        self._topics.poll(time_s)
        if is_stalled:
            supervisor.note_hang(STALLED, time_s)
        step = supervisor.relieve(time_s) if is_stalled else supervisor.step(time_s)
        if step:
            if step.seen_pose:
                self._autopilot.send_mocap(step.seen_pose, step.time_s)
            self.estimator.on_airborne(step.airborne, self.now_s, step.faults)
        return step

    def _send_command(self) -> Command | None:
        command = self.supervisor.command(self.controller_time_s) if self.is_running else None
        if command is None or not self._send(command, self.controller_time_s):
            return None
        self.command = command
        self.estimator.on_command(0.0 if command.cut else command.throttle, self.now_s)
        return command


def _knowing_thrust(config: Config) -> Config:
    known = replace(config.thrust, hover_throttle=config.simulator.hover_throttle)
    return replace(config, thrust=known)


def _through(faults: Injected, sample: Any, now_s: float) -> list[Any]:
    samples = [sample]
    for fault, from_s, duration_s in faults:
        if -STEP_S < now_s - from_s <= duration_s + 1e-9:
            samples = [result for each in samples for result in fault(each, now_s)]
    return samples
