"""The `nmpc` node alone, with the test in place of `rosflight_io` and of a vehicle on the floor."""

import math
import time

import pytest
from nav_msgs.msg import Odometry
from rosflight_msgs.msg import Command, RCRaw, Status
from rosflight_msgs.srv import ParamGet
from sensor_msgs.msg import Imu
from support.lab import until

from mav_nmpc.ros.messages.convert import quaternion_of, set_wxyz, set_xyz, stamp_of


def play_armed_vehicle(lab, roll=0.0, stick_us=2000):
    odometry, imu = Odometry(), Imu()
    set_xyz(imu.linear_acceleration, (0, -9.81 * math.sin(roll), -9.81 * math.cos(roll)))
    set_xyz(odometry.pose.pose.position, (1, 2, 0.06))
    set_wxyz(odometry.pose.pose.orientation, quaternion_of((roll, 0, 0)))
    messages = {
        "odometry": odometry,
        "imu/data": imu,
        "status": Status(armed=True, offboard=True),
        "rc_raw": RCRaw(values=[1500, 1500, stick_us, 1500, 1000, 2000, 1000, 1000]),
    }
    senders = {name: lab.node.create_publisher(type(messages[name]), name, 1) for name in messages}

    def publish():
        odometry.header.stamp = stamp_of(time.time())
        for name, message in messages.items():
            senders[name].publish(message)

    lab.node.create_timer(0.02, publish)


def test_a_mixer_that_never_lifts_is_read_from_the_service_and_refused(lab):
    parameters = {"USE_MOTOR_PARAM": 1.0, "PRIMARY_MIXER": 2.0}

    def answer(request, response):
        response.exists = request.name in parameters
        response.value = parameters.get(request.name, 0.0)
        return response

    lab.node.create_service(ParamGet, "param_get", answer)
    play_armed_vehicle(lab)
    node = lab.start_node("nmpc_node")
    lab.status_with(lambda status: status.mode == "idle" and "firmware mixer" in status.faults)
    refusal = lab.order("takeoff")
    assert not refusal.success
    assert "set USE_MOTOR_PARAM to 0" in refusal.message

    parameters["USE_MOTOR_PARAM"] = 0.0
    lab.status_with(lambda status: "firmware mixer" not in status.faults)
    assert lab.order("takeoff").success
    assert "Traceback" not in node.output


def test_the_throttle_stays_under_the_stick_of_rc_raw(lab):
    commands = lab.listen(Command, "command")
    play_armed_vehicle(lab, stick_us=1300)
    lab.start_node("nmpc_node")
    lab.in_mode("idle")
    assert lab.order("takeoff").success
    lab.status_with(lambda status: "throttle stick" in status.faults)
    most = max(command.u[2] for command in commands)
    assert most == pytest.approx(0.3, abs=0.01)
    assert most < 0.3


def test_a_vehicle_on_its_back_gets_mode_0_and_all_zeros(lab):
    commands = lab.listen(Command, "command")
    play_armed_vehicle(lab, roll=math.pi)
    lab.start_node("nmpc_node")
    lab.status_with(lambda status: "stopped" in status.faults)
    until(lambda: commands and commands[-1].mode == 0)
    commands.clear()
    until(lambda: len(commands) > 30)
    assert {(each.mode, each.ignore, *each.u) for each in commands[:]} == {(0,) * 12}
