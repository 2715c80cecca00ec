"""Whom a controller may command."""

import pytest
from rosflight_msgs.msg import Command, Status
from sensor_msgs.msg import TimeReference
from support.lab import until

from mav_nmpc.errors import InputError
from mav_nmpc.ros.isolation import SIMULATOR_TIME_TOPIC, SimulationGuard
from mav_nmpc.ros.rivals import ESTABLISHED_COMMANDS, Rivals


def send(lab, rivals, count):
    for _ in range(count):
        assert rivals.admit_command()
        lab.publish("command", Command())
        rivals.check()


def test_a_new_controller_falls_silent_at_a_command_that_is_not_its_own(lab):
    rivals = Rivals(lab.node, "command")
    send(lab, rivals, 10)
    lab.publish("command", Command())
    assert not rivals.admit_command()
    with pytest.raises(InputError, match="another node sends"):
        rivals.check()


def test_an_established_controller_stays(lab):
    rivals = Rivals(lab.node, "command")
    lab.listen(Command, "command")
    send(lab, rivals, ESTABLISHED_COMMANDS)
    lab.publish("command", Command())
    send(lab, rivals, 1)


def test_a_silent_publisher_only_delays_the_start(lab):
    rivals = Rivals(lab.node, "command")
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
