"""Flies a multirotor round obstacles by nonlinear model predictive control."""

import argparse
import ast
import importlib
import os
import re
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from mav_nmpc.common.errors import FlightError, InputError

COMMANDS = (
    *("demo", "fly", "goal", "follow", "takeoff", "land", "hold", "load", "view"),
    *("simulate", "check", "report", "replay"),
)
_LAUNCH_ARGUMENT = re.compile(r"\w+:=")
_OPTIONAL = (
    "backports",
    "lz4",
    "mcap",
    "mujoco",
    "plotly",
    "pymavlink",
    "rosbags",
    "trimesh",
    "viser",
)  # a colcon build may lack them


class _Parser(argparse.ArgumentParser):
    """An argument parser that accepts any negative number and reports errors in one line."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # argparse takes -2 for a number, but -1e-3 and -2. for options.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf|nan)", re.IGNORECASE)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


class _PrintVersion(argparse.Action):
    """Looks the version up only when it is asked for, since that may run git."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> NoReturn:
        from mav_nmpc.common.version import commit, version, version_text

        print(f"{parser.prog} {version_text(version(), commit())}")
        parser.exit()


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(prog="mav-nmpc", description=__doc__)
    parser.add_argument("--version", action=_PrintVersion, nargs=0, help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    if not arguments:
        parser.error(f"give a COMMAND: {', '.join(COMMANDS)}")
    for word in filter(_LAUNCH_ARGUMENT.match, arguments):
        parser.error(f"{word} is for ros2 launch; options here are written --name VALUE")
    # Only the requested command is imported, so that it and the help start quickly.
    asked = next((word for word in arguments if word in COMMANDS), None)
    for name in arguments[:1] if asked == arguments[0] else COMMANDS:
        module = importlib.import_module(f"mav_nmpc.cli.{name}") if name == asked else None
        text = (module.__doc__ or "") if module else _docstring_of(name)
        command = commands.add_parser(name, help=text.partition("\n")[0], description=text)
        if module:
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser.parse_args(arguments)


def _docstring_of(command: str) -> str:
    source = Path(__file__).with_name(f"{command}.py").read_text(encoding="utf-8")
    return ast.get_docstring(ast.parse(source)) or ""


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        args = parse(sys.argv[1:] if arguments is None else arguments)
        return int(args.run(args))
    except InputError as error:
        print(f"mav-nmpc: {error}", file=sys.stderr)
        return 2
    except FlightError as error:
        print(error, file=sys.stderr)
        return 1
    except ModuleNotFoundError as error:
        if (package := str(error.name).partition(".")[0]) not in _OPTIONAL:
            raise
        package = package.replace("backports", "backports.zstd")
        print(f"mav-nmpc: this command needs {package}: pip install {package}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
