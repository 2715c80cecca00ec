"""What other distributions and middlewares lack is taken away from this one."""

import os

import pytest
from std_srvs.srv import Trigger
from support.lab import pose_at, until

from mav_nmpc.ros import distribution

NODE = """
import sys, time
from mav_nmpc.ros import distribution
from mav_nmpc.ros.nodes import nmpc_node
{}
sys.exit(nmpc_node.main())
"""
NO_PRIVATE_CALLS = "distribution.direct_reading = lambda *_: None"
CYCLONE_WITH_SLOW_SENDERS = """
def direct_reading(*arguments, real=distribution.direct_reading):
    take, wait = real(*arguments)

    def take_late():
        taken = take()
        return taken and (taken[0], taken[1] - 5 * 10**9, time.time_ns())

    return take_late, wait

distribution.direct_reading = direct_reading
"""


@pytest.mark.parametrize(
    "change", [NO_PRIVATE_CALLS, CYCLONE_WITH_SLOW_SENDERS], ids=["rclpy", "dds"]
)
def test_it_flies_with_no_alarm(lab, script, change):
    lab.start_node("simulator_node")
    lab.start_node("thrust_estimator_node", options=["--simulated"])
    lab.start_node(script(NODE.format(change)), options=["--simulated"])
    lab.in_mode("idle")
    lab.publish("reference_pose", pose_at((2, 0, 1)))
    lab.status_with(lambda status: status.goal_reached)
    flying = [status for status in lab.statuses if status.airborne]
    assert not {fault for status in flying for fault in status.faults}


def test_services_are_counted_without_count_services(lab):
    class Humble:
        def __getattr__(self, name):
            if name == "count_services":
                raise AttributeError(name)
            return getattr(lab.node, name)

    assert distribution.count_services(Humble(), "land") == 0
    lab.node.create_service(Trigger, "land", lambda _, response: response)
    lab.start_node("nmpc_node")
    until(lambda: distribution.count_services(Humble(), "land") == 2)


@pytest.mark.parametrize(
    ("name", "variables"),
    [
        ("humble", {"ROS_LOCALHOST_ONLY", "FASTRTPS_DEFAULT_PROFILES_FILE"}),
        ("jazzy", {"FASTRTPS_DEFAULT_PROFILES_FILE"}),
        ("rolling", {"FASTDDS_DEFAULT_PROFILES_FILE"}),
    ],
)
def test_a_simulation_stays_on_this_machine(monkeypatch, name, variables):
    monkeypatch.setattr(os, "environ", {"ROS_DISTRO": name})
    assert set(distribution.loopback_environment("x")) == {
        "ROS_AUTOMATIC_DISCOVERY_RANGE",
        *variables,
    }
