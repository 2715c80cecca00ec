"""Gets the messages out of a bag, MCAP or SQLite, also when its recorder was killed."""

import re
import tempfile
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from rosbags.interfaces import Connection, MessageDefinitionFormat
from rosbags.rosbag2 import Reader
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.shipped import message_definition
from mav_nmpc.recording.bag_files import gap_notes, storage_files, uncompressed_name
from mav_nmpc.recording.bag_repair import has_journal, readable_copy, unpacked

_IDL_SEPARATOR = "=" * 80 + "\n"
_KILLED = (
    "was not closed, as when the recorder is killed. A recorder holds its newest messages in "
    "memory, a minute or so of ours, so the flight may have gone on after what it wrote."
)
# Humble's bags hold no definitions, and ROSflight's package need not be installed.
_ROSFLIGHT_DEFINITIONS = {
    "Command": "std_msgs/Header header\nuint8 mode\nuint16 ignore\nfloat32[10] u",
    "Status": (
        "std_msgs/Header header\nbool armed\nbool failsafe\nuint16 rc_override\nbool offboard\n"
        "uint8 control_mode\nuint8 error_code\nint16 num_errors\nint16 loop_time_us"
    ),
}


class Message(NamedTuple):
    """One message of a bag, with the time at which it was recorded."""

    topic: str
    time_ns: int
    content: Any


@dataclass
class Bag:
    """What was read from a bag: its topic names, the wanted messages and notes on any damage."""

    topics: set[str] = field(default_factory=set)
    messages: list[tuple[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def read_messages(path: Path, names: Collection[str]) -> Bag:
    """The messages, in order, of every topic with one of these names, in any namespace."""
    bag, files = Bag(), storage_files(path)
    problem = _read(path, names, bag)
    if problem is None and not any(map(has_journal, files)) and _lists_all(path, files):
        return bag
    bag = Bag()
    for file in files:
        _salvage(file, names, bag)
    bag.notes += gap_notes(files)
    if not bag.messages and (bag.notes or not bag.topics):
        raise InputError(f"{path}: cannot be read as a ROS 2 bag: {' '.join(bag.notes) or problem}")
    if not bag.notes and path.is_dir():
        bag.notes.append(
            "The bag's metadata is missing or does not fit, so its files were read one by one. If "
            "the recorder was killed, the flight may have gone on after what is shown."
        )
    return bag


def _lists_all(path: Path, files: list[Path]) -> bool:
    listing = (path / "metadata.yaml").read_text("utf-8", "replace") if path.is_dir() else path.name
    return all(uncompressed_name(file).name in listing for file in files)


def _salvage(file: Path, names: Collection[str], bag: Bag) -> None:
    count = len(bag.messages)
    with tempfile.TemporaryDirectory() as scratch:
        copy, is_whole = readable_copy(file, Path(scratch))
        problem = _read(copy, names, bag)
    if not (is_whole and file.stat().st_size):
        bag.notes.append(f"{file.name} {_KILLED}")
    if problem:
        share = "only its start" if len(bag.messages) > count else "nothing of it"
        bag.notes.append(f"{file.name} is damaged, and {share} could be read: {problem}")


def _read(path: Path, names: Collection[str], bag: Bag) -> str | None:
    """Adds messages to `bag` until the end or an error. Returns the error's text, if any."""
    try:
        with Reader(path) as reader:
            bag.topics.update(each.topic for each in reader.connections)
            wanted = [each for each in reader.connections if each.topic.split("/")[-1] in names]
            types = types_of(wanted)
            for connection, _, data in reader.messages(wanted) if wanted else ():
                message = types.deserialize_cdr(unpacked(data), connection.msgtype)
                bag.messages.append((connection.topic, message))
    except Exception as error:  # each storage and compression library has errors of its own
        return str(error) or type(error).__name__
    return None


def types_of(connections: list[Connection]) -> Typestore:
    """Builds the types from the bag's own definitions, so a bag of any release can be read."""
    types = get_typestore(Stores.EMPTY)
    for connection in connections:
        definition = connection.msgdef
        if definition.format == MessageDefinitionFormat.MSG:
            types.register(get_types_from_msg(definition.data, connection.msgtype))
        elif definition.format == MessageDefinitionFormat.IDL:
            for part in filter(None, definition.data.split(_IDL_SEPARATOR)):
                types.register(get_types_from_idl(re.sub(r"^IDL: .*", "", part)))
        else:
            return _released_types()
    return types


def _released_types() -> Typestore:
    """Humble's bags hold no definitions. A released message never changes, so ours serve."""
    types = get_typestore(Stores.ROS2_HUMBLE)
    for name in ("FlightStatus", "SolverStatus", "ThrustEstimate"):
        types.register(get_types_from_msg(message_definition(name), f"mav_nmpc/msg/{name}"))
    for name, definition in _ROSFLIGHT_DEFINITIONS.items():
        types.register(get_types_from_msg(definition, f"rosflight_msgs/msg/{name}"))
    return types
