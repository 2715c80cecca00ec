"""The mocap's mounting error, attitude noise, glitches and repeated positions."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Array, Quaternion, Vector3, vector3
from mav_nmpc.sim.vehicle.errors.processes import Spread, gauss_markov
from mav_nmpc.sim.vehicle.rotation import turned

MOUNTING_TILT_RAD = Spread(
    math.radians(0.95), math.radians(3.3)
)  # The standing acceleration error.
MOUNTING_YAW_RAD = math.radians(1.0)  # Assumed to be like the tilt; a standard deviation.

# Markers fix the attitude worst about one horizontal axis. The sizes below are about that axis.
OTHER_AXES_SHARE = 0.35  # The real errors in roll and yaw, against those in pitch.
NOISE_RAD = Spread(math.radians(0.15), math.radians(0.32))  # The turn error over one sample.
NOISE_S = 0.08  # The turn error over 0.4 s in calm flight, against that over one sample.
WANDER_RAD = Spread(math.radians(0.49), math.radians(1.05))  # The acceleration error's wander.
WANDER_S = 4.0  # That wander, against the mean over 1 s less that over 8 s.

GLITCH_RATE_HZ = Spread(0.15, 0.4)  # The largest turn error in calm flight.
GLITCH_RAD = Spread(
    math.radians(2.0), math.radians(15.0), among=150
)  # The same, and that over one sample.
GLITCH_S = Spread(0.25, 0.5)  # The length of the large real glitches.
GLITCH_EDGE_S = 0.03  # The largest turn error over one sample.
GLITCH_M_PER_RAD = 0.06  # The largest position noise. It is the distance to a misplaced marker.

REPEAT_CHANCE = Spread(0.047, 0.09)  # The repeated positions on the floor. None were in the air.


class Glitch(NamedTuple):
    """A short error of the pose, as when a marker is hidden or mismatched."""

    from_s: float
    until_s: float
    turn_body_rad: Vector3
    shift_world_m: Vector3


class MocapErrors:
    """Turns the airframe's true pose into that which the mocap gives for the tracked body.

    The IMU and the rotors are aligned with the airframe. It is the tracked body that is askew, so
    the mounting error does not reach the autopilot's attitude loop.
    """

    def __init__(self, rate_hz: float, scale: float, random: np.random.Generator) -> None:
        self._scale = scale
        self._random = random
        self._axes = _error_axes(random)
        self._turns_rad = self._steady_turns_rad(1 / rate_hz)
        self._glitch_interval_s = 1 / GLITCH_RATE_HZ.draw(random)
        self._glitch = self._next_glitch(after_s=0.0)
        self._repeat_chance = scale * REPEAT_CHANCE.draw(random)
        self._repeatable: Vector3 | None = None

    def pose(
        self, position: Vector3, orientation: Quaternion, time_s: float
    ) -> tuple[Vector3, Quaternion]:
        """To be called once for each sample."""
        orientation = turned(orientation, *next(self._turns_rad))
        while time_s >= self._glitch.until_s:
            self._glitch = self._next_glitch(after_s=self._glitch.until_s)
        glitch = self._glitch
        if time_s <= glitch.from_s:
            return position, orientation
        from_edge_s = min(time_s - glitch.from_s, glitch.until_s - time_s)
        share = min(from_edge_s / GLITCH_EDGE_S, 1.0)
        shifts = zip(position, glitch.shift_world_m, strict=True)
        return (
            vector3(true + share * shift for true, shift in shifts),
            turned(orientation, *(share * angle for angle in glitch.turn_body_rad)),
        )

    def repeated(self, position: Vector3, on_ground: bool) -> Vector3:
        """A real position is rounded, so that of a standing body is now and then the same twice."""
        before = self._repeatable
        if on_ground and before and self._random.random() < self._repeat_chance:
            self._repeatable = None
            return before
        self._repeatable = position
        return position

    def _steady_turns_rad(self, period_s: float) -> Iterator[list[float]]:
        """Rows of the mounting error, the wander and the noise together, about the body's axes."""
        random = self._random
        tilt_rad = MOUNTING_TILT_RAD.draw(random)
        direction_rad = random.uniform(0.0, math.tau)
        mounting_rad = (
            tilt_rad * math.cos(direction_rad),
            tilt_rad * math.sin(direction_rad),
            random.normal(0.0, MOUNTING_YAW_RAD),
        )
        noise_rad = NOISE_RAD.draw(random)
        wander_rad = WANDER_RAD.draw(random)
        noise = gauss_markov(random, NOISE_S, period_s, columns=3)
        wander = gauss_markov(random, WANDER_S, period_s, columns=3)
        while True:
            varying_rad = (noise_rad * next(noise) + wander_rad * next(wander)) @ self._axes
            yield from (self._scale * (mounting_rad + varying_rad)).tolist()

    def _next_glitch(self, after_s: float) -> Glitch:
        random = self._random
        from_s = after_s + random.exponential(self._glitch_interval_s)
        size_rad = self._scale * GLITCH_RAD.draw(random)
        axis = _unit(random.standard_normal(3) @ self._axes)
        direction = _unit(random.standard_normal(3))
        return Glitch(
            from_s=from_s,
            until_s=from_s + GLITCH_S.draw(random),
            turn_body_rad=vector3((size_rad * axis).tolist()),
            shift_world_m=vector3((GLITCH_M_PER_RAD * size_rad * direction).tolist()),
        )


def _error_axes(random: np.random.Generator) -> Array:
    """Rows of the worst axis and the two others in the body, each as long as its share."""
    direction_rad = random.uniform(0.0, math.tau)
    x = math.cos(direction_rad)
    y = math.sin(direction_rad)
    others = OTHER_AXES_SHARE * np.array([(-y, x, 0.0), (0.0, 0.0, 1.0)])
    return np.vstack(((x, y, 0.0), others))


def _unit(vector: Array) -> Array:
    return vector / math.hypot(*vector)
