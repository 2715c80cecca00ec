"""The paper's course, disturbances, take-off and landing: python -m benchmarks.flight_figures"""

import itertools
import math

import numpy as np

from benchmarks.fault_campaign import PILLAR
from benchmarks.paper_formulation import PAPER
from mav_nmpc.config import Config, config_from, load_config, with_changes
from mav_nmpc.flight.step import Mode
from mav_nmpc.sim.lockstep import Flight, start_flight
from mav_nmpc.sim.vehicle import faults

WEST, EAST = (-2.0, 0.0, 1.0), (2.0, 0.0, 1.5)
RAISED_STICK = {"simulator.throttle_stick": 1.0}  # A pilot raises it as the vehicle needs more.


def defaults(changes: dict | None = None) -> Config:
    return config_from({"obstacles.pillar": PILLAR, **(changes or {})})


def offset_m(flight: Flight, point: tuple, since_s: float) -> float:
    return float(np.linalg.norm(flight.path.since(since_s).positions - point, axis=1).max())


def run_to(flight: Flight, mode: Mode) -> None:
    assert flight.run_until(lambda: flight.step.mode is mode, 20.0)


def course() -> None:
    slow = {"simulator.attitude_time_constant": 0.5}
    cases = {
        "The paper's formulation": load_config(PAPER),
        "The paper's, on a vehicle with its 0.5 s lag": with_changes(load_config(PAPER), slow),
        "Defaults": defaults(),
        "Defaults, 0.5 s lag": defaults(slow),
        "Defaults, 50 ms of delay not configured": defaults({"simulator.delay": 0.05}),
        "Defaults, 150 ms configured": defaults({"simulator.delay": 0.15, "model.delay": 0.15}),
        "Defaults, poses alone at 50 Hz": defaults(
            {"simulator.mocap": {"rate": 50, "twist_frame": "none"}}
        ),
    }
    print(
        "| Settings | Slowest leg | Margin used | Contacts | Most iterations |\n"
        "|---|--:|--:|--:|--:|"
    )
    for name, config in cases.items():
        flight, legs_s = start_flight(config, (-2.0, 0.01, 1.0)), []
        for goal in (EAST, WEST) * 2:
            start_s = flight.now_s
            assert flight.fly_to(goal)
            path = flight.path.since(start_s)
            near = np.linalg.norm(path.positions - goal, axis=1) < 0.1
            legs_s.append(path.times_s[near.argmax()] - start_s)
        used_m = config.avoidance.margin - flight.least_clearance().distance_m
        print(
            f"| {name} | {max(legs_s):.2f} s | {100 * used_m:.1f} cm | {len(flight.contacts)} "
            f"| {max(step.plan.iterations for step in flight.steps)} |"
        )


def disturbances() -> None:
    flight = start_flight(defaults({"simulator.side_force": [1, 0, 0]}), WEST)
    flight.advance(10)
    print(f"1 m/s² side force: {100 * offset_m(flight, WEST, 5):.1f} cm off from 5 s on")

    flight = start_flight(defaults(RAISED_STICK), WEST)
    flight.advance(10)
    flight.vehicle.payload = 0.2
    flight.advance(10)
    print(
        f"sudden 20% payload: sinks {100 * offset_m(flight, WEST, 10):.1f} cm, "
        f"{100 * offset_m(flight, WEST, 13):.1f} cm off from 3 s on"
    )


def draining_battery() -> None:
    flight = start_flight(defaults({"simulator.battery_drain": 0.025, **RAISED_STICK}), WEST)
    errors = []
    first = flight.vehicle.thrust_constant
    for _ in range(600):
        flight.advance(1)
        errors.append(abs(flight.estimator.estimate[0] / flight.vehicle.thrust_constant - 1))
    print(
        f"ten-minute hover, thrust constant down {1 - flight.vehicle.thrust_constant / first:.0%}: "
        f"height within {100 * np.abs(flight.path.positions[:, 2] - 1).max():.1f} cm, "
        f"estimate within {max(errors):.2%}"
    )


def take_off_and_landing() -> None:
    overshoots_m, touchdowns_m_s, hand_backs_m = [], [], []
    for throttle, lag_s, exponent in itertools.product((0.35, 0.6, 0.85), (0.08, 0.2, 0.5), (1, 2)):
        vehicle = {"hover_throttle": throttle, "attitude_time_constant": lag_s}
        config = defaults({"simulator": vehicle, "thrust.exponent": exponent})
        flight = start_flight(config, WEST[:2])
        flight.advance(1)
        target_m = flight.position[2] + config.takeoff.height
        flight.controller.orders.takeoff(flight.now_s)
        flight.advance(8)
        flight.controller.orders.land(flight.now_s)
        run_to(flight, Mode.IDLE)
        overshoots_m.append(flight.path.positions[:, 2].max() - target_m)
        touchdowns_m_s += [contact.speed_m_s for contact in flight.touchdowns]

        flight = start_flight(config, WEST[:2])
        flight.vehicle.safety_pilot.take_over(to=WEST)
        flight.advance(6)
        flight.vehicle.safety_pilot.hand_back()
        here = flight.position
        flight.advance(3)
        hand_backs_m.append(offset_m(flight, here, 6))
    print(
        f"18 vehicles: take-off overshoots by {100 * max(overshoots_m):.1f} cm at most, "
        f"touchdown at {max(touchdowns_m_s):.2f} m/s; a hand-back with no estimate strays "
        f"{max(hand_backs_m):.2f} m"
    )


def lost_mocap() -> None:
    clearances_m = []
    for at_x in np.arange(-2.0, 0.3, 0.25):
        flight = start_flight(defaults(), (-6, 0, 1))
        flight.controller.orders.set_goal((6, 0, 1), 0.0)
        flight.run_until(lambda f=flight, x=at_x: f.position[0] > x, 5)
        speed = math.hypot(*flight.velocity)
        flight.inject(faults.silence(), 0.3)
        flight.advance(3)
        clearances_m.append(flight.least_clearance().distance_m)
    print(f"0.3 s gap at {speed:.1f} m/s by the pillar: clearance {100 * min(clearances_m):.1f} cm")
    for name, imu in (("with", True), ("without", False)):
        flight = start_flight(defaults(), (-2, 0, 2))
        flight.advance(3)
        flight.inject(faults.silence())
        if not imu:
            flight.inject_imu(faults.silence())
        run_to(flight, Mode.IDLE)
        flight.advance(1)
        speed = max(contact.speed_m_s for contact in flight.touchdowns)
        print(f"total loss at 2 m, {name} the IMU: touches down at {speed:.2f} m/s")


if __name__ == "__main__":
    for figures in (course, disturbances, take_off_and_landing, lost_mocap, draining_battery):
        figures()
