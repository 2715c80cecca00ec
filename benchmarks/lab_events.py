"""What the people in a lab do to a vehicle.

`lab_day.py` draws these events for hours, and `test/flight/test_lab_day.py` for a short while.
"""

import math
from collections.abc import Callable

import numpy as np

from benchmarks.failed_steps import STAGES, broken
from benchmarks.fault_campaign import ALARMS
from benchmarks.lab import REACH_M, Lab, LabError, Random
from mav_nmpc.common.signals import SUPERVISION_S, Trajectory
from mav_nmpc.config import with_changes
from mav_nmpc.flight.step import Mode
from mav_nmpc.flight.supervisor import Trouble
from mav_nmpc.sim.vehicle import faults
from mav_nmpc.sim.vehicle.attitude_filter import AttitudeFilter
from mav_nmpc.sim.vehicle.rotation import from_euler
from mav_nmpc.sim.vehicle.snag import Snag

READY_IN_AIR = (Mode.HOLDING, Mode.FLYING, Mode.TRACKING)


def happen(lab: Lab, name: str, random: Random) -> None:
    lab.diary.append((lab.flight.now_s, name))
    EVENTS[name][1](lab, random)


def prove(lab: Lab, random: Random) -> None:
    """Once all is calm, it must fly to a goal and land, with no restart. An alarm needs a
    disarming first."""
    flight = lab.flight
    lab.wait(max(lab.disturbed_until_s - flight.now_s, 0.0) + 4.0)
    has_failed = flight.supervisor.trouble is Trouble.RAISED
    if has_failed or ALARMS.intersection(flight.step.faults) or lab.is_board_off:
        land_by_hand(lab, random)
        lab.wait(15.0, lambda: lab.stands)
        disarm(lab, random)
        if lab.is_board_off:
            lab.diary.append((flight.now_s, "  the flight controller is restarted"))
            lab.vehicle.firmware.attitude = AttitudeFilter()
        lab.wait(7.0)
    if lab.is_taken and not lab.stands:
        lab.take_over(lab.place_in_reach(random, 1.2))
        lab.wait(3.0)
    for _ in range(2):  # PX4 may disarm by itself meanwhile, after a landing.
        for _ in range(2):
            arm(lab, random)
            lab.wait(1.5)
        lab.hand_back()
        lab.wait(1.0)
        if lab.is_armed:
            break
    is_ready = lab.wait(30.0, lambda: flight.step.mode in (Mode.IDLE, *READY_IN_AIR))
    goal = lab.place_in_reach(random, 1.2)
    for _ in range(5):  # PX4 disarms after a landing, and its pilot arms it again.
        answer = flight.controller.orders.set_goal(goal, flight.controller_time_s, deliberate=True)
        if lab.ask_to_fly(answer) and not lab.wait(1.0, lambda: not lab.is_armed):
            break
        lab.wait(1.0)
    if not (is_ready and lab.wait(25.0, lambda: flight.is_at(goal))):
        raise LabError("stuck mode", "it does not fly to a goal")
    flight.controller.orders.land(flight.controller_time_s)
    if not lab.wait(20.0, lambda: lab.stands and flight.step.mode is Mode.IDLE):
        raise LabError("stuck mode", "it does not land")


def arm(lab: Lab, random: Random) -> None:
    lab.vehicle.safety_pilot.arm()
    if lab.is_px4 and not lab.is_armed:  # It does not arm in OFFBOARD.
        land_by_hand(lab, random)


def disarm(lab: Lab, random: Random) -> None:
    lab.vehicle.safety_pilot.disarm()


def take_off(lab: Lab, random: Random) -> None:
    lab.ask_to_fly(lab.flight.controller.orders.takeoff(lab.flight.controller_time_s))


def send_goal(lab: Lab, random: Random) -> None:
    goal = (*random.uniform(-REACH_M, REACH_M, 2), random.uniform(0.6, 2.5))
    facing = from_euler(0.0, 0.0, random.uniform(-math.pi, math.pi))
    lab.ask_to_fly(
        lab.flight.controller.orders.set_goal(goal, lab.flight.controller_time_s, facing)
    )


def send_trajectory(lab: Lab, random: Random) -> None:
    times_s = np.linspace(0.0, 10.0, 101)
    angles = random.uniform(0.0, math.tau) + random.uniform(-1.0, 1.0) * times_s
    ring = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    circle = Trajectory(times_s, ring + lab.place_in_reach(random, 1.3))
    lab.ask_to_fly(
        lab.flight.controller.orders.set_trajectory(circle, lab.flight.controller_time_s)
    )


def hold(lab: Lab, random: Random) -> None:
    lab.flight.controller.orders.hold(lab.flight.controller_time_s)


def land(lab: Lab, random: Random) -> None:
    lab.flight.controller.orders.land(lab.flight.controller_time_s)


def fly_by_hand(lab: Lab, random: Random) -> None:
    lab.take_over(lab.place_in_reach(random, random.uniform(0.8, 2.0)))


def land_by_hand(lab: Lab, random: Random) -> None:
    lab.take_over((*lab.flight.position[:2], -0.3))


def hand_back(lab: Lab, random: Random) -> None:
    lab.hand_back()


def carry(lab: Lab, random: Random) -> None:
    """Somebody picks the disarmed vehicle up, perhaps with a hand over its markers."""
    flight, duration_s = lab.flight, random.uniform(3.0, 6.0)
    start, heading = flight.position, flight.heading
    end = np.array(lab.place_in_reach(random, start[2]))
    roll, pitch, turn = random.uniform(-1.0, 1.0, 3) * (0.5, 0.5, 3.0)
    lab.vehicle.safety_pilot.disarm()
    if random.random() < 0.5:
        flight.inject(faults.silence(), random.uniform(0.3, 1.2) * duration_s, random.uniform(0, 1))
        lab.disturb(1.2 * duration_s + 1)
    for share in np.linspace(0.0, 1.0, round(duration_s / SUPERVISION_S)):
        moved, lifted = (1 - math.cos(math.pi * share)) / 2, math.sin(math.pi * share) ** 2
        anchor = start + moved * (end - start) + (0.0, 0.0, lifted)
        held = from_euler(roll * lifted, pitch * lifted, heading + turn * moved)
        lab.vehicle.snag = Snag(tuple(anchor), held, frequency_rad_s=20.0)
        lab.wait(SUPERVISION_S)
    lab.vehicle.snag = None


def _duration_s(random: Random, longest_s: float) -> float:
    return math.exp(random.uniform(math.log(0.1), math.log(longest_s)))


def lose_mocap(lab: Lab, random: Random) -> None:
    fault = (faults.silence, faults.hidden_body, faults.frozen)[random.integers(3)]
    lab.flight.inject(fault(), duration_s := _duration_s(random, 20.0))
    lab.diary.append((lab.flight.now_s, f"  {fault.__name__}"))
    if fault is faults.frozen:
        lab.frozen_until_s = max(lab.frozen_until_s, lab.flight.now_s + duration_s)
    lab.disturb(duration_s)


def lose_imu(lab: Lab, random: Random) -> None:
    lab.flight.inject_imu(faults.silence(), duration_s := _duration_s(random, 10.0))
    lab.disturb(duration_s)


def _switch_off(lab: Lab, owner: object, name: str, duration_s: float) -> None:
    setattr(owner, name, False)
    lab.disturb(duration_s, lambda: setattr(owner, name, True))


def lose_status(lab: Lab, random: Random) -> None:
    """PX4 has no status apart from its link, so all that it sends is lost."""
    owner, name = (lab.flight.cable, "carries_down") if lab.is_px4 else (lab.flight, "status_alive")
    _switch_off(lab, owner, name, duration_s := _duration_s(random, 5.0))
    lab.excuse(duration_s)


def lose_stick(lab: Lab, random: Random) -> None:
    lab.flight.absent.add("rc_raw")
    lab.disturb(_duration_s(random, 10.0), lambda: lab.flight.absent.discard("rc_raw"))


def lose_thrust_estimate(lab: Lab, random: Random) -> None:
    _switch_off(lab, lab.flight, "estimator_alive", _duration_s(random, 20.0))


def reload(lab: Lab, random: Random) -> None:
    ball = {"type": "sphere", "center": [0.0, 0.0, random.uniform(1.0, 3.0)], "radius": 0.35}
    changes = {
        "limits.speed": random.uniform(1.0, 3.0),
        "limits.tilt": random.uniform(0.35, 0.6),
        "weights.position": (np.array([12.0, 12.0, 30.0]) * random.uniform(0.6, 1.5)).tolist(),
        "takeoff.height": random.uniform(0.7, 2.0),
        "obstacles.ball": ball,
    }
    lab.flight.reconfigure(with_changes(lab.flight.controller.config, changes))


def stall(lab: Lab, random: Random) -> None:
    lab.flight.stall(duration_s := _duration_s(random, 10.0))
    lab.disturb(duration_s + 3.0)


def freeze(lab: Lab, random: Random) -> None:
    lab.flight.freeze(duration_s := _duration_s(random, 40.0))
    lab.excuse(duration_s)
    lab.disturb(duration_s + 3.0)


def restart(lab: Lab, random: Random) -> None:
    lab.flight.restart_controller(duration_s := _duration_s(random, 5.0))
    lab.excuse(duration_s)
    lab.disturb(duration_s)


def raise_once(lab: Lab, random: Random) -> None:
    with broken(str(random.choice(list(STAGES)))):
        lab.wait(2 * SUPERVISION_S)


def _answers(lab: Lab) -> bool:
    return lab.flight.is_running


def _rests(lab: Lab) -> bool:
    return lab.stands and not lab.is_asked_to_fly and max(lab.vehicle.motor_demand) < 0.2


EVENTS: dict[str, tuple[Callable[[Lab], bool], Callable[[Lab, Random], None], float]] = {
    "arm": (lambda lab: not lab.is_armed, arm, 6),
    "disarm": (lambda lab: lab.is_armed and _rests(lab), disarm, 1.5),
    "carry": (lambda lab: not lab.is_armed and _rests(lab), carry, 4),
    "take off": (_answers, take_off, 2),
    "goal": (_answers, send_goal, 5),
    "trajectory": (_answers, send_trajectory, 1),
    "hold": (_answers, hold, 0.7),
    "land": (_answers, land, 1.5),
    "fly by hand": (lambda lab: lab.is_armed and lab.has_room, fly_by_hand, 1),
    "land by hand": (lambda lab: lab.is_armed and lab.has_room, land_by_hand, 0.7),
    "hand back": (lambda lab: lab.is_taken and lab.is_armed, hand_back, 8),
    "mocap gap": (lambda lab: lab.has_room, lose_mocap, 1.5),
    "IMU gap": (lambda lab: True, lose_imu, 0.7),
    "status gap": (lambda lab: lab.has_room, lose_status, 0.7),
    "stick gap": (lambda lab: not lab.is_px4, lose_stick, 0.4),
    "thrust gap": (lambda lab: True, lose_thrust_estimate, 0.4),
    "reload": (_answers, reload, 0.7),
    "stall": (lambda lab: lab.has_room, stall, 0.8),
    "freeze": (lambda lab: lab.has_room, freeze, 0.5),
    "restart": (lambda lab: lab.has_room, restart, 0.5),
    "bug": (lambda lab: lab.has_room, raise_once, 0.2),
    "proof": (lambda lab: True, prove, 0.2),
}
"""For each event: when it can happen, what happens, and how often beside the others."""
