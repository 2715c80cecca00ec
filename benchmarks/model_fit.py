"""Whether the fit that a report offers can be trusted: python -m benchmarks.model_fit

Each seed draws a vehicle and a scene, which `mav-nmpc simulate` flies with the default model.
"""

import contextlib
import io
import json
import math
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.batch import batch_arguments, run_all, seeds_of
from mav_nmpc.cli.main import main as mav_nmpc
from mav_nmpc.common.shipped import shipped_file
from mav_nmpc.config import as_dict, load_config, with_changes
from mav_nmpc.recording.log import read_folder
from mav_nmpc.report.fit import fit_model

MOST_ERROR_SHARE = 0.15
MOST_DELAY_ERROR_S = 0.025
LEAST_OFFERED_SHARE = 0.8
LONGEST_FLIGHT_S = 45
SIMULATOR_STEP_S = 0.005
COURSE = ["--goal", "-2", "0", "1", "--goal", "2", "0", "1.5"]
SCENES = {
    "flight": 2 * COURSE,
    "shapes": [],
    "fleet": [],
    "rooms": [],
    "u_trap": [],
    "formulas": [],
    "walkers": [],
    "figure_eight": ["--trajectory", str(shipped_file("figure_eight.csv"))],
}


class Result(NamedTuple):
    """The errors are NaN if no fit was offered. That of the time constant is the worse axis's."""

    seed: int
    scene: str
    time_constant_s: float
    delay_s: float
    time_constant_error: float = math.nan
    delay_error_s: float = math.nan

    @property
    def is_wrong(self) -> bool:
        is_late = self.delay_error_s > MOST_DELAY_ERROR_S + 1e-9
        return is_late or self.time_constant_error > MOST_ERROR_SHARE


def draw_vehicle(seed: int) -> dict[str, Any]:
    random = np.random.default_rng(seed)
    delay_s = random.choice([0.0, random.uniform(0.0, 0.12)], p=[0.25, 0.75])
    return {
        "simulator.attitude_time_constant": math.exp(random.uniform(*np.log([0.1, 0.45]))),
        "simulator.delay": round(delay_s / SIMULATOR_STEP_S) * SIMULATOR_STEP_S,
        "simulator.motor_lag": random.uniform(0.015, 0.035),
        "simulator.hover_throttle": random.uniform(0.35, 0.65),
        "simulator.rotor_drag": random.uniform(0.2, 0.6),
        "simulator.heading": random.uniform(-math.pi, math.pi),
        "simulator.gusts": float(random.choice([0.0, 0.5])),
        "simulator.trim": random.normal(0.0, 0.01, 2).tolist(),
        "simulator.mocap.rate": float(random.choice([60, 100, 200])),
    }


def scene_of(seed: int) -> str:
    return list(SCENES)[seed % len(SCENES)]


def record(seed: int, folder: Path) -> None:
    scene = scene_of(seed)
    config = with_changes(load_config(shipped_file(f"{scene}.yaml")), draw_vehicle(seed))
    file = folder / "lab.yaml"
    file.write_text(json.dumps(as_dict(config)))
    options = ["--seed", str(seed), "--duration", str(LONGEST_FLIGHT_S), "--out", str(folder)]
    with contextlib.redirect_stdout(io.StringIO()):
        mav_nmpc(["simulate", str(file), *SCENES[scene], *options])


def judge(seed: int, folder: Path) -> Result:
    vehicle = draw_vehicle(seed)
    lag_s = vehicle["simulator.attitude_time_constant"]
    delay_s = vehicle["simulator.delay"]
    result = Result(seed, scene_of(seed), lag_s, delay_s)
    if (model := fit_model(read_folder(folder))["model"]) is None:
        return result
    return result._replace(
        time_constant_error=max(abs(fitted_s / lag_s - 1) for fitted_s in model["time_constant"]),
        delay_error_s=abs(model["delay"] - delay_s),
    )


def fly(seed: int) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        record(seed, Path(folder))
        return judge(seed, Path(folder))


def main() -> int:
    args = batch_arguments(__doc__, count=100, of="flights").parse_args()
    results = run_all(fly, seeds_of(args), args.jobs)
    offered = [result for result in results if math.isfinite(result.delay_error_s)]
    wrong = [result for result in offered if result.is_wrong]
    for result in results:
        if result in wrong or result not in offered:
            print("wrong:" if result in wrong else "not offered:", result)
    print(f"{len(offered)} of {len(results)} flights got a fit, and {len(wrong)} fits were wrong")
    errors = [(result.time_constant_error, result.delay_error_s) for result in offered]
    for name, statistic in (("median", np.median), ("worst", np.max)) if offered else ():
        share, error_s = statistic(errors, axis=0)
        print(f"{name} error: time constant {share:.1%}, delay {1e3 * error_s:.0f} ms")
    return int(bool(wrong) or len(offered) < LEAST_OFFERED_SHARE * len(results))


if __name__ == "__main__":
    raise SystemExit(main())
