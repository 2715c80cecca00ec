"""A simulated vehicle's topics: those of its autopilot, a mocap driver and perception."""

import array
from typing import Any, cast

import numpy as np
from geometry_msgs.msg import PoseStamped, TransformStamped
from nav_msgs.msg import Odometry
from numpy.typing import ArrayLike
from sensor_msgs.msg import PointCloud2, PointField, TimeReference

from mav_nmpc.common.signals import MocapSample, Mounting
from mav_nmpc.common.vectors import Array
from mav_nmpc.config import as_dict
from mav_nmpc.msg import Obstacle
from mav_nmpc.obstacles.detection import Detection
from mav_nmpc.ros.launching.isolation import SIMULATOR_TIME_TOPIC
from mav_nmpc.ros.messages.convert import quaternion_of, set_wxyz, set_xyz, stamp_of
from mav_nmpc.ros.nodes.pace import Pace
from mav_nmpc.ros.nodes.polling import any_publisher
from mav_nmpc.ros.nodes.runtime import FlightNode
from mav_nmpc.ros.nodes.simulated_autopilot import MavlinkTopics, RosflightIo
from mav_nmpc.sim.vehicle.rosflight_vehicle import RosflightVehicle
from mav_nmpc.sim.vehicle.sensors import WORLD_FRAME
from mav_nmpc.sim.vehicle.vehicle import Vehicle
from mav_nmpc.sim.world.drivers import PLAIN, Driver
from mav_nmpc.world.frames import vehicle_frame

_DATATYPES = {
    "u1": PointField.UINT8,
    "u2": PointField.UINT16,
    "u4": PointField.UINT32,
    "f4": PointField.FLOAT32,
    "f8": PointField.FLOAT64,
}


class VehicleTopics:
    """Publishes one simulated vehicle's sensors, and passes its commands to the simulator."""

    def __init__(
        self, node: FlightNode, pace: Pace, vehicle: Vehicle, prefix: str, driver: Driver
    ) -> None:
        self._driver = driver
        self._pace, self._vehicle = pace, vehicle
        self._frame_prefix = f"{node.get_namespace()}/".lstrip("/")
        self._odometry_publisher = node.create_publisher(Odometry, f"{prefix}odometry", 10)
        self._pose_publisher = node.create_publisher(PoseStamped, f"{prefix}pose", 10)
        self.autopilot: RosflightIo | MavlinkTopics = (
            RosflightIo(node, pace, vehicle, prefix)
            if isinstance(vehicle, RosflightVehicle)
            else MavlinkTopics(node, pace, cast(Any, vehicle), prefix)
        )
        self._points_publisher = node.create_publisher(PointCloud2, f"{prefix}points", 2)
        time_topic = prefix + SIMULATOR_TIME_TOPIC  # after `status`: SimulationGuard counts on that
        self._time_publisher = node.create_publisher(TimeReference, time_topic, any_publisher(1))
        self._odometry = Odometry(child_frame_id="base_link")
        self._odometry.header.frame_id = WORLD_FRAME

    def publish(self, start_stamp_s: float) -> None:
        vehicle, odometry = self._vehicle, self._odometry
        self.autopilot.publish(start_stamp_s)
        for sample in vehicle.take_mocap():
            if sample.velocity is None:
                self._pose_publisher.publish(pose_message(sample, start_stamp_s))
            else:
                odometry.header.stamp = stamp_of(start_stamp_s + sample.stamp_s)
                set_xyz(odometry.pose.pose.position, sample.position)
                set_wxyz(odometry.pose.pose.orientation, sample.orientation)
                set_xyz(odometry.twist.twist.linear, sample.velocity)
                self._odometry_publisher.publish(odometry)
        for scan in vehicle.take_scans():
            stamp_s = start_stamp_s + scan.stamp_s
            frame_id = scan.frame if scan.frame == WORLD_FRAME else self._frame_prefix + scan.frame
            self._points_publisher.publish(
                cloud_message(scan.points, stamp_s, frame_id, scan.times_s, self._driver)
            )

    def tell_time(self, start_stamp_s: float) -> None:
        message = TimeReference(time_ref=stamp_of(self._pace.now_s))
        message.header.stamp = stamp_of(start_stamp_s + self._pace.now_s)
        self._time_publisher.publish(message)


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


def cloud_message(
    points: ArrayLike,
    stamp_s: float,
    frame: str = WORLD_FRAME,
    times_s: Array | None = None,
    driver: Driver = PLAIN,
) -> PointCloud2:
    records = driver.records(np.asarray(points), times_s, stamp_s)
    fields = [
        PointField(name=name, offset=offset, datatype=_DATATYPES[kind.str[1:]], count=1)
        for name, (kind, offset, *_) in (records.dtype.fields or {}).items()
    ]
    height, width = records.shape
    cloud = PointCloud2(height=height, width=width, fields=fields, point_step=records.itemsize)
    cloud.header.stamp = stamp_of(stamp_s)
    cloud.header.frame_id = frame
    cloud.row_step = records.itemsize * width
    cloud.is_dense = not np.isnan(records["x"]).any()
    cloud.data = array.array("B", records.tobytes())
    return cloud
