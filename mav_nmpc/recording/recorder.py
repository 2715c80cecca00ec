"""Records a flight from the control thread, which never waits for the disk."""

import json
import threading
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path

from mav_nmpc.config import Config, as_dict
from mav_nmpc.flight.inputs import Input
from mav_nmpc.flight.step import Step
from mav_nmpc.obstacles.map_file import MapFile, maps_among
from mav_nmpc.recording.format import INPUTS_FOLDER, Origin, row_of
from mav_nmpc.recording.input_recorder import InputRecorder
from mav_nmpc.recording.sketches import sketch_event
from mav_nmpc.recording.writer import FolderWriter

FLUSH_PERIOD_S = 0.25
STEP_WAIT_S = 0.06  # A control step ends within this time, unless the steps have stopped.
MAX_WAITING = 20_000  # These are minutes of steps. A disk that is stuck for longer ends it.
CLOSE_TIMEOUT_S = 30.0


class Recorder:
    """Queues what the control thread records, and writes it to disk from another thread."""

    def __init__(
        self,
        folder: Path | str,
        config: Config,
        origin: Origin | None = None,
        *,
        name: str = "",
        epoch_s: float | None = None,
    ) -> None:
        """A simulation in the folder is replaced; any other flight is kept in `earlier-N`.

        Inputs are recorded only with an `origin`. A flight in real time gives `epoch_s`, which is
        the ROS time at which its clock was zero.
        """
        self._folder = Path(folder)
        self._writer = FolderWriter(self._folder)
        self._inputs: InputRecorder | None = None
        if origin:
            self._writer.add_origin(origin, name, epoch_s)
            self._inputs = InputRecorder(self._folder / INPUTS_FOLDER, origin, epoch_s)
        self._waiting: deque[Callable[[], None]] = deque()
        self._ended = threading.Event()
        self._stepped = threading.Event()
        self._problem: str | None = None
        self._sketched: list[MapFile] = []
        self.add_settings(config, 0.0)
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def add_step(self, step: Step, throttle: float) -> None:
        self._queue(lambda: self._writer.add_row(row_of(step, throttle)))
        if step.error:
            self.add_events([{"kind": "error", "t": round(step.time_s, 3), "text": step.error}])
        self._stepped.set()

    def add_inputs(self, inputs: Sequence[Input]) -> None:
        """Takes what `Controller.take_inputs` returns."""
        if self._inputs and not self._ended.is_set():
            self._inputs.add(inputs)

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

    def add_events(self, events: Iterable[Mapping[str, object]]) -> None:
        for event in events:
            self._queue(partial(self._write_event, event))

    def _write_event(self, event: Mapping[str, object]) -> None:
        self._writer.add_event(json.dumps(event, separators=(",", ":")))

    def take_problem(self) -> str | None:
        """Why the recording ended early, if it did. The reason is returned only once."""
        problem = self._problem
        if problem is not None:
            self._problem = None
        return problem

    def take_warning(self) -> str | None:
        """Why the inputs are not recorded, while the rest still is. It is returned only once."""
        return self._inputs.take_problem() if self._inputs else None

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
                if not self._ended.wait(FLUSH_PERIOD_S):
                    self._wait_for_step()
                last = self._ended.is_set()
                for _ in range(len(self._waiting)):
                    self._waiting.popleft()()
                self._writer.flush()
                if self._inputs:
                    self._inputs.flush()
        except OSError as error:
            self._give_up(error.strerror or str(error))
        finally:
            if self._inputs:
                self._inputs.close()
            self._writer.close()

    def _wait_for_step(self) -> None:
        """Writing begins just after a control step, so that the two do not compete for the GIL."""
        self._stepped.clear()
        self._stepped.wait(STEP_WAIT_S)

    def _give_up(self, cause: str) -> None:
        self._problem = f"recording to {self._folder} has stopped: {cause}; what was written stays"
        self._ended.set()
