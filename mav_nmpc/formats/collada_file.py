"""Reads COLLADA files. Trimesh would skip broken parts, and applies no unit or up axis."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from mav_nmpc.formats.reading import Reading, Refusal, left_out, upright

UNREAD = {
    "library_geometries": ("ph", "spline", "convex_mesh", "brep", "linestrips"),
    "library_visual_scenes": ("instance_controller", "skew"),
    "library_nodes": ("instance_controller", "skew"),
}
"""pycollada passes over these elements, or over the whole geometry that has one."""


def read_collada(path: Path) -> Reading:
    import collada

    root = ElementTree.parse(path).getroot()
    for library, tags in UNREAD.items():
        for tag in (each for each in tags if root.findall(f"{{*}}{library}//{{*}}{each}")):
            raise Refusal(f"has the element <{tag}>, which cannot be read; export it as triangles")
    unit_m, up_axis = _stated(root.find("{*}asset"), (1.0, "Y_UP"))
    for asset in (
        part for library in UNREAD for part in root.findall(f"{{*}}{library}//{{*}}asset")
    ):
        if _stated(asset, (unit_m, up_axis)) != (unit_m, up_axis):
            raise Refusal("has a part with a <unit> or an <up_axis> of its own; export it as one")
    document = collada.Collada(str(path), ignore=[collada.common.DaeUnsupportedError])
    if len(document.geometries) < len(root.findall("{*}library_geometries//{*}mesh")):
        raise Refusal(f"has a <geometry> that cannot be read: {document.errors[:1]}")
    parts = []
    for geometry in document.scene.objects("geometry") if document.scene else ():
        for primitive in geometry.primitives():
            faces: Any = primitive.triangleset() if hasattr(primitive, "triangleset") else primitive
            if len(faces) and faces.vertex_index.shape[-1] == 3:
                parts.append(faces.vertex[faces.vertex_index])
    lines = len(root.findall("{*}library_geometries//{*}lines"))
    return Reading(unit_m * upright(parts, up_axis), left_out({"sets of lines": lines}))


def _stated(asset: ElementTree.Element | None, default: tuple[float, str]) -> tuple[float, str]:
    """The unit in metres, and the up axis."""
    if asset is None:
        return default
    unit = asset.find("{*}unit")
    unit_m = default[0] if unit is None else float(unit.get("meter", "1").replace(",", "."))
    return unit_m or 1.0, asset.findtext("{*}up_axis", "").strip() or default[1]
