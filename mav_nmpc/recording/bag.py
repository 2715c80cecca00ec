"""Reads a ROS 2 bag of our topics by converting it to a temporary flight folder."""

import json
import math
import tempfile
from collections import defaultdict
from contextlib import closing
from pathlib import Path
from typing import Any

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.vectors import UNKNOWN
from mav_nmpc.recording.bag_storage import Bag, read_messages
from mav_nmpc.recording.format import Row, Status
from mav_nmpc.recording.log import FlightLog, read_folder
from mav_nmpc.recording.step_note import is_step_note, numbers_of
from mav_nmpc.recording.writer import FolderWriter

MOST_UNNOTED_STEPS = 20  # A recorder may take the two topics a little out of order.
OPTIONAL_TOPICS = {
    "solver_status": "the solver's figures are missing",
    "flight_settings": "the configured obstacles are not drawn, and the bounds are the defaults",
    "flight_scene": "warnings, refused orders, the bounds in force, and any tracked obstacles, "
    "peers, points and asked trajectories are missing",
}


def read_bag(path: Path) -> dict[str, FlightLog]:
    """Each vehicle's flight, by its namespace."""
    bag = read_messages(path, ("flight_status", *OPTIONAL_TOPICS))
    prefixes = _prefixes(path, bag)
    return {prefix.strip("/"): _read_vehicle(path, bag, prefix) for prefix in prefixes}


def _read_vehicle(path: Path, bag: Bag, prefix: str) -> FlightLog:
    messages = [
        (topic.removeprefix(prefix), message)
        for topic, message in bag.messages
        if topic.rpartition("/")[0] == prefix.rstrip("/")
    ]
    with tempfile.TemporaryDirectory() as folder:
        try:
            messages = [(topic, _parsed(topic, message)) for topic, message in messages]
            with closing(FolderWriter(Path(folder))) as writer:
                _write(writer, messages)
        except (AttributeError, TypeError, KeyError, json.JSONDecodeError) as error:
            raise InputError(f"{path}: has messages that are not mav_nmpc's: {error}") from None
        log = read_folder(Path(folder))
    first = next(message for topic, message in messages if topic == "flight_status")
    log.epoch_s = first.header.stamp.sec + 1e-9 * first.header.stamp.nanosec - first.time
    log.lacks_step_notes = f"{prefix}flight_scene" not in bag.topics
    log.name = prefix.strip("/")
    for note in (*bag.notes, *_unnoted_steps(messages, prefix)):
        log.note_gap(note)
    for topic, loss in OPTIONAL_TOPICS.items():
        if prefix + topic not in bag.topics:
            tell = log.note_gap if topic == "flight_scene" else log.notes.append
            tell(f"The bag lacks the topic {prefix}{topic}, so {loss}.")
    return log


def _parsed(topic: str, message: Any) -> Any:
    return json.loads(message.data) if topic in ("flight_settings", "flight_scene") else message


def _unnoted_steps(messages: list[tuple[str, Any]], prefix: str) -> list[str]:
    """Once the notes have begun each control step has one, unless the recorder has lost it."""
    unnoted = None
    for topic, message in messages:
        if topic == "flight_scene" and "columns" in message:
            unnoted = 0
        elif topic == "flight_status" and unnoted is not None:
            unnoted += 1
            if unnoted > MOST_UNNOTED_STEPS:
                when = f"before {message.time:.1f} s"
                return [f"{prefix}flight_scene stops {when}, so orders may be missing."]
    return []


def _prefixes(path: Path, bag: Bag) -> list[str]:
    found = sorted(
        t.removesuffix("flight_status") for t in bag.topics if t.endswith("/flight_status")
    )
    if not found:
        raise InputError(
            f"{path}: lacks the topic flight_status, which the report needs; it has "
            + (", ".join(sorted(bag.topics)) or "none")
        )
    used = {topic for topic, _ in bag.messages}
    silent = [f"{prefix}flight_status" for prefix in found if f"{prefix}flight_status" not in used]
    if len(silent) == len(found):
        raise InputError(f"{path}: has no message on {silent[0]}, which the report needs")
    bag.notes += [
        f"The bag has no message on {topic}, so that vehicle is left out." for topic in silent
    ]
    return [prefix for prefix in found if f"{prefix}flight_status" in used]


def _write(writer: FolderWriter, messages: list[tuple[str, Any]]) -> None:
    solves = {_stamp(solve): solve for topic, solve in messages if topic == "solver_status"}
    time_s = shift_s = 0.0
    notes = _step_notes(messages)
    settings_seen = False
    for topic, message in messages:
        if topic == "flight_status":
            if message.time + shift_s < time_s:  # The node was restarted, and its clock with it.
                shift_s = time_s
            time_s = message.time + shift_s
            waiting = notes[round(message.time, 3), message.mode == "tracking"]
            noted = numbers_of(waiting.pop(0) if waiting else {})
            writer.add_row(_row(message, solves.get(_stamp(message)), noted, time_s))
        elif topic == "flight_settings":
            writer.add_settings(message, time_s if settings_seen else 0.0)
            settings_seen = True
        elif topic == "flight_scene":
            for event in message.get("events", ()) if is_step_note(message) else [message]:
                writer.add_event(json.dumps(_shifted(event, shift_s)))
    writer.flush()


def _shifted(event: dict[str, Any], shift_s: float) -> dict[str, Any]:
    times_s = {key: event[key] + shift_s for key in ("t", "step_t") if event.get(key) is not None}
    return {**event, **times_s}


def _step_notes(messages: list[tuple[str, Any]]) -> dict[tuple[float, bool], list[dict[str, Any]]]:
    """By the node's time, which comes again if it was restarted, and by whether it tracks."""
    notes = defaultdict(list)
    for topic, scene in messages:
        if topic == "flight_scene" and is_step_note(scene):
            notes[scene["t"], "tracking" in scene].append(scene)
    return notes


def _stamp(message: Any) -> tuple[int, int]:
    return message.header.stamp.sec, message.header.stamp.nanosec


def _row(status: Any, solve: Any, noted: list[float], time_s: float) -> Row:
    def xyz(vector: Any) -> tuple[float, float, float]:
        return vector.x, vector.y, vector.z

    numbers = (
        time_s,
        *xyz(status.position),
        *xyz(status.velocity),
        *status.attitude,
        status.heading,
        *xyz(status.reference),
        *xyz(status.goal),
        status.goal_reached,
        *status.inputs,
        status.throttle,
        status.thrust_constant,
        status.clearance,
        status.airborne,
        *(UNKNOWN if solve is None else (solve.iterations, solve.residual, solve.converged)),
        *noted,
    )
    words = Status(status.mode, status.reason, tuple(status.faults), status.nearest_obstacle)
    return Row(numbers, math.nan if solve is None else solve.solve_time, words)
