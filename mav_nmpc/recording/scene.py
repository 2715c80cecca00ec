"""Records what the settings do not hold: moving or temporary obstacles, and points."""

import json
import math
import random
from typing import TYPE_CHECKING, Any

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.config import as_dict
from mav_nmpc.obstacles import Shape

if TYPE_CHECKING:
    from mav_nmpc.flight.controller import Controller

OBSTACLE_PERIOD_S = 0.2
POINTS_PERIOD_S = 0.6
REPEAT_PERIOD_S = 10.0
"""How often whole shapes are sent again, for a bag whose recording starts late."""
VOXEL_M = 0.1
POINTS_SAMPLED, POINTS_LOOKED_AT = 30_000, 3000
MAX_VOXELS = 100_000


class SceneWatcher:
    """Watches the controller's surroundings, and reports their changes as `scene` events."""

    def __init__(self) -> None:
        self._obstacles_s = self._points_s = self._repeated_s = -math.inf
        self._told: dict[str, tuple[Shape, dict[str, Any]]] = {}
        self._voxels: set[tuple[int, ...]] = set()
        self._random = random.Random(0)

    def poll(self, controller: "Controller", now_s: float) -> str | None:
        """A line of `events.jsonl` with what has changed, if anything has and it is time."""
        if now_s - self._obstacles_s < OBSTACLE_PERIOD_S - 1e-3:
            return None
        self._obstacles_s = now_s
        changes: dict[str, Any] = {"obstacles": self._changed_obstacles(controller, now_s)}
        if now_s - self._points_s >= POINTS_PERIOD_S - 1e-3:
            self._points_s = now_s
            changes["points"] = self._new_points(
                controller.surroundings.points.sample(POINTS_SAMPLED)
            )
        if not any(changes.values()):
            return None
        return json.dumps({"kind": "scene", "t": round(now_s, 3), **changes}, separators=(",", ":"))

    def _changed_obstacles(self, controller: "Controller", now_s: float) -> dict[str, Any]:
        """By name: the whole shape at first, then its changed fields, and None when it is gone."""
        configured, shapes = controller.config.obstacles, controller.surroundings.shapes(now_s)
        repeat = now_s - self._repeated_s >= REPEAT_PERIOD_S
        if repeat:
            self._repeated_s = now_s
        changes: dict[str, Any] = {name: None for name in self._told if name not in shapes}
        told = {}
        for name, shape in shapes.items():
            if shape is configured.get(name):
                continue
            last, before = self._told.get(name, (None, {}))
            fields = before if shape is last else _rounded(as_dict(shape))
            told[name] = (shape, fields)
            if repeat or fields["type"] != before.get("type"):
                changes[name] = fields
            elif fields != before:
                changes[name] = {key: new for key, new in fields.items() if new != before[key]}
        self._told = told
        return changes

    def _new_points(self, points: Array) -> list[float]:
        if len(points) > POINTS_LOOKED_AT:
            points = points[
                np.frombuffer(self._random.randbytes(4 * POINTS_LOOKED_AT), "<u4") % len(points)
            ]
        if len(self._voxels) > MAX_VOXELS:
            self._voxels.clear()
        voxels = map(tuple, np.floor(points / VOXEL_M).astype(int).tolist())
        fresh = {voxel: row for row, voxel in enumerate(voxels) if voxel not in self._voxels}
        self._voxels.update(fresh)
        return list(points[list(fresh.values())].astype(float).round(2).ravel().tolist())


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return round(value, 3) if isinstance(value, float) else value
