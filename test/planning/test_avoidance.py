import numpy as np
import pytest
from support.flights import (
    CONFIGS,
    EAST,
    PILLAR,
    WEST,
    box,
    hovering,
    reaches,
    said,
    send_goal,
    strayed_m,
)

from benchmarks.avoidance import fly
from benchmarks.scenes import FAMILIES, make_scene, spare_m
from mav_nmpc.config import load_config, with_changes
from mav_nmpc.sim.lockstep import start_flight

ROOM = {"arena": {"min": [-4, -3, 0], "max": [4, 3, 3]}}
WALL = box((0, -9, 0), (0.1, 9, 9))


def change(flight, changes):
    flight.reconfigure(with_changes(flight.controller.config, changes))


@pytest.mark.parametrize("seed", [1, 5])
@pytest.mark.parametrize("family", FAMILIES)
def test_seeded_scenes_are_flown_with_no_contact(family, seed):
    result = fly(family, seed)
    assert result.arrived
    assert result.margin_used_m <= 0.03


@pytest.mark.parametrize("family", ["door_or_window", "u_trap", "corridor", "formulas"])
def test_built_scenes_have_the_route_that_they_promise(family):
    for seed in range(4):
        layout = make_scene(family, seed).layout
        assert min(spare_m(spec, layout.witness) for spec in layout.obstacles) > -0.002


def test_the_papers_formulation_does_stop_in_a_trap():
    assert not all(fly("u_trap", seed, paper=True).arrived for seed in range(3))


def test_with_no_route_it_goes_near_holds_still_and_says_so_until_there_is_one():
    flight = hovering({**ROOM, "obstacles.wall": WALL})
    assert not flight.fly_to((2, 1, 1), 7)
    assert strayed_m(flight, (-0.37, 1, 1), since_s=6) < 0.15
    assert np.abs(flight.path.since(6).velocities).max() < 0.05
    assert len(said(flight, "no route")) == 1
    assert "no route" in flight.step.faults
    assert not flight.step.goal_reached
    change(flight, {"obstacles.wall": ""})
    assert flight.run_until(lambda: flight.step.goal_reached, 8)
    assert not flight.step.faults


@pytest.mark.parametrize(
    "shape",
    [
        box((1, -1.5, 0), (1.02, 1.5, 9)),
        {"type": "inequalities", "h": ["x - 1", "1.02 - x", "1.5 - abs(y)"]},
    ],
)
def test_a_wall_added_across_the_way_at_full_speed_is_not_hit(shape):
    flight = hovering(at=(-6, 0, 1))
    send_goal(flight, (6, 0, 1))
    flight.run_until(lambda: flight.position[0] > -1.4, 5)
    assert flight.velocity[0] > 2.8
    change(flight, {"obstacles.wall": shape})
    assert flight.run_until(lambda: flight.is_at((6, 0, 1)), 12)
    assert flight.least_clearance().distance_m > 0.03


@pytest.mark.parametrize("center_x", [0.6, 0.2])
def test_an_obstacle_added_on_top_of_the_vehicle_is_left_by_the_shortest_way_gently(center_x):
    flight = hovering(at=(0, 0, 1))
    virtual = {"obstacles.pillar": {**PILLAR, "center": [center_x, 0, 1]}}
    flight.controller.reconfigure(with_changes(flight.controller.config, virtual), flight.now_s)
    flight.advance(4)
    np.testing.assert_allclose(flight.position, (center_x - 0.79, 0, 1), atol=0.06)
    assert np.linalg.norm(flight.path.velocities, axis=1).max() < 0.9
    assert flight.path.tilts.max() < 0.35


def test_an_unsafe_plan_is_not_flown():
    """The solver is made blind to the pillar. The check is not."""
    flight = hovering({"obstacles.pillar": PILLAR, "avoidance.guide": False})
    for problem in flight.controller._planner._problems:
        problem.native.clearance_m = -10.0
    send_goal(flight, EAST)
    flight.advance(5)
    assert flight.least_clearance().distance_m > 0.03
    assert said(flight, "not safe")


def test_a_pole_between_two_samples_of_a_plan_is_seen():
    coarse = {"horizon": {"dt": 0.2, "steps": 10}, "vehicle.radius": 0.05, "avoidance.margin": 0.05}
    flight = hovering({**coarse, "avoidance.guide": False}, at=(-8, 0, 1))
    send_goal(flight, (8, 0, 1))
    flight.advance(2)
    between = flight.step.plan.states[6:8, :3].mean(axis=0) + 0.05 * flight.velocity
    change(flight, {"obstacles.pole": {**PILLAR, "radius": 0.01, "center": between.tolist()}})
    flight.advance(0.05)
    assert said(flight, "not safe")


def test_the_guide_does_not_slow_a_flight_in_open_space():
    durations_s = []
    for guide in (True, False):
        flight = hovering({"avoidance.guide": guide})
        assert flight.fly_to((8, 3, 2))
        durations_s.append(flight.now_s)
    assert durations_s[0] < 1.05 * durations_s[1]


def test_limits_and_arena_change_in_flight():
    flight = hovering()
    change(flight, {"limits.speed": 1.0, "limits.tilt": 0.1})
    send_goal(flight, (9, 0, 1))
    flight.advance(3)
    change(flight, {"arena.max": [3, 3, 3]})
    assert reaches(flight, "holding", 12)
    assert np.linalg.norm(flight.path.velocities, axis=1).max() < 1.05
    assert np.abs(flight.commands[:, 2:4]).max() <= 0.101
    assert 2.6 < flight.path.positions[:, 0].max() < 2.71


def test_the_arena_holds_even_with_no_guide():
    flight = hovering({**ROOM, "avoidance.guide": False}, at=WEST)
    send_goal(flight, (4, 0, 0))
    flight.advance(6)
    assert flight.path.positions[:, 0].max() < 3.71
    assert flight.path.positions[:, 2].min() > 0.29


def test_corner_points_turn_with_the_heading():
    boom = {"vehicle.corners": [0, 0, 0, 0.6, 0, 0], "obstacles.wall": box((-9, 2, 0), (9, 2.1, 9))}
    flight = hovering(boom, at=(0, 0, 1), heading=np.pi / 2)
    send_goal(flight, (0, 1.6, 1))
    assert reaches(flight, "holding", 5)
    assert flight.position[1] == pytest.approx(2 - 0.6 - 0.34, abs=0.1)


@pytest.mark.parametrize("name", ["shapes", "formulas", "u_trap"])
def test_the_example_scenes_are_flown(name):
    flight = start_flight(load_config(CONFIGS / f"{name}.yaml"))
    flight.advance(0.5)
    assert flight.fly_to(flight.controller.config.simulator.goals[:3])
    assert flight.least_clearance().distance_m > 0.03


def test_a_hairpin_round_a_thin_wall_keeps_the_margin_though_the_goal_changes():
    flight = hovering({"obstacles.wall": box((-5, -0.05, 0), (1, 0.05, 10))}, at=(-1.5, -0.7, 1.2))
    for goal, lasts_s in (((-2, 0.7, 1.2), 1.2), ((-4, -0.6, 1.2), 1.0), ((-4, 0.6, 1.2), 3.0)):
        flight.fly_to(goal, lasts_s)
    assert flight.least_clearance().distance_m > 0.08


@pytest.mark.parametrize("half_width_m", [0.315, 0.33, 0.345])
@pytest.mark.parametrize("depth_m", [0.1, 1.5])
def test_a_barely_wide_enough_door_is_flown_through_or_said_to_be_no_route(half_width_m, depth_m):
    walls = {
        "left": box((0, half_width_m, 0), (depth_m, 3, 3)),
        "right": box((0, -3, 0), (depth_m, -half_width_m, 3)),
    }
    flight = hovering({"obstacles": walls, "arena": {"min": [-3, -2, 0], "max": [4, 2, 2]}})
    assert flight.fly_to((3, 1, 1), 9) == (half_width_m > 0.32)
    assert bool(said(flight, "no route")) == (half_width_m < 0.32)
    assert flight.least_clearance().distance_m > 0.06


LONG = {"radius": 0.15, "corners": [0.4, 0, 0, 0, 0, 0, -0.4, 0, 0]}


@pytest.mark.parametrize(
    "left", [{"obstacles.left": box((-3, 0.4, 0), (3, 0.6, 3))}, {"arena.max": [9, 0.4, 9]}]
)
@pytest.mark.parametrize("corridor", [True, False])
def test_a_long_vehicle_turns_only_as_far_as_its_corners_have_room(left, corridor):
    right = {"obstacles.right": box((-3, -0.6, 0), (3, -0.4, 3))} if corridor else {}
    flight = hovering({"vehicle": LONG, **left, **right}, at=(0, 0, 1))
    send_goal(flight, (0, 0, 1), orientation=(0.5**0.5, 0, 0, 0.5**0.5))
    for _ in range(200):
        flight.advance(0.05)
        assert flight.position[1] + 0.4 * abs(np.sin(flight.heading)) + 0.15 < 0.4 - 0.05
    assert 0.2 < flight.heading < 0.6 if corridor else flight.heading > 1.5
