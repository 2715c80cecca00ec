"""Holds our PX4 to what PX4 v1.17.0 did in its own simulator: see docs/simulator.md."""

import itertools
import math

import pytest
from pymavlink.dialects.v20 import development as mavlink

from mav_nmpc.autopilots.mavlink_link import Codec
from mav_nmpc.common.rotation import from_angles
from mav_nmpc.config import config_from
from mav_nmpc.sim.vehicle.px4.commander import Mode
from mav_nmpc.sim.vehicle.px4.imus import Failure
from mav_nmpc.sim.world.world import World


class Probe:
    def __init__(self, *start):
        self.world = World(
            config_from(
                {"autopilot": {"type": "px4", "send_mocap": True}, "simulator.sensor_errors": 0}
            )
        )
        self.px4 = self.world.add_vehicle("", start)
        self.px4.belief.see(self.px4.position, 0.0, 0.0)
        self.latest, self._codec = {}, Codec()
        self.heard = []

    def send(self, message):
        self.px4.receive(self._codec.packed(message))

    def target(self, thrust, pitch=0.0, heading=0.0):
        attitude = from_angles(0.0, pitch, heading)
        self.send(
            mavlink.MAVLink_set_attitude_target_message(0, 1, 1, 3, attitude, 0, 0, 0, thrust)
        )

    def ask_for(self, message_id, interval_us):
        command = mavlink.MAV_CMD_SET_MESSAGE_INTERVAL
        values = (message_id, interval_us, 0, 0, 0, 0, 0)
        self.send(mavlink.MAVLink_command_long_message(1, 1, command, 0, *values))

    def listen(self, duration_s):
        self.heard.clear()
        self.seconds_until(lambda: False, most_s=duration_s)

    def all_of(self, kind):
        return [message for message in self.heard if message.get_type() == kind]

    def seconds_until(self, condition, *target, most_s=5.0):
        start_s = self.world.now_s
        while not condition() and self.world.now_s < start_s + most_s:
            if target:
                self.target(*target)
            self.world.step()
            for message in self._codec.parse_buffer(self.px4.transmit(self.px4.take_imu())) or ():
                self.latest[message.get_type()] = message
                self.heard.append(message)
        return self.world.now_s - start_s if condition() else math.inf


@pytest.mark.parametrize("loss_s", [0.2, 1.0])
def test_it_holds_a_stale_target_and_one_message_retakes_it(loss_s):
    probe = Probe(0, 0, 2)
    probe.px4.parameters["COM_OF_LOSS_T"], commander = loss_s, probe.px4.commander
    assert loss_s <= probe.seconds_until(lambda: commander.mode is Mode.POSITION) <= loss_s + 0.11
    assert probe.seconds_until(lambda: probe.latest["HEARTBEAT"].system_status == 5) <= 1.0
    probe.target(0.6)
    assert probe.seconds_until(lambda: commander.mode is Mode.OFFBOARD) < 0.06
    probe.px4.safety_pilot.take_over()
    probe.world.step()
    assert probe.seconds_until(lambda: commander.mode is Mode.OFFBOARD, 0.6, most_s=1) == math.inf


def test_it_sees_a_landing_only_at_a_low_idle():
    probe = Probe(1, 1)
    commander = probe.px4.commander
    assert probe.seconds_until(lambda: commander.mode is Mode.OFFBOARD, most_s=1) == math.inf
    assert probe.seconds_until(lambda: commander.in_air, 0.1) < 0.5
    assert probe.seconds_until(lambda: not commander.in_air, 0.1) == math.inf
    assert probe.seconds_until(lambda: not commander.in_air, 0.0) == pytest.approx(0.7, abs=0.1)
    assert probe.seconds_until(lambda: not commander.armed, 0.0) == pytest.approx(2.0, abs=0.1)


def test_a_target_is_in_its_own_heading():
    probe = Probe(0, 0, 2)
    probe.px4.belief.heading_error = math.pi / 2
    probe.seconds_until(lambda: False, 0.6, -0.1, 0.0, most_s=0.5)
    east, north, _ = probe.px4.velocity
    assert north < -0.1
    assert abs(east) < 0.3 * -north


def test_an_integer_is_sent_as_its_bytes():
    probe = Probe(1, 1)
    probe.send(mavlink.MAVLink_param_request_read_message(1, 1, b"COM_RC_OVERRIDE", -1))
    probe.seconds_until(lambda: "PARAM_VALUE" in probe.latest)
    assert probe.latest["PARAM_VALUE"].param_value == pytest.approx(4.2e-45, rel=0.01, abs=0)


def test_scaled_imu_repeats_one_sample_in_eight_and_a_dead_imus_last_for_good():
    probe = Probe(1, 1)
    probe.ask_for(mavlink.MAVLINK_MSG_ID_SCALED_IMU, 4000)
    probe.ask_for(mavlink.MAVLINK_MSG_ID_SCALED_IMU2, 4000)
    probe.listen(2.0)
    first = [message.to_dict() for message in probe.all_of("SCALED_IMU")]
    repeats = sum(before == after for before, after in itertools.pairwise(first))
    assert repeats / len(first) == pytest.approx(1 / 8, abs=0.01)

    probe.px4.imus.failure = Failure.SILENT
    probe.listen(1.0)
    assert {message.time_boot_ms for message in probe.all_of("SCALED_IMU")} == {
        first[-1]["time_boot_ms"]
    }
    assert len(probe.all_of("SCALED_IMU2")) == pytest.approx(200, abs=2)
    assert len(probe.all_of("HIGHRES_IMU")) == pytest.approx(48, abs=2)

    probe.ask_for(mavlink.MAVLINK_MSG_ID_SCALED_IMU, -1)
    probe.listen(0.2)
    assert not probe.all_of("SCALED_IMU")


def test_scaled_imu_has_zeros_if_the_first_imu_never_gave_a_sample():
    probe = Probe(1, 1)
    probe.px4.imus.failure = Failure.SILENT
    probe.ask_for(mavlink.MAVLINK_MSG_ID_SCALED_IMU, 4000)
    probe.listen(0.5)
    assert {message.zacc for message in probe.all_of("SCALED_IMU")} == {0}
