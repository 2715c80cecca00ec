"""Writes a ROS 2 bag as MCAP, with no ROS. After `flush`, a kill loses nothing that was added."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path

import yaml
from mcap.writer import Writer
from rosbags.typesys.store import Typestore

PART_NS = 30 * 60 * 10**9
"""A longer bag is split, because a file's index stays in memory until the file is closed."""
METADATA_VERSION = 5  # This is Humble's, which every later distribution reads too.


class BagWriter:
    """Takes serialised messages in the order of their times. `topics` gives each one's type."""

    def __init__(self, folder: Path, topics: Mapping[str, str], types: Typestore) -> None:
        self._folder = folder
        self._topics = topics
        self._definitions = {
            kind: types.generate_msgdef(kind, ros_version=2)[0] for kind in topics.values()
        }
        self._counts: Counter[str] = Counter()
        self._parts: list[_Part] = []

    def add(self, topic: str, time_ns: int, data: bytes) -> None:
        if not self._parts or time_ns - self._parts[-1].first_ns > PART_NS:
            self._begin_part(time_ns)
        kind = self._topics[topic]
        self._parts[-1].add(topic, kind, self._definitions[kind], time_ns, data)
        self._counts[topic] += 1

    def flush(self) -> None:
        if self._parts:
            self._parts[-1].flush()

    def close(self) -> None:
        if self._parts:
            self._parts[-1].close()
            text = yaml.safe_dump({"rosbag2_bagfile_information": self._metadata()})
            (self._folder / "metadata.yaml").write_text(text, encoding="utf-8")

    def _begin_part(self, time_ns: int) -> None:
        if self._parts:
            self._parts[-1].close()
        self._folder.mkdir(exist_ok=True)
        name = f"{self._folder.name}_{len(self._parts)}.mcap"
        self._parts.append(_Part(self._folder / name, time_ns))

    def _metadata(self) -> dict[str, object]:
        parts = self._parts
        topics = [
            {
                "topic_metadata": {
                    "name": f"/{topic}",
                    "type": self._topics[topic],
                    "serialization_format": "cdr",
                    "offered_qos_profiles": "",
                },
                "message_count": count,
            }
            for topic, count in self._counts.items()
        ]
        return {
            "version": METADATA_VERSION,
            "storage_identifier": "mcap",
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [part.name for part in parts],
            "files": [
                {"path": part.name, **_extent(part.first_ns, part.last_ns, part.count)}
                for part in parts
            ],
            "topics_with_message_count": topics,
            **_extent(parts[0].first_ns, parts[-1].last_ns, self._counts.total()),
        }


class _Part:
    """One MCAP file of the bag."""

    def __init__(self, path: Path, first_ns: int) -> None:
        self.name = path.name
        self.first_ns = self.last_ns = first_ns
        self.count = 0
        self._file = path.open("wb")
        self._writer: Writer | None = Writer(self._file)
        self._writer.start(profile="ros2")
        self._channels: dict[str, int] = {}

    def add(self, topic: str, kind: str, definition: str, time_ns: int, data: bytes) -> None:
        assert self._writer
        if topic not in self._channels:
            schema = self._writer.register_schema(kind, "ros2msg", definition.encode())
            qos = {"offered_qos_profiles": ""}
            self._channels[topic] = self._writer.register_channel(f"/{topic}", "cdr", schema, qos)
        self._writer.add_message(self._channels[topic], time_ns, data, publish_time=time_ns)
        self.last_ns = time_ns
        self.count += 1

    def flush(self) -> None:
        if self._writer:
            self._writer.flush()

    def close(self) -> None:
        writer, self._writer = self._writer, None  # Dropping the writer frees its index.
        with self._file:
            if writer:
                writer.finish()


def _extent(first_ns: int, last_ns: int, count: int) -> dict[str, object]:
    return {
        "starting_time": {"nanoseconds_since_epoch": first_ns},
        "duration": {"nanoseconds": last_ns - first_ns},
        "message_count": count,
    }
