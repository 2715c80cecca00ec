"""Reads a trajectory in any of the formats that `docs/trajectories.md` lists."""

import math
import textwrap
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.signals import Trajectory
from mav_nmpc.common.vectors import Array
from mav_nmpc.formats.columns import Column, column, to_si, units_of
from mav_nmpc.formats.table import Limits, Table, read_table
from mav_nmpc.missions import polynomials

MAX_ROWS = 500_000
LIMITS = Limits(size_bytes=64 << 20, rows=MAX_ROWS, kind="a trajectory file", header="t,x,y,z")
MAX_DURATION_S = 24 * 3600.0
MRS_PERIOD_S = 0.2
MRS_MOST_M_S, MRS_MOST_M_S2, JERKY_SHARE = 20.0, 16.0, 0.25
"""Rows are not that far apart in time if they need more speed, or this share more acceleration."""
UNIX_TIMES_S = (1e9, 4e9)  # A time that is within these in some unit is taken to be in that unit.
RISING_SHARE = 0.8  # A first column that rises this often may be the time.
UPRIGHT_RAD = 0.5  # A multirotor is this near to level at some time; a camera's frame never is.
HALF_G_M_S2 = 4.9  # No trajectory accelerates upward this hard from start to end.
DENSE_S, COMPARED_OVER_S, DISAGREEING_SHARE, NOISE = 0.1, 0.5, 0.5, 0.1
"""Dense derivatives are fed forward as they are, so their integral is compared with the motion."""

_TUM = ("t", "x", "y", "z", "qx", "qy", "qz", "qw")
_MRS = ("x", "y", "z", "heading")
_GROUPS = (
    *(("t",), ("x", "y", "z"), ("vx", "vy", "vz"), ("ax", "ay", "az")),
    *(("heading",), ("qw", "qx", "qy", "qz")),
)
_ROTORS = (
    "it looks like a RotorS waypoint list (wait, x, y, z, yaw in degrees), which has no speeds. "
    "Fly each row with mav-nmpc goal X Y Z --yaw RAD --wait, or with Vehicle.go_to and sleep. If "
    "it is something else, name its columns in a first line, such as t x y z heading"
)
_WAYPOINTS = (
    f"has no times, and reads two ways: as goals, or as rows {MRS_PERIOD_S} s apart, which no "
    "vehicle could fly. Add a column t, or fly each row with mav-nmpc goal X Y Z --yaw RAD --wait"
)


class Reading(NamedTuple):
    """A trajectory that starts at time zero, its format in words, and what was left out of it."""

    trajectory: Trajectory
    format: str
    notes: tuple[str, ...] = ()


def read_trajectory(path: Path) -> Reading:
    table = read_table(path, LIMITS)
    named = bool(table.header)
    if named and table.layout.delimiter == " ":
        table.check_names()
    if not named:
        table = replace(table, header=[column(name) for name in _guess_columns(table)])
    places = table.places([*polynomials.COLUMNS, *(name for group in _GROUPS for name in group)])
    if set(polynomials.COLUMNS) <= places.keys():
        pieces = np.column_stack(list(_values(table, places, polynomials.COLUMNS).values()))
        trajectory = polynomials.sampled(pieces, MAX_DURATION_S, table.problem)
        return Reading(trajectory, f"Crazyswarm polynomials, {len(pieces)} pieces")
    used = _used(table, places)
    table.check_units([places[axis] for axis in "xyz"])
    values, notes = _values(table, places, used), list[str]()
    if to_si("x", stated := table.layout.length_unit) != 1.0:
        notes.append(f"Its lengths are in {stated}, as a line above its rows says.")
    left_out = [each for n, each in enumerate(table.header) if n not in map(places.get, used)]
    if labels := ", ".join(each.label for each in left_out if each.label):
        notes.append(f"Not used: {textwrap.shorten(labels, 80, placeholder=' and more')}.")

    def vectors(*names: str) -> Array | None:
        return np.column_stack([values[name] for name in names]) if names[0] in values else None

    positions, headings = vectors("x", "y", "z"), values.get("heading")
    assert positions is not None
    is_guess = "t" not in used and table.header[places["heading"]].label.lower() != "heading"
    if is_guess and not _is_flyable_as_mrs(positions):
        raise table.header_problem(_WAYPOINTS)
    if (quaternions := vectors("qw", "qx", "qy", "qz")) is not None:
        headings = _headings(quaternions, notes)
    times_s = values.get("t", np.arange(len(positions), dtype=np.float64) * MRS_PERIOD_S)
    derivatives = vectors("vx", "vy", "vz"), vectors("ax", "ay", "az")
    trajectory = _from_zero(Trajectory(times_s, positions, *derivatives, headings), table.problem)
    if repeats := len(positions) - len(trajectory.times_s):
        notes.append(f"Rows that repeat the one before are left out ({repeats}).")
    trajectory = _with_sound_derivatives(trajectory, notes)
    return Reading(trajectory, _format(table, used, named), tuple(notes))


def from_rows(rows: ArrayLike) -> Reading:
    """An array with rows t, x, y, z."""
    try:
        table = np.array(rows, dtype=float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim != 2 or table.shape[1] != 4 or not 0 < len(table) <= MAX_ROWS:
        raise InputError(
            f"the trajectory has the shape {table.shape}, expected a file's name, or 1 to "
            f"{MAX_ROWS:,} rows of four numbers: t, x, y, z"
        )

    def problem(row: int, text: str) -> InputError:
        return InputError(f"the trajectory, row {row}: {text}")

    for row in np.flatnonzero(~np.isfinite(table).all(axis=1))[:1]:
        raise problem(row, f"is {table[row].tolist()}, expected finite numbers")
    return Reading(_from_zero(Trajectory(table[:, 0], table[:, 1:]), problem), "rows of t, x, y, z")


def _guess_columns(table: Table) -> tuple[str, ...]:
    """Names the columns of a file that has no header, if it reads only one way."""
    width = len(table.layout.first_cells)
    rows = table.numbers(range(width))
    steps = np.diff(rows[:, 0])
    rises = np.count_nonzero(steps > 0)
    may_be_timed = rises >= RISING_SHARE * len(steps) or (rises > 0 and steps.min() >= 0)
    if width == len(polynomials.COLUMNS):
        return polynomials.COLUMNS
    may_end_in_time = rows[0, -1] >= 0 and np.all(np.diff(rows[:, -1]) > 0)
    is_untimed = not (may_be_timed or may_end_in_time)
    if width == len(_MRS) and is_untimed and _is_flyable_as_mrs(rows[:, :3]):
        return _MRS
    has_rotations = width == len(_TUM) and np.allclose(np.linalg.norm(rows[:, 4:], axis=1), 1, 0.05)
    if has_rotations and _unix_unit(rows[0, 0]) != "ns":  # EuRoC counts in ns, and puts w first.
        return _TUM
    why = f"it has {width} columns and no header. Name them in a first line, such as t x y z"
    if width == len(_MRS):
        why = (
            "it has no header, and reads two ways. Add a first line: t x y z or x y z t if a "
            f"column is the time, or x y z heading if the rows are {MRS_PERIOD_S} s apart. "
            "If they are goals, fly each with mav-nmpc goal"
        )
    elif width == 5 and not may_be_timed:
        why = _ROTORS
    raise InputError(f"{table.path}: {why}")


def _is_flyable_as_mrs(positions: Array) -> bool:
    """Whether a vehicle could pass these points at that period, as it could not a list of goals."""
    speeds_m_s = np.linalg.norm(np.diff(positions, axis=0), axis=1) / MRS_PERIOD_S
    pushes_m_s2 = np.linalg.norm(np.diff(positions, 2, axis=0), axis=1) / MRS_PERIOD_S**2
    most_m_s = min(MRS_MOST_M_S, MRS_MOST_M_S2 * MRS_PERIOD_S * len(speeds_m_s) / 2)
    is_smooth = np.count_nonzero(pushes_m_s2 > MRS_MOST_M_S2) <= JERKY_SHARE * len(pushes_m_s2)
    return bool(is_smooth and (not len(speeds_m_s) or np.median(speeds_m_s) <= most_m_s))


def _used(table: Table, places: dict[str, int]) -> tuple[str, ...]:
    groups = [group for group in _GROUPS if set(group) <= places.keys()]
    used = tuple(name for group in groups for name in group)
    used = tuple(name for name in used if name[0] != "q" or "heading" not in used)
    is_mrs = used == _MRS and sum(bool(each.label) for each in table.header) == len(_MRS)
    if not (is_mrs or used[:4] == _TUM[:4]):
        labels = ",".join(each.label for each in table.header)[:80]
        raise table.header_problem(
            f"has the columns {labels}, expected t,x,y,z and perhaps vx,vy,vz, ax,ay,az, heading",
        )
    return used


def _values(table: Table, places: dict[str, int], used: tuple[str, ...]) -> dict[str, Array]:
    """Each quantity in SI units."""
    values = {}
    for name, numbers in zip(used, table.numbers([places[name] for name in used]).T, strict=True):
        named = table.header[places[name]]
        if name == "t" and not named.unit:
            named = named._replace(unit=_unix_unit(numbers[0]))
        factor = table.to_si(named)
        values[name] = factor * (numbers - numbers[0] if name == "t" else numbers)
    return values


def _unix_unit(time: float) -> str:
    low_s, high_s = UNIX_TIMES_S
    return next(
        (unit for unit, size in units_of("t").items() if size < 1 and low_s < time * size < high_s),
        "",
    )


def _format(table: Table, used: tuple[str, ...], named: bool) -> str:
    if "t" not in used:
        return f"MRS rows of x y z heading, {MRS_PERIOD_S} s apart"
    header: list[Column] = table.header
    if any(each.label.lower().startswith("p_rs_r_") for each in header):
        return "EuRoC ground truth"
    if tuple(each.quantity for each in header) == _TUM and (
        table.layout.delimiter == " " or not named
    ):
        return "TUM rows of t x y z qx qy qz qw"
    return f"a table of {', '.join(used)}"


def _headings(quaternions: Array, notes: list[str]) -> Array | None:
    """The turn about z that is left when the tilt is taken out, which holds at any tilt."""
    w, x, y, z = quaternions.T
    tilts = 2 * np.arctan2(np.hypot(x, y), np.hypot(w, z))
    if tilts.min() > UPRIGHT_RAD or not np.hypot(w, z).all():
        notes.append(
            "Its orientations are not those of an upright vehicle, so the heading is kept."
        )
        return None
    return np.asarray((2 * np.arctan2(z, w) + math.pi) % math.tau - math.pi)


def _from_zero(trajectory: Trajectory, problem: Callable[[int, str], InputError]) -> Trajectory:
    times_s = trajectory.times_s - trajectory.times_s[0]
    steps_s, moves = np.diff(times_s), np.diff(trajectory.positions, axis=0).any(axis=1)
    repeats = (steps_s == 0) & ~moves
    for row in np.flatnonzero((steps_s <= 0) & ~repeats)[:1]:
        raise problem(row + 1, "its time is not later than that of the row before")
    if times_s[-1] > MAX_DURATION_S:
        raise problem(
            int(np.argmax(times_s > MAX_DURATION_S)),
            "is over a day after the first row; if the times are not in seconds, give their unit, "
            "as in t [ms]",
        )
    return replace(trajectory, times_s=times_s).picked(np.concatenate([[True], ~repeats]))


def _with_sound_derivatives(trajectory: Trajectory, notes: list[str]) -> Trajectory:
    """A log's velocities may be in the body's frame, and its accelerations may include gravity."""
    times_s, positions, velocities = trajectory.times_s, trajectory.positions, trajectory.velocities
    if trajectory.accelerations is not None and trajectory.accelerations[:, 2].min() > HALF_G_M_S2:
        notes.append("Its accelerations seem to include gravity, and are not used.")
        trajectory = replace(trajectory, accelerations=None)
    if len(times_s) < 3 or np.median(np.diff(times_s)) > DENSE_S + 1e-6:
        return trajectory
    if velocities is not None and _disagree(times_s, positions, velocities):
        notes.append("Its velocities do not match its positions, and are not used.")
        trajectory, velocities = replace(trajectory, velocities=None), None
    velocities = np.gradient(positions, times_s, axis=0) if velocities is None else velocities
    accelerations = trajectory.accelerations
    if accelerations is not None and _disagree(times_s, velocities, accelerations):
        notes.append("Its accelerations do not match its motion, and are not used.")
        trajectory = replace(trajectory, accelerations=None)
    return trajectory


def _disagree(times_s: Array, values: Array, rates: Array) -> bool:
    gains = np.diff(times_s)[:, None] * (rates[1:] + rates[:-1]) / 2
    drift = values - np.vstack([np.zeros(3), np.cumsum(gains, axis=0)])
    later = np.searchsorted(times_s, times_s + COMPARED_OVER_S).clip(0, len(times_s) - 1)
    missed, moved = (np.linalg.norm(each[later] - each, axis=1).mean() for each in (drift, values))
    return bool(missed > DISAGREEING_SHARE * moved + NOISE * COMPARED_OVER_S)
