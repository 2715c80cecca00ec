"""Puts the report together as one HTML file that needs no network."""

import json
from collections.abc import Iterable, Sequence
from html import escape
from string import Template
from typing import Any

from plotly.offline import get_plotlyjs

from mav_nmpc.common.palette import css_colour
from mav_nmpc.common.shipped import page_text
from mav_nmpc.report.assessment import Assessment, Judged
from mav_nmpc.report.charts import charts
from mav_nmpc.report.findings import Finding, findings, fit_text
from mav_nmpc.report.incidents import Incident
from mav_nmpc.report.orders import is_missed
from mav_nmpc.report.scene import scene

MAX_TABLE_ROWS = 300
INCIDENTS_AT_THE_TOP = 4

Row = tuple[str, tuple[str, ...]]  # a table's row, after its colour


def render(assessment: Assessment) -> str:
    vehicles = assessment.vehicles
    data = {
        "scene": scene(vehicles),
        "charts": [[chart._asdict() for chart in charts(each.log)] for each in vehicles],
    }
    return Template(page_text("report", "report.html")).substitute(
        style=page_text("report", "report.css"),
        verdict=escape(assessment.verdict.text),
        colour=assessment.verdict.colour,
        subject=escape(assessment.subject),
        incidents=_gravest(assessment),
        fleet=_fleet(vehicles) if assessment.is_fleet else "",
        cards=_for_each(map(_cards, vehicles)),
        notes="".join(f'<p class="note">{escape(note)}</p>' for note in assessment.notes),
        tables=_for_each(map(_tables, vehicles)),
        # No name can close the script element if it holds no "<".
        data=json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        plotly=get_plotlyjs(),
        script=page_text("report", "scene.js", "charts.js", "report.js"),
    )


def _for_each(parts: Iterable[str]) -> str:
    """The page shows only the chosen vehicle's part."""
    return "".join(
        f'<div data-of="{index}"{" hidden" if index else ""}>{part}</div>'
        for index, part in enumerate(parts)
    )


def _gravest(assessment: Assessment) -> str:
    def item(index: int, incident: Incident) -> str:
        name = f"{assessment.vehicles[index].name}: " if assessment.is_fleet else ""
        return (
            f'<li class="{incident.colour}"><a href="#view" data-vehicle="{index}" '
            f'data-time="{incident.time_s}">{escape(name + str(incident))}</a></li>'
        )

    incidents = [(n, it) for n, each in enumerate(assessment.vehicles) for it in each.incidents]
    incidents.sort(key=lambda pair: pair[1].rank)
    items = [item(*pair) for pair in incidents[:INCIDENTS_AT_THE_TOP]]
    if more := len(incidents) - len(items):
        items.append(f'<li><a href="#tables">{more} more, in the timeline</a></li>')
    return f'<ul id="incidents">{"".join(items)}</ul>' if len(incidents) > 1 else ""


def _fleet(vehicles: Sequence[Judged]) -> str:
    buttons = "".join(
        f'<button type="button" data-vehicle="{index}" style="--own: {css_colour(index)}">'
        f"<strong>{escape(each.name)}</strong> "
        f'<span class="badge {each.verdict.colour}">{each.verdict.colour}</span>'
        f"<small>{escape(each.verdict.text)}</small></button>"
        for index, each in enumerate(vehicles)
    )
    return f'<nav id="fleet" aria-label="Vehicles">{buttons}</nav>'


def _cards(vehicle: Judged) -> str:
    return f'<div class="cards">{"".join(map(_card, findings(vehicle)))}</div>'


def _card(finding: Finding) -> str:
    label, value, detail, colour = map(escape, finding)
    return (
        f'<div class="card {colour}"><h2>{label}</h2><strong>{value}</strong><p>{detail}</p></div>'
    )


def _tables(vehicle: Judged) -> str:
    sentence, block = fit_text(vehicle.figures)
    orders = [_order_row(order) for order in vehicle.figures["orders"]]
    sections = {
        "Orders": _table(("Given", "Order", "Outcome"), orders),
        "Timeline": _table(("Time", "What", "Why"), _timeline(vehicle)),
        "Model fit": f"<p>{escape(sentence)}</p>" + (block and f"<pre>{escape(block)}</pre>"),
    }
    parts = (f"<section><h2>{title}</h2>{body}</section>" for title, body in sections.items())
    return f'<div class="grid">{"".join(parts)}</div>'


def _order_row(order: dict[str, Any]) -> Row:
    outcome = f"done in {order['ended_s'] - order['given_s']:.2f} s"
    if order["reason"]:
        outcome = f"{order['outcome']}: {order['reason']}"
    return "red" if is_missed(order) else "", (f"{order['given_s']:.2f} s", order["name"], outcome)


def _timeline(vehicle: Judged) -> list[Row]:
    log = vehicle.log
    entries = [(event["t"], "", "settings changed", "") for event in log.of_kind("settings")[1:]]
    mode = None
    for status in log.of_kind("status"):
        if status["mode"] != mode:
            mode = status["mode"]
            entries.append((status["t"], "", mode.replace("_", " "), status["reason"]))
    entries += [(each.time_s, each.colour, each.what, each.why) for each in vehicle.incidents]
    entries.sort(key=lambda entry: entry[0])
    return [(colour, (f"{time_s:.2f} s", what, why)) for time_s, colour, what, why in entries]


def _table(header: Sequence[str], rows: list[Row]) -> str:
    """Of a table that is too long, the red rows are kept first, and then the amber ones."""

    def line(cell: str, colour: str, texts: Iterable[str]) -> str:
        cells = "".join(f"<{cell}>{escape(text)}</{cell}>" for text in texts)
        return f'<tr class="{colour}">{cells}</tr>'

    if not rows:
        return "<p>None.</p>"
    ranked = sorted(range(len(rows)), key=lambda index: ("red", "amber", "").index(rows[index][0]))
    body = "".join(line("td", *rows[index]) for index in sorted(ranked[:MAX_TABLE_ROWS]))
    more = f"<p>{len(rows) - MAX_TABLE_ROWS} more are left out.</p>" * (len(rows) > MAX_TABLE_ROWS)
    return f'<div class="table"><table>{line("th", "", header)}{body}</table>{more}</div>'
