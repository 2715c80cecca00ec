"""Our own reading and writing of CDR, held to rclpy's and to rosbags'."""

import math

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from rosbags.typesys import Stores, get_typestore
from sensor_msgs.msg import Imu, TimeReference

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.signals import ImuSample
from mav_nmpc.msg import AutopilotEcho, FlightStatus, ThrustEvidence
from mav_nmpc.ros.messages import wire
from mav_nmpc.ros.messages.cdr import Codec, time_of

# Each length of a text leaves another padding behind it.
TEXTS = ["", "a", "ab", "abc", "wörl", "world", "vicon/1", "12345678"]


@pytest.mark.parametrize("text", TEXTS)
def test_rclpy_reads_the_status_that_we_write_and_we_read_its(text):
    fields = {
        "stamp": time_of(1800.25),
        "frame_id": text,
        "mode": "flying",
        "reason": text,
        "faults": [text, "no IMU", text],
        "airborne": True,
        "position": (1.0, 2.0, 3.0),
        "orientation": (0.1, 0.2, 0.3, 0.9),
        "inputs": (9.8, 0.1, -0.1),
        "clearance": math.inf,
        "nearest_obstacle": text,
        "latency": 0.001,
    }
    status = deserialize_message(Codec(FlightStatus).write(fields), FlightStatus)
    assert (status.header.stamp.sec, status.header.stamp.nanosec) == (1800, 250_000_000)
    assert (status.header.frame_id, status.nearest_obstacle) == (text, text)
    assert (status.faults, status.position.z, status.orientation.w) == (fields["faults"], 3.0, 0.9)
    assert (status.latency, status.throttle, status.goal_reached) == (0.001, 0.0, False)
    read = vars(Codec(FlightStatus).read(serialize_message(status)))
    assert {name: read[name] for name in fields} == fields


def test_a_command_and_a_status_of_rosflight_pass_both_ways():
    from rosflight_msgs.msg import Command, Status

    u = [0.0, 0.0, 0.5, 0.25, -0.125, 1.0, 0.0, 0.0, 0.0, 0.0]
    sent = deserialize_message(Codec(Command).write({"mode": 2, "ignore": 513, "u": u}), Command)
    assert (sent.mode, sent.ignore, sent.u.tolist()) == (2, 513, u)
    status = Status(armed=True, rc_override=0x220, error_code=0x80, loop_time_us=-7)
    read = Codec(Status).read(serialize_message(status))
    assert (read.armed, read.failsafe, read.rc_override) == (True, False, 0x220)
    assert (read.error_code, read.loop_time_us) == (0x80, -7)


@pytest.mark.parametrize("empty", ["forces", "throttles", "obeyed", "flown"])
def test_an_empty_list_of_numbers_gets_no_padding(empty):
    lists = dict.fromkeys(("forces", "throttles", "obeyed", "flown"), (1.5, -2.0)) | {empty: ()}
    message = deserialize_message(Codec(ThrustEvidence).write(lists), ThrustEvidence)
    assert {name: tuple(getattr(message, name)) for name in lists} == lists
    assert vars(Codec(ThrustEvidence).read(serialize_message(message))) == lists | {
        "airborne": False,
        "imu_topic": "",
    }
    echo = deserialize_message(Codec(AutopilotEcho).write({"throttle": 0.5}), AutopilotEcho)
    assert (echo.throttle, len(echo.imu)) == (0.5, 0)


def test_a_big_endian_sender_is_understood():
    store = get_typestore(Stores.ROS2_HUMBLE)
    types = {name.rpartition("/")[2]: kind for name, kind in store.types.items()}
    header = types["Header"](types["Time"](7, 8), "imu")
    told = types["TimeReference"](header, types["Time"](1, 2), "gps")
    read = Codec(TimeReference).read(
        bytes(store.serialize_cdr(told, told.__msgtype__, little_endian=False))
    )
    assert (read.stamp, read.time_ref, read.source) == ((7, 8), (1, 2), "gps")
    vector, zeros = types["Vector3"], np.zeros(9)
    turn = types["Quaternion"](0.1, 0.2, 0.3, 0.9)
    imu = types["Imu"](header, turn, zeros, vector(4, 5, 6), zeros, vector(1, 2, 3), zeros)
    data = bytes(store.serialize_cdr(imu, imu.__msgtype__, little_endian=False))
    expected = ImuSample((1, 2, 3), (4, 5, 6), (0.9, 0.1, 0.2, 0.3))
    assert wire.read_imu_row(data, 0.5) == expected.row(0.5)


def test_one_batch_may_hold_imu_samples_of_any_frames():
    messages = [Imu() for _ in TEXTS]
    for number, (message, frame) in enumerate(zip(messages, TEXTS, strict=True)):
        message.header.frame_id = frame
        message.linear_acceleration.z = float(number)
    times_s = [0.1 * number for number in range(len(TEXTS))]
    rows = list(map(wire.read_imu_row, map(serialize_message, messages), times_s))
    assert [(row[0], row[3]) for row in rows] == list(zip(times_s, range(len(TEXTS)), strict=True))


def test_a_message_with_a_field_that_it_cannot_read_is_refused_by_name():
    with pytest.raises(InputError, match="pose is a geometry_msgs/PoseWithCovariance"):
        Codec(Odometry)
