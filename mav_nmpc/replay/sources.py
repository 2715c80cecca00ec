"""Finds a flight's inputs in a flight folder or in any ROS 2 bag."""

import json
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeVar

from mav_nmpc.autopilots import rosflight
from mav_nmpc.common.errors import InputError
from mav_nmpc.common.version import version_text
from mav_nmpc.config import Config, ConfigError, config_from
from mav_nmpc.flight import inputs
from mav_nmpc.recording.bag_files import is_bag
from mav_nmpc.recording.bag_storage import Message
from mav_nmpc.recording.bag_stream import BagStream, open_bag
from mav_nmpc.recording.format import INPUTS_FOLDER, ROWS_FILE
from mav_nmpc.recording.input_decoder import decode, imu_from, mocap_from, origin_of
from mav_nmpc.recording.input_topics import TOPICS
from mav_nmpc.replay.stand_in import FlownCommand, Sensed

Item = TypeVar("Item")

MOCAP_TYPES = {"pose": TOPICS["pose"], "odometry": TOPICS["odometry"]}
OPTIONAL_TYPES = {
    "status": "rosflight_msgs/msg/Status",
    "command": "rosflight_msgs/msg/Command",
    "thrust_constant": TOPICS["thrust_constant"],
}
NOT_MOCAP = ("reference_pose", "goal_pose")
_COMMANDED_AXES = sum(
    1 << axis for axis in (rosflight.THROTTLE, rosflight.ROLL, rosflight.PITCH, rosflight.YAW_RATE)
)


class Source(NamedTuple):
    """A flight that is open for reading. `config` is given only if its inputs hold no settings."""

    inputs: Iterable[inputs.Input] | Iterable[Sensed]
    name: str  # The vehicle's namespace picks its section of a parameter file.
    config: Config | None
    seed: int | None
    notes: list[str]  # This grows if reading meets damage.


def bag_at(path: Path) -> Path:
    """The bag that a user means by this path."""
    if not path.exists():
        raise InputError(f"{path}: does not exist")
    if not path.is_dir() and is_bag(path):
        return path
    folder = path if path.is_dir() else path.parent
    if (folder / ROWS_FILE).is_file():
        if not ((folder / INPUTS_FOLDER).is_dir() and is_bag(folder / INPUTS_FOLDER)):
            raise InputError(
                f"{folder}: has no recorded inputs to replay, expected a bag in {INPUTS_FOLDER}/. "
                "An earlier release recorded none; mav-nmpc report still opens this flight"
            )
        return folder / INPUTS_FOLDER
    if is_bag(folder) and (path.is_dir() or path.name == "metadata.yaml"):
        return folder
    raise InputError(
        f"{path}: is no flight, expected a flight folder, or a ROS 2 bag "
        "(its folder, or an .mcap or .db3 file)"
    )


@contextmanager
def open_flight(path: Path, namespace: str | None = None) -> Iterator[Source]:
    """`path` is a bag. `namespace` picks the vehicle, where it holds several."""
    with open_bag(path) as bag:
        is_ours = "/flight_start" in bag.topics and "/control_step" in bag.topics
        with _explaining_bad_messages(path):
            source = _recorded(bag, path) if is_ours else _of_a_user(bag, path, namespace)
        yield source


@contextmanager
def _explaining_bad_messages(path: Path) -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        raise InputError(f"{path}: has settings that this version cannot read: {error}") from None
    except InputError:
        raise
    except (AttributeError, TypeError, LookupError, ValueError) as error:
        raise InputError(f"{path}: has a message that is not as expected: {error}") from None


def _guarded(items: Iterable[Item], path: Path) -> Iterator[Item]:
    with _explaining_bad_messages(path):
        yield from items


def _recorded(bag: BagStream, path: Path) -> Source:
    if (first := next(bag.messages({"/flight_start": "flight_start"}), None)) is None:
        raise InputError(f"{path}: cannot be read as a ROS 2 bag: {' '.join(bag.notes)}")
    start = first.content
    origin = origin_of(start)
    bag.notes.insert(0, f"Version {version_text(origin.version, origin.commit)} recorded it.")
    recorded = decode(bag.messages({f"/{topic}": topic for topic in TOPICS}))
    return Source(
        _guarded(recorded, path), json.loads(start.data)["name"], None, origin.seed, bag.notes
    )


def _of_a_user(bag: BagStream, path: Path, namespace: str | None) -> Source:
    prefix = _prefix(bag, path, namespace)
    wanted = {**MOCAP_TYPES, "imu/data": TOPICS["imu/data"], **OPTIONAL_TYPES}
    names = {prefix + name: name for name in wanted if prefix + name in bag.topics}
    for topic, name in names.items():
        if bag.topics[topic] != wanted[name]:
            raise InputError(f"{path}: {topic} is {bag.topics[topic]}, expected {wanted[name]}")
    if not MOCAP_TYPES.keys() & names.values():
        names |= _only_mocap(bag, path, prefix)
    who = "another controller" if "command" in names.values() else "hand"
    bag.notes.insert(0, f"It is taken for a flight by {who}, from {', '.join(names)}.")
    if f"{prefix}points" in bag.topics:
        bag.notes.append(f"The clouds on {prefix}points are not replayed.")
    config = None
    if settings := next(bag.messages({f"{prefix}flight_settings": "flight_settings"}), None):
        config = config_from(json.loads(settings.content.data))
        config = replace(config, fleet=replace(config.fleet, enabled=False))
    sensed = _guarded(_sensed(bag.messages(names)), path)
    return Source(sensed, prefix.strip("/"), config, None, bag.notes)


def _prefix(bag: BagStream, path: Path, namespace: str | None) -> str:
    found = sorted(t.removesuffix("imu/data") for t in bag.topics if t.endswith("/imu/data"))
    if namespace is not None:
        found = [prefix for prefix in found if prefix.strip("/") == namespace.strip("/")]
    if not found:
        topic = "/".join(filter(None, ((namespace or "").strip("/"), "imu/data")))
        raise InputError(
            f"{path}: has no message on {topic}, which a replay needs; it has {_listed(bag.topics)}"
        )
    if len(found) > 1:
        raise InputError(f"{path}: holds the vehicles {_listed(found)}; pick one with --namespace")
    return found[0]


def _only_mocap(bag: BagStream, path: Path, prefix: str) -> dict[str, str]:
    """A mocap driver has names of its own. Its topic is taken if there is no other to mistake."""
    names = {kind: name for name, kind in MOCAP_TYPES.items()}
    found = {
        topic: names[kind]
        for topic, kind in bag.topics.items()
        if kind in names and not topic.endswith(NOT_MOCAP)
    }
    vehicles = sum(topic.endswith("/imu/data") for topic in bag.topics)
    if len(found) == 1 and vehicles == 1:
        return found
    problem = f"{path}: has no message on {prefix}pose or {prefix}odometry, which a replay needs"
    if found:
        raise InputError(
            f"{problem}, and any of {_listed(found)} may be another body's; record only this "
            "vehicle's topics, or give its mocap one of those names"
        )
    raise InputError(f"{problem}; it has {_listed(bag.topics)}")


def _sensed(messages: Iterable[Message]) -> Iterator[Sensed]:
    """Each is dated by its arrival at the recorder, as the node dates them by their arrival."""
    first_ns = None
    for name, time_ns, message in messages:
        first_ns = time_ns if first_ns is None else first_ns
        time_s = (time_ns - first_ns) * 1e-9
        if name == "imu/data":
            sample = imu_from(message)
            if sample.orientation and not any(sample.orientation[1:]):  # It was never filled in.
                sample = sample._replace(orientation=None)
            yield inputs.Imu(time_s, sample)
        elif name in MOCAP_TYPES:
            yield inputs.Mocap(time_s, mocap_from(message))
        elif name == "status":
            yield inputs.Status(time_s, rosflight.decode_status(message))
        elif name == "thrust_constant":
            yield inputs.ThrustConstant(time_s, message.thrust_constant, message.variance)
        elif message.mode == rosflight.MODE_ANGLE and not message.ignore & _COMMANDED_AXES:
            command = rosflight.decode_command(message.u)
            if all(map(math.isfinite, command)):
                yield FlownCommand(time_s, command)


def _listed(names: Iterable[str]) -> str:
    return ", ".join(sorted(names)) or "none"
