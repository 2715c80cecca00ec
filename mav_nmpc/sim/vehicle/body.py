"""The true state of a simulated vehicle, which its sensors and its safety pilot look at."""

import math
from typing import NamedTuple

from mav_nmpc.common.vectors import Quaternion, Vector3
from mav_nmpc.sim.vehicle.airframe import GRAVITY
from mav_nmpc.sim.vehicle.rotation import from_euler

ON_GROUND_S = 0.05  # A standing body loses contact with the floor for shorter than this.


class Motion(NamedTuple):
    """A body's true pose and twist at one moment."""

    position: Vector3
    velocity: Vector3  # in the world
    orientation: Quaternion
    rates: Vector3  # in the body
    on_ground: bool


class Body:
    """The true pose, motion and load of a vehicle whose hover throttle at the start is `hover`.

    `payload` is a share of the vehicle's own mass, and `battery` a share of its first thrust.
    """

    def __init__(
        self, position: Vector3, heading: float, hovering: bool, hover: float, exponent: float
    ) -> None:
        self.position = position
        self.velocity: Vector3 = (0.0, 0.0, 0.0)
        self.orientation: Quaternion = from_euler(0.0, 0.0, heading)
        self.rates: Vector3 = (0.0, 0.0, 0.0)
        self.payload, self.battery, self.thrust_exponent = 0.0, 1.0, exponent
        self._first_constant = GRAVITY / math.pow(hover, exponent)
        self._now_s, self._grounded_s = 0.0, -math.inf if hovering else 0.0

    @property
    def thrust_constant(self) -> float:
        """The true C of acceleration = C · throttle^exponent."""
        return self._first_constant * self.battery / (1 + self.payload)

    @property
    def on_ground(self) -> bool:
        return self._now_s - self._grounded_s < ON_GROUND_S

    @property
    def motion(self) -> Motion:
        return Motion(self.position, self.velocity, self.orientation, self.rates, self.on_ground)
