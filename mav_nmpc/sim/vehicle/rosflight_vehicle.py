"""A simulated vehicle that ROSflight flies."""

import math
from collections import deque

from mav_nmpc.autopilots.rosflight import WireCommand, WireStatus, encode_command
from mav_nmpc.common.signals import Command, ImuSample
from mav_nmpc.common.vectors import Vector3
from mav_nmpc.config import Config
from mav_nmpc.sim.vehicle.airframe import STEP_S, Motors, Rotors
from mav_nmpc.sim.vehicle.firmware import RC_MAX_THR, Firmware
from mav_nmpc.sim.vehicle.safety_pilot import SafetyPilot
from mav_nmpc.sim.vehicle.sensors import Schedule
from mav_nmpc.sim.vehicle.vehicle import Vehicle, drain

STATUS_RATE_HZ = 10.0
RADIO_RATE_HZ = 25.0  # A real `rc_raw` comes at 111 Hz, but only its newest message is read.
RADIO_FRAME_S = 0.009


class RosflightVehicle(Vehicle):
    """Takes the fields of `command`, and gives those of `status` and `rc_raw`."""

    safety_pilot: SafetyPilot

    def _install_autopilot(self, config: Config, hovering: bool) -> Rotors:
        settings = config.simulator
        hover_output = RC_MAX_THR * settings.hover_throttle
        rotors = Rotors(hover_output, self.thrust_exponent, settings.motor_lag)
        self.safety_pilot = SafetyPilot(self, settings.hover_throttle, settings.throttle_stick)
        self.firmware = Firmware(settings, rotors, self.safety_pilot.radio)
        self._in_transit: deque[tuple[float, WireCommand]] = deque()
        if hovering:
            hover = encode_command(Command(settings.hover_throttle))
            self.firmware.receive(hover, settings.delay)
            self.safety_pilot.act(0.0, commanded=True)
            rotors.spin_at(self.firmware.motor_demand(0.0, self.rates))
        self._status_schedule = Schedule(STATUS_RATE_HZ)
        self._radio_schedule = Schedule(RADIO_RATE_HZ)
        self._lost_frame_s = self._next_lost_frame_s()
        self._radio_out: list[list[int]] = []
        self._status: WireStatus | None = None
        self._status_out: list[WireStatus] = []
        return rotors

    def receive(self, command: WireCommand) -> None:
        self._in_transit.append((self._now_s + self._settings.delay, command))

    def take_status(self) -> list[WireStatus]:
        return drain(self._status_out)

    def take_radio_frames(self) -> list[list[int]]:
        return drain(self._radio_out)

    def _run_autopilot(self, now_s: float) -> Motors:
        firmware = self.firmware
        while self._in_transit and self._in_transit[0][0] <= now_s + 1e-9:
            firmware.receive(self._in_transit.popleft()[1], now_s)
        if now_s > self._lost_frame_s + RADIO_FRAME_S:
            self._lost_frame_s = self._next_lost_frame_s()
        self.safety_pilot.act(now_s, firmware.is_commanded(now_s), now_s > self._lost_frame_s)
        return firmware.motor_demand(now_s, self.rates)

    def _feed_autopilot(self, specific_force: Vector3) -> ImuSample:
        self.firmware.sense(specific_force, self.rates)
        if self._radio_schedule.due(self._now_s):
            self._radio_out.append(self.firmware.channels_us)
        status = self.firmware.status
        if self._status_schedule.due(self._now_s) or status != self._status:
            self._status = status
            self._status_out.append(status)
        return ImuSample(specific_force, self.rates, self.firmware.attitude.orientation)

    def _timed_imu(self, arrived: list[tuple[float, ImuSample]]) -> list[tuple[float, ImuSample]]:
        """The nodes time `imu/data` by its arrival, so the samples of a bunch lose their stamps."""
        step_start_s = self._now_s - STEP_S
        if not arrived or arrived[0][0] >= step_start_s:
            return arrived
        return [(max(stamp_s, step_start_s), sample) for stamp_s, sample in arrived]

    def _next_lost_frame_s(self) -> float:
        rate = self._settings.lost_frames
        return self._now_s + self._radio_random.exponential(1 / rate) if rate else math.inf
