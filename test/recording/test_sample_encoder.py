"""The bag's fast topics are written byte by byte, so rosbags must read the same back."""

import pytest

from mav_nmpc.common.signals import ImuSample, MocapSample
from mav_nmpc.flight import inputs
from mav_nmpc.recording import Origin
from mav_nmpc.recording.input_encoder import InputEncoder
from mav_nmpc.recording.input_topics import TOPICS, input_types


def written(*given):
    store, messages = input_types(), []
    for topic, time_ns, data in InputEncoder(Origin("1", None, None), 100.0).encode(given):
        message = store.deserialize_cdr(data, TOPICS[topic])
        assert bytes(store.serialize_cdr(message, TOPICS[topic], little_endian=True)) == data
        messages.append((topic, time_ns, message))
    return messages


@pytest.mark.parametrize("frame", ["", "a", "abc", "wörl", "world", "vicon/1", "12345678"])
def test_a_pose_and_an_odometry_keep_their_numbers_in_any_frame(frame):
    sample = MocapSample(5.25, (1.0, 2.0, 3.0), (0.9, 0.1, 0.2, 0.3), None, frame)
    moving = sample._replace(velocity=(4.0, 5.0, 6.0))
    (_, _, pose), (_, _, odometry) = written(inputs.Mocap(0.0, sample), inputs.Mocap(0.1, moving))
    assert (pose.header.frame_id, pose.header.stamp.nanosec) == (frame, 250_000_000)
    assert (pose.pose.position.z, pose.pose.orientation.w) == (3.0, 0.9)
    assert (odometry.header, odometry.pose.pose) == (pose.header, pose.pose)
    assert odometry.twist.twist.linear.z == 6.0


def test_a_batch_of_the_imu_goes_among_the_poses_by_its_times():
    pose = MocapSample(0.0, (0.0, 0.0, 1.0), (1.0, 0.0, 0.0, 0.0))
    rows = [ImuSample((1.0, 2.0, 3.0), (4.0, 5.0, 6.0)).row(time_s) for time_s in (1.0, 3.0, 5.0)]
    poses = [inputs.Mocap(time_s, pose) for time_s in (2.0, 4.0)]
    *samples, (_, _, step) = written(*poses, inputs.ImuBatch(5.0, rows), inputs.Tick(6.0))
    assert [topic for topic, _, _ in samples] == ["imu/data", "pose"] * 2 + ["imu/data"]
    assert [time_ns for _, time_ns, _ in samples] == [s * 10**9 for s in range(101, 106)]
    assert step.input_times.tolist() == [1.0, 2.0, 3.0, 4.0, 5.0]
    imu = samples[0][2]
    assert (imu.linear_acceleration.z, imu.angular_velocity.y) == (-3.0, -5.0)
    assert imu.orientation_covariance[0] == -1
