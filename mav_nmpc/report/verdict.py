"""A flight's summary in words, for the terminal and for the top of the report."""

from typing import Any, NamedTuple

from mav_nmpc.flight.outcome import MOST_TRACKING_ERROR_M

Summary = dict[str, Any]
FAULTS_NAMED = 3


class Finding(NamedTuple):
    """One result of a flight in words: a line in the terminal, or a card in the report."""

    label: str
    value: str
    detail: str
    bad: bool = False


def headline(summary: Summary, replay: dict[str, Any] | None = None) -> Finding:
    """`replay` is the event of that kind, if the flight is a replay."""
    if replay:
        text = f"{'A' if replay['grounded'] else 'No'} fault would have grounded the vehicle"
        detail = f"Replay of {summary['duration_s']:.1f} s"
        return Finding("Verdict", text, detail, replay["grounded"])
    goals, reached, contacts = len(summary["goals"]), summary["goals_reached"], summary["contacts"]
    parts, left = [], summary["orders_left"]
    if goals:
        whole = {1: "The goal was", 2: "Both goals were"}.get(goals, f"All {goals} goals were")
        part = f"{reached} of {goals + left} goals"
        parts.append(f"{whole if reached == goals and not left else part} reached")
    flown, missed = len(summary["trajectories"]), _not_followed(summary)
    if summary["tracking_rms_m"] is not None:
        text = "a trajectory was flown" if flown < 2 else f"{flown} trajectories were flown"
        if missed:
            text = "the trajectory was" if flown == 1 else f"{missed} of {flown} trajectories were"
            text += " NOT followed"
        parts.append(
            f"{'but' if missed else 'and'} {text}" if goals else text[0].upper() + text[1:]
        )
    parts = parts or ["Nothing was flown as asked" if left else "A flight without goals"]
    if contacts:
        parts.append(f"with contact: {contacts[0]['with']} at {contacts[0]['time_s']:.1f} s")
    elif contacts is not None:
        parts.append("with no contact")
    if summary["outside_arena"]:
        parts.append("and it left the arena")
    kind = "Flight" if contacts is None else "Simulated flight"
    detail = f"{kind} of {summary['duration_s']:.1f} s"
    is_bad = bool(contacts or missed or left or summary["outside_arena"]) or reached < goals
    return Finding("Verdict", ", ".join(parts), detail, is_bad)


def findings(summary: Summary) -> list[Finding]:
    found = [_goals(summary)] if summary["goals"] else []
    found += [*_tracking(summary), _clearance(summary)]
    if outside := summary["outside_arena"]:
        detail = f"past a wall or the ceiling at {outside['time_s']:.1f} s"
        found.append(Finding("Out of the arena", _length(outside["distance_m"]), detail, True))
    return [*found, _solver(summary), _faults(summary)]


def fit_text(summary: Summary) -> tuple[str, str]:
    """A sentence on the model fit, and the block to paste, which is empty if there is no fit."""
    fit = summary["model_fit"]
    if fit["model"] is None:
        return f"No model was fitted: {fit['remark']}.", ""
    lines = [f"      {key}: {value}" for key, value in fit["model"].items()]
    remark = f" ({fit['remark']})" if fit["remark"] else ""
    sentence = f"The model that fits this flight{remark}. Paste it under ros__parameters:"
    return sentence, "\n".join(["    model:", *lines])


def describe(
    summary: Summary, notes: list[str], show_fit: bool, replay: dict[str, Any] | None = None
) -> str:
    top = headline(summary, replay)
    lines = [f"{top.detail}. {top.value}."]
    lines += [f"  {row.label + ': ':<17}{row.value}, {row.detail}" for row in findings(summary)]
    lines += [f"Note: {note}" for note in notes]
    return "\n".join([*lines, *(filter(None, fit_text(summary)) if show_fit else ())])


def _goals(summary: Summary) -> Finding:
    goals = summary["goals"]
    took_s = [goal["took_s"] for goal in goals if goal["took_s"] is not None]
    if len(took_s) > 1:
        detail = f"in {min(took_s):.1f} to {max(took_s):.1f} s each"
    else:
        detail = f"in {took_s[0]:.1f} s" if took_s else "none in time"
    detail += f"; {left} never begun" if (left := summary["orders_left"]) else ""
    count = len(goals) + left
    return Finding("Goals reached", f"{len(took_s)} of {count}", detail, len(took_s) < count)


def _not_followed(summary: Summary) -> int:
    return sum(not each["followed"] for each in summary["trajectories"])


def _length(length_m: float) -> str:
    return f"{100 * length_m:.1f} cm" if length_m < 1 else f"{length_m:.2f} m"


def _tracking(summary: Summary) -> list[Finding]:
    flown, overall_m = summary["trajectories"], summary["tracking_rms_m"]
    if overall_m is None:
        return []
    if not flown:
        detail = "RMS from the controller's own reference. The true error may be far larger, as "
        detail += "this recording lacks the trajectory that was asked for"
        return [Finding("Tracking error", _length(overall_m), detail)]
    worst = max(flown, key=lambda each: (not each["followed"], each["rms_without_detours_m"]))
    detail = "RMS from what was asked for" + (", detours aside" if worst["detour_s"] else "")
    detail += "" if worst["detour_s"] else f"; at most {_length(worst['worst_m'])}"
    if worst["problem"] and worst["rms_without_detours_m"] <= MOST_TRACKING_ERROR_M:
        detail += f"; {worst['problem']}"
    detail += f"; the worst of {len(flown)} trajectories" if len(flown) > 1 else ""
    error = _length(worst["rms_without_detours_m"])
    found = [Finding("Tracking error", error, detail, not worst["followed"])]
    if detours_s := sum(each["detour_s"] for each in flown):
        detail = f"round obstacles; with them the error is {_length(overall_m)} RMS"
        found.append(Finding("Detours", f"{detours_s:.1f} s", detail))
    return found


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
    detail = f"mean of {solver['solves']} plans flown; p99 {solver['p99_ms']:.2f} ms, "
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
