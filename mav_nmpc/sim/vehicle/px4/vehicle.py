"""A simulated vehicle that PX4 flies."""

import math
from collections import deque
from collections.abc import Iterable

from mav_nmpc.common.signals import ImuSample
from mav_nmpc.common.vectors import Vector3
from mav_nmpc.config import Config
from mav_nmpc.sim.vehicle.airframe import Motors, Rotors
from mav_nmpc.sim.vehicle.px4.commander import Commander, Mode
from mav_nmpc.sim.vehicle.px4.control import Belief, Control, Target
from mav_nmpc.sim.vehicle.px4.imus import Imus
from mav_nmpc.sim.vehicle.px4.pilot import Pilot
from mav_nmpc.sim.vehicle.px4.server import Server
from mav_nmpc.sim.vehicle.vehicle import Vehicle

COMPASS_ERROR_RAD = 2.0  # North is not along the mocap's x.
IGNORES_THRUST, IGNORES_YAW_RATE = 64, 4
FIRST_FLIGHT_PARAMETERS = {
    **{"COM_OF_LOSS_T": 0.2, "COM_OBL_RC_ACT": 0, "COM_RC_OVERRIDE": 3, "COM_RC_IN_MODE": 0},
    **{"COM_RC_STICK_OV": 30.0, "COM_RCL_EXCEPT": 0, "NAV_RCL_ACT": 3, "COM_DISARM_LAND": 2.0},
    **{"COM_DISARM_PRFLT": 60.0, "MAV_FWDEXTSP": 1, "MAV_TYPE": 2, "MC_AIRMODE": 0},
}


class Px4Vehicle(Vehicle):
    """Bytes of MAVLink go in through `receive`, and come out of `transmit`.

    Tests may change `parameters`, `belief.heading_error` and `imus`, which a reboot resets.
    An int is sent as PX4 sends one.
    """

    safety_pilot: Pilot

    def _install_autopilot(self, config: Config, hovering: bool) -> Rotors:
        settings, exponent = config.simulator, self.thrust_exponent
        rotors = Rotors(settings.hover_throttle, exponent, settings.motor_lag)
        self.parameters: dict[str, float] = {
            **FIRST_FLIGHT_PARAMETERS,
            "THR_MDL_FAC": max(2.0 - exponent, 0.0),
            "EKF2_EV_CTRL": 11 * config.autopilot.send_mocap,
        }
        self.belief = Belief(self, COMPASS_ERROR_RAD)
        self._control = Control(self, self.belief, settings, rotors)
        self._boot(hovering)
        self.target = Target(self.belief.orientation, 0.0, settings.hover_throttle * hovering)
        self._in_transit: deque[tuple[float, Target]] = deque()
        rotors.spin_at(self._control.motor_demand(self.target) if hovering else (0.0,) * 4)
        return rotors

    def reboot(self) -> None:
        self._boot(flying=False)

    def _boot(self, flying: bool) -> None:
        self.commander = Commander(self.parameters, flying)
        self.safety_pilot = Pilot(self.commander)
        self.imus = Imus()
        self._server = Server(self.parameters, self.commander, self.imus, self._now_s)

    def receive(self, data: bytes) -> float | None:
        """Returns the thrust of the last target in it, if there is one."""
        thrust = None
        for message in self._server.receive(data):
            if message.get_type() == "SET_ATTITUDE_TARGET" and self.parameters["MAV_FWDEXTSP"]:
                (w, x, y, z), mask = message.q, message.type_mask
                thrust = 0.0 if mask & IGNORES_THRUST else message.thrust
                yaw_rate = 0.0 if mask & IGNORES_YAW_RATE else -message.body_yaw_rate
                target = Target((w, x, -y, -z), yaw_rate, thrust)
                self._in_transit.append((self._now_s + self._settings.delay, target))
                self.commander.hear_target()
            elif (
                message.get_type() == "VISION_POSITION_ESTIMATE" and self.parameters["EKF2_EV_CTRL"]
            ):
                self.belief.see((message.x, -message.y, -message.z), -message.yaw, self._now_s)
        return thrust

    def transmit(self, samples: Iterable[tuple[float, ImuSample]]) -> bytes:
        """All that is due, with these samples from `take_imu`."""
        self._server.stream(samples, self.belief.orientation, self.rates, self._now_s)
        return self._server.take_bytes()

    def _run_autopilot(self, now_s: float) -> Motors:
        commander, has_position = self.commander, self.belief.has_position(now_s)
        self.safety_pilot.act(now_s)
        commander.step(now_s, self.target.thrust, self.velocity[2], has_position)
        while self._in_transit and self._in_transit[0][0] <= now_s + 1e-9:
            _, target = self._in_transit.popleft()
            self.target = target if commander.mode is Mode.OFFBOARD else self.target
        if commander.mode is Mode.OFFBOARD:
            self._control.let_go()
        elif destination := self.safety_pilot.destination:
            self._control.let_go()
            self.target = self._control.target_by_hand(destination)
        else:
            stick = self.safety_pilot.throttle
            self.target = self._control.target(
                commander.mode, stick, has_position, commander.in_air
            )
        is_stopped = commander.is_killed or commander.mode is Mode.TERMINATED
        if is_stopped or not (commander.armed and math.isfinite(self.target.thrust)):
            return (0.0, 0.0, 0.0, 0.0)
        return self._control.motor_demand(self.target)

    def _feed_autopilot(self, specific_force: Vector3) -> ImuSample:
        return ImuSample(specific_force, self.rates)
