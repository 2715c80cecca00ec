"""Reads PLY files. Trimesh fails on a binary one with mixed faces, or with an empty element."""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mav_nmpc.common.vectors import Array
from mav_nmpc.formats.reading import Reading, Refusal, check_count, left_out

_TYPES = {
    **dict.fromkeys(("char", "int8"), "b"),
    **dict.fromkeys(("uchar", "uint8"), "B"),
    **dict.fromkeys(("short", "int16"), "h"),
    **dict.fromkeys(("ushort", "uint16"), "H"),
    **dict.fromkeys(("int", "int32"), "i"),
    **dict.fromkeys(("uint", "uint32"), "I"),
    **dict.fromkeys(("float", "float32"), "f"),
    **dict.fromkeys(("double", "float64"), "d"),
    "int64": "q",
    "uint64": "Q",
    "float16": "e",
}
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_NO_GEOMETRY = ("camera", "material", "range_grid", "sensor")

Values = dict[str, Any]  # For each property, a column; or for a list, a sequence of rows.


class Property(NamedTuple):
    """Its type is a code of `struct`. A list also has the type of its length."""

    name: str
    code: str
    length_code: str


class Element(NamedTuple):
    """So many rows, such as of vertices, each with these properties."""

    name: str
    size: int
    properties: list[Property]


def read_ply(kind: str, path: Path) -> Reading:
    with path.open("rb") as file:
        order, elements = _header(line.decode("latin-1").split() for line in file)
        sizes = {element.name: element.size for element in elements}
        check_count(kind, sizes.get("face" if kind == "mesh" else "vertex", 0))
        body = file.read()
    if kind == "mesh" and sizes.get("tristrips"):
        raise Refusal("has the element tristrips, which cannot be read; export it as triangles")
    if not order:  # Text becomes a binary body in which every number is a double.
        body = b"".join(_doubles(body))
        elements = [_as_doubles(element) for element in elements]
    wanted = {"vertex", "face"} if kind == "mesh" else {"vertex"}
    found: dict[str, Values] = {}
    offset = 0
    for element in (each for each in elements if each.size and each.properties):
        found[element.name], offset = _values(element, order or "=", body, offset)
    if body[offset:].strip(b"\0 \r\n") if order else body[offset:]:
        raise Refusal("has more data than its header declares, so its columns may be shifted")
    vertex = found.get("vertex", dict.fromkeys("xyz", ()))
    if not set("xyz") <= vertex.keys():
        raise Refusal(f"has the properties {' '.join(vertex)}, expected x, y and z")
    points = np.column_stack([np.asarray(vertex[axis], float) for axis in "xyz"])
    others = sizes.keys() - wanted - set(_NO_GEOMETRY)
    notes = left_out({f"the element {name}": sizes[name] for name in sorted(others)})
    return Reading(_triangles(points, found.get("face", {})) if kind == "mesh" else points, notes)


def _header(lines: Iterator[list[str]]) -> tuple[str, list[Element]]:
    order = ""
    elements: list[Element] = []
    if not "".join(next(lines, [])).lower().endswith("ply"):
        raise Refusal("does not start with the word ply, so it is no PLY file")
    for words in lines:
        match words:
            case ["format", form, *_] if form.lower() in _ORDERS:
                order = _ORDERS[form.lower()]
            case ["element", title, size] if size.isdigit():
                elements.append(Element(title, int(size), []))
            case ["property", "list", length, item, *name] if {length, item} <= _TYPES.keys():
                _add(elements[-1], Property(" ".join(name), _TYPES[item], _TYPES[length]))
            case ["property", item, *name] if item in _TYPES:
                _add(elements[-1], Property(" ".join(name), _TYPES[item], ""))
            case ["end_header"]:
                return order, elements
            case ["format" | "element" | "property", *_]:
                raise Refusal(f"has the line {' '.join(words)[:60]!r}, which is not valid PLY")
    raise Refusal("is cut short in its header")


def _add(element: Element, new: Property) -> None:
    """Of two properties with one name, the first counts."""
    is_repeat = any(each.name == new.name for each in element.properties)
    name = f"{new.name} {len(element.properties)}" if is_repeat else new.name
    element.properties.append(new._replace(name=name))


def _doubles(text: bytes) -> Iterator[bytes]:
    start = 0
    while start < len(text):
        end = text.find(b"\n", start + (1 << 20)) + 1 or len(text)
        words = text[start:end].rstrip(b"\0\x1a").replace(b"nan(ind)", b"nan").split()
        try:
            yield np.array(words, float).tobytes()
        except ValueError as error:
            raise Refusal(f"has a value that is no number ({error})") from None
        start = end


def _as_doubles(element: Element) -> Element:
    properties = [Property(name, "d", length and "d") for name, _, length in element.properties]
    return element._replace(properties=properties)


def _values(element: Element, order: str, body: bytes, offset: int) -> tuple[Values, int]:
    """Also returns where the element ends. Lists of one length are the usual, fast case."""
    try:
        first, _ = _row(element, order, body, offset)
        fields: list[tuple[Any, ...]] = []
        lengths = {}
        for (name, code, length_code), value in zip(element.properties, first, strict=True):
            if length_code:
                lengths[f"{name} length"] = len(value)
                fields.append((f"{name} length", order + length_code))
            fields.append((name, order + code, (len(value),) if length_code else ()))
        layout = np.dtype(fields)
        end = offset + element.size * layout.itemsize
        if end <= len(body):
            records = np.frombuffer(body, layout, element.size, offset)
            if all((records[name] == length).all() for name, length in lengths.items()):
                return {each.name: records[each.name] for each in element.properties}, end
        elif not lengths:
            raise struct.error
        rows = []
        for _ in range(element.size):
            row, offset = _row(element, order, body, offset)
            rows.append(row)
    except struct.error:
        raise Refusal(f"is cut short in its element {element.name}") from None
    names = [each.name for each in element.properties]
    return dict(zip(names, zip(*rows, strict=True), strict=True)), offset


def _row(element: Element, order: str, body: bytes, offset: int) -> tuple[list[Any], int]:
    row = []
    for _, code, length_code in element.properties:
        if length_code:
            (length,) = struct.unpack_from(order + length_code, body, offset)
            offset += struct.calcsize(order + length_code)
            code = f"{int(length)}{code}"
        values = struct.unpack_from(order + code, body, offset)
        offset += struct.calcsize(order + code)
        row.append(values if length_code else values[0])
    return row, offset


def _triangles(points: Array, face: Values) -> Array:
    """Each face becomes a fan."""
    faces: Any = face.get("vertex_indices", face.get("vertex_index", ()))
    if face and not len(faces):
        raise Refusal(f"has faces with the properties {' '.join(face)}, expected vertex_indices")
    groups: list[NDArray[np.intp]] = []
    if isinstance(faces, np.ndarray):
        groups.append(faces.astype(np.intp))
    else:
        for size in set(map(len, faces)):
            groups.append(np.array([each for each in faces if len(each) == size], np.intp))
    fans = [group[:, [0, n, n + 1]] for group in groups for n in range(1, group.shape[1] - 1)]
    corners = np.concatenate([np.empty((0, 3), np.intp), *fans])
    if len(corners) and not 0 <= corners.min() <= corners.max() < len(points):
        raise Refusal("has a face with a vertex that is not there")
    return np.asarray(points[corners])
