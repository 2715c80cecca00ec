"""Measures how well the mocap and the IMU agree on the motion, over windows of several lengths.

A parabola is fitted to the positions of each, and their accelerations are compared. That needs
neither's position or velocity, so it shows every error but an offset or a steady drift. Short
windows show a violent error at once, and long ones show a gentle error. The sums, and the errors
that sound sensors are allowed, are in `solver/core/agreement.c`.
"""

from typing import NamedTuple

import numpy as np

from mav_nmpc.common import rotation
from mav_nmpc.common.vectors import Array
from mav_nmpc.estimation.history import History
from mav_nmpc.estimation.inertial import InertialTrack
from mav_nmpc.estimation.values import Felt
from mav_nmpc.solver.binding import core, ffi

WINDOWS_S = (0.4, 0.8, 1.6, 3.2)
SHAKING_M_S2 = 0.45  # With more doubt than this, the model predicts better than the accelerometer.
JOLT_M_S2 = 13.0
MOST_MISSING_SHARE = 0.1
MISFIT, TOLERANCE, _COLUMNS = 0, 2, 15  # of the rows that `compare` gives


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

    `mount` turns the IMU's axes into the body's, row by row. `bias_m_s2` is along the thrust, and
    `lag_s` is how much later than the IMU the mocap shows the same motion.
    """

    mount: tuple[float, ...] = rotation.matrix_entries(rotation.LEVEL)
    bias_m_s2: float = 0.0
    doubt_m_s2: float = 1.0
    lag_s: float = 0.0

    def felt(self, track: InertialTrack, from_s: float, to_s: float) -> Felt | None:
        """What the IMU felt between these two times of the mocap's; None if it missed that."""
        if to_s <= from_s:
            return None
        felt = ffi.new("nmpc_felt *")
        core.nmpc_feel(track.native, self.mount, from_s - self.lag_s, to_s - self.lag_s, felt)
        x, y, z, p, q, r, doubt_m_s2, missing_share = ffi.unpack(felt.force + 0, 8)
        if missing_share > MOST_MISSING_SHARE:
            return None
        # Clipping lowers the mean, so rough samples with a high mean are a touchdown.
        shakes = doubt_m_s2 > SHAKING_M_S2 and z < JOLT_M_S2
        return Felt(None if shakes else (x, y, z - self.bias_m_s2), (p, q, r))


class Window(NamedTuple):
    """How well the two agree over one window.

    A misfit is the disagreement divided by what sound sensors can show, so over 1 is an alarm.
    Vectors are in the world, and `missed_rate` is how much faster the mocap turns than the gyro.
    """

    misfit: float
    turn_misfit: float
    tolerance_m_s2: float
    noise_m_s2: float
    speed_m_s: float
    turned_rad_s: float
    seen: list[float]
    felt: list[float]
    missed_rate: list[float]


Agreement = list[Window]


def compare(
    record: History,
    track: InertialTrack,
    calibration: Calibration,
    noise_m: float,
    step_m: float,
    lags_s: tuple[float, ...],
) -> Array:
    """Gives a row for each lag and, within that, for each window.

    `noise_m` is that of a sighting, and `step_m` is added to the steps that are allowed.
    """
    rows = np.empty((len(lags_s), len(WINDOWS_S), _COLUMNS))
    given = ffi.new("nmpc_comparison *", (WINDOWS_S, *calibration[:3], noise_m, step_m))
    windows = ffi.from_buffer("nmpc_window[]", rows)
    core.nmpc_compare(track.native, record.native, given, lags_s, len(lags_s), windows)
    return rows


def agreement_of(rows: Array) -> Agreement:
    return [Window._make((*row[:6], row[6:9], row[9:12], row[12:])) for row in rows.tolist()]


def worst_misfit(found: Agreement) -> float:
    return max([window.misfit for window in found])
