"""Runs a flight's processes where `ros2 launch` is not installed."""

import os
import signal
import subprocess
import threading
from collections.abc import Callable, Sequence
from typing import IO

from mav_nmpc.common.shipped import executable_path
from mav_nmpc.ros.launching.processes import Process

_ENVIRONMENT = {"RCUTILS_CONSOLE_OUTPUT_FORMAT": "{severity} [{name}] {message}"}
_LEVELS = {"INFO": "", "WARN": "warning: ", "ERROR": "error: "}


class Launcher:
    """Starts and supervises a flight's processes, and relays their output.

    Each child runs in its own session, so Ctrl-C reaches it only through the launcher.
    """

    def __init__(self, processes: Sequence[Process], say: Callable[[str], None]) -> None:
        self.stopping = False
        self.exit_code = 0
        self._say = say
        self._running: dict[subprocess.Popen[str], Process] = {}
        self._readers = []
        for process in processes:
            child = _start(process)
            self._running[child] = process
            self._readers.append(threading.Thread(target=self._relay, args=(child.stdout,)))
            self._readers[-1].start()

    def stop(self) -> None:
        """Asks the processes to end. The vehicle lands first."""
        self.stopping = True
        for child in list(self._running):
            child.send_signal(signal.SIGTERM)

    def kill(self) -> None:
        self.stopping = True
        for child in list(self._running):
            child.kill()

    def poll(self) -> bool:
        """Looks after the processes. False once they have all ended."""
        for child in [child for child in self._running if child.poll() is not None]:
            process = self._running.pop(child)
            if child.returncode > 0 or not self.stopping:
                self._say(f"{process.executable} ended with exit code {child.returncode}")
                if child.returncode and process.essential:
                    self.exit_code = self.exit_code or (2 if child.returncode == 2 else 1)
            flying = any(other.essential for other in self._running.values())
            if child.returncode and (process.executable == "simulator_node" or not flying):
                self.kill()  # nothing is left to land
            elif process.essential and not self.stopping:
                self.stop()
        if not self._running:
            for reader in self._readers:
                reader.join()
        return bool(self._running)

    def _relay(self, output: IO[str]) -> None:
        with output:
            for line in output:
                level, _, rest = line.rstrip().partition(" ")
                self._say(_LEVELS[level] + rest if level in _LEVELS else line.rstrip())


def _start(process: Process) -> "subprocess.Popen[str]":
    program = executable_path(process.executable)
    return subprocess.Popen(
        [program, *process.command_line],
        env={**os.environ, **_ENVIRONMENT},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        start_new_session=True,
    )
