"""Solves for a plan, checks it, and finds something else to fly if it fails."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.rotation import heading_matrix
from mav_nmpc.common.signals import SUPERVISION_S
from mav_nmpc.common.vectors import Array, Vector2, Vector3
from mav_nmpc.config.schema import Config
from mav_nmpc.planning import traffic
from mav_nmpc.planning.pacing import at_rest
from mav_nmpc.planning.problem import Problem, stable_lags
from mav_nmpc.planning.route import Reference
from mav_nmpc.solver.binding import core
from mav_nmpc.solver.plan import Plan, input_at
from mav_nmpc.solver.scene import Obstacle, Scene

RECENT_S = 0.9 * SUPERVISION_S  # With this, the rate penalty is the same at any control rate.
WARM_START_S = 1.0  # An older plan is a worse first guess than the reference.
REPLAY_SHARE = 0.25  # The last safe plan is replayed for at most this share of its length.
SIDESTEP_M = 1.2  # A first guess this far aside leads the solver round a person or a vehicle.
PRESSED_M = 0.06  # A plan this near to an obstacle's clearance is being shaped by it.
WORTH_A_CHANGE = 0.85  # Another plan must cost this much less, so that the vehicle does not dither.
AT_BOUND_SHARE = 0.95  # An input that is this near to its bound is taken to be at it.
# Right comes first, so that two vehicles that meet head on choose sides that agree.
SIDESTEPS = np.array(
    [[0.0, -1.0, 0.0], [0.0, 1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 1.0], [1.0, 0.0, 0.0]]
)


class Situation(NamedTuple):
    """All that one plan is made from. The plan starts at `time_s`, which is past the delay.

    A plan is solved within the separating `planes`, but checked against the `scene` alone.
    `passing` has the obstacles that move fast. If the vehicle is `near_floor`, as when it lands,
    the floor is no obstacle.
    """

    config: Config
    now_s: float
    time_s: float
    state: Array
    scene: Scene
    planes: Sequence[Obstacle]
    passing: Scene | None
    disturbance: Vector3
    lags_s: Vector2
    thrust_bounds: Vector2
    tilt_bound: float
    near_floor: bool


class _Candidate(NamedTuple):
    """A plan, the problem that holds its warm start, and its intrusion into the margin (or 0)."""

    intrusion_m: float
    plan: Plan
    problem: Problem


class Planner:
    """Makes the checked plan of each control step.

    It keeps two problems: the first holds the plan in flight, and the other tries alternatives.
    """

    def __init__(self, journal: Journal, capped_in_time: bool) -> None:
        self._journal, self._capped_in_time = journal, capped_in_time
        self._problems: list[Problem] = []
        self._sidestep = 0
        self.forget()

    def forget(self) -> None:
        self._last_s = self._in_traffic_until_s = self._unrivalled_until_s = -math.inf
        self._recent: list[tuple[float, Plan]] = []  # The rate penalty goes by the oldest.
        self._safe: tuple[float, Plan] | None = None
        self._journal.clear("no safe plan")

    @property
    def speed_limit_m_s(self) -> float:
        return traffic.TRAFFIC_M_S if self._last_s < self._in_traffic_until_s else math.inf

    def plan(self, situation: Situation, reference: Reference, stop: Array) -> Plan | None:
        """None if no finite plan was found at all. If it must brake, it does so to `stop`."""
        config, now_s = situation.config, situation.now_s
        if not (self._problems and self._problems[0].has_room_for(situation.scene)):
            self._problems = [Problem(config, situation.scene) for _ in range(2)]
        elapsed_s, self._last_s = situation.time_s - self._last_s, situation.time_s
        reference = self._heed_traffic(situation, reference)
        problem = self._pose(self._problems[0], situation, reference)
        problem.native.shift_steps = min(elapsed_s, WARM_START_S) / config.horizon.dt
        start = core.NMPC_FROM_LAST_PLAN if elapsed_s < WARM_START_S else core.NMPC_FROM_REFERENCE
        best = self._judge(problem.solve(start), problem, situation)
        if best is None:
            self._journal.warn(now_s, "a solve gave no finite plan; starting afresh", "solve")
            self._last_s = -math.inf
        elif config.avoidance.constraints and problem.native.obstructed:
            best = self._try_along_reference(best, situation, reference)
            if situation.passing:
                best = self._try_other_sides(best, situation, situation.passing, reference)
        fallback = None
        if best is None or best.intrusion_m > 0.0:
            best, fallback = self._fall_back(best, situation, at_rest(stop, config))
        elif best:
            self._safe = (situation.time_s, best.plan)
        message = f"the new plan is not safe; {fallback}"
        self._journal.fault(now_s, "no safe plan", fallback is not None, message)
        if best is None:
            return None
        if best.problem is not self._problems[0]:
            self._problems.reverse()
        recent = [each for each in self._recent if now_s - each[0] < RECENT_S]
        self._recent = [*recent, (now_s, best.plan)]
        return best.plan

    def _heed_traffic(self, situation: Situation, reference: Reference) -> Reference:
        if not (situation.planes and self._recent):
            return reference
        planned, time_s = self._recent[-1][1].states[:, :3], situation.time_s
        corners = situation.scene.corner_points
        room_m = traffic.room_within(situation.planes, corners, planned, time_s, situation.config)
        if room_m.min() < traffic.SHAPED_M:
            self._in_traffic_until_s = time_s + traffic.TRAFFIC_S
        is_held = room_m[-1] < traffic.HELD_M
        return traffic.keeping_right(reference, planned) if is_held else reference

    def _pose(self, problem: Problem, situation: Situation, reference: Reference) -> Problem:
        """Writes the situation and the reference into the C core's memory."""
        native, config, tilt = problem.native, situation.config, situation.tilt_bound
        problem.set_world(
            config, situation.scene, situation.planes, near_floor=situation.near_floor
        )
        problem.state[:], native.time_s = situation.state, situation.time_s
        lags_s = stable_lags(situation.lags_s, config)
        native.model[4:6], native.model[8:11] = [1 / lag for lag in lags_s], situation.disturbance
        native.input_low = (situation.thrust_bounds[0], -tilt, -tilt)
        native.input_high = (situation.thrust_bounds[1], tilt, tilt)
        most_s = config.solver.max_time / (config.control.rate * SUPERVISION_S)
        native.max_time_s = most_s if self._capped_in_time else 0.0
        native.follows_reference = True
        # To dodge what has no separating plane, it may need all its speed.
        sprint_m_s = self.speed_limit_m_s + traffic.CATCHING_UP_M_S
        sprint_m_s = math.inf if situation.passing else sprint_m_s
        native.speed_limit_m_s = min(config.limits.speed, sprint_m_s)
        problem.set_reference(*reference)
        if self._recent:
            native.previous_input = input_at(self._recent[0][1], 0)
        else:
            native.previous_input = problem.reference[0, 8:].tolist()
        return problem

    def _spare(self, best: _Candidate | None) -> Problem:
        return self._problems[0 if best and best.problem is self._problems[1] else 1]

    def _judge(
        self, plan: Plan | None, problem: Problem, situation: Situation
    ) -> _Candidate | None:
        """The plan is the problem's last."""
        intrusion_m = problem.intrusion_into(situation.scene) if plan else math.nan
        return _Candidate(intrusion_m, plan, problem) if plan and intrusion_m >= 0 else None

    def _try_along_reference(
        self, best: _Candidate, situation: Situation, reference: Reference
    ) -> _Candidate:
        """A plan can catch on the near side of a wall whose end the reference goes round."""
        behind_m = math.dist(best.plan.states[-1, :3], reference.positions[-1])
        if behind_m < situation.config.clearance_m and best.intrusion_m == 0.0:
            return best
        if situation.time_s < self._unrivalled_until_s and best.intrusion_m == 0.0:
            return best
        if situation.time_s < self._in_traffic_until_s:
            self._unrivalled_until_s = situation.time_s + traffic.RETRY_S
        return _better(self._solve_from(reference, reference, situation, best), best)

    def _solve_from(
        self, lead: Reference, reference: Reference, situation: Situation, best: _Candidate | None
    ) -> _Candidate | None:
        """Solves afresh, from the plan that would follow `lead` if there were no obstacles."""
        problem = self._pose(self._spare(best), situation._replace(scene=Scene(), planes=()), lead)
        problem.solve(core.NMPC_FROM_REFERENCE)
        self._pose(problem, situation, reference).native.shift_steps = 0.0
        return self._judge(problem.solve(core.NMPC_FROM_LAST_PLAN), problem, situation)

    def _try_other_sides(
        self, best: _Candidate, situation: Situation, passing: Scene, reference: Reference
    ) -> _Candidate:
        """An obstacle that moves can be passed in several ways, and a solve finds only one."""
        config, positions = situation.config, best.plan.states[:, :3]
        times_s = situation.time_s + config.horizon.dt * np.arange(len(positions))
        nearest = passing.measure(positions, times_s, config.clearance_m + PRESSED_M)
        pressed = np.flatnonzero(nearest.obstacle >= 0)
        if not len(pressed):
            self._sidestep = 0
            return best
        toward = -nearest.normal[pressed[0]]
        sidesteps = SIDESTEP_M * SIDESTEPS @ heading_matrix(math.atan2(toward[1], toward[0])).T
        for _ in SIDESTEPS:
            way = positions[0] + sidesteps[self._sidestep] + (positions - positions[0]) / 2
            aside, self._sidestep = Reference(way, 0 * way), (self._sidestep + 1) % len(SIDESTEPS)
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
            used = round((situation.time_s - made_s) / situation.config.horizon.dt)
            if 0 <= used < REPLAY_SHARE * len(plan.inputs):
                rest = np.vstack([plan.inputs[used:], problem.reference[:used, 8:]])
                replay = self._judge(problem.evaluate(rest)[0], problem, situation)
                if replay and replay.intrusion_m == 0.0:
                    return replay, "flying the rest of the last safe one"
        brake = self._solve_from(braking, braking, situation, best)
        if brake and (best is None or brake.intrusion_m < best.intrusion_m):
            best, action = brake, "braking"
        return best, action


def is_held_by_thrust(plan: Plan, situation: Situation) -> bool:
    """Whether it asks for all the thrust, or for a tilt that is bounded for lack of thrust."""
    thrust_m_s2, roll, pitch = input_at(plan, 0)
    is_tilt_cut = situation.tilt_bound < situation.config.limits.tilt
    is_at_tilt = max(abs(roll), abs(pitch)) > AT_BOUND_SHARE * situation.tilt_bound
    return thrust_m_s2 > AT_BOUND_SHARE * situation.thrust_bounds[1] or (is_tilt_cut and is_at_tilt)


def _better(other: _Candidate | None, best: _Candidate) -> _Candidate:
    if other is None:
        return best
    if other.intrusion_m != best.intrusion_m:
        return other if other.intrusion_m < best.intrusion_m else best
    cost, best_cost = other.problem.native.penalised_cost, best.problem.native.penalised_cost
    return other if cost < WORTH_A_CHANGE * best_cost else best
