import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

from mav_nmpc.cli.main import main

ROOT = Path(__file__).parents[2]
LEG = "--start -2 0 1 --goal 2 0 1.5"


def simulate(line, out=None):
    return main(["simulate", *shlex.split(line), *(["--out", str(out)] if out else [])])


def rows(folder):
    return np.genfromtxt(folder / "flight.csv", delimiter=",", names=True)


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_a_flight_ends_at_its_goal_and_repeats_exactly(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        assert simulate(f"{LEG} --seed {seed}", tmp_path / name) == 0
    first, same, other = ((tmp_path / name / "flight.csv").read_text() for name in "abc")
    assert first == same != other
    assert first.startswith("t,x,y,z,")
    flown = rows(tmp_path / "a")
    assert tuple(flown[0])[:4] == (0, -2, 0, 1)  # with no mocap noise
    assert np.diff(flown["t"]) == pytest.approx(0.05)
    assert tuple(flown[-1])[1:4] == pytest.approx((2, 0, 1.5), abs=0.1)
    beside_m = np.hypot(flown["x"], flown["y"]) - 0.45 - 0.24
    assert flown["clearance"] == pytest.approx(beside_m, abs=1e-4)
    least = summary(tmp_path / "a")["least_clearance"]
    assert (least["to"], least["distance_m"]) == (
        "pillar",
        pytest.approx(beside_m.min(), abs=0.005),
    )


def test_with_no_start_it_takes_off_from_the_floor(tmp_path):
    assert simulate("--goal -2 0 1 --goal -2 0 1", tmp_path) == 0
    flown = rows(tmp_path)
    assert flown["z"][0] == pytest.approx(0.06)
    assert np.isnan(flown["thrust_constant"][0])


def test_a_goal_may_come_again_within_moments(tmp_path):
    there_and_back = "--goal -2 0.3 1 --goal -2 0 1 "
    assert simulate(f"--start -2 0 1 {2 * there_and_back} --duration 15", tmp_path) == 0
    assert summary(tmp_path)["goals_reached"] == 4


def test_a_crash_on_the_floor_exits_with_1(tmp_path):
    file = tmp_path / "lab.yaml"
    file.write_text("simulator: {delay: 0.3, side_force: [0, 0, -6]}")
    assert simulate(f"{file} --start 0 0 0.3 --duration 1", tmp_path) == 1
    assert summary(tmp_path)["contacts"][0]["with"] == "floor"


def test_too_little_time_exits_with_1(capsys):
    assert simulate(f"{LEG} --duration 1") == 1
    assert "failed at 1.0 s: the time ran out" in capsys.readouterr().out


def test_contact_exits_with_1_and_is_in_the_summary(tmp_path):
    file = tmp_path / "lab.yaml"
    file.write_text("simulator.obstacles.glass: {type: box, center: [0, 0, 2], size: [0.1, 9, 4]}")
    assert simulate(f"{file} {LEG} --duration 2", tmp_path) == 1
    assert summary(tmp_path)["contacts"][0]["with"] == "glass"
    assert summary(tmp_path)["least_clearance"]["distance_m"] < 0


@pytest.mark.parametrize(
    ("line", "told"),
    [
        ("", "nothing to fly"),
        ("--goal 0 0 99", "outside the arena"),
        ("--goal nan 0 1", "not finite"),
        ("--start 0 0 -1 --goal 2 0 1", "--start"),
        (f"{LEG} --duration -1", "--duration"),
        (f"{LEG} --seed -1", "--seed"),
        (f"{LEG} --trajectory missing.csv", "missing.csv"),
        (f"{ROOT / 'config/fleet.yaml'} {LEG}", "simulator.vehicles"),
        (f"{LEG} --out {__file__}/flight", "cannot be written"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(line, told, capsys):
    assert simulate(line) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert told in message


@pytest.mark.parametrize(
    ("example", "shown"),
    [
        ("walkers", '"name":"walker_5"'),
        ("tracked_body", '"name":"person","role":"tracked"'),
        ("fleet", '"name":"uav2","colour"'),
        ("range_sensor", r'"points":\[\[-?\d'),
        ("figure_eight", "Tracking error"),
    ],
)
def test_an_example_runs_as_its_file_says_and_shows(example, shown, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    (line,) = re.findall("mav-nmpc simulate (.*) --out", Path(f"config/{example}.yaml").read_text())
    assert simulate(line, tmp_path) == 0
    assert re.search(shown, (tmp_path / "report.html").read_text().split("</script>")[0])
