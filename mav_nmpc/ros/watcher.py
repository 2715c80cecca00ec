"""Listens to running vehicles for the live view."""

import math
import time
import uuid
from typing import Any, NamedTuple

import numpy as np
from nav_msgs.msg import Path
from visualization_msgs.msg import Marker, MarkerArray

from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.msg import FlightStatus
from mav_nmpc.ros.messages.convert import wxyz, xyz
from mav_nmpc.ros.nodes.polling import PolledSubscription, any_publisher
from mav_nmpc.view.sighting import SILENT_S, Drawing, Sighting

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
        for feed in self._feeds.values():
            feed.close()

    def _namespaces(self) -> set[str]:
        return {
            topic.rpartition("/")[0].strip("/")
            for topic, kinds in self._node.get_topic_names_and_types()
            if topic.startswith(self._prefix)
            and topic.endswith("/flight_status")
            and kinds == ["mav_nmpc/msg/FlightStatus"]
        }


class _Topics(NamedTuple):
    """The subscriptions to one vehicle."""

    statuses: PolledSubscription
    plans: PolledSubscription
    markers: PolledSubscription


class _Feed:
    """What one vehicle has said. It subscribes when it is looked at, and remembers when closed."""

    def __init__(self, node: Any, namespace: str) -> None:
        self._node = node
        self._prefix = f"/{namespace}".rstrip("/")
        self._topics: _Topics | None = None
        self._status: Any = None
        self._plan: Array | None = None
        self._drawings: dict[str, Drawing] = {}
        self._run = uuid.uuid4().hex
        self._has_missed = True  # Anything may have happened while it was not subscribed.
        self._started_s = -math.inf
        self._heard_s = -math.inf
        self._planned_s = -math.inf

    def close(self) -> None:
        for subscription in self._topics or ():
            subscription.close()
        self._topics = None
        self._has_missed = True

    def _subscribe(self) -> _Topics:
        node, prefix, newest = self._node, self._prefix, any_publisher(1)
        return _Topics(
            statuses=PolledSubscription(node, FlightStatus, f"{prefix}/flight_status", newest),
            plans=PolledSubscription(node, Path, f"{prefix}/predicted_path", newest),
            markers=PolledSubscription(node, MarkerArray, f"{prefix}/markers", MARKER_DEPTH),
        )

    def _take_status(self, status: Any, now_s: float) -> None:
        # The times of two nodes that share a name would go back again and again, with no pause.
        was_silent = self._status is not None and now_s - self._heard_s > SILENT_S
        was_restarted = was_silent and status.time < self._status.time
        if was_restarted:
            self._run = uuid.uuid4().hex
        if was_restarted or self._has_missed:
            self._drawings = {}  # Nobody will delete the old ones, and the rest are sent again.
            self._started_s = now_s - status.time
            self._has_missed = False
        self._status = status
        self._heard_s = now_s

    def look(self, now_s: float) -> Sighting | None:
        topics = self._topics = self._topics or self._subscribe()
        if taken := topics.statuses.take():
            self._take_status(taken[0], now_s)
        if taken := topics.plans.take():
            plan = _points([each.pose.position for each in taken[0].poses])
            self._plan, self._planned_s = plan if len(plan) > 1 else None, now_s
        for _ in range(MARKER_DEPTH):
            for marker in taken[0].markers if (taken := topics.markers.take()) else ():
                self._take_marker(marker)
        if (status := self._status) is None:
            return None
        position, orientation = _known(xyz(status.position)), wxyz(status.orientation)
        return Sighting(
            run=self._run,
            started_s=self._started_s,
            heard_s=self._heard_s,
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
