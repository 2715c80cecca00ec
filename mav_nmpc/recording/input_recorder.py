"""Keeps the controller's inputs in a bag. Whatever goes wrong here, the flight goes on."""

import threading
import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path

from mav_nmpc.flight.inputs import Input
from mav_nmpc.recording.format import Origin

MAX_WAITING_STEPS = 6000  # This is five minutes at 20 Hz. A disk that is stuck for longer is lost.


class InputRecorder:
    """In real time, `add` only queues the inputs, and another thread writes them with `flush`.

    With no `epoch_s` the flight is not in real time. Then `add` writes at once, so that a fast
    simulation cannot outrun the disk, and its bag is the same in every run.
    """

    def __init__(self, folder: Path, origin: Origin, epoch_s: float | None) -> None:
        self._folder = folder
        self._is_realtime = epoch_s is not None
        self._waiting: deque[Sequence[Input]] = deque()
        self._writing = threading.Lock()
        self._problems: deque[str] = deque()
        self._has_stopped = self._is_open = False
        try:  # A colcon build on a vehicle may lack these libraries.
            from mav_nmpc.recording.bag_writer import BagWriter
            from mav_nmpc.recording.input_encoder import InputEncoder
            from mav_nmpc.recording.input_topics import TOPICS, input_types
        except ModuleNotFoundError as error:
            self._stop(f"{error.name} is missing; pip install mcap rosbags")
            return
        self._encoder = InputEncoder(origin, epoch_s or 0.0)
        self._bag = BagWriter(folder, TOPICS, input_types())
        self._is_open = True

    def add(self, inputs: Sequence[Input]) -> None:
        if self._has_stopped:
            return
        if not self._is_realtime:
            self._write(inputs)
        elif len(self._waiting) < MAX_WAITING_STEPS:
            self._waiting.append(inputs)
        else:
            self._stop("the disk does not answer")

    def flush(self) -> None:
        while self._waiting:
            self._write(self._waiting.popleft(), flush=not self._waiting)
            time.sleep(0)  # This hands the GIL to a control step that waits for it.

    def close(self) -> None:
        with self._writing:
            self._close_bag()
            self._has_stopped = True

    def take_problem(self) -> str | None:
        return self._problems.popleft() if self._problems else None

    def _write(self, inputs: Sequence[Input], flush: bool = False) -> None:
        with self._writing:
            if not self._is_open:
                return
            try:
                for topic, time_ns, data in self._encoder.encode(inputs):
                    self._bag.add(topic, time_ns, data)
                if flush:
                    self._bag.flush()
            except Exception as error:  # A full disk, or a value that its message cannot hold
                self._stop(getattr(error, "strerror", None) or repr(error))
                self._close_bag()

    def _close_bag(self) -> None:
        if self._is_open:
            self._is_open = False
            try:
                self._bag.close()
            except OSError as error:
                self._stop(error.strerror or str(error))

    def _stop(self, cause: str) -> None:
        if not self._has_stopped:
            self._has_stopped = True
            self._problems.append(
                f"the inputs are not recorded in {self._folder} from here on, so the rest of this "
                f"flight cannot be replayed: {cause}"
            )
