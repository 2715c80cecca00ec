"""MAVLink between a node and the simulator. It goes over hidden topics, and opens no socket."""

import array

from rclpy.node import Node
from std_msgs.msg import UInt8MultiArray

from mav_nmpc.autopilots.autopilot import Chunk
from mav_nmpc.ros.nodes.polling import PolledSubscription, any_publisher

UP_TOPIC, DOWN_TOPIC = "_mavlink_up", "_mavlink_down"
QOS = any_publisher(200)


def bytes_message(data: bytes) -> UInt8MultiArray:
    return UInt8MultiArray(data=array.array("B", data))


class SimulatorPort:
    """Implements `autopilots.autopilot.Port`."""

    name, problem = "the simulator", ""

    def __init__(self, node: Node) -> None:
        self._subscription = PolledSubscription(node, UInt8MultiArray, DOWN_TOPIC, QOS)
        self._publisher = node.create_publisher(UInt8MultiArray, UP_TOPIC, QOS)

    def read(self, now_s: float) -> list[Chunk]:
        return [
            Chunk(bytes(message.data), None)
            for message, _, _ in iter(self._subscription.take, None)
        ]

    def write(self, data: bytes, to: object) -> bool:
        self._publisher.publish(bytes_message(data))
        return True
