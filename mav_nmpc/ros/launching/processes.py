"""The processes of a flight. `mav-nmpc fly` and the launch file both start this list."""

import tempfile
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from mav_nmpc.autopilots.choice import ROSFLIGHT
from mav_nmpc.common.errors import InputError
from mav_nmpc.common.shipped import shipped_file
from mav_nmpc.config.layers import Checked, read_layers
from mav_nmpc.config.parameter_file import Reader
from mav_nmpc.ros.checks import checked_name, checked_namespace
from mav_nmpc.ros.launching.link_keeper import rosflight_io_path


class Process(NamedTuple):
    """One executable to start. Its `parameters` come after any that a parent launch file sets."""

    executable: str
    namespace: str
    arguments: list[str]
    essential: bool = True  # the others are stopped when it ends
    package: str = "mav_nmpc"
    params_file: Path | None = None
    parameters: tuple[tuple[str, bool], ...] = ()
    environment: Mapping[str, str] | None = None

    @property
    def command_line(self) -> list[str]:
        words = [*self.arguments, "--ros-args", "-r", f"__ns:=/{self.namespace}"]
        words += ["--params-file", str(self.params_file)] if self.params_file else []
        return words + [word for key, on in self.parameters for word in ("-p", f"{key}:={on}")]


def flight_processes(
    params_file: str = "",
    *,
    sim: bool = False,
    fleet: bool = False,
    namespace: str = "",
    odometry: str = "",
    pose: str = "",
    out: str = "",
    rosflight_io: str = "",
    use_sim_time: bool | None = None,
) -> list[Process]:
    """Checks the file and the names, so that a mistake stops the start with one message."""
    namespace = checked_namespace(namespace)
    path = Path(params_file).expanduser() if params_file else shipped_file("flight.yaml")
    config = read_layers(
        [path], Reader(namespace), checked=Checked.ALL if sim else Checked.THE_CONTROLLERS_MAPS
    ).config
    vehicles = list(config.simulator.vehicles) if sim else []

    remaps = ["--ros-args"]
    for default, topic in (("odometry", odometry), ("pose", pose)):
        if topic:
            remaps += ["-r", f"{default}:={checked_name(f'the {default} topic', topic)}"]
    parameters = [("fleet.enabled", True)] if fleet or len(vehicles) > 1 else []
    parameters += [] if use_sim_time is None else [("use_sim_time", use_sim_time)]
    if (fleet or config.fleet.enabled) and not (namespace or vehicles):
        raise InputError("a vehicle in a fleet needs a namespace, which is its name")
    if not sim:
        config.autopilot.check_for_a_real_flight()
    if rosflight_io and config.autopilot.type != ROSFLIGHT:
        raise InputError(f"rosflight_io is given, but autopilot.type is {config.autopilot.type}")
    if sim and rosflight_io:
        raise InputError("a simulation takes no rosflight_io, which talks to a real vehicle")

    def node(executable: str, vehicle: str, *options: str) -> Process:
        return Process(
            executable,
            checked_namespace(f"{namespace}/{vehicle}"),
            ["--launched", *(["--simulated"] if sim else []), *options, *remaps],
            essential=executable != "thrust_estimator_node",
            params_file=path.absolute(),
            parameters=tuple(parameters),
        )

    def recorded(vehicle: str) -> list[str]:
        return ["--out", str(Path(out, vehicle).expanduser().absolute())] if out else []

    processes, holding = [node("simulator_node", "", *recorded(""))] if sim else [], []
    if rosflight_io:
        lock = str(Path(tempfile.gettempdir(), f"mav_nmpc_link_{uuid.uuid4().hex}"))
        processes.append(Process("link_keeper", namespace, [lock, *_link_command(rosflight_io)]))
        holding = ["--hold-link", lock]
    for vehicle in vehicles or [""]:
        processes.append(node("thrust_estimator_node", vehicle))
        processes.append(node("nmpc_node", vehicle, *recorded(vehicle), *holding))
    return processes


def _link_command(port_or_file: str) -> list[str]:
    path = Path(port_or_file).expanduser()
    if not path.exists():
        raise InputError(
            f"rosflight_io is {port_or_file!r}, which does not exist; expected the flight "
            "controller's port, such as /dev/ttyACM0, or a parameter file for rosflight_io"
        )
    flag, value = ("--params-file", "") if path.is_file() else ("-p", "port:=")
    return [str(rosflight_io_path()), "--ros-args", flag, f"{value}{path.absolute()}"]
