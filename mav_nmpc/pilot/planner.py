"""Solves for a plan, checks it, and finds something else to fly if it fails."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mav_nmpc.config import Config
from mav_nmpc.estimation.rotation import heading_matrix
from mav_nmpc.guide.route import Reference
from mav_nmpc.journal import Journal
from mav_nmpc.pilot import fence
from mav_nmpc.problem import Problem, flyable_box, stable_lags
from mav_nmpc.solver.binding import core
from mav_nmpc.solver.model import GRAVITY_M_S2
from mav_nmpc.solver.plan import Plan
from mav_nmpc.solver.scene import Obstacle, Scene
from mav_nmpc.vectors import Array, Vector2, Vector3

TOLERANCE_M = 0.015  # of the margin, that a plan may use and still be flown
CHECK_SPACING_M = 0.05
COARSEST_STEP_S, SHORTEST_HORIZON_S = 0.1, 0.5
SIDESTEP_M = 1.2
PRESSED_M = 0.06  # a plan this near to an obstacle's clearance is being shaped by it
WORTH_A_CHANGE = 0.85
# A plan that has waited for another vehicle would sprint, with no tilt to spare.
TRAFFIC_M_S, CATCHING_UP_M_S = 2.0, 0.2
TRAFFIC_S = 1.5  # after a fence last shaped the plan
# Right first, so that two vehicles that meet head on choose sides that agree.
SIDESTEPS = np.array(
    [[0.0, -1.0, 0.0], [0.0, 1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 1.0], [1.0, 0.0, 0.0]]
)


class Situation(NamedTuple):
    time_s: float  # at which the plan starts
    state: Array
    scene: Scene
    fences: Sequence[Obstacle]  # a plan is solved within them, and checked against the scene alone
    passing: Scene | None  # the obstacles that move fast, and have no fence
    disturbance: Vector3
    lags_s: Vector2
    thrust_bounds: Vector2
    tilt_bound: float
    near_floor: bool  # taking off or landing, so the floor is no obstacle


class _Candidate(NamedTuple):
    intrusion_m: float  # into the margin, the sooner the worse; 0 if the plan is safe
    plan: Plan
    problem: Problem  # holds its warm start


class Planner:
    def __init__(self, config: Config, journal: Journal, capped_in_time: bool) -> None:
        self._config, self._journal, self._capped_in_time = config, journal, capped_in_time
        self._problems: list[Problem] = []  # the first holds the plan in flight
        self._sidestep = 0
        self.forget()
        horizon = config.horizon
        if horizon.dt > COARSEST_STEP_S or horizon.steps * horizon.dt < SHORTEST_HORIZON_S:
            journal.warn(
                f"a horizon of {horizon.steps} steps of {horizon.dt:g} s may cut corners or never "
                f"arrive; expected steps of {COARSEST_STEP_S} s at most, and "
                f"{SHORTEST_HORIZON_S} s or more in all"
            )

    def configure(self, config: Config) -> None:
        self._config = config
        for problem in self._problems:
            problem.configure(config)

    def forget(self) -> None:
        self._last_s = self._in_traffic_until_s = -math.inf
        self._flown: Plan | None = None
        self._safe: tuple[float, Plan] | None = None

    @property
    def speed_limit_m_s(self) -> float:
        return TRAFFIC_M_S if self._last_s < self._in_traffic_until_s else math.inf

    def plan(self, situation: Situation, reference: Reference, braking: Reference) -> Plan | None:
        """None if no finite plan was found at all."""
        if not (self._problems and self._problems[0].has_room_for(situation.scene)):
            self._problems = [Problem(self._config, situation.scene) for _ in range(2)]
        elapsed_s, self._last_s = situation.time_s - self._last_s, situation.time_s
        reference = self._heed_traffic(situation, reference)
        problem = self._pose(self._problems[0], situation, reference)
        problem.native.shift_steps = min(elapsed_s, 1.0) / self._config.horizon.dt
        start = core.NMPC_FROM_LAST_PLAN if elapsed_s < 1.0 else core.NMPC_FROM_REFERENCE
        best = self._judge(problem.solve(start), problem, situation)
        if best is None:
            self._journal.warn("a solve gave no finite plan; starting afresh", kind="solve")
            self._last_s = -math.inf
        elif self._config.avoidance.constraints and problem.native.obstructed:
            best = self._try_along_reference(best, situation, reference)
            if situation.passing:
                best = self._try_other_sides(best, situation, situation.passing, reference)
        fallback = None
        if best is None or best.intrusion_m > 0.0:
            best, fallback = self._fall_back(best, situation, braking)
        elif best:
            self._safe = (situation.time_s, best.plan)
        self._journal.fault(
            "no safe plan", fallback is not None, f"the new plan is not safe; {fallback}"
        )
        if best is None:
            return None
        self._problems.sort(key=lambda problem: problem is not best.problem)
        self._flown = best.plan
        return best.plan

    def _heed_traffic(self, situation: Situation, reference: Reference) -> Reference:
        if not (situation.fences and self._flown):
            return reference
        planned = self._flown.states[:, :3]
        room_m = fence.room_within(
            situation.fences, situation.scene.corner_points, planned, situation.time_s, self._config
        )
        if room_m.min() < fence.PRESSED_M:
            self._in_traffic_until_s = situation.time_s + TRAFFIC_S
        return fence.keeping_right(reference, planned) if room_m[-1] < fence.HELD_M else reference

    def _pose(self, problem: Problem, situation: Situation, reference: Reference) -> Problem:
        native, config, tilt = problem.native, self._config, situation.tilt_bound
        scene, fences = situation.scene, situation.fences
        problem.set_scene(Scene(fences, scene.corner_points, scene) if fences else scene)
        problem.state[:], native.time_s = situation.state, situation.time_s
        lags_s = stable_lags(situation.lags_s, config)
        native.model[4:6], native.model[8:11] = [1 / lag for lag in lags_s], situation.disturbance
        native.input_low = (situation.thrust_bounds[0], -tilt, -tilt)
        native.input_high = (situation.thrust_bounds[1], tilt, tilt)
        low, high = flyable_box(config, situation.scene)
        if situation.near_floor:
            low[2] = -1e9
        native.position_low, native.position_high = low.tolist(), high.tolist()
        native.max_time_s = config.solver.max_time if self._capped_in_time else 0.0
        native.follows_reference = True
        # To dodge what has no fence, it may need all its speed.
        sprint_m_s = math.inf if situation.passing else self.speed_limit_m_s + CATCHING_UP_M_S
        native.speed_limit_m_s = min(config.limits.speed, sprint_m_s)
        _write_reference(problem.reference, reference, situation.disturbance, lags_s, config)
        native.previous_input = (self._flown.inputs if self._flown else problem.reference[:, 8:])[
            0
        ].tolist()
        return problem

    def _spare(self, best: _Candidate | None) -> Problem:
        return self._problems[0 if best and best.problem is self._problems[1] else 1]

    def _judge(
        self, plan: Plan | None, problem: Problem, situation: Situation
    ) -> _Candidate | None:
        if plan is None or not math.isfinite(plan.cost + plan.inputs.sum()):
            return None
        if not self._config.avoidance.constraints:
            return _Candidate(0.0, plan, problem)
        config, states = self._config, plan.states
        step_m = config.horizon.dt * math.sqrt(3) * float(np.abs(states[:, 3:6]).max())
        parts = min(int(step_m / max(CHECK_SPACING_M, config.clearance_m / 3)) + 2, 20)
        shares = np.arange(parts)[:, None] / parts
        between = states[:-1, None, :3] + shares * np.diff(states[:, :3], axis=0)[:, None]
        points = np.vstack([between.reshape(-1, 3), states[-1, :3]])
        ahead_s = np.arange(len(points)) * (config.horizon.dt / parts)
        nearest = situation.scene.measure(
            points, situation.time_s + ahead_s, config.clearance_m, padded=False
        )
        low, high = list(problem.native.position_low), list(problem.native.position_high)
        missing_m = np.column_stack(
            [config.clearance_m - nearest.distance_m, low - points, points - high]
        )
        # What is missing at the start is not the plan's fault, as long as it gets no worse.
        worse_m = (missing_m - np.maximum(missing_m[0], 0.0)).max(axis=1) - TOLERANCE_M
        return _Candidate(max(float((worse_m / (0.5 + ahead_s)).max()), 0.0), plan, problem)

    def _try_along_reference(
        self, best: _Candidate, situation: Situation, reference: Reference
    ) -> _Candidate:
        """A plan can catch on the near side of a wall whose end the reference goes round."""
        behind_m = math.dist(best.plan.states[-1, :3], reference.positions[-1])
        if behind_m < self._config.clearance_m and best.intrusion_m == 0.0:
            return best
        return _better(self._solve_from(reference, reference, situation, best), best)

    def _solve_from(
        self, lead: Reference, reference: Reference, situation: Situation, best: _Candidate | None
    ) -> _Candidate | None:
        """Solves afresh, from the plan that would follow `lead` if there were no obstacles."""
        problem = self._pose(self._spare(best), situation._replace(scene=Scene(), fences=()), lead)
        problem.solve(core.NMPC_FROM_REFERENCE)
        self._pose(problem, situation, reference).native.shift_steps = 0.0
        return self._judge(problem.solve(core.NMPC_FROM_LAST_PLAN), problem, situation)

    def _try_other_sides(
        self, best: _Candidate, situation: Situation, passing: Scene, reference: Reference
    ) -> _Candidate:
        """An obstacle that moves can be passed in several ways, and a solve finds only one."""
        config, positions = self._config, best.plan.states[:, :3]
        ahead_s = config.horizon.dt * np.arange(len(positions))
        nearest = passing.measure(
            positions, situation.time_s + ahead_s, config.clearance_m + PRESSED_M
        )
        pressed = np.flatnonzero(nearest.obstacle >= 0)
        if not len(pressed):
            self._sidestep = 0
            return best
        toward = -nearest.normal[pressed[0]]
        sidesteps = SIDESTEP_M * SIDESTEPS @ heading_matrix(math.atan2(toward[1], toward[0])).T
        for _ in SIDESTEPS:
            sidestep, self._sidestep = (
                sidesteps[self._sidestep],
                (self._sidestep + 1) % len(SIDESTEPS),
            )
            aside = Reference(
                positions[0] + sidestep + 0.5 * (positions - positions[0]), 0 * positions
            )
            best = _better(self._solve_from(aside, reference, situation, best), best)
            if best.intrusion_m == 0.0 and best.problem.native.shortfall_m < PRESSED_M:
                break
        return best

    def _fall_back(
        self, unsafe: _Candidate | None, situation: Situation, braking: Reference
    ) -> tuple[_Candidate | None, str]:
        best, action = unsafe, "no other is safer, so flying it"
        problem = self._pose(self._spare(best), situation, braking)
        if self._safe:
            made_s, plan = self._safe
            used = round((situation.time_s - made_s) / self._config.horizon.dt)
            if 0 <= used < len(plan.inputs) / 4:
                rest = np.vstack([plan.inputs[used:], problem.reference[:used, 8:]])
                replay = self._judge(problem.evaluate(rest)[0], problem, situation)
                if replay and replay.intrusion_m == 0.0:
                    return replay, "flying the rest of the last safe one"
        brake = self._solve_from(braking, braking, situation, best)
        if brake and (best is None or brake.intrusion_m < best.intrusion_m):
            best, action = brake, "braking"
        return best, action


def _better(other: _Candidate | None, best: _Candidate) -> _Candidate:
    if other is None:
        return best
    if other.intrusion_m != best.intrusion_m:
        return other if other.intrusion_m < best.intrusion_m else best
    cost, best_cost = other.problem.native.penalised_cost, best.problem.native.penalised_cost
    return other if cost < WORTH_A_CHANGE * best_cost else best


def _write_reference(
    rows: Array, reference: Reference, disturbance: Vector3, lags_s: list[float], config: Config
) -> None:
    """Fills in the attitude and inputs that fly the reference against drag and disturbance."""
    rows[:, :3], rows[:, 3:6] = reference.positions, reference.velocities
    thrust = reference.velocities * config.model.drag - disturbance
    thrust[:, 2] += GRAVITY_M_S2
    if reference.accelerations is not None:
        thrust += reference.accelerations
    x, y, z = thrust.T
    upright = np.hypot(x, np.maximum(z, 1.0))
    rows[:, 6], rows[:, 7] = np.arctan2(-y, upright), np.arctan2(x, np.maximum(z, 1.0))
    rows[:, 8], rows[:, 9:] = np.hypot(y, upright), rows[:, 6:8]
    if reference.accelerations is not None:
        lead = np.diff(rows[:, 6:8], axis=0) * lags_s / config.horizon.dt
        rows[:-1, 9:] += np.clip(lead, -config.limits.tilt, config.limits.tilt)
    rows[:, 9:] /= config.model.gain
