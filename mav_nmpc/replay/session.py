"""Replays a flight from its inputs, wherever those have come from."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple, cast

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.journal import LogLine
from mav_nmpc.config import Config
from mav_nmpc.estimation.actuation import Sent
from mav_nmpc.flight import inputs
from mav_nmpc.flight.step import Step
from mav_nmpc.recording import Origin, Recorder, SceneWatcher
from mav_nmpc.recording.format import order_events, warning_events
from mav_nmpc.replay.controller import ReplayedController
from mav_nmpc.replay.settings import NO_CLOUDS, replayable
from mav_nmpc.replay.stand_in import Sensed, StandIn
from mav_nmpc.replay.verdict import Grounded, Judge

NOT_OURS = "Someone else flew this flight, so the commands that are shown moved nothing."
SHORT_OF_THRUST = (
    "It hovered on nearly all of its throttle. If ours gives the same thrust, we would land it for "
    "that."
)


class Outcome(NamedTuple):
    """What a replay has shown.

    `diverged_s` is the time from which the replayed commands are not those that flew, if there is
    one. `notes` are what the report says of all this.
    """

    grounded: Grounded | None
    has_flown: bool
    diverged_s: float | None
    notes: list[str]


def replay(
    flight: Iterable[inputs.Input] | Iterable[Sensed],
    config: Config | None = None,
    *,
    out: Path | None = None,
    seed: int | None = None,
    notes: Sequence[str] = (),
    on_step: Callable[[Step], object] = lambda step: None,
    on_log: Callable[[LogLine], object] = lambda line: None,
) -> Outcome:
    """Runs the inputs through a new controller, one at a time, so a flight may be of any length.

    A flight that we recorded begins with its `Start`. Any other is `Sensed` in the order of its
    times, which may count from anything. `config` replaces the recorded settings and their changes.
    `out` gets a flight folder, which holds the `seed` and the `notes` too.
    """
    rest = iter(flight)
    if (first := next(rest, None)) is None:
        raise InputError("the flight has no inputs")
    start = first if isinstance(first, inputs.Start) else inputs.Start(Config())
    if config:
        start = start._replace(config=config)
    with closing(_Session(start, out, seed, was_ours=isinstance(first, inputs.Start))) as session:
        if isinstance(first, inputs.Start):
            given = _late_commands_first(cast(Iterator[inputs.Input], rest))
        else:
            sensed = cast(Iterable[Sensed], itertools.chain([first], rest))
            given = StandIn(session.controller).complete(sensed)
        for each in given:
            if config and isinstance(each, inputs.Settings):
                continue
            if step := session.take(each):
                on_step(step)
                for line in session.take_log():
                    on_log(line)
        return session.finish(notes)


class _Session:
    """One replay's controller, with its judge and its recorder."""

    def __init__(
        self, start: inputs.Start, out: Path | None, seed: int | None, was_ours: bool
    ) -> None:
        self._was_ours = was_ours
        self._notes: list[str] = []
        self._was_realtime = start.realtime
        self._steps = 0
        config = self._fitted(start.config)
        self.controller = ReplayedController(start._replace(config=config), out is not None)
        self._judge = Judge(self.controller, was_ours)
        self._recorder = Recorder(out, config, Origin.here(seed)) if out else None
        self._watcher = SceneWatcher()

    def take(self, given: inputs.Input) -> Step | None:
        if isinstance(given, inputs.Cloud):
            self._note(NO_CLOUDS)
        elif isinstance(given, inputs.Settings):
            given = given._replace(config=self._fitted(given.config))
            if self._recorder:
                self._recorder.add_settings(given.config, given.time_s)
        if step := self.controller.take(given):
            self._steps += 1
            self._judge.watch(step)
            self._record(step)
        return step

    def take_log(self) -> list[LogLine]:
        lines = self.controller.take_log()
        if self._recorder:
            self._recorder.add_events(warning_events(lines))
        return lines

    def finish(self, notes: Sequence[str]) -> Outcome:
        if not self._steps:
            raise InputError("the flight is too short to replay: it ends before its first step")
        judge, was_ours = self._judge, self._was_ours
        if judge.was_short_of_thrust and not was_ours:
            self._note(SHORT_OF_THRUST)
        diverged_s = self.controller.diverged_s if was_ours else 0.0
        commands = _commands_text(diverged_s, self._was_realtime) if was_ours else NOT_OURS
        said = [*_verdict_notes(judge.grounded, judge.has_flown), commands, *notes, *self._notes]
        if self._recorder:
            event = {
                "kind": "replay",
                "t": 0.0,
                "grounded": judge.grounded is not None,
                "open_loop": diverged_s is not None,
                "notes": said,
            }
            if judge.grounded:
                event |= {"grounded_t": judge.grounded.time_s, "why": judge.grounded.reason}
            self._recorder.add_inputs(self.controller.take_inputs())
            self._recorder.add_events([event])
            self._recorder.close()
            if problem := self._recorder.take_problem() or self._recorder.take_warning():
                raise InputError(problem)
        return Outcome(judge.grounded, judge.has_flown, diverged_s, said)

    def close(self) -> None:
        self.controller.close()
        if self._recorder:
            self._recorder.close()

    def _fitted(self, config: Config) -> Config:
        config, notes = replayable(config)
        for note in notes:
            self._note(note)
        return config

    def _note(self, note: str) -> None:
        if note not in self._notes:
            self._notes.append(note)

    def _record(self, step: Step) -> None:
        if self._recorder:
            command = self.controller.command(step.time_s)
            self._recorder.add_inputs(self.controller.take_inputs())
            receipts = self.controller.orders.take_receipts()
            self._recorder.add_events(order_events(receipts, step.time_s))
            self._recorder.add_step(step, command.throttle if command else math.nan)
            if scene := self._watcher.poll(self.controller, step.time_s):
                self._recorder.add_scene(scene)


def _late_commands_first(recorded: Iterable[inputs.Input]) -> Iterator[inputs.Input]:
    """A step that is late notes the commands that flew meanwhile, before it estimates the state.

    They are recorded after its tick, so the replay must give them before it.
    """
    tick = None
    for given in recorded:
        if tick and not (isinstance(given, Sent) and given.time_s < tick.time_s):
            yield tick
            tick = None
        if isinstance(given, inputs.Tick):
            tick = given
        else:
            yield given
    if tick:
        yield tick


def _verdict_notes(grounded: Grounded | None, has_flown: bool) -> list[str]:
    if grounded:
        named = f" ({', '.join(grounded.faults)})" if grounded.faults else ""
        when = f"at {grounded.time_s:.2f} s{named}"
        return [f"It is grounded {when}: {grounded.reason}."]
    if not has_flown:
        return ["The vehicle never left the ground, so its sensors were not judged in flight."]
    return []


def _commands_text(diverged_s: float | None, was_realtime: bool) -> str:
    if diverged_s is None:
        return "The replayed commands are exactly those of the flight."
    text = (
        f"From {diverged_s:.2f} s on, the replayed commands are not exactly those of the flight. "
        "The estimator was told those that flew."
    )
    if was_realtime:
        text += " In real time, routes and solves depend on the computer's speed."
    return text
