"""The report's figures are those of what was asked for and what truly happened."""

import json
import math
import re

import numpy as np
import pytest
from support.recorded import judged, write_bag

from mav_nmpc.cli.main import main
from mav_nmpc.common.signals import Trajectory
from mav_nmpc.config import Config
from mav_nmpc.recording import Recorder
from mav_nmpc.recording.bag import read_bag
from mav_nmpc.recording.log import read_folder
from mav_nmpc.recording.step_note import step_note
from mav_nmpc.report.assessment import assess
from mav_nmpc.report.charts import charts
from mav_nmpc.report.scene import scene
from mav_nmpc.report.terminal import describe
from mav_nmpc.sim.lockstep import start_flight
from mav_nmpc.sim.witness import Witness

ANGLES = np.linspace(0, 1.5 * np.pi, 200)
LAP = np.column_stack([ANGLES / 2.5, 3 * np.cos(ANGLES), 3 * np.sin(ANGLES), 1.5 + 0 * ANGLES])


@pytest.fixture
def simulate(tmp_path):
    def run(settings, *options, trajectory=None):
        (tmp_path / "lab.yaml").write_text(settings)
        if trajectory is not None:
            np.savetxt(tmp_path / "lap.txt", trajectory, header="t x y z")
            options = (*options, "--trajectory", tmp_path / "lap.txt")
        code = main(["simulate", *map(str, (tmp_path / "lab.yaml", *options, "--out", tmp_path))])
        return code, json.loads((tmp_path / "summary.json").read_text())

    return run


def test_a_lap_that_is_too_fast_has_its_true_error_and_exits_with_1(simulate, tmp_path, capsys):
    code, summary = simulate("limits: {speed: 3}", "--start", 3, 0, 1.5, trajectory=LAP)
    printed = capsys.readouterr().out
    rows = np.genfromtxt(tmp_path / "flight.csv", delimiter=",", names=True)
    # The lap begins when its end becomes the goal.
    own_s = rows["t"] - rows["t"][np.isclose(rows["goal_y"], LAP[-1, 2])][0]
    on_lap = (own_s >= 0) & (own_s <= LAP[-1, 0])
    squares = sum(
        (rows[axis] - np.interp(own_s, LAP[:, 0], LAP[:, 1 + n])) ** 2
        for n, axis in enumerate("xyz")
    )
    true_m = math.sqrt(squares[on_lap].mean())
    assert (code, true_m > 2) == (1, True)
    assert summary["tracking_rms_m"] == pytest.approx(true_m, abs=1e-3)
    assert f"{true_m:.2f} m, RMS from what was asked for" in printed
    assert re.search(r"RED: Trajectory of \d+ points failed", printed)
    assert summary["goals"] == []
    figures = {figure.key: figure.traces for figure in charts(read_folder(tmp_path))}
    drawn_m = max(filter(None, figures["tracking"][0]["y"]))
    assert drawn_m == pytest.approx(math.sqrt(squares[on_lap].max()), abs=1e-3)
    asked_x = np.array(figures["position"][1]["y"], dtype=float)
    assert asked_x[on_lap] == pytest.approx(3 * np.cos(2.5 * own_s[on_lap]), abs=1e-3)
    assert main(["report", str(tmp_path)]) == 0

    advised = re.search(r"timescale of (\S+) would fit", printed)[1]
    options = ("--timescale", advised, "--relative")
    assert simulate("limits: {speed: 3}", *options, trajectory=LAP)[0] == 0


def test_a_detour_is_shown_as_one_and_exits_with_0(simulate, tmp_path):
    wall = "obstacles: {wall: {type: box, center: [0, 0, 5], size: [0.2, 4, 10]}}"
    code, summary = simulate(wall, "--start", -4, 0, 1, trajectory=[[0, -4, 0, 1], [12, 4, 0, 1]])
    (flown,) = summary["trajectories"]
    assert (code, flown["followed"]) == (0, True)
    assert flown["rms_m"] > 0.5 > 0.1 > flown["rms_without_detours_m"]
    assert 3 < flown["detour_s"] < 7
    log = read_folder(tmp_path)
    assert "Detours" in describe(judged(log))
    assert "detour" in next(c for c in charts(log) if c.key == "tracking").traces[1]["name"]
    assert (
        max(
            abs(y)
            for y in scene(judged(log).vehicles)["vehicles"][0]["detours"][1]
            if y is not None
        )
        > 2.2
    )


def test_what_the_time_left_undone_is_not_left_out(simulate):
    goals = ("--goal", 0, 0.5, 1, "--goal", 0, 9, 1, "--goal", 0, 0, 1)
    _, summary = simulate("limits: {speed: 3}", "--start", 0, 0, 1, *goals, "--duration", 3)
    assert [order["outcome"] for order in summary["orders"]] == ["done", "failed", "not given"]
    assert "Goal (0, 9, 1) failed at 3.0 s: the time ran out" in summary["verdict"]["text"]
    line = [[0, 0, 0, 1], [9, 1, 0, 1]]
    code, summary = simulate(
        "limits: {speed: 3}", "--start", 0, 0, 1, "--duration", 2, trajectory=line
    )
    assert (code, summary["verdict"]["colour"]) == (1, "red")
    assert summary["trajectories"][0]["missed_s"] > 7


def test_the_clearance_is_that_of_the_nearest_corner(simulate):
    settings = """
    vehicle: {radius: 0.1, corners: [0, 0, 0, 0.5, 0, 0]}
    simulator: {heading: 1.5708}
    obstacles: {wall: {type: box, center: [0, 1.5, 1], size: [4, 1, 2]}}"""
    _, summary = simulate(settings, "--start", 0, 0, 1, "--duration", 0.5)
    assert summary["least_clearance"]["distance_m"] == pytest.approx(0.4, abs=0.02)


def test_a_flight_out_of_the_arena_is_named(simulate):
    settings = "{arena: {max: [1, 1, 3]}, limits: {tilt: 0.1}, simulator: {side_force: [2, 0, 0]}}"
    _, summary = simulate(settings, "--start", 0, 0, 1, "--duration", 2)
    assert summary["outside_arena"]["distance_m"] > 0.5
    assert "It left the arena" in [incident["what"] for incident in summary["incidents"]]


def test_goals_and_speeds_are_the_true_ones_when_the_mocap_is_off(tmp_path):
    def shrunk(sample, _):
        x, y, z = sample.position
        return [sample._replace(position=(0.93 * x, y, z), velocity=None)]

    flight = start_flight(Config(), (0, 0, 1))
    flight.inject(shrunk)
    witness = Witness(flight, tmp_path, print)
    flight.controller.orders.set_goal((6, 0, 1), 0.0)
    assert flight.run_until(lambda: flight.step.goal_reached, 10)
    witness.close()
    witness.add_truth()
    summary = judged(read_folder(tmp_path)).summary
    assert summary["goals_reached"] == 0
    assert "took it for reached, but the vehicle was 0." in summary["verdict"]["text"]
    true_m_s = np.linalg.norm(flight.path.velocities, axis=1).max()
    assert summary["top_speed_m_s"] == pytest.approx(true_m_s, rel=0.01)


def test_a_bag_gives_the_folders_error_or_says_that_it_cannot(tmp_path):
    flight, recorder = start_flight(Config(), LAP[0, 1:]), Recorder(tmp_path, Config())
    flight.advance(0.5)
    flight.controller.orders.set_trajectory(Trajectory(LAP[:, 0], LAP[:, 1:]), flight.now_s)
    flight.advance(2.5)
    published = []
    for step in flight.steps:
        recorder.add_step(step, 0.5)
        published.append(("flight_status", step.time_s, (step, 0.5)))
        published += [("flight_scene", step.time_s, step_note(step))]
    recorder.close()
    folder = judged(read_folder(tmp_path)).summary
    bag = assess(read_bag(write_bag(tmp_path / "bag", published))).summary
    assert bag["trajectories"] == folder["trajectories"] != []
    bare = assess(read_bag(write_bag(tmp_path / "bare", published, without=["flight_scene"])))
    assert "The true error may be far larger" in describe(bare)
    assert "lacks flight_scene" in bare.summary["model_fit"]["remark"]
