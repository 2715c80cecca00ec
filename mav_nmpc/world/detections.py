"""Obstacles that a perception node adds, updates and removes."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.journal import Journal
from mav_nmpc.obstacles import Convex, Shape
from mav_nmpc.obstacles.detection import Detection
from mav_nmpc.solver.scene import Obstacle, new_id
from mav_nmpc.world.track import COAST_S, GROWTH_TIME_S, SILENT_S, growth_m_s

MAX_DETECTIONS = 10_000  # This bounds the memory if a sender keeps making up new names.
MISSED_UPDATES = 2.5  # A slow stream counts as silent once it has missed two updates in a row.


class _Known(NamedTuple):
    """A detected obstacle, when it expires, and how long its next update may take."""

    shape: Shape
    obstacle: Obstacle
    ends_s: float
    patience_s: float


class Detections:
    """Keeps the detected obstacles by name, and stops those that are no longer updated."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._known: dict[str, _Known] = {}

    def __len__(self) -> int:
        return len(self._known)

    def update(self, name: str, detection: Detection | None, seen_s: float) -> str | None:
        """Adds or updates an obstacle, or removes it for None. Returns the reason for a refusal."""
        if detection is None:
            self._known.pop(name, None)
            return None
        before = self._known.get(name)
        if not before and len(self._known) >= MAX_DETECTIONS:
            return f"there are {MAX_DETECTIONS} already"
        if problem := _problem(detection):
            return problem
        obstacle = _obstacle(name, detection, seen_s, before.obstacle.id if before else new_id())
        period_s = seen_s - before.obstacle.epoch_s if before else math.inf
        patience_s = max(MISSED_UPDATES * period_s, SILENT_S)
        ends_s = seen_s + (detection.lifetime_s or math.inf)
        self._known[name] = _Known(detection.shape, obstacle, ends_s, patience_s)
        return None

    def present(self, now_s: float) -> list[tuple[Shape, Obstacle]]:
        self._known = {name: known for name, known in self._known.items() if known.ends_s > now_s}
        for name, known in self._known.items():
            obstacle = known.obstacle
            if now_s - obstacle.epoch_s > known.patience_s:
                moves_s = max(known.patience_s, COAST_S)
                message = f"obstacle {name} is no longer updated; it stays"
                self._journal.warn(now_s, message, "silent")
                if obstacle.path is None and isinstance(known.shape, Convex):
                    times_s = (obstacle.epoch_s, obstacle.epoch_s + moves_s)
                    path = np.array([[at_s, *obstacle.center_at(at_s)] for at_s in times_s])
                    obstacle = replace(obstacle, path=path)
                self._known[name] = known._replace(obstacle=obstacle, patience_s=math.inf)
        return [(known.shape, known.obstacle) for known in self._known.values()]


def _obstacle(name: str, detection: Detection, seen_s: float, id: int) -> Obstacle:
    placed, path, rate_m_s = detection.shape.placed(name), None, detection.uncertainty_rate_m_s
    if detection.path_times_s is not None and detection.path_positions is not None:
        path = np.column_stack([seen_s + detection.path_times_s, detection.path_positions])
        if path[0, 0] > seen_s:
            path = np.vstack([[seen_s, *placed.center], path])
    elif not rate_m_s and placed.speed_m_s:
        rate_m_s = growth_m_s(placed.speed_m_s)  # With only a velocity given, it may yet turn.
    return replace(
        placed,
        epoch_s=seen_s,
        path=path,
        padding_m=detection.uncertainty_m,
        padding_rate_m_s=rate_m_s,
        padding_limit_m=detection.uncertainty_m + GROWTH_TIME_S * rate_m_s,
        id=id,
    )


def _problem(detection: Detection) -> str | None:
    for name in ("uncertainty_m", "uncertainty_rate_m_s", "lifetime_s"):
        if not 0.0 <= getattr(detection, name) < 1e9:
            return f"its {name} is {getattr(detection, name)}, expected a finite number, 0 or more"
    times_s, positions = detection.path_times_s, detection.path_positions
    if times_s is None or positions is None:
        return None
    if not isinstance(detection.shape, Convex):
        return "it has a path, which a shape of formulas cannot follow: write it with t"
    if not (0 < len(times_s) == len(positions) and np.all(np.diff(times_s) > 0)):
        return "its path needs one time for each position, and times that increase"
    if not np.abs(np.column_stack([times_s, positions])).max() < 1e9:
        return "its path is not finite"
    return None
