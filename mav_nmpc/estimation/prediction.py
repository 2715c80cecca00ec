"""Looks past the delay: the state from which a command sent now takes effect."""

import math
from typing import NamedTuple

import numpy as np

from mav_nmpc.estimation.rotation import axis_of_tilt
from mav_nmpc.estimation.state import StateEstimator
from mav_nmpc.solver.model import GRAVITY_M_S2
from mav_nmpc.vectors import Array

STEP_S = 0.025


class Prediction(NamedTuple):
    ahead_s: float
    state: Array
    upright_when_thrust_acts: float  # the vertical share of the thrust's direction


def predict(estimator: StateEstimator, thrust_constant: float) -> Prediction:
    """Thrust acts sooner than the attitude. In between, the climb is taken to stay as it is."""
    config, response, now_s = estimator.config, estimator.response, estimator.motion.time_s
    position, velocity, tilt = list(estimator.position), list(estimator.velocity), estimator.tilt
    disturbance, drag, thrust_delay_s = estimator.disturbance, config.model.drag, config.model.delay
    upright = axis_of_tilt(tilt)[2]
    for start_s, end_s in ((0.0, thrust_delay_s), (thrust_delay_s, response.delay_s)):
        steps = math.ceil((end_s - start_s) / STEP_S - 1e-3)
        for step in range(steps):
            dt = (end_s - start_s) / steps
            time_s = now_s + start_s + step * dt
            before, tilt = tilt, response.tilt_after(tilt, time_s, dt)
            axis = axis_of_tilt(((before[0] + tilt[0]) / 2, (before[1] + tilt[1]) / 2))
            if end_s == thrust_delay_s:
                throttle = estimator.commands.at(time_s + dt / 2 - thrust_delay_s).throttle
                thrust = thrust_constant * throttle**config.thrust.exponent
                upright = axis_of_tilt(tilt)[2]
            else:
                thrust = (GRAVITY_M_S2 - disturbance[2] + drag[2] * velocity[2]) / max(axis[2], 0.5)
            for i in range(3):
                acceleration = thrust * axis[i] - drag[i] * velocity[i] + disturbance[i]
                acceleration -= GRAVITY_M_S2 * (i == 2)
                position[i] += dt * (velocity[i] + dt / 2 * acceleration)
                velocity[i] += dt * acceleration
    return Prediction(response.delay_s, np.array([*position, *velocity, *tilt]), upright)
