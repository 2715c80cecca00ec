"""Keeps a simulated flight and a real one apart."""

import os
from typing import Any

from mav_nmpc.errors import InputError
from mav_nmpc.shipped import shipped_file

SIMULATOR = "simulator"
_NOT_YET_KNOWN = "_NODE_NAME_UNKNOWN_"
# The variable since Kilted, and in Jazzy.
_DDS_SETTINGS = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")


def stay_on_this_machine() -> None:
    """Call before ROS starts. Other terminals on this machine still reach the process."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)
    if not any(map(os.environ.get, _DDS_SETTINGS)):
        name = _DDS_SETTINGS[os.environ.get("ROS_DISTRO") == "jazzy"]
        os.environ[name] = str(shipped_file("simulation_dds.xml"))


def check_for_other_vehicles(node: Any, status_topic: str, simulators: int) -> None:
    """Raises if more than these simulators publish the status."""
    if node.count_publishers(status_topic) > simulators:
        names = {found.node_name for found in node.get_publishers_info_by_topic(status_topic)}
        other = min(names - {SIMULATOR, _NOT_YET_KNOWN}, default="another node")
        raise InputError(
            f"{status_topic} is published by {other}: another vehicle is there. "
            "The simulated flight stops; give it its own namespace or ROS_DOMAIN_ID"
        )
