import numpy as np
import pytest
from support.flights import (
    CLEAN_SENSORS,
    PILLAR,
    RAISED_STICK,
    WEST,
    box,
    hovering,
    reaches,
    said,
    send_goal,
    standing,
    strayed_m,
)

from mav_nmpc.common.signals import Trajectory
from mav_nmpc.planning.curve import Curve


def line(start, end, duration_s):
    share = np.linspace(0, 1, 41)
    return Trajectory(
        duration_s * share, start + np.outer(3 * share**2 - 2 * share**3, np.subtract(end, start))
    )


@pytest.mark.parametrize("obstacle", [PILLAR, box((0, -1.5, 0), (0.1, 1.5, 9))])
def test_a_trajectory_is_left_for_an_obstacle_rejoined_and_held_at_its_end(obstacle):
    flight = hovering({"obstacles.it": obstacle}, at=(-6, 0, 1))
    trajectory = line((-6, 0, 1), (6, 0, 1), 16)
    assert flight.controller.orders.set_trajectory(trajectory, flight.now_s).accepted
    assert flight.controller.orders.set_trajectory(trajectory, flight.now_s) is None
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
    flight.controller.orders.set_trajectory(line((2, -3, 1), (2, 3, 1), 16), flight.now_s)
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
    flight = hovering(CLEAN_SENSORS)
    send_goal(flight, WEST)
    assert reason in flight.controller.orders.set_trajectory(trajectory, flight.now_s).message
    flight.advance(1)
    assert strayed_m(flight, WEST) < 0.02
    assert flight.step.goal == WEST


def test_waypoints_with_uneven_times_are_not_overshot():
    flight = hovering()
    points = np.array([[-2.0, 0, 1], [-2, 0, 1], [-1, 0, 1], [0, 0, 1], [0, 0, 1]])
    flight.controller.orders.set_trajectory(
        Trajectory(np.array([0, 2, 3, 4, 20.0]), points), flight.now_s
    )
    flight.advance(10)
    assert np.abs(flight.path.positions[:, 0] + 1).max() < 1.1


def test_the_reported_reference_is_that_of_now_however_long_the_delay():
    flight = hovering({"model.delay": 0.15}, at=(-6, 0, 1))
    flight.controller.orders.set_trajectory(line((-6, 0, 1), (6, 0, 1), 12), flight.now_s)
    flight.advance(6)
    assert flight.step.reference == pytest.approx((0, 0, 1), abs=0.02)


@pytest.mark.parametrize("with_velocities", [False, True])
def test_a_recording_with_noise_and_rounding_is_flown_calmly(with_velocities):
    flight, times_s = hovering(), np.arange(0, 6, 0.01)
    true = WEST + np.outer(1 - np.cos(times_s / 2), (1, 0, 0))
    velocities = np.gradient(true, times_s, axis=0) if with_velocities else None
    noisy = np.random.default_rng(0).normal(true, 0.002).round(2)
    flight.controller.orders.set_trajectory(Trajectory(times_s, noisy, velocities), flight.now_s)
    flight.advance(5)
    assert flight.position == pytest.approx(true[500], abs=0.03)
    assert flight.path.tilts.max() < 0.1


@pytest.mark.parametrize("count", [3, 201])
def test_the_derivatives_of_a_parabola_are_fed_forward_up_to_its_ends(count):
    def motion(times_s):
        return np.column_stack([times_s**2, 2 * times_s, 2 + 0 * times_s]).repeat(3, axis=1)

    knots_s, times_s = np.linspace(0, 2, count), np.linspace(0, 2, 17)
    curve = Curve(Trajectory(knots_s, motion(knots_s)[:, :3], motion(knots_s)[:, 3:6]), 5.0)
    np.testing.assert_allclose(curve.sample(5.0 + times_s), motion(times_s), atol=1e-6)


def test_dense_velocities_and_accelerations_are_fed_forward_as_given():
    ones = np.ones((11, 3))
    curve = Curve(Trajectory(np.linspace(0, 1, 11), ones, 2 * ones, 3 * ones), 0.0)
    assert curve.sample(np.array([0.25]))[0, 3:] == pytest.approx([2, 2, 2, 3, 3, 3])


def stream_setpoints(flight, velocity, duration_s):
    """Returns the last."""
    start = flight.position
    for time_s in np.arange(0, duration_s, 0.05):
        point = start + np.multiply(velocity, time_s)
        setpoint = Trajectory(np.zeros(1), point[None], np.array([velocity], dtype=float))
        flight.controller.orders.set_trajectory(setpoint, flight.now_s)
        flight.advance(0.05)
    return point


def test_a_stream_of_single_setpoints_is_kept_up_with_and_held_at_its_last():
    flight = hovering(RAISED_STICK)
    last = stream_setpoints(flight, (1.5, 0, 0), 4)
    assert flight.position == pytest.approx(last, abs=0.15)
    assert flight.run_until(lambda: flight.is_at(last), 5)
    assert flight.path.positions[:, 0].max() < last[0] + 1.2


def test_a_stream_of_setpoints_through_a_wall_is_followed_round_it():
    flight = hovering({"obstacles.wall": box((0, -1.5, 0), (0.1, 1.5, 9))})
    last = stream_setpoints(flight, (0.7, 0, 0), 5)
    assert flight.run_until(lambda: flight.is_at(last), 8)
    assert flight.least_clearance().distance_m > 0.05


@pytest.mark.parametrize("delay_s", [0.0, 0.4])
def test_a_stream_of_setpoints_is_caught_up_with_after_a_detour(delay_s):
    settings = {"obstacles.it": PILLAR, "model.delay": delay_s, "simulator.delay": delay_s}
    flight = hovering(settings)
    last = stream_setpoints(flight, (1.5, 0, 0), 14)
    assert flight.position == pytest.approx(last, abs=0.2)


def test_stamped_setpoints_that_turn_or_come_back_are_no_repeats():
    flight = hovering()
    for point, heading in ((WEST, 0.0), (WEST, 0.5), ((0, 0, 1), 0.5), (WEST, 0.5)):
        setpoint = Trajectory(np.zeros(1), np.array([point], float), headings=np.array([heading]))
        assert flight.controller.orders.set_trajectory(
            setpoint, flight.now_s, start_s=flight.now_s
        ).accepted
        flight.advance(0.1)


def test_a_trajectory_in_the_floors_margin_is_flown_just_above_it():
    flight, angles = hovering(at=(1.5, 0, 0.4)), np.linspace(0, 6, 61)
    circle = np.column_stack([1.5 * np.cos(angles), 1.5 * np.sin(angles), 0.2 + 0 * angles])
    assert (
        "margin"
        in flight.controller.orders.set_trajectory(
            Trajectory(2 * angles, circle), flight.now_s
        ).message
    )
    flight.advance(8)
    assert np.hypot(*flight.path.positions.T[:2]) == pytest.approx(1.5, abs=0.1)
    assert flight.position[2] == pytest.approx(0.34, abs=0.02)


def test_a_trajectory_that_is_walled_off_is_a_fault_until_the_next_order():
    arena = {"min": [-3, -2, 0], "max": [3, 2, 2]}
    flight = hovering({"obstacles.wall": box((0, -4, -1), (0.1, 4, 4)), "arena": arena})
    walled_off = Trajectory(np.array([0, 3, 30.0]), np.array([WEST, (2, 0, 1), (2, 1, 1)]))
    flight.controller.orders.set_trajectory(walled_off, flight.now_s)
    assert flight.run_until(lambda: "no route" in flight.step.faults, 6)
    assert said(flight, "no route to the trajectory")
    flight.controller.orders.hold(flight.now_s)
    flight.advance(0.2)
    assert not flight.step.faults


def test_a_trajectory_that_is_repeated_with_fresh_stamps_undoes_no_landing():
    flight, trajectory = hovering(), line(WEST, (0, 0, 1), 4)
    assert flight.controller.orders.set_trajectory(
        trajectory, flight.now_s, start_s=flight.now_s
    ).accepted
    flight.advance(1)
    flight.controller.orders.land(flight.now_s)
    assert (
        flight.controller.orders.set_trajectory(trajectory, flight.now_s, start_s=flight.now_s)
        is None
    )
    assert flight.controller.orders.set_trajectory(
        trajectory, flight.now_s, start_s=flight.now_s + 2
    ).accepted


def test_a_lap_that_starts_at_speed_is_chased_and_not_cut_across():
    flight, angles = hovering(RAISED_STICK, at=(3, 0, 1.5)), np.linspace(0, 5, 200)
    lap = np.column_stack([3 * np.cos(angles), 3 * np.sin(angles), 1.5 + 0 * angles])
    flight.controller.orders.set_trajectory(Trajectory(angles * 3 / 2.2, lap), flight.now_s)
    flight.advance(5)
    tracked = [step for step in flight.steps if step.tracking]
    assert max(np.linalg.norm(np.subtract(s.position, s.tracking.position)) for s in tracked) < 1
    assert flight.position == pytest.approx(flight.step.tracking.position, abs=0.1)
