from types import SimpleNamespace

import numpy as np
import pytest
from visualization_msgs.msg import Marker

from mav_nmpc.config import Config, shape_from
from mav_nmpc.ros.messages.markers import POINTS_PER_MESSAGE, Painter, Scene

STEP = SimpleNamespace(time_s=0.0, position=(1, 2, 3), orientation=(1, 0, 0, 0), goal=(4, 5, 6))
EMPTY = Scene(STEP, Config(), "vicon", {}, np.empty((0, 3)), None, None)


def ball(x):
    return shape_from({"type": "sphere", "center": [x, 0, 1], "radius": 0.2})


def view(painter, scene, shown=None):
    """What RViz shows after one more message."""
    shown = {} if shown is None else shown
    for marker in painter.paint(scene):
        if marker.action == Marker.DELETE:
            shown.pop(marker.ns, None)
        else:
            shown[marker.ns] = marker
    return shown


def corners(marker):
    return np.array([(point.x, point.y, point.z) for point in marker.points])


def test_everything_is_drawn_and_what_is_gone_vanishes():
    line, painter = np.array([[0.0, 0, 1], [1, 0, 1]]), Painter()
    full = EMPTY._replace(obstacles={"a": ball(1)}, points=line, route=line, trajectory=line)
    shown = view(painter, full)
    always = {"arena", "vehicle", "heading", "goal"}
    assert set(shown) == always | {"obstacles/a", "points", "route", "trajectory"}
    assert {marker.header.frame_id for marker in shown.values()} == {"vicon"}
    assert (shown["obstacles/a"].scale.z, shown["obstacles/a"].pose.position.x) == (0.4, 1)
    edges = corners(shown["arena"]).reshape(12, 2, 3)
    assert sorted(np.abs(edges[:, 0] - edges[:, 1]).sum(axis=1)) == [10] * 4 + [100] * 8
    assert set(view(painter, EMPTY, shown)) == always


def test_a_late_viewer_gets_a_large_scene_in_small_messages_while_one_obstacle_moves():
    obstacles, painter, shown = {f"b{i}": ball(i / 50) for i in range(1000)}, Painter(), {}
    for _ in range(7):
        assert len(painter.paint(EMPTY._replace(obstacles=obstacles))) < 250
    for turn in range(7):
        obstacles["b500"] = ball(turn)
        view(painter, EMPTY._replace(obstacles=obstacles), shown)
        assert shown["obstacles/b500"].pose.position.x == turn
    assert sum(name.startswith("obstacles/") for name in shown) == 1000


def test_a_formula_is_drawn_where_it_is_now_with_few_points():
    shape = shape_from({"type": "inequalities", "h": ["1 - (x - t)^2 - y^2 - (z - 2)^2"]})
    painter = Painter()
    for time_s in (0.0, 3.0):
        step = SimpleNamespace(**{**vars(STEP), "time_s": time_s})
        shown = view(painter, EMPTY._replace(step=step, obstacles={"bubble": shape}))
        surface = corners(shown["obstacles/bubble"])
        assert 300 < len(surface) <= POINTS_PER_MESSAGE
        assert np.linalg.norm(surface - (time_s, 0, 2), axis=1) == pytest.approx(1, abs=0.05)
