"""Looks past the delay, to the state in which a command that is sent now takes effect."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.rotation import axis_of_tilt
from mav_nmpc.common.signals import GRAVITY_M_S2
from mav_nmpc.common.vectors import Array
from mav_nmpc.config import Config
from mav_nmpc.estimation.actuation import CommandHistory
from mav_nmpc.estimation.values import StateEstimate

STEP_S = 0.025  # Half a control period resolves each command that is still on its way.
PLANNED_SHARE = 0.75
"""With none of the last plan's thrust, the vehicle would dive into a corner that it crests. With
all of it, one plan would feed back on the next strongly enough to oscillate."""
LEAST_UPRIGHT = 0.5  # Thrust makes up for a tilt only as far as this cosine, so it stays bounded.

Planned = Callable[[float], float]
"""The throttle that the last plan would send at a time."""


class Prediction(NamedTuple):
    """The NMPC's first state, and the cosine of the tilt at the moment when new thrust acts."""

    ahead_s: float
    state: Array
    upright: float


def predict(
    vehicle: StateEstimate,
    thrust_constant: float,
    commands: CommandHistory,
    planned: Planned | None,
    config: Config,
) -> Prediction:
    """Thrust acts sooner than the attitude. In between, it mostly follows the last plan."""
    response = vehicle.response
    x, y, z = vehicle.position
    vx, vy, vz = vehicle.velocity
    pushed_x, pushed_y, pushed_z = vehicle.disturbance
    drag_x, drag_y, drag_z = config.model.drag
    thrust_delay_s = config.model.delay
    exponent = config.thrust.exponent
    tilt = vehicle.tilt
    upright = axis_of_tilt(tilt)[2]
    for start_s, end_s in ((0.0, thrust_delay_s), (thrust_delay_s, response.delay_s)):
        steps = math.ceil((end_s - start_s) / STEP_S - 1e-3)
        for step in range(steps):
            dt = (end_s - start_s) / steps
            time_s = vehicle.time_s + start_s + step * dt
            sent_s = time_s + dt / 2 - thrust_delay_s
            before = tilt
            tilt = response.tilt_after(tilt, commands, time_s, dt)
            axis = axis_of_tilt(((before[0] + tilt[0]) / 2, (before[1] + tilt[1]) / 2))
            level_m_s2 = GRAVITY_M_S2 - pushed_z + drag_z * vz
            if end_s == thrust_delay_s:
                thrust = thrust_constant * commands.at(sent_s).throttle ** exponent
                upright = math.cos(tilt[1]) * math.cos(tilt[0])
            else:
                thrust = level_m_s2 / max(axis[2], LEAST_UPRIGHT)
                if planned:
                    planned_m_s2 = thrust_constant * planned(sent_s) ** exponent
                    thrust += PLANNED_SHARE * (planned_m_s2 - thrust)
            gained_x = dt * (thrust * axis[0] - drag_x * vx + pushed_x)
            gained_y = dt * (thrust * axis[1] - drag_y * vy + pushed_y)
            gained_z = dt * (thrust * axis[2] - level_m_s2)
            x += dt * (vx + gained_x / 2)
            y += dt * (vy + gained_y / 2)
            z += dt * (vz + gained_z / 2)
            vx += gained_x
            vy += gained_y
            vz += gained_z
    return Prediction(response.delay_s, np.array((x, y, z, vx, vy, vz, *tilt)), upright)
