from dataclasses import replace

import numpy as np
import pytest
from support.flights import (
    EAST,
    PILLAR,
    WEST,
    box,
    hovering,
    reaches,
    said,
    send_goal,
    standing,
    strayed_m,
)

from benchmarks import moving_world
from mav_nmpc.config import shape_from
from mav_nmpc.signals import Detection, Trajectory

BALL = {"type": "sphere", "center": [0, 0, 1], "radius": 0.3}


@pytest.mark.parametrize(
    ("case", "seed"),
    [
        ("walkers", 0),
        ("walkers", 1),
        ("ball", 0),
        ("ball", 1),
        ("unknown_forest", 0),
        ("unknown_forest", 4),
        ("figure_eight", 0),
        ("figure_eight", 1),
    ],
)
def test_seeded_runs(case, seed):
    result = moving_world.CASES[case][0](seed)
    assert result.succeeded
    assert not result.contact
    assert result.clearance_m > 0.03


def test_a_silent_track_stays_where_it_was_and_the_log_says_so():
    helmet = {**BALL, "center": [0, 4, 1], "pose_topic": "helmet", "pose_offset": [0, 0, -0.5]}
    flight = hovering({"obstacles.person": helmet})
    flight.world.move_obstacle("person", lambda t: (0.0, 0.0, 1.2))
    flight.advance(1)
    flight.world.silent.add("person")
    flight.advance(2)
    assert len(said(flight, "person", "helmet is silent")) == 1
    assert flight.pilot.obstacles(flight.now_s)["person"].center == pytest.approx(
        (0, 0, 1.2), abs=0.1
    )
    assert flight.fly_to(EAST, 8)
    assert flight.least_clearance().distance_m > 0.06


def test_detections_are_added_expire_and_are_removed():
    flight = hovering()
    ball = Detection(shape_from(BALL))
    flight.pilot.on_detection("brief", replace(ball, lifetime_s=0.5), flight.now_s)
    flight.pilot.on_detection("lasting", ball, flight.now_s)
    flight.pilot.on_detection("elsewhere", ball, flight.now_s, frame="camera")
    flight.pilot.on_detection("vague", replace(ball, uncertainty_m=np.nan), flight.now_s)
    seen = []
    for _ in range(3):
        flight.advance(0.4)
        seen.append(set(flight.pilot.obstacles(flight.now_s)))
        if len(seen) == 2:
            flight.pilot.on_detection("lasting", None, flight.now_s)
    assert seen == [{"brief", "lasting"}, {"lasting"}, set()]
    assert said(flight, "elsewhere", "'camera'")
    assert said(flight, "vague", "uncertainty")


def test_a_detection_that_is_no_longer_updated_coasts_and_stays():
    flight = hovering()
    for y in (3.0, 3.1):
        shape = shape_from({**BALL, "center": [0, y, 1], "velocity": [0, 1, 0]})
        flight.pilot.on_detection("it", Detection(shape), flight.now_s)
        flight.advance(0.1)
    flight.advance(4)
    assert flight.pilot.obstacles(flight.now_s)["it"].center == pytest.approx((0, 4.1, 1))
    assert len(said(flight, "no longer updated")) == 1


def test_a_predicted_path_is_stepped_aside_from_by_its_growing_uncertainty():
    flight = hovering(at=(0, 0, 1))
    times_s, path = np.array([1.0, 2.0, 3.0]), np.array([[3.0, 3, 1], [0, 0, 1], [-3, -3, 1]])
    shape = shape_from({**BALL, "center": [3, 6, 1]})
    flight.pilot.on_detection("it", Detection(shape, times_s, path, 0.1, 0.2), flight.now_s)
    flight.advance(2)
    assert np.linalg.norm(flight.position - (0, 0, 1)) > 0.6 + 0.1 + 0.25 - 0.02
    assert flight.run_until(lambda: flight.is_at((0, 0, 1)), 5)


def test_points_are_remembered_until_newer_scans_outlive_them():
    flight = hovering({"points.memory": 2})
    wall = np.mgrid[0:1, -1:1:0.02, 0:2:0.02].reshape(3, -1).T
    flight.pilot.on_points(np.vstack([wall, [[np.nan, 0, 0]], [WEST]]), flight.now_s)
    flight.pilot.on_points(wall + 5, flight.now_s, frame="lidar")
    flight.advance(4)
    assert said(flight, "point cloud", "'lidar'")
    assert flight.step.clearance_m == pytest.approx(2 - 0.24, abs=0.01)
    assert flight.pilot.points[:, 2].min() > 0.05
    flight.pilot.on_points(np.empty((0, 3)), flight.now_s)
    flight.advance(0.3)
    assert len(flight.pilot.points) == 0


def line(start, end, duration_s):
    share = np.linspace(0, 1, 41)
    return Trajectory(
        duration_s * share, start + np.outer(3 * share**2 - 2 * share**3, np.subtract(end, start))
    )


@pytest.mark.parametrize("obstacle", [PILLAR, box((0, -1.5, 0), (0.1, 1.5, 9))])
def test_a_trajectory_is_left_for_an_obstacle_rejoined_and_held_at_its_end(obstacle):
    flight = hovering({"obstacles.it": obstacle}, at=(-6, 0, 1))
    trajectory = line((-6, 0, 1), (6, 0, 1), 16)
    assert flight.pilot.set_trajectory(trajectory, flight.now_s).accepted
    assert flight.pilot.set_trajectory(trajectory, flight.now_s) is None
    assert reaches(flight, "holding", 19)
    path = flight.path
    wanted = np.column_stack(
        [np.interp(path.times_s - 1, trajectory.times_s, axis) for axis in trajectory.positions.T]
    )
    away = np.abs(wanted[:, 0]) > 3.8
    assert np.linalg.norm(path.positions - wanted, axis=1)[away].max() < 0.1
    assert flight.least_clearance().distance_m > 0.05
    assert flight.step.goal_reached


def test_a_trajectory_that_starts_elsewhere_is_joined_from_the_floor_round_a_wall():
    flight = standing({"obstacles.wall": box((0, -1.5, 0), (0.1, 1.5, 9))})
    flight.pilot.set_trajectory(line((2, -3, 1), (2, 3, 1), 16), flight.now_s)
    flight.advance(12)
    assert abs(flight.position[0] - 2) < 0.05
    assert flight.step.mode.value == "tracking"
    assert flight.least_clearance().distance_m > 0.05


@pytest.mark.parametrize(
    ("trajectory", "reason"),
    [
        (Trajectory(np.empty(0), np.empty((0, 3))), "no points"),
        (Trajectory(np.zeros(2), np.ones((2, 3))), "does not increase"),
        (
            Trajectory(np.arange(2.0), np.ones((2, 3)), np.full((2, 3), np.nan)),
            "velocities is not finite",
        ),
        (line(WEST, (99, 0, 1), 50), "outside the arena"),
    ],
)
def test_a_bad_trajectory_is_refused_and_the_goal_stands(trajectory, reason):
    flight = hovering()
    send_goal(flight, WEST)
    assert reason in flight.pilot.set_trajectory(trajectory, flight.now_s).message
    flight.advance(1)
    assert strayed_m(flight, WEST) < 0.02
    assert flight.step.goal == WEST


def test_waypoints_with_uneven_times_are_not_overshot():
    flight = hovering()
    points = np.array([[-2.0, 0, 1], [-2, 0, 1], [-1, 0, 1], [0, 0, 1], [0, 0, 1]])
    flight.pilot.set_trajectory(Trajectory(np.array([0, 2, 3, 4, 20.0]), points), flight.now_s)
    flight.advance(10)
    assert np.abs(flight.path.positions[:, 0] + 1).max() < 1.1


def test_a_wall_that_sweeps_the_room_is_let_past():
    wall = {**box((-5.1, -4, 0), (-4.9, 4, 3)), "velocity": [0.6, 0, 0]}
    arena = {"min": [-6, -6, 0], "max": [3, 6, 3]}
    flight = hovering({"obstacles.wall": wall, "arena": arena}, at=(0, 0.5, 1), settle_s=10)
    assert flight.run_until(lambda: flight.is_at((0, 0.5, 1)), 8)
    assert flight.least_clearance().distance_m > 0.05


def test_the_reported_reference_is_that_of_now_however_long_the_delay():
    flight = hovering({"model.delay": 0.15}, at=(-6, 0, 1))
    flight.pilot.set_trajectory(line((-6, 0, 1), (6, 0, 1), 12), flight.now_s)
    flight.advance(6)
    assert flight.step.reference == pytest.approx((0, 0, 1), abs=0.02)
