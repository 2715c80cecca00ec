"""What it costs to record a flight's inputs: time on each thread, and space on the disk."""

import tempfile
import time
from pathlib import Path

from mav_nmpc.config import Config
from mav_nmpc.flight import inputs
from mav_nmpc.recording import Origin
from mav_nmpc.recording.input_recorder import InputRecorder
from mav_nmpc.recording.recorder import FLUSH_PERIOD_S
from mav_nmpc.replay.session import replay
from mav_nmpc.sim.lockstep import Lockstep

LEGS, LEG_S = 12, 5.0
GOALS = ((2.0, 0.0, 1.5), (-2.0, 0.0, 1.0))
REPEATS = 5


def flown_steps() -> list[list[inputs.Input]]:
    """The inputs of each control step of a minute's flight."""
    flight = Lockstep(Config(), record=False, keeps_inputs=True).add_vehicle("", GOALS[1])
    steps = []
    flight.on_step = lambda _: steps.append(flight.controller.take_inputs())
    for leg in range(LEGS):
        flight.controller.orders.set_goal(GOALS[leg % 2], flight.now_s)
        flight.advance(LEG_S)
    return steps


def keeping_s(steps: list[list[inputs.Input]], recorder: InputRecorder) -> float:
    """Does what the control thread does, which is to wrap each input and to queue it."""
    calls = [[(type(given), tuple(given)) for given in step] for step in steps]
    kept = []
    began_s = time.thread_time()
    for step in calls:
        for kind, fields in step:
            kept.append(kind(*fields))
        recorder.add(kept.copy())
        kept.clear()
    return time.thread_time() - began_s


def writing_s(steps: list[list[inputs.Input]], recorder: InputRecorder) -> float:
    steps_per_flush = round(FLUSH_PERIOD_S * Config().control.rate)
    began_s = time.thread_time()
    for number, step in enumerate(steps, start=1):
        recorder.add(step)
        if number % steps_per_flush == 0:
            recorder.flush()
    return time.thread_time() - began_s


def main() -> None:
    steps, flown_s = flown_steps(), LEGS * LEG_S
    print(f"{len(steps)} control steps, with {sum(map(len, steps)) / len(steps):.0f} inputs each")
    for thread, work in (("control", keeping_s), ("recorder", writing_s)):
        times_s = []
        for _ in range(REPEATS):
            with tempfile.TemporaryDirectory() as folder:
                recorder = InputRecorder(Path(folder), Origin.here(None), epoch_s=time.time())
                times_s.append(work(steps, recorder))
                recorder.close()
                size = sum(file.stat().st_size for file in Path(folder).iterdir())
        print(f"{thread} thread: {1e6 * min(times_s) / len(steps):.0f} µs a step")
    print(f"bag: {size / 1e6 * 60 / flown_s:.1f} MB a minute")
    began_s = time.process_time()
    replay(given for step in steps for given in step)
    print(f"replay from memory: {flown_s / (time.process_time() - began_s):.0f} times real time")


if __name__ == "__main__":
    main()
