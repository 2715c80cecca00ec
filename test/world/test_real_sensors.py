"""Real lidars and cameras: their sweeps, frames, views and blind spots, and what they see of us."""

import math

import numpy as np
import pytest
from support.flights import CLEAN_SENSORS, box, hovering, landed_softly, said, send_goal, standing

from benchmarks import unseen
from benchmarks.range_faults import SENSORS
from mav_nmpc.config import ConfigError, config_from
from mav_nmpc.sim.lockstep import Lockstep
from mav_nmpc.sim.world import scan_faults
from mav_nmpc.sim.world.range_sensor import mounting_of
from mav_nmpc.world.placement import Placed
from mav_nmpc.world.returns import returns_of
from mav_nmpc.world.sweep import times_after_stamp

START = (0.0, 0.0, 1.0)
MID_360 = {"model": "livox_mid360", "range": 15}
CAMERA = {"range": 6, "field_of_view": unseen.CAMERA}


def settings_of(sensor, points, obstacles=None):
    return {"points": points, "simulator": {"range_sensor": sensor, "obstacles": obstacles or {}}}


def voxels(flight):
    return flight.controller.surroundings.points.occupancy.voxels["point"]


@pytest.mark.parametrize("model", SENSORS)
def test_each_sensor_takes_the_vehicle_round_a_post(model):
    sensor, points = SENSORS[model]
    post = {"post": unseen.tree(1.5, 0, 0.2)}
    flight = standing(settings_of({"model": model, **sensor}, points, post), at=(0, 1e-9))
    assert flight.fly_to((3, 0, 1), 20)
    assert flight.least_clearance().distance_m > 0.05
    assert not any(step.faults for step in flight.steps)


@pytest.mark.parametrize("after_s", [0, 4], ids=["from the start", "come loose"])
@pytest.mark.parametrize("frame", ["lidar", "world"])
def test_the_vehicle_does_not_flee_its_own_propeller_guards(frame, after_s):
    sensor = {"range": 6, "frame": frame}
    points = {"range": 6} if frame == "lidar" else {}
    flight = standing(settings_of(sensor, points, {"post": unseen.tree(1.5, 0, 0.2)}), at=(0, 1e-9))
    random = np.random.default_rng(0)
    radii_m = random.uniform(0.24, 0.29, 40)
    if frame == "lidar":
        guards = scan_faults.guards(mounting_of(flight.controller.config, ""), radii_m, random)
    else:

        def guards(scan, _):
            angles = random.uniform(0, math.tau, 40)
            ring = np.transpose(radii_m * [np.cos(angles), np.sin(angles), 0 * angles])
            return [scan._replace(points=np.vstack([scan.points, flight.position + ring]))]

    flight.inject_scans(guards, after_s=after_s)
    assert flight.fly_to((3, 0, 1), 15)
    assert flight.path.positions[:, 2].max() < 1.3
    assert flight.least_clearance().distance_m > 0.05
    flight.controller.orders.land(flight.now_s)
    assert landed_softly(flight)


def test_a_post_that_stands_as_near_as_a_guard_is_no_part_of_the_vehicle():
    post = {"post": unseen.tree(0.38, 0, 0.02)}
    flight = standing(settings_of({"range": 6, "rays": 20_000}, {"range": 6}, post), at=(0, 1e-9))
    assert flight.fly_to((2, 0, 1), 15)
    assert flight.least_clearance().distance_m > 0.04


TABLE = {"table": box((-0.6, -0.6, 0.7), (2.5, 0.6, 0.75)), "wall": box((5, -5, 0), (5.1, 5, 4))}


@pytest.mark.parametrize(
    ("view", "is_wrong"),
    [({"elevation": [-0.12, 0.9]}, False), ({"field_of_view": [6.2832, 1.03]}, True)],
    ids=["-7° to 52°", "entered as 59°"],
)
def test_a_mid_360_does_not_descend_onto_a_table_that_is_under_its_view(view, is_wrong):
    flight = hovering(settings_of(MID_360, {"range": 15, **view}, TABLE), at=(0, 0, 1.8))
    flight.fly_to((2, 0, 0.4), 8)
    assert flight.least_clearance().distance_m > 0.05
    assert bool(said(flight, "reach only from -7°", "points.elevation")) == is_wrong
    assert ("range sensor" in flight.step.faults) == is_wrong


def test_a_band_whose_ends_are_swapped_is_refused():
    with pytest.raises(ConfigError, match=r"points.elevation.*the lowest and then a higher"):
        config_from({"points.elevation": [0.9, -0.12]})


@pytest.mark.parametrize("away_m", [1.2, 7.0])
def test_a_stereo_camera_does_not_take_a_blank_wall_for_free_space(away_m):
    wall = {"wall": box((away_m, -20, 0), (away_m + 0.1, 20, 4))}
    flight = hovering(settings_of({"model": "realsense_d435", "range": 6}, CAMERA, wall), START, 0)
    flight.world.scanners[""].blank = {"wall"}
    assert not flight.fly_to((10, 0, 1), 14)
    assert flight.least_clearance().distance_m > 0.03
    assert said(flight, "sensor", "blank")


def test_a_miss_that_is_written_at_the_greatest_range_is_no_return():
    rays = np.random.default_rng(0).normal(size=(500, 3))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    ranges_m = np.where(np.arange(500) < 200, np.linspace(1, 9, 500), 6.0)
    scan = Placed(rays * ranges_m[:, None], "lidar", 0.0, np.eye(4), np.eye(4))
    assert len(returns_of(scan).local) == 200


def test_a_camera_with_no_field_of_view_given_touches_nothing():
    around = {"post": unseen.tree(0, 1.5, 0.3), "shelf": box((-1, -1, 1.9), (2, 1, 2))}
    for goal in ((0, 3, 1), (1, 0, 2.8)):
        flight = hovering(settings_of(CAMERA, {"range": 6}, around), at=START)
        flight.fly_to(goal, 6)
        assert flight.least_clearance().distance_m > 0.05
        assert said(flight, "points.field_of_view", "sensor")


@pytest.mark.parametrize("frame", ["left_camera_frame_optical", "camera_depth_optical_frame"])
def test_an_optical_frame_may_be_spelt_either_way(frame):
    post = {"post": unseen.tree(1.5, 0, 0.2)}
    flight = hovering(settings_of(CAMERA | {"frame": frame}, CAMERA, post), at=START)
    assert flight.fly_to((3, 0, 1), 12)
    assert flight.least_clearance().distance_m > 0.05


@pytest.mark.parametrize(
    ("frame", "points"), [("lidar", {"range": 10}), ("lidar", {}), ("world", {})], ids=str
)
def test_four_vehicles_that_see_each_other_swap_places_and_come_back(frame, points):
    sensor = {"range": 10, "rays": 6000, "frame": frame, "latency": 0.06}
    lockstep = Lockstep(config_from({**settings_of(sensor, points), "fleet.enabled": True}))
    homes = [(2, 0, 1), (0, 2, 1), (-2, 0, 1), (0, -2, 1)]
    flights = [lockstep.add_vehicle(f"uav{n}", home) for n, home in enumerate(homes)]
    seen = []
    flights[0].inject_scans(lambda scan, _: seen.append(scan) or [scan], duration_s=0.5)
    lockstep.advance(1.5)
    heights_m = np.array(seen[0].points)[:, 2] + (frame != "world")
    assert np.count_nonzero(heights_m > 0.9) >= 3  # Its rays do meet its peers.
    for goals in (homes[2:] + homes[:2], homes):
        for flight, goal in zip(flights, goals, strict=True):
            send_goal(flight, goal)
        pairs = list(zip(flights, goals, strict=True))
        assert lockstep.run_until(lambda pairs=pairs: all(f.is_at(at) for f, at in pairs), 15)
    assert not any(flight.vehicle.collisions or said(flight, "sensor") for flight in flights)


def stamps_last(scan, _):
    return [scan._replace(stamp_s=scan.stamp_s + scan.times_s.max())]


@pytest.mark.parametrize(
    ("model", "fault", "is_sharp"),
    [
        ("ouster_os1", None, True),
        ("velodyne_vlp16", None, True),
        ("livox_mid360", None, True),
        ("ouster_os1", stamps_last, True),
        ("livox_mid360", scan_faults.untimed, False),
    ],
)
def test_a_sweep_is_deskewed_by_the_times_of_its_points(model, fault, is_sharp):
    walls = {"end": box((14, -9, 0), (14.1, 9, 5)), "start": box((-3.1, -9, 0), (-3, 9, 5))}
    sensor = {"model": model, "range": 12, "noise": 0.001, "latency": 0.02}
    fast = {"limits": {"speed": 6.5, "tilt": 0.6}, "simulator.throttle_stick": 1, **CLEAN_SENSORS}
    flight = hovering({**settings_of(sensor, {}, walls), **fast}, at=(-1, 0, 1.5), settle_s=0)
    if fault:
        flight.inject_scans(fault)
    send_goal(flight, (11, 0, 1.5))
    assert flight.run_until(lambda: flight.position[0] > 6.8, 5)
    assert flight.velocity[0] > 5
    x, _, z = voxels(flight).T
    off_m = np.abs(x[(x > 12) & (z > 1)] - 14)
    assert len(off_m) > 100
    assert (np.quantile(off_m, 0.9) < 0.15) == is_sharp


SWEEP_S = np.linspace(0.001, 0.1, 50)
STAMP_S = 1.8e9


@pytest.mark.parametrize(
    ("field", "expected_s"),
    [
        ((SWEEP_S * 1e9).astype("u4"), SWEEP_S),
        ((SWEEP_S - 0.1001).astype("f4"), SWEEP_S - 0.1001),
        ((SWEEP_S + STAMP_S) * 1e9, SWEEP_S),
        (SWEEP_S + STAMP_S, SWEEP_S),
        (SWEEP_S * 1e3, SWEEP_S),
        (SWEEP_S + 500, SWEEP_S - 0.001),
        (np.append([0, np.nan], SWEEP_S + STAMP_S), np.append([0.001, 0.001], SWEEP_S)),
    ],
    ids=["Ouster", "Velodyne", "Livox", "Hesai", "in ms", "another clock", "with misses"],
)
def test_each_drivers_times_become_seconds_after_the_stamp(field, expected_s):
    assert times_after_stamp(field, STAMP_S) == pytest.approx(expected_s, abs=1e-5)


@pytest.mark.parametrize("field", [np.zeros(5), np.full(5, STAMP_S), np.array([1.0, 1e12])])
def test_times_that_show_no_sweep_are_not_used(field):
    assert times_after_stamp(field, STAMP_S) is None
