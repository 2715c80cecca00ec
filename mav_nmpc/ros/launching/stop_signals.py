"""Ctrl-C, and the other signals that ask a flight to end."""

import contextlib
import signal
import time
from collections.abc import Callable, Iterator
from types import FrameType

SAME_CTRL_C_S = 0.5
"""Ctrl-Cs this close count as one: `ros2 launch` may forward one that the terminal also sent."""


@contextlib.contextmanager
def stop_signals(land: Callable[[], None], quit_at_once: Callable[[], None]) -> Iterator[None]:
    """Calls `land` on SIGINT, SIGTERM or SIGHUP, and `quit_at_once` on a second Ctrl-C."""
    ctrl_c_s: list[float] = []

    def on_signal(number: int, _: FrameType | None) -> None:
        if number == signal.SIGINT:
            ctrl_c_s.append(time.monotonic())
            if ctrl_c_s[-1] - ctrl_c_s[0] > SAME_CTRL_C_S:
                quit_at_once()
        land()

    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    before = {number: signal.signal(number, on_signal) for number in numbers}
    # Ctrl-Z is ignored, because suspending the process would stop the commands.
    before[signal.SIGTSTP] = signal.signal(signal.SIGTSTP, signal.SIG_IGN)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
