"""Reads a flight folder, even one that was cut off or damaged."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.vectors import Array
from mav_nmpc.config import Config, ConfigError, config_from
from mav_nmpc.recording.format import COLUMNS, EVENTS_FILE, ROWS_FILE, SOLVE_TIMES_FILE, VERSION

MOST_UNRECORDED_S = 5.0  # The simulator's node runs on for a moment after the controller has ended.
ALOFT = ("holding", "flying", "tracking")
UNDER_WAY = ("taking_off", *ALOFT)  # In these modes we fly the vehicle, and it is not coming down.
_EVENT_FIELDS: dict[str, dict[str, type]] = {
    "format": {"version": int},
    "origin": {"version": str},
    "replay": {"notes": list, "grounded": bool, "open_loop": bool},
    "settings": {"settings": dict},
    "status": {"mode": str, "reason": str, "faults": list, "nearest_obstacle": str},
    "scene": {"obstacles": dict},
    "sketch": {"of": dict, "vertices": str, "triangles": str},
    "error": {"text": str},
    "warning": {"text": str},
    "order": {"order": str, "name": str, "stage": str, "reason": str},
    "truth": {"contacts": list},
}
"""The fields that each kind of event needs. An event that lacks one counts as damaged."""


@dataclass
class FlightLog:
    """A recorded flight in memory: a column for each signal, and the events in time order."""

    columns: Mapping[str, Array]
    solve_times: Array  # rows of the step's time and the solve's
    events: list[dict[str, Any]]
    notes: list[str] = field(default_factory=list)
    gap: str = ""  # This is the first of the notes that tells of something missing or damaged.
    name: str = ""  # This is the vehicle's, if it has one and that was recorded.
    epoch_s: float | None = None  # This is the ROS time at which `t` was 0, if that is known.
    lacks_step_notes: bool = False  # It is from a bag without their topic.

    def note_gap(self, note: str) -> None:
        self.notes.append(note)
        self.gap = self.gap or note

    def of_kind(self, kind: str) -> list[dict[str, Any]]:
        return [event for event in self.events if event["kind"] == kind]

    @property
    def replay(self) -> dict[str, Any] | None:
        """The `replay` event, if this is no flight but the replay of one."""
        return next(iter(self.of_kind("replay")), None)

    def vectors(self, prefix: str) -> Array:
        return np.column_stack([self.columns[prefix + axis] for axis in "xyz"])

    @cached_property
    def speeds(self) -> Array:
        """In a simulation they follow from the true positions, since `v` is an estimate."""
        times_s, velocities = self.columns["t"], self.vectors("v")
        if self.of_kind("truth") and len(times_s) > 1 and np.all(np.diff(times_s) > 0):
            velocities = np.gradient(self.vectors(""), times_s, axis=0)
        return np.asarray(np.linalg.norm(velocities, axis=1))

    def status_at(self, key: str, times_s: Array) -> np.ndarray:
        """The `mode` or the `nearest_obstacle` at these times."""
        statuses = self.of_kind("status")
        words = np.array(["", *(status[key] for status in statuses)], dtype=object)
        changes_s = [status["t"] for status in statuses]
        return words[np.searchsorted(changes_s, times_s + 1e-6)]

    @cached_property
    def configs(self) -> tuple[list[float], list[Config]]:
        """When the settings were set, and to what. The defaults stand in for unknown ones."""
        events = self.of_kind("settings")
        configs = [self._config_of(event) for event in events]
        return [event["t"] for event in events] or [0.0], configs or [Config()]

    @property
    def config(self) -> Config:
        """The settings at the end of the flight."""
        return self.configs[1][-1]

    def _config_of(self, event: dict[str, Any]) -> Config:
        try:
            return config_from(event["settings"])
        except ConfigError as error:
            self.notes.append(f"The defaults stand in for the recorded settings: {error}")
            return Config()


def read_folder(folder: Path) -> FlightLog:
    notes: list[str] = []
    gaps: list[str] = []
    events = _read_events(folder / EVENTS_FILE, gaps)
    for event in events:
        if event["kind"] == "format" and event["version"] > VERSION:
            raise InputError(
                f"{folder}: has format version {event['version']}, expected {VERSION} at most; "
                "read it with the release that wrote it"
            )
        if event["kind"] == "replay":
            notes += map(str, event["notes"])
        if event["kind"] == "error":
            cause = event["text"].strip().rpartition("\n")[2].strip()
            notes.append(
                f"The control step failed at {event['t']:.2f} s: {cause} "
                f"({EVENTS_FILE} has the traceback)."
            )
    columns = _read_table(folder / ROWS_FILE, gaps)
    if not len(columns.get("t", ())):
        raise InputError(
            f"{folder / ROWS_FILE}: holds no control step, expected a header that starts with "
            "t,x,y,z and rows of numbers"
        )
    unknown = np.full(len(columns["t"]), np.nan)
    timing = _read_table(folder / SOLVE_TIMES_FILE, notes)
    solve_times = np.column_stack([timing.get(name, ()) for name in ("t", "solve_time")])
    columns = {name: columns.get(name, unknown) for name in COLUMNS}
    kinds = {event["kind"]: event for event in events}
    if "status" not in kinds and not gaps:
        gaps.append(f"{EVENTS_FILE} holds no mode, so landings and faults cannot be seen.")
    if "truth" in kinds and kinds["truth"]["t"] > columns["t"][-1] + MOST_UNRECORDED_S:
        gaps.append(
            f"{ROWS_FILE} ends {kinds['truth']['t'] - columns['t'][-1]:.1f} s before the flight."
        )
    origin = kinds.get("origin", {})
    epoch_s = origin.get("epoch")
    return FlightLog(
        columns,
        solve_times,
        events,
        notes=gaps + notes,
        gap=next(iter(gaps), ""),
        name=str(origin.get("name", "")),
        epoch_s=epoch_s if isinstance(epoch_s, float) and math.isfinite(epoch_s) else None,
    )


def _whole_lines(path: Path, notes: list[str]) -> list[str]:
    try:
        text = path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        notes.append(f"{path.name} cannot be read: {error.strerror}.")
        return []
    *lines, rest = text.split("\n")
    if rest:
        notes.append(f"{path.name} was cut off in the middle of a line; the rest is shown.")
    return [line for line in lines if line.strip()]


def _read_table(path: Path, notes: list[str]) -> dict[str, Array]:
    header, *lines = _whole_lines(path, notes) or [""]
    names = [name.strip() for name in header.split(",")]
    rows = [row for line in lines if len(row := _numbers(line)) == len(names)]
    table = np.array(rows).reshape(-1, len(names))
    table = table[np.isfinite(table[:, 0])]
    _note_damage(path, len(lines) - len(table), notes)
    return dict(zip(names, table.T, strict=True))


def _numbers(line: str) -> list[float]:
    try:
        return list(map(float, line.split(",")))
    except ValueError:
        return []


def _read_events(path: Path, notes: list[str]) -> list[dict[str, Any]]:
    lines = _whole_lines(path, notes)
    events = [event for line in lines if (event := _event(line))]
    _note_damage(path, len(lines) - len(events), notes)
    return sorted(events, key=lambda event: event["t"])


def _event(line: str) -> dict[str, Any] | None:
    try:
        event: dict[str, Any] = json.loads(line)
        wanted = _EVENT_FIELDS.get(event["kind"], {})
        event["t"] = float(event["t"])
        is_whole = all(isinstance(event[key], kind) for key, kind in wanted.items())
        return event if is_whole and math.isfinite(event["t"]) else None
    except (ValueError, TypeError, KeyError, RecursionError):
        return None


def _note_damage(path: Path, count: int, notes: list[str]) -> None:
    if count:
        notes.append(f"{path.name}: damaged lines were left out ({count}).")
