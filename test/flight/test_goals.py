import math

import numpy as np
import pytest
from support.flights import (
    EAST,
    PILLAR,
    WEST,
    hovering,
    reaches,
    said,
    send_goal,
    standing,
    strayed_m,
)

from mav_nmpc.common.signals import Trajectory
from mav_nmpc.sim.vehicle.rotation import from_euler


def test_a_far_goal_keeps_to_the_limits():
    flight = hovering()
    assert flight.fly_to((38, 0, 1))
    flight.advance(1)
    path = flight.path
    assert 2.9 < np.linalg.norm(path.velocities, axis=1).max() < 3.05
    assert np.abs(flight.commands[:, 2:4]).max() <= 0.5 + 1e-3
    assert np.abs(path.positions[:, 2] - 1).max() < 0.2
    assert path.positions[:, 0].max() < 38.3


@pytest.mark.parametrize(
    ("goal", "options", "reason"),
    [
        ((60, 0, 1), {}, "outside the arena"),
        ((0, 0, -1), {}, "outside the arena"),
        ((math.nan, 0, 1), {}, "not finite"),
        ((0, 0, 1), {"orientation": (math.inf, 0, 0, 0)}, "not finite"),
        ((0, 0, 1), {"frame": "base_link"}, "'base_link'"),
    ],
)
def test_a_bad_goal_is_refused_and_the_last_one_stands(goal, options, reason):
    flight = hovering()
    send_goal(flight, EAST)
    answer = send_goal(flight, goal, **options)
    assert not answer.accepted
    assert said(flight, "refused", reason) == [answer.message]
    assert flight.run_until(lambda: flight.is_at(EAST), 6)


def test_the_mocaps_frame_world_and_no_frame_are_accepted():
    flight = hovering(settle_s=0)
    flight.inject(lambda sample, _: [sample._replace(frame="vicon")])
    flight.advance(0.2)
    answers = [
        send_goal(flight, EAST, frame=frame).accepted for frame in ("", "world", "vicon", "map")
    ]
    assert answers == [True, True, True, False]


@pytest.mark.parametrize(
    ("goal", "named", "free"),
    [
        ((0, 0.3, 1), "pillar", (0, 0.79, 1)),
        ((0, -0.7, 1), "pillar", (0, -0.79, 1)),
        ((-1, 1, 0.1), "floor", (-1, 1, 0.34)),
    ],
)
def test_a_goal_in_an_obstacle_or_margin_leads_to_the_nearest_free_point(goal, named, free):
    flight = hovering({"obstacles.pillar": PILLAR})
    assert send_goal(flight, goal).accepted
    flight.advance(7)
    assert len(said(flight, "inside", named)) == 1
    assert strayed_m(flight, free, since_s=6) < 0.07
    assert np.abs(flight.path.since(6).velocities).max() < 0.05
    assert flight.step.mode.value == "holding"


@pytest.mark.parametrize("seed", range(3))
def test_with_an_obstacle_on_the_line_and_noise_it_keeps_to_one_side(seed):
    flight = hovering(
        {"obstacles.pillar": PILLAR, "simulator.mocap.position_noise": 0.005}, seed=seed
    )
    assert flight.fly_to(EAST, 5)
    sideways = flight.path.positions[:, 1]
    assert min(sideways.max(), -sideways.min()) < 0.06


@pytest.mark.parametrize("degrees", [90, 180, -135])
def test_it_flies_straight_while_it_turns(degrees):
    flight = hovering(heading=math.radians(degrees))
    assert flight.fly_to((2, 0, 1), heading=0.5)
    flight.advance(2)
    assert np.abs(flight.path.positions[:, 1:] - (0, 1)).max() < 0.1
    assert flight.heading == pytest.approx(0.5, abs=0.03)
    assert np.abs(flight.commands[:, 4]).max() <= 1.0


def test_a_zero_quaternion_keeps_the_heading_and_a_2d_goal_the_height():
    flight = hovering(heading=2.0)
    send_goal(flight, (0, 1, 0), keep_height=True)
    assert flight.run_until(lambda: flight.is_at((0, 1, 1)), 5)
    assert flight.heading == pytest.approx(2.0, abs=0.05)


def test_each_goal_is_acknowledged_once_and_its_repeats_do_not_undo_a_landing():
    flight = hovering()
    orientation = from_euler(0, 0, 1)
    for second in range(14):
        answer = send_goal(flight, EAST, orientation=orientation)
        assert (answer is None) == (second > 0)
        if second == 4:
            flight.controller.orders.land(flight.now_s)
        flight.advance(1)
    assert flight.step.mode.value == "idle"
    assert len(said(flight, "goal", "accepted")) == 1
    flight.advance(2.5)
    assert send_goal(flight, EAST, orientation=orientation).accepted


def test_arming_never_starts_a_flight():
    flight = standing()
    flight.vehicle.safety_pilot.disarm()
    assert reaches(flight, "disarmed", 1)
    assert "disarmed" in send_goal(flight, WEST).message
    flight.vehicle.safety_pilot.arm()
    for _ in range(5):
        flight.advance(1)
        send_goal(flight, WEST)
    assert flight.commands[:, 1].max() == 0


@pytest.mark.parametrize("as_trajectory", [False, True])
def test_a_stream_of_setpoints_is_flown_with_no_flood_in_the_log(as_trajectory):
    flight = hovering({"obstacles.pillar": PILLAR})
    for jitter in np.random.default_rng(0).normal(0, 0.001, (180, 3)):
        if as_trajectory:
            flight.controller.orders.set_trajectory(
                Trajectory(np.zeros(1), EAST + jitter[None]), flight.now_s
            )
        else:
            send_goal(flight, EAST + jitter)
        flight.advance(0.05)
    assert flight.is_at(EAST)
    assert flight.least_clearance().distance_m > 0.05
    assert len(flight.messages) < 10


def test_a_goal_from_the_service_is_never_a_repeat():
    flight = hovering()
    send_goal(flight, EAST)
    flight.controller.orders.land(flight.now_s)
    assert send_goal(flight, EAST, deliberate=True).accepted
    assert reaches(flight, "flying", 0.1)


@pytest.mark.parametrize(("steps", "dt", "warned"), [(10, 0.2, 1), (5, 0.02, 1), (10, 0.05, 0)])
def test_a_horizon_that_is_too_coarse_or_short_to_fly_on_is_warned_of(steps, dt, warned):
    flight = hovering({"horizon": {"steps": steps, "dt": dt}}, settle_s=0)
    assert len(said(flight, "horizon", "may cut corners")) == warned
