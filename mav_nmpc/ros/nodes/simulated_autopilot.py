"""The topics of a simulated vehicle's autopilot. `throttle` is that of the last command."""

from typing import TYPE_CHECKING, Any

from rosflight_msgs.msg import Command, RCRaw, Status
from rosflight_msgs.srv import ParamGet
from sensor_msgs.msg import Imu
from std_msgs.msg import UInt8MultiArray

from mav_nmpc.autopilots.autopilot import turn_imu
from mav_nmpc.autopilots.rosflight import WireCommand, decode_command
from mav_nmpc.ros.messages.convert import set_wxyz, set_xyz, stamp_of
from mav_nmpc.ros.nodes.pace import Pace
from mav_nmpc.ros.nodes.polling import any_publisher
from mav_nmpc.ros.nodes.runtime import FlightNode
from mav_nmpc.ros.nodes.simulator_port import DOWN_TOPIC, QOS, UP_TOPIC, bytes_message
from mav_nmpc.sim.vehicle.px4.commander import Mode
from mav_nmpc.sim.vehicle.rosflight_vehicle import RosflightVehicle
from mav_nmpc.sim.vehicle.sensors import WORLD_FRAME

if TYPE_CHECKING:
    from mav_nmpc.sim.vehicle.px4.vehicle import Px4Vehicle


class RosflightIo:
    """Stands in for `rosflight_io`."""

    def __init__(
        self, node: FlightNode, pace: Pace, vehicle: RosflightVehicle, prefix: str
    ) -> None:
        self.throttle: float | None = None
        self._pace, self._vehicle, self._armed = pace, vehicle, False
        self._imu_publisher = node.create_publisher(Imu, f"{prefix}imu/data", 10)
        self._status_publisher = node.create_publisher(Status, f"{prefix}status", 1)
        self._radio_publisher = node.create_publisher(RCRaw, f"{prefix}rc_raw", 1)
        node.create_service(ParamGet, f"{prefix}param_get", self._on_param_get)
        self._imu = Imu()
        self._imu.header.frame_id = WORLD_FRAME
        self.command = node.inbox.subscribe(
            Command, f"{prefix}command", self._on_command, any_publisher(200)
        )

    def publish(self, start_stamp_s: float) -> None:
        vehicle, imu = self._vehicle, self._imu
        for time_s, imu_sample in vehicle.take_imu():
            imu.header.stamp = stamp_of(start_stamp_s + time_s)
            acceleration, rates, orientation = turn_imu(imu_sample)
            set_wxyz(imu.orientation, orientation or (1, 0, 0, 0))
            set_xyz(imu.linear_acceleration, acceleration)
            set_xyz(imu.angular_velocity, rates)
            self._imu_publisher.publish(imu)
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

    def _on_param_get(self, request: Any, response: Any) -> Any:
        value = self._vehicle.firmware.parameters.get(request.name)
        response.exists, response.value = value is not None, float(value or 0)
        return response

    def _on_command(self, command: Any, arrival_s: float) -> None:
        self._pace.on_command(self._vehicle.name, arrival_s, self._armed)
        self._vehicle.receive(WireCommand(command.mode, command.ignore, command.u.tolist()))
        self.throttle = decode_command(command.u).throttle


class MavlinkTopics:
    """The other end of `SimulatorPort`."""

    def __init__(self, node: FlightNode, pace: Pace, vehicle: "Px4Vehicle", prefix: str) -> None:
        self.throttle: float | None = None
        self._pace, self._vehicle = pace, vehicle
        node.create_publisher(Status, f"{prefix}status", 1)  # Vehicles are counted by this topic.
        self._publisher = node.create_publisher(UInt8MultiArray, prefix + DOWN_TOPIC, QOS)
        self.command = node.inbox.subscribe(UInt8MultiArray, prefix + UP_TOPIC, self._on_bytes, QOS)

    def publish(self, start_stamp_s: float) -> None:
        if data := self._vehicle.transmit(self._vehicle.take_imu()):
            self._publisher.publish(bytes_message(data))

    def _on_bytes(self, message: Any, arrival_s: float) -> None:
        vehicle = self._vehicle
        self._pace.on_command(vehicle.name, arrival_s, vehicle.commander.mode is Mode.OFFBOARD)
        thrust = vehicle.receive(bytes(message.data))
        self.throttle = self.throttle if thrust is None else thrust
