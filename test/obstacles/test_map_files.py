"""Meshes and clouds from files: reading them, measuring them, and flying in them."""

import json
import os
import struct

import numpy as np
import pytest
import trimesh
from support.flights import hovering, landed_softly
from support.recorded import judged

from benchmarks import map_files
from mav_nmpc.cli.main import main
from mav_nmpc.config import ConfigError, load_config, shape_from
from mav_nmpc.formats import map_reader
from mav_nmpc.recording.log import read_folder
from mav_nmpc.report.scene import scene
from mav_nmpc.solver.field import Cloud
from mav_nmpc.solver.scene import Obstacle, Scene

CRATE = trimesh.creation.box((1, 2, 3))
POINTS = np.array([[0.5, -1.25, 2.0], [1.5, 2.0, -3.0], [0.0, 0.0, 1.0]])
PCD = "VERSION .7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\n"
PCD += "WIDTH {0}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {0}\nDATA {1}\n"


def rows(separator, end="\n"):
    return end.join(separator.join(map(str, row)) for row in POINTS.tolist()) + end


def settings(folder, **fields):
    (folder / "lab.yaml").write_text(f"obstacles:\n  room: {json.dumps(fields)}\n")
    return folder / "lab.yaml"


def sizes(items):
    return np.ptp(items.reshape(-1, 3), axis=0).round(4).tolist()


@pytest.mark.parametrize("name", ["a.stl", "a.STL", "a.obj", "a.ply", "a.dae", "a.glb", "a.gltf"])
def test_a_mesh_is_read_at_its_size_with_z_up(tmp_path, name):
    CRATE.export(tmp_path / name)
    triangles = map_reader.read("mesh", tmp_path / name).items
    has_y_up = name.endswith(("dae", "glb", "gltf"))
    assert (len(triangles), sizes(triangles)) == (12, [1, 3, 2] if has_y_up else [1, 2, 3])


def test_a_padded_stl_is_read(tmp_path):
    (tmp_path / "a.stl").write_bytes(STL + b"\n")
    assert sizes(map_reader.read("mesh", tmp_path / "a.stl").items) == [1, 2, 3]


def test_the_log_gives_a_maps_size_and_tells_if_it_misses_the_arena(tmp_path):
    (tmp_path / "a.xyz").write_text("400000 0 1\n400002 3 5\n")
    flight = hovering({"obstacles.it": {"type": "cloud", "file": str(tmp_path / "a.xyz")}})
    assert "it (cloud of 2 by 3 by 4 m, WHOLLY OUTSIDE THE ARENA)" in flight.messages[0]


def test_colladas_unit_and_axis_count(tmp_path):
    text = CRATE.export(file_type="dae").decode()
    text = text.replace("<up_axis>Y_UP", '<unit name="cm" meter="0.01"/><up_axis>Z_UP')
    (tmp_path / "a.dae").write_text(text)
    assert sizes(map_reader.read("mesh", tmp_path / "a.dae").items) == [0.01, 0.02, 0.03]


CLOUDS = {
    "a.xyz": rows(" ").encode(),
    "a.csv": ("x,y,z\r\n" + rows(",", "\r\n")).encode("utf-8-sig"),
    "b.csv": rows(";").replace(".", ",").encode(),
    "c.csv": ("id, X [m], Y [m], Z [m]\n7, " + rows(", ", "\n7, ")[:-3]).encode(),
    "a.txt": ("// made by hand\n3\n" + rows("\t") + "nan\tnan\tnan\n").encode("utf-16"),
    "d.csv": (
        "Point ID,x_m,y_m,z_m,normal_x\n" + "".join(f"7,{row},1\n" for row in rows(",").split())
    ).encode(),
    "e.csv": ("x,y,z,label\n" + rows(",", ",north wall\n")).encode(),
    "b.txt": ("# POINT3D_ID, X, Y, Z, TRACK[]\n# 3 points\n7 " + rows(" ", "\n7 ")[:-2]).encode(),
    "a.pcd": (PCD.format(3, "ascii") + rows(" ")).encode(),
    "b.pcd": PCD.format(3, "binary").encode() + POINTS.astype("<f4").tobytes(),
    "a.ply": trimesh.PointCloud(POINTS).export(file_type="ply"),
}


@pytest.mark.parametrize("name", CLOUDS)
def test_a_cloud_is_read(tmp_path, name):
    (tmp_path / name).write_bytes(CLOUDS[name])
    np.testing.assert_array_equal(map_reader.read("cloud", tmp_path / name).items, POINTS)


STL = CRATE.export(file_type="stl")
BAD = {
    "gone.stl": ("mesh", None, "does not exist"),
    "empty.pcd": ("cloud", b"", "is empty"),
    "cut.stl": ("mesh", STL[:-30], "cut short"),
    "cut.pcd": ("cloud", (PCD.format(5, "ascii") + rows(" ")).encode(), "3 of its 5 points"),
    "huge.pcd": ("cloud", PCD.format(10**9, "binary").encode(), "the limit is 20,000,000"),
    "nan.stl": ("mesh", STL[:96] + struct.pack("<f", np.nan) + STL[100:], "not finite"),
    "junk.dae": ("mesh", b"<COLLADA", "is broken"),
    "words.txt": ("cloud", b"no points\nare here\n", "no rows of numbers"),
    "hole.csv": ("cloud", b"x,y,z\n1,n/a,3\n4,5,6\n", "line 2: y is 'n/a'"),
    "odd.csv": ("cloud", b"id,lat,lon,alt\n1,2,3,4\n", "name three of them"),
    "zeros.stl": ("mesh", STL[:84] + bytes(len(STL) - 84), "cannot be read"),
    "long.stl": ("mesh", STL + STL[84:], "more than the 12 triangles"),
    "long.pcd": ("cloud", CLOUDS["b.pcd"] + POINTS.astype("<f4").tobytes(), "more than the 3"),
    "points.ply": ("mesh", CLOUDS["a.ply"], "give it type: cloud"),
    "mm.xyz": ("cloud", b"0 0 0\n6000 4000 2500\n", "millimetres; give scale: 0.001"),
}


@pytest.mark.parametrize("name", BAD)
def test_a_bad_file_gets_one_message_with_its_line(tmp_path, name):
    kind, content, cause = BAD[name]
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(ConfigError, match=rf"line 2: obstacles.room.file: .*{name} .*{cause}"):
        load_config(settings(tmp_path, type=kind, file=name))


@pytest.mark.parametrize("file", ["maps/a.xyz", "{folder}/maps/a.xyz", "package://lab/maps/a.xyz"])
def test_a_file_is_found_and_placed(tmp_path, monkeypatch, file):
    folder = tmp_path / "share" / "lab"
    (folder / "maps").mkdir(parents=True)
    (folder / "maps" / "a.xyz").write_text("2000 0 500\n")
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    pose = {"position": [1, 1, 1], "rpy": [0, 0, np.pi / 2], "scale": 0.001}
    config = load_config(settings(folder, type="cloud", file=file.format(folder=folder), **pose))
    assert config.obstacles["room"].items[0] == pytest.approx((1, 3, 1.5))


def test_a_file_that_has_changed_is_read_anew(tmp_path):
    path, loaded = settings(tmp_path, type="cloud", file="a.xyz"), []
    for x in (1, 2):
        (tmp_path / "a.xyz").write_text(f"{x} 0 1\n")
        os.utime(tmp_path / "a.xyz", (x, x))
        loaded.append(load_config(path))
    assert [each.obstacles["room"].items[0, 0] for each in loaded] == [1, 2]
    assert loaded[0] != loaded[1] == load_config(path)


@pytest.mark.parametrize("count", [1, 7, 300])
def test_the_distance_to_triangles_is_trimeshs(count):
    random = np.random.default_rng(count)
    triangles = random.normal(size=(count, 1, 3)) + random.normal(0, 0.4, (count, 3, 3))
    places = random.normal(0, 1.5, (200, 3))
    _, true_m, _ = trimesh.proximity.closest_point_naive(map_files.as_mesh(triangles), places)
    nearest = Scene([Obstacle("it", Cloud.of(triangles))]).measure(places, 0.0, 20.0)
    assert nearest.distance_m == pytest.approx(true_m, abs=1e-5)


@pytest.fixture(scope="module", params=["mesh", "cloud"])
def building(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("maps") / f"{request.param}.ply"
    if request.param == "mesh":
        map_files.write_mesh(path, 0)
    else:
        map_files.write_cloud(path, 300_000)
    fields = {"type": request.param, "file": str(path)}
    kept = shape_from(fields)  # Thus the file is read once.
    assert len(kept.items)
    yield fields


def test_it_flies_through_the_door_of_a_building_and_lands_on_its_floor(building):
    flight = hovering({"obstacles.it": building}, at=(-2, -3, 1))
    assert flight.fly_to((2, -3, 2.4), 15)
    assert 0.04 < flight.least_clearance().distance_m < 0.25
    flight.controller.orders.land(flight.now_s)
    assert landed_softly(flight)


def test_a_wall_of_no_thickness_stops_a_vehicle_that_does_not_know_it(building):
    flight = hovering({"simulator.obstacles.it": building}, at=(-4, 2, 1))
    assert not flight.fly_to((4, 2, 1), 4)
    assert flight.vehicle.collisions[0].what == "it"
    assert flight.path.positions[:, 0].max() < 0


def test_the_range_sensor_sees_a_maps_near_walls_only(building):
    sensor = {"range": 20, "frame": "lidar", "rays": 2000}
    settings = {"simulator": {"obstacles": {"it": building}, "range_sensor": sensor}}
    flight = hovering(settings, at=(-3, 3, 1), settle_s=0.4)
    x, y, z = flight.controller.surroundings.points.occupancy.voxels["point"].T
    assert np.sum(np.abs(x) < 0.05) > 200 and np.sum(z > 2.9) > 200
    assert np.mean((x > 0.1) & (y > 0)) < 0.005


@pytest.mark.parametrize("section", ["obstacles", "simulator.obstacles"])
def test_a_flight_folder_shows_its_map_once_the_file_has_gone(tmp_path, section):
    CRATE.export(tmp_path / "crate.stl")
    crate = "{type: mesh, file: crate.stl, position: [1, 2, 1.5]}"
    (tmp_path / "lab.yaml").write_text(f"{section}.crate: {crate}\nsimulator.goals: [0, 0, 1]\n")
    assert main(["simulate", str(tmp_path / "lab.yaml"), "--out", str(tmp_path / "out")]) == 0
    (tmp_path / "crate.stl").unlink()
    assert main(["report", str(tmp_path / "out")]) == 0
    (drawn,) = scene(judged(log := read_folder(tmp_path / "out")).vehicles)["still"]
    assert (drawn["role"], log.notes) == ("map", [])
    assert np.min(drawn["vertices"], axis=1).tolist() == [0.5, 1, 0]
    log.events[:] = [event for event in log.events if event["kind"] != "sketch"]  # as in a bag
    assert not scene(judged(log).vehicles)["still"]
    assert "crate.stl does not exist" in log.notes[0]
