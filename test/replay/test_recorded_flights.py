"""A flight that we have recorded repeats to the last bit."""

import math
import shutil

import numpy as np
import pytest
from support.flights import CONFIGS, EAST, PILLAR, WEST, reaches, send_cloud, send_goal, took_off
from support.replays import Recorded, exactly, keeping_inputs, replayed

from mav_nmpc.common.requests import OrderKind, Request
from mav_nmpc.common.signals import Trajectory
from mav_nmpc.config import as_dict, config_from, load_config, with_changes
from mav_nmpc.sim.lockstep import Lockstep
from mav_nmpc.sim.vehicle import faults

LINE = Trajectory(np.array([0.0, 2.0]), np.array([[1.5, 1.0, 1.5], [0.5, 2.0, 1.2]]))


def assert_repeats(recorded):
    outcome, steps = replayed(recorded.close())
    assert exactly(steps) == exactly(recorded.steps)
    assert outcome.diverged_s is None
    return outcome


@pytest.mark.parametrize(
    "settings",
    [{}, {"control.rate": 60}, {"autopilot": {"type": "px4", "send_mocap": True}}],
    ids=["rosflight", "fast", "px4"],
)
def test_a_flight_with_every_kind_of_order_repeats(tmp_path, settings):
    flight = keeping_inputs({"obstacles.pillar": PILLAR, **settings}, seed=3)
    recorded, orders = Recorded(flight, tmp_path), flight.controller.orders
    assert reaches(flight, "idle", 15)
    flight.advance(1.0)
    took_off(flight)
    send_goal(flight, EAST)
    flight.advance(1.0)
    flight.stall(0.3)
    flight.advance(1.0)
    flight.reconfigure(with_changes(flight.controller.config, {"limits.speed": 1.5}))
    flight.inject(faults.stamps(lambda time_s: math.nan), 0.1)
    flight.advance(1.0)
    following = orders.give(Request(OrderKind.FOLLOW, trajectory=LINE), flight.now_s)
    assert reaches(flight, "tracking", 10)
    orders.cancel(following)
    flight.advance(0.5)
    orders.set_trajectory(LINE, flight.now_s, start_s=flight.now_s + 0.1)
    flight.advance(0.5)
    orders.hold(flight.now_s)
    send_goal(flight, (1.0, 1.0, 0.0), keep_height=True, orientation=(0.0, 0.0, 0.0, 1.0))
    flight.advance(0.5)
    orders.land(flight.now_s)
    flight.advance(0.3)
    flight.controller.shut_down(flight.now_s)
    assert reaches(flight, "idle", 15)
    outcome = assert_repeats(recorded)
    assert (outcome.grounded, outcome.has_flown) == (None, True)


@pytest.mark.parametrize("example", ["walkers.yaml", "tracked_body.yaml"])
def test_a_flight_among_moving_obstacles_repeats(tmp_path, example):
    flight = keeping_inputs(as_dict(load_config(CONFIGS / example)), start=(0.0, 0.0, 1.0))
    recorded = Recorded(flight, tmp_path)
    flight.advance(4.0)
    assert min(step.clearance_m for step in recorded.steps) < 1.0
    assert_repeats(recorded)


def test_each_vehicle_of_a_fleet_repeats(tmp_path):
    settings = {"fleet.enabled": True, "simulator.link": {"delay": 0.1, "loss": 0.2}}
    lockstep = Lockstep(config_from(settings), keeps_inputs=True)
    ways = {"uav1": (WEST, EAST), "uav2": (EAST, WEST)}
    fleet = [Recorded(lockstep.add_vehicle(name, ways[name][0]), tmp_path / name) for name in ways]
    lockstep.advance(0.5)
    for recorded, (_, goal) in zip(fleet, ways.values(), strict=True):
        send_goal(recorded.flight, goal)
    lockstep.advance(4.0)
    for recorded in fleet:
        assert min(step.clearance_m for step in recorded.steps) < 1.0
        assert_repeats(recorded)


def test_a_lying_mocap_repeats_and_grounds_the_vehicle(tmp_path):
    flight = keeping_inputs(start=WEST)
    recorded = Recorded(flight, tmp_path)
    flight.advance(3.0)
    flight.inject(faults.drift(lambda since_s: (1.5 * since_s**2, 0.0, 0.0)))
    flight.advance(3.0)
    grounded = assert_repeats(recorded).grounded
    assert 3.0 < grounded.time_s < 5.0
    assert "mocap wrong" in grounded.faults


@pytest.fixture(scope="module")
def dash(tmp_path_factory):
    flight = keeping_inputs(start=WEST)
    recorded = Recorded(flight, tmp_path_factory.mktemp("dash"))
    flight.advance(1.0)
    assert flight.fly_to(EAST)
    assert flight.fly_to(WEST)
    recorded.close()
    return recorded


def test_with_other_settings_the_estimator_is_told_the_commands_that_flew(dash):
    timid = config_from({"limits": {"tilt": 0.1, "speed": 0.3}})
    outcome, steps = replayed(dash.folder, timid)
    assert outcome.diverged_s < 1.1
    assert outcome.grounded is None
    assert max(abs(step.inputs[2]) for step in steps) <= 0.1 + 1e-9
    for field in ("position", "velocity", "disturbance"):
        estimates = [[getattr(step, field) for step in each] for each in (steps, dash.steps)]
        assert estimates[0] == estimates[1]


def test_the_bag_of_a_killed_flight_repeats_as_far_as_it_goes(dash, tmp_path):
    folder = shutil.copytree(dash.folder, tmp_path / "flight")
    (folder / "inputs" / "metadata.yaml").unlink()
    file = folder / "inputs" / "inputs_0.mcap"
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 2 // 3])
    outcome, steps = replayed(folder)
    assert 0.3 < len(steps) / len(dash.steps) < 0.9
    assert exactly(steps) == exactly(dash.steps[: len(steps)])
    assert any("was not closed" in note for note in outcome.notes)


def test_a_long_flight_is_split_and_repeats(tmp_path, monkeypatch):
    monkeypatch.setattr("mav_nmpc.recording.bag_writer.PART_NS", 10**9)
    recorded = Recorded(keeping_inputs(start=WEST), tmp_path)
    recorded.flight.advance(2.5)
    assert_repeats(recorded)
    assert len(list(tmp_path.glob("inputs/*.mcap"))) == 3


def test_clouds_and_a_map_that_has_gone_are_left_out_and_named(tmp_path):
    rooms = shutil.copy(CONFIGS / "rooms.obj", tmp_path)
    mesh = {"type": "mesh", "file": str(rooms), "position": [20, 0, 0]}
    recorded = Recorded(keeping_inputs({"obstacles.rooms": mesh}, start=WEST), tmp_path / "flight")
    send_cloud(recorded.flight, [[0.0, 0.0, 1.0]])
    recorded.flight.advance(0.5)
    folder = recorded.close()
    (tmp_path / "rooms.obj").unlink()
    notes = " ".join(replayed(folder)[0].notes)
    assert "Point clouds are not recorded" in notes
    assert "The obstacle rooms is left out" in notes


def test_a_flight_with_no_folder_keeps_no_inputs():
    flight = Lockstep(config_from({})).add_vehicle("", WEST)
    flight.advance(0.2)
    assert flight.controller.take_inputs() == []
