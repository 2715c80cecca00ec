"""Gets the messages out of a bag, MCAP or SQLite, also when its recorder was killed."""

import re
import shutil
import struct
import tempfile
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rosbags.interfaces import Connection, MessageDefinitionFormat
from rosbags.rosbag2 import Reader
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from mav_nmpc.common.errors import InputError

SUFFIXES = (".mcap", ".db3")
_MCAP_MAGIC = b"\x89MCAP0\r\n"
_MCAP_DATA_END = 0x0F
_MCAP_FOOTER = struct.pack("<BQQQI", 0x02, 20, 0, 0, 0) + _MCAP_MAGIC
_IDL_SEPARATOR = "=" * 80 + "\n"


@dataclass
class Bag:
    """What was read from a bag: its topic names, the wanted messages and notes on any damage."""

    topics: set[str] = field(default_factory=set)
    messages: list[tuple[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def is_bag(path: Path) -> bool:
    if path.is_dir():
        return (path / "metadata.yaml").exists() or bool(_storage_files(path))
    return path.suffix in SUFFIXES


def read_messages(path: Path, names: Collection[str]) -> Bag:
    """The messages, in order, of every topic with one of these names, in any namespace."""
    bag = Bag()
    problem = _read(path, names, bag)
    if problem is None:
        return bag
    salvaged = Bag()
    with tempfile.TemporaryDirectory() as scratch:
        for file in _storage_files(path) if path.is_dir() else [path]:
            whole = _closed_copy(file, Path(scratch)) if file.suffix == ".mcap" else file
            _read(whole, names, salvaged)
    if not salvaged.messages:
        raise InputError(f"{path}: cannot be read as a ROS 2 bag: {problem}")
    salvaged.notes.append("The bag was not closed or is damaged; what could be read is shown.")
    return salvaged


def _storage_files(folder: Path) -> list[Path]:
    files = [file for file in folder.iterdir() if file.suffix in SUFFIXES]
    return sorted(files, key=lambda file: (len(file.name), file.name))


def _read(path: Path, names: Collection[str], bag: Bag) -> str | None:
    """Adds messages to `bag` until the end or an error. Returns the error's text, if any."""
    try:
        with Reader(path) as reader:
            bag.topics.update(each.topic for each in reader.connections)
            wanted = [each for each in reader.connections if each.topic.split("/")[-1] in names]
            types = _types_of(wanted)
            for connection, _, data in reader.messages(wanted) if wanted else ():
                message = types.deserialize_cdr(data, connection.msgtype)
                bag.messages.append((connection.topic, message))
    except Exception as error:  # each storage and compression library has errors of its own
        return str(error) or type(error).__name__
    return None


def _types_of(connections: list[Connection]) -> Typestore:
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
            raise InputError(f"it holds no definition of {connection.msgtype}, as bags before Iron")
    return types


def _closed_copy(file: Path, scratch: Path) -> Path:
    """Copies an MCAP file up to its last whole record, and adds the missing footer."""
    copy = scratch / file.name
    try:
        shutil.copyfile(file, copy)
        with copy.open("r+b") as stream:
            size, end = copy.stat().st_size, len(_MCAP_MAGIC)
            while stream.seek(end) + 9 <= size:
                opcode, length = struct.unpack("<BQ", stream.read(9))
                if opcode in (0, _MCAP_DATA_END) or end + 9 + length > size:
                    break
                end += 9 + length
            stream.truncate(stream.seek(end))
            stream.write(struct.pack("<BQI", _MCAP_DATA_END, 4, 0) + _MCAP_FOOTER)
    except OSError:
        return file
    return copy
