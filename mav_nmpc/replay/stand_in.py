"""Stands in for the two nodes, in a flight that they did not fly.

Such a flight has sensors, and perhaps commands, but no control steps and no orders. The pilot has
the vehicle on the ground. In the air it is ours while commands come, and else the pilot's too.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.rotation import from_angles, tilt_of
from mav_nmpc.common.signals import Authority, Command
from mav_nmpc.estimation.actuation import Sent
from mav_nmpc.flight import inputs
from mav_nmpc.replay.controller import ReplayedController
from mav_thrust_estimator.estimator import COMMAND_TIMEOUT_S, ThrustEstimator

LONGEST_SILENCE_S = 600.0  # A longer one is a step of the clock, which could take years to replay.


class FlownCommand(NamedTuple):
    """A command that the autopilot got from some other controller."""

    time_s: float
    command: Command


Sensed = inputs.Mocap | inputs.Imu | inputs.Status | inputs.ThrustConstant | FlownCommand
"""What such a flight may hold. Only the first two are needed."""


class StandIn:
    """Adds the control steps, the status and the thrust estimates that the controller needs.

    Each input must reach the controller before the next is asked for, since they depend on it.
    """

    def __init__(self, controller: ReplayedController) -> None:
        self._controller = controller
        self._thrust: ThrustEstimator | None = ThrustEstimator(controller.config)
        self._status = Authority(armed=True, offboard=True)
        self._commanded_s = -math.inf

    def complete(self, flight: Iterable[Sensed]) -> Iterator[inputs.Input]:
        """The inputs, with their times counted from the first."""
        period_s = 1 / self._controller.config.control.rate
        first_s, ticks = math.nan, 0
        for sensed in flight:
            first_s = sensed.time_s if math.isnan(first_s) else first_s
            now_s = sensed.time_s - first_s
            if not now_s - ticks * period_s < LONGEST_SILENCE_S:
                raise InputError(
                    f"the flight's time jumps from {ticks * period_s:.1f} s to {now_s:.1f} s; "
                    "expected one flight, recorded on one clock"
                )
            while ticks * period_s < now_s:
                yield from self._control_step(ticks * period_s)
                ticks += 1
            yield from self._pass_on(sensed._replace(time_s=now_s))

    def _pass_on(self, sensed: Sensed) -> Iterator[inputs.Input]:
        match sensed:
            case inputs.Imu(time_s, sample):
                if self._thrust:
                    self._thrust.on_force(sample.specific_force_body[2], time_s)
                yield sensed
            case inputs.Mocap():
                yield sensed
            case inputs.Status(_, authority):
                self._status = authority
            case inputs.ThrustConstant():
                self._thrust = None  # The flight has its own estimates.
                yield sensed
            case FlownCommand(time_s, command):
                self._commanded_s = time_s
                # Other controllers ask for more than the motors have.
                command = command._replace(throttle=min(max(command.throttle, 0.0), 1.0))
                if self._thrust:
                    self._thrust.on_command(command.throttle, time_s)
                yield self._sent(command, time_s)

    def _control_step(self, now_s: float) -> Iterator[inputs.Input]:
        is_aloft = self._controller.is_airborne and not self._controller.estimate.ground.may_stand
        is_commanded = now_s - self._commanded_s <= COMMAND_TIMEOUT_S
        is_ours = is_aloft and is_commanded and self._status.ours
        authority = self._status._replace(overridden=not is_ours, offboard=True)
        yield inputs.Status(now_s, authority)
        if self._thrust:
            self._thrust.on_status(authority, now_s)
            self._thrust.on_airborne(self._controller.is_airborne, now_s)
            if estimate := self._thrust.estimate:
                yield inputs.ThrustConstant(now_s, *estimate)
        yield inputs.Tick(now_s)

    def _sent(self, command: Command, now_s: float) -> Sent:
        """This undoes `Schedule.sent`: the model's tilt has no heading and no error of level."""
        estimate = self._controller.estimate
        roll_error, pitch_error = estimate.sensors.level_error
        roll, pitch = command.roll - roll_error, command.pitch - pitch_error
        tilt = tilt_of(from_angles(roll, pitch, estimate.vehicle.heading))
        return Sent(now_s, command.throttle, tilt, (command.roll, command.pitch, command.yaw_rate))
