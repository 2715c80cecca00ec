"""Turns the messages of a flight folder's bag back into the controller's inputs."""

import json
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from mav_nmpc.autopilots.autopilot import turn_imu
from mav_nmpc.common.requests import OrderKind, Request
from mav_nmpc.common.signals import Authority, Finding, ImuSample, MocapSample, Trajectory
from mav_nmpc.common.vectors import Array, Quaternion, Vector3
from mav_nmpc.config import config_from, shape_from
from mav_nmpc.estimation.actuation import Sent
from mav_nmpc.fleet.messages import intent_from, plan_from
from mav_nmpc.flight import inputs
from mav_nmpc.obstacles.detection import Detection
from mav_nmpc.recording.bag_storage import Message
from mav_nmpc.recording.format import Origin


def origin_of(start: Any) -> Origin:
    """Reads the message on `flight_start`."""
    fields = json.loads(start.data)
    return Origin(fields["version"], fields["commit"], fields["seed"])


def decode(messages: Iterable[Message]) -> Iterator[inputs.Input]:
    """The messages begin with that on `flight_start`, and their topics have no namespace."""
    waiting: list[Message] = []
    start_ns = None
    for message in messages:
        start_ns = message.time_ns if start_ns is None else start_ns
        if message.topic != "control_step":
            waiting.append(message)
            continue
        step = message.content
        if len(step.input_times) == len(waiting):
            exact = zip(
                waiting, step.input_times.tolist(), step.input_details.tolist(), strict=True
            )
            yield from (_input(each, time_s, detail) for each, time_s, detail in exact)
        else:  # Someone has filtered the bag, or a later release has added a topic.
            yield from _dated_by_the_bag(waiting, start_ns)
        waiting.clear()
        yield inputs.Tick(step.time)
    yield from _dated_by_the_bag(waiting, start_ns or 0)


def mocap_from(message: Any, stamp_s: float | None = None) -> MocapSample:
    """Reads geometry_msgs/PoseStamped or nav_msgs/Odometry. `stamp_s` replaces its stamp."""
    is_odometry = hasattr(message, "twist")
    pose = message.pose.pose if is_odometry else message.pose
    return MocapSample(
        stamp_s=_stamp_s(message) if stamp_s is None else stamp_s,
        position=_xyz(pose.position),
        orientation=_wxyz(pose.orientation),
        velocity=_xyz(message.twist.twist.linear) if is_odometry else None,
        frame=message.header.frame_id,
    )


def imu_from(message: Any) -> ImuSample:
    """Reads sensor_msgs/Imu, which is forward, right, down, into our frame."""
    orientation = _wxyz(message.orientation) if message.orientation_covariance[0] >= 0 else None
    force, rate = _xyz(message.linear_acceleration), _xyz(message.angular_velocity)
    return turn_imu(ImuSample(force, rate, orientation))


def _dated_by_the_bag(messages: list[Message], start_ns: int) -> Iterator[inputs.Input]:
    return (_input(each, (each.time_ns - start_ns) * 1e-9, None) for each in messages)


def _input(message: Message, time_s: float, detail: float | None) -> inputs.Input:
    content = message.content
    match message.topic:
        case "imu/data":
            return inputs.Imu(time_s, imu_from(content))
        case "pose" | "odometry":
            return inputs.Mocap(time_s, mocap_from(content, detail))
        case "throttle_stick":
            return inputs.ThrottleStick(time_s, None if math.isnan(content.data) else content.data)
        case "sent_command":
            body = (content.roll, content.pitch, content.yaw_rate)
            return Sent(content.time, content.throttle, tuple(content.model_tilt.tolist()), body)
        case "thrust_constant":
            return inputs.ThrustConstant(time_s, content.thrust_constant, content.variance)
        case "autopilot_status":
            fields = {name: getattr(content, name, None) for name in Authority._fields}
            known = {name: value for name, value in fields.items() if value is not None}
            return inputs.Status(time_s, Authority(**known))
        case "tracked_obstacle":
            return inputs.TrackedPose(time_s, content.child_frame_id, _tracked(content, detail))
        case "detected_obstacle":
            seen = json.loads(content.data)
            found = _detection(seen) if seen["shape"] else None
            age_s = detail or 0.0
            return inputs.DetectedObstacle(time_s, seen["name"], found, seen["frame"], age_s)
        case "peer_plan":
            return inputs.PeerPlan(time_s, plan_from(content), detail or 0.0)
        case "peer_intent":
            return inputs.PeerIntent(time_s, intent_from(content))
        case "cloud_left_out":
            return inputs.Cloud(time_s, content.frame_id)
        case "autopilot_findings":
            return inputs.Findings(tuple(Finding(**each) for each in json.loads(content.data)))
        case "order":
            return _order(content, time_s)
        case "order_cancelled":
            return inputs.Cancellation()
        case "shut_down":
            return inputs.ShutDown(time_s)
        case "flight_settings":
            return inputs.Settings(time_s, config_from(json.loads(content.data)))
        case "flight_start":
            start = json.loads(content.data)
            return inputs.Start(
                config_from(start["settings"]),
                start["name"],
                airborne=start["airborne"],
                realtime=start["realtime"],
            )
    raise KeyError(message.topic)


def _order(order: Any, time_s: float) -> inputs.GivenOrder:
    kind, trajectory = OrderKind(order.kind), None
    if kind is OrderKind.FOLLOW:
        trajectory = Trajectory(
            times_s=np.array(order.times),
            positions=np.array(order.positions).reshape(-1, 3),
            velocities=_rows(order.velocities),
            accelerations=_rows(order.accelerations),
            headings=np.array(order.headings) if len(order.headings) else None,
        )
    request = Request(
        kind,
        position=tuple(order.position.tolist()),
        orientation=tuple(order.orientation_wxyz.tolist()),
        trajectory=trajectory,
        start_s=float(order.start_time[0]) if len(order.start_time) else None,
        frame=order.frame,
    )
    return inputs.GivenOrder(
        time_s,
        request,
        is_awaited=order.awaited,
        keep_height=order.keep_height,
        deliberate=order.deliberate,
    )


def _tracked(message: Any, stamp_s: float | None) -> MocapSample:
    return MocapSample(
        stamp_s=_stamp_s(message) if stamp_s is None else stamp_s,
        position=_xyz(message.transform.translation),
        orientation=_wxyz(message.transform.rotation),
        frame=message.header.frame_id,
    )


def _detection(seen: dict[str, Any]) -> Detection:
    return Detection(
        shape_from(seen["shape"], seen["name"]),
        path_times_s=np.array(seen["path_times"]) if seen["path_times"] else None,
        path_positions=_rows(seen["path"]),
        uncertainty_m=seen["uncertainty"],
        uncertainty_rate_m_s=seen["uncertainty_rate"],
        lifetime_s=seen["lifetime"],
    )


def _rows(numbers: Any) -> Array | None:
    return np.array(numbers).reshape(-1, 3) if len(numbers) else None


def _stamp_s(message: Any) -> float:
    return float(message.header.stamp.sec + message.header.stamp.nanosec * 1e-9)


def _xyz(vector: Any) -> Vector3:
    return (vector.x, vector.y, vector.z)


def _wxyz(rotation: Any) -> Quaternion:
    return (rotation.w, rotation.x, rotation.y, rotation.z)
