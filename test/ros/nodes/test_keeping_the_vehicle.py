"""The real node keeps its vehicle through a bug, a hang, a freeze and a full disk."""

import resource
import signal
import time

import numpy as np
import pytest
from rosflight_msgs.msg import Command, Status
from std_srvs.srv import Trigger
from support.lab import pose_at, until

from benchmarks import failed_steps


@pytest.mark.parametrize(("stage", "autopilot"), [("solver", "px4"), ("hang", "rosflight")])
def test_the_fallback_brakes_and_lands(stage, autopilot):
    """`python -m benchmarks.failed_steps --nodes` breaks every stage."""
    stop = failed_steps.in_nodes(stage, True, {"autopilot.type": autopilot})
    assert stop.speed_m_s > 2.7
    assert stop.is_safe(failed_steps.usual_braking_m({})), stop


def test_a_frozen_node_drops_its_orders_and_a_full_disk_costs_no_command(lab, tmp_path):
    commands, states = lab.listen(Command, "command"), lab.listen(Status, "status")
    simulator = lab.start_node("simulator_node")
    node = lab.start_node("nmpc_node", options=["--simulated", "--out", tmp_path / "out"])
    lab.start_node("thrust_estimator_node", options=["--simulated"])
    lab.in_mode("idle")
    client = lab.node.create_client(Trigger, "takeoff")
    until(client.service_is_ready)

    node.signal(signal.SIGSTOP)
    answer = client.call_async(Trigger.Request())
    time.sleep(5.0)  # The simulator waits for three seconds of these.
    node.signal(signal.SIGCONT)
    until(answer.done)
    assert not answer.result().success
    node.says("starting afresh")
    until(lambda: lab.order("takeoff").success)
    lab.in_mode("holding")
    assert all(-0.1 < each.position.z < 1.5 for each in lab.statuses if each.position.z > -np.inf)

    # From here on no file of the node's can grow, be it the flight folder or ROS's own log.
    resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE, (0, 0))
    first, told, said = len(commands), len(states), len(simulator.lines)
    lab.publish("reference_pose", pose_at((1.5, 0, 1)))
    node.says("has stopped")
    assert not lab.status_with(lambda status: status.goal_reached).faults
    # ROSflight sets these bits after 0.1 s with no command. The simulator pauses before that.
    assert len(commands) > first + 50
    assert {state.rc_override for state in states[told:]} == {0}
    assert not [line for line in simulator.lines[said:] if "Paused" in line]
