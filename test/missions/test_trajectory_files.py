import math

import numpy as np
import pytest

from mav_nmpc.common.errors import InputError
from mav_nmpc.formats import table
from mav_nmpc.missions.trajectory_file import from_rows, read_trajectory

TIMES_S = [0.0, 0.5, 2.0]
POSITIONS = [[1.5, -2.0, 1.0], [1.25, 0.0, 1.0], [-0.5, 0.125, 2.0]]
CLEAN = "t,x,y,z\n0,1.5,-2,1\n0.5,1.25,0,1\n2,-0.5,0.125,2\n"
ROWS = CLEAN.splitlines()[1:]
MOTIVE = (
    "Format Version,1.23,Take Name,lap,Rotation Type,Quaternion,Length Units,{}\n\n"
    ",Type,Rigid Body,Rigid Body,Rigid Body\n,Name,uav,uav,uav\n,,Position,Position,Position\n"
    "Frame,Time (Seconds),X,Y,Z\n0,0.0,0.1,1.0,0.2\n1,0.01,0.1,1.0,0.2\n"
)
TURNED = f"0 0 {math.sin(0.25)} {math.cos(0.25)}"  # x, y, z, w of a heading of 0.5


def rows(form, start_s=0.0, time_unit=1, length_unit=1):
    return "".join(
        form.format(
            t=(start_s + t) * time_unit, x=x * length_unit, y=y * length_unit, z=z * length_unit
        )
        + "\n"
        for t, (x, y, z) in zip(TIMES_S, POSITIONS, strict=True)
    )


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "path.csv").write_bytes(text.encode(encoding))
        return read_trajectory(tmp_path / "path.csv")

    return read


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n").rstrip(),
        CLEAN.replace("\n", "\r"),
        "\ufeff" + CLEAN.replace("-", "\u2212"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",", "   "),
        CLEAN.replace("\n", ",\n") + ",,,,\n",
        "Lap 3, flown on Monday,,\n\n" + CLEAN,
        "### Circle, radius 1.0 m, 1.5 m, 8 s\n#LAP 1 of 3 at 2 m/s\n" + CLEAN,
        "Flight 3,2024,5,1\nCircle in x y z and yaw over time\n" + CLEAN,
        "Lap 3 of 12 at 2 m/s\n" + CLEAN.replace(",", " "),
        "# columns: x y z t\n" + rows("{x} {y} {z} {t}"),
        "# Units in [m]\n# velocity units: cm/s\n" + CLEAN,
        "t[],x[m],y[m],z[m],flag[]\n" + rows("{t},{x},{y},{z},1"),
        "# Units: mm\nt,x,y,z\n" + rows("{t},{x},{y},{z}", 0, 1, 1000),
        "t,x,y,z\n# s,cm,cm,cm\n" + rows("{t},{x},{y},{z}", 0, 1, 100),
        "t,x,y,z,vx,vy,vz\n" + rows("{t},{x},{y},{z},1,1,1").replace("1,1,1\n", ",,\n", 1),
        "```csv\n" + CLEAN + "```\n",
        "# t, x, y, z\n" + rows("{t} {x} {y} {z}"),
        CLEAN.replace("\n0.5", "\n# 0.2,9,9,9\n#0.3,9,9,9\n# TODO: slower\n0.5"),
        "t,x,y,z\n" + rows("{t},{x},{y},{z}  # a gate"),
        "t,x,y,z\ns,m,m,m\n" + rows("{t},{x},{y},{z}"),
        "t;x;y;z\n[ms];[mm];[mm];[mm]\n" + rows("{t:g};{x:g};{y:g};{z:g}", 0, 1000, 1000),
        "Time (ms),X (cm),Y (cm),Z (cm)\n" + rows("{t},{x},{y},{z}", 0, 1000, 100),
        "time_s x_mm y_mm z_mm\n" + rows("{t} {x} {y} {z}", 0, 1, 1000),
        "t,x,y,z\n" + rows("{t} s,{x} cm,{y} cm,{z} cm", 0, 1, 100),
        ",gate,z,y,x,t,note\n" + rows('7,"A, left",{z},{y},{x},{t}'),
        "t,x,y,z,vx,heading\n" + rows("{t},{x},{y},{z},0,"),
        "t,p_x,p_y,p_z,w_x,u_1\n" + rows("{t},{x},{y},{z},#N/A,3"),
        "%time,field.pose.position.x,field.pose.position.y,field.pose.position.z\n"
        + rows("{t:.0f},{x},{y},{z}", 1.7e9, 1e9),
        "t,x,y,z\n" + rows("{t},{x},{y},{z}", 100),
        "timestamp,x,y,z\n" + rows("{t},{x},{y},{z}", 1.7e9),
        "timestamp,x,y,z\n" + rows("{t:.0f},{x},{y},{z}", 1.7e9, 1000),
        "t [ms],x,y,z\n" + rows('"{t:,.1f}",{x},{y},{z}', 100, 1000),
        "\n".join(["t,x,y,z", *ROWS[:2], *ROWS[1:]]),
    ],
)
def test_every_way_to_save_a_table_gives_the_same(read, text):
    trajectory = read(text).trajectory
    assert trajectory.times_s == pytest.approx(TIMES_S, abs=1e-6)
    assert trajectory.positions == pytest.approx(np.array(POSITIONS))
    assert (trajectory.velocities, trajectory.headings) == (None, None)


def test_a_spreadsheet_may_save_utf_16_with_columns_in_any_order(read):
    text = "X; Y; Z; T; Heading\r\n1;2;3,5;0;0\r\n;;;;\r\n4;5;6;1e1;1\r\n"
    trajectory = read(text, "utf-16").trajectory
    assert trajectory.positions.tolist() == [[1, 2, 3.5], [4, 5, 6]]
    assert (trajectory.times_s.tolist(), trajectory.headings.tolist()) == ([0, 10], [0, 1])


def test_excel_may_save_a_degree_sign_in_its_own_encoding(read):
    text = "t;x;y;z;yaw (°)\n" + rows("{t};{x};{y};{z};180")
    assert read(text, "cp1252").trajectory.headings == pytest.approx([math.pi] * 3)


def test_what_is_left_out_is_named(read):
    (note,) = read("t,x,y,z,vx,gate\n" + rows("{t},{x},{y},{z},0,A")).notes
    assert "vx, gate" in note


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (rows("{t} {x} {y} {z} " + TURNED, 1.3e9), "TUM"),
        ("# run 1\n# timestamp tx ty tz qx qy qz qw\n" + rows("{t} {x} {y} {z} " + TURNED), "TUM"),
        (
            "#timestamp [ns], p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], "
            "q_RS_y [], q_RS_z []\n"
            + rows(
                f"{{t:.0f}},{{x}},{{y}},{{z}},{math.cos(0.25)},0,0,{math.sin(0.25)}", 1.4e9, 1e9
            ),
            "EuRoC",
        ),
        ("t,x,y,z,yaw [deg]\n" + rows("{t},{x},{y},{z}," + str(math.degrees(0.5))), "a table"),
    ],
)
def test_a_format_is_named_and_gives_its_heading(read, text, named):
    trajectory, described, _ = read(text)
    assert described.startswith(named)
    assert trajectory.times_s == pytest.approx(TIMES_S, abs=1e-6)
    assert trajectory.positions.tolist() == POSITIONS
    assert trajectory.headings == pytest.approx([0.5] * 3)


def test_a_cameras_orientation_is_no_heading(read):
    trajectory, _, (note,) = read(rows("{t} {x} {y} {z} -0.5 0.5 -0.5 0.5"))
    assert trajectory.headings is None
    assert "heading is kept" in note


@pytest.mark.parametrize("above", ["", "x y z heading\n", "An upright eight\n"])
@pytest.mark.parametrize("gap", [" ", ", "])
def test_rows_with_no_time_are_a_fifth_of_a_second_apart(read, above, gap):
    positions = [[1.5, -2.0, 1.0], [1.25, -1.75, 1.0], [1.0, -1.25, 1.125]]
    text = "".join(gap.join(map(str, [*each, 0.3])) + "\n" for each in positions)
    trajectory, described, _ = read(above + text)
    assert "MRS" in described
    assert trajectory.times_s == pytest.approx([0, 0.2, 0.4])
    assert (trajectory.positions.tolist(), trajectory.headings.tolist()) == (positions, [0.3] * 3)


def pieces(*given):
    """Each is its duration, and the coefficients of x and of the yaw."""
    names = [f"{axis}^{power}" for axis in ("x", "y", "z", "yaw") for power in range(8)]
    lines = [["duration", *names]]
    for duration_s, x, yaw in given:
        lines.append([duration_s, *np.pad(x, (0, 24 - len(x))), *np.pad(yaw, (0, 8 - len(yaw)))])
    return "".join(",".join(map(str, line)) + ",\n" for line in lines)


@pytest.mark.parametrize("first_line", [0, 1])
def test_polynomials_are_sampled_with_their_derivatives(read, first_line):
    text = pieces((1.0, [0, 0, 1], [0, 0.5]), (2.0, [1, 2, 1], [0.5, 0.5]))
    trajectory, described, _ = read("\n".join(text.splitlines()[first_line:]))
    times_s = trajectory.times_s
    assert (described, times_s[-1]) == ("Crazyswarm polynomials, 2 pieces", 3)
    assert trajectory.positions[:, 0] == pytest.approx(times_s**2)
    assert trajectory.velocities[:, 0] == pytest.approx(2 * times_s)
    assert trajectory.accelerations[:, 0] == pytest.approx(2)
    assert trajectory.headings == pytest.approx(0.5 * times_s)


def test_derivatives_that_do_not_match_the_motion_are_not_fed_forward(read):
    def circle(velocity, gravity):
        lines = [
            f"{t},{math.cos(t)},{math.sin(t)},1,{velocity(t)},0,{-math.cos(t)},{-math.sin(t)},{gravity}"
            for t in np.arange(0, 6, 0.02)
        ]
        return read("\n".join(["t,x,y,z,vx,vy,vz,ax,ay,az", *lines]))

    sound = circle(lambda t: f"{-math.sin(t)},{math.cos(t)}", 0)
    assert (sound.notes, sound.trajectory.accelerations.shape) == ((), (300, 3))
    in_body, _, notes = circle(lambda t: "1,0", 9.81)
    assert (in_body.velocities, in_body.accelerations, len(notes)) == (None, None, 2)


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("", "is empty"),
        ("t,x,y,z\n", "is empty"),
        ("PK\x03\x04\x14\0\0\0" + 40 * "sheet", "save a spreadsheet as CSV"),
        (CLEAN.replace("0.5,", "#DIV/0!,", 1), "line 3: t is '#DIV/0!'"),
        (CLEAN.replace("\n0,", "\n#WERT!,"), "line 2: t is '#WERT!'"),
        (CLEAN + "#N/A,#N/A,#N/A,#N/A", "line 5"),
        (CLEAN + "#DIV/0!,,,", "line 5"),
        (rows("{x} {y} {z} {t}"), "reads two ways"),
        ("%time,x,y,z\n" + rows("{t:.0f},{x},{y},{z}", 2e5, 1e9), "give their unit"),
        ("#REF! 2 3 0\n1 2 3 0\n0 2 3 0", "line 1"),
        ("1 two 3 0\n1 2 3 0\n0 2 3 0", "line 1: cell 2 is 'two'"),
        (CLEAN.replace("-2", "nan"), "line 2: y is 'nan'"),
        (CLEAN.replace("-2", ""), "line 2: y is ''"),
        (CLEAN.replace(".", ","), "line 2.*expected 4 cells"),
        (CLEAN + "3,1,1", "line 5.*expected 4 cells"),
        (CLEAN + "1,1,1,1", "line 5: its time is not later"),
        (CLEAN + "2,1,1,1", "line 5: its time is not later"),
        (CLEAN + "5000000,1,1,1", r"line 5.*t \[ms\]"),
        (CLEAN + '"1,250",1,1,1', "line 5: '1,250' reads two ways"),
        (CLEAN.replace("t,x", "t,x [furlong]"), "line 1: the unit of x"),
        ("t,x,y,z,x\n0,1,2,3,4", "line 1.*x and x"),
        ("x,y,z\n1,2,3\n4,5,6", "line 1.*expected t,x,y,z"),
        ("a,b,c,d\n" + rows("{x},{y},{z},0"), "line 1: has the columns a,b,c,d"),
        ("names: t x y z\n" + rows("{t} {x} {y} {z} 7 8"), "line 1: names 5 columns"),
        (rows("{t} {x} {y} {z}"), "reads two ways. Add a first line"),
        ("0,0,0,1\n2,1,0,1\n1,2,0,1\n4,3,0,1\n", "reads two ways"),
        ("0 0 1 0\n0 3 1 1.57\n-3 3 1 3.14\n-3 0 1 0\n", "reads two ways.*mav-nmpc goal"),
        ("0 0 1 0\n0 2 1 0\n0 4 1 0\n", "reads two ways"),
        ("x y z yaw\n0 0 1 0\n0 3 1 1.57\n-3 3 1 3.14\n", "line 1: has no times, and reads two"),
        (MOTIVE.format("Meters"), "line 1: is an export from Motive"),
        (MOTIVE.format("Millimeters"), "line 1: is an export from Motive"),
        (rows("60 {x} {y} {z} 90"), "RotorS.*mav-nmpc goal"),
        (rows("{t:.0f},{x},{y},{z},1,0,0,0", 1.4e9, 1e9), "8 columns and no header"),
        (pieces((1, [0, 1], []), (0, [1], [])), "line 3: its duration"),
        (pieces((1, [0, 1], []), (1, [3], [])), "line 3: this piece starts 2 m from"),
    ],
)
def test_a_bad_file_is_refused_with_its_line_and_cause(read, text, told):
    with pytest.raises(InputError, match=told):
        read(text)


def test_a_file_past_the_limits_is_refused_before_it_is_parsed(read, tmp_path, monkeypatch):
    monkeypatch.setattr(table.Table, "numbers", None)
    with pytest.raises(InputError, match="over 500,000 rows"):
        read("t,x,y,z\n" + 501_000 * "0,0,0,1\n")
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(1 << 33)
    with pytest.raises(InputError, match="over 64 MB"):
        read_trajectory(tmp_path / "huge.csv")


@pytest.mark.parametrize(
    ("given", "told"),
    [
        ([[0, 1, 2]], "shape"),
        ([], "shape"),
        ([[0, 1, 2, 3], [1, 2]], "shape"),
        ([[0, 1, 2, 3], [1, 2, math.nan, 3]], "row 1"),
        ([[1, 1, 2, 3], [0, 2, 2, 3]], "row 1: its time"),
    ],
)
def test_a_bad_array_is_refused(given, told):
    with pytest.raises(InputError, match=told):
        from_rows(given)
