"""Orders that somebody waits for end, and say truly how."""

import math

import numpy as np
import pytest
from support.flights import PILLAR, WEST, box, hovering, send_goal, standing, strayed_m

from mav_nmpc.common.requests import OrderKind, Request, facing
from mav_nmpc.common.signals import Trajectory
from mav_nmpc.config import with_changes
from mav_nmpc.sim.vehicle import faults

WALLED = {
    "arena": {"min": [-3, -2, 0], "max": [3, 2, 2]},
    "obstacles.wall": box((0, -4, -1), (0.1, 4, 4)),
}
BLOCK = {"obstacles.it": box((-1.5, -2.5, 0), (3.5, 2.5, 10))}
POST = {"obstacles.it": {**PILLAR, "center": [0, 1.9, 1], "radius": 0.1}, "limits.tilt": 0.2}
FAST_CIRCLE = [(a / 1.9, -1.5 * np.cos(a), 1.5 * np.sin(a), 1) for a in np.arange(0, 19, 0.1)]
FAR = Request(OrderKind.GOAL, (20, 0, 1))


def give(flight, request):
    return flight.controller.orders.give(request, flight.controller_time_s)


def result(flight, monitor, within_s):
    assert flight.run_until(lambda: monitor.status.done, within_s)
    return monitor.status


def follow(flight, *rows, start_s=None):
    rows = np.array(rows, dtype=float)
    trajectory = Trajectory(rows[:, 0], rows[:, 1:])
    return give(flight, Request(OrderKind.FOLLOW, trajectory=trajectory, start_s=start_s))


def test_a_goal_is_done_only_with_its_heading():
    flight = hovering()
    assert result(flight, give(flight, Request(OrderKind.GOAL, WEST, facing(3, ""))), 6).success
    assert flight.heading == pytest.approx(3, abs=0.06)


def test_a_heading_that_cannot_be_taken_ends_the_order():
    flight = hovering({"limits.yaw_rate": 0})
    status = result(flight, give(flight, Request(OrderKind.GOAL, WEST, facing(1, ""))), 8)
    assert (status.success, "cannot turn" in status.message) == (False, True)


def test_a_goal_that_is_given_up_is_not_flown_when_the_way_opens():
    flight = hovering(WALLED)
    status = result(flight, give(flight, Request(OrderKind.GOAL, (2, 0, 1))), 8)
    assert (status.success, "there is no route to it" in status.message) == (False, True)
    flight.advance(1)
    place, since_s = flight.position, flight.now_s
    flight.reconfigure(with_changes(flight.controller.config, {"obstacles.wall.center": [9, 0, 1]}))
    flight.advance(2)
    assert strayed_m(flight, place, since_s) < 0.05


def test_a_goal_that_a_passing_obstacle_covers_is_waited_for():
    cart = {"type": "box", "center": [0, -0.6, 1], "size": [1, 2, 2], "velocity": [0, 0.25, 0]}
    flight = hovering({"obstacles.cart": cart})
    assert result(flight, give(flight, Request(OrderKind.GOAL, (0, 0, 1))), 20).success
    assert flight.now_s > 7


def test_a_take_off_that_never_lifts_ends_and_idles():
    flight = standing({"simulator.throttle_stick": 0, "simulator.side_force": [0, 0, -3]})
    status = result(flight, give(flight, Request(OrderKind.TAKEOFF)), 32)
    assert (status.success, "throttle stick" in status.message) == (False, True)
    flight.advance(0.2)
    assert (flight.step.mode, flight.command.throttle) == ("idle", 0)


def test_a_slow_long_way_is_not_given_up():
    flight = hovering({"limits.speed": 0.1})
    assert result(flight, give(flight, Request(OrderKind.GOAL, (1.4, 0, 1))), 45).success


@pytest.mark.parametrize(
    ("event", "told"),
    [
        (lambda flight: send_goal(flight, (0, 5, 1)), "replaced it: goal (0, 5, 1)"),
        (lambda flight: flight.controller.orders.land(flight.now_s), "replaced it: landing"),
        (lambda flight: flight.controller.shut_down(flight.now_s), "shutting down"),
        (lambda flight: flight.inject(faults.silence()), "no usable mocap"),
        (lambda flight: flight.vehicle.safety_pilot.disarm(), "disarmed"),
    ],
)
def test_another_order_or_a_fault_ends_it_with_the_reason(event, told):
    flight = hovering()
    monitor = give(flight, FAR)
    flight.advance(0.5)
    event(flight)
    status = result(flight, monitor, 2)
    assert (status.success, told in status.message) == (False, True)


def test_a_refused_order_leaves_the_one_in_force():
    flight = hovering()
    monitor = give(flight, Request(OrderKind.GOAL, (-1, 0, 1)))
    assert give(flight, Request(OrderKind.TAKEOFF)).status.done
    assert result(flight, monitor, 4).success


def test_cancelling_holds_but_leaves_a_landing_and_a_newer_order_alone():
    flight = hovering()
    cancel, first = flight.controller.orders.cancel, give(flight, FAR)
    flight.advance(1)
    cancel(first)
    flight.advance(3)
    assert (flight.step.mode, math.hypot(*flight.velocity)) == (
        "holding",
        pytest.approx(0, abs=0.1),
    )
    landing = give(flight, Request(OrderKind.LAND))
    again = give(flight, Request(OrderKind.LAND))
    cancel(first)
    cancel(landing)
    assert result(flight, landing, 10).success and again.status.success
    assert flight.vehicle.on_ground


def test_a_landing_that_the_pilot_calls_off_fails():
    flight = hovering()
    landing = give(flight, Request(OrderKind.LAND))
    flight.advance(0.5)
    flight.vehicle.safety_pilot.take_over()
    assert "pilot took over" in result(flight, landing, 1).message


def test_a_trajectory_is_begun_at_its_start_and_a_detour_is_no_error():
    flight = hovering({"obstacles.it": {**PILLAR, "radius": 1.2}})
    status = result(flight, follow(flight, (0, -4, 0, 1), (10, 4, 0, 1)), 20)
    tracked = [step for step in flight.steps if step.tracking]
    assert math.dist(tracked[0].position, (-4, 0, 1)) < 0.1
    assert max(math.dist(step.position, step.tracking.position) for step in tracked) > 1.4
    assert (status.success, status.progress, status.error_m < 0.2) == (True, 1, True)


@pytest.mark.parametrize(
    ("settings", "rows", "told"),
    [
        ({}, [(0, *WEST), (1, 10, 0, 1)], "the error was"),
        ({"obstacles.it": PILLAR}, [(0, -1.5, 0, 1), (1, 10, 0, 1)], "the error was"),
        (POST, FAST_CIRCLE, "the error was"),
        (BLOCK, [(0, *WEST), (5, 3, 0, 1), (10, *WEST)], "obstacles blocked"),
        (BLOCK, [(0, 0, 0, 1), (5, -4, 0, 1)], "its start is inside obstacle"),
        (WALLED, [(0, 2, 0, 1), (3, 2, 1, 1)], "no route to its start"),
        (WALLED, [(0, *WEST), (3, 2, 0, 1)], "no route to its end"),
        (WALLED, [(0, *WEST), (3, 2, 0, 1), (7, 2, 1, 1), (10, *WEST)], "the error was"),
    ],
)
def test_a_trajectory_that_is_not_flown_fails(settings, rows, told):
    flight = hovering(settings)
    status = result(flight, follow(flight, *rows), 20)
    assert (status.success, told in status.message) == (False, True), status


def test_a_long_way_back_onto_the_trajectory_is_part_of_the_detour():
    flight = hovering({"limits.speed": 1, "obstacles.wall": box((1, -3, 0), (1.1, 3, 10))})
    assert result(flight, follow(flight, (0, *WEST), (33, 28, 0, 1)), 60).success


def test_a_stamped_trajectory_whose_start_is_missed_fails():
    flight = standing()
    status = result(flight, follow(flight, (0, *WEST), (5, *WEST), start_s=flight.now_s), 10)
    assert (status.success, "had begun before" in status.message) == (False, True)
