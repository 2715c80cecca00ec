"""Reads OBJ files. Trimesh misplaces relative indices, and drops a line that is indented."""

import re
from array import array
from pathlib import Path

import numpy as np

from mav_nmpc.common.text import decode_text
from mav_nmpc.formats.columns import length_unit_in, to_si
from mav_nmpc.formats.reading import Reading, Refusal, left_out

_UNIT = re.compile(r"^#\s*File units\s*=(.*)", re.MULTILINE)  # SketchUp writes this.


def read_obj(path: Path) -> Reading:
    """Each face becomes a fan of triangles."""
    text = decode_text(path.read_bytes())
    coordinates, corners = array("d"), array("q")
    others, continued = 0, ""
    for number, line in enumerate(text.splitlines(), start=1):
        if line.endswith("\\"):
            continued += line[:-1] + " "
            continue
        keyword, *words = (continued + line).partition("#")[0].split() or [""]
        continued = ""
        try:
            if keyword == "v":
                x, y, z = map(float, words[:3])
                coordinates.extend((x, y, z))
            elif keyword == "f":
                _add_face(words, len(coordinates) // 3, corners)
        except (ValueError, OverflowError):
            raise Refusal(f"has a problem in line {number}: {line[:80]!r} cannot be read") from None
        if keyword == "surf":
            raise Refusal(
                f"has a free-form surface (surf) in line {number}; export it as triangles"
            )
        others += keyword in ("l", "p", "curv")
    points, indices = np.reshape(coordinates, (-1, 3)), np.array(corners, int).reshape(-1, 3)
    if len(indices) and not 0 <= indices.min() <= indices.max() < len(points):
        raise Refusal("has a face with a vertex that is not there")
    stated = _UNIT.search(text[:4096])
    unit_m = to_si("x", length_unit_in(stated[1])) if stated else None
    return Reading(points[indices], left_out({"lines and points": others}), unit_m or 1.0)


def _add_face(words: list[str], vertex_count: int, corners: "array[int]") -> None:
    """A negative index counts back from the last vertex so far."""
    given = [int(word.partition("/")[0]) for word in words]
    face = [index - 1 if index >= 0 else vertex_count + index for index in given]
    for n in range(1, len(face) - 1):
        corners.extend((face[0], face[n], face[n + 1]))
