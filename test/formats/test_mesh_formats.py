"""Nothing in a mesh or in a PLY file is skipped in silence."""

import base64
import json
import re
import struct

import numpy as np
import pytest
import trimesh

from mav_nmpc.formats import map_reader
from mav_nmpc.formats.reading import Refusal

CORNERS = np.array([[0, 0, 0], [2, 0, 0], [2, 0, 3], [0, 0, 3], [1, 1, 1]], "<f4")
FACES = [(0, 1, 2, 3), (0, 1, 4)]
AREA_M2 = 6 + 2**0.5


@pytest.fixture
def read(tmp_path):
    def read(name, content, kind="mesh"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return map_reader.read(kind, tmp_path / name)

    return read


def area(triangles):
    return trimesh.triangles.area(triangles).sum()


def ply(form, faces, more=""):
    header = f"ply\nformat {form} 1.0\nelement vertex 5\n"
    header += "".join(f"property float {axis}\n" for axis in "xyz")
    header += f"element face {len(faces)}\n"
    header += "property list uchar int vertex_indices\nproperty uchar red\n" * bool(faces)
    header += f"{more}end_header\n"
    if form == "ascii":
        lines = [*CORNERS.tolist(), *([len(face), *face, 9] for face in faces)]
        return (header + "".join(" ".join(map(str, line)) + "\n" for line in lines)).encode()
    order = ">" if "big" in form else "<"
    body = b"".join(struct.pack(f"{order}B{len(face)}iB", len(face), *face, 9) for face in faces)
    return header.encode() + CORNERS.astype(f"{order}f4").tobytes() + body


@pytest.mark.parametrize("form", ["ascii", "binary_little_endian", "binary_big_endian"])
@pytest.mark.parametrize("faces", [FACES, FACES[::-1]], ids=["quad first", "triangle first"])
def test_a_ply_of_quads_and_triangles_is_read(read, form, faces):
    assert area(read("a.ply", ply(form, faces)).items) == pytest.approx(AREA_M2)


def test_pcls_binary_ply_with_no_faces_and_a_camera_is_read(read):
    content = ply("binary_little_endian", [], "element camera 1\nproperty float view_px\n")
    points, notes, _ = read("a.ply", content + bytes(4), "cloud")
    assert (points.tolist(), notes) == (CORNERS.tolist(), ())


def test_the_faces_of_a_ply_that_is_read_as_a_cloud_are_named(read):
    assert read("a.ply", ply("ascii", FACES), "cloud").notes == ("left out the element face: 2",)


@pytest.mark.parametrize(
    ("content", "told"),
    [
        (ply("binary_little_endian", FACES)[:-3], "cut short.*face"),
        (ply("ascii", FACES) + b"3 0 1 2 9\n", "more data than its header declares"),
        (ply("ascii", FACES, "property long when\n"), "'property long when'"),
        (ply("ascii", [(0, 1, 7)]), "a vertex that is not there"),
        (ply("ascii", [], "element tristrips 1\nproperty list int int vertex_indices\n"), "strips"),
    ],
)
def test_a_ply_that_cannot_be_read_whole_is_refused(read, content, told):
    with pytest.raises(Refusal, match=told):
        read("a.ply", content)


def collada_with(primitive):
    text = trimesh.creation.box().export(file_type="dae").decode()
    inputs = re.search(r'<input[^>]*semantic="VERTEX"[^>]*>', text)[0]
    return text.replace("</triangles>", "</triangles>" + primitive.format(inputs))


def test_a_collada_wall_with_a_window_is_refused_by_name(read):
    wall = '<polygons count="1">{}<ph><p>0 1 3 2</p><h>4 5 6</h></ph></polygons>'
    with pytest.raises(Refusal, match="<ph>"):
        read("a.dae", collada_with(wall))


def test_colladas_lines_are_named(read):
    triangles, notes, _ = read("a.dae", collada_with('<lines count="1">{}<p>0 1</p></lines>'))
    assert (len(triangles), notes) == (12, ("left out sets of lines: 1",))


def gltf(mode=4, node=None, **more):
    data = base64.b64encode(CORNERS[:3].tobytes()).decode()
    primitives = [{"attributes": {"POSITION": 0}, "mode": each} for each in (4, mode)]
    tree = {
        "asset": {"version": "2.0"},
        "buffers": [{"byteLength": 36, "uri": f"data:application/octet-stream;base64,{data}"}],
        "bufferViews": [{"buffer": 0, "byteLength": 36}],
        "accessors": [{"bufferView": 0, "componentType": 5126, "count": 3, "type": "VEC3"}],
        "meshes": [{"primitives": primitives}],
        "nodes": [{"mesh": 0, **(node or {})}],
        "scenes": [{"nodes": [0]}],
    }
    return json.dumps(tree | more)


@pytest.mark.parametrize(
    ("content", "told"),
    [
        (gltf(mode=6), "triangle fans"),
        (gltf(node={"extensions": {"EXT_mesh_gpu_instancing": {}}}), "EXT_mesh_gpu_instancing"),
        (gltf(extensionsRequired=["EXT_meshopt_compression"]), "EXT_meshopt_compression"),
        (gltf(node={"skin": 0}), "a skin"),
    ],
)
def test_what_trimesh_would_skip_in_a_gltf_is_refused_by_name(read, content, told):
    with pytest.raises(Refusal, match=told):
        read("a.gltf", content)


def test_a_gltfs_points_are_named_and_its_looks_do_not_matter(read):
    triangles, notes, _ = read("a.gltf", gltf(mode=0, extensionsRequired=["KHR_materials_unlit"]))
    assert (area(triangles), notes) == (pytest.approx(3), ("left out sets of points: 1",))


OBJ = "".join(f"v {x} {y} {z}\n" for x, y, z in CORNERS) + "f 1 2 3 4\nf 1 2 5\n"


def test_an_objs_lines_are_named_and_its_free_forms_refused(read):
    triangles, notes, _ = read("a.obj", OBJ + "l 1 2\n")
    assert (area(triangles), notes) == (pytest.approx(AREA_M2), ("left out lines and points: 1",))
    with pytest.raises(Refusal, match="surf"):
        read("a.obj", OBJ + "cstype bezier\nsurf 0 1 0 1 1 2 3 4\n")


def test_an_objs_relative_indices_indents_and_unit_count(read):
    first = "\ufeff# File units = millimeters\nv 0 0 0\n  v\t2 0 0\nv 0 2 0\nf -3 -2 -1\n"
    triangles, _, unit_m = read("a.obj", first + "v 0 0 9\nv 1 0 9\nv 0 1 9\nf -3/1 -2/1 -1/1\n")
    assert (trimesh.triangles.area(triangles).tolist(), unit_m) == ([2, 0.5], 0.001)
