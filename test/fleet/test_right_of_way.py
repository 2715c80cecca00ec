import math

import numpy as np
import pytest
from support.flights import reaches, said, send_goal, strayed_m

from benchmarks import fleets
from benchmarks.fleet_scenes import scene_of
from mav_nmpc.common.requests import OrderKind, Request
from mav_nmpc.common.signals import SharedPlan, Trajectory
from mav_nmpc.fleet.intent import Intent, PassingOrder, Stance, Ticket

ALCOVE = "######.#\n........"
DOORWAY = "..#..\n.....\n..#.."
TUBE = "......"


def drawn(picture, *journeys, link=fleets.GOOD_LINK, **settings):
    """Each journey is a start and a goal, as a column and a row of the picture."""
    rows = picture.split()
    cells = {(x, y) for y, row in enumerate(rows) for x, mark in enumerate(row) if mark == "."}
    scene = scene_of("", cells, *map(list, zip(*journeys, strict=True)))
    scene.settings.update(settings)
    return fleets.set_out(scene, link=link)


def keep_clear(flights):
    result = fleets.result_of(0, True, [*flights])
    return not result.contact and result.clearance_m > 0.04


@pytest.mark.parametrize("link", [fleets.GOOD_LINK, fleets.BAD_LINK])
def test_of_two_in_a_corridor_one_backs_into_the_alcove(link):
    goals = drawn(ALCOVE, ((0, 1), (7, 1)), ((4, 1), (0, 1)), link=link)
    assert fleets.arrive(goals, 40)
    assert min(flight.path.positions[:, 1].min() for flight in goals) < 0.4
    assert keep_clear(goals)
    faults = {fault for flight in goals for step in flight.steps for fault in step.faults}
    assert faults <= ({"no safe plan"} if link.delay else set())


@pytest.mark.parametrize("guide", [True, False])
def test_one_that_holds_in_the_doorway_makes_way_and_comes_back(guide):
    goals = drawn(DOORWAY, ((2, 1), (2, 1)), ((0, 1), (4, 1)), **{"avoidance.guide": guide})
    holder, comer = goals
    assert holder.controller.orders.hold(holder.now_s).accepted
    order = comer.controller.orders.give(Request(OrderKind.GOAL, goals[comer]), comer.now_s)
    assert fleets.arrive(goals, 30)
    assert strayed_m(holder, goals[holder]) > 0.7
    assert {step.mode.value for step in holder.steps[10:]} == {"holding"}
    assert comer.run_until(lambda: order.status.success, 1)
    assert keep_clear(goals)


def test_one_that_holds_in_the_open_is_flown_round():
    goals = drawn(".......\n" * 5, ((3, 2), (3, 2)), ((0, 2), (6, 2)))
    holder, _ = goals
    assert fleets.arrive(goals, 8)
    assert strayed_m(holder, goals[holder]) < 0.2
    assert not said(holder, "taking turns")


def test_one_that_holds_in_the_doorway_makes_way_for_a_trajectory():
    _, comer = goals = drawn(DOORWAY, ((2, 1), (2, 1)), ((0, 1), (0, 1)))
    ends = np.array([[0.0, 1, 1], [4, 1, 1], [4, 1, 1]])
    comer.controller.orders.set_trajectory(Trajectory(np.array([0.0, 5, 40]), ends), comer.now_s)
    assert fleets.arrive({**goals, comer: ends[-1]}, 30)
    assert keep_clear(goals)


def test_goals_in_a_dead_end_are_taken_in_their_sequence():
    picture = "..###\n.....\n..###"
    goals = drawn(picture, ((4, 1), (2, 1)), ((3, 1), (3, 1)), ((2, 1), (4, 1)))
    assert fleets.arrive(goals, 60)
    assert keep_clear(goals)


@pytest.mark.parametrize("how", ["landed", "piloted", "foreign"])
def test_one_that_cannot_make_way_is_named(how):
    blocker, comer = goals = drawn(DOORWAY, ((2, 1), (2, 1)), ((0, 1), (0, 1)))
    if how == "landed":
        blocker.controller.orders.land(blocker.now_s)
        assert reaches(blocker, "idle", 10)
    elif how == "piloted":
        blocker.vehicle.safety_pilot.take_over()
    else:
        comer.controller.on_peer_intent = lambda *_: None
        comer.advance(3.5)
    order = comer.controller.orders.give(Request(OrderKind.GOAL, (4.0, 1.0, 1.0)), comer.now_s)
    assert comer.run_until(lambda: "blocked by uav0" in comer.step.faults, 10)
    if how == "landed":
        assert comer.run_until(lambda: order.status.done, 35)
        assert "blocked by uav0" in order.status.message
    assert np.abs(blocker.path.positions[:, 0] - 2).max() < 0.2
    assert keep_clear(goals)


def test_two_that_cannot_pass_say_so_and_go_on_once_they_can():
    one, other = goals = drawn(TUBE, ((0, 0), (5, 0)), ((4, 0), (0, 0)))
    faults = [("blocked by uav1",), ("blocked by uav0",)]
    assert one.run_until(lambda: [one.step.faults, other.step.faults] == faults, 15)
    goals = {one: (3.0, 0.0, 1.0), other: (5.0, 0.0, 1.0)}
    for flight, goal in goals.items():
        send_goal(flight, goal)
    assert fleets.arrive(goals, 8)
    assert not one.step.faults
    assert keep_clear(goals)


def test_a_goal_where_another_holds_is_blocked_and_starts_no_dance():
    holder, comer = goals = drawn(".....\n" * 3, ((3, 1), (3, 1)), ((0, 1), (3, 1)))
    comer.advance(12)
    assert comer.step.faults == ("blocked by uav0",)
    assert math.dist(holder.position, goals[holder]) < 0.1
    assert not said(comer, "taking turns")


def test_a_new_goal_ends_a_turn():
    holder, comer = goals = drawn(DOORWAY, ((2, 1), (2, 1)), ((0, 1), (4, 1)))
    assert comer.run_until(lambda: comer.step.takes_turns and holder.step.takes_turns, 10)
    send_goal(comer, (0.0, 0.0, 1.0))
    assert fleets.arrive({**goals, comer: (0.0, 0.0, 1.0)}, 15)


@pytest.mark.parametrize("what", fleets.MISHAPS[:5])
def test_a_mishap_in_the_thick_of_a_swap_causes_no_contact(what):
    goals = fleets.set_out(fleets.circle(1, 4, radius_m=3.0))
    unlucky, *others = goals
    unlucky.advance(0.7)
    fleets.befall(unlucky, what, 1.0)
    assert fleets.arrive({flight: goals[flight] for flight in others[::2]}, 15)
    assert keep_clear(goals)
    assert ("fleet link" in unlucky.step.faults) == (what in ("silent", "deaf", "mute"))


@pytest.mark.parametrize("mended", ["link", "goal"])
def test_when_two_lose_their_link_one_stops_until_it_is_mended(mended):
    scene = fleets.circle(0, 2)._replace(goals=[(-7.0, 0.0, 1.5), (4.0, 0.0, 1.5)])
    first, second = goals = fleets.set_out(scene)
    first.advance(0.7)
    fleets.befall(first, "silent", 0.0)
    assert first.run_until(lambda: first.is_at(goals[first]), 15)
    assert second.position[0] < 0
    assert said(second, "link to uav0 is down")
    if mended == "link":
        first.hears = first.is_heard = True
    else:
        send_goal(second, goal := (-2.0, 3.0, 1.5))
        goals[second] = goal
    assert fleets.arrive(goals, 15)
    assert keep_clear(goals)


@pytest.mark.parametrize("seed", [126, 147], ids=["at speed", "in a queue"])
def test_one_that_falls_silent_on_a_slow_link_causes_no_contact(seed):
    assert not fleets.mishap(seed, fleets.BAD_LINK, watched_s=6.0).contact


def test_two_that_lose_only_each_other_do_not_both_fly_on():
    starts = [(4.0, 0.0, 1.5), (-4.0, 0.0, 1.5), (0.0, 8.0, 1.5)]
    scene = fleets.FleetScene("", {"fleet.enabled": True}, starts, [*starts[1::-1], starts[2]])
    first, second, third = goals = fleets.set_out(scene)
    first.out_of_reach, second.out_of_reach = {"uav1"}, {"uav0"}
    first.advance(8)
    assert ["fleet link" in each.step.faults for each in (first, second, third)] == [0, 1, 0]
    assert keep_clear(goals)


def test_a_stream_of_goals_does_not_send_one_on_that_is_cut_off():
    first, second = fleets.set_out(fleets.circle(0, 2))
    fleets.befall(first, "silent", 0.0)
    for count in range(60):
        send_goal(second, (-4 + 0.05 * count, 0.0, 1.5))
        second.advance(0.1)
    assert "fleet link" in second.step.faults
    assert second.position[0] < -3


def test_a_hold_for_all_ends_every_turn():
    holder, comer = goals = drawn(DOORWAY, ((2, 1), (2, 1)), ((0, 1), (4, 1)))
    assert comer.run_until(lambda: comer.step.takes_turns, 10)
    for flight in goals:
        assert flight.controller.orders.hold(flight.now_s).accepted
    places = [flight.position for flight in goals]
    holder.advance(5)
    assert max(map(strayed_m, goals, places, [holder.now_s - 5] * 2)) < 0.2


def test_a_neighbour_that_is_not_in_the_way_makes_no_jam():
    _, mover = drawn(".....\n" * 3, ((3, 1), (3, 1)), ((1, 1), (1, 1)))
    for count in range(100):
        send_goal(mover, (1.5 + 0.2 * math.cos(count / 5), 1 + 0.2 * math.sin(count / 5), 1.0))
        mover.advance(0.1)
    assert not any(step.faults or step.takes_turns for step in mover.steps)


def test_vehicles_over_each_other_land_apart():
    places = [(0.0, 0.0, height_m) for height_m in (1.0, 2.4, 3.8)]
    flights = [*fleets.set_out(fleets.FleetScene("", {"fleet.enabled": True}, places, places))]
    for flight in flights:
        flight.controller.orders.land(flight.now_s)
    assert all(reaches(flight, "idle", 15) for flight in flights)
    assert keep_clear(flights)
    assert not any(said(flight, "no longer clear") for flight in flights)


def test_an_order_that_is_not_finite_is_dropped_with_a_word():
    [flight] = goals = drawn(TUBE, ((0, 0), (0, 0)))
    points, ticket = np.array([[math.nan, 0, 1]]), Ticket(9, "other")
    order = PassingOrder(ticket, ("uav0",), np.array([goals[flight]]), (0,), points, (1, 1, 1), 1)
    flight.controller.on_peer_plan(
        SharedPlan("other", 0.2, 0.05, np.ones((1, 3)) * 5), flight.now_s
    )
    flight.controller.on_peer_intent(Intent("other", Stance.MAKES_WAY, order=order), flight.now_s)
    flight.advance(1)
    assert said(flight, "dropped an intent of 'other'")
    assert flight.is_at(goals[flight])
