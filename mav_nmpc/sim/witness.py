"""Passes on what a lockstep flight logs, and records it in a flight folder."""

import logging
import math
from collections.abc import Callable, Sequence
from pathlib import Path

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.journal import LogLine
from mav_nmpc.flight.orders import Receipt
from mav_nmpc.flight.step import Step
from mav_nmpc.obstacles.map_file import maps_among
from mav_nmpc.recording import Origin, Recorder, SceneWatcher
from mav_nmpc.recording.format import order_events, warning_events
from mav_nmpc.sim.lockstep import Flight
from mav_nmpc.sim.world.truth import add_truth


class Witness:
    """Sees each control step of one flight, from the present one on."""

    def __init__(self, flight: Flight, folder: Path | None, say: Callable[[LogLine], None]) -> None:
        self.folder, self._flight, self._say = folder, flight, say
        self._recorder: Recorder | None = None
        if folder:
            origin = Origin.here(flight.seed) if flight.keeps_inputs else None
            self._recorder = Recorder(
                folder, flight.controller.config, origin, name=flight.vehicle.name
            )
        self._watcher = SceneWatcher()
        flight.on_step = self.note
        self.note(flight.step)

    def note(self, step: Step) -> None:
        flight = self._flight
        if self._recorder:
            self._recorder.add_inputs(flight.controller.take_inputs())
            receipts = flight.controller.orders.take_receipts()
            self._recorder.add_events(order_events(receipts, step.time_s))
            self._recorder.add_step(step, flight.command.throttle if flight.command else math.nan)
            if scene := self._watcher.poll(flight.controller, flight.now_s):
                self._recorder.add_scene(scene)
        flight.steps.clear()
        self.pass_log_on()

    def pass_log_on(self) -> None:
        lines = self._flight.events
        if self._recorder:
            self._recorder.add_events(warning_events(lines))
        while lines:
            self._say(lines.pop(0))

    def close(self, not_given: Sequence[Receipt] = ()) -> None:
        self.pass_log_on()
        if self._recorder:
            receipts = [*self._flight.controller.orders.take_receipts(), *not_given]
            self._recorder.add_events(order_events(receipts, None))
            self._recorder.add_inputs(self._flight.controller.take_inputs())
            self._recorder.close()
            if warning := self._recorder.take_warning():
                self._say(LogLine(self._flight.now_s, logging.WARNING, warning))
            if problem := self._recorder.take_problem():
                raise InputError(problem)

    def add_truth(self, orders_left: int = 0) -> None:
        """Call this after `close`."""
        flight = self._flight
        if self.folder:
            contacts, judged = flight.vehicle.collisions, flight.clearances()
            maps = maps_among(flight.controller.config.simulator.obstacles)
            add_truth(self.folder, flight.path.track, contacts, judged, maps, orders_left)
