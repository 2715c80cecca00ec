"""What the controller is told of each message."""

from operator import attrgetter
from types import SimpleNamespace
from unittest import mock

import pytest
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Transform
from rosflight_msgs.msg import RCRaw, Status
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from mav_nmpc.autopilots.rosflight import Rosflight
from mav_nmpc.config import Config
from mav_nmpc.flight.controller import Controller
from mav_nmpc.flight.supervisor import Supervisor
from mav_nmpc.msg import Obstacle, ObstacleArray
from mav_nmpc.ros.messages.convert import stamp_of
from mav_nmpc.ros.nodes.autopilot_topics import AutopilotTopics
from mav_nmpc.ros.nodes.inbox import Inbox
from mav_nmpc.ros.nodes.inputs import Inputs, follow_request
from mav_nmpc.world.surroundings import Surroundings

NOW_S, EPOCH_S = 50.0, 1e9
CLOCK = SimpleNamespace(now_s=lambda: NOW_S, to_stamp_s=lambda time_s: EPOCH_S + time_s)


@pytest.fixture
def told(lab):
    """Sends a message, and gives the arguments of the controller's method that gets it."""
    inbox = Inbox(lab.node, CLOCK, lambda _, error: pytest.fail(repr(error)))
    node = SimpleNamespace(inbox=inbox, clock=CLOCK, config=Config())
    node.create_client = lab.node.create_client
    controller = mock.Mock(Controller, config=node.config, surroundings=mock.Mock(Surroundings))
    topics = AutopilotTopics(node, simulated=False)
    (autopilot := Rosflight(topics)).listen(controller)
    autopilot.inspect(controller, node.config.thrust.exponent)
    Inputs(node, controller, mock.Mock(Supervisor), topics, send_command=lambda: None)

    def send(topic, message, method):
        receiver = attrgetter(method)(controller)
        lab.repeat_until(topic, message, lambda: inbox.deliver() or receiver.called)
        return receiver.call_args.args

    return send


@pytest.mark.parametrize(("ago_s", "age_s"), [(0.25, 0.25), (-1, 0), (100, 0)])
def test_an_obstacle_has_its_frame_and_the_age_of_a_believable_stamp(told, ago_s, age_s):
    message = ObstacleArray(obstacles=[Obstacle(name="ball", type="sphere", radius=0.2)])
    message.header.stamp, message.header.frame_id = stamp_of(EPOCH_S + NOW_S - ago_s), "camera"
    name, _, *rest = told("obstacles", message, "on_detection")
    assert (name, rest) == ("ball", [NOW_S, "camera", pytest.approx(age_s)])


@pytest.mark.parametrize("ahead_s", [-3, 4])
def test_a_trajectory_starts_at_its_stamp(ahead_s):
    points = [
        MultiDOFJointTrajectoryPoint(transforms=[Transform()], time_from_start=Duration(sec=second))
        for second in (0, 5)
    ]
    message = MultiDOFJointTrajectory(points=points)
    message.header.stamp = stamp_of(EPOCH_S + NOW_S + ahead_s)
    assert follow_request(message, CLOCK, NOW_S).start_s == pytest.approx(NOW_S + ahead_s)


def test_a_failsafe_is_told_apart_from_a_takeover(told):
    authority, _ = told("status", Status(armed=True, failsafe=True), "on_status")
    assert (authority.armed, authority.failsafe, authority.overridden) == (True, True, False)
    assert not authority.ours


def test_the_throttle_stick_is_read_from_the_radios_channels(told):
    frame = RCRaw(values=[1500, 1500, 1650, 1500, 1000, 2000, 1000, 1000])
    assert told("rc_raw", frame, "on_throttle_stick")[0] == 0.65
