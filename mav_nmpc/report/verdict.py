"""A flight's summary in words, for the terminal and for the top of the report."""

from typing import Any, NamedTuple

Summary = dict[str, Any]
FAULTS_NAMED = 3


class Finding(NamedTuple):
    """One result of a flight in words: a line in the terminal, or a card in the report."""

    label: str
    value: str
    detail: str
    bad: bool = False


def headline(summary: Summary) -> Finding:
    goals, reached, contacts = len(summary["goals"]), summary["goals_reached"], summary["contacts"]
    parts = []
    if goals:
        whole = {1: "The goal was", 2: "Both goals were"}.get(goals, f"All {goals} goals were")
        parts.append(f"{whole if reached == goals else f'{reached} of {goals} goals'} reached")
    if summary["tracking_rms_m"] is not None:
        parts.append("and a trajectory flown" if goals else "A trajectory was flown")
    parts = parts or ["A flight without goals"]
    if contacts:
        parts.append(f"with contact: {contacts[0]['with']} at {contacts[0]['time_s']:.1f} s")
    elif contacts is not None:
        parts.append("with no contact")
    kind = "Flight" if contacts is None else "Simulated flight"
    detail = f"{kind} of {summary['duration_s']:.1f} s"
    return Finding("Verdict", ", ".join(parts), detail, bool(contacts) or reached < goals)


def findings(summary: Summary) -> list[Finding]:
    found = [_goals(summary)] if summary["goals"] else []
    if (error_m := summary["tracking_rms_m"]) is not None:
        found.append(Finding("Tracking error", f"{100 * error_m:.1f} cm", "RMS on the trajectory"))
    return [*found, _clearance(summary), _solver(summary), _faults(summary)]


def fit_text(summary: Summary) -> tuple[str, str]:
    """A sentence on the model fit, and the block to paste, which is empty if there is no fit."""
    fit = summary["model_fit"]
    if fit["model"] is None:
        return f"No model was fitted: {fit['remark']}.", ""
    lines = [f"      {key}: {value}" for key, value in fit["model"].items()]
    remark = f" ({fit['remark']})" if fit["remark"] else ""
    sentence = f"The model that fits this flight{remark}. Paste it under ros__parameters:"
    return sentence, "\n".join(["    model:", *lines])


def describe(summary: Summary, notes: list[str], show_fit: bool) -> str:
    top = headline(summary)
    lines = [f"{top.detail}. {top.value}."]
    lines += [f"  {row.label + ':':<17}{row.value}, {row.detail}" for row in findings(summary)]
    lines += [f"Note: {note}" for note in notes]
    return "\n".join([*lines, *(filter(None, fit_text(summary)) if show_fit else ())])


def _goals(summary: Summary) -> Finding:
    goals = summary["goals"]
    took_s = [goal["took_s"] for goal in goals if goal["took_s"] is not None]
    if len(took_s) > 1:
        detail = f"in {min(took_s):.1f} to {max(took_s):.1f} s each"
    else:
        detail = f"in {took_s[0]:.1f} s" if took_s else "none in time"
    missed = len(took_s) < len(goals)
    return Finding("Goals reached", f"{len(took_s)} of {len(goals)}", detail, missed)


def _clearance(summary: Summary) -> Finding:
    least = summary["least_clearance"]
    if least is None and summary["top_speed_m_s"] is None:
        return Finding("Least clearance", "unknown", "the vehicle's motion was never known")
    if least is None:
        return Finding("Least clearance", "over 2 m", "nothing came near")
    distance_m = least["distance_m"]
    detail = f"to {least['to']} at {least['time_s']:.1f} s"
    return Finding("Least clearance", f"{100 * distance_m:.1f} cm", detail, distance_m < 0)


def _solver(summary: Summary) -> Finding:
    solver = summary["solver"]
    if solver is None or solver["mean_ms"] is None:
        return Finding("Solve time", "unknown", "no solve was recorded")
    detail = f"mean of {solver['solves']}; p99 {solver['p99_ms']:.2f} ms, "
    detail += f"worst {solver['worst_ms']:.2f} ms"
    if solver["not_converged"]:
        detail += f"; {solver['not_converged']} stopped early"
    return Finding("Solve time", f"{solver['mean_ms']:.3f} ms", detail)


def _faults(summary: Summary) -> Finding:
    faults = summary["faults"]
    if not faults:
        return Finding("Faults", "none", "in the whole flight")
    named = [f"{fault['fault']} at {fault['first_s']:.1f} s" for fault in faults[:FAULTS_NAMED]]
    more = "; and more" if len(faults) > FAULTS_NAMED else ""
    return Finding("Faults", str(len(faults)), "; ".join(named) + more, bad=True)
