"""The real controller and MAVLink code, against the simulator's PX4."""

import math
import operator
import os
import select
import tty

import numpy as np
import pytest
from pymavlink.dialects.v20 import development as mavlink
from support.flights import EAST, PILLAR, WEST, landed_softly, reaches, said, send_goal, standing

from benchmarks.moving_world import eight
from mav_nmpc.autopilots.autopilot import Chunk
from mav_nmpc.autopilots.mavlink_link import Codec
from mav_nmpc.autopilots.ports import open_port
from mav_nmpc.common.rotation import from_angles, product, rotate
from mav_nmpc.sim import onboard
from mav_nmpc.sim.vehicle.px4 import server
from mav_nmpc.sim.vehicle.px4.commander import Mode

PX4 = {"autopilot": {"type": "px4", "send_mocap": True}}


def ready(settings=None):
    flight = standing({**PX4, **(settings or {})})
    assert reaches(flight, "idle", 3)
    return flight


def under_way(settings=None):
    flight = ready(settings)
    assert flight.fly_to(WEST)
    send_goal(flight, EAST)
    flight.advance(0.7)
    return flight


def hovers_in(flight, mode, duration_s=4.0):
    since_s = flight.now_s
    flight.advance(duration_s)
    assert flight.vehicle.commander.mode is mode
    assert flight.path.since(since_s).positions[:, 2].min() > 0.7
    assert np.linalg.norm(flight.velocity) < 0.2
    return True


def flies_on(flight):
    assert flight.vehicle.safety_pilot.hand_back()
    assert hovers_in(flight, Mode.OFFBOARD)
    return flight.fly_to(WEST)


def flies_the_course(flight, turn=0.0):
    to_mocap = from_angles(0.0, 0.0, turn)
    for goal in (WEST, EAST, WEST):
        send_goal(flight, rotate(to_mocap, goal))
        assert flight.run_until(lambda goal=goal: flight.is_at(goal), 15)
    flight.controller.orders.land(flight.now_s)
    assert landed_softly(flight)
    assert flight.run_until(lambda: not flight.vehicle.commander.armed, 4)
    return flight.least_clearance().distance_m > 0.04


@pytest.mark.parametrize(("turn_deg", "send_mocap"), [(0, True), (90, True), (180, False)])
def test_it_flies_the_course_and_px4_disarms_by_itself(turn_deg, send_mocap):
    autopilot = {"type": "px4", "send_mocap": send_mocap}
    flight = standing({"obstacles.pillar": PILLAR, "autopilot": autopilot}, settle_s=0)
    turn = from_angles(0.0, 0.0, math.radians(turn_deg))
    flight.inject(
        lambda sample, now_s: [
            sample._replace(
                position=rotate(turn, sample.position),
                orientation=product(turn, sample.orientation),
            )
        ]
    )
    flight.restart_controller()
    assert reaches(flight, "idle", 3)
    assert flies_the_course(flight, math.radians(turn_deg))
    assert not any(step.faults for step in flight.steps[40:])
    constant, _ = flight.estimator.estimate
    assert constant == pytest.approx(flight.vehicle.thrust_constant, rel=0.05)


def test_it_flies_the_course_over_a_serial_port(monkeypatch):
    board, computer = os.openpty()
    tty.setraw(board)
    os.set_blocking(board, False)

    def wire(vehicle):
        port = open_port(f"{os.ttyname(computer)},921600")

        def carry(samples, is_plugged_in):
            os.write(board, vehicle.transmit(samples))
            while select.select([board], [], [], 0)[0]:
                vehicle.receive(os.read(board, 4096))

        port.carry = carry
        return port

    monkeypatch.setattr(onboard, "Cable", wire)
    flight = ready({"obstacles.pillar": PILLAR})
    assert flies_the_course(flight)
    flight.cable.close()
    os.close(board), os.close(computer)


def test_it_flies_a_px4_that_has_only_the_heartbeat_and_the_usual_imu(monkeypatch):
    for missing in ("current_mode_send", "scaled_imu_send"):
        monkeypatch.setattr(mavlink.MAVLink, missing, lambda *_: None)
    flight = under_way()
    flight.cable.carries_up = False
    flight.advance(2)
    flight.cable.carries_up = True
    assert hovers_in(flight, Mode.POSITION)
    assert not said(flight, "IMU")


def test_it_tracks_the_figure_of_eight():
    flight = ready()
    assert flight.fly_to((0.0, 0.0, 1.5))
    start_s = flight.now_s
    flight.controller.orders.set_trajectory(eight(np.arange(0.0, 14.0, 0.1)), start_s)
    flight.advance(12)
    path = flight.path.since(start_s)
    errors = path.positions - eight(path.times_s - start_s).positions
    assert math.sqrt((errors**2).sum(axis=1).mean()) < 0.05


def test_a_reset_of_its_heading_changes_nothing_and_a_turn_is_flown():
    flight = under_way()
    flight.vehicle.belief.heading_error += 2.5
    assert flight.fly_to(EAST, heading=1.0)
    flight.advance(2)
    assert np.abs(flight.path.positions[:, 1]).max() < 0.15
    assert flight.heading == pytest.approx(1.0, abs=0.05)


@pytest.mark.parametrize("how", ["take_over", "move_sticks"])
def test_leaving_offboard_is_a_takeover(how):
    flight = under_way()
    getattr(flight.vehicle.safety_pilot, how)()
    assert reaches(flight, "overridden", 0.15)
    assert hovers_in(flight, Mode.POSITION)
    assert flight.step.goal is None
    assert flies_on(flight)


@pytest.mark.parametrize("loss", ["both", "up", "down", "stall"])
def test_after_a_failsafe_it_sends_nothing_until_the_pilot_selects_a_mode(loss, monkeypatch):
    flight = under_way()
    flight.cable.carries_up, flight.cable.carries_down = (
        loss in ("down", "stall"),
        loss in ("up", "stall"),
    )
    with monkeypatch.context() as patch:
        if loss == "stall":
            patch.setattr(flight, "_control", lambda: None)
            patch.setattr(flight, "_send_command", lambda: None)
        flight.advance(2)
    flight.cable.carries_up = flight.cable.carries_down = True
    sent = len(flight.commands)
    assert hovers_in(flight, Mode.POSITION)
    assert len(flight.commands) == sent
    assert said(flight, "select any mode")
    assert not flight.vehicle.safety_pilot.hand_back()
    flight.vehicle.safety_pilot.take_over()
    flight.advance(0.5)
    assert flies_on(flight)


def test_a_backlog_that_takes_several_reads_starts_no_stream(monkeypatch):
    flight = under_way()
    with monkeypatch.context() as patch:
        patch.setattr(flight, "_control", lambda: None)
        patch.setattr(flight, "_send_command", lambda: None)
        flight.advance(2)
    # A full socket keeps what came first, while PX4 was still in OFFBOARD, and drops the rest.
    first, read = flight.cable.read(0.0)[:20], flight.cable.read
    word = mavlink.MAVLink_current_mode_message(0, Mode.OFFBOARD, Mode.OFFBOARD)
    backlog = [first * 5, [Chunk(Codec(1, 1).packed(word), None)]]
    flight.cable.read = lambda now_s: backlog.pop(0) if backlog else read(now_s)
    sent = len(flight.commands)
    assert hovers_in(flight, Mode.POSITION)
    assert len(flight.commands) == sent


def test_a_frame_that_px4_gives_no_thrust_is_refused(monkeypatch):
    monkeypatch.setattr(server, "QUADROTOR", mavlink.MAV_TYPE_DODECAROTOR)
    flight = ready()
    assert "MAV_TYPE is 29" in flight.controller.orders.takeoff(flight.now_s).message


def test_a_node_that_restarts_in_flight_leaves_it_hovering():
    flight = under_way()
    flight.restart_controller(down_s=2.0)
    flight.advance(4)
    assert hovers_in(flight, Mode.POSITION)
    flight.vehicle.safety_pilot.take_over()
    flight.advance(0.5)
    assert flies_on(flight)


def test_a_node_that_starts_while_px4_hovers_in_offboard_sends_no_idle():
    flight = ready()
    assert flight.fly_to(WEST)
    flight.vehicle.parameters["COM_OF_LOSS_T"] = 2.0
    flight.restart_controller()
    assert hovers_in(flight, Mode.OFFBOARD)


@pytest.mark.parametrize("fault", ["lost", "drifts"])
def test_with_no_mocap_to_believe_it_lands_and_passes_none_on(fault):
    flight = under_way()
    start_s = flight.now_s

    def drifts(sample, now_s):
        x, y, z = sample.position
        return [sample._replace(position=(x, y + (now_s - start_s) ** 2, z))]

    flight.inject(drifts if fault == "drifts" else lambda *_: [])
    assert reaches(flight, "blind_descent", 3)
    assert flight.step.seen_pose is None
    assert flight.run_until(lambda: not flight.vehicle.commander.armed, 12)
    assert max(hit.speed_m_s for hit in flight.touchdowns) < 1.0


def test_ctrl_c_lands_and_ends_once_px4_has_disarmed():
    flight = under_way()
    flight.controller.shut_down(flight.now_s)
    assert landed_softly(flight)
    assert not flight.controller.is_finished(flight.now_s)
    assert flight.run_until(lambda: flight.controller.is_finished(flight.now_s), 5)


def test_a_pilot_who_takes_off_by_hand_hands_over_to_a_hover():
    flight = ready()
    pilot = flight.vehicle.safety_pilot
    pilot.take_over()
    pilot.throttle = 0.7
    flight.advance(1.3)
    pilot.throttle = 0.5
    assert hovers_in(flight, Mode.POSITION, 3)
    assert flies_on(flight)


def test_the_release_of_a_kill_switch_starts_no_motor():
    flight = ready()
    assert flight.fly_to((-2.0, 0.0, 0.5))
    flight.vehicle.commander.is_killed = True
    flight.advance(1)
    flight.vehicle.commander.is_killed, released_s = False, flight.now_s
    flight.advance(2)
    assert flight.path.since(released_s).positions[:, 2].max() < 0.1
    assert said(flight, "kill switch")


def test_offboard_is_not_offered_to_a_vehicle_that_stands_with_its_throttle_up():
    flight = ready()
    pilot = flight.vehicle.safety_pilot
    pilot.take_over(Mode.STABILIZED)
    pilot.throttle = 0.15
    flight.advance(2)
    assert not pilot.hand_back()


@pytest.mark.parametrize("gap_s", [0.05, 0.1, 0.2, 0.25, 0.3, 0.4])
def test_a_gap_in_the_link_is_ridden_out_or_else_left_to_the_failsafe(gap_s):
    flight, modes = under_way(), []
    for is_up, steps in ((False, round(gap_s / 0.005)), (True, 200)):
        flight.cable.carries_up = flight.cable.carries_down = is_up
        for _ in range(steps):
            flight.advance(0.005)
            modes.append(flight.vehicle.commander.mode)
    assert sum(map(operator.ne, modes, modes[1:])) <= 1
    assert modes[-1] is Mode.OFFBOARD or gap_s > 0.15
    assert modes[-1] is Mode.POSITION or gap_s < 0.3


@pytest.mark.parametrize(
    ("name", "value", "remedy"),
    [
        ("COM_OF_LOSS_T", 1.0, "COM_OF_LOSS_T to 0.2"),
        ("COM_OBL_RC_ACT", 6, "COM_OBL_RC_ACT to 0"),
        ("COM_OBL_RC_ACT", 7, "COM_OBL_RC_ACT to 0"),
        ("COM_RC_OVERRIDE", 1, "COM_RC_OVERRIDE to 3"),
        ("COM_RC_IN_MODE", 4, "COM_RC_IN_MODE to 0"),
    ],
)
def test_unsafe_parameters_refuse_a_take_off_until_they_are_set(name, value, remedy):
    flight = ready()
    parameters, takeoff = flight.vehicle.parameters, flight.controller.orders.takeoff
    good, parameters[name] = parameters[name], value
    flight.advance(2.5)
    assert remedy in takeoff(flight.now_s).message
    assert flight.step.faults == ("firmware settings",)
    parameters[name] = good
    flight.advance(2.5)
    assert takeoff(flight.now_s).accepted


def test_unsafe_parameters_keep_offboard_from_a_pilot_in_the_air():
    flight = ready()
    flight.vehicle.parameters["COM_OBL_RC_ACT"] = 7
    pilot = flight.vehicle.safety_pilot
    pilot.take_over()
    flight.advance(2.5)
    pilot.throttle = 0.6
    flight.advance(1.5)
    assert not pilot.hand_back()
    assert said(flight, "OFFBOARD is withheld", "COM_OBL_RC_ACT")


def test_other_settings_get_a_warning_and_it_flies():
    flight = ready()
    assert not said(flight, "set ")
    flight.vehicle.parameters.update(THR_MDL_FAC=1.0, NAV_RCL_ACT=2, COM_RCL_EXCEPT=-1)
    flight.advance(2.5)
    for name in ("THR_MDL_FAC is 1", "NAV_RCL_ACT is 2", "COM_RCL_EXCEPT"):
        assert len(said(flight, name)) == 1
    assert flight.controller.orders.takeoff(flight.now_s).accepted


def test_it_survives_a_reboot_and_reads_the_parameters_anew():
    flight = ready()
    flight.advance(8)
    flight.vehicle.parameters["COM_RC_OVERRIDE"] = 1
    flight.vehicle.reboot()
    flight.advance(1.0)
    assert "COM_RC_OVERRIDE" in flight.controller.orders.takeoff(flight.now_s).message
    flight.vehicle.parameters["COM_RC_OVERRIDE"] = 3
    flight.advance(3)
    assert flight.fly_to(EAST)
