"""Each shape's distance in the C core, against its own surface and against known answers."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull, KDTree

from mav_nmpc.config import ConfigError, shape_from
from mav_nmpc.obstacles import SHAPE_TYPES
from mav_nmpc.obstacles.polytope import MAX_HULL_VERTICES
from mav_nmpc.sim.world.solid import Solid
from mav_nmpc.solver.field import Cloud
from mav_nmpc.solver.scene import Obstacle, Scene

POSE = {"center": [0.3, -0.2, 0.1], "rpy": [0.4, -0.7, 2.0], "velocity": [0.1, 0.2, -0.1]}
# A new shape needs one entry here.
EXAMPLES = {
    "sphere": {**POSE, "radius": 0.6},
    "cylinder": {**POSE, "radius": 0.4, "height": 1.5},
    "box": {**POSE, "size": [0.3, 1.6, 0.9]},
    "ellipsoid": {**POSE, "radii": [0.05, 1.2, 0.6]},
    "polytope": {"vertices": [0, 0, 0, 2, 0, 0, 0, 0.3, 0, 0, 0, 1, 0.1, 0.1, 0.1, -1, 0.3, 1]},
}
POINTS = np.random.default_rng(0).uniform(-1.3, 1.3, (600, 3))
BALL = shape_from({"type": "sphere", "center": [0, 0, 0], "radius": 0.5}).field()


def measure(spec, points=POINTS, time_s=0.0, cutoff_m=3.0):
    return Scene([shape_from(spec).placed("it")]).measure(points, time_s, cutoff_m)


def test_every_shape_has_an_example():
    assert set(SHAPE_TYPES) == {*EXAMPLES, "inequalities", "mesh", "cloud"}


@pytest.mark.parametrize("kind", EXAMPLES)
def test_the_distance_is_the_simulators_and_the_normal_is_its_gradient(kind):
    spec = {"type": kind, **EXAMPLES[kind]}
    nearest = measure(spec, time_s=2.0)
    truth = Solid("", shape_from(spec)).distance(POINTS, np.full(len(POINTS), 2.0), 9.0)
    outside = truth > 0.005
    np.testing.assert_allclose(nearest.distance_m[outside], truth[outside], atol=2e-3)
    assert np.all(nearest.distance_m[~outside] < 0.007)
    moved = measure(spec, POINTS + 1e-5 * nearest.normal, time_s=2.0)
    np.testing.assert_allclose((moved.distance_m - nearest.distance_m) / 1e-5, 1, atol=1e-2)


@pytest.mark.parametrize("kind", EXAMPLES)
def test_the_mesh_lies_on_the_surface_and_faces_out(kind):
    spec = {"type": kind, **EXAMPLES[kind]}
    vertices, triangles = shape_from(spec).mesh(2.0, (-9, -9, -9), (9, 9, 9))
    np.testing.assert_allclose(measure(spec, vertices, 2.0).distance_m, 0, atol=1e-3)
    assert measure(spec, vertices.mean(axis=0), 2.0).distance_m[0] < -0.04
    assert np.linalg.det(vertices[triangles]).sum() / 6 == pytest.approx(
        ConvexHull(vertices).volume
    )


@pytest.mark.parametrize("kind", ["sphere", "cylinder", "box", "ellipsoid"])
def test_the_very_centre_has_a_way_out(kind):
    nearest = measure({"type": kind, **EXAMPLES[kind], "rpy": [0, 0, 0]}, POSE["center"])
    assert nearest.distance_m[0] < 0
    assert np.linalg.norm(nearest.normal[0]) == pytest.approx(1)


X, Y, Z = POINTS.T
TORUS = np.hypot(np.hypot(X, Y) - 0.8, Z) - 0.15
REGIONS = {
    "torus": (["0.15^2 - (sqrt(x^2 + y^2) - 0.8)^2 - z^2"], TORUS),
    "quartic torus": (["4*0.64*(x^2 + y^2) - (x^2 + y^2 + z^2 + 0.64 - 0.15^2)^2"], TORUS),
    "wire": (["0.002^2 - x^2 - y^2"], np.hypot(X, Y) - 0.002),
    "foil": (["x", "0.001 - x"], np.abs(X - 0.0005) - 0.0005),
    "ball that grows": (["0.1 + 0.2*t - sqrt(x^2 + y^2 + z^2)"], np.hypot(np.hypot(X, Y), Z) - 0.5),
    "hollow": (["x^2 + y^2 - 1"], 1 - np.hypot(X, Y)),
    "cube": (
        [f"0.15 {sign} {axis}" for axis in "xyz" for sign in "+-"],
        np.linalg.norm(np.maximum(np.abs(POINTS) - 0.15, 0), axis=1)
        + np.minimum(np.abs(POINTS).max(axis=1) - 0.15, 0),
    ),
    "blade": (
        ["y + 0.05*x", "0.05*x - y"],
        np.where(
            X + 0.05 * np.abs(Y) < 0, np.hypot(X, Y), (np.abs(Y) - 0.05 * X) / np.hypot(1, 0.05)
        ),
    ),
}


@pytest.mark.parametrize(
    "scaling", ["{}", "1e-9 * ({})", "1e12 * ({})", "({}) * exp(2*y)", "({})^3"]
)
@pytest.mark.parametrize("name", REGIONS)
def test_a_region_is_measured_in_metres_however_its_formulas_are_scaled(name, scaling):
    formulas, truth = REGIONS[name]
    spec = {"type": "inequalities", "h": [scaling.format(h) for h in formulas]}
    matters = truth < 0.6
    found = measure(spec, POINTS[matters], time_s=2.0, cutoff_m=1.1).distance_m
    outside = truth[matters] > 0
    np.testing.assert_allclose(found[outside], truth[matters][outside], atol=0.002, rtol=0.015)
    np.testing.assert_allclose(found, truth[matters], atol=0.03)


def test_a_wavy_wall_is_measured_to_its_nearest_crest():
    along = np.linspace(-4, 4, 8001)
    curve = KDTree(np.column_stack([0.3 * np.sin(6 * along), along]))
    before = POINTS[0.3 * np.sin(6 * Y) > X]
    truth = curve.query(before[:, :2])[0]
    found = measure({"type": "inequalities", "h": ["x - 0.3*sin(6*y)"]}, before, cutoff_m=1.1)
    np.testing.assert_allclose(found.distance_m[truth < 0.6], truth[truth < 0.6], atol=0.01)


def test_a_formula_is_empty_where_it_is_not_defined():
    dome = {"type": "inequalities", "h": ["sqrt(1 - x^2 - y^2) - z", "z"]}
    distances = measure(dome, [[0, 0, 1.4], [1.3, 0, 0.2], [3, 0, 0.5]], cutoff_m=1.0).distance_m
    np.testing.assert_allclose(distances, [0.4, np.hypot(1.3, 0.2) - 1, 1.0], atol=0.02)


def test_a_product_penalty_is_not_solid():
    assert measure({"type": "inequalities", "h": ["x"], "penalty": "product"}).obstacle.max() == -1


@pytest.mark.parametrize("count", [1, 16, 17, 5000])
def test_a_cloud_gives_its_nearest_point(count):
    points = np.random.default_rng(count).normal(size=(count, 3)).round(1)
    nearest = Scene([Obstacle("cloud", Cloud.of(points))]).measure(POINTS, 0.0, 1.5)
    np.testing.assert_allclose(nearest.distance_m, np.minimum(KDTree(points).query(POINTS)[0], 1.5))


def test_a_path_and_a_growing_padding_are_followed_in_time():
    path = np.array([[1.0, 2, 0, 0], [2.0, 1, 0, 0], [4.0, 3, 0, 0]])
    obstacle = Obstacle(
        "", BALL, epoch_s=1, path=path, padding_m=0.1, padding_rate_m_s=0.1, padding_limit_m=0.35
    )
    times_s = [0, 1.5, 2, 3, 9]
    scene = Scene([obstacle])
    np.testing.assert_allclose(
        scene.measure(np.zeros((5, 3)), times_s, 9, padded=False).distance_m,
        [1.5, 1, 0.5, 1.5, 2.5],
    )
    np.testing.assert_allclose(
        scene.measure(np.zeros((5, 3)), times_s, 9).distance_m, [1.4, 0.85, 0.3, 1.2, 2.15]
    )


POLE = {"type": "box", "center": [0, 4, 0], "size": [7, 0.2, 0.2], "rpy": [0, 0, np.pi / 2]}


@pytest.mark.parametrize(
    "obstacle",
    [
        Obstacle("turns back", BALL, path=np.array([[0.0, 9, 0, 0], [5, 1, 0, 0], [9, 9, 0, 0]])),
        Obstacle("padded", BALL, center=(4, 0, 0), padding_m=3),
        Obstacle("seen late", BALL, center=(3, 0, 0), velocity=(-2, 0, 0), epoch_s=4),
        shape_from(POLE).placed("turned"),
    ],
    ids=lambda obstacle: obstacle.name,
)
def test_a_short_cutoff_loses_no_obstacle_that_comes_within_it(obstacle):
    nearest = Scene([obstacle]).measure(np.zeros((3, 3)), [0, 5, 9], cutoff_m=0.6)
    assert nearest.distance_m[1] == pytest.approx(0.5)


def test_the_distance_is_from_the_nearest_corner_point():
    scene = Scene([Obstacle("", BALL, center=(2, 0, 0))], [0, 1, 0, 0.4, 0, 0])
    assert scene.measure([0, 0, 0], 0.0, 9.0).distance_m[0] == pytest.approx(1.1)


def test_a_polytope_with_square_faces_is_the_box_that_it_describes():
    box = {"type": "box", "center": [0.2, 0, 0], "size": [0.3, 1.6, 0.9]}
    corners = shape_from(box).outline() + box["center"]
    hull = measure({"type": "polytope", "vertices": corners.ravel().tolist()})
    np.testing.assert_allclose(hull.distance_m, measure(box).distance_m, atol=1e-9)
    np.testing.assert_allclose(hull.normal, measure(box).normal, atol=1e-6)


@pytest.mark.parametrize("union", ["max({0}, {1})", "max({1}, {0})", "-min(-({0}), -({1}))"])
def test_a_union_keeps_one_part_where_the_other_is_not_defined(union):
    h = union.format("0.25 - (x - 3)^2 - y^2 - z^2", "sqrt(1 - x^2 - y^2) - abs(z)")
    found = measure({"type": "inequalities", "h": [h]}, [[3, 0.7, 0], [3, 0.3, 0]], cutoff_m=1.0)
    np.testing.assert_allclose(found.distance_m, [0.2, -0.2], atol=1e-3)


def test_the_largest_polytope_can_be_measured_and_a_larger_one_is_refused():
    points = np.random.default_rng(0).normal(size=(MAX_HULL_VERTICES + 1, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    found = measure({"type": "polytope", "vertices": points[1:].ravel().tolist()}, 2 * points[1:])
    np.testing.assert_allclose(found.distance_m, 1)
    with pytest.raises(ConfigError, match="corners"):
        shape_from({"type": "polytope", "vertices": points.ravel().tolist()})
