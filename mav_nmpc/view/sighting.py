"""What the live view knows of a vehicle."""

from collections.abc import Mapping
from typing import NamedTuple

from mav_nmpc.common.vectors import Array, Quaternion, Vector3

SILENT_S = 1.0  # A node sends twenty statuses in this time.


class Drawing(NamedTuple):
    """One marker. `kind` is box, cylinder, ball, balls, triangles, line, lines or points."""

    kind: str
    position: Vector3
    orientation: Quaternion
    size: Vector3
    colour: tuple[float, float, float, float]
    points: Array


class Sighting(NamedTuple):
    """One vehicle, as last heard. `drawings` has its markers, by their namespaces.

    The times are those of `time.monotonic()`. `run` changes when its node is started anew.
    """

    run: str
    started_s: float
    heard_s: float
    silent_s: float
    mode: str
    reason: str
    faults: tuple[str, ...]
    airborne: bool
    position: Vector3 | None
    orientation: Quaternion
    goal: Vector3 | None
    plan: Array | None
    drawings: Mapping[str, Drawing]

    @property
    def is_silent(self) -> bool:
        return self.silent_s > SILENT_S


def label_of(namespace: str) -> str:
    return namespace or "vehicle"
