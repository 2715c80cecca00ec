"""The launch file's logic, here so that it can be tested where `launch` is not installed."""

import difflib
from collections.abc import Mapping
from typing import Any

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.shipped import shipped_file
from mav_nmpc.ros.distribution import TO_SEE_A_SIMULATION
from mav_nmpc.ros.launching.processes import Process, flight_processes

ARGUMENTS = {
    "params_file": ("", "The parameter file; else the package's config/flight.yaml."),
    "sim": ("false", "Fly the simulator, on this machine only."),
    "namespace": ("", "The vehicle's namespace."),
    "odometry": ("", "The mocap's Odometry topic."),
    "pose": ("", "The mocap's PoseStamped topic."),
    "fleet": ("false", "Share plans with other vehicles, and avoid theirs."),
    "out": ("", "Record the flight in this folder."),
    "rosflight_io": ("", "Also start rosflight_io, on this port or with this parameter file."),
    "use_sim_time": ("", "Follow /clock; else as the parameter file says."),
    "rviz": ("false", "Start RViz."),
}
_FILE_NAMES = ("params_file", "parameter_file")
"""A name like one of these was meant to be the first."""


def processes_for(given: Mapping[str, Any]) -> list[Process]:
    """`given` has all the launch configurations, with those of any file that includes ours."""
    values = {name: given.get(name, default) for name, (default, _) in ARGUMENTS.items()}
    if not values["params_file"]:
        _refuse_a_misnamed_file(given)
    sim, fleet, rviz = (_switch(name, values.pop(name)) for name in ("sim", "fleet", "rviz"))
    follows = values["use_sim_time"]
    values["use_sim_time"] = _switch("use_sim_time", follows) if follows else None
    values["namespace"] = _within(given.get("ros_namespace") or "", values["namespace"])
    processes = flight_processes(sim=sim, fleet=fleet, **values)
    if rviz:
        first = next(process for process in processes if process.executable == "nmpc_node")
        view = ["-d", str(shipped_file("flight.rviz"))]
        viewer = Process("rviz2", first.namespace, view, essential=False, package="rviz2")
        processes.append(viewer._replace(environment=TO_SEE_A_SIMULATION if sim else None))
    return processes


def _refuse_a_misnamed_file(given: Mapping[str, Any]) -> None:
    for name, value in given.items():
        is_alike = name not in ARGUMENTS and difflib.get_close_matches(name, _FILE_NAMES, 1, 0.88)
        if is_alike and value and isinstance(value, str):
            raise InputError(
                f"{name} is set but params_file is not, so the vehicle would fly the example's "
                "scene; pass the file as params_file"
            )


def _within(pushed: str, namespace: str) -> str:
    """A namespace that is both pushed and passed is meant once."""
    pushed, namespace = pushed.strip("/"), namespace.strip("/")
    return pushed if f"/{pushed}".endswith(f"/{namespace}") else f"{pushed}/{namespace}"


def _switch(name: str, value: str) -> bool:
    if value.lower() not in ("true", "false", "1", "0"):
        raise InputError(f"{name} is {value!r}, expected true or false")
    return value.lower() in ("true", "1")
