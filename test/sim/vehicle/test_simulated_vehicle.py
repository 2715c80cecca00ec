import math

import numpy as np
import pytest

from mav_nmpc.autopilots.rosflight import WireCommand, encode_command
from mav_nmpc.common.signals import Command
from mav_nmpc.config import config_from
from mav_nmpc.sim.vehicle.airframe import STEP_S
from mav_nmpc.sim.vehicle.attitude_filter import AttitudeFilter
from mav_nmpc.sim.vehicle.rotation import from_euler, to_body, to_euler
from mav_nmpc.sim.vehicle.snag import Snag
from mav_nmpc.sim.world.world import World

QUIET = {
    "sensor_errors": 0,
    "mocap": {"position_noise": 0, "velocity_noise": 0, "attitude_noise": 0},
    "imu": {"acceleration_noise": 0, "gyro_noise": 0},
    "battery_drain": 0,
    "lost_frames": 0,
}
HOVER = Command(0.6)
PUSHED_M_S = -math.expm1(-0.49) / 0.49  # This is the speed after 1 s of 1 m/s² against the drag.


class Bench:
    def __init__(self, start=(0, 0, 5), heading=0.0, seed=0, **settings):
        self.world = World(config_from({"simulator": {**QUIET, **settings}}), seed)
        self.vehicle = self.world.add_vehicle("", start, heading)

    def by_gyro_alone(self):
        """The firmware then knows its true attitude, as the simulated gyro has no bias."""
        self.vehicle.firmware.parameters["FILT_USE_ACC"] = 0
        return self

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
    bench = Bench(hover_throttle=hover, thrust_exponent=exponent, throttle_stick=1)
    bench.fly(1.0, Command(hover))
    assert bench.vehicle.position == pytest.approx((0, 0, 5), abs=1e-6)
    bench.fly(0.15, Command(1.1 * hover))
    assert bench.lift == pytest.approx(9.81 * 1.1**exponent, rel=0.01)


@pytest.mark.parametrize("hover", [0.35, 0.85])
@pytest.mark.parametrize("lag_s", [0.08, 0.2, 0.5])
def test_the_attitude_follows_with_its_time_constant(lag_s, hover):
    bench = Bench(start=(0, 0, 9), attitude_time_constant=lag_s, hover_throttle=hover)
    rolls = bench.by_gyro_alone().fly(4.0, Command(hover, roll=0.2)) / 0.2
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
    bench = Bench(throttle_stick=1)
    bench.fly(0.2, HOVER)
    bench.fly(0.09)
    assert bench.status.rc_override == 0
    bench.fly(0.15)
    assert bench.status == (True, False, 0x3C0, False, 0)
    assert bench.lift > 20
    bench.fly(3.0)
    assert abs(bench.vehicle.velocity[2]) < 0.01
    bench.fly(0.01, HOVER)
    assert bench.status == (True, False, 0, True, 0)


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


def test_a_moved_stick_takes_its_axis_for_a_second():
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
        ({"side_force": [1, 0, 0]}, (PUSHED_M_S, 0, 0)),
        # The airspeed u falls from 5 m/s by du/dt = -(0.49 + 0.015 u) u.
        ({"wind": [0, 5, 0]}, (0, 5 - 2.89, 0)),
        # The tilt pushes for 0.8 s, since it lags by 0.2 s.
        ({"trim": [0, 0.05]}, (9.81 * 0.05 / 0.49 * -math.expm1(-0.49 * 0.8), 0, -0.01)),
    ],
)
def test_disturbances_push_it(settings, velocity):
    bench = Bench(**settings).by_gyro_alone()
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
    ("frame", "velocity"),
    [("world", (PUSHED_M_S, 0, 0)), ("body", (0, -PUSHED_M_S, 0)), ("none", None)],
)
def test_the_twist_is_in_the_frame_asked_for(frame, velocity):
    mocap = {**QUIET["mocap"], "twist_frame": frame}
    bench = Bench(heading=math.pi / 2, side_force=[1, 0, 0], mocap=mocap).by_gyro_alone()
    bench.fly(1.0, HOVER)
    assert bench.vehicle.take_mocap()[-1].velocity == pytest.approx(velocity, abs=0.02)


def test_the_seed_decides_the_gusts():
    def end(seed):
        bench = Bench(gusts=2.0, seed=seed)
        bench.fly(1.0, HOVER)
        return bench.vehicle.position

    assert end(1) == end(1) != end(2)


@pytest.mark.parametrize(
    ("yaw_deg", "learnt_deg"),
    [(0, (6.4, 0)), (45, (6.1, -1.5)), (90, (4.7, -2.9)), (135, (1.9, -3.0)), (180, (0, 0))],
)
def test_the_accelerometers_pull_turns_and_fades_with_the_yaw_since_boot(yaw_deg, learnt_deg):
    """The angles are those of ROSflight 2.0.1, 2 s after a roll of 10° that its gyro missed."""
    attitude, roll = AttitudeFilter(), math.radians(10)
    attitude.orientation = from_euler(0.0, 0.0, -math.radians(yaw_deg))
    for _ in range(round(2.0 / STEP_S)):
        attitude.step((0.0, 9.81 * math.sin(roll), 9.81 * math.cos(roll)), (0.0, 0.0, 0.0))
    assert np.degrees(to_euler(attitude.orientation)[:2]) == pytest.approx(learnt_deg, abs=0.1)


def test_a_held_tilt_is_unlearnt_and_the_imu_tells_the_firmwares_belief():
    """The angles are those of ROSflight 2.0.1 on this airframe."""
    bench = Bench(start=(0, 0, 9), heading=1.0)
    assert bench.fly(4.0, Command(0.6, roll=0.2))[-1] == pytest.approx(0.292, abs=0.005)
    roll, _, yaw = to_euler(bench.vehicle.take_imu()[-1][1].orientation)
    assert (roll, yaw) == pytest.approx((0.205, 0), abs=0.005)


def test_half_a_second_away_from_one_g_is_an_error_of_the_estimator():
    bench = Bench(throttle_stick=1)
    bench.fly(0.5, Command(0.7))
    assert bench.status.error_code == 0
    bench.fly(0.1, Command(0.7))
    assert bench.status.error_code == 0x08
    bench.fly(0.1, Command(0.58))
    assert bench.status.error_code == 0


@pytest.mark.parametrize("throttle", [0.3, 0.6])
def test_the_rotors_drag_in_their_own_plane_and_with_their_speed(throttle):
    bench = Bench(start=(0, 0, 9), wind=[4, 0, 0], rotor_drag=0.8)
    bench.fly(0.5, Command(throttle, pitch=0.3))
    air = np.subtract((4, 0, 0), bench.vehicle.velocity)
    forward, _, up = to_body(bench.vehicle.orientation, *air)
    body, share = 0.015 * np.linalg.norm(air), throttle / 0.6
    felt = ((0.8 * share + body) * forward, 0, 9.81 * share**2 + (0.15 + body) * up)
    assert bench.vehicle.take_imu()[-1][1].specific_force_body == pytest.approx(felt, abs=0.03)


def test_the_stick_stands_just_above_hover_and_follows_the_battery():
    bench = Bench()
    bench.fly(0.2, Command(0.9))
    assert bench.status.rc_override == 0x20
    assert bench.lift == pytest.approx(9.81 * (0.65 / 0.6) ** 2, rel=0.01)
    bench.vehicle.battery = 0.64
    bench.fly(7.0, Command(0.75))
    assert bench.vehicle.safety_pilot.radio.throttle == pytest.approx(0.6 / 0.8 + 0.05, abs=0.002)


def test_the_radio_frames_are_rosflights():
    bench = Bench()
    bench.vehicle.safety_pilot.stick = (0.2, 0.4, 0.6)
    bench.fly(1.0, HOVER)
    frames = bench.vehicle.take_radio_frames()
    assert (len(frames), frames[-1]) == (26, [1600, 1300, 1650, 1200, 1000, 2000, 1000, 1000])
    bench.vehicle.firmware.parameters["RC_F_CHN"] = 0
    bench.fly(0.1, HOVER)
    assert bench.vehicle.take_radio_frames()[-1][:3] == [1650, 1300, 1600]


def test_a_lost_frame_is_a_failsafe_of_9_ms_even_at_idle():
    bench, outputs = Bench(start=(0, 0), lost_frames=5), []
    for _ in range(round(20 / STEP_S)):
        bench.fly(STEP_S, Command(cut=True))
        outputs.append(round(bench.vehicle.motor_demand[0], 3))
    assert set(outputs) == {0.1, round(0.7 * 0.97 * 0.6, 3)}
    frames = np.sum(np.diff(outputs) > 0)
    assert frames == pytest.approx(5 * 20, rel=0.3)
    assert np.sum(np.array(outputs) > 0.1) * STEP_S / frames == pytest.approx(0.009, abs=0.001)
    told = set(bench.vehicle.take_status()[1:])
    assert told == {(True, False, 0, True, 0), (True, True, 0, True, 0x04)}


@pytest.mark.parametrize(("held_s", "after_s"), [(0.05, 0.97), (0.9, 0.12), (1.1, 0.93)])
def test_a_stick_is_released_when_the_second_that_is_running_ends(held_s, after_s):
    """The times are those of ROSflight 2.0.1."""
    bench = Bench()
    bench.vehicle.safety_pilot.stick = (0.0, 0.0, 0.3)
    bench.fly(held_s, HOVER)
    bench.vehicle.safety_pilot.stick = (0.0, 0.0, 0.0)
    bench.fly(after_s - 0.04, HOVER)
    assert bench.status.rc_override == 0x10
    bench.fly(0.04, HOVER)
    assert bench.status.rc_override == 0


@pytest.mark.parametrize(
    ("wanted", "stick", "outputs"),
    [
        ((0, 0, 0, 0), 1.0, (0.1,) * 4),
        ((-0.5, 0, 0, 0), 0.0, (0.5,) * 4),
        ((0.5, 0, 0, 0), 0.8, (0.1,) * 4),
        ((0.5, 0, 0, 0), 0.3, (0.21,) * 4),
        ((-0.5, 0.1, 0, 0), 1.0, (0.535, 0.535, 0.465, 0.465)),
        ((-0.5, 0, 0.1, 0), 1.0, (0.535, 0.465, 0.465, 0.535)),
        ((-0.5, 0, 0, 0.1), 1.0, (0.475, 0.525, 0.475, 0.525)),
    ],
)
def test_mode_0_is_a_force_downward_and_raw_torques(wanted, stick, outputs):
    """The outputs are those of ROSflight 2.0.1."""
    bench = Bench()
    bench.vehicle.safety_pilot.raised_throttle = stick
    bench.fly(0.03, WireCommand(0, 0, [0, 0, *wanted, 0, 0, 0, 0]))
    assert bench.vehicle.motor_demand == pytest.approx(outputs, abs=0.001)


@pytest.mark.parametrize(("gain", "risen_m"), [(6, 0.044), (30, 0.347)])
def test_a_step_in_the_yaw_rate_lifts_a_light_vehicle(gain, risen_m):
    """Two motors stop at idle while two rise. The heights are those of ROSflight 2.0.1."""
    bench = Bench(yaw_rate_gain=gain, hover_throttle=0.35)
    bench.fly(1.0, Command(0.35, yaw_rate=1.5))
    assert bench.vehicle.rates[2] == pytest.approx(1.5, abs=0.01)
    assert bench.vehicle.position[2] - 5 == pytest.approx(risen_m, abs=0.005)


@pytest.mark.parametrize("lag_s", [0.025, 0.1])
def test_the_motors_lag(lag_s):
    bench = Bench(motor_lag=lag_s, thrust_exponent=1)
    bench.fly(lag_s, Command(0.3))
    assert bench.lift == pytest.approx(9.81 * (0.5 + 0.5 / math.e), abs=0.05)


def test_more_inertia_needs_more_of_the_motors_for_the_same_response():
    def first_push(inertia):
        bench = Bench(inertia=inertia)
        bench.fly(STEP_S, Command(0.6, roll=0.05))
        return np.ptp(bench.vehicle.motor_demand), bench.fly(0.2, Command(0.6, roll=0.05))[-1]

    light, heavy = first_push([0.005, 0.005, 0.009]), first_push([0.02, 0.02, 0.036])
    assert heavy == pytest.approx((4 * light[0], light[1]), rel=0.01)


@pytest.mark.parametrize(("offset", "toward"), [([0.001, 0], (0, 1)), ([0, 0.001], (-1, 0))])
def test_it_leans_toward_a_mass_off_centre(offset, toward):
    """The attitude loop is a spring of (2 * 0.85 / 0.2 s)² times the inertia."""
    bench = Bench(mass_offset=offset).by_gyro_alone()
    bench.fly(1.5, HOVER)
    lean = 1.02 * 9.81 * 0.001 / (0.005 * 8.5**2)
    tilt = to_euler(bench.vehicle.orientation)[:2]
    assert tilt == pytest.approx(np.multiply(toward, lean), abs=0.001)


def test_a_tangle_holds_the_attitude_and_only_the_cut_idles_every_motor():
    bench = Bench(inertia=[0.03, 0.03, 0.05])
    bench.vehicle.snag = Snag((0, 0, 5), from_euler(0.7, 0.0, 0.0))
    assert bench.fly(1.5, Command(0.0))[-1] == pytest.approx(0.7, abs=0.03)
    torque_per_output = 2 * 1.02 * 9.81 / (0.7 * 0.6) * 0.1
    righting = 8.5**2 * 0.03 * 0.7 / torque_per_output
    assert bench.vehicle.motor_demand == pytest.approx((0.1, 0.1, righting, righting), abs=0.01)
    bench.fly(2.0, Command(cut=True))
    assert bench.vehicle.motor_demand == pytest.approx((0.1,) * 4)
    assert bench.vehicle.position == pytest.approx((0, 0, 5 - 9.81 / 10**2), abs=0.01)


def test_a_vehicle_caught_by_an_arm_hangs_under_it():
    bench = Bench()
    bench.vehicle.snag = Snag((0.2, 0, 5), at=(0.2, 0, 0))
    bench.vehicle.safety_pilot.disarm()
    bench.fly(15.0)
    assert bench.vehicle.position == pytest.approx((0.2, 0, 5 - 0.2 - 9.81 / 10**2), abs=0.01)
