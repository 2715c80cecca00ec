"""The IMU, integrated on its own: a record of the motion that owes nothing to the mocap."""

import math

import numpy as np

from mav_nmpc.common import rotation
from mav_nmpc.common.signals import ImuSample
from mav_nmpc.common.vectors import Array, Vector3, clamp, mean_of, vector3
from mav_nmpc.estimation.history import History
from mav_nmpc.solver.binding import core, doubles, ffi

BLOCK_S = 0.01  # Samples are integrated in blocks this long, between which lines are exact enough.
KEPT_BLOCKS = 1500  # These cover the longest dispute between the mocap and the IMU.
GAP_S, CALM_GAP_S, CALM_RAD_S = 0.06, 0.15, 0.25
"""A longer silence loses too much of the motion to be bridged. The second is for a vehicle that
turns slower than the third at both ends of it."""
RATE_MEMORY = 0.98  # The usual time between samples is averaged over some 50 blocks.
BRIDGED_M_S2 = 1.0  # This is the doubt about the force in a shorter silence.
DOUBT_PER_ROUGHNESS, DOUBT_PER_EXCESS2, CLIPPING_M_S2 = 0.005, 0.004, 15.0
"""Vibration biases an accelerometer a little, and a lot once it may clip. The roughness is the
mean change from one sample to the next, in m/s²."""

MOST_GYRO_BIAS_RAD_S = 0.05

POSITION, VELOCITY, ATTITUDE = slice(0, 3), slice(3, 6), slice(6, 15)
DOUBT, MISSING, _TIME = core.NMPC_TRACK_DOUBT, core.NMPC_TRACK_MISSING, core.NMPC_TRACK_TIME


class InertialTrack:
    """Integrates the specific force, gravity and all, in a frame that only the gyro holds still.

    A row has the position and velocity in that frame, the body's rotation matrix, the integrals of
    the doubt about the force and of its scatter from block to block, and the time with no samples.
    Since it is never corrected, any stretch of it can later be laid onto the world from any moment
    that is still trusted.

    `attitude` is the newest, and `autopilot_up` is where the autopilot believes "up" to be.
    """

    def __init__(self) -> None:
        self.autopilot_up: Vector3 | None = None
        self._history, self._time_s = History(KEPT_BLOCKS, _TIME + 1), -math.inf
        self.native, self._row = self._history.native, ffi.new("double[]", _TIME + 1)
        self._position, self._velocity = [0.0, 0.0, 0.0], [0.0, 0.0, 0.0]
        self.attitude, self._doubt_m_s, self._missing_s = rotation.LEVEL, 0.0, 0.0
        self._scatter_m_s = 0.0
        self._mean_force: Vector3 | None = None
        self._gyro_bias: Vector3 = (0.0, 0.0, 0.0)
        self._block: list[tuple[float, ...]] = []
        self._last, self._last_s = ImuSample((0.0, 0.0, 0.0), (0.0, 0.0, 0.0)), -math.inf
        self._timed_s, self._counted, self._turning_rad_s = 0.0, 0.0, 0.0

    def add(self, sample: ImuSample, now_s: float) -> None:
        """Samples that arrive together stay in one block, since all are from before that time."""
        if not self._counted or now_s - self._last_s >= self._timed_s / self._counted / 2:
            self.catch_up()
        force = sample.specific_force_body
        roughness = math.dist(force, self._last.specific_force_body)
        self._block.append((*force, *sample.angular_velocity_body, roughness))
        self._last, self._last_s = sample, now_s

    def catch_up(self) -> None:
        """Integrates the samples that are waiting, if they fill a block."""
        if self._block and self._last_s - self._time_s > BLOCK_S - 1e-6:
            self._close_block(self._last_s)
            believed = self._last.orientation and rotation.normalised(self._last.orientation)
            self.autopilot_up = believed and rotation.rotate(
                self.attitude, rotation.up_in_body(believed)
            )

    def correct_gyro(self, missed_rate_body: Vector3) -> None:
        pairs = zip(self._gyro_bias, missed_rate_body, strict=True)
        self._gyro_bias = vector3(
            clamp(bias - missed, MOST_GYRO_BIAS_RAD_S) for bias, missed in pairs
        )

    def at(self, times_s: Array) -> Array:
        """The rows at these times. The time outside the record counts as missing."""
        rows = np.empty((len(times_s), _TIME + 1))
        core.nmpc_read_track(self.native, doubles(times_s), len(rows), doubles(rows))
        return rows

    def turned_at(self, time_s: float, body: Vector3) -> Vector3:
        """A vector of the body as it was at that time, in the track's frame."""
        core.nmpc_read_track(self.native, (time_s,), 1, self._row)
        return rotation.transformed(ffi.unpack(self._row + ATTITUDE.start, 9), body)

    def _close_block(self, now_s: float) -> None:
        dt, self._time_s = min(now_s - self._time_s, 1.0), now_s
        fx, fy, fz, p, q, r, roughness = mean_of(self._block)
        silent_s = self._silence_in(dt, len(self._block))
        self._block.clear()
        rate = (p - self._gyro_bias[0], q - self._gyro_bias[1], r - self._gyro_bias[2])
        force = rotation.rotate(rotation.turned(self.attitude, rate, dt / 2), (fx, fy, fz))
        self.attitude = rotation.turned(self.attitude, rate, dt)
        for i in range(3):
            self._position[i] += dt * (self._velocity[i] + dt / 2 * force[i])
            self._velocity[i] += dt * force[i]
        excess = max(roughness - CLIPPING_M_S2, 0.0)
        doubt = DOUBT_PER_ROUGHNESS * roughness + DOUBT_PER_EXCESS2 * excess**2
        before_rad_s, self._turning_rad_s = self._turning_rad_s, math.hypot(*rate)
        is_calm = max(before_rad_s, self._turning_rad_s) < CALM_RAD_S
        self._doubt_m_s += dt * doubt + BRIDGED_M_S2 * silent_s * (silent_s > 2 * BLOCK_S)
        self._missing_s += dt * (dt > CALM_GAP_S or (silent_s > GAP_S and not is_calm))
        matrix = rotation.matrix_entries(self.attitude)
        self._scatter_m_s += dt * math.dist((fx, fy, fz), self._mean_force or (fx, fy, fz))
        self._mean_force = (fx, fy, fz)
        flaws = (self._doubt_m_s, self._scatter_m_s, self._missing_s)
        self._history.add((*self._position, *self._velocity, *matrix, *flaws, now_s))

    def _silence_in(self, dt: float, count: int) -> float:
        """The time for which a block has no samples, going by their usual rate."""
        silent_s = dt - count * self._timed_s / self._counted if self._counted else dt
        if dt < CALM_GAP_S:
            self._timed_s = RATE_MEMORY * self._timed_s + dt
            self._counted = RATE_MEMORY * self._counted + count
        return silent_s


def attitudes_of(rows: Array) -> Array:
    return rows[..., ATTITUDE].reshape(*rows.shape[:-1], 3, 3)
