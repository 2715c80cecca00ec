import math

import numpy as np
import pytest

from mav_nmpc.autopilots.rosflight import WireCommand, encode_command
from mav_nmpc.common.signals import Command
from mav_nmpc.config import config_from
from mav_nmpc.sim.vehicle.airframe import STEP_S
from mav_nmpc.sim.vehicle.rotation import to_euler
from mav_nmpc.sim.world.world import World

QUIET = {
    "mocap": {"position_noise": 0, "velocity_noise": 0, "attitude_noise": 0},
    "imu": {"acceleration_noise": 0, "gyro_noise": 0},
    "battery_drain": 0,
}
HOVER = Command(0.6)


class Bench:
    def __init__(self, start=(0, 0, 5), heading=0.0, seed=0, **settings):
        self.world = World(config_from({"simulator": {**QUIET, **settings}}), seed)
        self.vehicle = self.world.add_vehicle("", start, heading)

    def fly(self, duration_s, command=None):
        """The roll after each step."""
        rolls = []
        for _ in range(round(duration_s / STEP_S)):
            if command is not None:
                is_wire = isinstance(command, WireCommand)
                self.vehicle.receive(command if is_wire else encode_command(command))
            self.world.step()
            rolls.append(to_euler(self.vehicle.orientation)[0])
        return np.array(rolls)

    @property
    def status(self):
        return self.vehicle.take_status()[-1]

    @property
    def lift(self):
        return self.vehicle.take_imu()[-1][1].specific_force_body[2]


@pytest.mark.parametrize("exponent", [1, 2])
@pytest.mark.parametrize("hover", [0.35, 0.85])
def test_thrust_is_a_power_of_the_throttle(hover, exponent):
    bench = Bench(hover_throttle=hover, thrust_exponent=exponent)
    bench.fly(1.0, Command(hover))
    assert bench.vehicle.position == pytest.approx((0, 0, 5), abs=1e-6)
    bench.fly(0.15, Command(1.1 * hover))
    assert bench.lift == pytest.approx(9.81 * 1.1**exponent, rel=0.01)


@pytest.mark.parametrize("hover", [0.35, 0.85])
@pytest.mark.parametrize("lag_s", [0.08, 0.2, 0.5])
def test_the_attitude_follows_with_its_time_constant(lag_s, hover):
    bench = Bench(start=(0, 0, 9), attitude_time_constant=lag_s, hover_throttle=hover)
    rolls = bench.fly(4.0, Command(hover, roll=0.2)) / 0.2
    assert np.sum(1 - rolls) * STEP_S == pytest.approx(lag_s, abs=0.01)
    assert rolls.max() < 1.05


def test_the_signs_are_rosflights_at_any_heading():
    bench = Bench(heading=math.pi / 2)
    nose_up_right_wing_down = WireCommand(2, 0, [0, 0, 0.6, 0.1, 0.2, 0, 0, 0, 0, 0])
    bench.fly(1.0, nose_up_right_wing_down)
    east, north, _ = bench.vehicle.velocity
    assert east > 0.5
    assert north < -1.0
    bench.fly(1.0, WireCommand(2, 0, [0, 0, 0.6, 0, 0, 0.5, 0, 0, 0, 0]))
    assert bench.vehicle.rates[2] == pytest.approx(-0.5, abs=0.01)


def test_a_command_takes_effect_after_the_delay():
    rolls = Bench(delay=0.15).fly(0.3, Command(0.6, roll=0.3))
    assert np.argmax(rolls > 1e-9) * STEP_S == pytest.approx(0.15, abs=1e-6)


def test_silence_hands_the_throttle_to_the_raised_stick_until_the_pilot_reacts():
    bench = Bench()
    bench.fly(0.2, HOVER)
    bench.fly(0.09)
    assert bench.status.rc_override == 0
    bench.fly(0.15)
    assert bench.status == (True, False, 0x3C0, False)
    assert bench.lift > 20
    bench.fly(3.0)
    assert abs(bench.vehicle.velocity[2]) < 0.01
    bench.fly(0.01, HOVER)
    assert bench.status == (True, False, 0, True)


def test_an_unknown_mode_does_not_reset_the_timeout():
    bench = Bench()
    bench.fly(0.15, encode_command(HOVER)._replace(mode=7))
    assert bench.status.rc_override == 0x3C0


def test_an_ignored_axis_goes_to_the_stick():
    bench = Bench()
    rolls = bench.fly(0.5, encode_command(Command(0.6, roll=0.3))._replace(ignore=8))
    assert (bench.status.rc_override, rolls.max()) == (0x40, 0)


def test_the_default_message_gives_no_thrust_but_idle():
    bench = Bench()
    bench.fly(0.3, WireCommand(0, 0, [0.0] * 10))
    idle = 9.81 * (0.1 / (0.7 * 0.6)) ** 2
    sink = -bench.vehicle.velocity[2]
    assert bench.lift - (0.15 + 0.015 * sink) * sink == pytest.approx(idle, abs=0.02)


def test_the_lower_of_stick_and_command_is_used():
    bench = Bench()
    bench.vehicle.safety_pilot.raised_throttle = 0.6
    bench.fly(0.5, Command(0.9))
    assert bench.status.rc_override == 0x20
    assert bench.lift == pytest.approx(9.81)


def test_a_moved_stick_takes_its_axis_for_a_second_more():
    bench = Bench()
    bench.vehicle.safety_pilot.stick = (0.0, 0.3, 0.0)
    bench.fly(0.1, HOVER)
    bench.vehicle.safety_pilot.stick = (0.0, 0.0, 0.0)
    bench.fly(0.9, HOVER)
    assert bench.status.rc_override == 0x08
    bench.fly(0.2, HOVER)
    assert bench.status.rc_override == 0


def test_the_pilot_takes_off_by_hand_whatever_is_commanded():
    bench = Bench(start=(0, 0), heading=2.0)
    bench.vehicle.safety_pilot.take_over(to=(1, -1, 1.5))
    bench.fly(8.0, Command(0.0, roll=0.4))
    assert bench.vehicle.position == pytest.approx((1, -1, 1.5), abs=0.05)
    assert bench.status.rc_override & 0x03 == 0x03


def test_failsafe_levels_and_sinks_and_disarming_stops_the_motors():
    bench = Bench()
    bench.vehicle.safety_pilot.link_lost = True
    assert bench.fly(1.0, Command(0.9, roll=0.3)).max() == 0
    assert bench.status.failsafe
    assert -1 < bench.vehicle.velocity[2] < 0
    bench.vehicle.safety_pilot.disarm()
    bench.fly(2.0, HOVER)
    assert not bench.status.armed
    assert bench.vehicle.touchdowns[0].speed_m_s == pytest.approx(8.5, abs=0.8)


def test_it_stands_armed_on_the_floor_and_its_imu_reads_g():
    bench = Bench(start=(1, 2))
    bench.fly(1.0)
    bench.fly(1.0, Command(0.3))
    assert bench.status.armed
    assert bench.vehicle.on_ground
    assert bench.lift == pytest.approx(9.81, abs=0.01)
    assert bench.vehicle.position == pytest.approx((1, 2, 0.06), abs=0.002)
    assert bench.vehicle.touchdowns == []


@pytest.mark.parametrize(
    ("settings", "velocity"),
    [
        ({"side_force": [1, 0, 0]}, (0.96, 0, 0)),
        ({"wind": [0, 5, 0]}, (0, 0.69, 0)),
        ({"trim": [0, 0.05]}, (0.38, 0, -0.01)),
    ],
)
def test_disturbances_push_it(settings, velocity):
    bench = Bench(**settings)
    bench.fly(1.0, HOVER)
    assert bench.vehicle.velocity == pytest.approx(velocity, abs=0.03)


def test_a_payload_and_the_battery_lower_the_thrust_constant():
    bench = Bench(start=(0, 0, 9), battery_drain=0.6)
    bench.fly(1.0, HOVER)
    bench.vehicle.payload = 0.2
    bench.fly(STEP_S, HOVER)
    assert bench.vehicle.thrust_constant == pytest.approx(9.81 / 0.36 * 0.99 / 1.2, rel=1e-3)
    assert bench.lift == pytest.approx(9.81 * 0.99 / 1.2, rel=2e-3)


@pytest.mark.parametrize("rate", [30, 360])
def test_the_sensors_keep_their_rates_and_their_noise(rate):
    bench = Bench(mocap={"rate": rate, "position_noise": 0.005}, imu={"acceleration_noise": 0.5})
    bench.fly(5.0, HOVER)
    mocap, imu = bench.vehicle.take_mocap(), bench.vehicle.take_imu()
    assert (len(mocap), len(imu), len(bench.vehicle.take_status())) == (5 * rate + 1, 2001, 51)
    assert np.std([each.position for each in mocap], axis=0) == pytest.approx(0.005, rel=0.2)
    assert np.std([each.specific_force_body[0] for _, each in imu]) == pytest.approx(0.5, rel=0.1)


@pytest.mark.parametrize(
    ("frame", "velocity"), [("world", (0.96, 0, 0)), ("body", (0, -0.96, 0)), ("none", None)]
)
def test_the_twist_is_in_the_frame_asked_for(frame, velocity):
    mocap = {**QUIET["mocap"], "twist_frame": frame}
    bench = Bench(heading=math.pi / 2, side_force=[1, 0, 0], mocap=mocap)
    bench.fly(1.0, HOVER)
    assert bench.vehicle.take_mocap()[-1].velocity == pytest.approx(velocity, abs=0.02)


def test_the_seed_decides_the_gusts():
    def end(seed):
        bench = Bench(gusts=2.0, seed=seed)
        bench.fly(1.0, HOVER)
        return bench.vehicle.position

    assert end(1) == end(1) != end(2)
