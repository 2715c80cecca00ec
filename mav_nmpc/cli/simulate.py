"""Fly in the simulator with no ROS: faster than real time, and repeatable.

Ends when the last order is done or at --duration. Exits with 1 if the verdict is red: a contact, a
forced landing or stop, or an order that was not carried out. Otherwise it exits with 0.
"""

import argparse
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from mav_nmpc.cli.arguments import add_parameter_file, add_trajectory_options, home_path, input_path
from mav_nmpc.common.errors import InputError
from mav_nmpc.common.journal import point_text
from mav_nmpc.common.requests import KEEP_HEADING
from mav_nmpc.common.signals import Trajectory
from mav_nmpc.common.vectors import Vector3
from mav_nmpc.config import Config, load_config
from mav_nmpc.config.simulator_schema import Placement
from mav_nmpc.flight.orders import goal_problem, trajectory_problem
from mav_nmpc.missions.briefing import brief, origin_of
from mav_nmpc.missions.trajectory_file import read_trajectory
from mav_nmpc.sim.vehicle.safety_pilot import most_thrust_m_s2

if TYPE_CHECKING:
    from mav_nmpc.sim.lockstep import Flight, Lockstep
    from mav_nmpc.sim.mission import Mission

MAX_DURATION_S = 24 * 3600.0
PROGRESS_PERIOD_S = 60.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, xyz = parser.add_argument, ("X", "Y", "Z")
    add_parameter_file(parser)
    add("--start", nargs=3, type=float, metavar=xyz, help="hover here; by default on the floor")
    add("--goal", nargs=3, type=float, metavar=xyz, action="append", help="may be repeated")
    add("--trajectory", metavar="FILE", help="as for `follow`; flown after the goals")
    add_trajectory_options(parser)
    add("--duration", metavar="S", type=float, help="the longest simulated time")
    add("--seed", metavar="N", type=int, default=0, help="for noise, gusts and walkers")
    add("--namespace", metavar="NS", help="the vehicle to fly, where the file has several")
    add("--out", metavar="DIR", type=home_path, help="gets the flight folder and its report")


def run(args: argparse.Namespace) -> int:
    from mav_nmpc.recording.fleet import read_folders
    from mav_nmpc.report import finish
    from mav_nmpc.report.assessment import assess
    from mav_nmpc.report.terminal import describe
    from mav_nmpc.sim.lockstep import Lockstep

    config = load_config(input_path(args.file), args.namespace)
    _check_arguments(args, config)
    lockstep = Lockstep(config, args.seed, keeps_inputs=args.out is not None)
    with tempfile.TemporaryDirectory() as scratch:
        with ExitStack() as recording:
            missions = _missions(args, lockstep, args.out or Path(scratch), recording)
            _fly(lockstep, missions, args.duration)
        for mission in missions:
            mission.add_truth()
        folders = {mission.flight.vehicle.name: mission.folder for mission in missions}
        if args.out:
            assessment, text = finish(folders, args.out)
        else:
            assessment = assess(read_folders(folders))
            text = describe(assessment)
    print(text)
    return assessment.verdict.exit_code


def _check_arguments(args: argparse.Namespace, config: Config) -> None:
    if args.duration is not None and not 0 < args.duration <= MAX_DURATION_S:
        raise InputError(
            f"--duration is {args.duration:g}, expected more than 0, to {MAX_DURATION_S:g} s"
        )
    if args.seed < 0:
        raise InputError(f"--seed is {args.seed}, expected 0 or more")
    if config.simulator.vehicles and (args.start or args.goal or args.trajectory):
        raise InputError(
            "--start, --goal and --trajectory are for one vehicle, but the file has "
            "simulator.vehicles; give each its start and goals there"
        )
    if not args.trajectory and (args.relative or args.timescale != 1):
        raise InputError("--timescale and --relative need a --trajectory")
    if args.start:
        _check_inside("--start", args.start, config)


def _check_inside(what: str, point: Vector3, config: Config) -> None:
    if problem := goal_problem(point, KEEP_HEADING, config):
        raise InputError(f"{what} {point_text(point)} is refused: {problem}")


def _goals(given: list[list[float]] | None, placement: Placement, config: Config) -> list[Vector3]:
    flat = [value for goal in given for value in goal] if given else placement.goals
    goals = list(zip(flat[::3], flat[1::3], flat[2::3], strict=True))
    for goal in goals:
        _check_inside("the goal", goal, config)
    return goals


def _missions(
    args: argparse.Namespace, lockstep: "Lockstep", folder: Path, recording: ExitStack
) -> "list[Mission]":
    """The first vehicle is recorded in the folder, and any others in folders inside it."""
    from mav_nmpc.recording.format import vehicle_folder
    from mav_nmpc.sim.mission import Mission
    from mav_nmpc.sim.vehicle.airframe import HALF_HEIGHT_M

    config = lockstep.config
    placements = config.simulator.vehicles or {"": config.simulator}
    goals = {name: _goals(args.goal, placement, config) for name, placement in placements.items()}
    if not (any(goals.values()) or args.trajectory or args.duration):
        raise InputError("nothing to fly: give --goal X Y Z, --trajectory FILE or --duration S")
    start = args.start
    if start and start[2] <= config.arena.min[2] + HALF_HEIGHT_M:
        start = start[:2]  # too low to hover
    missions: list[Mission] = []
    for name, placement in placements.items():
        flight = lockstep.add_vehicle(name, start or placement.start, placement.heading)
        trajectory = _trajectory(args, flight, goals[name]) if args.trajectory else None
        own_folder = folder / vehicle_folder(name) if missions else folder
        missions.append(Mission(flight, goals[name], trajectory, own_folder, _say))
        recording.callback(missions[-1].close)
    return missions


def _trajectory(args: argparse.Namespace, flight: "Flight", goals: list[Vector3]) -> Trajectory:
    config, vehicle = flight.controller.config, flight.vehicle
    origin = goals[-1] if goals else origin_of(vehicle.position, not vehicle.on_ground, config)
    reading = read_trajectory(input_path(args.trajectory))
    trajectory, text = brief(
        reading, config, args.timescale, origin if args.relative else None, most_thrust_m_s2(config)
    )
    _say(text)
    if problem := trajectory_problem(trajectory, config):
        raise InputError(f"{args.trajectory} is refused: {problem}")
    return trajectory


def _say(line: str) -> None:
    print(line, flush=True)


def _fly(lockstep: "Lockstep", missions: "list[Mission]", duration_s: float | None) -> None:
    has_orders = not all(mission.is_over for mission in missions)
    end_s = duration_s or max(mission.ample_time_s for mission in missions)
    for mission in missions:
        mission.begin()

    def done() -> bool:
        return has_orders and all(mission.is_over for mission in missions)

    while not lockstep.run_until(done, min(PROGRESS_PERIOD_S, end_s - lockstep.now_s)):
        if lockstep.now_s >= end_s - 0.005:
            return
        _say(f"{lockstep.now_s:7.2f} s  of at most {end_s:.0f} s")
