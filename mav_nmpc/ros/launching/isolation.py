"""Keeps a simulated flight and a real one apart."""

import os
from typing import Any

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.shipped import shipped_file
from mav_nmpc.ros.distribution import loopback_environment, publisher_counter

SIMULATOR = "simulator"
SIMULATOR_SEED = 0  # The simulator node draws its noise from this, and the flight folder says so.
SIMULATOR_TIME_TOPIC = "_simulator_time"
_NOT_YET_KNOWN = "_NODE_NAME_UNKNOWN_"


def stay_on_this_machine() -> None:
    """Call before ROS starts. Other terminals on this machine still reach the process."""
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)
    os.environ.update(loopback_environment(str(shipped_file("simulation_dds.xml"))))


def check_for_other_vehicles(node: Any, status_topic: str, simulators: int) -> None:
    """Raises if the status topic has more publishers than the expected simulators."""
    if node.count_publishers(status_topic) > simulators:
        names = {found.node_name for found in node.get_publishers_info_by_topic(status_topic)}
        other = min(names - {SIMULATOR, _NOT_YET_KNOWN}, default="another node")
        raise InputError(
            f"{status_topic} is published by {other}: another vehicle is there. "
            "The simulated flight stops; give it its own namespace or ROS_DOMAIN_ID"
        )


class SimulationGuard:
    """Lets a simulation's controller command the simulator, and nothing else."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._status_topic = node.resolve_topic_name("status")
        self._count_vehicles = publisher_counter(node, self._status_topic)
        time_topic = node.resolve_topic_name(SIMULATOR_TIME_TOPIC)
        self._count_simulators = publisher_counter(node, time_topic)
        self._crowded = False

    def is_alone(self) -> bool:
        """Whether the simulator is the only vehicle.

        Once a second vehicle was seen, this stays False: the simulator then exits, and the
        remaining publisher is the other vehicle.
        """
        simulators = self._count_simulators()
        vehicles = self._count_vehicles()
        self._crowded |= vehicles > 1
        return bool(simulators == vehicles == 1 and not self._crowded)

    def check(self) -> None:
        simulators = 1 - self._crowded
        if self._count_vehicles() > simulators:
            check_for_other_vehicles(self._node, self._status_topic, simulators)
