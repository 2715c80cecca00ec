"""Reads a mesh or a cloud, as a program of its own: map_reader mesh|cloud FILE OUT.npz

Parsers hold Python's lock for long, and a broken file can crash them. Neither may reach a node that
flies. It saves a `Reading`, or says why not.
"""

import io
import logging
import re
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mav_nmpc.formats.reading import MOST, Reading, Refusal, check_count, left_out, upright

MESH_SUFFIXES = (".stl", ".obj", ".ply", ".dae", ".gltf", ".glb")
REFUSED = 3
HEAD_BYTES = 4096


def read(kind: str, path: Path) -> Reading:
    reading = _mesh(path) if kind == "mesh" else _cloud(path)
    items = reading.items
    check_count(kind, len(items))
    finite = np.isfinite(items).all(axis=tuple(range(1, items.ndim)))
    if kind == "mesh" and not finite.all():
        raise Refusal("has corners that are not finite")
    if not finite.any():
        other = "; if it is a cloud, give it type: cloud" if kind == "mesh" else ""
        raise Refusal(f"has no {MOST[kind][1]}{other}")
    notes = left_out({"points that are not finite": int(np.count_nonzero(~finite))})
    return Reading(items if finite.all() else items[finite], reading.notes + notes, reading.unit_m)


def _mesh(path: Path) -> Reading:
    # Each reader is imported where it is used, since the nodes import this file too.
    match path.suffix.lower():
        case ".ply":
            from mav_nmpc.formats.ply import read_ply

            return read_ply("mesh", path)
        case ".dae":
            from mav_nmpc.formats.collada_file import read_collada

            return read_collada(path)
        case ".gltf" | ".glb":
            from mav_nmpc.formats.gltf import check_gltf

            notes = check_gltf(path)
            return Reading(upright(_by_trimesh(str(path), path), "Y_UP"), notes)
        case ".obj":
            from mav_nmpc.formats.obj import read_obj

            return read_obj(path)
        case ".stl":
            return Reading(upright(_by_trimesh(_whole_stl(path), path), "Z_UP"))
    raise Refusal(f"is no mesh, expected one of {', '.join(MESH_SUFFIXES)}")


def _by_trimesh(source: Any, path: Path) -> list[Any]:
    import trimesh

    file_type = path.suffix.lower()[1:]
    scene = trimesh.load_scene(source, file_type=file_type, process=False, skip_materials=True)
    if any(len(each.vertices) and not each.vertices.any() for each in scene.geometry.values()):
        raise Refusal("has a part that cannot be read; export it with no compression")
    return [each.triangles for each in scene.dump() if isinstance(each, trimesh.Trimesh)]


def _whole_stl(path: Path) -> io.BytesIO:
    """Some programs pad a binary file."""
    with path.open("rb") as file:
        count = int.from_bytes(file.read(84)[80:], "little")
    size = 84 + 50 * count
    if size <= path.stat().st_size < size + HEAD_BYTES:
        check_count("mesh", count)
        data = path.read_bytes()
        if len(data[size:].strip(b"\0 \r\n")) >= 50:
            raise Refusal(f"has more than the {count:,} triangles that its header declares")
        return io.BytesIO(data[:size])
    data = path.read_bytes()
    lower = data[-HEAD_BYTES:].lower()
    if lower.rfind(b"endsolid") <= lower.rfind(b"facet"):
        raise Refusal("is cut short, or is no STL file")
    return io.BytesIO(data)


def _cloud(path: Path) -> Reading:
    suffix = path.suffix.lower()
    if suffix == ".pcd":
        return _pcd(path)
    if suffix == ".ply":
        from mav_nmpc.formats.ply import read_ply

        return read_ply("cloud", path)
    if suffix in MESH_SUFFIXES:
        raise Refusal("is a mesh; give it type: mesh")
    from mav_nmpc.formats.cloud_table import read_cloud_table

    return read_cloud_table(path)


def _pcd(path: Path) -> Reading:
    from pypcd4 import PointCloud

    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    stated = re.search(rb"POINTS\s+(\d+)", head)
    count = int(stated[1]) if stated else 0
    check_count("cloud", count)
    rows = np.atleast_1d(PointCloud.from_path(path).pc_data)
    if not set("xyz") <= set(names := rows.dtype.names or ()):
        raise Refusal(f"has the fields {' '.join(names)}, expected x, y and z")
    if len(rows) < count:
        raise Refusal(f"is cut short: it has {len(rows):,} of its {count:,} points")
    if binary := re.search(rb"DATA binary\r?\n", head):
        with path.open("rb") as file:
            file.seek(binary.end() + rows.nbytes)
            if len(file.read(HEAD_BYTES).strip(b"\0 \r\n")) >= rows.itemsize:
                raise Refusal(f"has more than the {count:,} points that its header declares")
    return Reading(np.column_stack([rows[axis].astype(float) for axis in "xyz"]))


def main(kind: str, file: str, out: str) -> int:
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")
    try:
        items, notes, unit_m = read(kind, Path(file))
        np.savez(out, items=items, notes=np.array(notes, str), unit_m=unit_m)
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
