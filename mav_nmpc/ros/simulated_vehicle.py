"""A simulated vehicle's topics: those of `rosflight_io`, a mocap driver and perception."""

import array
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rosflight_msgs.msg import Command, Status
from sensor_msgs.msg import Imu, PointCloud2, PointField

from mav_nmpc.ros.convert import set_wxyz, set_xyz, stamp_of
from mav_nmpc.ros.inbox import any_publisher
from mav_nmpc.ros.runtime import FlightNode
from mav_nmpc.rosflight import MODE_ANGLE, WireCommand, decode_command, encode_imu
from mav_nmpc.signals import MocapSample
from mav_nmpc.sim.sensors import WORLD_FRAME
from mav_nmpc.sim.vehicle import Vehicle
from mav_nmpc.sim.world import World
from mav_nmpc.vectors import Array

LONGEST_STALL_S = 0.08


class RealTime:
    """Keeps a world up with the node's clock.

    If the computer stalls, the world pauses: catching up would time the commands out, which no
    fault of the controller has caused.
    """

    def __init__(self, world: World) -> None:
        self.paused_s = 0.0
        self._world = world

    @property
    def now_s(self) -> float:
        """On the node's clock."""
        return self._world.now_s + self.paused_s

    def skip_stall(self, time_s: float) -> float:
        """Returns how long it was."""
        late_s = time_s - self.now_s
        if late_s < LONGEST_STALL_S:
            return 0.0
        self.paused_s += late_s
        return late_s

    def advance_to(self, time_s: float) -> None:
        self._world.advance_to(min(time_s, self.now_s + LONGEST_STALL_S) - self.paused_s)


class VehicleTopics:
    def __init__(self, node: FlightNode, world: RealTime, vehicle: Vehicle, prefix: str) -> None:
        self.throttle = 0.0
        self._world, self._vehicle = world, vehicle
        self._odometry_publisher = node.create_publisher(Odometry, f"{prefix}odometry", 10)
        self._pose_publisher = node.create_publisher(PoseStamped, f"{prefix}pose", 10)
        self._imu_publisher = node.create_publisher(Imu, f"{prefix}imu/data", 10)
        self._status_publisher = node.create_publisher(Status, f"{prefix}status", 1)
        self._points_publisher = node.create_publisher(PointCloud2, f"{prefix}points", 2)
        self._odometry, self._imu = Odometry(child_frame_id="base_link"), Imu()
        self._odometry.header.frame_id = self._imu.header.frame_id = WORLD_FRAME
        self.command = node.inbox.subscribe(
            Command, f"{prefix}command", self._on_command, any_publisher(200)
        )

    def publish(self, start_stamp_s: float) -> None:
        vehicle, imu, odometry = self._vehicle, self._imu, self._odometry
        for time_s, imu_sample in vehicle.take_imu():
            imu.header.stamp = stamp_of(start_stamp_s + time_s)
            acceleration, rates = encode_imu(imu_sample)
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
        now_stamp_s = start_stamp_s + self._world.now_s - self._world.paused_s
        for status in vehicle.take_status():
            message = Status(**status._asdict(), control_mode=MODE_ANGLE)
            message.header.stamp = stamp_of(now_stamp_s)
            self._status_publisher.publish(message)
        for scan in vehicle.take_scans():
            self._points_publisher.publish(cloud_message(scan, now_stamp_s))

    def _on_command(self, command: Any, arrival_s: float) -> None:
        # A late simulator still sees each command when it came, and so no false timeout.
        self._world.advance_to(arrival_s)
        self._vehicle.receive(WireCommand(command.mode, command.ignore, command.u.tolist()))
        self.throttle = decode_command(command.u).throttle


def pose_message(sample: MocapSample, start_stamp_s: float) -> PoseStamped:
    message = PoseStamped()
    message.header.stamp = stamp_of(start_stamp_s + sample.stamp_s)
    message.header.frame_id = sample.frame
    set_xyz(message.pose.position, sample.position)
    set_wxyz(message.pose.orientation, sample.orientation)
    return message


def cloud_message(points: Array, stamp_s: float) -> PointCloud2:
    fields = [
        PointField(name=axis, offset=4 * index, datatype=PointField.FLOAT32, count=1)
        for index, axis in enumerate("xyz")
    ]
    cloud = PointCloud2(height=1, width=len(points), fields=fields, point_step=12, is_dense=True)
    cloud.header.stamp, cloud.header.frame_id = stamp_of(stamp_s), WORLD_FRAME
    cloud.row_step = 12 * len(points)
    cloud.data = array.array("B", np.asarray(points, "<f4").tobytes())
    return cloud
