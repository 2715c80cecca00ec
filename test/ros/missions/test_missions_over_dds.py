"""Scripts, actions and `--wait` against one simulated flight. The tests run in their order."""

import math
import signal
import sys

import pytest
from action_msgs.msg import GoalStatus
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Transform
from rclpy.action import ActionClient
from support.lab import PATIENCE_S, Lab, pose_at, until
from support.missions import SCENE, whole_mission
from trajectory_msgs.msg import MultiDOFJointTrajectoryPoint

from mav_nmpc import FlightError, Vehicle
from mav_nmpc.action import FlyTo, Follow
from mav_nmpc.cli.main import main
from mav_nmpc.ros import client
from mav_nmpc.ros.messages.convert import set_xyz, xyz


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    path = tmp_path_factory.mktemp("missions") / "lab.yaml"
    path.write_text(SCENE)
    with Lab() as lab:
        lab.log = lab.cli("fly", path, "--sim")
        lab.in_mode("idle")
        lab.actions = {FlyTo: ActionClient(lab.node, FlyTo, "fly_to")}
        lab.actions[Follow] = ActionClient(lab.node, Follow, "follow")
        yield lab
        assert "Traceback" not in lab.log.output
        assert "Contact" not in lab.log.output


class Sent:
    def __init__(self, lab, kind, goal):
        self.feedback = []
        assert lab.actions[kind].wait_for_server(PATIENCE_S)
        accepted = lab.actions[kind].send_goal_async(
            goal, lambda m: self.feedback.append(m.feedback)
        )
        until(accepted.done)
        self.handle = accepted.result()
        self._result = self.handle.get_result_async()

    def ends(self, status, told):
        until(self._result.done, "the action's result")
        result = self._result.result()
        assert (result.status, told in result.result.message) == (status, True), result
        assert result.result.success == (status == GoalStatus.STATUS_SUCCEEDED)


def fly_to(lab, position, **options):
    return Sent(lab, FlyTo, FlyTo.Goal(pose=pose_at(position, **options)))


def follow(lab, *rows):
    goal = Follow.Goal()
    for time_s, *position in rows:
        point = MultiDOFJointTrajectoryPoint(transforms=[Transform()])
        point.time_from_start = Duration(sec=time_s)
        set_xyz(point.transforms[0].translation, position)
        goal.trajectory.points.append(point)
    return Sent(lab, Follow, goal)


def command(lab, *words):
    return main([*map(str, words), "--namespace", lab.namespace])


def test_the_mission_passes_over_dds(lab):
    assert "mav-nmpc view" in lab.log.output
    with Vehicle.connect(lab.namespace) as uav:
        whole_mission(uav)


def test_commands_wait_and_exit_with_the_outcome(lab, tmp_path, capsys):
    assert command(lab, "takeoff", "--wait") == 0
    assert "taking off at (" in capsys.readouterr().out
    assert command(lab, "goal", 0.3, 1.4, 1, "--wait") == 1
    assert "inside obstacle post" in capsys.readouterr().err
    (tmp_path / "dash.csv").write_text("t,x,y,z\n0,0,0,0\n0.5,3,-2,0\n")
    assert command(lab, "follow", tmp_path / "dash.csv", "--relative", "--wait") == 1
    printed = capsys.readouterr()
    assert ("NOT fit the limits" in printed.out, "the error was" in printed.err) == (True, True)
    (tmp_path / "line.csv").write_text("t,x,y,z\n0,2,-1,1\n2,1,-1,1\n")
    assert command(lab, "follow", tmp_path / "line.csv") == 0
    assert math.dist(xyz(lab.in_mode("tracking").position), (2, -1, 1)) < 0.15
    (tmp_path / "high.csv").write_text("t,x,y,z\n0,2,-1,99\n")
    assert command(lab, "follow", tmp_path / "high.csv") == 1


def test_actions_give_feedback_and_succeed(lab):
    sent = fly_to(lab, (0, -1, 1.3))
    sent.ends(GoalStatus.STATUS_SUCCEEDED, "reached")
    assert sent.feedback[1].distance > 0.5 > sent.feedback[-1].distance
    assert math.dist(xyz(sent.feedback[-1].position), (0, -1, 1.3)) < 0.3
    sent = follow(lab, (0, 0, -1, 1), (2, 1, -1, 1))
    sent.ends(GoalStatus.STATUS_SUCCEEDED, "flown, with an error")
    shares = [each.progress for each in sent.feedback]
    assert (shares[0], shares[-1], shares) == (0, 1, sorted(shares))
    assert 0 < sent.feedback[-1].error < 0.3


def test_an_action_that_is_refused_is_aborted_with_the_reason(lab):
    fly_to(lab, (0, 0, 99)).ends(GoalStatus.STATUS_ABORTED, "outside the arena")
    fly_to(lab, (0, 0, 1), frame="base_link").ends(GoalStatus.STATUS_ABORTED, "base_link")
    follow(lab).ends(GoalStatus.STATUS_ABORTED, "one point or more")


def test_an_action_is_replaced_by_another_order_and_holds_when_cancelled(lab):
    first, second = fly_to(lab, (30, -1, 1)), fly_to(lab, (-30, -1, 1))
    first.ends(GoalStatus.STATUS_ABORTED, "replaced it: goal (-30, -1, 1)")
    lab.publish("reference_pose", pose_at((31, -1, 1)))
    second.ends(GoalStatus.STATUS_ABORTED, "replaced it: goal (31, -1, 1)")
    third = fly_to(lab, (32, -1, 1))
    until(lambda: third.feedback)
    third.handle.cancel_goal_async()
    third.ends(GoalStatus.STATUS_CANCELED, "cancelled")
    assert math.isnan(lab.in_mode("holding").goal.x)


def test_ctrl_c_holds_and_a_killed_script_leaves_its_order_to_be_finished(lab):
    waiting = lab.cli("goal", 40, -1, 1, "--wait")
    waiting.says("accepted")
    waiting.signal(signal.SIGINT)
    assert waiting.wait() == 130
    assert lab.in_mode("holding").position.x < 20
    rows = "[[0, 0, 0, 0], [2, 1, 0, 0]]"
    script = f"from mav_nmpc import Vehicle as V; V.connect({lab.namespace!r}).follow({rows}, 1, 1)"
    killed = lab.start(sys.executable, "-c", script)
    goal = xyz(lab.in_mode("tracking").goal)
    killed.kill()
    end = lab.status_with(lambda status: status.goal_reached)
    assert (xyz(end.goal), end.airborne, end.faults) == (goal, True, [])


def test_a_stalled_node_and_a_dead_one_raise(lab, monkeypatch):
    node = lab.log.child("nmpc_node")
    with Vehicle.connect(lab.namespace) as uav:
        order = uav.go_to((-40, -1, 1), wait=False)
        monkeypatch.setattr(client, "TIMEOUT_S", 2.0)
        simulator = lab.log.child("simulator_node")
        simulator.suspend()
        with pytest.raises(FlightError, match="no control step"):
            order.wait()
        node.kill()
        with pytest.raises(FlightError, match="has ended, or does not answer"):
            order.wait()
    with pytest.raises(FlightError, match=r"No nmpc node in /nobody"):
        Vehicle.connect("nobody")
