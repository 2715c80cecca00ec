"""Carries to a bag what the folder has of a control step, and `FlightStatus` has no place for.

The note has the form of a `scene` event that changes nothing, since it shares their topic.
"""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

from mav_nmpc.flight.step import Step
from mav_nmpc.recording.format import NOTED_COLUMNS, TRACKING_COLUMNS, noted_numbers


def step_note(step: Step, events: Sequence[Mapping[str, Any]] = ()) -> str:
    numbers = dict(zip(NOTED_COLUMNS, noted_numbers(step), strict=True))
    tracking = [numbers.pop(name) for name in TRACKING_COLUMNS]
    note: dict[str, Any] = {"kind": "scene", "t": round(step.time_s, 3), "obstacles": {}}
    if step.tracking:
        note["tracking"] = tracking
    note["columns"] = {name: value for name, value in numbers.items() if math.isfinite(value)}
    if events:
        note["events"] = events
    return json.dumps(note, separators=(",", ":"))


def is_step_note(scene: Mapping[str, Any]) -> bool:
    return "tracking" in scene or "columns" in scene


def numbers_of(note: Mapping[str, Any]) -> list[float]:
    """In the order of NOTED_COLUMNS, with NaN for those that the note lacks."""
    tracking = zip(TRACKING_COLUMNS, note.get("tracking", ()), strict=False)
    known = {**dict(tracking), **note.get("columns", {})}
    return [known.get(name, math.nan) for name in NOTED_COLUMNS]
