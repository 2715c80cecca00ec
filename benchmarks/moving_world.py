"""Walkers, a thrown ball, a range sensor and a trajectory, each from seeds.

python -m benchmarks.moving_world walkers|ball|unknown_forest|figure_eight
"""

import math
import sys
from dataclasses import replace

import numpy as np

from benchmarks.batch import Result, batch_arguments, batch_config, run_all, seeds_of, verdict
from benchmarks.scenes import make_scene
from mav_nmpc.common.signals import Trajectory
from mav_nmpc.config import with_changes
from mav_nmpc.sim.lockstep import Flight, start_flight


def _result(seed: int, succeeded: bool, *flights: Flight, error_m: float = 0.0) -> Result:
    contact = any(flight.contacts or flight.touchdowns for flight in flights)
    clearance_m = min(flight.least_clearance().distance_m for flight in flights)
    return Result(seed, succeeded, contact, clearance_m, flights[0].now_s, error_m)


def walkers(seed: int) -> Result:
    """Across a room where five people wander, under a ceiling too low to fly over them."""
    config = batch_config(
        {
            "arena": {"min": [-8, -8, 0], "max": [8, 8, 2]},
            "simulator": {"walkers": {"count": 5, "speed": 1.5, "turn_rate": 1.0, "area": 3.0}},
        }
    )
    angle = np.random.default_rng(seed).uniform(0, math.tau)
    x, y = 6 * math.cos(angle), 6 * math.sin(angle)
    flight = start_flight(config, (x, y, 1.0), seed=seed)
    return _result(seed, flight.fly_to((-x, -y, 1.0), 40.0), flight)


def ball(seed: int, speed_m_s: float = 4.0) -> Result:
    """A tracked ball comes straight at a hovering vehicle from 5 m; it then goes back."""
    random, hover = np.random.default_rng(seed), np.array([0.0, 0.0, 2.0])
    direction = np.array([*random.normal(size=2), 0.0]) if seed else np.array([1.0, 0.0, 0.0])
    direction = direction / np.linalg.norm(direction) + (
        0,
        0,
        random.uniform(-0.3, 0.3) * bool(seed),
    )
    direction /= np.linalg.norm(direction)
    shape = {"type": "sphere", "center": (hover + 5 * direction).tolist(), "radius": 0.15}
    flight = start_flight(
        batch_config({"obstacles": {"ball": {**shape, "pose_topic": "ball"}}}), hover, seed=seed
    )
    flight.world.move_obstacle(
        "ball",
        lambda t: tuple(hover + (5 - speed_m_s * max(t - 1, 0)) * direction),
        noise_m=0.002 * bool(seed),
    )
    flight.advance(3.0)
    return _result(seed, flight.run_until(lambda: flight.is_at(hover), 5.0), flight)


def unknown_forest(seed: int) -> Result:
    """The controller is told of no obstacle, and sees 5 m."""
    scene = make_scene("forest", seed)
    config = with_changes(scene.config, {"simulator.range_sensor.range": 5.0})
    hidden = replace(config.simulator, obstacles=config.obstacles)
    flight = start_flight(replace(config, obstacles={}, simulator=hidden), scene.start, seed=seed)
    flight.advance(0.3)
    return _result(seed, flight.fly_to(scene.goal, 40.0), flight)


def eight(times_s: np.ndarray) -> Trajectory:
    """4 x 2 m at up to 2 m/s, from rest."""
    top_rate, ramp_s = 2 / math.hypot(2, 2), 2.0
    fade = np.exp(-((times_s / ramp_s) ** 2))
    rate, quickening = top_rate * (1 - fade), top_rate * fade * 2 * times_s / ramp_s**2
    erf = np.array([math.erf(time_s / ramp_s) for time_s in times_s])
    phase = top_rate * (times_s - ramp_s * math.sqrt(math.pi) / 2 * erf)
    zero = np.zeros_like(phase)
    slope = np.column_stack([2 * np.cos(phase), 2 * np.cos(2 * phase), zero])
    bend = np.column_stack([-2 * np.sin(phase), -4 * np.sin(2 * phase), zero])
    return Trajectory(
        times_s,
        np.column_stack([2 * np.sin(phase), np.sin(2 * phase), zero + 1.5]),
        slope * rate[:, None],
        bend * rate[:, None] ** 2 + slope * quickening[:, None],
    )


def figure_eight(seed: int) -> Result:
    """Two laps. Odd seeds give positions only; seeds above 1 draw the attitude lag too."""
    lag_s = np.random.default_rng(seed).uniform(0.08, 0.5) if seed > 1 else 0.2
    config = batch_config({"simulator": {"attitude_time_constant": lag_s}})
    flight = start_flight(config, (0.0, 0.0, 1.5), seed=seed)
    given = eight(np.arange(0.0, 23.0, 0.1))
    flight.controller.orders.set_trajectory(
        Trajectory(given.times_s, given.positions) if seed % 2 else given, 0.0
    )
    flight.advance(20.0)
    path = flight.path
    error_m = math.sqrt(
        np.mean(np.sum((path.positions - eight(path.times_s).positions) ** 2, axis=1))
    )
    return _result(seed, error_m < 0.05, flight, error_m=error_m)


CASES = {
    case.__name__: (case, count)
    for case, count in (
        (walkers, 200),
        (ball, 50),
        (unknown_forest, 30),
        (figure_eight, 20),
    )
}


def main() -> int:
    parser = batch_arguments(__doc__, 0, "runs; by default, as many as the docs report")
    parser.add_argument("case", choices=CASES)
    args = parser.parse_args()
    case, usual_count = CASES[args.case]
    args.count = args.count or usual_count
    results = run_all(case, seeds_of(args), args.jobs)
    return verdict(args.case, results)


if __name__ == "__main__":
    sys.exit(main())
