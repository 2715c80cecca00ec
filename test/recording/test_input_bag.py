"""The bag of inputs in a flight folder."""

import errno
import sys
import time
from collections import Counter

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap.writer import Writer
from rosbags.highlevel import AnyReader
from support.flights import WEST
from support.replays import Recorded, keeping_inputs, replayed

from mav_nmpc.config import Config
from mav_nmpc.fleet.intent import Intent, PassingOrder, Stance, Ticket
from mav_nmpc.flight.inputs import PeerIntent, Start, Tick
from mav_nmpc.recording import Origin, Recorder, input_recorder
from mav_nmpc.recording.log import read_folder
from mav_nmpc.replay.sources import open_flight

ORIGIN = Origin("1.2.3", None, None)


def hover(folder):
    recorded = Recorded(keeping_inputs(start=WEST), folder)
    recorded.flight.advance(1.0)
    return recorded.close()


def test_any_reader_opens_it_and_finds_standard_messages(tmp_path):
    with AnyReader([hover(tmp_path) / "inputs"]) as reader:
        messages = [
            (connection.topic, reader.deserialize(data, connection.msgtype))
            for connection, _, data in reader.messages()
        ]
    counts, last = Counter(topic for topic, _ in messages), dict(messages)
    assert counts["/control_step"] == 21
    assert last["/odometry"].pose.pose.position.x == pytest.approx(WEST[0], abs=0.05)
    forces = [each.linear_acceleration.z for topic, each in messages if topic == "/imu/data"]
    assert np.mean(forces) == pytest.approx(-9.81, abs=0.5)
    with (tmp_path / "inputs" / "inputs_0.mcap").open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        assert reader.get_header().profile == "ros2"
        assert reader.get_summary().statistics.message_count == len(messages)


def test_a_simulation_writes_the_same_bag_each_time(tmp_path):
    first, second = (hover(tmp_path / name) / "inputs" / "inputs_0.mcap" for name in "ab")
    assert first.read_bytes() == second.read_bytes()


def test_the_bag_of_an_earlier_flight_moves_with_it(tmp_path):
    hover(tmp_path)
    Recorder(tmp_path, Config()).close()
    assert not list(tmp_path.glob("inputs/*"))
    assert len(replayed(tmp_path / "earlier-1")[1]) == 21


def test_a_passing_order_comes_back_as_it_was(tmp_path):
    ticket, points = Ticket(3, "a"), np.arange(9.0).reshape(3, 3)
    order = PassingOrder(ticket, ("a", "b"), points[:2], (0, 1, 0), points, (0.6, 0.6, 0.9), 1)
    intent = Intent("a", Stance.MAKES_WAY, route=points, unheard=("c",), ticket=ticket, order=order)
    recorder = Recorder(tmp_path, Config(), ORIGIN)
    recorder.add_inputs([Start(Config()), PeerIntent(0.1, intent), Tick(0.2)])
    recorder.close()
    with open_flight(tmp_path / "inputs") as flight:
        np.testing.assert_equal(list(flight.inputs)[1].intent, intent)


def test_in_real_time_inputs_reach_the_disk_with_no_close(tmp_path):
    flight = keeping_inputs(start=WEST)
    flight.advance(0.5)
    recorder = Recorder(tmp_path, Config(), ORIGIN, epoch_s=1.7e9)
    recorder.add_inputs(flight.controller.take_inputs())
    file, deadline = tmp_path / "inputs" / "inputs_0.mcap", time.monotonic() + 30
    while not (file.exists() and file.stat().st_size > 5000):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    outcome, steps = replayed(file)
    recorder.close()
    assert len(steps) == 11
    assert outcome.diverged_s is None


def test_inputs_do_not_pile_up_without_end_behind_a_stuck_disk(tmp_path):
    recorder = input_recorder.InputRecorder(tmp_path, ORIGIN, epoch_s=0.0)
    for number in range(input_recorder.MAX_WAITING_STEPS + 2):
        recorder.add([Tick(number / 20)])
    assert "the disk does not answer" in recorder.take_problem()
    assert recorder.take_problem() is None


def test_a_bag_that_cannot_be_written_ends_nothing_else(tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    recorder, flight = Recorder(tmp_path, Config(), ORIGIN), keeping_inputs(start=WEST)
    monkeypatch.setattr(Writer, "add_message", full)
    recorder.add_inputs(flight.controller.take_inputs())
    recorder.add_step(flight.step, 0.5)
    recorder.close()
    assert "cannot be replayed: No space left on device" in recorder.take_warning()
    assert len(read_folder(tmp_path).columns["t"]) == 1


def test_a_vehicle_without_the_libraries_records_all_else(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "mav_nmpc.recording.bag_writer", raising=False)
    monkeypatch.setitem(sys.modules, "mcap.writer", None)
    recorder, flight = Recorder(tmp_path, Config(), ORIGIN), keeping_inputs(start=WEST)
    recorder.add_inputs(flight.controller.take_inputs())
    recorder.add_step(flight.step, 0.5)
    recorder.close()
    assert "pip install mcap rosbags" in recorder.take_warning()
    assert len(read_folder(tmp_path).columns["t"]) == 1
