"""What was commanded, and what the vehicle is expected to make of it."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from mav_nmpc.config import Config
from mav_nmpc.parameter import Vector2

MOTOR_LAG_S = 0.04
LAG_FACTORS = np.geomspace(0.25, 4.0, 17)  # of the configured time constant
LAG_MEMORY_S = 30.0
LAG_PRIOR_RAD2_S = 2e-4  # the misfit that it takes to leave the configured value
TRIM_TIME_S = 1.0
MAX_TRIM_RAD = 0.2


class Sent(NamedTuple):
    time_s: float
    throttle: float
    tilt: Vector2  # in the model's frame


class CommandHistory:
    def __init__(self) -> None:
        self._sent = deque([Sent(-math.inf, 0.0, (0.0, 0.0))], maxlen=400)

    def add(self, sent: Sent) -> None:
        while self._sent[-1].time_s >= sent.time_s:
            self._sent.pop()
        self._sent.append(sent)

    def at(self, time_s: float) -> Sent:
        return next((sent for sent in reversed(self._sent) if sent.time_s <= time_s), self._sent[0])


class AttitudeResponse:
    """Learns the attitude loop's lag, by running many lags side by side, and its steady error."""

    def __init__(self) -> None:
        self.lag_factor = 1.0
        self.trim = np.zeros(2)  # reached minus commanded, in the model's frame
        self._misfit = np.zeros(len(LAG_FACTORS))
        self._modelled = np.zeros((len(LAG_FACTORS), 2))
        self._heading = 0.0

    def lags_s(self, config: Config) -> Vector2:
        factor = self.lag_factor if config.model.adapt else 1.0
        return (factor * config.model.time_constant[0], factor * config.model.time_constant[1])

    def follow(self, tilt: Vector2, heading: float) -> None:
        """For when the attitude is not of our making, or is not seen."""
        self._turn_to(heading)
        self._modelled[:] = tilt - self.trim

    def learn(
        self, tilt: Vector2, heading: float, commanded: Vector2, dt: float, config: Config
    ) -> None:
        self._turn_to(heading)
        share = -np.expm1(-dt / np.outer(LAG_FACTORS, config.model.time_constant))
        self._modelled += share * (np.multiply(config.model.gain, commanded) - self._modelled)
        errors = tilt - self.trim - self._modelled
        self._misfit += dt * ((errors * errors).sum(axis=1) - self._misfit / LAG_MEMORY_S)
        best = int(np.argmin(self._misfit + LAG_PRIOR_RAD2_S * np.log(LAG_FACTORS) ** 2))
        self.lag_factor += min(dt / 0.3, 1.0) * (float(LAG_FACTORS[best]) - self.lag_factor)
        # A manoeuvre shows the model's other errors more than it shows the trim.
        calm = 1 / (1 + (math.dist(self._modelled[0], self._modelled[-1]) / 0.05) ** 2)
        self.trim += calm * min(dt / TRIM_TIME_S, 1.0) * errors[best]
        self.trim *= MAX_TRIM_RAD / max(math.hypot(*self.trim), MAX_TRIM_RAD)

    def _turn_to(self, heading: float) -> None:
        """The trim belongs to the body, so it turns with it."""
        cos, sin = math.cos(heading - self._heading), math.sin(heading - self._heading)
        roll, pitch = self.trim
        self.trim[:] = (cos * roll - sin * pitch, sin * roll + cos * pitch)
        self._heading = heading
