"""The one verdict on a flight. The terminal, the exit code, the summary and the page show it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from mav_nmpc.common.requests import OrderKind
from mav_nmpc.report.incidents import Incident
from mav_nmpc.report.orders import DONE

COLOURS = ("green", "amber", "red")  # The best comes first.


class Verdict(NamedTuple):
    """Red is a contact, a forced landing or stop, or an order that was not carried out.

    Amber means that all was done, with faults or warnings. Green means neither.
    """

    colour: str
    text: str

    @property
    def exit_code(self) -> int:
        return int(self.colour == "red")


def gravest_first(incidents: Sequence[Incident]) -> list[Incident]:
    return sorted(incidents, key=lambda each: each.rank)


def verdict_on_vehicle(
    incidents: Sequence[Incident], figures: Mapping[str, Any], is_replay: bool
) -> Verdict:
    done = "No fault would have grounded the vehicle" if is_replay else _what_was_done(figures)
    if not incidents:
        return Verdict("green", done)
    gravest = gravest_first(incidents)[0]
    text = str(gravest) if gravest.colour == "red" else f"{done}. {gravest}"
    return Verdict(gravest.colour, text)


def verdict_on_fleet(
    verdicts: Mapping[str, Verdict], incidents: Mapping[str, Sequence[Incident]]
) -> Verdict:
    colour = max((each.colour for each in verdicts.values()), key=COLOURS.index)
    all_done = "Every vehicle carried out its orders"
    if colour == "green":
        return Verdict(colour, all_done)
    gravest = {
        name: gravest_first(incidents[name])[0]
        for name, verdict in verdicts.items()
        if verdict.colour == colour
    }
    worst = min(gravest, key=lambda name: gravest[name].rank)
    failed = f"{len(gravest)} of {len(verdicts)} vehicles failed ({', '.join(gravest)})"
    return Verdict(colour, f"{failed if colour == 'red' else all_done}. {worst}: {gravest[worst]}")


def _what_was_done(figures: Mapping[str, Any]) -> str:
    kinds = [order["kind"] for order in figures["orders"] if order["outcome"] == DONE]
    parts = []
    if goals := kinds.count(OrderKind.GOAL):
        parts.append(f"{_counted(goals, 'goal', 'goals')} reached")
    if flown := kinds.count(OrderKind.FOLLOW):
        parts.append(f"{_counted(flown, 'trajectory', 'trajectories')} flown")
    if kinds and not parts:
        parts.append(f"{_counted(len(kinds), 'order', 'orders')} carried out")
    text = " and ".join(parts) or "no order was given"
    return text.capitalize() + (", with no contact" if figures["contacts"] == [] else "")


def _counted(count: int, one: str, several: str) -> str:
    return {1: f"the {one} was", 2: f"both {several} were"}.get(
        count, f"all {count} {several} were"
    )
