"""Finds the flight folders of vehicles that flew together."""

import contextlib
from collections.abc import Mapping
from pathlib import Path

from mav_nmpc.common.errors import InputError
from mav_nmpc.recording.format import EVENTS_FILE, ROWS_FILE, SHELF_PREFIX, vehicle_folder
from mav_nmpc.recording.log import FlightLog, read_folder

DEEPEST_NAME = 3  # A vehicle's name is a namespace, and each of its parts is a folder.


def read_folders(folders: Mapping[str, Path]) -> dict[str, FlightLog]:
    """A vehicle whose folder cannot be read leaves a gap in the record of the others."""
    logs, gaps = _readable(folders)
    for gap in gaps:
        next(iter(logs.values())).note_gap(gap)
    return logs


def _readable(folders: Mapping[str, Path]) -> tuple[dict[str, FlightLog], list[str]]:
    """There is at least one. A sentence tells of each of the others."""
    logs, errors = {}, {}
    for name, folder in folders.items():
        try:
            logs[name] = read_folder(folder)
        except InputError as error:
            errors[name] = error
    if not logs:
        raise next(iter(errors.values()))
    return logs, [f"The flight of {name} is left out: {cause}." for name, cause in errors.items()]


def read_vehicles(folder: Path) -> dict[str, FlightLog]:
    """The newest flight in the folder, by each vehicle's name. It is empty if there is none."""
    if not (folder / ROWS_FILE).is_file():
        return _side_by_side(folder, since_s=0.0)
    first = read_folder(folder)
    logs = _with_companions(folder, first)
    if len(logs) == 1 and (later := _side_by_side(folder, since_s=_written_s(folder))):
        next(iter(later.values())).notes.append(
            f"{ROWS_FILE} is an earlier flight's, and is left out."
        )
        return later
    return logs


def _companions(folder: Path, first: FlightLog) -> dict[str, Path]:
    """`mav-nmpc simulate` records the first vehicle in the folder, and the others inside it."""
    names = list(first.config.simulator.vehicles)
    folders = {name: folder / vehicle_folder(name) for name in names[1:]}
    return folders if any(own.is_dir() for own in folders.values()) else {}


def _with_companions(folder: Path, first: FlightLog) -> dict[str, FlightLog]:
    if not (companions := _companions(folder, first)):
        return {first.name: first}
    logs = {next(iter(first.config.simulator.vehicles)): first}
    for name, own in companions.items():
        with contextlib.suppress(InputError):
            if _flew_together(first, log := read_folder(own)):
                logs[name] = log
        if name not in logs:
            first.note_gap(f"The flight of {name} is not in {own.name}/, and is left out.")
    return logs


def _side_by_side(folder: Path, since_s: float) -> dict[str, FlightLog]:
    """A node, or a script's vehicle, records in a folder of its own."""
    folders = _flight_folders(folder, since_s)
    if len(folders) < 2:
        return {}
    logs, gaps = _readable(folders)
    members = [
        name
        for name, log in logs.items()
        if log.config.fleet.enabled and not (log.replay or _companions(folders[name], log))
    ]
    unknown = [name for name, log in logs.items() if not log.of_kind("settings")]
    gaps += [f"The flight of {name} is left out: its settings are lost." for name in unknown]
    if len(members) + len(gaps) < 2 or not members:
        return {}
    members.sort(key=lambda name: -_ended_s(logs[name], folders[name]))
    newest = logs[members[0]]
    fleet: dict[str, FlightLog] = {}
    for name in members:
        log = logs[name]
        is_again = log.name and any(log.name == other.name for other in fleet.values())
        # Two simulations may well end at the same time, but each keeps its vehicles together.
        is_apart = folders[name].parent != folders[members[0]].parent and name != log.name
        is_other_run = bool(log.of_kind("truth")) and is_apart
        note = f"{name}/ holds another flight, which is left out."
        if _flew_together(newest, log) and not (is_again or is_other_run):
            fleet[name] = log
        elif is_again or log.of_kind("truth"):
            newest.notes.append(note)
        else:
            gaps.append(note)  # It may as well be this flight, on a clock that was wrong.
    placed = newest.config.simulator.vehicles
    if placed and len(fleet) < len(placed) and fleet.keys() <= set(map(vehicle_folder, placed)):
        gaps.append(
            f"Only {len(fleet)} of the {len(placed)} simulated vehicles have a record here."
        )
    for gap in gaps:
        newest.note_gap(gap)
    return {name: fleet[name] for name in folders if name in fleet}


def _flight_folders(folder: Path, since_s: float) -> dict[str, Path]:
    """Those inside it that have been written since then, by their relative paths."""
    depths = range(1, DEEPEST_NAME + 1)
    patterns = ("*/" * depth + name for depth in depths for name in (ROWS_FILE, EVENTS_FILE))
    found = {file.parent for pattern in patterns for file in folder.glob(pattern)}
    return {
        own.relative_to(folder).as_posix(): own
        for own in sorted(found)
        if found.isdisjoint(own.parents)
        and not own.name.startswith(SHELF_PREFIX)
        and _written_s(own) > since_s
    }


def _written_s(folder: Path) -> float:
    files = (folder / ROWS_FILE, folder / EVENTS_FILE)
    return max(file.stat().st_mtime for file in files if file.exists())


def _ended_s(log: FlightLog, folder: Path) -> float:
    """A real flight's folder may have been copied since, so its own clock is asked."""
    if log.epoch_s is None or log.of_kind("truth"):
        return _written_s(folder)
    return log.epoch_s + float(log.columns["t"][-1])


def _flew_together(one: FlightLog, other: FlightLog) -> bool:
    """A simulation ends for all at once, and real flights overlap in time."""
    truths = [log.of_kind("truth") for log in (one, other)]
    if all(truths):
        return bool(truths[0][-1]["t"] == truths[1][-1]["t"])
    if one.epoch_s is None or other.epoch_s is None:
        return True
    one_s = one.epoch_s + one.columns["t"]
    other_s = other.epoch_s + other.columns["t"]
    return bool(one_s[0] <= other_s[-1] and other_s[0] <= one_s[-1])
