"""Reads a mesh or a cloud, as a program of its own: map_reader.py mesh|cloud FILE OUT.npy

Parsers hold Python's lock for long, and a broken file can crash them. Neither may reach a node that
flies. It writes triangles (n x 3 x 3) or points (n x 3) in metres with z up, or says why not.
"""

import io
import logging
import re
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

MOST = {"mesh": (5_000_000, "triangles"), "cloud": (20_000_000, "points")}
MESH_SUFFIXES = (".stl", ".obj", ".ply", ".dae", ".gltf", ".glb")
REFUSED = 3
_UPRIGHT = {"Y_UP": [[1, 0, 0], [0, 0, -1], [0, 1, 0]], "X_UP": [[0, -1, 0], [0, 0, -1], [1, 0, 0]]}
_COUNTS = {"mesh": rb"element\s+face\s+(\d+)", "cloud": rb"(?:element\s+vertex|POINTS)\s+(\d+)"}
_NUMBER = r"[-+]?(?:\d+[.,]?\d*|\.\d+)(?:e[-+]?\d+)?|[-+]?nan|[-+]?inf"
_AXIS_NAMES = ("{axis}", r"(pos\w*|point\w*|field)?\W?_?{axis}([\W_]m)?", "points[:_]{number}")

Array = NDArray[np.float64]


class Refusal(Exception):
    """What is wrong with the file, as the rest of a sentence about it."""


def read(kind: str, path: Path) -> Array:
    with path.open("rb") as file:
        head = file.read(4096)
    stated = re.search(_COUNTS[kind], head) if path.suffix.lower() in (".ply", ".pcd") else None
    if stated:
        _check_count(kind, int(stated[1]))
    items = _mesh(path, head) if kind == "mesh" else _cloud(path)
    if stated and len(items) < int(stated[1]):
        raise Refusal(
            f"is cut short: it has {len(items):,} of its {int(stated[1]):,} {MOST[kind][1]}"
        )
    _check_count(kind, len(items))
    finite = np.isfinite(items).all(axis=tuple(range(1, items.ndim)))
    if kind == "mesh" and not finite.all():
        raise Refusal("has corners that are not finite")
    if not finite.any():
        other = "; if it is a cloud, give it type: cloud" if kind == "mesh" else ""
        raise Refusal(f"has no {MOST[kind][1]}{other}")
    return items[finite]


def _check_count(kind: str, count: int) -> None:
    most, noun = MOST[kind]
    if count > most:
        raise Refusal(f"has {count:,} {noun}, and the limit is {most:,}; thin it first")


def _mesh(path: Path, head: bytes) -> Array:
    suffix = path.suffix.lower()
    if suffix not in MESH_SUFFIXES:
        raise Refusal(f"is no mesh, expected one of {', '.join(MESH_SUFFIXES)}")
    if suffix == ".dae":
        return _collada(path)
    import trimesh

    options = {"process": False, "skip_materials": True, "file_type": suffix[1:]}
    scene = trimesh.load_scene(_whole_stl(path, head) if suffix == ".stl" else str(path), **options)
    parts = [each.triangles for each in scene.dump() if isinstance(each, trimesh.Trimesh)]
    if any(len(each.vertices) and not each.vertices.any() for each in scene.geometry.values()):
        raise Refusal("has a part that cannot be read; export it with no Draco compression")
    return _upright(parts, "Y_UP" if suffix in (".gltf", ".glb") else "Z_UP")


def _whole_stl(path: Path, head: bytes) -> io.BytesIO:
    """Some programs pad a binary file."""
    count = int.from_bytes(head[80:84], "little")
    size = 84 + 50 * count
    if size <= path.stat().st_size < size + 4096:
        _check_count("mesh", count)
        return io.BytesIO(path.read_bytes()[:size])
    if b"endsolid" not in (data := path.read_bytes())[-4096:].lower():
        raise Refusal("is cut short, or is no STL file")
    return io.BytesIO(data)


def _collada(path: Path) -> Array:
    """Trimesh would skip broken parts in silence, and leaves the unit and the up axis to us."""
    import collada

    document = collada.Collada(str(path), ignore=[collada.common.DaeUnsupportedError])
    parts = []
    for geometry in document.scene.objects("geometry") if document.scene else ():
        for primitive in geometry.primitives():
            faces: Any = primitive.triangleset() if hasattr(primitive, "triangleset") else primitive
            if len(faces) and faces.vertex_index.shape[-1] == 3:
                parts.append(faces.vertex[faces.vertex_index])
    about = document.assetInfo
    return float(about.unitmeter or 1.0) * _upright(parts, about.upaxis)


def _upright(parts: list[Array], up_axis: str) -> Array:
    triangles = np.concatenate([np.empty((0, 3, 3)), *parts])
    return np.asarray(triangles @ np.transpose(_UPRIGHT.get(up_axis, np.eye(3))))


def _cloud(path: Path) -> Array:
    suffix = path.suffix.lower()
    if suffix == ".pcd":
        from pypcd4 import PointCloud

        rows = np.atleast_1d(PointCloud.from_path(path).pc_data)
        if not set("xyz") <= set(names := rows.dtype.names or ()):
            raise Refusal(f"has the fields {' '.join(names)}, expected x, y and z")
        return np.column_stack([rows[axis].astype(float) for axis in "xyz"])
    if suffix == ".ply":
        from trimesh.exchange.ply import load_ply

        with path.open("rb") as file:
            vertices = load_ply(file, fix_texture=False, skip_materials=True).get("vertices", ())
        return np.array(vertices, dtype=float).reshape(-1, 3)
    if suffix in MESH_SUFFIXES:
        raise Refusal("is a mesh; give it type: mesh")
    return _text(path.read_bytes())


def _text(data: bytes) -> Array:
    """Rows of numbers, whose first three are x, y and z unless a header names others so."""
    text = data.decode(
        "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace"
    ).replace("\r", "\n")
    first = re.search(rf'(?im)^(?:[ \t"]*(?:{_NUMBER})"?(?:[,;\t ]+|$)){{3}}.*', text[:100_000])
    if "\0" in text[:4096] or not first:
        raise Refusal(
            "has no rows of x, y, z; expected PCD, PLY, or text with a point on each line"
        )
    row = first[0].strip()
    has_decimal_commas = re.search(r"[;\t]|\d +[-+\d]", row.replace(",\t", ","))
    body = text[first.start() :].translate(
        str.maketrans({",": "." if has_decimal_commas else " ", ";": " ", '"': " "})
    )
    count = len(body[:10_000].splitlines()[0].split())
    columns = _columns(text[: first.start()].lower().split("\n"), count)
    try:
        return np.loadtxt(io.StringIO(body, None), usecols=columns, ndmin=2)
    except ValueError as error:
        raise Refusal(f"has a row that is not x, y, z: {error}") from None


def _columns(header: list[str], count: int) -> list[int]:
    """Where x, y and z are among so many columns, by the lines above them."""
    for line in (each for each in header if not each.startswith(("#", "//"))):
        cells = re.split(r"[,;\s]+", line.strip())
        if sum(bool(re.fullmatch(r"\W?\d[\d.]*\W?", cell)) for cell in cells) >= max(count - 1, 2):
            raise Refusal(f"has a row that is not x, y, z: {line[:80]}")
    unknown = []
    for line in reversed([re.sub(r"[\[(].*?[\])]", "", each).strip("#/% ") for each in header]):
        parts = re.split(r"[,;\t]", line) if re.search(r"[,;\t]", line) else line.split()
        names = [part.strip('" ') for part in parts]
        for form in _AXIS_NAMES:
            patterns = [form.format(axis=axis, number=n) for n, axis in enumerate("xyz")]
            found = [
                [at for at, name in enumerate(names) if re.fullmatch(p, name)] for p in patterns
            ]
            if all(len(each) == 1 for each in found):
                return [each[0] for each in found]
        unknown += [line] if len(names) == count > 3 and parts != line.split() else []
    if unknown:
        raise Refusal(f"has the columns {unknown[0][:80]}; name three of them x, y and z")
    return [0, 1, 2]


def main(kind: str, file: str, out: str) -> int:
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")
    try:
        np.save(out, read(kind, Path(file)))
        return 0
    except Refusal as refusal:
        problem = str(refusal)
    except ModuleNotFoundError as error:
        package = {"collada": "pycollada"}.get(str(error.name), error.name)
        problem = f"needs {package} to be read: pip install {package}"
    except Exception as error:  # Each library has errors of its own, for each way to be broken.
        problem = f"is broken, or not what its name says ({' '.join(str(error).split())[:100]})"
    print(problem)
    return REFUSED


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
