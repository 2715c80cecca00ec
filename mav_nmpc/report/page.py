"""Puts the report together as one HTML file that needs no network."""

import json
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

from plotly.offline import get_plotlyjs

from mav_nmpc.recording.log import FlightLog
from mav_nmpc.report.charts import charts
from mav_nmpc.report.scene import scene
from mav_nmpc.report.verdict import Finding, Summary, findings, fit_text, headline

MAX_TABLE_ROWS = 300


def render(log: FlightLog, summary: Summary) -> str:
    figures = charts(log)
    data = {
        "scene": scene(log),
        "goals": [goal["position"] for goal in summary["goals"]],
        "charts": [figure._asdict() for figure in figures],
    }
    top = headline(summary, log.replay)
    fit_sentence, fit_block = fit_text(summary)
    return Template(_asset("report.html")).substitute(
        style=_asset("report.css"),
        verdict=escape(top.value),
        verdict_class="bad" if top.bad else "good",
        subtitle=escape(top.detail),
        findings="".join(map(_card, findings(summary))),
        notes="".join(f'<p class="note">{escape(note)}</p>' for note in log.notes),
        charts="".join(
            f'<section><h2>{escape(figure.title)}</h2><div class="chart" id="{figure.key}"></div>'
            "</section>"
            for figure in figures
        ),
        goals=_table(("Goal", "Given", "Reached in"), list(map(_goal_row, summary["goals"]))),
        timeline=_table(("Time", "What", "Why"), _timeline(log, summary)),
        fit_sentence=escape(fit_sentence),
        fit_block=f"<pre>{escape(fit_block)}</pre>" if fit_block else "",
        # No name can close the script element if it holds no "<".
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        plotly=get_plotlyjs(),
        script=_asset("report.js"),
    )


def _asset(name: str) -> str:
    return files("mav_nmpc.report").joinpath(name).read_text(encoding="utf-8")


def _card(finding: Finding) -> str:
    label, value, detail = map(escape, finding[:3])
    kind = "card bad" if finding.bad else "card"
    return f'<div class="{kind}"><h2>{label}</h2><strong>{value}</strong><p>{detail}</p></div>'


def _goal_row(goal: dict[str, Any]) -> tuple[str, ...]:
    took = "not reached" if goal["took_s"] is None else f"{goal['took_s']:.2f} s"
    place = ", ".join(f"{round(value, 2) + 0:g}" for value in goal["position"])
    return f"({place})", f"{goal['set_s']:.2f} s", took


def _timeline(log: FlightLog, summary: Summary) -> list[tuple[str, ...]]:
    entries = [
        (contact["time_s"], "contact", f"with {contact['with']} at {contact['speed_m_s']:.2f} m/s")
        for contact in summary["contacts"] or ()
    ]
    entries += [(event["t"], "settings changed", "") for event in log.of_kind("settings")[1:]]
    before: dict[str, Any] = {"mode": None, "faults": []}
    for status in log.of_kind("status"):
        if status["mode"] != before["mode"]:
            entries.append((status["t"], status["mode"].replace("_", " "), status["reason"]))
        new = [fault for fault in status["faults"] if fault not in before["faults"]]
        entries += [(status["t"], "fault", str(fault)) for fault in new]
        before = status
    entries.sort(key=lambda entry: entry[0])
    return [(f"{time_s:.2f} s", what, why) for time_s, what, why in entries]


def _table(header: Sequence[str], rows: list[tuple[str, ...]]) -> str:
    def line(cell: str, texts: Iterable[str]) -> str:
        return "<tr>" + "".join(f"<{cell}>{escape(text)}</{cell}>" for text in texts) + "</tr>"

    if not rows:
        return "<p>None.</p>"
    body = "".join(line("td", row) for row in rows[:MAX_TABLE_ROWS])
    more = f"<p>And {len(rows) - MAX_TABLE_ROWS} more.</p>" if len(rows) > MAX_TABLE_ROWS else ""
    return f'<div class="table"><table>{line("th", header)}{body}</table>{more}</div>'
