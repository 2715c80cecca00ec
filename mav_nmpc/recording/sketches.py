"""Coarse copies of a flight's map files, so that its report needs none of them."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mav_nmpc.config import as_dict
from mav_nmpc.obstacles import Mesh
from mav_nmpc.obstacles.map_file import MapFile


def sketch_event(shape: MapFile, time_s: float) -> dict[str, Any]:
    """The arrays are packed, because writing so many numbers would stall a node's commands."""
    vertices, triangles = shape.sketch
    return {
        "kind": "sketch",
        "t": round(time_s, 3),
        "of": as_dict(shape),
        "vertices": base64.b64encode(vertices.astype("<f4").tobytes()).decode(),
        "triangles": base64.b64encode(triangles.astype("<u4").tobytes()).decode(),
    }


def recorded_sketch(shape: MapFile, events: Sequence[Mapping[str, Any]]) -> Mesh | None:
    """None if there is none among these `sketch` events, or only a damaged one."""
    for event in reversed([each for each in events if each["of"] == as_dict(shape)]):
        try:
            vertices = np.frombuffer(base64.b64decode(event["vertices"]), "<f4").reshape(-1, 3)
            triangles = np.frombuffer(base64.b64decode(event["triangles"]), "<u4").reshape(-1, 3)
        except ValueError:
            continue
        if triangles.max(initial=0) < len(vertices) and np.isfinite(vertices).all():
            return Mesh(vertices.astype(float), triangles.astype(np.int64))
    return None
