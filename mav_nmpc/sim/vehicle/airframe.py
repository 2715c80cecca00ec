"""The paper's quadrotor: four lagging motors on a box."""

import math

from mav_nmpc.common.vectors import Vector3

STEP_S = 0.005
GRAVITY = 9.81
MASS_KG = 1.02
HALF_SIZE_M = (0.17, 0.17, 0.06)
INERTIA_KG_M2 = (0.005, 0.005, 0.009)
ARM_M = 0.1  # This is each motor's lever arm, about x and about y.
YAW_TORQUE_PER_THRUST_M = 0.016
MOTOR_LAG_S = 0.025
ROTOR_DRAG_PER_S = (0.08, 0.08, 0.15)
BODY_DRAG_PER_M = 0.015

Motors = tuple[float, float, float, float]  # front left, rear left, rear right, front right

_MOTOR_STEP = 1 - math.exp(-STEP_S / MOTOR_LAG_S)


class Rotors:
    """The four motors. Each lags behind its demand, and its thrust is a power of its output."""

    def __init__(self, hover_output: float, exponent: float) -> None:
        self.exponent = exponent
        self.hover_output = hover_output
        self._outputs: Motors = (0.0, 0.0, 0.0, 0.0)
        self._full_thrust_n: float = MASS_KG * GRAVITY / 4 / hover_output**exponent

    @property
    def angular_acceleration_per_output(self) -> Vector3:
        """What a mixer term gives about each axis in hover; the attitude gains are tuned on it."""
        slope_n = self.exponent * MASS_KG * GRAVITY / self.hover_output
        return (
            slope_n * ARM_M / INERTIA_KG_M2[0],
            slope_n * ARM_M / INERTIA_KG_M2[1],
            slope_n * YAW_TORQUE_PER_THRUST_M / INERTIA_KG_M2[2],
        )

    def spin_at(self, outputs: Motors) -> None:
        self._outputs = outputs

    def step(self, demand: Motors, battery: float) -> tuple[float, float, float, float]:
        """Thrust along the body's z, and the torque about its x, y and z."""
        a, b, c, d = self._outputs
        a += (demand[0] - a) * _MOTOR_STEP
        b += (demand[1] - b) * _MOTOR_STEP
        c += (demand[2] - c) * _MOTOR_STEP
        d += (demand[3] - d) * _MOTOR_STEP
        self._outputs = (a, b, c, d)
        power, full_n = self.exponent, self._full_thrust_n * battery
        a, b, c, d = a**power, b**power, c**power, d**power
        return (
            full_n * (a + b + c + d),
            full_n * ARM_M * (a + b - c - d),
            full_n * ARM_M * (b + c - a - d),
            full_n * YAW_TORQUE_PER_THRUST_M * (a - b + c - d),
        )
