"""Finds what a glTF file holds that trimesh would pass over."""

import json
import struct
from pathlib import Path
from typing import Any

from mav_nmpc.formats.reading import Refusal, left_out

POINTS, LINES, FAN = (0,), (1, 2, 3), 6  # These are modes of a primitive.
PLACING = ("EXT_mesh_gpu_instancing", "CESIUM_RTC")  # These copy or move a mesh.
HARMLESS = ("material", "texture", "light", "KHR_xmp", "technique")
"""An extension with one of these in its name changes only the looks."""


def check_gltf(path: Path) -> tuple[str, ...]:
    """Returns the notes on what has no surface."""
    tree = _tree(path)
    required = [name for name in tree.get("extensionsRequired", []) if not _is_harmless(name)]
    nodes = tree.get("nodes", [])
    used = [name for part in (tree, *nodes) for name in part.get("extensions", {})]
    for name in (*required, *(each for each in used if each in PLACING)):
        raise _unread(f"the extension {name}")
    for node in (each for each in nodes if "mesh" in each):
        for key in (each for each in ("skin", "camera") if each in node):
            raise _unread(f"a {key} on a mesh")
        if any(node.get("weights", ())):
            raise _unread("morph targets")
    modes = []
    for mesh in tree.get("meshes", []):
        if any(mesh.get("weights", ())):
            raise _unread("morph targets")
        for primitive in mesh.get("primitives", []):
            modes.append(primitive.get("mode", 4))
            indices = (primitive.get("attributes", {}).get("POSITION"), primitive.get("indices"))
            accessors = [tree["accessors"][index] for index in indices if index is not None]
            if any("sparse" in each or each.get("normalized") for each in accessors):
                raise _unread("a sparse or normalized accessor")
    if FAN in modes:
        raise _unread("triangle fans")
    return left_out(
        {
            "sets of points": sum(map(modes.count, POINTS)),
            "sets of lines": sum(map(modes.count, LINES)),
            "other scenes": len(tree.get("scenes", [])[1:]),
        }
    )


def _is_harmless(name: str) -> bool:
    return name == "KHR_mesh_quantization" or any(word in name for word in HARMLESS)


def _unread(what: str) -> Refusal:
    return Refusal(f"has {what}, which cannot be read; export it as plain triangles")


def _tree(path: Path) -> Any:
    with path.open("rb") as file:
        head = file.read(20)
        if not head.startswith(b"glTF"):
            return json.loads(head + file.read())
        (size,) = struct.unpack_from("<I", head, 12)
        return json.loads(file.read(size).rstrip(b"\0"))
