import numpy as np
import pytest
from support.flights import (
    PILLAR,
    RAISED_STICK,
    box,
    hovering,
    landed_softly,
    reaches,
    said,
    send_cloud,
    standing,
    took_off,
)

from mav_nmpc.config import with_changes
from mav_nmpc.sim.vehicle import faults

CAGE = {
    "type": "inequalities",
    "h": ["1 - max(abs(x), abs(y), z - 0.5)", "max(abs(x), abs(y), z - 0.5) - 0.95"],
}


@pytest.mark.parametrize("below", [PILLAR, box((-1, -1, 0), (1, 1, 0.02)), CAGE])
def test_a_landing_clears_what_is_below(below):
    flight = hovering({"obstacles.below": below}, at=(0.1, 0, 2.6))
    flight.controller.orders.land(flight.now_s)
    assert landed_softly(flight)
    assert not flight.contacts
    assert flight.least_clearance().distance_m > 0.05


@pytest.mark.parametrize(("table_m", "floor_m"), [(0.75, 0.0), (0.0, -0.5)])
def test_it_lands_softly_on_what_it_took_off_from_wherever_the_arenas_floor_is(table_m, floor_m):
    flight = took_off(standing({"arena.min": [-9, -9, floor_m]}, table_height=table_m))
    flight.controller.orders.land(flight.now_s)
    assert landed_softly(flight)


def test_with_the_ground_written_as_an_obstacle_it_still_lands():
    flight = hovering()
    ground = {
        "obstacles.ground": {"type": "inequalities", "h": ["-z"]},
        "obstacles.wall": box((-3, -9, 0), (-2.5, 9, 3)),
    }
    flight.controller.reconfigure(with_changes(flight.controller.config, ground), flight.now_s)
    flight.controller.orders.land(flight.now_s)
    assert landed_softly(flight)
    assert said(flight, "landing on what is below")


@pytest.mark.parametrize("speed_m_s", [0.0, 1.5])
def test_it_goes_up_again_for_what_comes_under_it(speed_m_s):
    flight = hovering(RAISED_STICK, at=(0, 0, 1))
    flight.controller.orders.land(flight.now_s)
    flight.run_until(lambda: flight.position[2] < 0.45, 5)
    x = -speed_m_s * (flight.now_s + 1.3)
    ball = {
        "type": "sphere",
        "center": [x, 0.05, 0.05],
        "radius": 0.05,
        "velocity": [speed_m_s, 0, 0],
    }
    flight.reconfigure(with_changes(flight.controller.config, {"obstacles.ball": ball}))
    assert landed_softly(flight)
    assert not flight.contacts
    assert flight.least_clearance().distance_m > 0.03


def test_a_weak_vehicle_that_lands_in_a_wind_does_not_skid_on():
    vehicle = {"hover_throttle": 0.84, "wind": [2.0, -2.0, 0.0], "delay": 0.15}
    settings = {"simulator": vehicle, "thrust.exponent": 1, "model.delay": 0.15}
    flight = hovering(settings, at=(0, 0, 1), settle_s=8)
    flight.controller.orders.land(flight.now_s)
    assert landed_softly(flight)
    assert np.linalg.norm(flight.position[:2]) < 0.5


def test_a_landing_asked_for_while_blind_goes_on_when_mocap_returns():
    flight = hovering(at=(0, 0, 2))
    flight.inject(faults.silence(), 1.0)
    assert reaches(flight, "blind_descent", 1)
    assert flight.controller.orders.land(flight.now_s).accepted
    assert landed_softly(flight)


def test_mocap_with_no_noise_raises_no_alarm_in_hover_or_on_touchdown():
    flight = standing(settle_s=0)
    flight.inject_imu(faults.silence())
    flight.inject(
        lambda sample, _: [
            sample._replace(
                position=tuple(np.round(flight.position, 3)), orientation=flight.vehicle.orientation
            )
        ]
    )
    flight.advance(1)
    took_off(flight).advance(3)
    flight.controller.orders.land(flight.now_s)
    assert landed_softly(flight)
    assert not said(flight, "tracking is lost")


def test_it_never_lands_on_a_tracked_body_even_before_its_first_pose():
    person = {**box((-0.3, -0.3, 0), (0.3, 0.3, 1.8)), "pose_topic": "helmet"}
    arena = {"min": [-0.7, -0.7, 0], "max": [0.7, 0.7, 3]}
    flight = hovering({"obstacles.person": person, "arena": arena}, at=(0, 0, 2.4), settle_s=0)
    flight.world.silent.add("person")
    flight.advance(1)
    assert flight.controller.orders.land(flight.now_s).accepted
    flight.advance(6)
    assert flight.position[2] > 2.1


def test_it_lands_from_under_a_shelf_that_is_too_low_to_fly_under():
    flight = standing({"obstacles.shelf": box((-3, -1, 0.45), (-1, 1, 0.5))})
    flight.controller.orders.takeoff(flight.now_s)
    flight.advance(4)
    assert flight.controller.orders.land(flight.now_s).accepted
    assert landed_softly(flight)


def shell(center, radius_m, count=600):
    directions = np.random.default_rng(0).normal(size=(count, 3))
    return center + radius_m * directions / np.linalg.norm(directions, axis=1)[:, None]


def lands_among(flight, points_at, timeout_s):
    """Sends these points five times a second until it is down."""
    for _ in range(round(timeout_s / 0.2)):
        send_cloud(flight, points_at(flight.position))
        if reaches(flight, "idle", 0.2):
            return flight.vehicle.on_ground and not flight.vehicle.collisions
    return False


@pytest.mark.parametrize(
    "points_at",
    [
        lambda _: shell((0, 0, 1.5), 0.7),
        lambda _: np.random.default_rng(0).uniform((-2, -2, 0), (2, 2, 2.5), (3000, 3)),
        lambda here: shell(here, 0.5, 200),
        lambda here: shell((*here[:2], 0.2), 0.15, 50) if here[2] < 0.4 else np.empty((0, 3)),
    ],
    ids=["a cage", "a fog", "points that follow it", "points wherever it comes down"],
)
def test_a_landing_ends_whatever_false_points_say(points_at):
    flight = hovering({"arena": {"min": [-4, -4, 0], "max": [4, 4, 3]}}, at=(0, 0, 1.5))
    send_cloud(flight, points_at(flight.position))
    flight.advance(0.5)
    assert flight.controller.orders.land(flight.now_s).accepted
    assert lands_among(flight, points_at, 45)
    assert len(said(flight, "going up again")) <= 2


def test_a_blind_descent_ends_over_an_obstacle_that_is_not_there():
    flight = hovering(at=(0, 0, 2))
    send_cloud(flight, shell((0, 0, 2), 0.8, 2000))
    flight.inject(faults.silence())
    assert reaches(flight, "idle", 12)
    assert not flight.vehicle.collisions


def test_a_landing_that_has_given_up_on_the_points_still_keeps_off_a_person():
    person = {**box((-0.3, -0.3, 0), (0.3, 0.3, 1.0)), "pose_topic": "helmet"}
    flight = hovering({"obstacles.person": person}, at=(0, 0, 2.2))
    assert flight.controller.orders.land(flight.now_s).accepted
    assert not lands_among(flight, lambda _: shell((0, 0, 2.2), 0.6), 15)
    assert flight.position[2] > 1.4
    flight.world.move_obstacle(
        "person", lambda time_s, from_s=flight.now_s: np.array((time_s - from_s, 0, 0.5))
    )
    assert lands_among(flight, lambda _: shell((0, 0, 2.2), 0.6), 15)


def test_it_steps_aside_within_the_false_points_to_miss_a_body_below():
    cart = {**box((0, -0.15, 0), (0.3, 0.15, 0.3)), "pose_topic": "cart"}
    flight = hovering({"obstacles.cart": cart}, at=(0.5, 0, 2))
    assert flight.controller.orders.land(flight.now_s).accepted
    assert lands_among(flight, lambda _: shell((0.5, 0, 2), 0.7), 30)


@pytest.mark.parametrize("height_m", [0.3, 0.2, 0.15, 0.1, 0.065])
def test_a_goal_late_in_a_landing_is_flown_cleanly_or_refused(height_m):
    flight = standing()
    assert flight.fly_to((0, 0, 1), 10)
    flight.controller.orders.land(flight.now_s)
    assert flight.run_until(lambda: flight.position[2] < height_m, 8)
    answer = flight.controller.orders.set_goal((3, 0, 1.5), flight.now_s)
    flight.advance(5)
    assert answer.accepted == (height_m > 0.14) or height_m == 0.15
    assert flight.is_at((3, 0, 1.5)) if answer.accepted else flight.step.mode.value == "idle"
    assert answer.accepted or said(flight, "touching down")
    assert not flight.step.faults


def test_an_imu_that_comes_back_after_a_blind_touchdown_does_not_make_it_hop():
    flight = hovering(at=(0, 0, 1.2), settle_s=3)
    flight.inject(faults.silence())
    flight.inject_imu(faults.silence(), 6.5, after_s=0.9)
    assert flight.run_until(lambda: flight.vehicle.on_ground, 6)
    flight.advance(1)
    down_s = flight.now_s
    assert reaches(flight, "idle", 10) or flight.step.mode.value == "waiting"
    assert flight.path.since(down_s).positions[:, 2].max() < 0.08


def just_down_blind(settings):
    flight = hovering(settings, at=(0, 0, 1.2), settle_s=3)
    flight.inject(faults.silence())
    assert flight.run_until(lambda: flight.vehicle.on_ground, 6)
    return flight


def test_an_imu_that_falls_silent_does_not_undo_a_blind_touchdown():
    flight = just_down_blind({"autopilot.type": "px4"})
    flight.inject_imu(faults.silence(), after_s=0.25)
    flight.advance(0.7)
    assert flight.command.throttle == 0


def test_a_brush_of_a_stick_just_after_a_blind_touchdown_does_not_lift_it():
    flight = just_down_blind(RAISED_STICK)
    flight.advance(0.15)
    down_s = flight.now_s
    flight.vehicle.safety_pilot.stick = (0, 0, 0.3)
    flight.advance(0.2)
    flight.vehicle.safety_pilot.stick = (0, 0, 0)
    flight.advance(5)
    assert not flight.step.airborne
    assert flight.path.since(down_s).positions[:, 2].max() < 0.08


def test_a_pilot_who_lifts_it_after_a_touchdown_that_nothing_sensed_cannot_hand_it_back():
    flight = hovering(at=(0, 0, 1.2), settle_s=3)
    flight.inject(faults.silence())
    flight.inject_imu(faults.silence())
    assert flight.run_until(lambda: flight.vehicle.on_ground, 6)
    flight.advance(3)
    flight.vehicle.safety_pilot.take_over(to=(*flight.position[:2], 1.5))
    flight.advance(1.7)
    assert "cannot take over" in flight.step.faults
    flight.vehicle.safety_pilot.hand_back()
    flight.advance(1)
    assert flight.step.mode.value == "overridden"
    assert flight.position[2] > 0.5
