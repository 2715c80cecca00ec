"""The person with the transmitter."""

import math

from mav_nmpc.autopilots.choice import ROSFLIGHT
from mav_nmpc.common.vectors import Vector3
from mav_nmpc.config import Config
from mav_nmpc.sim.vehicle.airframe import GRAVITY, STEP_S
from mav_nmpc.sim.vehicle.body import Body
from mav_nmpc.sim.vehicle.firmware import RC_MAX_ANGLE_RAD, Radio
from mav_nmpc.sim.vehicle.rotation import to_euler

REACTION_S = 0.25
NOTICING_S = 1.0  # The pilot hears the battery sag with this lag.
SPEED_M_S = 0.8
MAX_TILT_RAD = 0.3
CENTRED = (0.0, 0.0, 0.0)


def most_thrust_m_s2(config: Config) -> float:
    """What a simulated vehicle's motors give on a full battery, under its pilot's stick if any."""
    settings, top = config.simulator, 1.0
    if config.autopilot.type == ROSFLIGHT:
        top = min(settings.hover_throttle + settings.throttle_stick, top)
    exponent = settings.thrust_exponent or config.thrust.exponent
    return GRAVITY * math.pow(top / settings.hover_throttle, exponent)


class SafetyPilot:
    """Arms the vehicle, and holds the throttle stick up while commands flow, as ROSflight needs.

    When commands stop, the throttle therefore jumps to that stick. After a reaction time, the pilot
    holds the height by hand or, on the ground, closes the throttle.

    The stick is `above_hover`, and follows the battery as it drains but not a payload. A test can
    put it anywhere with `raised_throttle`.
    """

    def __init__(self, vehicle: Body, hover_throttle: float, above_hover: float) -> None:
        self.raised_throttle: float | None = None
        self.above_hover, self._first_hover, self._battery = above_hover, hover_throttle, 1.0
        self.stick: Vector3 = CENTRED  # roll, pitch and yaw, from -1 to 1
        self.link_lost = False
        self._vehicle = vehicle
        self.radio = Radio()
        self._destination: Vector3 | None = None
        self._commanded_s = -math.inf

    def arm(self) -> None:
        self.radio.armed = True

    def disarm(self) -> None:
        self.radio.armed = False

    def take_over(self, to: Vector3 | None = None) -> None:
        """Throws the override switch, and flies by hand to `to`, or stays where it is."""
        self.radio.override = True
        self._destination = self._vehicle.position if to is None else to

    def hand_back(self) -> None:
        self.radio.override = False
        self._destination = None

    def act(self, now_s: float, commanded: bool, frame_lost: bool = False) -> None:
        radio = self.radio
        radio.lost, radio.sticks = self.link_lost or frame_lost, self.stick
        self._battery += STEP_S / NOTICING_S * (self._vehicle.battery - self._battery)
        if commanded:
            self._commanded_s = now_s
        if self._destination is not None:
            self._fly_to(self._destination)
        elif now_s - self._commanded_s < REACTION_S:
            hover = self._first_hover / self._battery ** (1 / self._vehicle.thrust_exponent)
            raised = self.raised_throttle
            radio.throttle = min(hover + self.above_hover, 1.0) if raised is None else raised
        else:
            radio.throttle = 0.0 if self._vehicle.on_ground else self._throttle_for(0.0)

    def _fly_to(self, destination: Vector3) -> None:
        vehicle, radio = self._vehicle, self.radio
        wanted = [1.2 * (to - at) for to, at in zip(destination, vehicle.position, strict=True)]
        scale = SPEED_M_S / max(SPEED_M_S, math.hypot(*wanted))
        if vehicle.on_ground and wanted[2] < 0.02:
            radio.throttle = 0.0
            return
        ax, ay = (2.0 * (scale * wanted[i] - vehicle.velocity[i]) / GRAVITY for i in range(2))
        heading = to_euler(vehicle.orientation)[2]
        cos, sin = math.cos(heading), math.sin(heading)
        roll, pitch = (
            max(-MAX_TILT_RAD, min(MAX_TILT_RAD, angle)) / RC_MAX_ANGLE_RAD
            for angle in (ax * sin - ay * cos, ax * cos + ay * sin)
        )
        radio.sticks = (roll, pitch, self.stick[2])
        radio.throttle = self._throttle_for(scale * wanted[2])

    def _throttle_for(self, climb_m_s: float) -> float:
        vehicle = self._vehicle
        thrust = GRAVITY + max(-7.0, 5.0 * (climb_m_s - vehicle.velocity[2]))
        return min(1.0, math.pow(thrust / vehicle.thrust_constant, 1 / vehicle.thrust_exponent))
