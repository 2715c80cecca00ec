"""All that went wrong in one vehicle's flight: what, when and why."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from mav_nmpc.autopilots.px4 import IN_FAILSAFE
from mav_nmpc.flight.landing import SHUTTING_DOWN, STOPPED
from mav_nmpc.flight.modes import NO_STATUS
from mav_nmpc.flight.orders import ASKED_TO
from mav_nmpc.recording.log import ALOFT, UNDER_WAY, FlightLog
from mav_nmpc.report.orders import FAILED, is_missed

RED_KINDS = ("contact", "stop", "forced landing", "order")
AMBER_KINDS = ("record", "fault", "clearance", "warning")
KINDS = RED_KINDS + AMBER_KINDS  # The gravest comes first.
NOT_UNDER_WAY = ("landing", "blind_descent", "overridden")
SAME_CONTACT_S = 1.0  # A vehicle that bounces or scrapes touches many times.
SAME_STEP_S = 0.051
FAILSAFE_TOLD_S = 1.0  # The warning of a failsafe and the change of mode are this near together.
FALL_S = 0.5
SLOPE_S = 0.15  # Over this time, a correction of the estimate does not pass for a fall.
FALLING_M_S = 1.6  # No landing is this fast, and a fall from about 0.3 m is.


class Incident(NamedTuple):
    """One thing that went wrong. Its `kind` is one of KINDS."""

    time_s: float
    kind: str
    what: str
    why: str

    @property
    def colour(self) -> str:
        return "red" if self.kind in RED_KINDS else "amber"

    @property
    def rank(self) -> tuple[int, float]:
        """Sorted by this, the gravest comes first, and of equally grave ones the earliest."""
        return KINDS.index(self.kind), self.time_s

    def __str__(self) -> str:
        when = "" if self.kind == "record" else f" at {self.time_s:.1f} s"
        return self.what + when + (f": {self.why}" if self.why else "")


def incidents_of(log: FlightLog, figures: dict[str, Any]) -> list[Incident]:
    """In the order of time. `figures` are those of the summary."""
    grave = [*_contacts(figures), *_stops(log), *_forced_landings(log), *_orders(log, figures)]
    if log.replay:  # It flies nothing, so it has a verdict of its own on the vehicle's fate.
        grave = list(_grounding(log.replay))
    found = [*grave, *_too_near(figures), *_faults_and_warnings(log, grave)]
    if log.gap:
        end_s = float(log.columns["t"][-1])
        found.append(Incident(end_s, "record", "The record is incomplete", log.gap.rstrip(".")))
    return sorted(found, key=lambda each: (each.time_s, KINDS.index(each.kind)))


def _contacts(figures: dict[str, Any]) -> Iterator[Incident]:
    last_s: dict[str, float] = {}
    for contact in figures["contacts"] or ():
        time_s, what = contact["time_s"], contact["with"]
        if what not in last_s or time_s - last_s[what] > SAME_CONTACT_S:
            why = f"it hit at {contact['speed_m_s']:.2f} m/s"
            yield Incident(time_s, "contact", f"Contact with {what}", why)
        last_s[what] = time_s


def _stops(log: FlightLog) -> Iterator[Incident]:
    for before, status in pairwise(log.of_kind("status")):
        if STOPPED.fault in status["faults"] and STOPPED.fault not in before["faults"]:
            yield Incident(status["t"], "stop", "Forced to stop", STOPPED.reason)
        elif status["mode"] == "disarmed" != before["mode"] and _was_aloft(
            log, before, status["t"]
        ):
            yield Incident(status["t"], "stop", "Forced to stop", "it was disarmed in the air")


def _was_aloft(log: FlightLog, status: dict[str, Any], time_s: float) -> bool:
    """In a take-off, a landing or a pilot's hands, only a fall can tell. The news of a disarming
    may come when that is nearly over."""
    around_s = time_s + np.arange(-FALL_S, FALL_S, SLOPE_S / 2)
    heights_m = np.interp(around_s, log.columns["t"], log.columns["z"])
    sinking_m_s = (heights_m[:-2] - heights_m[2:]) / SLOPE_S
    return status["mode"] in ALOFT or bool((sinking_m_s > FALLING_M_S).any())


def _forced_landings(log: FlightLog) -> Iterator[Incident]:
    """A landing that nobody asked for; or a loss of the mocap or of the link to the autopilot, from
    which the vehicle did not fly on."""
    statuses = log.of_kind("status")
    failsafes_s = [each["t"] for each in log.of_kind("warning") if each["text"] == IN_FAILSAFE]
    stretches = [list(run) for _, run in groupby(statuses, lambda it: it["mode"] in NOT_UNDER_WAY)]
    for index, (first, *rest) in enumerate(stretches):
        mode, reason = first["mode"], first["reason"]
        was_aloft = index > 0 and stretches[index - 1][-1]["mode"] in UNDER_WAY
        is_told = any(abs(time_s - first["t"]) < FAILSAFE_TOLD_S for time_s in failsafes_s)
        is_failsafe = is_told and mode == "overridden"
        is_unheard = reason.startswith(NO_STATUS)
        is_lost = mode == "blind_descent" or (was_aloft and (is_unheard or is_failsafe))
        if is_failsafe and not is_unheard:
            reason = "PX4 went into a failsafe"
        lands = any(each["mode"] == "landing" for each in rest)
        flies_on = index + 1 < len(stretches) and stretches[index + 1][0]["mode"] in ALOFT
        is_unasked = mode == "landing" and reason not in (ASKED_TO, SHUTTING_DOWN.reason)
        if mode in NOT_UNDER_WAY and (is_unasked or (is_lost and (lands or not flies_on))):
            stays_up = log.columns["airborne"][log.columns["t"] >= first["t"]].all()
            what = (
                "Lost to its autopilot" if mode == "overridden" and stays_up else "Forced to land"
            )
            yield Incident(first["t"], "forced landing", what, reason)


def _orders(log: FlightLog, figures: dict[str, Any]) -> Iterator[Incident]:
    for order in filter(is_missed, figures["orders"]):
        verb = "failed" if order["outcome"] == FAILED else f"was {order['outcome']}"
        name = order["name"][:1].upper() + order["name"][1:]
        yield Incident(order["ended_s"], "order", f"{name} {verb}", order["reason"])
    if (left := figures["orders_left"]) and not log.of_kind("order"):
        what = f"{left} of the orders had not been begun"
        yield Incident(float(log.columns["t"][-1]), "order", what, "the time ran out")


def _grounding(replay: dict[str, Any]) -> Iterator[Incident]:
    if replay["grounded"]:
        what = "A fault would have grounded the vehicle"
        yield Incident(replay.get("grounded_t", 0.0), "forced landing", what, replay.get("why", ""))


def _too_near(figures: dict[str, Any]) -> Iterator[Incident]:
    if outside := figures["outside_arena"]:
        why = f"it went {outside['distance_m']:.2f} m past a wall or the ceiling"
        yield Incident(outside["time_s"], "clearance", "It left the arena", why)
    least = figures["least_clearance"]
    if least and least["distance_m"] < 0 and not figures["contacts"]:
        why = f"the vehicle's ball reached {-100 * least['distance_m']:.1f} cm into it"
        yield Incident(least["time_s"], "clearance", f"Too near to {least['to']}", why)


def _faults_and_warnings(log: FlightLog, grave: list[Incident]) -> Iterator[Incident]:
    """A fault is explained by the warnings of its control step. No warning is told twice."""
    told = defaultdict(list)
    for incident in grave:
        told[incident.why].append(incident.time_s)
    texts = defaultdict(list)
    for warning in log.of_kind("warning"):
        text = warning["text"].partition("\n")[0]  # A traceback may follow.
        times_s = told.get(text.partition(": ")[2], ())
        if not any(abs(time_s - warning["t"]) < SAME_STEP_S for time_s in times_s):
            texts[warning["t"]].append(text)
    before: list[str] = []
    whys: dict[str, str] = {}
    for status in log.of_kind("status"):
        if new := [str(fault) for fault in status["faults"] if fault not in before]:
            what = f"Fault ({', '.join(new)})"
            # The warning of a fault that soon comes again is not repeated.
            whys[what] = "; ".join(texts.pop(status["t"], ())) or whys.get(what, "")
            yield Incident(status["t"], "fault", what, whys[what])
        before = status["faults"]
    for time_s, said in texts.items():
        yield from (Incident(time_s, "warning", "Warning", text) for text in said)
