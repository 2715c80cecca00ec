"""Measures how well the mocap and the IMU agree on the motion, over windows of several lengths.

A parabola is fitted to the positions of each, and their accelerations are compared. That needs
neither's position or velocity, so it shows every error but an offset or a steady drift. Short
windows show a violent error at once, and long ones show a gentle error.
"""

import math
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Array, vector3
from mav_nmpc.estimation.inertial import (
    DOUBT,
    MISSING,
    POSITION,
    SCATTER,
    VELOCITY,
    InertialTrack,
    attitudes_of,
)
from mav_nmpc.estimation.values import Felt
from mav_nmpc.solver.model import GRAVITY_M_S2

WINDOWS_S = np.array([0.4, 0.8, 1.6, 3.2])
LEAST_RECORDS = 5  # A parabola through fewer is mostly noise.
BIAS_M_S2 = 0.15  # A sound accelerometer's bias changes by less than this within a window.
NOISE_SIGMAS = 4.5
STEP_M = 0.02  # A pose steps this far when a marker is hidden, or a map is refined.
STAMP_STEP_S, STAMP_NOISE_S = 0.015, 0.004  # Timing errors look like position errors at speed.
SCALE_SHARE, LEVEL_SHARE, HEADING_SHARE = 0.08, 0.04, 0.2
"""These shares of an acceleration allow for errors of scale, of 2° in the level and of 13° in the
heading."""
LAG_ERROR_S = 0.015  # The lag between the mocap and the IMU is known to about this.
TURN_RAD, TURN_RAD_S, TURN_SHARE = 0.03, 0.03, 0.3  # These allow for noise, bias and misalignment.
SCATTER_SHARE = 0.17  # So much of the IMU's scatter can be left over the shortest window.
SHAKING_M_S2 = 0.45  # With more doubt than this, the model predicts better than the accelerometer.
JOLT_M_S2 = 13.0
GRAVITY = np.array([0.0, 0.0, GRAVITY_M_S2])


class Sightings(NamedTuple):
    """The mocap's poses, one mean for each control step, with attitudes as rotation matrices.

    `slipped_m` adds up the small jumps that have been accepted so far.
    """

    times_s: Array
    positions: Array
    attitudes: Array
    slipped_m: Array


class Calibration(NamedTuple):
    """How the IMU's readings relate to the mocap's body, and how well that is known.

    `mount` turns the IMU's axes into the body's. `bias_m_s2` is along the thrust, and `lag_s` is
    how much later than the IMU the mocap shows the same motion.
    """

    mount: Array = np.eye(3)
    bias_m_s2: float = 0.0
    doubt_m_s2: float = 1.0
    lag_s: float = 0.0

    def felt(self, track: InertialTrack, from_s: float, to_s: float) -> Felt | None:
        """What the IMU felt between these two times of the mocap's; None if it missed that."""
        rows, dt = track.at(np.array([from_s, to_s]) - self.lag_s), to_s - from_s
        if dt <= 0 or rows[1, MISSING] - rows[0, MISSING] > dt / 10:
            return None
        first, last = attitudes_of(rows) @ self.mount.T
        turn = first.T @ last
        sine = (turn - turn.T)[(2, 0, 1), (1, 2, 0)] / 2
        size = math.hypot(*sine) + 1e-12
        rate = vector3((sine * math.atan2(size, (turn.trace() - 1) / 2) / (size * dt)).tolist())
        x, y, z = ((rows[1, VELOCITY] - rows[0, VELOCITY]) @ first / dt).tolist()
        # Clipping lowers the mean, so rough samples with a high mean are a touchdown.
        shakes = rows[1, DOUBT] - rows[0, DOUBT] > SHAKING_M_S2 * dt and z < JOLT_M_S2
        return Felt(None if shakes else (x, y, z - self.bias_m_s2), rate)


class Agreement(NamedTuple):
    """Each array has one entry for each lag that was tried and, within that, for each window.

    A misfit is the disagreement divided by what sound sensors can show, so over 1 is an alarm.
    Vectors are in the world, and `missed_rate` is how much faster the mocap turns than the gyro.
    """

    misfit: Array
    turn_misfit: Array
    seen: Array
    felt: Array
    missed_rate: Array
    tolerance_m_s2: Array
    noise_m_s2: Array
    speed_m_s: Array
    turned_rad_s: Array

    def of(self, lag: int) -> "Agreement":
        return Agreement(*(each[lag] for each in self))


def compare(
    sightings: Sightings,
    track: InertialTrack,
    calibration: Calibration,
    noise_m: float,
    step_m: float,
    lags_s: Array,
) -> Agreement:
    """`noise_m` is that of a sighting, and `step_m` is added to the steps that are allowed."""
    times_s, positions, attitudes, slipped_m = sightings
    ages_s = times_s[-1] - times_s
    inside = ages_s <= WINDOWS_S[:, None] + 1e-6
    counts, firsts = inside.sum(axis=1), inside.argmax(axis=1)
    mean, spans_s = inside / counts[:, None], ages_s[firsts] + 1e-6
    centred_s = (mean @ ages_s)[:, None] - ages_s
    slope = mean * centred_s / ((mean * centred_s**2).sum(axis=1, keepdims=True) + 1e-12)
    bend = centred_s**2 - (mean * centred_s**2).sum(axis=1, keepdims=True)
    bend = inside * (bend - (slope * bend).sum(axis=1, keepdims=True) * centred_s)
    bend *= 2 / ((bend**2).sum(axis=1, keepdims=True) + 1e-12)

    rows = track.at(times_s - lags_s[:, None])
    frames = attitudes @ calibration.mount @ attitudes_of(rows).swapaxes(-1, -2)
    frames = frames.reshape(len(lags_s), -1, 9)
    to_world, drift = ((kernel @ frames).reshape(len(lags_s), -1, 3, 3) for kernel in (mean, slope))
    force = bend @ (rows[..., POSITION] - rows[:, -1:, POSITION])
    felt = (to_world @ force[..., None])[..., 0] - GRAVITY
    felt -= calibration.bias_m_s2 * (mean @ attitudes[:, :, 2])
    seen = bend @ (positions - positions[-1])

    doubt = 2 * (rows[:, -1:, DOUBT] - rows[:, firsts, DOUBT]) / spans_s
    scatter = (rows[:, -1:, SCATTER] - rows[:, firsts, SCATTER]) / spans_s
    doubt += SCATTER_SHARE * scatter * np.sqrt(WINDOWS_S[0] / WINDOWS_S)
    speed, jerk = (
        _size(slope @ positions),
        _size(bend @ (rows[..., VELOCITY] - rows[:, -1:, VELOCITY])),
    )
    steps_m = STEP_M + step_m + STAMP_STEP_S * speed + slipped_m[-1] - slipped_m[firsts]
    tolerance = BIAS_M_S2 + 2 * calibration.doubt_m_s2 + doubt + LAG_ERROR_S * jerk
    noise = np.hypot(noise_m, STAMP_NOISE_S * speed) * _size(bend)
    tolerance += np.hypot(
        NOISE_SIGMAS * noise, steps_m * np.abs(bend.cumsum(axis=1)).max(axis=1)
    ) + SCALE_SHARE * np.abs(felt[..., 2])
    tolerance += LEVEL_SHARE * _size(felt[..., :2])
    usable = (counts >= LEAST_RECORDS) & (rows[:, -1:, MISSING] == rows[:, firsts, MISSING])
    tolerance[~usable] = np.inf
    error, sideways = seen - felt, tolerance + HEADING_SHARE * _size(felt[..., :2])
    misfit = np.hypot(_size(error[..., :2]) / sideways, error[..., 2] / tolerance)

    turning = drift @ to_world.swapaxes(-1, -2)
    missed_rate = turning[..., (2, 0, 1), (1, 2, 0)]
    turned = _size(slope @ attitudes.reshape(-1, 9)) / np.sqrt(2)
    swing = _size(bend @ attitudes.reshape(-1, 9)) * LAG_ERROR_S
    allowed = (TURN_RAD + 2 * noise_m) / spans_s + TURN_RAD_S + TURN_SHARE * turned + swing
    turn_misfit = usable * _size(missed_rate) / allowed
    noise = np.where(usable, noise + doubt + LAG_ERROR_S * jerk, np.inf)
    seen, speed, turned = (each[None].repeat(len(lags_s), axis=0) for each in (seen, speed, turned))
    misfit = np.maximum(misfit, turn_misfit)
    return Agreement(misfit, turn_misfit, seen, felt, missed_rate, tolerance, noise, speed, turned)


def _size(vectors: Array) -> Array:
    return np.asarray(np.sqrt((vectors * vectors).sum(axis=-1)))
