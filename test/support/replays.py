"""Flights to replay: recorded by us, or as a lab's own recorder would have them."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from mav_nmpc.autopilots.autopilot import turn_imu
from mav_nmpc.autopilots.rosflight import encode_command
from mav_nmpc.common.signals import Command, ImuSample
from mav_nmpc.config import config_from
from mav_nmpc.estimation.actuation import Sent
from mav_nmpc.flight.inputs import Imu, ImuBatch, Mocap, Status, Tick
from mav_nmpc.replay.session import replay
from mav_nmpc.replay.sources import bag_at, open_flight
from mav_nmpc.replay.stand_in import FlownCommand
from mav_nmpc.sim.lockstep import Lockstep
from mav_nmpc.sim.witness import Witness

EPOCH_S = 1_700_000_000
STANDINS = Path(__file__).parents[2] / "standalone" / "rosflight_msgs" / "msg"


class Recorded:
    """Records a lockstep flight in a folder, and keeps each step with its command."""

    def __init__(self, flight, folder):
        self.flight, self.folder = flight, folder
        self.steps = [flight.step]
        self._witness = Witness(flight, folder, lambda line: None)
        flight.on_step = self._note

    def _note(self, step):
        self.steps.append(step)
        self._witness.note(step)

    def close(self):
        self._witness.close()
        return self.folder


def keeping_inputs(settings=None, start=(-2.0, 0.0), seed=0):
    return Lockstep(config_from(settings or {}), seed, keeps_inputs=True).add_vehicle("", start)


def replayed(path, config=None):
    """The outcome, and the steps."""
    steps = []
    with open_flight(bag_at(path)) as flight:
        return replay(flight.inputs, config, notes=flight.notes, on_step=steps.append), steps


def exactly(steps):
    """All of each step but its solve time, in a form in which NaN equals NaN."""
    with np.printoptions(floatmode="unique", threshold=10**6):
        return [
            (repr(replace(step, plan=None)), step.plan and step.plan.inputs.tobytes())
            for step in steps
        ]


def sensed(inputs, commands=False, status=False):
    """What a recorder outside our nodes hears of these inputs, by the time of arrival."""
    heard, now_s = [], 0.0
    for given in inputs:
        if isinstance(given, ImuBatch):
            heard += [Imu(row[0], ImuSample.of(row)) for row in given.rows]
        elif isinstance(given, Mocap) or (status and isinstance(given, Status)):
            heard.append(given)
        elif isinstance(given, Tick):
            now_s = given.time_s
        elif commands and isinstance(given, Sent):
            heard.append(FlownCommand(now_s, Command(given.throttle, *given.body)))
    return sorted(heard, key=lambda each: each.time_s)


def write_lab_bag(path, heard, storage="MCAP", namespaces=("",), mocap="odometry"):
    """`mocap` names the topic, which has odometry if the name says so and else poses."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for name in ("Command", "Status"):
        definition = (STANDINS / f"{name}.msg").read_text()
        store.register(get_types_from_msg(definition, f"rosflight_msgs/msg/{name}"))
    types = {name.rpartition("/")[2]: kind for name, kind in store.types.items()}
    with Writer(path, version=9, storage_plugin=StoragePlugin[storage]) as writer:
        connections = {}
        for each in heard:
            time_ns = EPOCH_S * 10**9 + round(each.time_s * 1e9)
            topic, message = _message(types, each, mocap)
            data = store.serialize_cdr(message, message.__msgtype__)
            for name in (f"{space}/{topic}" for space in namespaces):
                if name not in connections:
                    kind = message.__msgtype__
                    connections[name] = writer.add_connection(name, kind, typestore=store)
                writer.write(connections[name], time_ns, data)
    return path


def _message(types, each, mocap):
    stamp_s = each.sample.stamp_s if isinstance(each, Mocap) else each.time_s
    stamp = types["Time"](EPOCH_S + math.floor(stamp_s), int(stamp_s % 1 * 1e9))
    header, vector = types["Header"](stamp, "world"), types["Vector3"]
    if isinstance(each, FlownCommand):
        mode, ignore, u = encode_command(each.command)
        return "command", types["Command"](header, mode, ignore, np.array(u, np.float32))
    if isinstance(each, Status):
        override = 0x03 if each.authority.overridden else 0
        fields = (each.authority.armed, False, override, True, 2, 0, 0, 0)
        return "status", types["Status"](header, *fields)
    if isinstance(each, Imu):
        force, rate, _ = turn_imu(each.sample)
        unfilled, zeros = types["Quaternion"](0, 0, 0, 1), np.zeros(9)
        fields = (unfilled, zeros, vector(*rate), zeros, vector(*force), zeros)
        return "imu/data", types["Imu"](header, *fields)
    turn = types["Quaternion"](*np.roll(each.sample.orientation, -1))
    pose = types["Pose"](types["Point"](*each.sample.position), turn)
    if not mocap.endswith("odometry"):
        return mocap, types["PoseStamped"](header, pose)
    twist = types["Twist"](vector(*each.sample.velocity), vector(0, 0, 0))
    pose = types["PoseWithCovariance"](pose, np.zeros(36))
    twist = types["TwistWithCovariance"](twist, np.zeros(36))
    return mocap, types["Odometry"](header, "body", pose, twist)
