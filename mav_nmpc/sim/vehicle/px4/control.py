"""PX4's estimate of its pose, and its control loops."""

import math
from typing import NamedTuple

from mav_nmpc.common.vectors import Quaternion, Vector2, Vector3, clamp
from mav_nmpc.config.simulator_schema import SimulatorSettings
from mav_nmpc.sim.vehicle.airframe import GRAVITY, Motors, Rotors, attitude_gains
from mav_nmpc.sim.vehicle.body import Body
from mav_nmpc.sim.vehicle.px4.commander import Mode
from mav_nmpc.sim.vehicle.rotation import from_euler, multiply, to_body, to_euler, to_world

YAW_GAIN_PER_S, IDLE_SPEED = 2.8, 0.1
UNAIDED_S = 5.0  # With no vision for this long, it has no position.
POSITION_GAIN_PER_S, SPEED_GAIN_PER_S, CLIMB_GAIN_PER_S = 0.95, 2.5, 4.0
HELD_M_S, LANDING_M_S, STICK_CLIMB_M_S, MOST_TILT_RAD = 0.5, 0.7, 3.0, 0.6
BY_HAND_M_S = 0.8


class Target(NamedTuple):
    """An attitude by PX4's own heading, in our frames."""

    orientation: Quaternion
    yaw_rate: float
    thrust: float


class Belief:
    """PX4 knows its tilt. Its heading is off by `heading_error`, and it believes any vision."""

    def __init__(self, body: Body, heading_error: float) -> None:
        self.heading_error, self._body = heading_error, body
        self._vision_s, self._lie = -math.inf, (0.0, 0.0, 0.0)

    @property
    def orientation(self) -> Quaternion:
        return multiply(from_euler(0.0, 0.0, self.heading_error), self._body.orientation)

    @property
    def position(self) -> list[float]:
        """Along the true axes."""
        return [true + lie for true, lie in zip(self._body.position, self._lie, strict=True)]

    def has_position(self, now_s: float) -> bool:
        return now_s - self._vision_s < UNAIDED_S

    def see(self, position: Vector3, heading: float, now_s: float) -> None:
        """When vision begins, the heading is reset to its."""
        if not self.has_position(now_s):
            self.heading_error = heading - to_euler(self._body.orientation)[2]
        x, y, z = self._body.position
        seen = to_body(from_euler(0.0, 0.0, self.heading_error), *position)
        self._vision_s, self._lie = now_s, (seen[0] - x, seen[1] - y, seen[2] - z)


class Control:
    """Flies the modes in which we have no say, with centred sticks but for the throttle."""

    def __init__(
        self, body: Body, belief: Belief, settings: SimulatorSettings, rotors: Rotors
    ) -> None:
        self._body, self._belief, self._trim = body, belief, settings.trim
        self._idle: float = IDLE_SPEED ** (2 / rotors.exponent)
        self._angle_gain, self._rate_gain, self._yaw_gain = attitude_gains(settings, rotors)
        self._held: list[float] | None = None

    def let_go(self) -> None:
        self._held = None

    def target_by_hand(self, destination: Vector3) -> Target:
        """What a pilot's sticks ask for, on the way to a place. One on the floor stays there."""
        body = self._body
        wanted = [
            POSITION_GAIN_PER_S * (to - at)
            for to, at in zip(destination, body.position, strict=True)
        ]
        scale = BY_HAND_M_S / max(BY_HAND_M_S, math.hypot(*wanted))
        x, y, z = (scale * each for each in wanted)
        if body.on_ground and z < 0.02:
            return self._target_for((0.0, 0.0), 0.0)
        share = SPEED_GAIN_PER_S / GRAVITY
        lean = (share * (x - body.velocity[0]), share * (y - body.velocity[1]))
        return self._target_for(lean, self._lift_m_s2(z))

    def target(self, mode: Mode, stick: float, has_position: bool, in_air: bool) -> Target:
        body, belief = self._body, self._belief
        climb_m_s = -LANDING_M_S if mode is Mode.LAND else 2 * STICK_CLIMB_M_S * (stick - 0.5)
        if climb_m_s or self._held is None:
            self._held = belief.position if math.hypot(*body.velocity) < HELD_M_S else None
        pairs = zip(self._held or belief.position, belief.position, strict=True)
        x, y, z = (POSITION_GAIN_PER_S * (held - here) for held, here in pairs)
        share = SPEED_GAIN_PER_S / GRAVITY * (has_position and mode in (Mode.POSITION, Mode.LAND))
        lean = (share * (x - body.velocity[0]), share * (y - body.velocity[1]))
        lift_m_s2 = self._lift_m_s2(climb_m_s + z)
        if mode is Mode.STABILIZED:
            lift_m_s2 = GRAVITY * (2 * stick) ** body.thrust_exponent
        elif body.on_ground and (climb_m_s < 0 or not (in_air or climb_m_s)):
            lift_m_s2 = 0.0
        return self._target_for(lean, lift_m_s2)

    def _lift_m_s2(self, climb_m_s: float) -> float:
        return GRAVITY + max(CLIMB_GAIN_PER_S * (climb_m_s - self._body.velocity[2]), -7.0)

    def _target_for(self, lean: Vector2, lift_m_s2: float) -> Target:
        body, belief = self._body, self._belief
        heading = to_euler(body.orientation)[2]
        forward, left, _ = to_body(from_euler(0.0, 0.0, heading), *lean, 0.0)
        angles = (clamp(-left, MOST_TILT_RAD), clamp(forward, MOST_TILT_RAD))
        upright = max(to_world(body.orientation, 0.0, 0.0, 1.0)[2], 0.5)
        thrust = math.pow(lift_m_s2 / upright / body.thrust_constant, 1 / body.thrust_exponent)
        return Target(from_euler(*angles, heading + belief.heading_error), 0.0, min(thrust, 1.0))

    def motor_demand(self, target: Target) -> Motors:
        believed, rates = self._belief.orientation, self._body.rates
        x, y, _ = to_body(believed, *to_world(target.orientation, 0.0, 0.0, 1.0))
        turn = math.remainder(to_euler(target.orientation)[2] - to_euler(believed)[2], math.tau)
        roll = self._angle_gain * (self._trim[0] - y) - self._rate_gain * rates[0]
        pitch = self._angle_gain * (self._trim[1] + x) - self._rate_gain * rates[1]
        yaw = self._yaw_gain * (YAW_GAIN_PER_S * turn + target.yaw_rate - rates[2])
        terms = (roll - pitch + yaw, roll + pitch - yaw, pitch - roll + yaw, -roll - pitch - yaw)
        # With no air mode, the torque gives way before the thrust is raised.
        share = min(1.0, target.thrust / max(-min(terms), 1e-9))
        a, b, c, d = (min(max(self._idle, target.thrust + share * term), 1.0) for term in terms)
        return (a, b, c, d)
