"""Flies through scenes that the controller knows only from its sensor, with `points.range` set.

camera: forests, blind corners and dead ends, with a forward camera and goals in every direction.
lidar: fast through forests 60 m deep, with a lidar that sweeps. long: the memory over 2 km.
"""

import itertools
import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import psutil

from benchmarks.batch import batch_arguments, batch_config, run_all, seeds_of
from mav_nmpc.sim.lockstep import Flight, start_flight

Obstacles = dict[str, dict[str, Any]]
CAMERA = [math.radians(87), math.radians(58)]
OUSTER_BAND = [-0.39, 0.39]
LIDARS: dict[str, tuple[dict[str, Any], list[float]]] = {
    "generic": ({"rays": 20_000, "sweeps": True}, [0.0, 0.0]),
    "ouster_os1": ({"model": "ouster_os1"}, OUSTER_BAND),
}
FLAWS = {"latency": 0.06, "strays": 0.002, "dropouts": 0.05, "noise": 0.01}
HEIGHT_M, HALF_WIDTH_M = 3.5, 7.0
LONG_M, LEG_M = 2000.0, 100.0


class Result(NamedTuple):
    seed: int
    kind: str
    arrived: bool
    contacts: int
    clearance_m: float
    took_s: float
    speed_m_s: float


def tree(x: float, y: float, radius_m: float, height_m: float = 12.0) -> dict[str, Any]:
    return {
        "type": "cylinder",
        "center": [x, y, height_m / 2],
        "radius": radius_m,
        "height": height_m,
    }


def wall(one: np.ndarray, other: np.ndarray) -> dict[str, Any]:
    (x, y), (east, north) = (one + other) / 2, other - one
    size = [math.hypot(east, north) + 0.1, 0.1, 2 * HEIGHT_M]
    return {
        "type": "box",
        "center": [x, y, HEIGHT_M],
        "size": size,
        "rpy": [0, 0, math.atan2(north, east)],
    }


def camera_scene(seed: int) -> tuple[str, Obstacles, list[float], float]:
    """The vehicle starts at the origin, and faces anywhere."""
    random, kind = np.random.default_rng([16, seed]), ("forest", "corner", "dead end")[seed % 3]
    bearing, heading = random.uniform(-math.pi, math.pi, 2)
    turn = np.array(
        [[math.cos(bearing), math.sin(bearing)], [-math.sin(bearing), math.cos(bearing)]]
    )
    side, width_m, depth_m = (
        random.choice([-1, 1]),
        random.uniform(1.3, 2.2),
        random.uniform(2, 3.5),
    )
    half_m, lines = width_m / 2, []
    if kind == "forest":
        goal = np.array([random.uniform(4, 6), 0.0]) @ turn
        places = random.uniform(-HALF_WIDTH_M, HALF_WIDTH_M, (60, 2))
        shapes = [
            tree(*place, random.uniform(0.08, 0.3))
            for place in places
            if min(math.hypot(*place), math.dist(place, goal)) > 0.9
        ]
    elif kind == "corner":  # A corridor turns, and a post stands just round its corner.
        outer = [(-1, -half_m), (depth_m + half_m, -half_m), (depth_m + half_m, 4)]
        lines = [
            [(-1, half_m), *outer],
            [(-1, half_m), (depth_m - half_m, half_m), (depth_m - half_m, 4)],
        ]
        goal = np.array([depth_m, 3.3 * side]) @ turn
        shapes = [
            tree(
                *np.array([depth_m - half_m + 0.2, side * (half_m + random.uniform(0.4, 1))])
                @ turn,
                0.1,
            )
        ]
    else:  # The goal is behind the end of a pocket, which starts ahead of the vehicle or round it.
        mouth_m, end_m = random.uniform(-1.5, 1.0), depth_m
        lines = [[(mouth_m, -width_m), (end_m, -width_m), (end_m, width_m), (mouth_m, width_m)]]
        goal, shapes = np.array([end_m + 1.5, random.uniform(-1, 1)]) @ turn, []
    for line in lines:
        corners = np.array(line) * (1, side) @ turn
        shapes += [wall(*pair) for pair in itertools.pairwise(corners)]
    obstacles = {f"o{number}": shape for number, shape in enumerate(shapes)}
    return kind, obstacles, [*goal.tolist(), random.uniform(0.5, 2.5)], heading


def camera_flight(obstacles: Obstacles, heading: float, seed: int, **more: Any) -> Flight:
    sensor = {"range": 6, "field_of_view": CAMERA, "rays": 5000, "position": [0.1, 0, 0], **FLAWS}
    settings = {
        "arena": {
            "min": [-HALF_WIDTH_M, -HALF_WIDTH_M, 0],
            "max": [HALF_WIDTH_M, HALF_WIDTH_M, HEIGHT_M],
        },
        "points": {"range": 6, "field_of_view": CAMERA},
        "simulator.range_sensor": {**sensor, "frame": "camera_optical_frame", "least_range": 0.2},
        "simulator.obstacles": obstacles,
    }
    return start_flight(batch_config(settings | more), (0.0, 1e-9), heading, seed)


def camera(seed: int) -> Result:
    kind, obstacles, goal, heading = camera_scene(seed)
    flight = camera_flight(obstacles, heading, seed)
    flight.advance(0.5)
    return _flown(flight, goal, seed, kind, 120.0)


def lidar_flight(
    seed: int,
    depth_m: float = 60.0,
    record: bool = True,
    model: str = "generic",
    sensor_errors: float = 1.0,
) -> Flight:
    sensor, band = LIDARS[model]
    random, width_m = np.random.default_rng([17, seed]), 30.0
    places = random.uniform(
        (0, -width_m / 2), (depth_m, width_m / 2), (round(0.12 * depth_m * width_m), 2)
    )
    settings = {
        "arena": {"min": [-5, -width_m / 2, 0], "max": [depth_m + 5, width_m / 2, 4]},
        "limits": {"speed": 10, "tilt": 0.8},
        "points": {"range": 20, "elevation": band},
        "simulator": {"throttle_stick": 1.0, "sensor_errors": sensor_errors},
        "simulator.range_sensor": {"range": 20, **sensor, **FLAWS},
        "simulator.obstacles": {
            f"o{n}": tree(*place, random.uniform(0.1, 0.3)) for n, place in enumerate(places)
        },
    }
    flight = start_flight(batch_config(settings), (-2.0, 0.0, 1.5), seed=seed, record=record)
    flight.advance(0.5)
    return flight


def lidar(seed: int, **options: Any) -> Result:
    return _flown(lidar_flight(seed, **options), [62.0, 0.0, 1.5], seed, "forest", 60.0)


def long() -> int:
    """One flight, on and on through the forest, so that all it sees is new."""
    flight, process, sizes_mb = lidar_flight(0, LONG_M, record=False), psutil.Process(), []
    for leg_m in np.arange(LEG_M, LONG_M + 1, LEG_M):
        # A goal may be in a tree, so it is left for the next one from near by.
        flight.controller.orders.set_goal((leg_m, 0.0, 1.5), flight.controller_time_s)
        if not flight.run_until(lambda leg_m=leg_m: flight.position[0] > leg_m - 10, 120):
            return 1
        sizes_mb.append(process.memory_info().rss / 1e6)
        voxels = len(flight.controller.surroundings.points.occupancy.voxels)
        print(f"{leg_m:.0f} m, {flight.now_s:.0f} s: {sizes_mb[-1]:.0f} MB, {voxels:,} voxels")
    growth = max(sizes_mb[len(sizes_mb) // 2 :]) / max(sizes_mb[: len(sizes_mb) // 2])
    contacts = len(flight.vehicle.collisions)
    print(f"{contacts} contacts; the second half took {growth:.2f} times the first's memory")
    return int(growth > 1.05 or contacts > 0)


def _flown(flight: Flight, goal: list[float], seed: int, kind: str, timeout_s: float) -> Result:
    start_s, distance_m = flight.now_s, math.dist(flight.position, goal)
    arrived = flight.fly_to(goal, timeout_s)
    took_s, contacts = flight.now_s - start_s, len(flight.vehicle.collisions)
    clearance_m = flight.least_clearance().distance_m
    return Result(seed, kind, arrived, contacts, clearance_m, took_s, distance_m / took_s)


def main() -> int:
    parser = batch_arguments(
        __doc__, 0, "flights; by default 200 for the camera and 50 for the lidar"
    )
    parser.add_argument("case", choices=("camera", "lidar", "long"))
    parser.add_argument("--model", choices=LIDARS, default="generic", help="of the lidar")
    parser.add_argument("--sensor-errors", type=float, default=1.0, help="of the mocap and the IMU")
    parser.add_argument("--each", action="store_true", help="print every flight")
    args = parser.parse_args()
    if args.case == "long":
        return long()
    args.count = args.count or {"camera": 200, "lidar": 50}[args.case]
    fly = (
        camera
        if args.case == "camera"
        else partial(lidar, model=args.model, sensor_errors=args.sensor_errors)
    )
    results = run_all(fly, seeds_of(args), args.jobs)
    failed = [
        each for each in results if not each.arrived or each.contacts or each.clearance_m < 0.03
    ]
    for each in results if args.each else failed:
        print(*(round(value, 2) if isinstance(value, float) else value for value in each))
    for kind in sorted({each.kind for each in results}):
        _, _, arrived, contacts, clearances_m, took_s, speeds = zip(
            *(r for r in results if r.kind == kind), strict=True
        )
        print(
            f"{kind}: {sum(arrived)} of {len(arrived)} arrived, {sum(contacts)} contacts, "
            f"least clearance {100 * min(clearances_m):.1f} cm; "
            f"{np.median(took_s):.1f} s in the median and {max(took_s):.1f} s at most; "
            f"{np.mean(speeds):.2f} m/s in the mean, and {min(speeds):.2f} at least"
        )
    return int(
        bool(failed) or (args.case == "lidar" and np.mean([r.speed_m_s for r in results]) <= 6)
    )


if __name__ == "__main__":
    raise SystemExit(main())
