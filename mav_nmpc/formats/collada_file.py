"""Reads COLLADA files. Trimesh would skip broken parts, and applies no unit or up axis."""

from pathlib import Path
from typing import Any

from mav_nmpc.formats.reading import Reading, Refusal, left_out, upright

UNREAD = ("ph", "instance_controller", "spline", "convex_mesh", "brep")
"""pycollada passes over these surfaces: polygons with holes, skins, and other geometry."""
LINES = ("lines", "linestrips")


def read_collada(path: Path) -> Reading:
    import collada

    document = collada.Collada(str(path), ignore=[collada.common.DaeUnsupportedError])
    tags = [str(each.tag).rpartition("}")[2] for each in document.xmlnode.iter()]
    physical = [each for each in document.xmlnode.iter() if str(each.tag).endswith("}mesh")]
    for tag in (each for each in UNREAD if each in tags):
        raise Refusal(f"has the element <{tag}>, which cannot be read; export it as triangles")
    if len(document.geometries) < len(physical):
        raise Refusal(f"has a <geometry> that cannot be read: {document.errors[:1]}")
    parts = []
    for geometry in document.scene.objects("geometry") if document.scene else ():
        for primitive in geometry.primitives():
            faces: Any = primitive.triangleset() if hasattr(primitive, "triangleset") else primitive
            if len(faces) and faces.vertex_index.shape[-1] == 3:
                parts.append(faces.vertex[faces.vertex_index])
    about = document.assetInfo
    # A part may state a unit or an axis of its own, which pycollada does not apply.
    for tag, attribute in (("unit", "meter"), ("up_axis", "")):
        stated = {
            float(each.get(attribute, 1)) if attribute else (each.text or "").strip()
            for each in document.xmlnode.iter()
            if str(each.tag).endswith(f"}}{tag}")
        }
        if len(stated) > 1:
            raise Refusal(f"has parts that differ in their <{tag}>; export it again as one model")
    triangles = float(about.unitmeter or 1.0) * upright(parts, about.upaxis)
    return Reading(triangles, left_out({"sets of lines": sum(map(tags.count, LINES))}))
