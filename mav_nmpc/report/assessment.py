"""A flight with all its vehicles, each of them judged."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from mav_nmpc.recording.log import FlightLog
from mav_nmpc.report.incidents import Incident, incidents_of
from mav_nmpc.report.summary import figures_of
from mav_nmpc.report.verdict import Verdict, verdict_on_fleet, verdict_on_vehicle


class Judged(NamedTuple):
    """One vehicle. Its times are on its own clock, and `offset_s` puts them on the first one's."""

    name: str
    log: FlightLog
    offset_s: float
    figures: dict[str, Any]
    incidents: list[Incident]
    verdict: Verdict

    @property
    def summary(self) -> dict[str, Any]:
        incidents = [{**each._asdict(), "colour": each.colour} for each in self.incidents]
        return {"verdict": self.verdict._asdict(), "incidents": incidents, **self.figures}


class Assessment(NamedTuple):
    """All that a report says. `left_out` names the fleet's vehicles that it is not about."""

    vehicles: list[Judged]
    verdict: Verdict
    left_out: tuple[str, ...] = ()

    @property
    def is_fleet(self) -> bool:
        return len(self.vehicles) > 1

    @property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`. As in every release, the figures at its top are those of
        the first vehicle."""
        first = self.vehicles[0]
        summary = {**first.summary, "verdict": self.verdict._asdict()}
        if self.is_fleet or self.left_out:
            summary["vehicle"] = first.name
        if self.is_fleet:
            summary["vehicles"] = {each.name: each.summary for each in self.vehicles}
        return summary

    @property
    def subject(self) -> str:
        first = self.vehicles[0]
        kind = "Flight" if first.figures["contacts"] is None else "Simulated flight"
        duration_s = max(each.figures["duration_s"] for each in self.vehicles)
        text = f"{'Replay' if first.log.replay else kind} of {duration_s:.1f} s"
        if self.left_out:
            return f"{text}, for {first.name} and not for {', '.join(self.left_out)}"
        return text + (f", with {len(self.vehicles)} vehicles" if self.is_fleet else "")

    @property
    def notes(self) -> list[str]:
        """A note that all vehicles share, such as one on a damaged bag, is given once."""
        notes = [
            note if all(note in it.log.notes for it in self.vehicles) else f"{each.name}: {note}"
            for each in self.vehicles
            for note in each.log.notes
        ]
        return list(dict.fromkeys(notes))


def assess(logs: Mapping[str, FlightLog], only: str | None = None) -> Assessment:
    """`logs` has each vehicle's flight by its name, and `only` picks one of them."""
    chosen = {name: log for name, log in logs.items() if only in (None, name)}
    epoch_s = next(iter(chosen.values())).epoch_s
    vehicles = [
        _judged(name or "/" * (len(logs) > 1), log, epoch_s) for name, log in chosen.items()
    ]
    if len(vehicles) == 1:
        left_out = tuple(name for name in logs if name not in chosen)
        return Assessment(vehicles, vehicles[0].verdict, left_out)
    verdicts = {each.name: each.verdict for each in vehicles}
    incidents = {each.name: each.incidents for each in vehicles}
    return Assessment(vehicles, verdict_on_fleet(verdicts, incidents))


def _judged(name: str, log: FlightLog, first_epoch_s: float | None) -> Judged:
    figures = figures_of(log)
    incidents = incidents_of(log, figures)
    offset_s = 0.0
    if first_epoch_s is not None and log.epoch_s is not None:
        offset_s = log.epoch_s - first_epoch_s
    return Judged(
        name=name,
        log=log,
        offset_s=offset_s,
        figures=figures,
        incidents=incidents,
        verdict=verdict_on_vehicle(incidents, figures, is_replay=log.replay is not None),
    )
