"""Whether the fit that a report offers can be trusted: python -m benchmarks.model_fit

Each seed draws a vehicle and a scene, which `mav-nmpc simulate` flies with the default model. The
true delay is that round the loop, as `model.delay` is: `simulator.delay` and the mocap's latency.
"""

import contextlib
import io
import json
import math
import tempfile
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.batch import batch_arguments, run_all, seeds_of
from mav_nmpc.cli.main import main as mav_nmpc
from mav_nmpc.common.shipped import shipped_file
from mav_nmpc.config import Config, as_dict, load_config, with_changes
from mav_nmpc.recording.log import read_folder
from mav_nmpc.report.fit import fit_model
from mav_nmpc.sim.lockstep import start_flight
from mav_nmpc.sim.vehicle.airframe import BODY_DRAG_PER_M, STEP_S

MOST_ERROR_SHARE = 0.15
MOST_DELAY_ERROR_S = 0.025
LEAST_OFFERED_SHARE = 0.8
LONGEST_FLIGHT_S = 60
SCENES = ("flight", "shapes", "fleet", "rooms", "u_trap", "formulas", "walkers", "figure_eight")
ACROSS = (2.0, 0.0, 1.5)  # This is the goal in a scene that has none.
BACK_HEIGHT_M = 1.2


class Result(NamedTuple):
    """The errors are NaN if no fit was offered. That of the time constant is the worse axis's."""

    seed: int
    scene: str
    time_constant_s: float
    delay_s: float
    time_constant_error: float = math.nan
    delay_error_s: float = math.nan
    gain_error: float = math.nan
    drag_error: float = math.nan  # This is also NaN if the drag was left as it was set.

    @property
    def is_wrong(self) -> bool:
        is_late = self.delay_error_s > MOST_DELAY_ERROR_S + 1e-9
        shares = (self.time_constant_error, self.gain_error, self.drag_error)
        return is_late or any(share > MOST_ERROR_SHARE for share in shares)


def draw_vehicle(seed: int) -> dict[str, Any]:
    random = np.random.default_rng(seed)
    delay_s = random.choice([0.0, random.uniform(0.0, 0.12)], p=[0.25, 0.75])
    return {
        "simulator.attitude_time_constant": math.exp(random.uniform(*np.log([0.1, 0.45]))),
        "simulator.delay": round(delay_s / STEP_S) * STEP_S,
        "simulator.motor_lag": random.uniform(0.015, 0.035),
        "simulator.hover_throttle": random.uniform(0.35, 0.65),
        "simulator.rotor_drag": random.uniform(0.2, 0.6),
        "simulator.heading": random.uniform(-math.pi, math.pi),
        "simulator.gusts": float(random.choice([0.0, 0.5])),
        "simulator.trim": random.normal(0.0, 0.01, 2).tolist(),
        "simulator.mocap.rate": float(random.choice([60, 100, 200])),
    }


def scene_of(seed: int) -> str:
    return SCENES[seed % len(SCENES)]


def with_legs(config: Config, legs: int) -> Config:
    """Each vehicle flies between its start and the goal that is farthest from that."""
    settings = config.simulator
    placements = {f"simulator.vehicles.{name}": each for name, each in settings.vehicles.items()}
    changes = {}
    for key, placement in (placements or {"simulator": settings}).items():
        home = (*placement.start, BACK_HEIGHT_M)
        goals = np.reshape(placement.goals or ACROSS, (-1, 3)).tolist()
        far = max(goals, key=lambda goal: math.dist(goal, home))
        changes[f"{key}.goals"] = [x for leg in range(legs) for x in (home if leg % 2 else far)]
    return with_changes(config, changes)


def record(seed: int, legs: int, folder: Path) -> None:
    scene = scene_of(seed)
    config = with_changes(load_config(shipped_file(f"{scene}.yaml")), draw_vehicle(seed))
    file = folder / "lab.yaml"
    file.write_text(json.dumps(as_dict(with_legs(config, legs))))
    options = ["--seed", str(seed), "--duration", str(LONGEST_FLIGHT_S), "--out", str(folder)]
    if scene == "figure_eight":
        options += ["--trajectory", str(shipped_file("figure_eight.csv"))]
    with contextlib.redirect_stdout(io.StringIO()):
        mav_nmpc(["simulate", str(file), *options])


def judge(seed: int, folder: Path) -> Result:
    log = read_folder(folder)
    true = log.config.simulator
    lag_s = true.attitude_time_constant
    delay_s = true.delay + start_flight(log.config, seed=seed).vehicle.mocap_latency_s
    result = Result(seed, scene_of(seed), lag_s, delay_s)
    fit = fit_model(log)
    if (model := fit["model"]) is None:
        return result
    # The body's drag grows with the square of the speed. This is the linear drag that fits it.
    body_per_s = BODY_DRAG_PER_M * np.sum(log.speeds**3) / np.sum(log.speeds**2)
    drag_error = float(abs(model["drag"][0] / (true.rotor_drag + body_per_s) - 1))
    return result._replace(
        time_constant_error=max(abs(fitted_s / lag_s - 1) for fitted_s in model["time_constant"]),
        delay_error_s=abs(model["delay"] - delay_s),
        gain_error=max(abs(gain - 1) for gain in model["gain"]),
        drag_error=math.nan if "drag along x" in fit["remark"] else drag_error,
    )


def fly(seed: int, legs: int) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        record(seed, legs, Path(folder))
        return judge(seed, Path(folder))


def main() -> int:
    parser = batch_arguments(__doc__, count=100, of="flights")
    parser.add_argument("--legs", type=int, default=4, help="how often each scene is crossed")
    args = parser.parse_args()
    results = run_all(partial(fly, legs=args.legs), seeds_of(args), args.jobs)
    offered = [result for result in results if math.isfinite(result.delay_error_s)]
    wrong = [result for result in offered if result.is_wrong]
    for result in results:
        if result in wrong or result not in offered:
            print("wrong:" if result in wrong else "not offered:", result)
    print(f"{len(offered)} of {len(results)} flights got a fit, and {len(wrong)} fits were wrong")
    for name in Result._fields[4:]:
        if errors := [error for each in offered if math.isfinite(error := getattr(each, name))]:
            sizes = f"median {np.median(errors):.3f}, worst {max(errors):.3f}"
            print(f"{name}: {len(errors)} fits, {sizes}")
    return int(bool(wrong) or len(offered) < LEAST_OFFERED_SHARE * len(results))


if __name__ == "__main__":
    raise SystemExit(main())
