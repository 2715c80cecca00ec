"""Listens to running vehicles for the live view."""

import math
import time
from typing import Any

import numpy as np
from nav_msgs.msg import Path
from visualization_msgs.msg import Marker, MarkerArray

from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.msg import FlightStatus
from mav_nmpc.ros.messages.convert import wxyz, xyz
from mav_nmpc.ros.nodes.polling import PolledSubscription, any_publisher
from mav_nmpc.view.sighting import Drawing, Sighting

SEARCH_PERIOD_S = 0.5
PLAN_LASTS_S = 0.5
MARKER_DEPTH = 10  # Each message holds a part of a large scene, or its deletions, so none may drop.
_KINDS = {
    Marker.CUBE: "box",
    Marker.CYLINDER: "cylinder",
    Marker.SPHERE: "ball",
    Marker.SPHERE_LIST: "balls",
    Marker.TRIANGLE_LIST: "triangles",
    Marker.LINE_STRIP: "line",
    Marker.LINE_LIST: "lines",
    Marker.POINTS: "points",
}


class Watcher:
    """Finds the vehicles in and below a namespace.

    A node draws its markers only while they have a subscriber, so `rest` frees it of that work.
    """

    def __init__(self, node: Any, namespace: str) -> None:
        self._node, self._prefix = node, f"/{namespace}/".replace("//", "/")
        self._feeds: dict[str, _Feed] = {}
        self._searched_s = -math.inf

    def look(self) -> dict[str, Sighting]:
        """By namespace. A vehicle that has gone stays, as silent."""
        if (now_s := time.monotonic()) - self._searched_s > SEARCH_PERIOD_S:
            self._searched_s = now_s
            for name in self._namespaces() - self._feeds.keys():
                self._feeds[name] = _Feed(self._node, name)
        sightings = {name: self._feeds[name].look(now_s) for name in sorted(self._feeds, key=_rank)}
        return {name: sighting for name, sighting in sightings.items() if sighting}

    def rest(self) -> None:
        while self._feeds:
            self._feeds.popitem()[1].close()

    def _namespaces(self) -> set[str]:
        return {
            topic.rpartition("/")[0].strip("/")
            for topic, kinds in self._node.get_topic_names_and_types()
            if topic.startswith(self._prefix)
            and topic.endswith("/flight_status")
            and kinds == ["mav_nmpc/msg/FlightStatus"]
        }


class _Feed:
    """The topics of one vehicle."""

    def __init__(self, node: Any, namespace: str) -> None:
        prefix, newest = f"/{namespace}".rstrip("/"), any_publisher(1)
        self._statuses = PolledSubscription(node, FlightStatus, f"{prefix}/flight_status", newest)
        self._plans = PolledSubscription(node, Path, f"{prefix}/predicted_path", newest)
        self._markers = PolledSubscription(node, MarkerArray, f"{prefix}/markers", MARKER_DEPTH)
        self._status: Any = None
        self._plan: Array | None = None
        self._heard_s = self._planned_s = -math.inf
        self._drawings: dict[str, Drawing] = {}

    def close(self) -> None:
        for subscription in (self._statuses, self._plans, self._markers):
            subscription.close()

    def look(self, now_s: float) -> Sighting | None:
        if taken := self._statuses.take():
            if self._status and taken.message.time < self._status.time:
                self._drawings = {}  # The node was restarted, and deletes none of its old markers.
            self._status, self._heard_s = taken.message, now_s
        if taken := self._plans.take():
            plan = _points([each.pose.position for each in taken.message.poses])
            self._plan, self._planned_s = plan if len(plan) > 1 else None, now_s
        for _ in range(MARKER_DEPTH):
            for marker in taken.message.markers if (taken := self._markers.take()) else ():
                self._take_marker(marker)
        if (status := self._status) is None:
            return None
        position, orientation = _known(xyz(status.position)), wxyz(status.orientation)
        return Sighting(
            silent_s=now_s - self._heard_s,
            mode=status.mode,
            reason=status.reason,
            faults=tuple(status.faults),
            airborne=status.airborne,
            position=position,
            orientation=orientation if math.hypot(*orientation) > 0 else (1.0, 0.0, 0.0, 0.0),
            goal=_known(xyz(status.goal)),
            plan=self._plan if now_s - self._planned_s < PLAN_LASTS_S else None,
            drawings=self._drawings,
        )

    def _take_marker(self, marker: Any) -> None:
        """Other nodes may publish on `markers` too, so only what has our namespaces is kept."""
        label = f"{marker.ns} #{marker.id}" if marker.id else marker.ns
        if marker.action == Marker.DELETE:
            self._drawings.pop(label, None)
        elif (kind := _KINDS.get(marker.type)) and _is_ours(marker.ns, kind, len(marker.points)):
            pose, colour = marker.pose, marker.color
            self._drawings[label] = Drawing(
                kind,
                xyz(pose.position),
                wxyz(pose.orientation),
                xyz(marker.scale),
                (colour.r, colour.g, colour.b, colour.a),
                _points(marker.points),
            )


def _is_ours(namespace: str, kind: str, count: int) -> bool:
    if namespace.startswith("obstacles/"):
        return kind in ("box", "cylinder", "ball", "triangles") and count % 3 == 0
    if namespace == "arena":
        return kind == "lines" and count == 24
    kinds = {"vehicle": "balls", "route": "line", "trajectory": "line", "points": "points"}
    return kinds.get(namespace) == kind and count > 0


def _points(points: Any) -> Array:
    return np.array([xyz(point) for point in points]).reshape(-1, 3)


def _known(point: Vector3) -> Vector3 | None:
    return point if all(map(math.isfinite, point)) else None


def _rank(name: str) -> tuple[int, str]:
    """Puts uav2 before uav10."""
    return len(name), name
