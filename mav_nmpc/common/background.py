"""Work that must not delay a control step."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

Result = TypeVar("Result")

LOCKSTEP_LATENCY_S = 0.1  # A simulation waits two control steps, as if a thread did the job.


class Background(Generic[Result]):
    """Runs one job at a time; a new job supersedes the one before.

    With no thread, a job runs at once and its result is held back for a fixed time, so that a
    simulation does not depend on the computer's speed.
    """

    def __init__(self, threaded: bool) -> None:
        self._thread = ThreadPoolExecutor(max_workers=1) if threaded else None
        self._job: Future[Result] | None = None
        self._due_s = 0.0

    @property
    def busy(self) -> bool:
        return self._job is not None

    def start(self, job: Callable[[], Result], now_s: float) -> None:
        self.drop()
        if self._thread:
            self._job = self._thread.submit(job)
        else:
            self._job, self._due_s = Future(), now_s + LOCKSTEP_LATENCY_S - 1e-6
            self._job.set_result(job())

    def pause(self) -> None:
        """A long job in plain Python calls this often, or the control step waits for the GIL."""
        if self._thread:
            time.sleep(0)

    def take(self, now_s: float) -> Result | None:
        if self._job is None or not self._job.done() or now_s < self._due_s:
            return None
        job, self._job = self._job, None
        return job.result()

    def drop(self) -> None:
        if self._job:
            self._job.cancel()
        self._job = None

    def close(self) -> None:
        if self._thread:
            self._thread.shutdown(wait=False, cancel_futures=True)
