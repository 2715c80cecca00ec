import json
import logging
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.missions import SCENE, whole_mission

from mav_nmpc import FlightError, Vehicle

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "lab.yaml").write_text(text)
        return tmp_path / "lab.yaml"

    return write


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def test_the_mission_passes_in_lockstep(file, tmp_path, capsys, caplog):
    with Vehicle.simulated(file(SCENE), out=tmp_path / "try") as uav:
        whole_mission(uav)
    flown = summary(tmp_path / "try")
    assert (flown["contacts"], flown["trajectories"][0]["followed"]) == ([], True)
    assert "Read rows of t, x, y, z: 1.0 m in 2.0 s" in capsys.readouterr().out
    assert any(
        r.levelno == logging.WARNING and "obstacle post" in r.message for r in caplog.records
    )
    with pytest.raises(FlightError, match="closed"):
        uav.takeoff()


def test_a_takeover_raises_with_the_reason():
    with Vehicle.simulated() as uav:
        order = uav.go_to((20, 0, 1), wait=False)
        uav.sleep(4)
        uav._link.flight.vehicle.safety_pilot.take_over()
        with pytest.raises(FlightError, match="the pilot took over"):
            order.wait()
        with pytest.raises(FlightError, match="refused: the pilot has control"):
            uav.land()


@pytest.mark.parametrize(
    ("order", "told"),
    [
        (lambda uav: uav.go_to((1, 2)), "expected x, y, z"),
        (lambda uav: uav.go_to("home"), "expected x, y, z"),
        (lambda uav: uav.go_to((1, 2, float("nan"))), "not finite"),
        (lambda uav: uav.go_to((1, 2, 1), yaw=90), "expected radians"),
        (lambda uav: uav.follow("missing.csv"), "missing.csv"),
        (lambda uav: uav.follow([[0, 0, 0, 1]], timescale=0), "timescale"),
        (lambda uav: uav.follow([[0, 0, 0, 1], [9, 0, 0, 99]]), "outside the arena"),
        (lambda uav: uav.sleep(float("inf")), "finite"),
    ],
)
def test_a_bad_order_raises_and_moves_nothing(order, told):
    with Vehicle.simulated() as uav:
        with pytest.raises(FlightError, match=told):
            order(uav)
        uav.sleep(0.1)
        assert uav.mode == "idle"


def test_the_last_order_is_finished_unless_the_script_fails(tmp_path):
    with Vehicle.simulated(out=tmp_path / "ends") as uav:
        uav.go_to((1, 0, 1), wait=False)
    assert summary(tmp_path / "ends")["goals_reached"] == 1
    with pytest.raises(ZeroDivisionError), Vehicle.simulated(out=tmp_path / "fails") as uav:
        uav.go_to((1, 0, 1), wait=False)
        uav.sleep(1 / 0)
    assert summary(tmp_path / "fails")["goals_reached"] == 0


def test_a_script_that_closes_nothing_gets_its_report_and_loads_no_ros(tmp_path):
    script = (
        "import sys; from mav_nmpc import Vehicle\n"
        f"Vehicle.simulated(out={str(tmp_path)!r}).sleep(1)\n"
        "assert 'rclpy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
    assert summary(tmp_path)["duration_s"] == 1


def test_a_contact_between_two_vehicles_fails_the_script(file, tmp_path):
    deaf = file("simulator: {link: {loss: 1.0}}")
    with (
        pytest.raises(FlightError, match="contact: a hit b"),
        Vehicle.simulated_fleet({"a": (-1, 0), "b": (1, 0)}, deaf, out=tmp_path) as fleet,
    ):
        fleet["a"].go_to((1, 0, 1), wait=False)
        fleet["b"].go_to((-1, 0, 1))
    assert summary(tmp_path / "b")["contacts"][0]["with"] == "a"


@pytest.mark.parametrize(
    ("starts", "told"),
    [
        ({}, "one vehicle or more"),
        ({"../a": (0, 0)}, "expected a ROS name"),
        ({"a": (1, 0, 1)}, "expected x, y"),
        ({"a": (1, 99)}, "inside the arena"),
        ({"a": (1, 0), "b": (1.2, 0)}, "would touch"),
    ],
)
def test_a_bad_fleet_is_refused(starts, told):
    with pytest.raises(ValueError, match=told):
        Vehicle.simulated_fleet(starts)


def test_the_survey_example_flies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / "survey.py"))
    flown = summary(tmp_path / "flights/survey")
    assert (flown["goals_reached"], flown["contacts"]) == (7, [])


def test_the_swap_example_flies_in_one_world(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, start in runpy.run_path(str(EXAMPLES / "swap.py"))["STARTS"].items():
        folder = tmp_path / "flights/swap" / name
        end = np.genfromtxt(folder / "flight.csv", delimiter=",", names=True)[-1]
        assert (-end["x"], -end["y"], end["z"]) == pytest.approx((*start, 0.06), abs=0.2)
        least = summary(folder)["least_clearance"]
        assert least["to"].startswith("uav")
        assert least["distance_m"] > 0.05
