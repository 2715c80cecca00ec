"""Start the nodes, as `ros2 launch mav_nmpc flight.launch.py` does.

Ctrl-C lands first; a second Ctrl-C exits at once.
"""

import argparse
import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from mav_nmpc.cli import orders
from mav_nmpc.cli.arguments import add_parameter_file, input_path
from mav_nmpc.common.errors import InputError
from mav_nmpc.ros.checks import require_ros
from mav_nmpc.ros.launching.launcher import Launcher
from mav_nmpc.ros.launching.processes import Process, flight_processes
from mav_nmpc.ros.launching.stop_signals import stop_signals


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_parameter_file(parser)
    add("--sim", action="store_true", help="fly the simulator, on this machine only")
    orders.add_namespace(parser)
    add("--odometry", default="", metavar="TOPIC", help="the mocap's Odometry topic")
    add("--pose", default="", metavar="TOPIC", help="the mocap's PoseStamped topic")
    add("--fleet", action="store_true", help="share plans with other vehicles, and avoid theirs")
    link = "also start rosflight_io, on this port or with this parameter file"
    add("--rosflight-io", default="", metavar="PORT", help=link)
    add("--out", default="", metavar="DIR", help="record the flight, and draw its report")


def run(args: argparse.Namespace) -> int:
    names = ("sim", "fleet", "namespace", "odometry", "pose", "out", "rosflight_io")
    options = {name: getattr(args, name) for name in names}
    processes = flight_processes(str(input_path(args.file)), **options)
    controllers = [process for process in processes if process.executable == "nmpc_node"]
    with running(processes, say) as launcher:
        option = f" --namespace {controllers[0].namespace}" if controllers[0].namespace else ""
        say(f"Send a goal from another terminal: mav-nmpc goal X Y Z{option}. Ctrl-C lands.")
        if args.sim:
            whole = f" --namespace {args.namespace}" if args.namespace else ""
            say(f"Watch it, and steer it, in a browser: mav-nmpc view --control{whole}")
        while launcher.poll():
            time.sleep(0.1)
    if args.out and launcher.exit_code == 0:
        say(_report(controllers, Path(args.out).expanduser().absolute()))
    return launcher.exit_code


def _report(controllers: Sequence[Process], out: Path) -> str:
    """Draws the report, or says why not. A missing report does not make the flight a failure."""
    folders = [Path(each.arguments[each.arguments.index("--out") + 1]) for each in controllers]
    try:
        from mav_nmpc.report import finish

        return finish({each.relative_to(out).as_posix(): each for each in folders}, out)[1]
    except InputError as error:
        return f"No report: {error}"
    except ModuleNotFoundError as error:
        return f"Recorded in {out}. To draw its report, mav-nmpc report needs {error.name}."


def say(line: str) -> None:
    with contextlib.suppress(OSError):  # the terminal may be gone while the vehicle still lands
        print(f"{line}\n", end="", flush=True)


@contextlib.contextmanager
def running(processes: Sequence[Process], relay: Callable[[str], None]) -> Iterator[Launcher]:
    """However the block ends, the vehicle lands and the processes end."""
    require_ros()
    launcher = Launcher(processes, relay)

    def quit_at_once() -> None:
        launcher.kill()
        raise KeyboardInterrupt

    with stop_signals(launcher.stop, quit_at_once):
        try:
            yield launcher
        finally:
            launcher.stop()
            while launcher.poll():
                time.sleep(0.05)
