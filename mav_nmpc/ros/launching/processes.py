"""The processes of a flight. `mav-nmpc fly` and the launch file both start this list."""

import re
from pathlib import Path
from typing import NamedTuple

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.shipped import shipped_file
from mav_nmpc.config import load_config

_NAME = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


class Process(NamedTuple):
    """One executable to start, with its namespace and its command line."""

    executable: str
    namespace: str
    arguments: list[str]
    essential: bool = True  # the others are stopped when it ends
    package: str = "mav_nmpc"


def checked_name(what: str, name: str) -> str:
    """Returns the name if it is valid for a ROS topic or namespace, and raises otherwise."""
    if not _NAME.fullmatch(name):
        raise InputError(
            f"{what} is {name!r}, expected a ROS name: letters, digits and underscores, in parts "
            "that are joined by / and do not start with a digit"
        )
    return name


def checked_namespace(namespace: str) -> str:
    """Returns the validated namespace, with no slash at either end."""
    return namespace.strip("/") and checked_name("the namespace", namespace.strip("/"))


def flight_processes(
    params_file: str = "",
    *,
    sim: bool = False,
    fleet: bool = False,
    namespace: str = "",
    odometry: str = "",
    pose: str = "",
    out: str = "",
) -> list[Process]:
    """Checks the file and the names, so that a mistake stops the start with one message."""
    namespace = checked_namespace(namespace)
    path = Path(params_file).expanduser() if params_file else shipped_file("flight.yaml")
    config = load_config(path, namespace)
    vehicles = list(config.simulator.vehicles) if sim else []

    ros_arguments = ["--ros-args", "--params-file", str(path.absolute())]
    for default, topic in (("odometry", odometry), ("pose", pose)):
        if topic:
            ros_arguments += ["-r", f"{default}:={checked_name(f'the {default} topic', topic)}"]
    if fleet or len(vehicles) > 1:
        ros_arguments += ["-p", "fleet.enabled:=true"]
    if (fleet or config.fleet.enabled) and not (namespace or vehicles):
        raise InputError("a vehicle in a fleet needs a namespace, which is its name")

    shared = ["--launched", *(["--simulated"] if sim else [])]

    def recorded(vehicle: str) -> list[str]:
        return ["--out", str(Path(out, vehicle).expanduser().absolute())] if out else []

    processes = []
    if sim:
        processes += [Process("simulator_node", namespace, shared + recorded("") + ros_arguments)]
    for vehicle in vehicles or [""]:
        space = checked_namespace(f"{namespace}/{vehicle}")
        processes += [
            Process("thrust_estimator_node", space, shared + ros_arguments, essential=False),
            Process("nmpc_node", space, shared + recorded(vehicle) + ros_arguments),
        ]
    return processes
