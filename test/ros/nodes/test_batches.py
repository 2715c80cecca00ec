"""Samples that travel in batches give what they would give one by one."""

from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu

from mav_nmpc.common.signals import Authority
from mav_nmpc.config import Config
from mav_nmpc.msg import ThrustEvidence
from mav_nmpc.ros.messages.cdr import Codec
from mav_nmpc.ros.nodes.autopilot_topics import AutopilotTopics
from mav_nmpc.ros.nodes.inputs import Inputs
from mav_nmpc.ros.nodes.thrust_evidence import EvidenceRelay
from mav_thrust_estimator.estimator import ThrustEstimator
from mav_thrust_estimator.intake import Intake

CONSTANT = 30.0


def control_steps():
    """It stands for 1 s, and the pilot flies it on other throttles than ours from 3 s to 4 s."""
    for step in range(1, 121):
        now_s = step / 20
        is_pilots = 3 <= now_s < 4
        authority = Authority(armed=True, offboard=not is_pilots)
        is_ours = now_s > 1 and not 3.001 < now_s < 4.07
        force_m_s2 = CONSTANT * 0.5**2 if is_ours else 12.0
        times_s = now_s - np.arange(19.5, 0, -1) / 400
        rows = [(time_s, 0, 0, force_m_s2, *[0] * 7) for time_s in times_s]
        yield SimpleNamespace(now_s=now_s, authority=authority, rows=rows, airborne=now_s > 1)


def one_by_one():
    estimator = ThrustEstimator(Config())
    for step in control_steps():
        estimator.on_imu_rows(step.rows)
        estimator.on_status(step.authority, step.now_s)
        estimator.on_airborne(step.airborne, step.now_s)
        estimator.on_command(0.5, step.now_s)
    return estimator.estimate


def relayed(delay_s, has_failed=False):
    """`delay_s` gives each message's, or None if it is lost."""
    node, sent = mock.Mock(), []
    node.resolve_topic_name = str
    node.create_publisher().publish = sent.append
    relay, estimator = EvidenceRelay(node, mock.Mock()), ThrustEstimator(Config())
    intake = Intake(estimator)
    for step in control_steps():
        relay.on_imu_rows(step.rows)
        relay.on_status(step.authority, step.now_s)
        relay.on_throttle(0.5, step.now_s)
        relay.on_step(step.now_s, airborne=step.airborne, has_failed=has_failed)
        data = sent.pop() if sent else None
        if data and (late_s := delay_s()) is not None:
            intake.on_evidence(Codec(ThrustEvidence).read(data), step.now_s + late_s)
            intake.hand_over()
    return estimator.estimate


def test_the_relay_gives_the_estimate_of_the_samples_themselves():
    constant, variance = one_by_one()
    assert constant == pytest.approx(CONSTANT, rel=0.002)
    assert relayed(lambda: 0.001) == pytest.approx((constant, variance), rel=0.02)


def test_late_and_lost_messages_do_not_bend_the_estimate():
    random = np.random.default_rng(0)
    constant, _ = relayed(lambda: None if random.random() < 0.1 else random.uniform(0, 0.01))
    assert constant == pytest.approx(CONSTANT, rel=0.01)


def test_nothing_is_learnt_while_the_fallback_flies():
    assert relayed(lambda: 0.0, has_failed=True) is None


def test_topics_that_are_read_in_batches_are_put_in_order():
    estimator = ThrustEstimator(Config())
    intake, steps = Intake(estimator), list(control_steps())
    for first in range(0, len(steps), 4):
        for step in steps[first : first + 4]:
            intake.on_status(step.authority, step.now_s)
            intake.on_airborne(step.airborne, step.now_s, ())
            intake.on_command(0.5, step.now_s)
        intake.on_imu_rows([row for step in steps[first : first + 4] for row in step.rows])
        intake.hand_over()
    assert estimator.estimate == one_by_one()


def test_a_short_imu_message_is_reported_and_costs_no_other():
    node, rows = mock.Mock(), []
    AutopilotTopics(node, simulated=True).subscribe_imu("imu/data", rows.extend)
    decode = node.inbox.subscribe_batches.call_args.args[2]
    whole = serialize_message(Imu())
    decode([whole, whole[:40], whole], [1.0, 2.0, 3.0])
    assert [row[0] for row in rows] == [1.0, 3.0]
    node.note_bad_message.assert_called_once()


def test_a_command_leaves_before_each_cloud_is_taken():
    node, send = mock.MagicMock(), mock.Mock()
    node.config = Config()
    Inputs(node, mock.Mock(config=Config()), mock.Mock(), mock.MagicMock(), send_command=send)
    calls = {call.args[1]: call.kwargs for call in node.inbox.subscribe_without_loss.call_args_list}
    assert calls["points"]["before_take"] is send
