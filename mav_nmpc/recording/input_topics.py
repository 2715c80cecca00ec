"""The topics of a flight folder's bag. Later releases may add topics, and change none.

A bag dates its messages in whole nanoseconds, which is too coarse to repeat a flight to the last
bit. So each `control_step` carries the exact times of the messages since the one before it.
"""

from functools import cache

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from mav_nmpc.common.shipped import message_definition

_PACKAGE = "mav_nmpc_recording/msg"
_DEFINITIONS = {
    "AutopilotStatus": """
        bool armed
        bool overridden
        bool throttle_limited
        bool offboard
        bool stale
        bool failsafe
        bool in_air
        string notice
    """,
    # The `details` of a pose are its stamp, and those of an obstacle or a plan are its age.
    "ControlStep": """
        float64 time
        float64[] input_times
        float64[] input_details
    """,
    # The arrays are those of a trajectory. One that it does not have is empty.
    "Order": """
        string kind
        bool awaited
        bool keep_height
        bool deliberate
        string frame
        float64[3] position
        float64[4] orientation_wxyz
        float64[<=1] start_time
        float64[] times
        float64[] positions
        float64[] velocities
        float64[] accelerations
        float64[] headings
    """,
    "SentCommand": """
        float64 time
        float64 throttle
        float64 roll
        float64 pitch
        float64 yaw_rate
        float64[2] model_tilt
    """,
}
"""These have no standard type. Only bags hold them, so they are no part of the ROS package."""

TOPICS = {
    "flight_start": "std_msgs/msg/String",
    "flight_settings": "std_msgs/msg/String",
    "control_step": f"{_PACKAGE}/ControlStep",
    "pose": "geometry_msgs/msg/PoseStamped",
    "odometry": "nav_msgs/msg/Odometry",
    "imu/data": "sensor_msgs/msg/Imu",
    "autopilot_status": f"{_PACKAGE}/AutopilotStatus",
    "autopilot_findings": "std_msgs/msg/String",
    "throttle_stick": "std_msgs/msg/Float64",
    "thrust_constant": "mav_nmpc/msg/ThrustEstimate",
    "order": f"{_PACKAGE}/Order",
    "order_cancelled": "std_msgs/msg/Empty",
    "shut_down": "std_msgs/msg/Empty",
    "sent_command": f"{_PACKAGE}/SentCommand",
    "tracked_obstacle": "geometry_msgs/msg/TransformStamped",
    "detected_obstacle": "std_msgs/msg/String",
    "cloud_left_out": "std_msgs/msg/Header",
    "peer_plan": "mav_nmpc/msg/FleetPlan",
    "peer_intent": "mav_nmpc/msg/FleetIntent",
}
"""The type of each topic. No flight controller listens to any of these names, so that playing the
bag cannot move a vehicle's motors."""


@cache
def input_types() -> Typestore:
    types = get_typestore(Stores.ROS2_HUMBLE)
    for name in ("ThrustEstimate", "FleetPlan", "FleetIntent"):
        types.register(get_types_from_msg(message_definition(name), f"mav_nmpc/msg/{name}"))
    for name, definition in _DEFINITIONS.items():
        types.register(get_types_from_msg(definition, f"{_PACKAGE}/{name}"))
    return types
