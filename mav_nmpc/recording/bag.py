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
from mav_nmpc.recording.bag_storage import read_messages
from mav_nmpc.recording.format import NOT_TRACKING, Row, Status
from mav_nmpc.recording.log import FlightLog, read_folder
from mav_nmpc.recording.writer import FolderWriter

OPTIONAL_TOPICS = {
    "solver_status": "the solver's figures are missing",
    "flight_settings": "the configured obstacles are not drawn, and the bounds are the defaults",
    "flight_scene": "any tracked obstacles, peers, points and asked trajectories are missing",
}


def read_bag(path: Path, namespace: str | None = None) -> FlightLog:
    bag = read_messages(path, ("flight_status", *OPTIONAL_TOPICS))
    prefix = _prefix(path, bag.topics, namespace)
    messages = [
        (topic.removeprefix(prefix), message)
        for topic, message in bag.messages
        if topic.startswith(prefix)
    ]
    if not any(topic == "flight_status" for topic, _ in messages):
        raise InputError(f"{path}: has no message on {prefix}flight_status, which the report needs")
    with tempfile.TemporaryDirectory() as folder:
        try:
            with closing(FolderWriter(Path(folder))) as writer:
                _write(writer, messages)
        except (AttributeError, TypeError, KeyError, json.JSONDecodeError) as error:
            raise InputError(f"{path}: has messages that are not mav_nmpc's: {error}") from None
        log = read_folder(Path(folder))
    log.notes += bag.notes
    log.notes += [
        f"The bag lacks the topic {prefix}{topic}, so {loss}."
        for topic, loss in OPTIONAL_TOPICS.items()
        if prefix + topic not in bag.topics
    ]
    return log


def _prefix(path: Path, topics: set[str], namespace: str | None) -> str:
    found = sorted(t.removesuffix("flight_status") for t in topics if t.endswith("/flight_status"))
    if namespace is not None:
        found = [prefix for prefix in found if prefix.strip("/") == namespace.strip("/")]
    if not found:
        topic = "/".join(filter(None, ((namespace or "").strip("/"), "flight_status")))
        raise InputError(
            f"{path}: lacks the topic {topic}, which the report needs; it has "
            + (", ".join(sorted(topics)) or "none")
        )
    if len(found) > 1:
        vehicles = ", ".join(found)
        raise InputError(f"{path}: holds the vehicles {vehicles}; pick one with --namespace")
    return found[0]


def _write(writer: FolderWriter, messages: list[tuple[str, Any]]) -> None:
    solves = {_stamp(solve): solve for topic, solve in messages if topic == "solver_status"}
    time_s = shift_s = 0.0
    tracking = _tracking_notes(messages)
    settings_seen = False
    for topic, message in messages:
        if topic == "flight_status":
            if message.time + shift_s < time_s:  # the node was restarted, and its clock with it
                shift_s = time_s
            time_s = message.time + shift_s
            asked = NOT_TRACKING
            if message.mode == "tracking" and (notes := tracking[round(message.time, 3)]):
                asked = notes.pop(0)
            writer.add_row(_row(message, solves.get(_stamp(message)), asked, time_s))
        elif topic == "flight_settings":
            writer.add_settings(json.loads(message.data), time_s if settings_seen else 0.0)
            settings_seen = True
        elif topic == "flight_scene" and "tracking" not in (scene := json.loads(message.data)):
            writer.add_event(json.dumps({**scene, "t": scene["t"] + shift_s}))
    writer.flush()


def _tracking_notes(messages: list[tuple[str, Any]]) -> dict[float, list[tuple[float, ...]]]:
    """By the node's time, which comes again if it was restarted."""
    notes = defaultdict(list)
    for scene in (json.loads(each.data) for topic, each in messages if topic == "flight_scene"):
        if len(numbers := scene.get("tracking", ())) == len(NOT_TRACKING):
            notes[scene["t"]].append(tuple(numbers))
    return notes


def _stamp(message: Any) -> tuple[int, int]:
    return message.header.stamp.sec, message.header.stamp.nanosec


def _row(status: Any, solve: Any, tracking: tuple[float, ...], time_s: float) -> Row:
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
        *tracking,
        *UNKNOWN,  # No released message has a place for the test ratios.
    )
    words = Status(status.mode, status.reason, tuple(status.faults), status.nearest_obstacle)
    return Row(numbers, math.nan if solve is None else solve.solve_time, words)
