"""Sums up a control step, for telemetry, the flight folder, the fleet and the fallback."""

import math
from dataclasses import replace
from typing import NamedTuple

from mav_nmpc.common.signals import SeenPose
from mav_nmpc.common.vectors import Vector3
from mav_nmpc.config import Config
from mav_nmpc.estimation.actuation import Sent
from mav_nmpc.estimation.estimator import Estimate
from mav_nmpc.estimation.values import Jump, StateEstimate, Status
from mav_nmpc.fleet.member import Member
from mav_nmpc.fleet.sharing import plan_to_share
from mav_nmpc.flight.events import is_at
from mav_nmpc.flight.machine import ModeMachine
from mav_nmpc.flight.modes import MANUAL, STEERED, State
from mav_nmpc.flight.step import Bounds, Handover, Step
from mav_nmpc.planning.deviation import Tracking
from mav_nmpc.solver.plan import Plan, input_at
from mav_nmpc.world.space import Survey

SEEN_S = 0.15  # An estimate that has had no mocap for longer is not passed on as mocap.


class Outcome(NamedTuple):
    """A sound plan, and where the vehicle should be now. The plan starts later, past the delay.

    `aim` is the task's target, or else where the reference ends.
    """

    plan: Plan
    wanted_now: Vector3
    aim: Vector3
    is_short_of_thrust: bool
    bounds: Bounds


def step_of(
    now_s: float,
    config: Config,
    *,
    machine: ModeMachine,
    faults: tuple[str, ...],
    estimate: Estimate,
    world: Survey,
    outcome: Outcome | None,
    sent: Sent | None,
    tracking: Tracking | None,
) -> Step:
    vehicle, thrust, state = estimate.vehicle, estimate.thrust, machine.state
    words = (now_s, state.mode, machine.reason, state.airborne, faults)
    if not vehicle.started:
        return Step(*words)
    goal = machine.order.goal if machine.order else None
    plan = outcome.plan if outcome else None
    clearance_m, nearest = world.clearance(vehicle.position, config.vehicle.radius)
    return Step(
        *words,
        position=vehicle.position,
        velocity=vehicle.velocity,
        orientation=vehicle.orientation,
        attitude=vehicle.tilt,
        heading=vehicle.heading,
        seen_pose=_seen_pose(vehicle, now_s) if config.autopilot.send_mocap else None,
        goal=goal,
        reference=outcome.wanted_now if outcome else None,
        tracking=tracking,
        goal_reached=state is State.HOLDING and goal is not None and is_at(vehicle, goal),
        plan=plan,
        inputs=input_at(plan, 0) if plan else None,
        bounds=outcome.bounds if outcome else None,
        sent=sent if plan else None,
        level_error=estimate.sensors.level_error,
        mocap=estimate.sensors.mocap,
        mocap_time_s=estimate.sensors.mocap_time_s,
        thrust_constant=thrust.constant if thrust.informed else None,
        most_thrust_m_s2=thrust.most_m_s2 if thrust.informed else math.inf,
        disturbance=vehicle.disturbance,
        test_ratios=estimate.sensors.health.test_ratios,
        clearance_m=clearance_m,
        nearest_obstacle=nearest,
        handover=_handover(machine, estimate),
    )


def with_fleet(
    step: Step, fleet: Member, state: State, vehicle: StateEstimate, config: Config, shares: bool
) -> Step:
    """Adds the vehicle's part in its fleet. If it `shares`, the fleet is told its plan now."""
    shared, intent = None, None
    if shares:
        flown = None if state in MANUAL else step.plan
        shared = plan_to_share(fleet.name, config, vehicle, flown, state.airborne)
        intent = fleet.share(shared, step.time_s)
    return replace(
        step,
        shared_plan=shared,
        intent=intent,
        takes_turns=fleet.takes_turns,
        blockers=fleet.blockers,
    )


def _seen_pose(vehicle: StateEstimate, now_s: float) -> SeenPose | None:
    is_seen = not vehicle.lost and now_s - vehicle.last_seen_s < SEEN_S
    return SeenPose(vehicle.position, vehicle.orientation, vehicle.jumps) if is_seen else None


def _handover(machine: ModeMachine, estimate: Estimate) -> Handover | None:
    if machine.takeoff and machine.state is State.SPINNING_UP:
        throttle = machine.takeoff.throttle  # It may have lifted a moment ago.
    elif machine.state in STEERED or machine.state is State.MANUAL_IN_AIR:
        throttle = estimate.thrust.hover_throttle
    else:
        return None
    health = estimate.sensors.health
    has_jumped = estimate.vehicle.jump in (Jump.ON_PROBATION, Jump.REPEATED)
    is_wrong = has_jumped or health.position.status is Status.FAILED
    return Handover(throttle, not is_wrong and health.attitude.status is not Status.ON_PROBATION)
