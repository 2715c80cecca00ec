"""The table of vehicles beside the scene. Names and messages are escaped, and never Markdown."""

from collections.abc import Mapping
from html import escape

import viser

from mav_nmpc.view.sighting import Sighting, colour_of, label_of

_STYLE = """<style>
.mav { font-size: 13px; line-height: 1.35; padding: 2px 12px 8px; overflow-wrap: anywhere }
.mav .row { display: flex; flex-wrap: wrap; gap: 0 6px; align-items: baseline; margin-top: 5px }
.mav .dot { flex: none; width: 9px; height: 9px; border-radius: 50% }
.mav .place { flex: none; margin-left: auto; color: #5b6575; font-variant-numeric: tabular-nums }
.mav .mode { flex: none }
.mav .why { color: #5b6575; margin-left: 15px }
.mav .bad { color: #c62828; font-weight: 600 }
</style>"""
ALARMING_MODES = ("blind_descent", "overridden")
REASONS_UP_TO = 3  # With more vehicles, only those in trouble say why they are in their mode.


def paragraph(text: str, is_bad: bool = False) -> str:
    return f'<div class="mav{" bad" * is_bad}">{escape(text)}</div>'


class Panel:
    """Shows each vehicle's mode, position and faults."""

    def __init__(self, server: viser.ViserServer, while_empty: str) -> None:
        server.gui.add_html(_STYLE, order=-2)
        self._while_empty = paragraph(while_empty)
        self._table = server.gui.add_html(self._while_empty)

    def show(self, vehicles: Mapping[str, Sighting]) -> None:
        explains = len(vehicles) <= REASONS_UP_TO
        rows = "".join(_row(*each, n, explains) for n, each in enumerate(vehicles.items()))
        self._table.content = f'<div class="mav">{rows}</div>' if rows else self._while_empty


def _row(name: str, vehicle: Sighting, index: int, explains: bool) -> str:
    is_bad = vehicle.is_silent or vehicle.mode in ALARMING_MODES
    mode, why = vehicle.mode.replace("_", " "), vehicle.reason if explains or is_bad else ""
    if vehicle.is_silent:
        mode, why = "silent", f"not heard for {vehicle.silent_s:.0f} s; its mode was {mode}"
    place = ", ".join(f"{round(each, 2) + 0:.2f}" for each in vehicle.position or ())
    notes = [f'<div class="why">{escape(why)}</div>'] if why else []
    notes += [f'<div class="why bad fault">{escape(fault)}</div>' for fault in vehicle.faults]
    return (
        f'<div class="row"><span class="dot" style="background: rgb{colour_of(index)}"></span>'
        f'<b>{escape(label_of(name))}</b><span class="mode{" bad" * is_bad}">{escape(mode)}</span>'
        f'<span class="place">{place}</span></div>{"".join(notes)}'
    )
