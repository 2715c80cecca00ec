"""Flies with real range sensors through scenes that the controller knows only from them.

faulty: each flight has a random fault of the sensor. Nothing may be touched, and a flight that does
not arrive must name the sensor and land when it is told to.
sound: every flight must arrive, with no fault of the sensor.
"""

import math
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks import unseen
from benchmarks.batch import batch_arguments, batch_config, run_resumably, seeds_of
from mav_nmpc.common.signals import Mounting
from mav_nmpc.sim.lockstep import Flight, start_flight
from mav_nmpc.sim.world import scan_faults as faults
from mav_nmpc.sim.world.range_sensor import mounting_of

Random = np.random.Generator
SENSORS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "realsense_d435": ({"range": 6}, {"range": 5, "field_of_view": [1.5, 1.0]}),
    # A level Mid-360 hardly sees below the level, so labs lean it forward.
    "livox_mid360": (
        {"range": 20, "rpy": [0, 0.35, 0]},
        {"range": 15, "elevation": [-0.12, 0.9]},
    ),
    "ouster_os1": ({"range": 20}, {"range": 15, "elevation": unseen.OUSTER_BAND}),
}
"""The simulator's settings of each sensor, and the `points` settings that a user would give."""
FLAWS = {"latency": 0.06, "strays": 0.002, "dropouts": 0.05}
SENSOR_FAULTS = ("range sensor", "cloud frame", "unseen way")
TIMEOUT_S, GIVING_UP_S, LANDING_S = 120.0, 15.0, 45.0


class Result(NamedTuple):
    seed: int
    sensor: str
    scene: str
    fault: str
    onset_s: float
    arrived: bool
    contacts: int
    clearance_m: float
    took_s: float
    named: list[str]
    landed: bool

    @property
    def is_good(self) -> bool:
        if self.fault == "none":
            return self.arrived and not (self.contacts or self.named)
        return not self.contacts and (self.arrived or (bool(self.named) and self.landed))


def _signed(random: Random, least: float, most: float) -> float:
    """Small faults are as likely as large ones, since those are the hard ones to find."""
    return float(random.choice([-1, 1]) * math.exp(random.uniform(*np.log([least, most]))))


def _turned(axis: Any, angle_rad: float, mounting: Mounting) -> faults.ScanFault:
    turn = Rotation.from_rotvec(angle_rad * np.divide(axis, np.linalg.norm(axis)))
    return faults.misplaced(mounting, turn.as_matrix())


def _sector_covered(mounting: Mounting, random: Random) -> faults.ScanFault:
    middle, half = random.uniform(-0.8, 0.8), random.uniform(0.15, 1.5)
    return faults.covered(mounting, lambda bearing, _: np.abs(bearing - middle) < half)


def _edge_covered(mounting: Mounting, random: Random) -> faults.ScanFault:
    sign, edge = random.choice([-1, 1]), random.uniform(-0.05, 0.25)
    return faults.covered(mounting, lambda _, elevation: sign * elevation > edge)


def _shifted(mounting: Mounting, random: Random) -> faults.ScanFault:
    way = random.normal(size=3)
    return faults.misplaced(
        mounting, np.eye(3), _signed(random, 0.03, 0.3) * way / math.hypot(*way)
    )


def _short_sighted(_: Mounting, random: Random) -> faults.ScanFault:
    reach_m = random.uniform(1.5, 4)
    return faults.changed(lambda p: np.where(_ranges(p) < reach_m, p, np.nan))


def _noisy(_: Mounting, random: Random) -> faults.ScanFault:
    noise_m = abs(_signed(random, 0.03, 0.3))
    return faults.changed(lambda p: p * (1 + random.normal(0, noise_m, (len(p), 1)) / _ranges(p)))


def _dusty(_: Mounting, random: Random) -> faults.ScanFault:
    share = abs(_signed(random, 0.01, 0.8))

    def change(points: np.ndarray) -> np.ndarray:
        is_dust, nearer = random.random((2, len(points), 1))
        return np.where(is_dust < share, nearer * points, points)

    return faults.changed(change)


def _sparse(_: Mounting, random: Random) -> faults.ScanFault:
    kept = abs(_signed(random, 0.005, 0.5))
    return faults.changed(lambda p: np.where(random.random((len(p), 1)) < kept, p, np.nan))


def _ranges(points: np.ndarray) -> np.ndarray:
    return np.linalg.norm(points, axis=1, keepdims=True)


_AXES = Rotation.create_group("O")[1:]
INJECTED: dict[str, Callable[[Mounting, Random], faults.ScanFault]] = {
    "silent": lambda m, r: faults.silent,
    "frozen": lambda m, r: faults.frozen(),
    "stamp offset": lambda m, r: faults.restamped(_signed(r, 0.03, 1.5)),
    "drifting clock": lambda m, r: faults.restamped(0.0, _signed(r, 0.005, 0.1)),
    "clock from power-on": lambda m, r: faults.restamped(r.uniform(100, 1e4)),
    "late": lambda m, r: faults.queued(int(r.integers(1, 12)), keeps_stamps=True),
    "late and restamped": lambda m, r: faults.queued(int(r.integers(1, 8)), keeps_stamps=False),
    "lost clouds": lambda m, r: faults.thinned(r.uniform(0.1, 0.6), r),
    "no point times": lambda m, r: faults.untimed,
    "swapped axes": lambda m, r: faults.misplaced(m, _AXES[r.integers(len(_AXES))].as_matrix()),
    "mirrored": lambda m, r: faults.misplaced(m, np.diag(r.permutation([-1, 1, 1]))),
    "turned": lambda m, r: _turned(r.normal(size=3), _signed(r, 0.05, 1.5), m),
    "turned about z": lambda m, r: _turned((0, 0, 1), _signed(r, 0.05, math.pi), m),
    "shifted": _shifted,
    "wrong scale": lambda m, r: faults.misplaced(m, math.exp(_signed(r, 0.05, 7)) * np.eye(3)),
    "sector covered": _sector_covered,
    "edge covered": _edge_covered,
    "short range": _short_sighted,
    "guards": lambda m, r: faults.guards(m, r.uniform(0.24, r.uniform(0.26, 0.36), 40), r),
    "noise": _noisy,
    "dust": _dusty,
    "sparse": _sparse,
    "zeros": lambda m, r: faults.changed(np.zeros_like),
}
MISSTATED: dict[str, Callable[[dict[str, Any]], dict[str, Any]]] = {
    "no view given": lambda points: {"range": points["range"]},
    "view overstated": lambda points: {
        "range": points["range"],
        "field_of_view": [2.0, 1.5] if "field_of_view" in points else [6.2832, 1.03],
    },
}
FAULTS = (*INJECTED, *MISSTATED, "knocked", "blank walls")


def scene_of(seed: int) -> tuple[str, unseen.Obstacles, list[float], float]:
    """The walls and trees get a table and a shelf, which a wrong view would hide."""
    kind, obstacles, goal, heading = unseen.camera_scene(seed)
    random = np.random.default_rng([28, seed])
    if kind == "forest":
        for name, share, height_m in (("table", 0.4, 0.7), ("shelf", 0.65, 1.9)):
            x, y = share * np.array(goal[:2]) + random.uniform(-0.3, 0.3, 2)
            obstacles[name] = {"type": "box", "center": [x, y, height_m], "size": [1, 1, 0.05]}
    return kind, obstacles, goal, heading


def flight_of(seed: int, is_faulty: bool) -> tuple[Flight, list[float], Result]:
    """The vehicle stands, with its fault set to begin at once or at some moment of the flight."""
    random = np.random.default_rng([29, seed])
    fault = FAULTS[random.integers(len(FAULTS))] if is_faulty else "none"
    model = "realsense_d435" if fault == "blank walls" else list(SENSORS)[seed // 3 % len(SENSORS)]
    sensor, points = SENSORS[model]
    kind, obstacles, goal, heading = scene_of(seed)
    half_m = unseen.HALF_WIDTH_M
    config = batch_config(
        {
            "arena": {"min": [-half_m, -half_m, 0], "max": [half_m, half_m, unseen.HEIGHT_M]},
            "points": MISSTATED.get(fault, dict)(points),
            "simulator.range_sensor": {"model": model, **sensor, **FLAWS},
            "simulator.obstacles": obstacles,
        }
    )
    flight = start_flight(config, (0.0, 1e-9), heading, seed)
    onset_s = 0.0
    if fault in INJECTED:
        onset_s = float(random.choice([0.0, random.uniform(3, 9)]))
        mounting = mounting_of(config, "")
        assert mounting
        flight.inject_scans(INJECTED[fault](mounting, random), after_s=onset_s)
    elif fault == "knocked":
        onset_s = float(random.choice([0.0, random.uniform(3, 9)]))
        axis = random.choice([random.normal(size=3), np.array([0, 0, 1])])
        turn = Rotation.from_rotvec(_signed(random, 0.05, math.pi) * axis / np.linalg.norm(axis))
        knock = faults.knocked(flight.world.scanners[""], turn.as_matrix())
        flight.inject_scans(knock, after_s=onset_s)
    elif fault == "blank walls":
        flight.world.scanners[""].blank = set(obstacles)
    return flight, goal, Result(seed, model, kind, fault, onset_s, False, 0, 0.0, 0.0, [], False)


def fly(case: tuple[int, bool]) -> Result:
    flight, goal, result = flight_of(*case)
    orders = flight.controller.orders
    faulty_s: Counter[str] = Counter()
    period_s = 1 / flight.controller.config.control.rate
    flight.on_step = lambda step: faulty_s.update(dict.fromkeys(step.faults, period_s))
    flight.advance(1.0)
    answer = orders.set_goal((goal[0], goal[1], goal[2]), flight.controller_time_s)

    def has_ended() -> bool:
        is_stuck = any(faulty_s[name] > GIVING_UP_S for name in SENSOR_FAULTS)
        return flight.is_at(goal) or (is_stuck and math.hypot(*flight.velocity) < 0.1)

    flight.run_until(has_ended, TIMEOUT_S if answer.accepted else 1.0)
    arrived, took_s = flight.is_at(goal), flight.now_s
    if not arrived:
        orders.land(flight.controller_time_s)
        flight.run_until(lambda: flight.step.mode.value == "idle", LANDING_S)
    return result._replace(
        arrived=arrived,
        contacts=len(flight.vehicle.collisions),
        clearance_m=flight.least_clearance().distance_m,
        took_s=took_s,
        named=[name for name in SENSOR_FAULTS if name in faulty_s],
        landed=flight.vehicle.on_ground and flight.step.mode.value == "idle",
    )


def main() -> int:
    parser = batch_arguments(__doc__, 0, "flights; by default 300 faulty or 200 sound ones")
    parser.add_argument("case", choices=("faulty", "sound"))
    parser.add_argument("--each", action="store_true", help="print every flight")
    parser.add_argument("--results", type=Path, metavar="FILE", help="to resume from")
    args = parser.parse_args()
    args.count = args.count or {"faulty": 300, "sound": 200}[args.case]
    cases = [(seed, args.case == "faulty") for seed in seeds_of(args)]
    results = [Result(*row) for row in run_resumably(fly, cases, args.jobs, args.results)]
    for each in results:
        if args.each or not each.is_good:
            cells = (round(value, 2) if isinstance(value, float) else value for value in each)
            print("   " if each.is_good else "BAD", *cells)
    groups = {"all": results}
    for each in results:
        groups.setdefault(each.sensor if each.fault == "none" else each.fault, []).append(each)
    for name, group in sorted(groups.items()):
        arrived = [each.took_s for each in group if each.arrived]
        print(
            f"{name}: {sum(each.is_good for each in group)} of {len(group)} good, "
            f"{len(arrived)} arrived in a median of {np.median(arrived or [math.nan]):.0f} s, "
            f"{sum(each.contacts > 0 for each in group)} with contact, "
            f"least clearance {100 * min(each.clearance_m for each in group):.1f} cm"
        )
    return int(not all(each.is_good for each in results))


if __name__ == "__main__":
    raise SystemExit(main())
