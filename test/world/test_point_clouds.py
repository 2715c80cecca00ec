import numpy as np
import pytest
from support.flights import EAST, WEST, box, hovering, landed_softly, reaches, said

from mav_nmpc.common.signals import MocapSample
from mav_nmpc.config import config_from, with_changes
from mav_nmpc.flight.controller import Controller

WALL = np.mgrid[0:1, -1:1:0.04, 0:2.5:0.04].reshape(3, -1).T


def test_points_are_remembered_until_newer_scans_outlive_them():
    flight = hovering({"points.memory": 2})
    wall = np.mgrid[0:1, -1:1:0.02, 0:2:0.02].reshape(3, -1).T
    flight.controller.surroundings.on_points(
        np.vstack([wall, [[np.nan, 0, 0]], [WEST]]), flight.now_s
    )
    flight.controller.surroundings.on_points(wall + 5, flight.now_s, frame="lidar")
    flight.advance(4)
    assert said(flight, "point cloud", "'lidar'")
    assert flight.step.clearance_m == pytest.approx(2 - 0.24, abs=0.01)
    assert flight.controller.surroundings.memory.points[:, 2].min() > 0.05
    flight.controller.surroundings.on_points(np.empty((0, 3)), flight.now_s)
    flight.advance(0.3)
    assert len(flight.controller.surroundings.memory.points) == 0


@pytest.mark.parametrize("vehicle", [{}, {"radius": 0.1, "corners": [0.2, 0, 0, -0.2, 0, 0]}])
def test_a_late_scan_of_its_own_propellers_is_no_obstacle(vehicle):
    flight, scans = hovering({"vehicle": vehicle}), []

    def scan(_):
        scans.append(flight.position + np.outer((0.2, -0.2), (1, 0, 0)))
        flight.controller.surroundings.on_points(scans[max(len(scans) - 3, 0)], flight.now_s)

    flight.on_step = scan
    assert flight.fly_to(EAST, 6)
    assert len(flight.controller.surroundings.memory.points) == 0


def test_a_map_holds_beyond_the_arena_when_that_grows():
    flight = hovering(
        {"arena.max": [-0.5, 3, 3], "simulator.obstacles.wall": box((0, -1, 0), (0.1, 1, 2.5))}
    )
    flight.controller.surroundings.on_points(WALL, flight.now_s)
    flight.advance(0.5)
    assert len(flight.controller.surroundings.memory.points) == 0
    flight.reconfigure(with_changes(flight.controller.config, {"arena.max": [3, 3, 3]}))
    assert flight.fly_to(EAST, 8)
    assert flight.least_clearance().distance_m > 0.05


@pytest.mark.parametrize(("frame", "taken"), [("map", True), ("lidar", False)])
def test_a_map_that_comes_before_the_mocap_is_judged_by_its_frame_then(frame, taken):
    controller = Controller(config_from({}))
    for x in (0, 1):
        controller.surroundings.on_points(np.add(WALL, (x, 0, 0)), 0.0, frame)
    controller.on_pose(MocapSample(0.1, WEST, (1, 0, 0, 0), None, "map"), 0.1)
    for now_s in (0.1, 0.2, 0.3):
        controller.step(now_s)
    assert set(controller.surroundings.memory.points[:, 0]) == ({0, 1} if taken else set())
    assert any("'lidar'" in event.message for event in controller.take_log()) != taken


def over_mats(more_points):
    """No floor is clear."""
    mats = np.mgrid[-2:2:0.04, -2:2:0.04, 0.12:0.13].reshape(3, -1).T
    flight = hovering({"arena": {"min": [-2, -2, 0], "max": [2, 2, 3]}}, at=(0, 0, 2.4))
    flight.controller.surroundings.on_points(np.vstack([mats, more_points]), flight.now_s)
    flight.advance(0.3)
    flight.controller.orders.land(flight.now_s)
    return flight


def test_with_no_clear_floor_it_lands_on_level_points():
    assert landed_softly(over_mats(np.empty((0, 3))))


def test_with_no_clear_floor_it_does_not_land_on_a_head():
    flight = over_mats(np.mgrid[-0.2:0.2:0.04, -0.2:0.2:0.04, 1.8:1.81].reshape(3, -1).T)
    assert not reaches(flight, "idle", 5)
    assert flight.position[2] > 2.1
