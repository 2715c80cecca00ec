"""The paper's quadrotor: four lagging motors on a box."""

import math
from typing import NamedTuple

from mav_nmpc.common.vectors import Vector3
from mav_nmpc.config.schema import Vehicle
from mav_nmpc.config.simulator_schema import SimulatorSettings

STEP_S = 0.005
GRAVITY = 9.81
MASS_KG = 1.02
HALF_HEIGHT_M = 0.06
ARM_M = 0.1  # This is each motor's lever arm, about x and about y.
YAW_TORQUE_PER_THRUST_M = 0.016
DAMPING_RATIO = 0.85
AXIAL_DRAG_PER_S = 0.15
BODY_DRAG_PER_M = 0.015

Motors = tuple[float, float, float, float]  # front left, rear left, rear right, front right


class Hull(NamedTuple):
    """The solid body. At each corner point it has a box, and a disc of propellers round that.

    The disc reaches to `vehicle.radius`, and so do the box's corners.
    """

    centers: tuple[Vector3, ...]
    radius_m: float

    @property
    def half_box_m(self) -> Vector3:
        height_m = min(HALF_HEIGHT_M, self.radius_m / 2)
        width_m = math.sqrt((self.radius_m**2 - height_m**2) / 2)
        return (width_m, width_m, height_m)

    @property
    def half_disc_m(self) -> tuple[float, float]:
        height_m = self.half_box_m[2] / 4
        return (math.sqrt(self.radius_m**2 - height_m**2), height_m)

    @property
    def rest_height_m(self) -> float:
        return self.half_box_m[2] - min(z for _, _, z in self.centers)


def hull_of(vehicle: Vehicle) -> Hull:
    corners = vehicle.corners
    return Hull(tuple(zip(corners[::3], corners[1::3], corners[2::3], strict=True)), vehicle.radius)


class Rotors:
    """The four motors. Each lags behind its demand, and its thrust is a power of its output."""

    def __init__(self, hover_output: float, exponent: float, lag_s: float) -> None:
        self._share = -math.expm1(-STEP_S / lag_s)
        self.exponent = exponent
        self.hover_output = hover_output
        self._outputs: Motors = (0.0, 0.0, 0.0, 0.0)
        self._full_thrust_n: float = MASS_KG * GRAVITY / 4 / hover_output**exponent

    def angular_acceleration_per_output(self, inertia: Vector3) -> Vector3:
        """What a mixer term gives about each axis in hover; the attitude gains are tuned on it."""
        slope_n = self.exponent * MASS_KG * GRAVITY / self.hover_output
        return (
            slope_n * ARM_M / inertia[0],
            slope_n * ARM_M / inertia[1],
            slope_n * YAW_TORQUE_PER_THRUST_M / inertia[2],
        )

    def spin_at(self, outputs: Motors) -> None:
        self._outputs = outputs

    def step(
        self, demand: Motors, battery: float, strength: Motors
    ) -> tuple[float, float, float, float]:
        """Thrust along the body's z, and the torque about its x, y and z."""
        a, b, c, d = self._outputs
        a += (demand[0] - a) * self._share
        b += (demand[1] - b) * self._share
        c += (demand[2] - c) * self._share
        d += (demand[3] - d) * self._share
        self._outputs = (a, b, c, d)
        power, full_n = self.exponent, self._full_thrust_n * battery
        a, b = strength[0] * a**power, strength[1] * b**power
        c, d = strength[2] * c**power, strength[3] * d**power
        return (
            full_n * (a + b + c + d),
            full_n * ARM_M * (a + b - c - d),
            full_n * ARM_M * (b + c - a - d),
            full_n * YAW_TORQUE_PER_THRUST_M * (a - b + c - d),
        )


def attitude_gains(settings: SimulatorSettings, rotors: Rotors) -> Vector3:
    """The mixer terms per error of angle, of rate and of yaw rate, as a pilot would tune them."""
    tilt_authority, _, yaw_authority = rotors.angular_acceleration_per_output(settings.inertia)
    frequency = 2 * DAMPING_RATIO / settings.attitude_time_constant
    return (
        frequency**2 / tilt_authority,
        2 * DAMPING_RATIO * frequency / tilt_authority,
        settings.yaw_rate_gain / yaw_authority,
    )
