"""Draws the table of `mav_nmpc/flight/modes.py` into modes.md: python docs/generate_modes.py"""

from collections import defaultdict
from pathlib import Path

from mav_nmpc.flight.modes import TRANSITIONS, State, Task

PAGE = Path(__file__).with_name("modes.md")
MARK = "<!-- The rest is written by docs/generate_modes.py. -->\n"
MOST_SOURCES_DRAWN = 7  # A row with more would hide the others, so it is drawn from one box.


def states() -> list[str]:
    rows = [
        f"| {state.name} | `{state.mode.value}` | {'yes' if state.airborne else 'no'} "
        f"| {state.output.value}{state.note and '; it ' + state.note} |"
        for state in State
    ]
    return ["| State | Mode | In the air | Sends |", "|---|---|---|---|", *rows]


def diagram() -> list[str]:
    labels = defaultdict(list)
    for row in TRANSITIONS:
        sources = [state.name for state in State if state in row.sources and state != row.target]
        for source in sources if len(sources) <= MOST_SOURCES_DRAWN else ["most_states"]:
            labels[source, row.target.name].append(row.event.value.replace(":", ""))
    arrows = [f"    {a} --> {b}: {' / '.join(events)}" for (a, b), events in labels.items()]
    return ["```mermaid", "stateDiagram-v2", "    [*] --> WAITING", *arrows, "```"]


def transitions() -> list[str]:
    lines = ["| From | When | To | It then |", "|---|---|---|---|"]
    for row in TRANSITIONS:
        others = [state.name for state in State if state not in row.sources]
        sources = ", ".join(state.name for state in State if state in row.sources)
        sources = f"any but {', '.join(others)}" if len(others) < 4 else sources
        task = "" if row.task is Task.SAME else row.task.value
        lines.append(f"| {sources} | {row.event.value} | {row.target.name} | {task} |")
    return lines


def page() -> str:
    written = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    parts = (["## States"], states(), ["## Transitions"], diagram(), transitions())
    return written + MARK + "".join("\n" + "\n".join(part) + "\n" for part in parts)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
