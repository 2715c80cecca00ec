"""What a higher `control.rate` buys, in gusts and against thrown balls."""

import os
from functools import partial

import numpy as np

from benchmarks.batch import RATE, batch_arguments, batch_config, run_all, seeds_of
from benchmarks.moving_world import ball
from mav_nmpc.sim.lockstep import start_flight

HOVER, GUSTS_M_S, BALLS_M_S = (0.0, 0.0, 1.5), 2.0, (8.0, 9.0, 10.0, 11.0)


def error_in_gusts_m(seed: int) -> float:
    settings = {"simulator": {"gusts": GUSTS_M_S, "throttle_stick": 1.0}}
    flight = start_flight(batch_config(settings), HOVER, seed=seed)
    flight.advance(10.0)
    return float(np.sqrt(((flight.path.since(2.0).positions - HOVER) ** 2).sum(axis=1).mean()))


def main() -> None:
    args = batch_arguments(__doc__, 30, "flights in each cell").parse_args()
    for rate in ("20", "50", "100"):
        os.environ[RATE] = rate
        error_m = np.mean(run_all(error_in_gusts_m, seeds_of(args), args.jobs))
        cells = [f"{rate} Hz", f"{100 * error_m:.1f} cm RMS in gusts"]
        for speed_m_s in BALLS_M_S:
            results = run_all(partial(ball, speed_m_s=speed_m_s), seeds_of(args), args.jobs)
            cells.append(f"{sum(not each.contact for each in results)} dodged at {speed_m_s:g} m/s")
        print(" | ".join(cells), flush=True)


if __name__ == "__main__":
    main()
