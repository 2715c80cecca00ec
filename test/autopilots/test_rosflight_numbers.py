import pytest

from mav_nmpc.autopilots import rosflight
from mav_nmpc.autopilots.autopilot import turn_imu, turn_imu_rows
from mav_nmpc.common.signals import Command, ImuSample


def decode(armed, failsafe, rc_override):
    return rosflight.decode_status(rosflight.WireStatus(armed, failsafe, rc_override, True))


def test_a_command_goes_out_in_angle_mode_and_forward_right_down():
    command = Command(throttle=0.6, roll=0.1, pitch=0.2, yaw_rate=0.3)
    mode, ignore, u = rosflight.encode_command(command)
    assert (mode, ignore, u) == (2, 0, [0, 0, 0.6, 0.1, -0.2, -0.3, 0, 0, 0, 0])
    assert rosflight.decode_command(u) == command


def test_the_imu_reads_minus_g_at_rest():
    sent = ImuSample((1.0, 2.0, -9.81), (0.1, 0.2, 0.3), (0.8, 0.2, 0.4, 0.4))
    sample = turn_imu(sent)
    assert turn_imu_rows([sent.row(1.0)]) == [sample.row(1.0)]
    assert sample == ((1.0, -2.0, 9.81), (0.1, -0.2, -0.3), (0.8, 0.2, -0.4, -0.4))
    assert turn_imu(sample) == sent
    assert turn_imu(sent._replace(orientation=None)).orientation is None


def test_a_cut_is_mode_0_and_all_zero_whatever_else_it_holds():
    assert rosflight.encode_command(Command(0.6, 0.1, 0.2, 0.3, cut=True)) == (0, 0, [0] * 10)


@pytest.mark.parametrize("bit", [1 << place for place in range(10)])
def test_each_override_bit_has_its_meaning(bit):
    authority = decode(True, False, bit)
    assert not authority.ours
    assert authority.overridden == (bit <= 0x10)
    assert authority.throttle_limited == (bit == 0x20)
    assert authority.offboard == (bit < 0x40)


def test_a_stick_below_a_timed_out_command_limits_nothing():
    assert not decode(True, False, 0x3E0).throttle_limited


def test_control_is_ours_only_when_armed_and_not_in_failsafe():
    assert decode(True, False, 0).ours
    assert not decode(False, False, 0).ours
    lost = decode(True, True, 0)
    assert (lost.ours, lost.failsafe, lost.overridden) == (False, True, False)
