"""Ctrl-C, and the other signals that ask a flight to end."""

import contextlib
import signal
import time
from collections.abc import Callable, Iterator
from types import FrameType

# `ros2 launch` may pass on a Ctrl-C that its children got from the terminal too.
SAME_CTRL_C_S = 0.5


@contextlib.contextmanager
def stop_signals(land: Callable[[], None], quit_at_once: Callable[[], None]) -> Iterator[None]:
    """A dropped ssh session or a service manager's stop lands too. Only a second Ctrl-C quits."""
    ctrl_c_s: list[float] = []

    def on_signal(number: int, _: FrameType | None) -> None:
        if number == signal.SIGINT:
            ctrl_c_s.append(time.monotonic())
            if ctrl_c_s[-1] - ctrl_c_s[0] > SAME_CTRL_C_S:
                quit_at_once()
        land()

    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    before = {number: signal.signal(number, on_signal) for number in numbers}
    # Ctrl-Z would stop the commands.
    before[signal.SIGTSTP] = signal.signal(signal.SIGTSTP, signal.SIG_IGN)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
