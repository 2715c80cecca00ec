import time

import pytest
from std_msgs.msg import Int32
from support.lab import until

from mav_nmpc.ros.nodes.clock import FlightClock
from mav_nmpc.ros.nodes.inbox import Inbox, SenderClock
from mav_nmpc.ros.nodes.polling import any_publisher, latched


@pytest.fixture
def errors():
    return []


@pytest.fixture
def inbox(lab, errors):
    return Inbox(lab.node, FlightClock(), lambda *e: errors.append(e))


def test_a_batch_keeps_the_order_and_the_times_of_arrival(lab, inbox):
    heard = []
    for topic in ("even", "odd"):
        inbox.subscribe(Int32, topic, lambda m, time_s: heard.append((m.data, time_s)), 10)
    for number in range(4):
        lab.publish("odd" if number % 2 else "even", Int32(data=number))
        time.sleep(0.05)
    assert not heard
    inbox.deliver()
    numbers, times_s = zip(*heard, strict=True)
    assert numbers == (0, 1, 2, 3)
    assert times_s[0] + 0.1 < times_s[3] <= inbox.time_s


def test_messages_keep_their_times_across_a_pause_of_the_clock(lab, inbox, monkeypatch):
    times_s = []
    inbox.subscribe(Int32, "numbers", lambda _, time_s: times_s.append(time_s), 10)
    start_s = inbox.time_s
    time.sleep(0.1)
    lab.publish("numbers", Int32())
    paused_s = inbox._clock.now_s() + 0.01
    time.sleep(0.3)
    monkeypatch.setattr(inbox._clock, "now_s", lambda: paused_s)
    inbox.deliver()
    assert start_s + 0.09 < times_s[0] < paused_s


@pytest.mark.parametrize("ahead_s", [-5, -0.04, 0, 5])
def test_messages_are_dated_rightly_whatever_the_senders_clock(ahead_s):
    """The queue is read every 50 ms, and a message is sent every 10 ms."""
    clock, start_ms = SenderClock(), time.time_ns() // 10**6 + 1
    for read_ms in range(start_ms + 50, start_ms + 200, 50):
        sent_ms = range(read_ms - 45, read_ms, 10)
        dated = [clock.arrival_ns((ms + 1000 * ahead_s) * 10**6, read_ms * 10**6) for ms in sent_ms]
        clock.note_empty(read_ms * 10**6)
    assert [ns / 10**6 for ns in dated] == pytest.approx(sent_ms, abs=6.1, rel=0)


def test_a_message_that_breaks_its_handler_costs_no_other(lab, inbox, errors):
    heard = []
    inbox.subscribe(Int32, "numbers", lambda message, _: heard.append(6 // message.data), 10)
    for number in (0, 2):
        lab.publish("numbers", Int32(data=number))
    until(lambda: inbox.deliver() or heard)
    ((topic, error),) = errors
    assert (heard, topic, type(error)) == ([3], f"/{lab.namespace}/numbers", ZeroDivisionError)


@pytest.mark.parametrize(
    ("qos", "subscribers"), [(10, 1), (any_publisher(10), 1), (latched(10), 2)]
)
def test_every_kind_of_publisher_is_heard_once(lab, inbox, qos, subscribers):
    heard = []
    inbox.subscribe_without_loss(
        Int32, "numbers", lambda message, _: heard.append(message.data), 10
    )
    publisher = lab.node.create_publisher(Int32, "numbers", qos)
    until(lambda: inbox.deliver() or publisher.get_subscription_count() == subscribers)
    for number in (1, 1, 2):
        publisher.publish(Int32(data=number))
    until(lambda: inbox.deliver() or 2 in heard)
    assert heard == [1, 1, 2]


def test_each_take_of_a_message_is_announced_and_no_empty_one(lab, inbox):
    events = []
    inbox.subscribe_without_loss(
        Int32,
        "numbers",
        lambda message, _: events.append(message.data),
        10,
        before_take=lambda: events.append("take"),
    )
    publisher = lab.node.create_publisher(Int32, "numbers", 10)
    until(lambda: inbox.deliver() or publisher.get_subscription_count())
    for number in (1, 2):
        publisher.publish(Int32(data=number))
        until(lambda number=number: inbox.deliver() or number in events)
    inbox.deliver()
    assert events == ["take", 1, "take", 2]
