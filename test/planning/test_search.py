import threading

import numpy as np
import pytest
from support.flights import PILLAR, box

from mav_nmpc.common.background import Background
from mav_nmpc.config import shape_from
from mav_nmpc.planning.route import Pace, Route
from mav_nmpc.planning.search import Search, arc_lengths
from mav_nmpc.solver.scene import Scene
from mav_nmpc.world.space import Space


def space_with(*specs, high=(49.66, 49.66, 9.66)):
    scene = Scene([shape_from(spec).placed(f"o{n}") for n, spec in enumerate(specs)])
    return Space(scene, 0.0, 0.34, np.array([-high[0], -high[1], 0.34]), np.array(high))


def find(space, start, goal):
    return Search(space).find(np.array(start, dtype=float), np.array(goal, dtype=float))


def test_open_space_gives_a_straight_line():
    way = find(space_with(PILLAR), (2, 2, 1), (42, 2, 1))
    assert way.arrives
    assert arc_lengths(way.points)[-1] == pytest.approx(40)


def test_the_way_round_a_pillar_is_short_level_and_roomy():
    way = find(space_with(PILLAR), (-2, 0, 1), (2, 0, 1))
    assert arc_lengths(way.points)[-1] < 4.55
    assert np.ptp(way.points[:, 2]) < 0.01
    assert way.spare_m.min() > 0.08


@pytest.mark.parametrize("y", np.linspace(1.0, 1.06, 4))
@pytest.mark.parametrize(("half_m", "passable"), [(0.4, True), (0.32, False)])
def test_a_window_with_a_decimetre_to_spare_is_found_wherever_the_cells_fall(y, half_m, passable):
    z = 0.5 + y
    wall = [
        box((0, -9, 0), (0.01, y - half_m, 9)),
        box((0, y + half_m, 0), (0.01, 9, 9)),
        box((0, -9, 0), (0.01, 9, z - half_m)),
        box((0, -9, z + half_m), (0.01, 9, 9)),
    ]
    way = find(space_with(*wall, high=(3, 3, 3)), (-2, -1, 1), (2, -1, 1))
    assert way.arrives == passable
    assert way.spare_m.min() > -0.015
    np.testing.assert_allclose(way.points[-1], (2 if passable else -0.36, -1, 1), atol=0.12)


def test_a_sealed_room_in_the_whole_arena_is_known_to_be_out_of_reach():
    shell = {
        "type": "inequalities",
        "h": ["1.1 - hypot(hypot(x, y), z - 3)", "hypot(hypot(x, y), z - 3) - 1"],
    }
    way = find(space_with(shell), (-5, 0, 3), (0.2, 0, 3))
    assert not way.arrives
    assert np.linalg.norm(way.points[-1] - (0.2, 0, 3)) < 1.35


def test_the_nearest_free_point_stays_in_the_arena():
    mat = box((-1, -2, 0), (1, 2, 1.5))
    free = space_with(mat).nearest_free(np.array([0.3, 0, 0.1]), toward=np.array([-5.0, 0, 1]))
    assert free[0] >= 1.34
    assert free[2] >= 0.34
    assert np.linalg.norm(free - (0.3, 0, 0.34)) == pytest.approx(1.04, abs=0.01)


def test_the_reference_keeps_to_the_pace_and_ends_at_rest():
    route = Route(find(space_with(), (0, 0, 1), (6, 0, 1)))
    reference = route.reference(np.zeros(3), Pace(2.0, 3.0, 1.5), steps=120, dt=0.05)
    speeds = reference.velocities[:, 0]
    assert speeds.max() == pytest.approx(2.0)
    assert np.diff(speeds).max() == pytest.approx(3.0 * 0.05)
    assert np.diff(speeds).min() > -0.25
    np.testing.assert_allclose([*reference.positions[-1], speeds[-1]], [6, 0, 1, 0])


def test_a_threaded_job_is_never_waited_for_and_a_newer_one_supersedes_it():
    release, done = threading.Event(), threading.Event()
    background = Background(threaded=True)
    background.start(lambda: release.wait(30) and "old", 0.0)
    assert background.take(9.0) is None
    background.start(lambda: "new", 0.0)
    background._job.add_done_callback(lambda _: done.set())
    release.set()
    assert done.wait(30)
    assert background.take(9.0) == "new"
    background.close()
