"""A cloud in a text file gives the points that its writer meant, or is refused with its line."""

import numpy as np
import pytest
from support.flights import hovering

from mav_nmpc.config import shape_from
from mav_nmpc.formats import cloud_table, map_reader, table
from mav_nmpc.formats.reading import Refusal

POINTS = np.array([[1.5, 0.25, 1.125], [-0.5, 2.0, 3.0], [4.0, -1.75, 0.5]])


def rows(form, unit=1):
    return "".join(
        form.format(n=n, x=f"{x:g}", y=f"{y:g}", z=f"{z:g}") + "\n"
        for n, (x, y, z) in enumerate(POINTS * unit, start=1)
    )


def commas(text):
    return text.replace(".", ",")


@pytest.fixture
def saved(tmp_path):
    def saved(text, encoding="utf-8"):
        (tmp_path / "scan.txt").write_bytes(text.encode(encoding))
        return tmp_path / "scan.txt"

    return saved


def points_in(path):
    items, _, unit_m = map_reader.read("cloud", path)
    return items * unit_m


SAME = {
    "empty labels": "id,label,x,y,z,i\n" + rows("{n},,{x},{y},{z},9"),
    "some labels": "id,label,x,y,z\n" + rows("{n},,{x},{y},{z}").replace(",,", ",wall,", 1),
    "quoted decimal commas": commas(rows('"{x}","{y}","{z}"')),
    "decimal commas and blanks": commas(rows("{x} {y} {z}")),
    "R's write.table": '"x" "y" "z"\n' + rows('"{n}" {x} {y} {z}'),
    "R's write.table with commas": '"x","y","z"\n' + rows('"{n}",{x},{y},{z}'),
    "R's write.csv": '"","x","y","z"\n' + rows('"{n}",{x},{y},{z}'),
    "east north up": "ID East North Up\n" + rows("{n} {x} {y} {z}"),
    "a surveyor's order": "Point,Northing,Easting,Elevation\n" + rows("P{n},{y},{x},{z}"),
    "centimetres": "x [cm],y [cm],z [cm]\n" + rows("{x},{y},{z}", 100),
    "millimetres": "x_mm y_mm z_mm\n" + rows("{x} {y} {z}", 1000),
    "a row of units": "x;y;z\nmm;mm;mm\n" + rows("{x};{y};{z}", 1000),
    "a stated unit": "# units: cm\n" + rows("{x} {y} {z}", 100),
    "units in the cells": "x,y,z\n" + rows("{x} cm,{y} cm,{z} cm", 100),
    "names first": rows("post_{n},{x},{y},{z}"),
    "named names first": "name x y z\n" + rows("post_{n} {x} {y} {z}"),
    "names last": rows("{x} {y} {z} wall").replace("wall", "north wall", 1),
    "colours": rows("{x} {y} {z} 255 0 {n}"),
    "unnamed colours": "x y z\n" + rows("{x} {y} {z} 255 0 {n}"),
    "CloudCompare": "//X,Y,Z,Intensity\n3\n" + rows("{x},{y},{z},7"),
    "ParaView": '"i","Points:0","Points:1","Points:2"\n' + rows("{n},{x},{y},{z}"),
    "COLMAP": "# POINT3D_ID, X, Y, Z, TRACK[] as (IMAGE_ID, IDX)\n"
    + rows("{n} {x} {y} {z} 4 5").replace(" 4 5", " 4 5 6 7", 1),
    "a count first": "3\n" + rows("{x} {y} {z} 7"),
    "a title": "My lab scan\n" + rows("{x} {y} {z}"),
    "nameless names": "V1,V2,V3\n" + rows("{x},{y},{z}"),
    "a remark on units": "# Units in [m]\n# accuracy unit: mm\n" + rows("{x} {y} {z}"),
    "E, N, H": "E,N,H\n" + rows("{x},{y},{z}"),
    "a blank last cell": "x,y,z,i,c\n" + rows("{x},{y},{z},,").replace(",,", ",5,", 1),
    "aligned by tabs": rows("\t{x}\t\t{y}\t\t{z}\t7"),
    "a name with a blank": "x y z label\n" + rows("{x} {y} {z} north wall"),
    "a long preamble": 250 * "# more\n" + rows("{x} {y} {z}"),
    "a NaN first": "nan nan nan\n" + rows("{x} {y} {z}"),
    "comments and gaps": rows("{x}, {y}, {z}\n\n# 9, 9, 9"),
}


@pytest.mark.parametrize("name", SAME)
@pytest.mark.parametrize("block", [1, table.BLOCK], ids=["line by line", "at once"])
def test_each_way_to_save_a_cloud_gives_the_same_points(saved, monkeypatch, name, block):
    monkeypatch.setattr(table, "BLOCK", block)
    np.testing.assert_allclose(points_in(saved(SAME[name])), POINTS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_the_encoding_and_the_line_ends_do_not_matter(saved, encoding, line_end):
    text = "Höhe: 3°\nx;y;z\n" + commas(rows("{x};{y};{z}"))
    np.testing.assert_allclose(points_in(saved(text.replace("\n", line_end), encoding)), POINTS)


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (rows("{x},{y},{z}") + "#N/A,1,2\n", "line 4: x is '#N/A'"),
        ("#N/A 1 2\n" + rows("{x} {y} {z}"), "line 1"),
        (rows("{x},{y},{z}") + "1,,2\n", "line 4: y is ''"),
        ("id label x y z i\n1 wall 1.5 2 3 9\n2  4 5 6 9\n", "line 3.*expected 6 cells, not 5"),
        ("id label x y z i\n1  1.5 2 3 9\n2  4 5 6 9\n", "line 1: names 6 columns"),
        ("name x y z\nwall 1.5 2 3\nwall 2 4 5 6\n", "line 3.*expected 4 cells, not 5"),
        ("1,5,0,25,1,125\n2,5,0,75,1,5\n", "line 1: reads two ways.*decimal commas"),
        ("x,y,z\n1,5,2,3\n2,5,4,5\n", "line 2: reads two ways.*decimal commas"),
        (rows("{n} {x} {y} {z}"), "line 1: reads two ways.*may count the rows"),
        ("x y z\n" + rows("{n} {x} {y} {z}"), "line 2: reads two ways"),
        (rows("170000000{n}.5 {x} {y} {z}"), "line 1: reads two ways.*a time"),
        ("Nr Rechts Hoch Tief\n" + rows("7 {x} {y} {z}"), "line 1: may name the columns"),
        ("north,east,down\n" + rows("{x},{y},{z}"), "line 1: has the columns north, east, down"),
        ("lat lon alt\n" + rows("{x} {y} {z}"), "line 1: .*name three of them"),
        ("x [ell],y,z\n" + rows("{x},{y},{z}"), "line 1: the unit of x"),
        ("x;y;z\n0.5;2;3\n1,250;2;3\n", "line 3: '1,250' reads two ways"),
        ("id,x,y,z\n" + rows("{n},{x},{y},{z}") + "Total,5,0.5,4.6\n", "line 5: is a total"),
        ("# i x y z scan angle\n" + rows("0.5 {x} {y} {z} 7"), "line 1: may name the columns"),
        ("# x y z in mm\n" + rows("{x} {y} {z}"), "line 1"),
        ("# x y z (mm)\n" + rows("{x} {y} {z}"), "line 1: reads two ways"),
        ("Xmm,Ymm,Zmm\n" + rows("{x},{y},{z}"), "line 1: has the columns"),
        ("z_w,y_w,x_w\n" + rows("{x},{y},{z}"), "line 1: has the columns"),
        (",0,1,2\n" + rows("{n},{x},{y},{z}"), "line 1: .*pandas"),
        ("1 2 3 wall\n# x y z label\n4 5 6 wall\n", "line 1: is a row"),
        ("id,x,y,z\nA,1,2,3\n#2,4,5,6\n", "line 3: reads two ways"),
        ("x y z\n7 1.5 2 1.25\n3 2.5 1 0.5\n", "line 2: reads two ways"),
        ('x,y,z\n"1,500",250,"1,125"\n', "line 2: '1,500' reads two ways"),
        ("x;y;z;day\n1.250;980;300;01.02.2024\n", "line 2: '1.250' reads two ways"),
        ('name x y z i\na 1 2 3 9\n"b 7" 4 5 6\n', "line 3.*expected 5 cells, not 4"),
        ("NA NA 1.5\n" + rows("{x} {y} {z}"), "line 1"),
        ("1.5 2\n3 4\n", "line 1: has 2 numbers"),
        ("Format Version,1.23,Take Name,a,Length Units,Meters\nX,Y,Z\n1,2,3\n", "from Motive"),
    ],
)
def test_a_cloud_that_may_be_misread_is_refused_with_its_line(saved, text, told):
    with pytest.raises(Refusal, match=told):
        points_in(saved(text))


def test_an_axis_that_is_left_empty_is_named(saved):
    with pytest.raises(Refusal, match="no numbers in the column z"):
        points_in(saved("x,y,z\n1.5,0.25,\n2.5,3.5,\n"))


def test_a_quote_inside_a_number_is_refused(saved):
    with pytest.raises(Refusal, match="line 4"):
        points_in(saved('x,y,z\n1,2,3\n1,2,3\n1"2"3,2,3\n'))


def test_a_cloud_past_the_limit_is_refused_before_it_is_parsed(saved, monkeypatch):
    monkeypatch.setattr(cloud_table, "LIMITS", cloud_table.LIMITS._replace(rows=1000))
    monkeypatch.setattr(table, "layout_of", None)
    with pytest.raises(Refusal, match="over 1,000 rows, the limit for a cloud"):
        points_in(saved(2000 * "1 2 3\n"))


@pytest.mark.parametrize("scale", [1.0, 0.001])
def test_a_headers_unit_and_a_scale_that_says_the_same_apply_once(saved, scale):
    shape = shape_from({"type": "cloud", "file": str(saved(SAME["millimetres"])), "scale": scale})
    np.testing.assert_allclose(shape.items, POINTS)


def test_the_log_tells_what_was_converted_and_left_out(saved):
    path = saved(SAME["centimetres"] + "nan,nan,nan\n")
    flight = hovering({"obstacles.it": {"type": "cloud", "file": str(path)}}, settle_s=0.1)
    assert "left out points that are not finite: 1; its header's unit is 0.01" in flight.messages[0]
