"""`mav-nmpc replay`, on our flight folders and on a lab's own bags."""

import json
import re
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from support.flights import EAST, RAISED_STICK, WEST, landed_softly, took_off
from support.replays import keeping_inputs, sensed, write_lab_bag

from mav_nmpc.cli.main import main
from mav_nmpc.common.version import version
from mav_nmpc.flight.inputs import Imu, Mocap
from mav_nmpc.recording.log import read_folder
from mav_nmpc.replay.session import replay

LIE_S = 7.0
REPORTS = Path(__file__).parents[1] / "report"


@pytest.fixture(scope="module")
def inputs():
    """Of a flight from floor to floor."""
    flight = keeping_inputs()
    flight.advance(2.0)
    took_off(flight)
    assert flight.fly_to(EAST)
    assert flight.fly_to(WEST)
    flight.controller.orders.land(flight.now_s)
    assert landed_softly(flight)
    return flight.controller.take_inputs()


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    assert main(["simulate", "--goal", "-1", "1", "1", "--seed", "7", "--out", str(folder)]) == 0
    return folder


def run(*arguments):
    return main(["replay", *map(str, arguments)])


def refusal(capsys, *arguments):
    capsys.readouterr()
    assert run(*arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    return line


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def changed(heard, kind, change, since_s=0.0):
    """`change` takes a sample and the time since it began. For None, the sample is lost."""
    result = []
    for each in heard:
        if not isinstance(each, kind) or each.time_s < since_s:
            result.append(each)
        elif sample := change(each.sample, each.time_s - since_s):
            result.append(each._replace(sample=sample))
    return result


def drifting(sample, since_s):
    x, y, z = sample.position
    return sample._replace(position=(x, y + 1.5 * since_s**2, z))


def test_the_version_is_printed_and_is_in_the_summary_with_the_seed(simulated, capsys):
    with pytest.raises(SystemExit) as ending:
        main(["--version"])
    assert ending.value.code == 0
    printed = capsys.readouterr().out.splitlines()[-1]
    assert re.fullmatch(rf"mav-nmpc {version()}( \(commit \w{{7,}}(-dirty)?\))?", printed)
    assert (summary_of(simulated)["version"], summary_of(simulated)["seed"]) == (version(), 7)


def test_a_replayed_folder_has_the_rows_of_the_flight_and_can_be_replayed_too(simulated, tmp_path):
    assert run(simulated, "--out", tmp_path) == 0
    assert run(tmp_path) == 0
    flown = read_folder(simulated)
    for again in map(read_folder, (tmp_path, tmp_path / "replay")):
        # In the simulation's own folder, these four are the true values.
        for name in flown.columns.keys() - {"x", "y", "z", "clearance"}:
            np.testing.assert_array_equal(again.columns[name], flown.columns[name], name)
        assert again.of_kind("status") == flown.of_kind("status")
    assert summary_of(tmp_path)["seed"] == 7
    assert "No fault would have grounded" in (tmp_path / "report.html").read_text()


def test_files_replace_the_recorded_settings_and_a_new_replay_replaces_the_last(
    simulated, tmp_path
):
    files = [tmp_path / "first.yaml", tmp_path / "second.yaml"]
    for file, limits in zip(files, ("{tilt: 0.2, speed: 0.5}", "{speed: 0.4}"), strict=True):
        file.write_text(f"/**:\n  ros__parameters:\n    limits: {limits}\n")
    out = tmp_path / "out"
    assert run(simulated, "--out", out) == 0
    assert run(simulated, *files, "--out", out) == 0
    log = read_folder(out)
    assert (log.config.limits.tilt, log.config.limits.speed) == (0.2, 0.4)
    assert not log.config.obstacles
    assert "not exactly those of the flight" in " ".join(log.notes)
    assert summary_of(out)["model_fit"]["model"] is None
    assert not list(out.glob("earlier-*"))


@pytest.mark.parametrize(
    ("storage", "namespace", "mocap"),
    [("MCAP", "", "odometry"), ("SQLITE3", "/lab/uav", "pose"), ("MCAP", "", "vicon/uav/uav")],
)
def test_a_healthy_flight_by_hand_passes(inputs, tmp_path, capsys, storage, namespace, mocap):
    bag = write_lab_bag(tmp_path / "bag", sensed(inputs), storage, [namespace], mocap)
    assert run(bag) == 0
    assert "flight by hand" in capsys.readouterr().out
    log = read_folder(bag / "replay")
    assert log.columns["t"][0] == 0
    assert {status["mode"] for status in log.of_kind("status")} <= {"waiting", "overridden"}
    assert np.nanmax(log.columns["x"]) == pytest.approx(EAST[0], abs=0.15)
    assert log.columns["airborne"].any()
    assert summary_of(bag / "replay")["seed"] is None


def test_a_drifting_mocap_grounds_a_flight_by_hand(inputs, tmp_path, capsys):
    heard = changed(sensed(inputs), Mocap, drifting, LIE_S)
    assert run(write_lab_bag(tmp_path / "bag", heard, mocap="pose")) == 1
    assert re.search(r"grounded at [78]\.\d+ s \(.*mocap wrong", capsys.readouterr().out)


@pytest.mark.parametrize(("gap_s", "is_grounded"), [(0.2, False), (3.0, True)])
def test_only_a_long_gap_grounds_a_flight_by_hand(inputs, gap_s, is_grounded):
    heard = changed(sensed(inputs), Mocap, lambda each, at_s: at_s > gap_s and each, LIE_S)
    assert bool(replay(heard).grounded) == is_grounded


def test_a_mocap_in_millimetres_keeps_the_vehicle_on_the_ground(inputs):
    def in_millimetres(sample, _):
        return sample._replace(position=tuple(1000 * each for each in sample.position))

    grounded = replay(changed(sensed(inputs), Mocap, in_millimetres)).grounded
    assert grounded.time_s < 2.0
    assert "millimetres" in grounded.reason


def test_a_mocap_that_ends_before_the_flight_keeps_the_vehicle_on_the_ground(inputs):
    outcome = replay(changed(sensed(inputs), Mocap, lambda *_: None, 1.0))
    assert "cannot take off: mocap is lost" in outcome.grounded.reason


def test_a_flight_on_other_commands_is_ours_in_the_air_and_shows_its_thrust(inputs, tmp_path):
    heard = sensed(inputs, commands=True, status=True)
    bag = write_lab_bag(tmp_path / "bag", heard, "SQLITE3")
    # Humble's bags hold no definitions.
    with closing(sqlite3.connect(bag / "bag.db3")) as database, database:
        database.execute("DELETE FROM message_definitions")
        database.execute("UPDATE schema SET schema_version = 3")
    assert run(bag / "bag.db3") == 0
    log = read_folder(bag / "replay")
    modes = log.status_at("mode", log.columns["t"])
    assert set(modes[log.columns["z"] > 0.8]) == {"holding"}
    assert modes[-1] == "overridden"
    assert log.columns["thrust_constant"][-1] == pytest.approx(9.81 / 0.6**2, rel=0.05)
    assert not summary_of(bag / "replay")["faults"]


def test_a_hover_far_from_where_we_would_hold_is_not_taken_for_a_vehicle_that_is_stuck():
    flight = keeping_inputs({"simulator.hover_throttle": 0.85, **RAISED_STICK})
    flight.advance(2.0)
    took_off(flight)
    assert flight.fly_to((2.0, 0.0, 2.5), timeout_s=20)
    flight.advance(5.0)
    assert not replay(sensed(flight.controller.take_inputs(), commands=True)).grounded


def test_the_commands_that_flew_tell_a_wrong_imu_from_a_wrong_mocap(inputs):
    def biased(sample, _):
        x, y, z = sample.specific_force_body
        return sample._replace(specific_force_body=(x, y + 4.0, z))

    heard = sensed(inputs, commands=True)
    assert "IMU wrong" in replay(changed(heard, Imu, biased, LIE_S)).grounded.faults


def test_a_bag_of_a_fleet_needs_the_vehicle_named(inputs, tmp_path, capsys):
    bag = write_lab_bag(tmp_path / "bag", sensed(inputs)[:500], namespaces=["/a", "/b"])
    assert "/a/, /b/; pick one with --namespace" in refusal(capsys, bag)
    assert "no message on c/imu/data" in refusal(capsys, bag, "--namespace", "c")
    assert run(bag, "--namespace", "b") == 0
    assert "never left the ground" in capsys.readouterr().out


def test_a_bag_that_lacks_a_sensor_is_refused(inputs, tmp_path, capsys):
    heard = sensed(inputs)[:200]
    for lacking, words in ((Imu, "imu/data"), (Mocap, "/pose or /odometry")):
        others = [each for each in heard if not isinstance(each, lacking)]
        bag = write_lab_bag(tmp_path / lacking.__name__, others)
        assert f"has no message on {words}" in refusal(capsys, bag)
        assert not (bag / "replay").exists()
    unclear = write_lab_bag(tmp_path / "unclear", heard, namespaces=["/a", "/b"], mocap="body")
    assert "may be another body's" in refusal(capsys, unclear, "--namespace", "a")
    wrong = write_lab_bag(tmp_path / "wrong", heard, mocap="status")
    assert "/status is geometry_msgs/msg/PoseStamped, expected" in refusal(capsys, wrong)


def test_a_bag_whose_clock_jumps_by_years_is_refused(inputs, tmp_path, capsys):
    heard = sensed(inputs)[:200]
    heard[-1] = heard[-1]._replace(time_s=1e8)
    assert "time jumps" in refusal(capsys, write_lab_bag(tmp_path / "bag", heard))


def test_what_cannot_be_replayed_is_refused(simulated, tmp_path, capsys):
    assert "does not exist" in refusal(capsys, tmp_path / "nothing")
    assert "is no flight" in refusal(capsys, tmp_path)
    (tmp_path / "junk.mcap").write_text("junk")
    assert "cannot be read as a ROS 2 bag" in refusal(capsys, tmp_path / "junk.mcap")
    old = shutil.copytree(REPORTS / "version_1", tmp_path / "old")
    assert "has no recorded inputs" in refusal(capsys, old)
    assert "no.yaml" in refusal(capsys, simulated, tmp_path / "no.yaml")
    assert "holds the flight itself" in refusal(capsys, simulated, "--out", simulated)
