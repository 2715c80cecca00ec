import numpy as np
import pytest
from support.flights import EAST, WEST, box, hovering, landed_softly, reaches, said, send_cloud

from mav_nmpc.common.signals import MocapSample, Scan
from mav_nmpc.config import config_from, with_changes
from mav_nmpc.flight.controller import Controller

WALL = np.mgrid[0:1, -1:1:0.04, 0:2.5:0.04].reshape(3, -1).T


def test_points_are_remembered_until_newer_scans_outlive_them():
    flight = hovering({"points.memory": 2})
    wall = np.mgrid[0:1, -1:1:0.02, 0:2:0.02].reshape(3, -1).T
    send_cloud(flight, np.vstack([wall, [[np.nan, 0, 0]], [WEST]]))
    send_cloud(flight, wall + 5, "lidar")
    flight.advance(4)
    assert said(flight, "point cloud", "'lidar'")
    assert flight.step.clearance_m == pytest.approx(2 - 0.24, abs=0.01)
    assert flight.controller.surroundings.points.memory.points[:, 2].min() > 0.05
    send_cloud(flight, np.empty((0, 3)))
    flight.advance(0.3)
    assert len(flight.controller.surroundings.points.memory.points) == 0


@pytest.mark.parametrize("vehicle", [{}, {"radius": 0.1, "corners": [0.2, 0, 0, -0.2, 0, 0]}])
def test_a_late_scan_of_its_own_propellers_is_no_obstacle(vehicle):
    flight, scans = hovering({"vehicle": vehicle}), []

    def scan(_):
        scans.append(flight.position + np.outer((0.2, -0.2), (1, 0, 0)))
        send_cloud(flight, scans[max(len(scans) - 3, 0)])

    flight.on_step = scan
    assert flight.fly_to(EAST, 6)
    assert len(flight.controller.surroundings.points.memory.points) == 0


def test_a_map_holds_beyond_the_arena_when_that_grows():
    flight = hovering(
        {"arena.max": [-0.5, 3, 3], "simulator.obstacles.wall": box((0, -1, 0), (0.1, 1, 2.5))}
    )
    send_cloud(flight, WALL)
    flight.advance(0.5)
    assert len(flight.controller.surroundings.points.memory.points) == 0
    flight.reconfigure(with_changes(flight.controller.config, {"arena.max": [3, 3, 3]}))
    assert flight.fly_to(EAST, 8)
    assert flight.least_clearance().distance_m > 0.05


@pytest.mark.parametrize(("frame", "taken"), [("map", True), ("lidar", False)])
def test_a_map_that_comes_before_the_mocap_is_judged_by_its_frame_then(frame, taken):
    controller = Controller(config_from({}))
    for x in (0, 1):
        controller.surroundings.points.on_scan(Scan(np.add(WALL, (x, 0, 0)), frame), 0.0)
    for now_s in np.arange(0.1, 1.5, 0.05):
        controller.on_pose(MocapSample(now_s, WEST, (1, 0, 0, 0), None, "map"), now_s)
        controller.step(now_s)
    assert set(controller.surroundings.points.memory.points[:, 0]) == ({0, 1} if taken else set())
    assert any("'lidar'" in event.message for event in controller.take_log()) != taken


def over_mats(more_points):
    """No floor is clear."""
    mats = np.mgrid[-2:2:0.04, -2:2:0.04, 0.12:0.13].reshape(3, -1).T
    flight = hovering({"arena": {"min": [-2, -2, 0], "max": [2, 2, 3]}}, at=(0, 0, 2.4))
    send_cloud(flight, np.vstack([mats, more_points]))
    flight.advance(0.3)
    flight.controller.orders.land(flight.now_s)
    return flight


def test_with_no_clear_floor_it_lands_on_level_points():
    assert landed_softly(over_mats(np.empty((0, 3))))


def test_with_no_clear_floor_it_does_not_land_on_a_head():
    flight = over_mats(np.mgrid[-0.2:0.2:0.04, -0.2:0.2:0.04, 1.8:1.81].reshape(3, -1).T)
    assert not reaches(flight, "idle", 5)
    assert flight.position[2] > 2.1
