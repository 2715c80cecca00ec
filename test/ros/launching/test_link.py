"""Ctrl-C with `rosflight_io` in the picture. The simulator plays it, and ends as promptly."""

import signal
import sys

import pytest
from support.lab import until

from mav_nmpc.common.shipped import executable_path

ROSFLIGHT_IO = f"""#!{sys.executable}
import os, sys
from mav_nmpc.ros.nodes import simulator_node

print("link opens", *sys.argv[1:4], flush=True)
simulator_node.SimulatorNode.stop = lambda _: os._exit(0)
sys.exit(simulator_node.main())
"""


@pytest.fixture
def rosflight_io(tmp_path, monkeypatch):
    path = tmp_path / "lib" / "rosflight_io" / "rosflight_io"
    path.parent.mkdir(parents=True)
    path.write_text(ROSFLIGHT_IO)
    path.chmod(0o755)
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path), prepend=":")
    return path


def in_the_air(lab):
    lab.in_mode("idle")
    assert lab.order("takeoff").success
    lab.in_mode("holding")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_link_outlives_the_landing_however_the_launch_ends(lab, rosflight_io, number):
    (empty := rosflight_io.with_name("lab.yaml")).write_text("{}")
    flight = lab.cli("fly", empty, "--rosflight-io", "/dev/null")
    flight.says("link opens --ros-args -p port:=/dev/null")
    in_the_air(lab)
    keeper, controller = flight.child("link_keeper"), flight.child("nmpc_node")
    (link,) = keeper.children()
    since = len(lab.statuses)
    flight.signal(number)
    keeper.send_signal(signal.SIGINT)  # Under `ros2 launch`, the terminal sends it this too.
    assert lab.in_mode("idle", since).position.z < 0.1
    assert max(status.position.z for status in lab.statuses[since:]) < 1.15
    assert link.is_running()
    controller.kill()  # Nobody disarms this vehicle, so it would idle for ever.
    until(lambda: not link.is_running())


def test_when_the_link_dies_first_the_node_says_so_and_exits(lab, rosflight_io):
    link = lab.start_node(str(rosflight_io))
    lab.start_node("thrust_estimator_node")
    controller = lab.start_node(str(executable_path("nmpc_node")))
    in_the_air(lab)
    link.signal(signal.SIGINT)
    controller.signal(signal.SIGINT)
    assert controller.wait() == 1
    assert "the link to the flight controller is gone" in controller.output


def test_a_link_that_cannot_open_ends_the_launch(lab, rosflight_io):
    rosflight_io.write_text("#!/bin/sh\necho no such port\n")
    flight = lab.cli("fly", "--rosflight-io", "/dev/null")
    assert flight.wait() == 1
    assert "no such port" in flight.output
