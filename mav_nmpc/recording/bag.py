"""Reads a ROS 2 bag of our topics as the flight folder that it would have been."""

import json
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from mav_nmpc.errors import InputError
from mav_nmpc.recording.format import UNKNOWN, Row, Status
from mav_nmpc.recording.log import FlightLog, read_folder
from mav_nmpc.recording.writer import FolderWriter

OPTIONAL_TOPICS = {
    "solver_status": "the solver's figures are missing",
    "settings": "the configured obstacles are not drawn, and the bounds shown are the defaults",
    "scene": "any tracked obstacles, peers and points are not drawn",
}
SUFFIXES = (".mcap", ".db3")


def is_bag(path: Path) -> bool:
    if path.is_dir():
        return (path / "metadata.yaml").exists() or bool(_storage_files(path))
    return path.suffix in SUFFIXES


def read_bag(path: Path, namespace: str | None = None) -> FlightLog:
    notes: list[str] = []
    messages: dict[str, list[Any]] = {topic: [] for topic in ("flight_status", *OPTIONAL_TOPICS)}
    try:
        for topic, message in _messages(path, namespace, notes):
            messages[topic].append(message)
    except InputError:
        raise
    except Exception as error:  # each storage library has errors of its own for a damaged file
        if not messages["flight_status"]:
            raise InputError(f"{path}: cannot be read as a ROS 2 bag: {error}") from None
        notes.append(f"The bag is damaged; what comes before the damage is shown: {error}")
    if not messages["flight_status"]:
        raise InputError(f"{path}: has no message on flight_status, which the report needs")
    with tempfile.TemporaryDirectory() as folder:
        _write(FolderWriter(Path(folder)), messages)
        log = read_folder(Path(folder))
    log.notes += notes
    return log


def _storage_files(folder: Path) -> list[Path]:
    files = [file for file in folder.iterdir() if file.suffix in SUFFIXES]
    return sorted(files, key=lambda file: (len(file.name), file.name))


def _messages(path: Path, namespace: str | None, notes: list[str]) -> Iterator[tuple[str, Any]]:
    unfinished = path.is_dir() and not (path / "metadata.yaml").exists()
    paths = _storage_files(path) if unfinished else [path]
    with AnyReader(paths, default_typestore=get_typestore(Stores.LATEST)) as reader:
        prefix = _prefix(path, list(reader.topics), namespace)
        for topic, loss in OPTIONAL_TOPICS.items():
            if prefix + topic not in reader.topics:
                notes.append(f"The bag lacks the topic {prefix}{topic}, so {loss}.")
        wanted = {prefix + topic: topic for topic in ("flight_status", *OPTIONAL_TOPICS)}
        connections = [each for each in reader.connections if each.topic in wanted]
        for connection, _, data in reader.messages(connections):
            yield wanted[connection.topic], reader.deserialize(data, connection.msgtype)


def _prefix(path: Path, topics: list[str], namespace: str | None) -> str:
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
        raise InputError(
            f"{path}: holds the vehicles {', '.join(found)}; pick one with --namespace"
        )
    return found[0]


def _write(writer: FolderWriter, messages: dict[str, list[Any]]) -> None:
    solves = {_stamp(solve): solve for solve in messages["solver_status"]}
    for status in messages["flight_status"]:
        writer.add_row(_row(status, solves.get(_stamp(status))))
    for scene in messages["scene"]:
        writer.add_event(scene.data)
    for time_s, settings in messages["settings"]:
        writer.add_settings(json.loads(settings.data), time_s)
    writer.flush()


def _stamp(message: Any) -> tuple[int, int]:
    return message.header.stamp.sec, message.header.stamp.nanosec


def _row(status: Any, solve: Any) -> Row:
    def xyz(vector: Any) -> tuple[float, float, float]:
        return vector.x, vector.y, vector.z

    numbers = (
        status.time,
        *xyz(status.position),
        *xyz(status.velocity),
        *(UNKNOWN if math.isnan(status.position.x) else (*status.attitude, status.heading)),
        *xyz(status.reference),
        *xyz(status.goal),
        status.goal_reached,
        *status.inputs,
        status.throttle,
        status.thrust_constant,
        status.clearance,
        status.airborne,
        *(UNKNOWN if solve is None else (solve.iterations, solve.residual, solve.converged)),
    )
    words = Status(status.mode, status.reason, tuple(status.faults), status.nearest_obstacle)
    return Row(numbers, math.nan if solve is None else solve.solve_time, words)
