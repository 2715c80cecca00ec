import math

import numpy as np
import pytest
from support.flights import EAST, hovering, said

from benchmarks import fleets
from mav_nmpc.common.journal import Journal
from mav_nmpc.common.signals import SharedPlan
from mav_nmpc.config import config_from
from mav_nmpc.fleet.course import Course
from mav_nmpc.fleet.member import Member
from mav_nmpc.fleet.separating_plane import plane_between
from mav_nmpc.sim.lockstep import Lockstep
from mav_nmpc.solver.scene import Scene

TIMES_S = np.arange(41) * 0.05
LEAVING = np.add((0.0, 0.4, 1.0), np.outer(TIMES_S, (0, 1, 0)))


def swap(count, radius_m, settings, timeout_s):
    lockstep = Lockstep(config_from({"fleet.enabled": True, **settings}))
    angles = np.arange(count) * math.tau / count
    places = [(radius_m * math.cos(angle), radius_m * math.sin(angle)) for angle in angles]
    goals = {lockstep.add_vehicle(f"uav{x, y}", (x, y, 1.5)): (-x, -y, 1.5) for x, y in places}
    lockstep.advance(1)
    for flight, goal in goals.items():
        flight.controller.orders.set_goal(goal, lockstep.now_s)
    assert lockstep.run_until(lambda: all(f.is_at(goal) for f, goal in goals.items()), timeout_s)
    assert min(flight.least_clearance().distance_m for flight in goals) > 0.1
    return list(goals)


def room_m(own, other, config):
    """How far each position may move toward the plane, and the direction away from it."""
    plane = Scene([plane_between(*([Course(each, 0.0)] for each in (own, other)), 0.0, config, 0)])
    nearest = plane.measure(own.positions, TIMES_S, 100.0)
    return nearest.distance_m - own.radius_m - config.avoidance.margin, nearest.normal


@pytest.mark.parametrize("seed", range(10))
def test_two_vehicles_that_go_up_to_their_planes_still_keep_the_margin(seed):
    config, random = config_from({}), np.random.default_rng(seed)
    meeting = random.normal(size=3) * (seed % 2)  # even seeds fly through each other
    one, two = (
        SharedPlan("", random.uniform(0.2, 0.4), 0.05, at + np.outer(TIMES_S - 1.5, velocity))
        for at, velocity in zip((meeting, -meeting), random.normal(0, 2, (2, 3)), strict=True)
    )
    (one_m, normal), (two_m, opposite) = room_m(one, two, config), room_m(two, one, config)
    assert opposite == pytest.approx(-normal, abs=1e-5)
    assert one_m == pytest.approx(two_m, abs=1e-5)
    apart = one.positions - two.positions - (one_m + two_m)[:, None] * normal
    touching = np.add(one.radius_m + two.radius_m + 0.06, (0, 0, config.fleet.downwash))
    assert np.linalg.norm(apart / touching, axis=1).min() > 1.05
    assert (normal[1:] * normal[:-1]).sum(axis=1).min() > 0


def heard(plan, own_y_by_time):
    """The planes at 0.2 s to a plan made at 0 s, from a vehicle that has hovered at each y."""
    member, config = Member(Journal(), "own", False), config_from({"fleet.enabled": True})
    for made_s, y in own_y_by_time.items():
        member.share(SharedPlan("own", 0.24, 0.05, np.array([[0.0, y, 1.0]])), made_s)
    member.hear_plan(plan, 0.0, 0.0)
    near = member.neighbours((0.0, 0.0, 1.0), 0.2, config)
    assert near.company.others or near.company.fixed
    return member.separating_planes(near, 0.2, config)


def test_a_plane_is_halfway_between_the_plans_of_the_same_time():
    [plane] = heard(SharedPlan("other", 0.24, 0.05, LEAVING, True), {0.0: 0.0, 0.15: -0.5})
    away_m = Scene([plane]).measure((0, 0, 1), 0.2, 10.0).distance_m[0]
    assert away_m == pytest.approx(0.6 / 2, abs=0.01)


@pytest.mark.parametrize(("positions", "cooperates"), [(LEAVING, False), (LEAVING[:2], True)])
def test_there_is_no_plane_to_a_peer_that_stays_put_or_does_not_cooperate(positions, cooperates):
    assert not heard(SharedPlan("other", 0.24, 0.05, positions, cooperates), {0.0: 0.0})


@pytest.mark.parametrize(
    ("case", "seed", "link", "count"),
    [
        (fleets.swap, 0, fleets.GOOD_LINK, 2),
        (fleets.swap, 17, fleets.GOOD_LINK, 10),
        (fleets.swap, 0, fleets.BAD_LINK, 6),
        (fleets.crowd, 0, fleets.Link(0.1, 0.2), 4),
        (fleets.passage, 3, fleets.GOOD_LINK, 3),
    ],
)
def test_seeded_runs(case, seed, link, count):
    result = case(seed, link, count)
    assert result.succeeded
    assert result.clearance_m > (0.1 if case is fleets.swap else 0.06)


def test_vehicles_that_meet_in_a_ring_go_round_it_to_the_right_at_their_height():
    for flight in swap(4, 8.0, {}, timeout_s=12):
        positions = flight.path.positions
        assert np.abs(positions[:, 2] - 1.5).max() < 0.25
        assert np.cross(positions[0], positions[np.hypot(*positions.T[:2]).argmin()])[2] > 0
        at_centre = np.hypot(*positions.T[:2]) < 1.5
        assert np.linalg.norm(flight.path.velocities[at_centre], axis=1).max() < 2.3


def test_vehicles_with_corners_slow_down_to_pass_each_other():
    corners = [0.3, 0.3, 0, 0.3, -0.3, 0, -0.3, 0.3, 0, -0.3, -0.3, 0]
    one, other = swap(2, 4.0, {"vehicle": {"radius": 0.15, "corners": corners}}, timeout_s=10)
    passing = np.linalg.norm(one.path.positions - other.path.positions, axis=1).argmin()
    assert np.linalg.norm(one.path.velocities[passing]) < 2.3


def test_the_room_to_a_plane_is_that_of_the_corners_as_they_are_turned():
    vehicle = {"radius": 0.15, "corners": [0.4, 0, 0, -0.4, 0, 0]}
    lockstep = Lockstep(config_from({"fleet.enabled": True, "vehicle": vehicle}))
    one, other = (
        lockstep.add_vehicle(f"uav{x}", (x, 0, 1.5), heading=math.pi / 2) for x in (4, -4)
    )
    lockstep.advance(1)
    for flight, x in ((one, -4), (other, 4)):
        flight.controller.orders.set_goal((x, 0, 1.5), lockstep.now_s)
    lockstep.advance(4)
    assert one.heading == pytest.approx(math.pi / 2, abs=0.05)
    assert np.linalg.norm(one.path.velocities, axis=1).max() < 2.3


def test_vehicles_whose_plans_come_late_slow_down_and_say_so():
    for flight in swap(3, 3.0, {"simulator.link.delay": 0.8}, timeout_s=25):
        assert said(flight, "late")
        assert np.linalg.norm(flight.path.since(1).velocities[:100], axis=1).max() < 1.3


def test_a_slow_link_does_not_shake_the_vehicles():
    flights = swap(4, 4.0, {"simulator.link.delay": 0.2}, timeout_s=15)
    changes = [np.abs(np.diff(flight.commands[:, 2:4], axis=0)).mean() for flight in flights]
    assert np.mean(changes) < 0.015


def test_a_peer_that_does_not_cooperate_is_given_all_of_its_way():
    flight, least_m = hovering({"fleet.enabled": True}, at=(0, 0, 1)), math.inf
    for step in range(80):
        path = np.add((-5.0, 0, 1), np.outer(step * 0.05 + TIMES_S[:20], (2.5, 0, 0)))
        flight.controller.on_peer_plan(SharedPlan("other", 0.24, 0.05, path), flight.now_s)
        least_m = min(least_m, math.dist(flight.position, path[0]))
        flight.advance(0.05)
    assert least_m > 0.48 + 0.1
    assert flight.run_until(lambda: flight.is_at((0, 0, 1)), 3)


def test_only_a_vehicle_that_flies_its_plan_promises_to_cooperate():
    lockstep = Lockstep(config_from({"fleet.enabled": True}))
    flying, standing = lockstep.add_vehicle("a", (0, 0, 1)), lockstep.add_vehicle("b", (3, 0))
    flying.fly_to((-5, 0, 1), 1.0)
    assert not standing.step.shared_plan.cooperates
    shared, made_s = flying.step.shared_plan, flying.step.time_s
    assert shared.cooperates
    flying.advance(made_s + 10 * shared.dt_s - flying.now_s)
    assert flying.position == pytest.approx(shared.positions[10], abs=0.07)


def test_vehicles_keep_out_of_each_others_downwash():
    lockstep = Lockstep(config_from({"fleet.enabled": True}))
    under, over = (
        lockstep.add_vehicle("under", (0, 0, 0.8)),
        lockstep.add_vehicle("over", (-4, 0, 1.5)),
    )
    assert over.fly_to((4, 0, 1.5))
    apart = over.path.positions - under.path.positions
    assert np.linalg.norm(apart / (0.48, 0.48, 1.08), axis=1).min() > 1


def test_a_silent_peer_stays_and_is_given_more_room():
    flight = hovering({"fleet.enabled": True})
    flight.controller.on_peer_plan(
        SharedPlan("other", 0.24, 0.05, np.array([[0.0, 0, 1.2]])), flight.now_s
    )
    flight.controller.on_peer_plan(
        SharedPlan("broken", 0.24, 0.05, np.full((3, 3), np.nan)), flight.now_s
    )
    flight.advance(3)
    assert flight.fly_to(EAST, 8)
    assert np.linalg.norm(flight.path.positions - (0, 0, 1.2), axis=1).min() > 1.0
    assert len(said(flight, "other is silent")) == len(said(flight, "'broken'")) == 1


def test_far_peers_are_left_out_of_the_scene():
    flight = hovering({"fleet.enabled": True})
    for name, x in (("near", 2.0), ("far", 20.0), ("", -2.0)):
        flight.controller.on_peer_plan(
            SharedPlan(name, 0.24, 0.05, np.array([[x, 0, 1.0]])), flight.now_s
        )
    flight.advance(0.05)
    assert list(flight.controller.surroundings.shapes(flight.now_s)) == ["vehicle near"]
