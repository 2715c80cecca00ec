"""Which of PX4's IMU messages reach the controller, and a flight in which its first IMU dies."""

import itertools
import math

import numpy as np
import pytest
from pymavlink.dialects.v20 import development as mavlink
from support.flights import (
    CLEAN_SENSORS,
    EAST,
    WEST,
    landed_softly,
    reaches,
    said,
    send_goal,
    standing,
)

from mav_nmpc.autopilots.mavlink_imu import MOST_MISSED, ImuSelector
from mav_nmpc.sim.vehicle.px4.imus import Failure

STOPPED = "first IMU has stopped"
FIRST_BIAS_M_S2 = (0.25, -0.2, 0.3)
FAILURES = [Failure.SILENT, Failure.STUCK, Failure.ZEROS]


def scaled(stamp_ms, x_mg=0, z_mg=-1000):
    return mavlink.MAVLink_scaled_imu_message(stamp_ms, x_mg, 0, z_mg, *[0] * 6)


def highres(stamp_ms, x_m_s2=0.0, z_m_s2=-9.81):
    return mavlink.MAVLink_highres_imu_message(1000 * stamp_ms, x_m_s2, 0, z_m_s2, *[0] * 10, 63)


def used_ms(selector, messages):
    return [round(1e3 * each.stamp_s) for each in map(selector.take, messages) if each]


def test_repeats_and_zeros_are_dropped():
    messages = [scaled(0), scaled(5, 1), scaled(5, 1), scaled(10, 0, 0), scaled(15, 2)]
    assert used_ms(ImuSelector(), messages) == [5, 15]
    standby = [highres(20 * count) for count in range(1, MOST_MISSED + 1)]
    standby += [standby[-1], highres(500, 0.0, 0.0), highres(520)]
    assert used_ms(ImuSelector(), standby) == [20 * MOST_MISSED, 520]


def test_an_imu_that_died_before_we_listened_gives_no_sample():
    selector = ImuSelector()
    stamps_ms = range(9000, 9200, 20)
    messages = [each for stamp_ms in stamps_ms for each in (scaled(77), highres(stamp_ms))]
    assert used_ms(selector, messages) == list(stamps_ms[MOST_MISSED - 1 :])
    assert selector.first_has_stopped


def test_a_stream_that_starts_only_when_asked_has_not_stopped():
    selector = ImuSelector()
    assert used_ms(selector, [highres(20 * count) for count in range(10)])
    assert used_ms(selector, [scaled(200), highres(201), scaled(205, 1), highres(206)]) == [205]
    assert not selector.first_has_stopped


@pytest.mark.parametrize("period_ms", [5, 55, 100])
def test_a_slow_link_that_loses_messages_keeps_the_first_imu(period_ms):
    random = np.random.default_rng(1)
    messages = []
    for count in range(5000):
        messages.append(scaled(count * period_ms, count % 7))
        if count % 5 == 0:
            messages.append(highres(count * period_ms, count % 3))
    selector = ImuSelector()
    used_ms(selector, [each for each in messages if random.random() > 0.3])
    assert not selector.first_has_stopped


@pytest.mark.parametrize("standby_comes_first", [True, False])
def test_the_standby_goes_on_with_the_first_imus_bias(standby_comes_first):
    selector = ImuSelector()
    for count in range(1, 400):
        true_mg = 100 * (count % 7)
        messages = [scaled(5 * count, true_mg + 30)]
        if count % 4 == 0:
            x_m_s2 = math.nan if count == 200 else 9.80665e-3 * true_mg
            messages.insert(0 if standby_comes_first else 1, highres(5 * count, x_m_s2))
        used_ms(selector, messages)
    readings = [selector.take(highres(2000 + 20 * count)) for count in range(MOST_MISSED)]
    assert readings[-1].specific_force_m_s2[0] == pytest.approx(30 * 9.80665e-3)


def ready(**imu):
    flight = standing(
        {"autopilot": {"type": "px4", "send_mocap": True}, **CLEAN_SENSORS, **imu}, settle_s=0
    )
    flight.vehicle.imus.first_bias_m_s2 = FIRST_BIAS_M_S2
    assert reaches(flight, "idle", 3)
    return flight


def record_imu(flight, monkeypatch):
    """Returns a list that gets the time and the specific force of each sample from now on."""
    rows = []
    on_imu_rows = flight.controller.on_imu_rows

    def record(batch):
        rows.extend(row[:4] for row in batch)
        on_imu_rows(batch)

    monkeypatch.setattr(flight.controller, "on_imu_rows", record)
    return rows


@pytest.mark.parametrize("failure", FAILURES)
def test_it_flies_on_when_the_first_imu_repeats_itself_and_then_dies(failure, monkeypatch):
    flight = ready()
    assert flight.fly_to(WEST)
    rows = record_imu(flight, monkeypatch)
    send_goal(flight, EAST)
    flight.advance(1.0)
    assert len(rows) == pytest.approx(200, abs=10)
    assert all(before[1:] != after[1:] for before, after in itertools.pairwise(rows))

    flight.vehicle.imus.failure = failure
    flight.advance(0.5)
    assert len(said(flight, STOPPED)) == 1
    assert np.diff([row[0] for row in rows]).max() < 0.15
    rows.clear()
    flight.advance(10.0)
    assert len(rows) == pytest.approx(2000, abs=20)
    assert flight.is_at(EAST)
    flight.controller.orders.land(flight.now_s)
    assert landed_softly(flight)
    assert not any(step.faults for step in flight.steps[40:])
    assert len(said(flight, "IMU")) == 1


def test_a_first_imu_that_comes_back_is_used_again_only_after_a_reboot(monkeypatch):
    flight = ready()
    rows = record_imu(flight, monkeypatch)

    def forward_m_s2():
        flight.advance(1.0)
        rows.clear()
        flight.advance(1.0)
        return np.array(rows)[:, 1]

    flight.advance(1.0)
    flight.vehicle.imus.failure = Failure.SILENT
    flight.advance(0.3)
    flight.vehicle.imus.failure = Failure.NONE
    flight.vehicle.imus.first_bias_m_s2 = (6.0, 0.0, 0.0)
    assert forward_m_s2().max() < 3.0
    flight.vehicle.reboot()
    flight.vehicle.imus.first_bias_m_s2 = (6.0, 0.0, 0.0)
    assert forward_m_s2().min() > 3.0


def test_a_lost_request_for_the_other_imu_is_repeated_in_flight(monkeypatch):
    flight = ready()
    assert flight.fly_to(WEST)
    flight.advance(5.0)
    with monkeypatch.context() as patch:
        patch.setattr("mav_nmpc.sim.vehicle.px4.server.Server._set_interval", lambda *_: None)
        flight.vehicle.imus.failure = Failure.SILENT
        flight.advance(0.5)
    flight.advance(4.5)
    rows = record_imu(flight, monkeypatch)
    flight.advance(1.0)
    assert len(rows) == pytest.approx(200, abs=10)


def test_neither_a_cut_link_nor_an_imu_with_no_noise_is_a_dead_imu():
    flight = ready(**{"simulator.imu.acceleration_noise": 0.0, "simulator.imu.gyro_noise": 0.0})
    flight.cable.carries_down = False
    flight.advance(0.1)
    flight.cable.carries_down = True
    assert flight.fly_to(WEST)
    flight.cable.carries_down = False
    flight.advance(2.0)
    flight.cable.carries_down = True
    flight.advance(2.0)
    assert not said(flight, STOPPED)
