"""Records a flight from the control thread, which never waits for the disk."""

import json
import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path

from mav_nmpc.config import Config, as_dict
from mav_nmpc.flight.step import Step
from mav_nmpc.obstacles.map_file import MapFile, maps_among
from mav_nmpc.recording.format import row_of
from mav_nmpc.recording.sketches import sketch_event
from mav_nmpc.recording.writer import FolderWriter

FLUSH_PERIOD_S = 0.25
MAX_WAITING = 200_000  # hours of steps; a disk that is stuck for longer ends the recording
CLOSE_TIMEOUT_S = 30.0


class Recorder:
    """Queues what the control thread records, and writes it to disk from another thread."""

    def __init__(self, folder: Path | str, config: Config) -> None:
        """A simulation in the folder is replaced; any other flight is kept in `earlier-N`."""
        self._folder = Path(folder)
        self._writer = FolderWriter(self._folder)
        self._waiting: deque[Callable[[], None]] = deque()
        self._ended = threading.Event()
        self._problem: str | None = None
        self._sketched: list[MapFile] = []
        self.add_settings(config, 0.0)
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def add_step(self, step: Step, throttle: float) -> None:
        row = row_of(step, throttle)
        self._queue(lambda: self._writer.add_row(row))

    def add_settings(self, config: Config, now_s: float) -> None:
        self._queue(lambda: self._writer.add_settings(as_dict(config), now_s))
        maps = maps_among(config.obstacles)
        for shape in (each for each in maps if each not in self._sketched):
            self._queue(partial(self._add_sketch, shape, now_s))
        self._sketched = maps

    def _add_sketch(self, shape: MapFile, now_s: float) -> None:
        self._writer.add_event(json.dumps(sketch_event(shape, now_s)))

    def add_scene(self, text: str) -> None:
        self._queue(lambda: self._writer.add_event(text))

    def take_problem(self) -> str | None:
        """Why the recording ended early, if it did. The reason is returned only once."""
        problem = self._problem
        if problem is not None:
            self._problem = None
        return problem

    def close(self) -> None:
        self._ended.set()
        self._thread.join(CLOSE_TIMEOUT_S)

    def _queue(self, job: Callable[[], None]) -> None:
        if self._ended.is_set():
            return
        if len(self._waiting) >= MAX_WAITING:
            self._give_up("the disk does not answer")
        self._waiting.append(job)

    def _run(self) -> None:
        last = False
        try:
            while not last:
                last = self._ended.wait(FLUSH_PERIOD_S)
                for _ in range(len(self._waiting)):
                    self._waiting.popleft()()
                self._writer.flush()
        except OSError as error:
            self._give_up(error.strerror or str(error))
        finally:
            self._writer.close()

    def _give_up(self, cause: str) -> None:
        self._problem = f"recording to {self._folder} has stopped: {cause}; what was written stays"
        self._ended.set()
