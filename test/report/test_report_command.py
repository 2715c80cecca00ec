import json
import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.recorded import GOALS, TAG, judged, write_bag

from mav_nmpc.cli.main import main
from mav_nmpc.common.signals import Trajectory
from mav_nmpc.config import Config
from mav_nmpc.recording import Recorder
from mav_nmpc.recording.bag import read_bag
from mav_nmpc.recording.log import FlightLog, read_folder
from mav_nmpc.report.charts import charts
from mav_nmpc.report.page import render
from mav_nmpc.report.scene import scene
from mav_nmpc.sim.lockstep import start_flight


def reported(path, *options):
    assert main(["report", str(path), *options]) == 0
    folder = path if path.is_dir() else path.parent
    assert (folder / "report.html").stat().st_size > 1e6
    return json.loads((folder / "summary.json").read_text())


def refusal(capsys, *arguments):
    assert main(["report", *map(str, arguments)]) == 2
    return capsys.readouterr().err


def test_the_summary_tells_what_happened(flight_folder, recording):
    steps = [content[0] for topic, _, content in recording[1] if topic == "flight_status"]
    summary = reported(flight_folder)
    assert [tuple(goal["position"]) for goal in summary["goals"]] == list(GOALS)
    assert summary["goals_reached"] == 2
    first_arrival_s = next(step.time_s for step in steps if step.goal_reached)
    assert summary["goals"][0]["reached_s"] == pytest.approx(first_arrival_s)
    nearest = min(steps, key=lambda step: step.clearance_m)
    assert summary["least_clearance"] == {
        "distance_m": pytest.approx(nearest.clearance_m, abs=1e-4),
        "to": nearest.nearest_obstacle,
        "time_s": pytest.approx(nearest.time_s),
    }
    assert summary["contacts"] is None
    worst_s = max(step.plan.solve_time for step in steps)
    assert summary["solver"]["worst_ms"] == pytest.approx(1e3 * worst_s, rel=2e-3)
    faulty = [step for step in steps if step.faults]
    first = summary["faults"][0]
    assert (first["fault"], first["first_s"]) == (faulty[0].faults[0], round(faulty[0].time_s, 3))
    assert first["total_s"] == pytest.approx(
        0.05 * sum(first["fault"] in s.faults for s in faulty), abs=0.051
    )


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_a_bag_gives_the_same_summary_as_the_folder(flight_folder, recording, tmp_path, storage):
    bag = write_bag(tmp_path / "bag", recording[1], storage, namespaces=["/uav1"])
    assert reported(bag) == reported(flight_folder)
    from_bag, from_folder = read_bag(bag)["uav1"], read_folder(flight_folder)
    assert render(judged(from_bag)) == render(judged(from_folder))


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_a_bag_whose_recorder_was_killed_is_read(flight_folder, recording, tmp_path, storage):
    bag = write_bag(tmp_path / "bag", recording[1], storage)
    (bag / "metadata.yaml").unlink()
    for file in bag.glob("*.mcap"):
        file.write_bytes(file.read_bytes()[:-300])
    from_bag, from_folder = reported(bag), reported(flight_folder)
    assert from_bag.pop("verdict")["text"].startswith(
        "Both goals were reached. The record is incom"
    )
    assert from_bag.pop("incidents")[:-1] == from_folder["incidents"]
    assert from_bag.items() <= from_folder.items()


def test_a_bag_whose_notes_stop_early_is_incomplete(recording, tmp_path):
    kept = [each for each in recording[1] if each[0] != "flight_scene" or each[1] < 2]
    assert (
        "flight_scene stops before 3"
        in reported(write_bag(tmp_path / "bag", kept))["verdict"]["text"]
    )


def test_a_bag_goes_on_in_time_when_the_node_is_restarted(recording, tmp_path):
    first = [message for message in recording[1] if message[1] < 2.01]
    again = [(topic, time_s + 5, content) for topic, time_s, content in first]
    times_s = read_bag(write_bag(tmp_path / "bag", first + again))[""].columns["t"]
    assert np.diff(times_s) == pytest.approx(0.05)
    assert times_s[-1] == pytest.approx(4)


def test_a_bag_says_which_topic_it_lacks(recording, tmp_path, capsys):
    partial = write_bag(
        tmp_path / "partial", recording[1], without=["solver_status", "flight_settings"]
    )
    assert reported(partial)["goals_reached"] == 2
    printed = capsys.readouterr().out
    assert "lacks the topic /solver_status" in printed
    assert "lacks the topic /flight_settings" in printed
    useless = write_bag(tmp_path / "useless", recording[1], without=["flight_status"])
    assert "lacks the topic flight_status" in refusal(capsys, useless)


def test_a_bag_of_a_fleet_gives_all_its_vehicles_or_the_one_that_is_named(recording, tmp_path):
    bag = write_bag(tmp_path / "bag", recording[1][:100], namespaces=["/a", "/a/b"])
    fleet = reported(bag)["vehicles"]
    assert list(fleet) == ["a", "a/b"]
    assert fleet["a"] == fleet["a/b"]
    alone = reported(bag, "--namespace", "/a/b")
    assert (alone["vehicle"], alone["solver"]) == ("a/b", fleet["a"]["solver"])


@pytest.mark.parametrize("share", [0.01, 0.3])
def test_a_truncated_folder_gives_a_report_of_what_is_there(flight_folder, capsys, share):
    whole_s = judged(read_folder(flight_folder)).summary["duration_s"]
    for file in flight_folder.iterdir():
        content = file.read_bytes()
        file.write_bytes(content[: round(share * len(content)) + 600] + b"\0" * 20)
    assert reported(flight_folder)["duration_s"] == pytest.approx(share * whole_s, abs=0.3)
    assert "flight.csv was cut off" in capsys.readouterr().out


def test_positions_alone_give_a_report(tmp_path, capsys):
    (tmp_path / "flight.csv").write_text("t,x,y,z\n0,nan,nan,nan\n1,0,0,1\n")
    assert reported(tmp_path)["duration_s"] == 1
    assert "Least clearance: unknown" in capsys.readouterr().out


def test_what_is_no_flight_is_refused(tmp_path, capsys):
    assert "does not exist" in refusal(capsys, tmp_path / "nothing")
    assert "is no flight" in refusal(capsys, tmp_path)
    (tmp_path / "junk.mcap").write_text("junk")
    assert "cannot be read as a ROS 2 bag" in refusal(capsys, tmp_path / "junk.mcap")
    (tmp_path / "flight.csv").write_text("t,x,y,z\n")
    assert "no control step" in refusal(capsys, tmp_path)
    (tmp_path / "events.jsonl").write_text('{"kind": "format", "t": 0, "version": 99}\n')
    assert "format version 99" in refusal(capsys, tmp_path)


@pytest.mark.parametrize("sample", ["version_1", "version_1_with_tracking"])
def test_a_folder_of_an_earlier_release_opens(tmp_path, capsys, sample):
    """The first release wrote the one, and the second the other."""
    folder = shutil.copytree(Path(__file__).with_name(sample), tmp_path / "flight")
    expected = json.loads((folder / "summary.json").read_text())
    summary = reported(folder)
    for key in ("duration_s", "goals", "contacts", "least_clearance", "solver", "faults"):
        assert summary[key] == expected[key]
    assert summary["verdict"]["colour"] == "green"
    assert "Note" not in capsys.readouterr().out
    assert (summary["version"], summary["seed"]) == (None, None)
    assert "ratios" not in [chart.key for chart in charts(read_folder(folder))]


def test_each_known_test_ratio_is_charted_with_the_limit(tmp_path):
    flight, recorder = start_flight(Config()), Recorder(tmp_path, Config())
    for time_s, ratios in enumerate([(0.2, np.nan, 0.5, np.nan), (3.0, np.nan, 0.4, np.nan)]):
        recorder.add_step(replace(flight.step, time_s=time_s, test_ratios=ratios), 0.0)
    recorder.close()
    (chart,) = [each for each in charts(read_folder(tmp_path)) if each.key == "ratios"]
    drawn = {trace["name"]: trace["y"][:2] for trace in chart.traces}
    assert drawn == {"mocap position": [0.2, 3.0], "IMU": [0.5, 0.4], "limit": [1.0, 1.0]}


def test_the_view_holds_still_and_moving_obstacles_and_points(recording):
    view = scene(judged(read_folder(recording[0])).vehicles)
    (still,), (ball,) = view["still"], view["changing"]
    assert sorted(name[-4:] for name in still["names"]) == ["&gt;", "hoop"]
    assert min(still["counts"]) > 50
    assert TAG not in json.dumps(view)
    _, *center = ball["placings"][-1]
    assert center == pytest.approx([-2 + 0.5 * view["times"][-1], 2.5, 2], abs=0.11)
    assert view["pointsSeen"][0] < view["pointsSeen"][-1] == len(view["points"][0])


def test_an_obstacle_of_noisy_size_is_drawn_with_few_forms(recording):
    log, random = read_folder(recording[0]), np.random.default_rng(0)
    for time_s in log.columns["t"].tolist():
        radius_m = random.normal(0.3 if time_s < 3 else 0.6, 0.005)
        fields = {"type": "sphere", "center": [0, 2, 1], "radius": radius_m}
        log.events.append({"kind": "scene", "t": time_s, "obstacles": {"blob": fields}})
    (blob,) = (each for each in scene(judged(log).vehicles)["changing"] if each["name"] == "blob")
    assert len(blob["forms"]) < 8
    radii_m = [max(blob["forms"][blob["placings"][end][0]]["vertices"][2]) for end in (0, -1)]
    assert radii_m == pytest.approx([0.3, 0.6], rel=0.1)


def test_a_trajectory_from_the_floor_is_no_missed_goal(tmp_path):
    flight, recorder = start_flight(Config()), Recorder(tmp_path, Config())
    flight.on_step = lambda step: recorder.add_step(step, math.nan)
    flight.advance(0.5)
    line = Trajectory(np.array([0.0, 5.0]), np.array([[0.0, 0, 1], [1, 0, 1]]))
    assert flight.controller.orders.set_trajectory(line, flight.now_s).accepted
    assert flight.run_until(lambda: flight.step.goal_reached, 15)
    recorder.close()
    summary = judged(read_folder(tmp_path)).summary
    assert summary["goals"] == []
    (flown,) = summary["trajectories"]
    assert (flown["followed"], flown["missed_s"]) == (False, pytest.approx(2.5, abs=0.6))
    errors_m = [math.dist(s.position, s.tracking.position) for s in flight.steps if s.tracking]
    assert summary["tracking_rms_m"] == pytest.approx(
        np.sqrt(np.mean(np.square(errors_m))), abs=1e-4
    )


def test_no_name_reaches_the_page_as_markup(recording):
    log = read_folder(recording[0])
    for status in log.of_kind("status"):
        status.update(mode=TAG, reason=TAG, faults=[TAG])
    log.notes.append(TAG)
    assert "<img src=x" not in render(judged(log))


def test_an_hour_is_drawn_from_few_points_and_keeps_its_peaks(recording):
    short = read_folder(recording[0])
    columns = {name: np.resize(values, 72_000) for name, values in short.columns.items()}
    columns["t"], columns["iterations"][54_321] = np.arange(72_000) / 20, 4321
    hour = FlightLog(columns, short.solve_times, short.events)
    figures = {figure.key: figure for figure in charts(hour)}
    assert max(len(trace["x"]) for figure in figures.values() for trace in figure.traces) <= 3000
    assert max(figures["iterations"].traces[0]["y"]) == 4321
    assert len(render(judged(hour))) < 8e6
