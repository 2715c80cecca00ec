"""Finds the flight folders of vehicles that flew together."""

from pathlib import Path

from mav_nmpc.recording.format import ROWS_FILE, vehicle_folder
from mav_nmpc.recording.log import FlightLog, read_folder

DEEPEST_NAME = 3  # A vehicle's name is a namespace, and each of its parts is a folder.


def read_vehicles(folder: Path) -> dict[str, FlightLog]:
    """Each vehicle's flight by its name, which is "" for a lone one. Empty if there is none."""
    if (folder / ROWS_FILE).is_file():
        return _with_companions(folder)
    return _side_by_side(folder)


def _with_companions(folder: Path) -> dict[str, FlightLog]:
    """`mav-nmpc simulate` records the first vehicle in the folder, and the others inside it."""
    first = read_folder(folder)
    names = list(first.config.simulator.vehicles)
    if not any((folder / vehicle_folder(name) / ROWS_FILE).is_file() for name in names[1:]):
        return {"": first}
    logs = {names[0]: first}
    for name in names[1:]:
        own = folder / vehicle_folder(name)
        if (own / ROWS_FILE).is_file() and _flew_together(first, log := read_folder(own)):
            logs[name] = log
        else:
            first.notes.append(f"The flight of {name} is not in {own.name}/, and is left out.")
    return logs


def _side_by_side(folder: Path) -> dict[str, FlightLog]:
    """A node, or a script's vehicle, records in a folder that has its name."""
    patterns = ("*/" * depth + ROWS_FILE for depth in range(1, DEEPEST_NAME + 1))
    files = {file.parent: file for pattern in patterns for file in folder.glob(pattern)}
    outermost = sorted(own for own in files if files.keys().isdisjoint(own.parents))
    logs = {own: log for own in outermost if (log := read_folder(own)).config.fleet.enabled}
    if len(logs) < 2:
        return {}
    newest = logs[max(logs, key=lambda own: files[own].stat().st_mtime)]
    fleet = {}
    for own, log in logs.items():
        name = own.relative_to(folder).as_posix()
        if _flew_together(newest, log):
            fleet[name] = log
        else:
            newest.notes.append(f"{name}/ holds an earlier flight, which is left out.")
    return fleet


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
