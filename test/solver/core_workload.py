"""Drives every part of the C core, as built at the path in argv. Run under the sanitizers."""

import sys

import cffi
import numpy as np

load = cffi.FFI.dlopen
cffi.FFI.dlopen = lambda ffi, path: load(ffi, path if "eskf" in path else sys.argv[1])


def main():
    from mav_nmpc.config import config_from
    from mav_nmpc.planning.problem import Problem
    from mav_nmpc.planning.search import Search
    from mav_nmpc.solver.binding import core
    from mav_nmpc.solver.field import Cloud
    from mav_nmpc.solver.scene import Obstacle, Scene
    from mav_nmpc.world.space import Space

    random = np.random.default_rng(0)
    shapes = {
        "egg": {"type": "ellipsoid", "center": [0, 0, 1], "radii": [0.5, 0.2, 0.9]},
        "gem": {"type": "polytope", "vertices": random.normal(1, 0.4, 90).tolist()},
        "hoop": {"type": "inequalities", "h": ["0.04 - (hypot(y, z - 1) - 0.8)^2 - (x - t)^2"]},
        "odd": {"type": "inequalities", "h": ["log(x - 2)", "1/y", "tan(z)^y", "sqrt(3 - x)"]},
        "soft": {"type": "inequalities", "h": ["1 - x^2", "sqrt(y)"], "penalty": "product"},
        **{
            f"b{n}": {"type": "sphere", "center": [-1, n / 300, 1], "radius": 0.1}
            for n in range(300)
        },
    }
    obstacles = [
        shape.placed(name) for name, shape in config_from({"obstacles": shapes}).obstacles.items()
    ]
    obstacles += [Obstacle("cloud", Cloud.of(random.normal(2, 0.3, (n, 3)))) for n in (1, 17, 500)]
    obstacles += [Obstacle("mesh", Cloud.of(random.normal(3, 0.2, (n, 3, 3)))) for n in (1, 5, 99)]
    obstacles += [Obstacle("sliver", Cloud.of(np.full((2, 3, 3), 2.5)))]
    obstacles += [
        Obstacle("peer", obstacles[0].geometry, path=np.array([[0.0, 1, 1, 1]] * n)) for n in (1, 3)
    ]
    scene = Scene(obstacles, [0, 0, 0, 0.1, 0, 0])
    for lanes in (1, 2):
        assert core.nmpc_select_lanes(lanes) == lanes
        for steps, integrator, direction in (
            (5, "rk4", "gauss_newton"),
            (48, "euler", "lbfgs"),
            (63, "euler", "gauss_newton"),
        ):
            settings = {
                "horizon": {"steps": steps, "integrator": integrator},
                "solver": {"direction": direction, "max_iterations": 25},
                "weights.input_rate": [steps % 2] * 3,
            }
            problem = Problem(config_from(settings), scene)
            for size, shift in ((1.0, 1.0), (1.0, 0.4), (1e200, 1e30), (1.0, 0.0)):
                problem.state[:], problem.native.shift_steps = size * random.normal(size=8), shift
                assert np.isfinite(problem.solve(core.NMPC_FROM_LAST_PLAN).inputs).all()
        for count in (0, 1, 9, 49):
            scene.measure(random.normal(size=(count, 3)), 0.5, 2.0)
    space = Space(scene, 0.0, 0.3, np.array([-3.0, -2, 0.3]), np.array([3.0, 2, 2]))
    assert Search(space).find(np.array([-2.5, 0.5, 1]), np.array([1.5, -1.5, 1])).arrives
    map_scans(random)
    fly()
    print("done")


def fly():
    """A whole flight reaches the estimators' sums, the reference and the check of a plan."""
    from mav_nmpc.config import config_from
    from mav_nmpc.sim.lockstep import start_flight

    flight = start_flight(config_from({"limits.speed": 6}), (0, 0, 1))
    assert flight.fly_to((0, 0, 1), 1) and flight.fly_to((12, 1, 2), 10)


def map_scans(random):
    from mav_nmpc.config import config_from
    from mav_nmpc.world.placement import Placed
    from mav_nmpc.world.sensor import Circumstances
    from mav_nmpc.world.sensor_map import SensorMap
    from mav_nmpc.world.sight import Sight

    config, known = config_from({"points.range": 6}), SensorMap()
    now = Circumstances(config, True, np.empty((0, 4)), np.empty((0, 4)))
    poles = [[0, 0, 2], [0, 0, -2], [-2, 0, 0], [-2, -0.0, 0], [np.nan, 1, 1], [1e30, 0, 0]]
    for index, count in enumerate((0, 1, 20_000, 20_000, 20_000)):
        pose = np.eye(4)
        pose[:3, 3] = (0, 0.05 * index - 0.2, 4.0)
        rays = random.normal(size=(count, 3))
        points = np.vstack([poles, (3, 3.1, 3) * rays / np.linalg.norm(rays, axis=1)[:, None]])
        known = known.with_scans([Placed(points, "lidar", 0.1 * index, pose, pose)], now)
    corners = np.zeros((1, 3))
    sight = Sight(known.occupancy, known.freshest, config, pose[:3, 3], 0.0, corners, False)
    path = np.zeros((60, 3))
    path[:, 0], path[:, 2] = np.arange(60) / 10, 4.0
    assert 20 < sight.along(path, path[0], 0.0).points < 30


main()
