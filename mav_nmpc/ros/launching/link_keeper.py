"""Runs `rosflight_io`, and keeps it running after Ctrl-C until the controller has ended.

A terminal sends Ctrl-C to every process of a launch, and `rosflight_io` ends at once. The throttle
then jumps to the pilot's raised stick. So it runs in a session of its own, behind this process.
"""

import argparse
import contextlib
import ctypes
import fcntl
import os
import signal
import subprocess
import sys
from pathlib import Path

from mav_nmpc.common.errors import InputError
from mav_nmpc.ros.launching.stop_signals import stop_signals

POLL_S, PATIENCE_S = 0.05, 5.0
_PR_SET_PDEATHSIG = 1


def rosflight_io_path() -> Path:
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        if os.access(path := Path(prefix, "lib", "rosflight_io", "rosflight_io"), os.X_OK):
            return path
    raise InputError("rosflight_io is not installed, or its workspace has not been sourced")


def hold_link(lock: Path) -> None:
    """Keeps the link up for as long as this process lives, however it ends."""
    fcntl.flock(os.open(lock, os.O_CREAT | os.O_RDONLY, 0o600), fcntl.LOCK_SH)


def _is_held(lock: Path) -> bool:
    with contextlib.suppress(FileNotFoundError), lock.open() as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def _end_with_parent() -> None:
    """An orphan would keep the serial port from the next launch."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGINT)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lock", type=Path)
    parser.add_argument("command", nargs=argparse.REMAINDER)
    args, launcher = parser.parse_args(), os.getppid()
    stops: list[None] = []  # An Event has a lock, on which one signal inside another would hang.
    with stop_signals(lambda: stops.append(None), lambda: None):
        link = subprocess.Popen(args.command, start_new_session=True, preexec_fn=_end_with_parent)
        try:
            while not (stops or os.getppid() != launcher) or _is_held(args.lock):
                with contextlib.suppress(subprocess.TimeoutExpired):
                    return link.wait(POLL_S) or 1
            link.send_signal(signal.SIGINT)
            with contextlib.suppress(subprocess.TimeoutExpired):
                link.wait(PATIENCE_S)
            return 0
        finally:
            link.kill()
            link.wait()
            args.lock.unlink(missing_ok=True)
