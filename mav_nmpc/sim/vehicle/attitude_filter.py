"""The firmware's own idea of its attitude, which is what it steers by."""

import math

from mav_nmpc.common.vectors import Quaternion, Vector3
from mav_nmpc.sim.vehicle.airframe import GRAVITY, STEP_S
from mav_nmpc.sim.vehicle.rotation import multiply, turned

PULL_PER_S, BIAS_PULL_PER_S2 = 0.5, 0.01  # These are FILT_ACC_KP and FILT_KI.
FORCE_MARGIN = 0.1  # This is FILT_ACC_MARGIN: a force further from g than this share is not used.
UNHEALTHY_S = 0.5  # Going without a usable force for longer than this is an error.


class AttitudeFilter:
    """Integrates the gyro, and pulls the result toward the accelerometer's "up".

    In flight the accelerometer points nearly along the thrust, so a tilt that is held is slowly
    unlearnt. Its yaw counts from boot. As in ROSflight, the pull is applied without taking that
    yaw out, so it is turned by half of the yaw and fades away toward half a turn.
    """

    def __init__(self) -> None:
        self.orientation: Quaternion = (1.0, 0.0, 0.0, 0.0)
        self._bias = (0.0, 0.0)
        self._unaided_s = 0.0

    @property
    def is_unhealthy(self) -> bool:
        return self._unaided_s > UNHEALTHY_S

    def step(self, specific_force: Vector3, rates: Vector3, use_force: bool = True) -> None:
        (x, y, z), size = specific_force, math.hypot(*specific_force)
        roll_error = pitch_error = 0.0
        is_usable = abs(size / GRAVITY - 1) < FORCE_MARGIN
        self._unaided_s = self._unaided_s + STEP_S if use_force and not is_usable else 0.0
        if use_force and is_usable and z > -0.999 * size:
            w, about_x, about_y, _ = multiply(self.orientation, (size + z, -y, x, 0.0))
            scale = -w / (size * (size + z))
            roll_error, pitch_error = scale * about_x, scale * about_y
        learnt = BIAS_PULL_PER_S2 * STEP_S
        self._bias = (self._bias[0] - learnt * roll_error, self._bias[1] - learnt * pitch_error)
        self.orientation = turned(
            self.orientation,
            (rates[0] - self._bias[0] + PULL_PER_S * roll_error) * STEP_S,
            (rates[1] - self._bias[1] + PULL_PER_S * pitch_error) * STEP_S,
            rates[2] * STEP_S,
        )
