"""Whom a controller may command."""

import random

import numpy as np
import pytest
from rosflight_msgs.msg import Command, Status
from sensor_msgs.msg import TimeReference
from support.lab import until

from mav_nmpc.common.errors import InputError
from mav_nmpc.ros.launching.isolation import SIMULATOR_TIME_TOPIC, SimulationGuard
from mav_nmpc.ros.nodes.commands import PERIOD_S
from mav_nmpc.ros.nodes.rivals import ESTABLISHED_COMMANDS, Rivals


class Bus:
    """Controllers on one `command` topic, on a given clock."""

    def __init__(self, lab, count=1):
        self.lab, self.tick, self.sent_ticks = lab, 0, []
        self.running = [Rivals(lab.node, Command, "command", self.now_s) for _ in range(count)]

    def now_s(self):
        return self.tick * PERIOD_S

    def run(self, ticks, foreign=lambda tick: 0):
        """All decide before any publishes, as if at the very same moment."""
        for _ in range(ticks):
            self.tick += 1
            for _ in range(foreign(self.tick)):
                self.lab.publish("command", Command())
            for _ in [rivals for rivals in self.running if rivals.admit_command()]:
                self.lab.publish("command", Command())
                self.sent_ticks.append(self.tick)
            for rivals in list(self.running):
                try:
                    rivals.check()
                except InputError:
                    self.running.remove(rivals)


@pytest.mark.parametrize("ticks_apart", [1, 3])
def test_a_new_controller_gives_way_to_a_stream(lab, ticks_apart):
    bus = Bus(lab)
    bus.run(10)
    bus.run(40, lambda tick: tick % ticks_apart == 0)
    assert bus.sent_ticks[-1] < 25
    assert not bus.running


def test_it_sends_nothing_into_a_stream_that_was_there_first(lab):
    bus = Bus(lab)
    lab.node.create_publisher(Command, "command", 1)
    bus.run(15, lambda tick: 1)
    assert (bus.sent_ticks, bus.running) == ([], [])


@pytest.mark.parametrize(
    "strays",
    [lambda tick: tick == 9, lambda tick: 30 * (tick == 9), lambda tick: tick % 6 == 0],
    ids=["one", "a burst", "ten a second"],
)
def test_stray_commands_neither_silence_nor_end_it(lab, strays):
    bus = Bus(lab)
    bus.run(100, strays)
    assert bus.sent_ticks == list(range(1, 101))
    assert bus.running


@pytest.mark.parametrize("seed", range(4))
def test_of_two_that_start_together_one_flies_on(lab, monkeypatch, seed):
    monkeypatch.setattr(random, "uniform", random.Random(seed).uniform)
    bus = Bus(lab, 2)
    bus.run(100)
    assert len(bus.running) == 1
    assert bus.sent_ticks[-3:] == [98, 99, 100]
    assert np.diff(bus.sent_ticks).max() * PERIOD_S < 0.1


def test_an_established_controller_stays(lab):
    bus = Bus(lab)
    lab.listen(Command, "command")
    bus.run(ESTABLISHED_COMMANDS)
    bus.run(40, lambda tick: 1)
    assert len(bus.sent_ticks) == ESTABLISHED_COMMANDS + 40


def test_a_silent_publisher_only_delays_the_start(lab):
    rivals = Rivals(lab.node, Command, "command")
    for _ in range(2):
        lab.node.create_publisher(Command, "command", 1)
    assert not rivals.admit_command()
    until(rivals.admit_command)


def test_a_simulated_controller_never_turns_to_the_vehicle_that_the_simulator_fled(lab):
    guard = SimulationGuard(lab.node)
    simulated = lab.node.create_publisher(Status, "status", 1)
    assert not guard.is_alone()
    lab.node.create_publisher(TimeReference, SIMULATOR_TIME_TOPIC, 1)
    assert guard.is_alone()
    lab.node.create_publisher(Status, "status", 1)
    assert not guard.is_alone()
    lab.node.destroy_publisher(simulated)
    assert not guard.is_alone()
    with pytest.raises(InputError, match="another vehicle"):
        guard.check()
