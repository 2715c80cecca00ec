"""The launch file's logic, here so that it can be tested where `launch` is not installed."""

from collections.abc import Mapping

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.shipped import shipped_file
from mav_nmpc.ros.launching.processes import Process, flight_processes

ARGUMENTS = {
    "params_file": ("", "The parameter file; else the package's config/flight.yaml."),
    "sim": ("false", "Fly the simulator, on this machine only."),
    "namespace": ("", "The vehicle's namespace."),
    "odometry": ("", "The mocap's Odometry topic."),
    "pose": ("", "The mocap's PoseStamped topic."),
    "fleet": ("false", "Share plans with other vehicles, and avoid theirs."),
    "out": ("", "Record the flight in this folder."),
    "rviz": ("false", "Start RViz."),
}


def processes_for(given: Mapping[str, str]) -> list[Process]:
    values = {name: given.get(name, default) for name, (default, _) in ARGUMENTS.items()}
    sim, fleet, rviz = (_switch(name, values.pop(name)) for name in ("sim", "fleet", "rviz"))
    processes = flight_processes(sim=sim, fleet=fleet, **values)
    if rviz:
        first = next(process for process in processes if process.executable == "nmpc_node")
        view = ["-d", str(shipped_file("flight.rviz"))]
        processes.append(Process("rviz2", first.namespace, view, essential=False, package="rviz2"))
    return processes


def _switch(name: str, value: str) -> bool:
    if value.lower() not in ("true", "false", "1", "0"):
        raise InputError(f"{name} is {value!r}, expected true or false")
    return value.lower() in ("true", "1")
