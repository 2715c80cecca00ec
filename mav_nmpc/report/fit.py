"""Fits the `model` settings to a flight, and offers them only if the flight makes them sure."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.config.declared import Setting, members
from mav_nmpc.config.schema import Model
from mav_nmpc.recording.log import UNDER_WAY, FlightLog
from mav_nmpc.report.attitude_fit import Fit, Piece, fit_attitude
from mav_nmpc.report.drag_fit import fit_drag, turned_tilt

AXES = ("roll", "pitch")
LONGEST_GAP_S = 0.2
SHORTEST_PIECE_S = 2.0
LONGEST_PIECE_S = 15.0
PIECES_USED = 8
LEAST_SWING_RAD = 0.04
LEAST_EXPLAINED = 0.9
SIGMAS = 2.0  # A value is offered if this many standard errors lie within the next two.
MOST_ERROR_SHARE = 0.15
MOST_DELAY_ERROR_S = 0.025
DRAG_SIGMAS = 3.0  # Most flights leave the drag near its bound, and the rest is offered without it.
ADVICE = "fly a few brisk legs in calm air"

Signals = Mapping[str, Array]


def fit_model(log: FlightLog) -> dict[str, Any]:
    """`model` holds the settings, or None if the flight cannot tell; `remark` says more."""
    if log.replay and log.replay["open_loop"]:
        return _no_model("the commands of this replay are not those that flew")
    if log.lacks_step_notes:
        return _no_model("the bag lacks flight_scene, which has the mocap's own attitude")
    pieces = _liveliest_pieces(log)
    axes = [axis for axis in AXES if pieces and _swing(pieces, axis) > LEAST_SWING_RAD]
    if not axes:
        return _no_model(f"the flight was too calm to tell; {ADVICE}")
    fit = fit_attitude([_attitude_piece(piece) for piece in pieces])
    if doubt := _doubt(fit):
        return _no_model(f"{doubt}; {ADVICE}")
    loop = fit.loop
    remarks = [f"only {axes[0]} moved much, and stands for both"] if len(axes) == 1 else []
    drag = list(log.config.model.drag)
    unsure = []
    for axis, (value, error) in enumerate(
        fit_drag(pieces, log.config.thrust.exponent, loop.delay_s)
    ):
        if DRAG_SIGMAS * error <= MOST_ERROR_SHARE * value:
            drag[axis] = value
        else:
            unsure.append("xyz"[axis])
    if unsure:
        remarks.append(f"drag along {', '.join(unsure)} is left as it was set")
    model = {
        "time_constant": [loop.roll_lag_s, loop.pitch_lag_s],
        "gain": [loop.roll_gain, loop.pitch_gain],
        "drag": drag,
        "delay": loop.delay_s,
    }
    model = {key: _allowed(key, value) for key, value in model.items()}
    return {"model": model, "remark": "; ".join(remarks)}


def _no_model(remark: str) -> dict[str, Any]:
    return {"model": None, "remark": remark}


def _doubt(fit: Fit) -> str | None:
    loop, errors, explained = fit
    if not explained >= LEAST_EXPLAINED:
        return "the attitude follows its commands too loosely to tell"
    share = SIGMAS * max(errors.roll_lag_s / loop.roll_lag_s, errors.pitch_lag_s / loop.pitch_lag_s)
    delay_error_s = SIGMAS * errors.delay_s
    if share <= MOST_ERROR_SHARE and delay_error_s <= MOST_DELAY_ERROR_S:
        return None
    if share >= 1:
        return "the flight cannot tell the lag from the delay"
    return (
        f"the flight cannot tell the lag from the delay, as it leaves the time constant unsure by "
        f"{share:.0%} and the delay by {1e3 * delay_error_s:.0f} ms"
    )


def _allowed(key: str, value: Any) -> Any:
    setting = members(Model)[key]
    assert isinstance(setting, Setting)
    return np.clip(value, setting.spec.low, setting.spec.high).round(3).tolist()


def _liveliest_pieces(log: FlightLog) -> list[Signals]:
    """The unbroken stretches of flight under our control that have the largest tilt commands."""
    times_s = log.columns["t"]
    names = ("t", "heading", "throttle", "vx", "vy", "vz")
    signals = {**{name: log.columns[name] for name in names}, **_loop_signals(log)}
    usable = np.isin(log.status_at("mode", times_s), UNDER_WAY) & (log.columns["airborne"] > 0)
    usable &= np.isfinite(np.column_stack(list(signals.values()))).all(axis=1)
    usable &= times_s - signals["measured_t"] < LONGEST_GAP_S
    steps_s = np.diff(times_s)
    broken = ~usable[1:] | ~usable[:-1] | (steps_s > LONGEST_GAP_S) | (steps_s <= 0)
    pieces: list[Signals] = []
    for run in np.split(np.arange(len(times_s)), np.flatnonzero(broken) + 1):
        length_s = times_s[run[-1]] - times_s[run[0]]
        if length_s > SHORTEST_PIECE_S:
            for rows in np.array_split(run, int(length_s / LONGEST_PIECE_S) + 1):
                pieces.append({name: values[rows] for name, values in signals.items()})
    pieces.sort(key=lambda piece: -sum(_swing([piece], axis) for axis in AXES))
    return pieces[:PIECES_USED]


def _loop_signals(log: FlightLog) -> Signals:
    """What went into the attitude loop and what came out of it, in the body's angles.

    The estimate's timing changes as it learns the mocap's lag, so the mocap's own angles are used.
    An earlier release did not record them, but its estimated attitude was the mocap's.
    """
    columns = log.columns
    signals = {}
    if np.isfinite(columns["roll_sent"]).any():
        for axis in AXES:
            signals[f"{axis}_sent"] = columns[f"{axis}_sent"] - columns[f"{axis}_level_error"]
            signals[f"{axis}_measured"] = columns[f"mocap_{axis}"]
        return {**signals, "measured_t": columns["t"] - columns["mocap_age"]}
    for name, suffix in (("sent", "_command"), ("measured", "")):
        roll, pitch = (columns[axis + suffix] for axis in AXES)
        signals[f"roll_{name}"], signals[f"pitch_{name}"] = turned_tilt(
            roll, pitch, -columns["heading"]
        )
    return {**signals, "measured_t": columns["t"]}


def _swing(pieces: Sequence[Signals], axis: str) -> float:
    return max(float(np.std(piece[f"{axis}_sent"])) for piece in pieces)


def _attitude_piece(piece: Signals) -> Piece:
    """At a high control rate, several steps may have had the same mocap sample."""
    times_s = piece["t"]
    roll, pitch = piece["roll_measured"], piece["pitch_measured"]
    yaw_rate = np.gradient(np.unwrap(piece["heading"]), times_s)
    pitch_rate = np.gradient(pitch, times_s)
    unseen = (
        yaw_rate * np.sin(pitch),
        pitch_rate * (1 - np.cos(roll)) - yaw_rate * np.sin(roll) * np.cos(pitch),
    )
    _, rows = np.unique(piece["measured_t"].round(3), return_index=True)
    return Piece(
        sent_s=times_s,
        measured_s=piece["measured_t"][rows],
        sent=np.array([piece["roll_sent"], piece["pitch_sent"]]),
        measured=np.array([roll, pitch])[:, rows],
        unseen=np.array(unseen)[:, rows],
    )
