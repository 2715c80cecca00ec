"""Fits the `model` settings to a flight.

A real attitude loop is of second or third order. Fitted with the controller's first-order lag,
part of its time constant would pass for delay. So the fit has those orders too, and reports the
loop's mean lag as the time constant.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares

from mav_nmpc.common.signals import GRAVITY_M_S2
from mav_nmpc.common.vectors import Array
from mav_nmpc.config.declared import Setting, members
from mav_nmpc.config.schema import Model
from mav_nmpc.recording.log import FlightLog

OUR_MODES = ("holding", "flying", "tracking")
GRID_S = 0.005
DYING_OUT_S = 10.0
"""Zero padding for the FFT, so that a response does not wrap round."""
PIECE_S = 15.0
PIECES_USED = 8
SETTLING_S = 1.0
"""The start of each piece is not fitted, because the commands before it are unknown."""
LEAST_SWING_RAD = 0.04
LEAST_EXPLAINED = 0.9
MOST_DRAG_ERROR_PER_S = 0.04
DRAG_WINDOW_ROWS = 10
MOTOR_LAG_S = 0.025
"""A typical value. It is too short to fit at 20 Hz, so any difference is fitted as delay."""
AXES = ("roll", "pitch")

Piece = dict[str, Array]


class _Attitude(NamedTuple):
    """The fitted attitude loop. `explained` is the share of the variance that it accounts for."""

    time_constants: list[float]
    gains: list[float]
    delay_s: float
    explained: float


def fit_model(log: FlightLog) -> dict[str, Any]:
    """`model` holds the settings, or None if the flight cannot tell; `remark` says more."""
    if log.replay and log.replay["open_loop"]:
        return {"model": None, "remark": "the commands of this replay are not those that flew"}
    pieces = _liveliest_pieces(log)
    axes = [axis for axis in AXES if pieces and _swing(pieces, axis) > LEAST_SWING_RAD]
    if not axes:
        return {"model": None, "remark": "the flight was too calm to tell; fly a few brisk legs"}
    attitude = _fit_attitude(pieces, axes)
    if attitude.explained < LEAST_EXPLAINED:
        remark = "the attitude follows its commands too loosely to tell; fly brisk legs in calm air"
        return {"model": None, "remark": remark}
    remarks = [f"only {axes[0]} moved enough, and stands for both"] if len(axes) == 1 else []
    drag = _fit_drag(pieces, log.config.thrust.exponent, attitude.delay_s)
    if unknown := [axis for axis, value in zip("xyz", drag, strict=True) if value is None]:
        remarks.append(f"drag along {', '.join(unknown)} is left as it was set")
    known = zip(drag, log.config.model.drag, strict=True)
    model = {
        "time_constant": (2 * attitude.time_constants)[:2],
        "gain": (2 * attitude.gains)[:2],
        "drag": [configured if value is None else value for value, configured in known],
        "delay": attitude.delay_s,
    }
    model = {key: _allowed(key, value) for key, value in model.items()}
    return {"model": model, "remark": "; ".join(remarks)}


def _allowed(key: str, value: Any) -> Any:
    setting = members(Model)[key]
    assert isinstance(setting, Setting)
    return np.clip(value, setting.spec.low, setting.spec.high).round(3).tolist()


def _liveliest_pieces(log: FlightLog) -> list[Piece]:
    """The unbroken stretches of flight under our control that have the largest tilt commands."""
    times_s = log.columns["t"]
    columns = {name: log.columns[name] for name in ("t", "heading", "throttle", "vx", "vy", "vz")}
    columns |= {f"world_{axis}": log.columns[axis] for axis in AXES}
    columns |= {**_in_body(log, ""), **_in_body(log, "_command")}
    usable = np.isin(log.status_at("mode", times_s), OUR_MODES) & (log.columns["airborne"] > 0)
    usable &= np.isfinite(np.column_stack(list(columns.values()))).all(axis=1)
    steps_s = np.diff(times_s)
    broken = ~usable[1:] | ~usable[:-1] | (steps_s > 0.2) | (steps_s <= 0)
    pieces = []
    for run in np.split(np.arange(len(times_s)), np.flatnonzero(broken) + 1):
        length_s = times_s[run[-1]] - times_s[run[0]]
        if length_s > 2 * SETTLING_S:
            for rows in np.array_split(run, int(length_s / PIECE_S) + 1):
                pieces.append({name: values[rows] for name, values in columns.items()})
    pieces.sort(key=lambda piece: -sum(_swing([piece], axis) for axis in AXES))
    return [_with_side_effects(piece, log.config.thrust.exponent) for piece in pieces[:PIECES_USED]]


def _in_body(log: FlightLog, suffix: str) -> Piece:
    """The log's angles are in a frame with no yaw, but the attitude loop turns with the vehicle."""
    roll, pitch = (log.columns[axis + suffix] for axis in AXES)
    lean = (np.sin(pitch) * np.cos(roll) - 1j * np.sin(roll)) * np.exp(-1j * log.columns["heading"])
    return {
        f"roll{suffix}": -np.arcsin(lean.imag.clip(-1, 1)),
        f"pitch{suffix}": np.arctan2(lean.real, np.cos(pitch) * np.cos(roll)),
    }


def _with_side_effects(piece: Piece, exponent: float) -> Piece:
    """Adds what else moves the angles: turns about z, and the throttle's effect on the gain."""
    times_s, roll, pitch = piece["t"], piece["roll"], piece["pitch"]
    yaw_rate = np.gradient(np.unwrap(piece["heading"]), times_s)
    throttle = np.maximum(piece["throttle"], 0.1)
    return piece | {
        # The part of each angle's rate that the gyro, which damps the loop, does not see.
        "roll_unseen": yaw_rate * np.sin(pitch),
        "pitch_unseen": np.gradient(pitch, times_s) * (1 - np.cos(roll))
        - yaw_rate * np.sin(roll) * np.cos(pitch),
        "authority": (throttle / np.median(throttle)) ** (exponent - 1),
    }


def _swing(pieces: list[Piece], axis: str) -> float:
    return max(float(np.std(piece[f"{axis}_command"][_fitted(piece)])) for piece in pieces)


def _fitted(piece: Piece) -> NDArray[np.bool_]:
    """Selects the rows to fit: all if the piece starts at rest, else those after `SETTLING_S`."""
    at_rest = all(abs(piece[axis][:2]).max() < LEAST_SWING_RAD / 2 for axis in AXES)
    return np.asarray(piece["t"] >= piece["t"][0] + (0.0 if at_rest else SETTLING_S))


def _fit_attitude(pieces: list[Piece], axes: list[str]) -> _Attitude:
    def errors_and_gains(guess: Array) -> tuple[Array, list[float]]:
        delay_s, inertia, *time_constants = guess
        errors, gains = [], []
        for axis, lag_s in zip(axes, time_constants, strict=True):
            second = inertia * lag_s**2
            denominator = (second * MOTOR_LAG_S, second, lag_s, 1.0)
            flown = np.concatenate([piece[axis][_fitted(piece)] for piece in pieces])
            responses = [_response(piece, axis, denominator, delay_s) for piece in pieces]
            commanded, turned = np.hstack(responses)
            gain, trim = np.polyfit(commanded, flown - turned, 1)
            errors.append(gain * commanded + turned + trim - flown)
            gains.append(float(gain))
        return np.concatenate(errors), gains

    low, high = [-0.02, 0.01, *[0.04] * len(axes)], [0.5, 1.0, *[2.0] * len(axes)]
    # Lag and delay can stand in for each other, which makes false minima: hence several starts.
    fits = [
        least_squares(
            lambda guess: errors_and_gains(guess)[0],
            [delay_s, 0.3, *[lag_s] * len(axes)],
            bounds=(low, high),
            x_scale=np.subtract(high, low),
            loss="soft_l1",
            f_scale=0.01,
            max_nfev=25,
        )
        for delay_s, lag_s in ((0.01, 0.09), (0.08, 0.3))
    ]
    best = min(fits, key=lambda fit: fit.cost)
    errors, gains = errors_and_gains(best.x)
    flown = np.concatenate([piece[axis][_fitted(piece)] for axis in axes for piece in pieces])
    explained = 1 - float(np.var(errors) / (np.var(flown) + 1e-12))
    return _Attitude(best.x[2:].tolist(), gains, max(float(best.x[0]), 0.0), explained)


def _response(piece: Piece, axis: str, denominator: tuple[float, ...], delay_s: float) -> Array:
    """Two rows over the fitted times: the responses to the commands and to the side effects."""
    times_s, start = piece["t"], piece[axis][0]
    grid_s = np.arange(times_s[0], times_s[-1] + 0.05, GRID_S) + GRID_S / 2
    held = piece[f"{axis}_command"][np.searchsorted(times_s, grid_s) - 1]
    _, second, lag_s, _ = denominator
    unseen = piece[f"{axis}_unseen"]
    bend = CubicSpline(times_s, piece[axis])(grid_s, 2)
    authority = np.interp(grid_s - delay_s - MOTOR_LAG_S, _middles(times_s), piece["authority"])
    push = np.interp(grid_s, times_s, lag_s * unseen + second * np.gradient(unseen, times_s))
    drives = (held - start, push + second * bend * (1 - 1 / authority))
    size = fft.next_fast_len(len(grid_s) + round(DYING_OUT_S / GRID_S))
    loop = np.polyval(denominator, 2j * np.pi * fft.rfftfreq(size, GRID_S))
    commanded, turned = fft.irfft(fft.rfft(drives, size) / loop, size)[:, : len(grid_s)]
    at_s = times_s[_fitted(piece)]
    delayed = start + np.interp(at_s - delay_s, grid_s, commanded)
    return np.array([delayed, np.interp(at_s, grid_s, turned)])


def _middles(times_s: Array) -> Array:
    """The middle of each period for which a command is held."""
    return np.asarray(times_s + np.gradient(times_s) / 2)


def _fit_drag(pieces: list[Piece], exponent: float, delay_s: float) -> list[float | None]:
    """Regresses each change of velocity that thrust does not explain on the distance flown."""
    rows: list[list[Array]] = [[], [], []]
    for number, piece in enumerate(pieces):
        times_s, roll, pitch = piece["t"], piece["world_roll"], piece["world_pitch"]
        lift = GRAVITY_M_S2 + np.gradient(piece["vz"], times_s) + 0.2 * piece["vz"]
        throttle = np.interp(times_s - delay_s - MOTOR_LAG_S, _middles(times_s), piece["throttle"])
        explained = (
            lift * np.tan(pitch),
            -lift * np.tan(roll) / np.cos(pitch),
            0 * lift - GRAVITY_M_S2,
        )
        # Each piece has its own steady push sideways, and its own thrust constant.
        steady = np.ones_like(lift)
        unknown = (steady, steady, throttle**exponent * np.cos(roll) * np.cos(pitch))
        for axis, name in enumerate(("vx", "vy", "vz")):
            change = np.diff(piece[name][::DRAG_WINDOW_ROWS]) - _sums(explained[axis], times_s)
            own = np.outer(_sums(unknown[axis], times_s), np.arange(len(pieces)) == number)
            rows[axis].append(np.column_stack([change, -_sums(piece[name], times_s), own]))
    x, y, z = (_first_coefficient(np.vstack(table)) for table in rows)
    # A multirotor has about the same drag along x and y, so either can stand in for the other.
    return [y if x is None else x, x if y is None else y, z]


def _sums(values: Array, times_s: Array) -> Array:
    totals = np.cumsum([0.0, *(np.diff(times_s) * (values[1:] + values[:-1]) / 2)])
    return np.diff(totals[::DRAG_WINDOW_ROWS])


def _first_coefficient(table: Array) -> float | None:
    """Regresses the first column on the rest. Returns the first coefficient, if it is certain."""
    measured, causes = table[:, 0], table[:, 1:]
    spare = len(measured) - causes.shape[1]
    if spare < 4:
        return None
    covariance = np.linalg.inv(causes.T @ causes + 1e-9 * np.eye(causes.shape[1]))
    coefficients = covariance @ causes.T @ measured
    variance = max(np.sum((measured - causes @ coefficients) ** 2) / spare, 1e-6)
    certain = np.sqrt(variance * covariance[0, 0]) < MOST_DRAG_ERROR_PER_S
    return float(coefficients[0]) if certain else None
