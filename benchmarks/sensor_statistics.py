"""Statistics of how far one flight's mocap and IMU disagree, whether it is real or simulated."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial.transform import Rotation, Slerp

from mav_nmpc.common.vectors import Array

ROW_S = 0.01
GRAVITY_M_S2 = 9.81
TURN_S = 0.4
CALM_RAD_S = 0.15
FAST_RAD_S = 0.5
SMOOTHING_S = 0.1  # Differences of raw poses are mostly noise over a shorter time.
WANDER_S = 1.6
OFFSETS_S = np.arange(-0.16, 0.161, 0.002)
OFFSET_WINDOW_S = 4.0
# The drift test takes the mean over a short time, less that over a long one, where that is held.
DRIFT_SHORT_S = 1.0
DRIFT_LONG_S = 8.0
DRIFT_HELD_S = 0.7
# Three rows lie on a line if they do so within the rounding of the real files.
STRAIGHT_M_S2 = 2.1e-3
STRAIGHT_RAD_S = 2.1e-4


class Streams(NamedTuple):
    """A row for each pose, with the IMU at the same time. The mocap's gaps have no rows."""

    times_s: Array
    positions_m: Array
    orientations: Array  # w, x, y, z
    specific_forces_m_s2: Array
    rates_rad_s: Array
    airborne_s: tuple[float, float]  # from and until


def resampled(times_s: Array, known_s: Array, values: Array) -> Array:
    return np.column_stack([np.interp(times_s, known_s, column) for column in values.T])


def statistics_of(streams: Streams) -> dict[str, float]:
    """A larger value is always a worse one. A flight that cannot show a statistic has NaN."""
    times_s = np.arange(*streams.airborne_s, ROW_S)
    known = Rotation.from_quat(np.roll(streams.orientations, -1, axis=1))
    attitudes = Slerp(streams.times_s, known)(times_s)
    mocap_rates = (attitudes[:-1].inv() * attitudes[1:]).as_rotvec() / ROW_S
    return {
        **_turns(streams, times_s, mocap_rates),
        **_accelerations(streams, times_s, attitudes),
        **_time_offset(streams, times_s, mocap_rates),
        **_gaps(streams),
        **_noise(streams),
    }


def _means(values: Array, window_s: float) -> Array:
    """The mean over each full window."""
    rows = round(window_s / ROW_S)
    sums = np.cumsum(np.insert(values, 0, 0.0, axis=0), axis=0)
    return np.asarray((sums[rows:] - sums[:-rows]) / rows)


def _sizes(vectors: Array) -> Array:
    return np.asarray(np.linalg.norm(vectors, axis=1))


def _percentile(values: Array, percent: float) -> float:
    return float(np.percentile(values, percent)) if len(values) else math.nan


def _gyro(streams: Streams, times_s: Array) -> Array:
    """Halfway between each two times, where the mocap's rates are."""
    return resampled(times_s[:-1] + ROW_S / 2, streams.times_s, streams.rates_rad_s)


def _turns(streams: Streams, times_s: Array, mocap_rates: Array) -> dict[str, float]:
    gyro = _gyro(streams, times_s)
    errors_deg_s = np.degrees(mocap_rates - gyro)
    turns_deg = TURN_S * _sizes(_means(errors_deg_s, TURN_S))
    steps_deg = ROW_S * _sizes(errors_deg_s)
    rates_rad_s = np.sqrt(_means(_sizes(gyro) ** 2, TURN_S))
    calm_deg = turns_deg[rates_rad_s < CALM_RAD_S]
    fast_deg = turns_deg[rates_rad_s > FAST_RAD_S]
    return {
        "Turn error over 0.4 s, median (°)": _percentile(turns_deg, 50),
        "The same, largest (°)": turns_deg.max(),
        "The same below 0.15 rad/s, median (°)": _percentile(calm_deg, 50),
        "The same below 0.15 rad/s, largest (°)": _percentile(calm_deg, 100),
        "The same above 0.5 rad/s, median (°)": _percentile(fast_deg, 50),
        "Turn error over one sample, RMS (°)": math.sqrt(np.mean(steps_deg**2)),
        "Turn error over one sample, largest (°)": steps_deg.max(),
        "Mean error of the yaw rate (°/s)": abs(errors_deg_s[:, 2].mean()),
    }


def _accelerations(streams: Streams, times_s: Array, attitudes: Rotation) -> dict[str, float]:
    positions_m = resampled(times_s, streams.times_s, streams.positions_m)
    by_mocap = np.diff(positions_m, 2, axis=0) / ROW_S**2 + (0.0, 0.0, GRAVITY_M_S2)
    by_imu = attitudes.apply(resampled(times_s, streams.times_s, streams.specific_forces_m_s2))
    differences = _means(_means(by_mocap - by_imu[1:-1], SMOOTHING_S), SMOOTHING_S)
    margin = (len(times_s) - len(differences)) // 2
    in_body = attitudes[margin : margin + len(differences)].inv().apply(differences)
    standing = in_body.mean(axis=0)
    wander = _means(in_body - standing, WANDER_S)
    long = _means(in_body, DRIFT_LONG_S)
    drifts = _sizes(_means(in_body, DRIFT_SHORT_S)[-len(long) :] - long)
    held = sliding_window_view(drifts, round(DRIFT_HELD_S / ROW_S)).min(axis=1)
    return {
        "Acceleration error, standing (m/s²)": float(np.linalg.norm(standing)),
        "Its wander over 1.6 s, horizontal, largest (m/s²)": _sizes(wander[:, :2]).max(),
        "Its wander over 1.6 s, vertical, largest (m/s²)": np.abs(wander[:, 2]).max(),
        "Its mean over 1 s less that over 8 s, held for 0.7 s (m/s²)": held.max(),
    }


def _time_offset(streams: Streams, times_s: Array, mocap_rates: Array) -> dict[str, float]:
    """The offset is the shift of the gyro that fits the mocap's rates best, by least squares."""
    misfits = np.column_stack(
        [
            _sizes(_means(_gyro(streams, times_s + offset_s) - mocap_rates, SMOOTHING_S)) ** 2
            for offset_s in OFFSETS_S
        ]
    )
    offset_ms = 1e3 * OFFSETS_S[misfits.sum(axis=0).argmin()]
    local_ms = 1e3 * OFFSETS_S[_means(misfits, OFFSET_WINDOW_S).argmin(axis=1)]
    return {
        "Time offset, where the IMU is later (ms)": offset_ms if offset_ms > 0 else math.nan,
        "Time offset, where the IMU is earlier (ms)": -offset_ms if offset_ms < 0 else math.nan,
        "Its standard deviation within the flight (ms)": local_ms.std(),
    }


def _gaps(streams: Streams) -> dict[str, float]:
    """The IMU's gaps show as rows that lie on a straight line."""
    start_s, end_s = streams.airborne_s
    airborne = (streams.times_s >= start_s) & (streams.times_s <= end_s)
    force_bends = np.abs(np.diff(streams.specific_forces_m_s2[airborne], 2, axis=0)).max(axis=1)
    rate_bends = np.abs(np.diff(streams.rates_rad_s[airborne], 2, axis=0)).max(axis=1)
    filled = (force_bends < STRAIGHT_M_S2) & (rate_bends < STRAIGHT_RAD_S)
    edges = np.flatnonzero(np.diff(filled, prepend=False, append=False))
    longest_rows = np.diff(edges)[::2].max(initial=0)
    intervals_s = np.diff(streams.times_s)
    repeated = ~np.diff(streams.positions_m, axis=0).any(axis=1)
    return {
        "IMU rows that fill a gap (%)": 100 * filled.mean(),
        "Longest time between IMU samples (ms)": 1e3 * ROW_S * (longest_rows + 1),
        "Gaps in the mocap": np.sum(intervals_s > 1.5 * ROW_S),
        "Longest time between poses (ms)": 1e3 * intervals_s.max(),
        "Repeated positions, on the floor": np.sum(repeated & ~airborne[1:]),
        "Repeated positions, in the air": np.sum(repeated & airborne[1:]),
    }


def _noise(streams: Streams) -> dict[str, float]:
    """High differences take the motion out. Each is scaled so that white noise keeps its size."""
    start_s, end_s = streams.airborne_s
    airborne = (streams.times_s >= start_s) & (streams.times_s <= end_s)
    intervals_s = np.diff(streams.times_s[airborne])
    unbroken = sliding_window_view(intervals_s, 3).max(axis=1) < 1.5 * ROW_S

    def roughness(values: Array) -> Array:
        return np.asarray(np.diff(values[airborne], 3, axis=0)[unbroken] / math.sqrt(20))

    positions_mm = 1e3 * roughness(streams.positions_m)
    return {
        "Position noise, RMS (mm)": positions_mm.std(),
        "The same, largest (mm)": _sizes(positions_mm).max(),
        "Accelerometer noise, RMS (m/s²)": roughness(streams.specific_forces_m_s2).std(),
        "Gyro noise, RMS (rad/s)": roughness(streams.rates_rad_s).std(),
    }
