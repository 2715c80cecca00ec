"""Reads a bag one message at a time, so that its length does not matter."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from rosbags.rosbag2 import Reader

from mav_nmpc.common.errors import InputError
from mav_nmpc.recording.bag_files import gap_notes, storage_files
from mav_nmpc.recording.bag_repair import readable_copy, unpacked
from mav_nmpc.recording.bag_storage import Message, types_of


class BagStream:
    """An open bag. `topics` has the type of each topic that has a message, by its full name."""

    def __init__(self, path: Path, scratch: Path) -> None:
        originals = storage_files(path)
        self.topics: dict[str, str] = {}
        self.notes = gap_notes(originals)
        self._files: list[Path] = []
        for original in originals:
            try:
                self._add(original, scratch)
            except Exception as error:  # Each storage and compression library has its own errors.
                self.notes.append(f"{original.name} is damaged, and was left out: {error}")
        if not self._files:
            cause = " ".join(self.notes) or "it has no .mcap or .db3 file"
            raise InputError(f"{path}: cannot be read as a ROS 2 bag: {cause}")

    def messages(self, names: Mapping[str, str]) -> Iterator[Message]:
        """The messages of these topics in order, each under the name that it is given here."""
        for file in self._files:
            try:
                yield from _messages(file, names)
            except Exception as error:
                note = f"{file.name} is damaged, and only its start could be read: {error}"
                if note not in self.notes:
                    self.notes.append(note)
                return  # What follows a hole would look like a fault of every sensor.

    def _add(self, original: Path, scratch: Path) -> None:
        file, is_whole = readable_copy(original, scratch)
        with Reader(file) as reader:
            used = (each for each in reader.connections if each.msgcount or not is_whole)
            self.topics |= {_full_name(each.topic): each.msgtype for each in used}
        self._files.append(file)
        if not is_whole:
            self.notes.append(
                f"{original.name} was not closed, as when its recorder is killed, so the flight "
                "may have gone on after what is shown."
            )


@contextmanager
def open_bag(path: Path) -> Iterator[BagStream]:
    with tempfile.TemporaryDirectory() as scratch:
        yield BagStream(path, Path(scratch))


def _messages(file: Path, names: Mapping[str, str]) -> Iterator[Message]:
    with Reader(file) as reader:
        wanted = [each for each in reader.connections if _full_name(each.topic) in names]
        name_of = {each.id: names[_full_name(each.topic)] for each in wanted}
        types = types_of(wanted)
        for connection, time_ns, data in reader.messages(wanted) if wanted else ():
            content = types.deserialize_cdr(unpacked(data), connection.msgtype)
            yield Message(name_of[connection.id], time_ns, content)


def _full_name(topic: str) -> str:
    return f"/{topic.lstrip('/')}"
