"""How well a report's fit finds a vehicle's attitude loop: python -m benchmarks.model_fit"""

import math
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.batch import batch_arguments, run_all, seeds_of
from mav_nmpc.cli.demo import LEGS, NEAR
from mav_nmpc.common.shipped import shipped_file
from mav_nmpc.config import load_config, with_changes
from mav_nmpc.recording import Recorder
from mav_nmpc.recording.log import read_folder
from mav_nmpc.report.fit import fit_model
from mav_nmpc.sim.lockstep import start_flight

TIME_CONSTANTS_S = (0.08, 0.5)
DELAYS_S = (0.0, 0.15)
LEG_TIMEOUT_S = 10.0


class Result(NamedTuple):
    time_constant_s: float
    delay_s: float
    time_constant_error: float = math.nan  # as a share, of the worse axis
    delay_error_s: float = math.nan


def fly(seed: int) -> Result:
    """Four legs round the pillar, with a controller that has the default model."""
    random = np.random.default_rng(seed)
    lag_s = math.exp(random.uniform(*np.log(TIME_CONSTANTS_S)))
    delay_s = round(random.uniform(*DELAYS_S) / 0.005) * 0.005  # the simulator's step
    changes = {"simulator.attitude_time_constant": lag_s, "simulator.delay": delay_s}
    config = with_changes(load_config(shipped_file("flight.yaml")), changes)
    flight = start_flight(config, NEAR, heading=random.uniform(-math.pi, math.pi), seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        recorder = Recorder(folder, config)
        flight.on_step = lambda step: recorder.add_step(step, flight.command.throttle)
        for goal in LEGS:
            flight.fly_to(goal, LEG_TIMEOUT_S)
        recorder.close()
        model = fit_model(read_folder(Path(folder)))["model"]
    if model is None:
        return Result(lag_s, delay_s)
    error = max(abs(fitted_s / lag_s - 1) for fitted_s in model["time_constant"])
    return Result(lag_s, delay_s, error, abs(model["delay"] - delay_s))


def main() -> None:
    args = batch_arguments(__doc__, count=20, of="vehicles").parse_args()
    results = run_all(fly, seeds_of(args), args.jobs)
    print("time constant  delay   their errors")
    for lag_s, delay_s, share, error_s in sorted(results):
        print(f"{lag_s:11.3f} s {1e3 * delay_s:4.0f} ms {share:6.1%} {1e3 * error_s:4.0f} ms")
    errors = np.array([result[2:] for result in results if math.isfinite(result.delay_error_s)])
    print(f"{len(errors)} of {len(results)} vehicles got a fit")
    for name, statistic in (("median", np.median), ("worst", np.max)) if len(errors) else ():
        share, error_s = statistic(errors, axis=0)
        print(f"{name} error: time constant {share:.1%}, delay {1e3 * error_s:.0f} ms")


if __name__ == "__main__":
    main()
