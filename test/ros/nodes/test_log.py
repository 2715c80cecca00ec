import contextlib
import logging
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from mav_nmpc.ros.nodes import log as log_module
from mav_nmpc.ros.nodes.log import MAX_WAITING, Log

FIRST_LINE = """
import inspect, logging, rclpy.logging
from mav_nmpc.ros.nodes.log import Log

log = Log(rclpy.logging.get_logger("test"))
known = len(inspect.modulesbyfile)
log(logging.INFO, "line")
log.write()
print(len(inspect.modulesbyfile) - known)
"""


@pytest.fixture
def terminal():
    """A pipe that raises where a real one would block."""
    reading, writing = os.pipe2(os.O_NONBLOCK)
    with open(reading, "rb", buffering=0) as screen, open(writing, "wb", buffering=0) as stream:

        def writer(level):
            def write(message):
                line = f"{level} {message}\n".encode()
                assert os.write(writing, line) == len(line)

            return write

        logger = SimpleNamespace(**{level: writer(level) for level in ("info", "warning", "error")})
        log = Log(logger)

        def write():
            with pytest.MonkeyPatch.context() as patch:
                patch.setattr(sys, "stderr", stream)
                log.write()

        yield SimpleNamespace(log=log, write=write, screen=screen, fd=writing)


def lines_shown(terminal):
    lines = []
    while True:
        terminal.write()
        if not (text := terminal.screen.read()):
            return lines
        lines += text.decode().splitlines()


def test_lines_wait_while_the_terminal_is_stuck_and_keep_their_order_and_level(terminal):
    with contextlib.suppress(BlockingIOError):
        while True:
            os.write(terminal.fd, b"x" * 4096)
    for level in (logging.ERROR, logging.INFO, logging.WARNING):
        terminal.log(level, "line")
    terminal.write()
    assert set(terminal.screen.read()) == set(b"x")
    assert lines_shown(terminal) == ["error line", "info line", "warning line"]


def test_a_flood_of_long_lines_never_blocks_and_its_end_is_kept(terminal):
    for number in range(2 * MAX_WAITING):
        terminal.log(logging.INFO, f"{'x' * 9000} {number}")
    numbers = [int(line.split()[-1]) for line in lines_shown(terminal)]
    assert numbers == list(range(MAX_WAITING, 2 * MAX_WAITING))


def test_a_warning_is_repeated_only_after_a_while(terminal, monkeypatch):
    for now_s, subject in ((0, "a"), (1, "a"), (1, "b"), (6, "a")):
        monkeypatch.setattr(log_module, "time", SimpleNamespace(monotonic=lambda at=now_s: at))
        terminal.log.warn(subject, f"{subject}{now_s}")
    assert lines_shown(terminal) == ["warning a0", "warning b1", "warning a6"]


def test_the_first_line_does_not_go_through_every_loaded_module():
    assert subprocess.check_output([sys.executable, "-c", FIRST_LINE], text=True).strip() == "0"
