import time
from types import SimpleNamespace

import pytest
from rclpy.serialization import serialize_message
from sensor_msgs.msg import TimeReference

from mav_nmpc.ros.launching.isolation import SIMULATOR_TIME_TOPIC
from mav_nmpc.ros.messages.convert import stamp_of
from mav_nmpc.ros.nodes.clock import RosClock, SimulatorClock
from mav_nmpc.ros.nodes.pace import LEAD_S


def test_the_simulators_time_stops_soon_after_its_last_word_and_never_goes_back(lab):
    clock = SimulatorClock(lab.node)
    assert clock.now_s() == 0
    message = TimeReference(time_ref=stamp_of(5.0))
    message.header.stamp = stamp_of(time.time() - 1)
    assert lab.repeat_until(SIMULATOR_TIME_TOPIC, message, clock.now_s) == pytest.approx(5 + LEAD_S)
    message.header.stamp = stamp_of(time.time() + 100)
    lab.publish(SIMULATOR_TIME_TOPIC, message)
    assert clock.now_s() == pytest.approx(5 + LEAD_S)


def test_after_a_stall_the_simulators_time_is_not_that_of_its_oldest_word(lab):
    clock, words = SimulatorClock(lab.node), []
    for time_s, age_s in ((5.0, 9.0), (14.0, -100.0)):
        message = TimeReference(time_ref=stamp_of(time_s))
        message.header.stamp = stamp_of(time.time() - age_s)
        words.append((serialize_message(message), 0, 0))
    clock._subscription.take = iter([words[0], None, words[1]]).__next__
    clock._looked_s -= 9.0
    assert clock.now_s() == 14.0


def test_ros_time_counts_from_its_first_tick_and_skips_a_step_back():
    ticks = (SimpleNamespace(nanoseconds=second * 10**9) for second in (0, 100, 102, 7, 8))
    clock = RosClock(SimpleNamespace(get_clock=lambda: SimpleNamespace(now=ticks.__next__)))
    assert [clock.now_s() for _ in range(5)] == pytest.approx([0, 0, 2, 2, 3])
