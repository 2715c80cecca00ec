"""Which obstacles there were, and when: the settings and the scene notes put together."""

import bisect
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.recording.log import FlightLog

Fields = dict[str, Any]


@dataclass
class History:
    """An obstacle's fields from each time on; None while it is not there."""

    role: str
    """`configured`, `tracked`, or `unknown` for a simulated obstacle hidden from the controller."""
    times_s: list[float] = field(default_factory=list)
    states: list[Fields | None] = field(default_factory=list)

    def at(self, time_s: float) -> Fields | None:
        index = bisect.bisect(self.times_s, time_s + 1e-6)
        return self.states[index - 1] if index else None

    def add(self, time_s: float, state: Fields | None) -> None:
        if state != (self.states[-1] if self.states else None):
            self.times_s.append(time_s)
            self.states.append(state)


def obstacle_histories(log: FlightLog) -> dict[str, History]:
    histories: dict[str, History] = {}
    configured: dict[str, Fields] = {}
    tracked: dict[str, Fields] = {}
    for event in log.events:
        if event["kind"] == "settings":
            before, configured = configured, event["settings"].get("obstacles", {})
            changed = {**before, **configured}
        elif event["kind"] == "scene":
            changed = event["obstacles"]
            for name, fields in changed.items():
                if fields is None:
                    tracked.pop(name, None)
                elif "type" in fields:
                    tracked[name] = fields
                elif name in tracked:
                    tracked[name] = {**tracked[name], **fields}
        else:
            continue
        for name in changed:
            history = histories.setdefault(name, History("configured"))
            if name in tracked:
                history.role = "tracked"
            history.add(event["t"], tracked.get(name, configured.get(name)))
    return {**_unknown_to_controller(log, histories), **histories}


def points_seen(log: FlightLog) -> tuple[Array, Array]:
    """When each point was first noted, and the points."""
    scans = [(e["t"], np.reshape(e.get("points", ()), (-1, 3))) for e in log.of_kind("scene")]
    times_s = np.concatenate([[], *(np.full(len(points), t) for t, points in scans)])
    return times_s, np.vstack([np.empty((0, 3)), *(points for _, points in scans)])


def _unknown_to_controller(log: FlightLog, known: dict[str, History]) -> dict[str, History]:
    if not log.of_kind("truth") or not log.of_kind("settings"):
        return {}
    obstacles = log.of_kind("settings")[0]["settings"].get("simulator", {}).get("obstacles", {})
    return {
        f"{name} (true)" if name in known else name: History("unknown", [0.0], [fields])
        for name, fields in obstacles.items()
        if name not in known or known[name].role != "tracked"
    }
