"""Runs our solver and its peers on the same recorded problems, with the same warm starts.

The solvers take turns, a pass over all problems each, for several rounds. A problem's time is its
median over the rounds. Ours is timed round the whole Python call, each peer by its own clock.
"""

import argparse
import gc
import importlib.util
import platform
import re
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import casadi as ca
import numpy as np

from benchmarks.peers.acados_peer import acados
from benchmarks.peers.chart import chart
from benchmarks.peers.common import MAX_ITERATIONS, Result, Solver, StageFunctions
from benchmarks.peers.interior_point import interior_point
from benchmarks.recorded_problems import RecordedProblem, record_problems
from benchmarks.reference_problem import Stages
from mav_nmpc import Config, Nmpc, load_config
from mav_nmpc.common.shipped import shipped_file
from mav_nmpc.config import config_from
from mav_nmpc.solver.binding import core

GAUSS_NEWTON, LBFGS, ALPAQA = "mav_nmpc Gauss-Newton", "mav_nmpc L-BFGS", "alpaqa PANOC"
NEAR_BEST = 1e-4
CONVERGES = 0.95  # share of solves within 1% of the best cost, for a peer to count
ALLOWED_VIOLATION_M = 0.002
CLUTTER = {
    "a": {"type": "cylinder", "center": [-2.2, 0.35, 1.5], "radius": 0.25, "height": 3.0},
    "b": {"type": "cylinder", "center": [-0.6, -0.75, 1.5], "radius": 0.3, "height": 3.0},
    "c": {"type": "cylinder", "center": [2.4, -0.45, 1.5], "radius": 0.15, "height": 3.0},
    "d": {"type": "cylinder", "center": [-1.0, 1.9, 1.5], "radius": 0.2, "height": 3.0},
    "e": {"type": "sphere", "center": [0.9, 0.5, 1.4], "radius": 0.45},
    "f": {"type": "sphere", "center": [-2.6, -1.6, 0.9], "radius": 0.4},
    "g": {"type": "box", "center": [1.2, -1.7, 0.6], "size": [0.8, 0.6, 1.2], "rpy": [0, 0, 0.5]},
    "h": {"type": "box", "center": [2.6, 1.5, 0.8], "size": [0.6, 0.6, 1.6], "rpy": [0, 0, 0.8]},
}
SHUFFLE_M = 0.15  # A seed moves the problems by up to this much.
# Each leg has an obstacle across it, and is too short to reach the speed limit. Ours eases that
# limit for a start that is past it, which the peers' statement of the problem does not.
CLUTTER_START = (-3.4, 0.1, 1.0)
CLUTTER_GOALS = (
    *((-1.2, 0.3, 1.3), (0.2, -1.4, 1.0), (2.3, -1.6, 1.2), (2.2, 0.5, 1.4)),
    *((-0.1, 0.8, 1.2), (-1.9, 2.5, 1.0), (-2.1, -0.7, 1.2), (-3.3, -2.3, 0.9)),
)


class Figures(NamedTuple):
    mean_us: float
    median_us: float
    p99_us: float
    worst_us: float
    mean_iterations: float
    most_iterations: int
    near_best: float
    within_percent: float


def ours(config: Config, **settings: object) -> Solver:
    nmpc = Nmpc(replace(config, solver=replace(config.solver, **settings)))

    def solve(problem: RecordedProblem) -> Result:
        state, goal, guess = problem
        started = time.perf_counter()
        plan = nmpc.solve(state, goal, guess)
        seconds = time.perf_counter() - started
        return Result(plan.inputs, seconds, plan.iterations)

    return lambda problems: list(map(solve, problems))


def solvers(config: Config, acados_folder: Path | None) -> dict[str, Solver]:
    stages = StageFunctions(config)
    found = {
        GAUSS_NEWTON: ours(config, direction="gauss_newton"),
        LBFGS: ours(config, direction="lbfgs", max_iterations=MAX_ITERATIONS),
    }
    if importlib.util.find_spec("alpaqa"):
        from benchmarks.peers.alpaqa_panoc import alpaqa_panoc

        found[ALPAQA] = alpaqa_panoc(stages, config.solver.tolerance)
    else:
        print("alpaqa is not installed, and is left out.")
    if acados_folder:
        found["acados SQP"] = acados("SQP", config, stages, acados_folder)
        found["acados RTI (one step)"] = acados("SQP_RTI", config, stages, acados_folder)
    found["fatrop"] = interior_point("fatrop", stages)
    found["IPOPT"] = interior_point("ipopt", stages)
    return found


def costs(config: Config, problems: list[RecordedProblem], results: list[Result]) -> np.ndarray:
    """By CasADi, of the inputs alone; infinite for a plan that breaks a constraint."""
    stages = Stages(config)
    nlp = stages.single_shooting()
    judge = ca.Function("judge", [nlp["x"], nlp["p"]], [nlp["f"], ca.mmin(ca.vertcat(1, nlp["g"]))])
    found = []
    for problem, result in zip(problems, results, strict=True):
        inputs = np.clip(result.inputs, *stages.input_bounds()).ravel()
        cost, slack = map(float, judge(inputs, [*problem.state, *problem.goal]))
        found.append(cost if slack >= -ALLOWED_VIOLATION_M and np.isfinite(cost) else np.inf)
    return np.array(found)


def compare(
    config: Config, problems: list[RecordedProblem], rivals: dict[str, Solver], rounds: int
) -> dict[str, Figures]:
    passes: dict[str, list[list[Result]]] = {name: [] for name in rivals}
    gc.disable()
    for _ in range(rounds):
        for name, solve in rivals.items():
            passes[name].append(solve(problems))
    gc.enable()
    reached = {name: costs(config, problems, results[-1]) for name, results in passes.items()}
    best = np.min(list(reached.values()), axis=0)
    figures = {}
    for name, results in passes.items():
        times = 1e6 * np.median([[each.seconds for each in one] for one in results], axis=0)
        iterations = [each.iterations for each in results[-1]]
        with np.errstate(invalid="ignore"):
            excess = (reached[name] - best) / np.maximum(best, 1)
        figures[name] = Figures(
            times.mean(),
            *np.percentile(times, (50, 99, 100)),
            float(np.mean(iterations)),
            max(iterations),
            float(np.mean(excess <= NEAR_BEST)),
            float(np.mean(excess <= 0.01)),
        )
    return figures


def show(figures: dict[str, Figures]) -> None:
    print("| Solver | Mean | Median | p99 | Worst | Iterations (most) | Near best | Within 1% |")
    print("|---|" + "--:|" * 7)
    for name, row in figures.items():
        times = " | ".join(f"{time_us:.{1 if time_us < 100 else 0}f}" for time_us in row[:4])
        print(
            f"| {name} | {times} | {row.mean_iterations:.1f} ({row.most_iterations}) | "
            f"{row.near_best:.1%} | {row.within_percent:.1%} |"
        )
    peers = [row for name, row in figures.items() if name not in (GAUSS_NEWTON, LBFGS)]
    converging = [
        row for row in peers if row.within_percent >= CONVERGES and row.most_iterations > 1
    ]
    own = figures[GAUSS_NEWTON]
    mean = min(row.mean_us for row in converging or peers) / own.mean_us
    p99 = min(row.p99_us for row in converging or peers) / own.p99_us
    which = "peer that converges" if converging else "peer"
    print(
        f"\nGauss-Newton against the fastest {which}: {mean:.1f}× in the mean, {p99:.1f}× at p99."
    )
    if ALPAQA in figures:
        theirs, own = figures[ALPAQA], figures[LBFGS]
        mean, p99 = theirs.mean_us / own.mean_us, theirs.p99_us / own.p99_us
        print(f"L-BFGS against alpaqa's: {mean:.1f}× in the mean, {p99:.1f}× at p99.")


def paper_problems(paper: Config, seed: int | None) -> list[RecordedProblem]:
    """With a seed, each of eight legs leads to a random place on the pillar's other side."""
    if seed is None:
        return record_problems(paper)
    random = np.random.default_rng(seed)
    start, *goals = (
        (side * random.uniform(1.5, 2.5), random.uniform(-0.7, 0.7), random.uniform(0.7, 1.8))
        for side in np.resize((-1, 1), 9)
    )
    return record_problems(paper, start, goals, seed=seed)


def clutter_problems(seed: int | None) -> tuple[Config, list[RecordedProblem]]:
    """With a seed, each obstacle and each goal is moved by up to `SHUFFLE_M` along every axis."""
    random = np.random.default_rng(seed)
    most_m = 0.0 if seed is None else SHUFFLE_M

    def moved(point: Sequence[float]) -> list[float]:
        return (point + random.uniform(-most_m, most_m, 3)).tolist()

    obstacles = {name: {**each, "center": moved(each["center"])} for name, each in CLUTTER.items()}
    config = config_from({"obstacles": obstacles})
    goals = [moved(goal) for goal in CLUTTER_GOALS]
    return config, record_problems(config, CLUTTER_START, goals, steps_per_goal=40, seed=seed or 0)


def processor() -> str:
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    return names[0] if names else platform.processor()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--acados", metavar="DIR", type=Path, help="where pip --target put it")
    parser.add_argument("--only", choices=("paper", "clutter"))
    parser.add_argument("--lanes", type=int, default=8, help="of our vectors at most; 4 is AVX2")
    parser.add_argument("--seed", type=int, help="draw fresh goals, and move the clutter")
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--chart", metavar="SVG", type=Path)
    args = parser.parse_args()
    paper = load_config(shipped_file("paper.yaml"))
    cases = {
        "paper": ("The paper's problem", paper, paper_problems(paper, args.seed)),
        "clutter": ("Defaults, in clutter", *clutter_problems(args.seed)),
    }
    print(f"{core.nmpc_select_lanes(args.lanes)} lanes on ", end="")
    print(f"{processor()}; times in µs. The first run compiles the peers, which takes minutes.")
    groups = {}
    for title, config, problems in [cases[args.only]] if args.only else cases.values():
        print(f"\n{title}: {len(problems)} problems\n", flush=True)
        figures = compare(config, problems, solvers(config, args.acados), args.rounds)
        show(figures)
        groups[title] = {name: (row.mean_us, row.p99_us) for name, row in figures.items()}
    if args.chart:
        args.chart.write_text(chart(groups), encoding="utf-8")


if __name__ == "__main__":
    main()
