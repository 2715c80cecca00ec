"""A vehicle's figures in words, for the terminal and for the report's cards."""

from typing import Any, NamedTuple

from mav_nmpc.common.requests import OrderKind
from mav_nmpc.report.assessment import Judged
from mav_nmpc.report.orders import is_missed

Figures = dict[str, Any]
FAULTS_NAMED = 3


class Finding(NamedTuple):
    """One result of a flight in words: a line in the terminal, or a card in the report."""

    label: str
    value: str
    detail: str
    colour: str = ""  # This is amber or red if the figure bears on the verdict.


def findings(vehicle: Judged) -> list[Finding]:
    figures = vehicle.figures
    return [
        *_goals(figures),
        *_tracking(figures),
        _clearance(figures),
        _solver(figures),
        _faults(vehicle),
    ]


def fit_text(figures: Figures) -> tuple[str, str]:
    """A sentence on the model fit, and the block to paste, which is empty if there is no fit."""
    fit = figures["model_fit"]
    if fit["model"] is None:
        return f"No model was fitted: {fit['remark']}.", ""
    lines = [f"      {key}: {value}" for key, value in fit["model"].items()]
    remark = f" ({fit['remark']})" if fit["remark"] else ""
    sentence = f"The model that fits this flight{remark}. Paste it under ros__parameters:"
    return sentence, "\n".join(["    model:", *lines])


def _orders(figures: Figures, kind: OrderKind) -> list[dict[str, Any]]:
    return [order for order in figures["orders"] if order["kind"] == kind]


def _goals(figures: Figures) -> list[Finding]:
    if not (goals := _orders(figures, OrderKind.GOAL)):
        return []
    took_s = [goal["ended_s"] - goal["given_s"] for goal in goals if not is_missed(goal)]
    if len(took_s) > 1:
        detail = f"in {min(took_s):.1f} to {max(took_s):.1f} s each"
    else:
        detail = f"in {took_s[0]:.1f} s" if took_s else "none was reached"
    colour = "red" if len(took_s) < len(goals) else ""
    return [Finding("Goals reached", f"{len(took_s)} of {len(goals)}", detail, colour)]


def _length(length_m: float) -> str:
    return f"{100 * length_m:.1f} cm" if length_m < 1 else f"{length_m:.2f} m"


def _tracking(figures: Figures) -> list[Finding]:
    """The error is `tracking_rms_m`, whatever became of each trajectory."""
    flown = figures["trajectories"]
    if (overall_m := figures["tracking_rms_m"]) is None:
        return []
    if not flown:
        detail = "RMS from the controller's own reference. The true error may be far larger, as "
        detail += "this recording lacks the trajectory that was asked for"
        return [Finding("Tracking error", _length(overall_m), detail)]
    given = _orders(figures, OrderKind.FOLLOW)
    missed = sum(map(is_missed, given))
    detail = f"RMS from what was asked for; at most {_length(max(it['worst_m'] for it in flown))}"
    if len(given) > 1:
        detail += f"; {len(given) - missed} of {len(given)} trajectories were flown"
    found = [Finding("Tracking error", _length(overall_m), detail, "red" if missed else "")]
    if detours_s := sum(each["detour_s"] for each in flown):
        rest_m = max(each["rms_without_detours_m"] for each in flown)
        detail = f"round obstacles; without them, no trajectory is over {_length(rest_m)} RMS off"
        found.append(Finding("Detours", f"{detours_s:.1f} s", detail))
    return found


def _clearance(figures: Figures) -> Finding:
    least = figures["least_clearance"]
    if least is None and figures["top_speed_m_s"] is None:
        return Finding("Least clearance", "unknown", "the vehicle's motion was never known")
    if least is None:
        return Finding("Least clearance", "over 2 m", "nothing came near")
    distance_m = least["distance_m"]
    detail = f"to {least['to']} at {least['time_s']:.1f} s"
    colour = "" if distance_m >= 0 else "red" if figures["contacts"] else "amber"
    return Finding("Least clearance", f"{100 * distance_m:.1f} cm", detail, colour)


def _solver(figures: Figures) -> Finding:
    solver = figures["solver"]
    if solver is None or solver["mean_ms"] is None:
        return Finding("Solve time", "unknown", "no solve was recorded")
    detail = f"mean of {solver['solves']} plans flown; p99 {solver['p99_ms']:.2f} ms, "
    detail += f"worst {solver['worst_ms']:.2f} ms"
    if solver["not_converged"]:
        detail += f"; {solver['not_converged']} stopped early"
    return Finding("Solve time", f"{solver['mean_ms']:.3f} ms", detail)


def _faults(vehicle: Judged) -> Finding:
    """A reason to land need not have a fault's name, but the flight was not free of faults."""
    named = [f"{each['fault']} at {each['first_s']:.1f} s" for each in vehicle.figures["faults"]]
    forced = [each for each in vehicle.incidents if each.kind in ("forced landing", "stop")]
    if not (named := named or [f"{each.why} at {each.time_s:.1f} s" for each in forced]):
        return Finding("Faults", "none", "in the whole flight")
    detail = "; ".join(named[:FAULTS_NAMED]) + ("; and more" if len(named) > FAULTS_NAMED else "")
    return Finding("Faults", str(len(named)), detail, "red" if forced else "amber")
