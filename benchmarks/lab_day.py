"""A day in the lab, as runs of random events: python -m benchmarks.lab_day

The runs take turns among the autopilots and the control rates. With `--results FILE` each is noted
as it ends, and those that the file has are not run again.
"""

import sys
from collections import Counter
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.batch import batch_arguments, run_resumably, seeds_of
from benchmarks.lab import Lab, LabError
from benchmarks.lab_events import EVENTS, happen

SET_UPS = [(autopilot, rate) for rate in (20.0, 100.0) for autopilot in ("rosflight", "px4")]
MEAN_PAUSE_S = 2.5


def run(seed: int, minutes: float) -> dict:
    lab = Lab(seed, *SET_UPS[seed % len(SET_UPS)])
    random, events, problem = np.random.default_rng([seed, 1]), 0, None
    try:
        while lab.flight.now_s < 60 * minutes:
            lab.wait(random.exponential(MEAN_PAUSE_S))
            possible = {name: weight for name, (can, _, weight) in EVENTS.items() if can(lab)}
            shares = np.array(list(possible.values())) / sum(possible.values())
            happen(lab, str(random.choice(list(possible), p=shares)), random)
            events += 1
        happen(lab, "proof", random)
    except LabError as error:
        problem = [str(each) for each in error.args]
    return {
        "seed": seed,
        "duration_s": lab.flight.now_s,
        "events": events,
        "touchdowns_m_s": [round(touch.speed_m_s, 2) for touch in lab.vehicle.touchdowns],
        "problem": problem,
        "diary": [f"{at_s:7.2f} s  {text}" for at_s, text in lab.diary[-40:]] if problem else [],
    }


def main() -> int:
    parser = batch_arguments(__doc__, 96, "runs")
    parser.add_argument("--minutes", type=float, default=5.0, help="the least length of a run")
    parser.add_argument("--results", type=Path, metavar="FILE")
    args = parser.parse_args()
    fly = partial(run, minutes=args.minutes)
    runs = run_resumably(fly, seeds_of(args), args.jobs, args.results)
    failed = [each for each in runs if each["problem"]]
    for each in failed:
        set_up = SET_UPS[each["seed"] % len(SET_UPS)]
        print(f"seed {each['seed']} {set_up}, at {each['duration_s']:.2f} s: {each['problem']}")
        print(*each["diary"], sep="\n")
    touchdowns_m_s = [speed for each in runs for speed in each["touchdowns_m_s"]]
    print(
        f"{len(runs)} runs, {sum(each['duration_s'] for each in runs) / 3600:.2f} h, "
        f"{sum(each['events'] for each in runs)} events, {len(touchdowns_m_s)} touchdowns at up to "
        f"{max(touchdowns_m_s, default=0.0):.2f} m/s; "
        f"problems: {dict(Counter(each['problem'][0] for each in failed))}"
    )
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
