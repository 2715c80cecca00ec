from dataclasses import replace

import numpy as np
import pytest
from support.flights import (
    EAST,
    box,
    hovering,
    said,
)

from benchmarks import moving_world
from mav_nmpc.common.signals import MocapSample
from mav_nmpc.config import shape_from
from mav_nmpc.obstacles.detection import Detection
from mav_nmpc.world.track import Track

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
        ("figure_eight", 3),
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
    assert flight.controller.surroundings.shapes(flight.now_s)["person"].center == pytest.approx(
        (0, 0, 1.2), abs=0.1
    )
    assert flight.fly_to(EAST, 8)
    assert flight.least_clearance().distance_m > 0.06


def test_a_body_that_is_hidden_from_the_start_stays_where_it_was_configured():
    track = Track("person", shape_from({**BALL, "pose_topic": "helmet"}))
    track.add(MocapSample(0.0, (0, 0, 0), (1, 0, 0, 0)), 0.0)
    assert track.obstacle(1.0, 2.0).center_at(1.0) == pytest.approx((0, 0, 1))


def tracked(xs_by_time):
    track = Track("person", shape_from({**BALL, "pose_topic": "helmet"}))
    for time_s, x in xs_by_time:
        track.add(MocapSample(time_s, (x, 0, 1), (1, 0, 0, 0)), time_s)
    return track


@pytest.mark.parametrize(
    "last",
    [[(2.0, 0.4)], [(2.0, 0.12)], [(2.3, 0.5)], [(3.0, 0.0), (3.01, 0.3)]],
    ids=["far off", "a little off", "after a gap", "found again"],
)
def test_a_wrong_last_pose_does_not_carry_a_standing_body_away(last):
    obstacle = tracked([*((step / 100, 0.0) for step in range(200)), *last]).obstacle(9.0, 2.0)
    assert abs(obstacle.center_at(9.0)[0]) <= obstacle.padding_m < 0.3


def test_one_wrong_pose_gives_a_body_no_speed():
    track = tracked([*((step / 100, 0.0) for step in range(200)), (2.0, 0.4)])
    assert track.obstacle(2.0, 2.0).speed_m_s < 0.01


@pytest.mark.parametrize(("speed_m_s", "rate_hz"), [(1.0, 5), (1.0, 100), (20.0, 20), (29.0, 100)])
def test_a_body_that_goes_silent_moves_on_for_a_second(speed_m_s, rate_hz):
    times_s = np.linspace(0, 2, 2 * rate_hz + 1)
    obstacle = tracked(zip(times_s, speed_m_s * times_s, strict=True)).obstacle(9.0, 2.0)
    assert obstacle.center_at(9.0)[0] == pytest.approx(3 * speed_m_s, rel=0.01)


def test_detections_are_added_expire_and_are_removed():
    flight = hovering()
    ball = Detection(shape_from(BALL))
    flight.controller.surroundings.on_detection(
        "brief", replace(ball, lifetime_s=0.5), flight.now_s
    )
    flight.controller.surroundings.on_detection("lasting", ball, flight.now_s)
    flight.controller.surroundings.on_detection("elsewhere", ball, flight.now_s, frame="camera")
    flight.controller.surroundings.on_detection(
        "vague", replace(ball, uncertainty_m=np.nan), flight.now_s
    )
    seen = []
    for _ in range(3):
        flight.advance(0.4)
        seen.append(set(flight.controller.surroundings.shapes(flight.now_s)))
        if len(seen) == 2:
            flight.controller.surroundings.on_detection("lasting", None, flight.now_s)
    assert seen == [{"brief", "lasting"}, {"lasting"}, set()]
    assert said(flight, "elsewhere", "'camera'")
    assert said(flight, "vague", "uncertainty")


def test_a_detection_that_is_no_longer_updated_coasts_and_stays():
    flight = hovering()
    for y in (3.0, 3.1):
        shape = shape_from({**BALL, "center": [0, y, 1], "velocity": [0, 1, 0]})
        flight.controller.surroundings.on_detection("it", Detection(shape), flight.now_s)
        flight.advance(0.1)
    flight.advance(4)
    assert flight.controller.surroundings.shapes(flight.now_s)["it"].center == pytest.approx(
        (0, 4.1, 1)
    )
    assert len(said(flight, "no longer updated")) == 1


def test_a_slow_stream_of_updates_is_waited_for_and_stops_too():
    flight = hovering()
    for y in (3.0, 4.0, 5.0):
        shape = shape_from({**BALL, "center": [0, y, 1], "velocity": [0, 1, 0]})
        flight.controller.surroundings.on_detection("it", Detection(shape), flight.now_s)
        flight.advance(1)
    assert not said(flight, "no longer updated")
    flight.advance(3)
    assert flight.controller.surroundings.shapes(flight.now_s)["it"].center == pytest.approx(
        (0, 7.5, 1)
    )


def test_a_predicted_path_is_stepped_aside_from_by_its_growing_uncertainty():
    flight = hovering(at=(0, 0, 1))
    times_s, path = np.array([1.0, 2.0, 3.0]), np.array([[3.0, 3, 1], [0, 0, 1], [-3, -3, 1]])
    shape = shape_from({**BALL, "center": [3, 6, 1]})
    flight.controller.surroundings.on_detection(
        "it", Detection(shape, times_s, path, 0.1, 0.2), flight.now_s
    )
    flight.advance(2)
    assert np.linalg.norm(flight.position - (0, 0, 1)) > 0.6 + 0.1 + 0.25 - 0.02
    assert flight.run_until(lambda: flight.is_at((0, 0, 1)), 5)


def test_a_wall_that_sweeps_the_room_is_let_past():
    wall = {**box((-5.1, -4, 0), (-4.9, 4, 3)), "velocity": [0.6, 0, 0]}
    arena = {"min": [-6, -6, 0], "max": [3, 6, 3]}
    flight = hovering({"obstacles.wall": wall, "arena": arena}, at=(0, 0.5, 1), settle_s=10)
    assert flight.run_until(lambda: flight.is_at((0, 0.5, 1)), 8)
    assert flight.least_clearance().distance_m > 0.05


def test_a_listed_obstacle_that_moves_gets_room_for_an_unseen_latency():
    def room_m(speed_m_s):
        """As the planner sees it, when the ball passes 1 m from the vehicle."""
        passing = {**BALL, "center": [-1, -speed_m_s, 1], "velocity": [0, speed_m_s, 0]}
        flight = hovering({"obstacles.ball": passing}, settle_s=1)
        scene = flight.controller.survey(1.0).whole.scene
        return scene.measure(np.array([(-2.0, 0.0, 1.0)]), 1.0, 2.0).distance_m[0]

    assert room_m(0.0) - room_m(2.0) == pytest.approx(0.1, abs=0.005)
