"""A simulated vehicle's topics: those of `rosflight_io`, a mocap driver and perception."""

import array
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, TransformStamped
from nav_msgs.msg import Odometry
from numpy.typing import ArrayLike
from rosflight_msgs.msg import Command, RCRaw, Status
from rosflight_msgs.srv import ParamGet
from sensor_msgs.msg import Imu, PointCloud2, PointField, TimeReference

from mav_nmpc.autopilots.rosflight import WireCommand, decode_command, turn_imu
from mav_nmpc.common.signals import MocapSample, Mounting
from mav_nmpc.config import as_dict
from mav_nmpc.msg import Obstacle
from mav_nmpc.obstacles.detection import Detection
from mav_nmpc.ros.launching.isolation import SIMULATOR_TIME_TOPIC
from mav_nmpc.ros.messages.convert import quaternion_of, set_wxyz, set_xyz, stamp_of
from mav_nmpc.ros.nodes.pace import Pace
from mav_nmpc.ros.nodes.polling import any_publisher
from mav_nmpc.ros.nodes.runtime import FlightNode
from mav_nmpc.sim.vehicle.sensors import WORLD_FRAME
from mav_nmpc.sim.vehicle.vehicle import Vehicle
from mav_nmpc.world.frames import vehicle_frame


class VehicleTopics:
    """Publishes one simulated vehicle's sensors, and passes its commands to the simulator."""

    def __init__(self, node: FlightNode, pace: Pace, vehicle: Vehicle, prefix: str) -> None:
        self.throttle: float | None = None  # of the last command
        self._pace, self._vehicle = pace, vehicle
        self._armed = False
        self._frame_prefix = f"{node.get_namespace()}/".lstrip("/")
        self._odometry_publisher = node.create_publisher(Odometry, f"{prefix}odometry", 10)
        self._pose_publisher = node.create_publisher(PoseStamped, f"{prefix}pose", 10)
        self._imu_publisher = node.create_publisher(Imu, f"{prefix}imu/data", 10)
        self._status_publisher = node.create_publisher(Status, f"{prefix}status", 1)
        self._radio_publisher = node.create_publisher(RCRaw, f"{prefix}rc_raw", 1)
        node.create_service(ParamGet, f"{prefix}param_get", self._on_param_get)
        self._points_publisher = node.create_publisher(PointCloud2, f"{prefix}points", 2)
        time_topic = prefix + SIMULATOR_TIME_TOPIC  # after `status`: SimulationGuard counts on that
        self._time_publisher = node.create_publisher(TimeReference, time_topic, any_publisher(1))
        self._odometry, self._imu = Odometry(child_frame_id="base_link"), Imu()
        self._odometry.header.frame_id = self._imu.header.frame_id = WORLD_FRAME
        self.command = node.inbox.subscribe(
            Command, f"{prefix}command", self._on_command, any_publisher(200)
        )

    def publish(self, start_stamp_s: float) -> None:
        vehicle, imu, odometry = self._vehicle, self._imu, self._odometry
        for time_s, imu_sample in vehicle.take_imu():
            imu.header.stamp = stamp_of(start_stamp_s + time_s)
            acceleration, rates, orientation = turn_imu(imu_sample)
            set_wxyz(imu.orientation, orientation or (1, 0, 0, 0))
            set_xyz(imu.linear_acceleration, acceleration)
            set_xyz(imu.angular_velocity, rates)
            self._imu_publisher.publish(imu)
        for sample in vehicle.take_mocap():
            if sample.velocity is None:
                self._pose_publisher.publish(pose_message(sample, start_stamp_s))
            else:
                odometry.header.stamp = stamp_of(start_stamp_s + sample.stamp_s)
                set_xyz(odometry.pose.pose.position, sample.position)
                set_wxyz(odometry.pose.pose.orientation, sample.orientation)
                set_xyz(odometry.twist.twist.linear, sample.velocity)
                self._odometry_publisher.publish(odometry)
        now_stamp_s = start_stamp_s + self._pace.now_s
        for status in vehicle.take_status():
            self._armed = status.armed
            message = Status(**status._asdict(), control_mode=vehicle.firmware.mode)
            message.header.stamp = stamp_of(now_stamp_s)
            self._status_publisher.publish(message)
        for channels_us in vehicle.take_radio_frames():
            frame = RCRaw(values=channels_us)
            frame.header.stamp = stamp_of(now_stamp_s)
            self._radio_publisher.publish(frame)
        for scan in vehicle.take_scans():
            stamp_s = start_stamp_s + scan.stamp_s
            frame_id = scan.frame if scan.frame == WORLD_FRAME else self._frame_prefix + scan.frame
            self._points_publisher.publish(cloud_message(scan.points, stamp_s, frame_id))

    def tell_time(self, start_stamp_s: float) -> None:
        message = TimeReference(time_ref=stamp_of(self._pace.now_s))
        message.header.stamp = stamp_of(start_stamp_s + self._pace.now_s)
        self._time_publisher.publish(message)

    def _on_param_get(self, request: Any, response: Any) -> Any:
        value = self._vehicle.firmware.parameters.get(request.name)
        response.exists, response.value = value is not None, float(value or 0)
        return response

    def _on_command(self, command: Any, arrival_s: float) -> None:
        self._pace.on_command(self._vehicle.name, arrival_s, self._armed)
        self._vehicle.receive(WireCommand(command.mode, command.ignore, command.u.tolist()))
        self.throttle = decode_command(command.u).throttle


def pose_message(sample: MocapSample, start_stamp_s: float) -> PoseStamped:
    message = PoseStamped()
    message.header.stamp = stamp_of(start_stamp_s + sample.stamp_s)
    message.header.frame_id = sample.frame
    set_xyz(message.pose.position, sample.position)
    set_wxyz(message.pose.orientation, sample.orientation)
    return message


def obstacle_message(name: str, detection: Detection) -> Obstacle:
    """The mav_nmpc/Obstacle for a detection, whose shape must have a centre."""
    shape = detection.shape
    own = {key: value for key, value in as_dict(shape).items() if key != "velocity"}
    message = Obstacle(
        name=name,
        uncertainty=float(detection.uncertainty_m),
        **{key: value for key, value in own.items() if hasattr(Obstacle, key)},
    )
    set_xyz(message.pose.position, shape.pose.center)
    set_wxyz(message.pose.orientation, quaternion_of(shape.pose.rpy))
    set_xyz(message.velocity, shape.pose.velocity)
    return message


def mounting_message(mounting: Mounting, vehicle: str) -> TransformStamped:
    message = TransformStamped(child_frame_id=mounting.frame)
    message.header.frame_id = vehicle_frame(vehicle)
    set_xyz(message.transform.translation, mounting.position)
    set_wxyz(message.transform.rotation, mounting.orientation)
    return message


def cloud_message(points: ArrayLike, stamp_s: float, frame: str = WORLD_FRAME) -> PointCloud2:
    points = np.asarray(points, "<f4")
    fields = [
        PointField(name=axis, offset=4 * index, datatype=PointField.FLOAT32, count=1)
        for index, axis in enumerate("xyz")
    ]
    cloud = PointCloud2(height=1, width=len(points), fields=fields, point_step=12, is_dense=True)
    cloud.header.stamp, cloud.header.frame_id = stamp_of(stamp_s), frame
    cloud.row_step = 12 * len(points)
    cloud.data = array.array("B", points.tobytes())
    return cloud
