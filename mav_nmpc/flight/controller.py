"""The controller as its node and the simulator see it. `Controller.step` is the control step."""

import logging
import math
from collections.abc import Callable, Sequence
from operator import attrgetter

import numpy as np

from mav_nmpc.common.journal import Journal, LogLine
from mav_nmpc.common.signals import (
    STALL_S,
    STATUS_TIMEOUT_S,
    SUPERVISION_S,
    Authority,
    Command,
    Finding,
    ImuRow,
    MocapSample,
    Scan,
    SharedPlan,
)
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.common.vectors import Array, vector3
from mav_nmpc.config import Config
from mav_nmpc.config.advice import warnings_of
from mav_nmpc.estimation.actuation import Sent
from mav_nmpc.estimation.estimator import Estimate, Estimator
from mav_nmpc.estimation.values import FlightPhase, StateEstimate
from mav_nmpc.fleet.intent import Intent, Stance
from mav_nmpc.fleet.member import Member
from mav_nmpc.fleet.neighbours import Neighbours
from mav_nmpc.fleet.wish import Wish
from mav_nmpc.flight import inputs
from mav_nmpc.flight.commands import Schedule, level_schedule, schedule_of
from mav_nmpc.flight.desk import OrderDesk
from mav_nmpc.flight.events import Observation
from mav_nmpc.flight.evidence import evidence_of
from mav_nmpc.flight.ground import LandDetector
from mav_nmpc.flight.guard import Guard
from mav_nmpc.flight.landing import OSCILLATING, SHUTTING_DOWN
from mav_nmpc.flight.machine import ModeMachine
from mav_nmpc.flight.modes import (
    ALOFT,
    BLIND,
    MANUAL,
    SIGHTED,
    STEERED,
    Event,
    Output,
    State,
    Task,
    Transition,
)
from mav_nmpc.flight.preflight import Preflight
from mav_nmpc.flight.reserves import Reserves
from mav_nmpc.flight.step import Bounds, Step
from mav_nmpc.flight.summing_up import Outcome, step_of, with_fleet
from mav_nmpc.flight.watchdog import PATIENCE_S, Watchdog
from mav_nmpc.obstacles.detection import Detection
from mav_nmpc.planning.bounds import input_bounds, without_dive
from mav_nmpc.planning.heading import yaw_rate_toward
from mav_nmpc.planning.navigator import CLIMB_M_S, Navigator
from mav_nmpc.planning.pacing import at_rest, pace_within, stop_point
from mav_nmpc.planning.planner import Planner, Situation, is_held_by_thrust
from mav_nmpc.planning.prediction import predict
from mav_nmpc.planning.tasks import Moment
from mav_nmpc.planning.tuning import ModelTuning
from mav_nmpc.world.space import Survey
from mav_nmpc.world.surroundings import Surroundings, listing

SLALOM_M_S = 3.5  # Beyond this speed, a vehicle swerves round what its sensor has just shown.
DODGING_M = 1.5  # An obstacle that moves shapes the plan from about this near.
ODOMETRY_SILENT_S = 0.1  # Poses are used only once the odometry has been silent for this long.


class NoPlanError(RuntimeError):
    """Planning has given nothing that can be flown for so long that the fallback must take over."""


class Controller:
    """Takes sensor data, obstacles and orders, and gives commands. It is handed the time.

    `command` may be called from any thread, and all else from one thread at a time. With
    `realtime`, background work runs on threads and solves are capped in time. `airborne` skips
    finding out whether the vehicle flies. `resolve` gives where an input comes from, for the log.
    If it `keeps_inputs`, they pile up until `take_inputs` is called.
    """

    def __init__(
        self,
        config: Config,
        name: str = "",
        realtime: bool = False,
        airborne: bool = False,
        resolve: Callable[[str], str] = str,
        keeps_inputs: bool = False,
    ) -> None:
        self.config, self.name = config, name
        start = inputs.Start(config, name, airborne=airborne, realtime=realtime)
        self._kept: list[inputs.Input] | None = [start] if keeps_inputs else None
        self._journal = journal = Journal()
        self._watchdog = Watchdog(journal, resolve)
        self._preflight = Preflight(journal)
        self._tuning = ModelTuning(journal)
        self._realtime = realtime
        self._start_flight_logic(airborne)
        self.surroundings = Surroundings(journal, name, config.arena, realtime)
        self._fleet = Member(journal, name, realtime)
        self.orders = OrderDesk(journal, self._machine, self, self._kept)
        self._stepped_s = math.inf
        self.surroundings.set_listed(config.obstacles, config.arena.min[2])
        for warning in warnings_of(config):
            journal.say(0.0, warning, logging.WARNING)
        journal.say(0.0, listing(config))

    def _start_flight_logic(self, airborne: bool) -> None:
        """Makes every part that holds something of the vehicle's state or task."""
        journal = self._journal
        self._schedule: Schedule | None = None
        self._estimator = Estimator(journal, self.config)
        self._land_detector = LandDetector()
        self._machine = ModeMachine(journal, self._preflight, airborne)
        self.navigator = Navigator(journal, self._realtime)
        self._planner = Planner(journal, self._realtime)
        self._guard = Guard()
        self._reserves = Reserves(journal)
        self._planless = Stopwatch()
        self._supervision_due_s = -math.inf
        self._is_supervised = False

    def _start_afresh(self, now_s: float, pause_s: float) -> None:
        """As after a restart, except that the world and every reason to land are kept."""
        estimator, machine = self._estimator, self._machine
        self.navigator.close()
        self._start_flight_logic(airborne=False)
        self._estimator.inherit(estimator)
        self._machine.inherit(machine)
        self._watchdog.restart()
        self.orders.restart(self._machine, now_s, pause_s)
        dropped = ", and the goal is dropped" if machine.order else ""
        message = f"there was no control step for {pause_s:.1f} s; starting afresh{dropped}"
        self._journal.say(now_s, message, logging.WARNING)

    def close(self) -> None:
        self.navigator.close()
        self.surroundings.close()
        self._fleet.close()

    def is_outdated(self, now_s: float) -> bool:
        """Whether a step would now start afresh. At idle, there is less that can go out of date."""
        is_powered = self._schedule is not None and self._schedule.input_at(0)[0] > 0
        longest_s = STALL_S if is_powered or self._machine.state.airborne else 2 * STALL_S
        return now_s - self._stepped_s > longest_s

    def step(self, now_s: float, on_command: Callable[[], None] | None = None) -> Step | None:
        """Call this at `control.rate`. Above 20 Hz, the steps in between may have nothing to do.

        `on_command` is called as soon as `command` has the result. All that the command does not
        need comes after that.
        """
        if self._kept is not None:
            self._kept.append(inputs.Tick(now_s))
        if self.is_outdated(now_s):
            self._start_afresh(now_s, now_s - self._stepped_s)
        self._stepped_s = now_s
        period_s = 1 / self.config.control.rate
        if period_s < SUPERVISION_S and now_s < self._supervision_due_s - period_s / 2:
            return self._replan(now_s, on_command) if self._is_supervised else None
        self.orders.resume()
        is_late = now_s > self._supervision_due_s + period_s
        self._supervision_due_s = (now_s if is_late else self._supervision_due_s) + SUPERVISION_S
        self._is_supervised = False  # If the next line raises, no plan is made without it.
        step, self._is_supervised = self._supervise(now_s, on_command), True
        return step

    def _replan(self, now_s: float, on_command: Callable[[], None] | None) -> Step | None:
        """Plans on the newest mocap and obstacles, in the mode and on the model that stand."""
        config, is_free = self._tuning.apply(self.config), self._guard.throttle == math.inf
        if not (self._schedule and is_free and self._machine.state in SIGHTED):
            return None
        if (estimate := self._estimator.preview(now_s, config)) is None:
            return None
        neighbours, world = self._survey(estimate.vehicle, now_s)
        outcome = self._plan(estimate, world, neighbours, now_s)
        if on_command:
            on_command()
        return self._sum_up(estimate, world, outcome, now_s, shares=False)

    def _supervise(self, now_s: float, on_command: Callable[[], None] | None) -> Step:
        """Runs a whole control step, in the order of the diagram in `docs/architecture.md`."""
        machine, estimator = self._machine, self._estimator
        config = self._tuning.apply(self.config)

        # 1. Estimation: where the vehicle is, and who has it.
        for sent in self._schedule.sent_late(now_s) if self._schedule else ():
            self._note_sent(sent)
        authority = self._watchdog.age_status(now_s)
        if self._watchdog.silence_s("stick", now_s) > STATUS_TIMEOUT_S:
            estimator.add_throttle_stick(None)
        phase = self._phase(authority)
        estimate = estimator.update(now_s, phase, config)
        ground = self._land_detector.observe(estimate, phase, config.arena.min[2])
        estimate = estimator.with_ground(estimate, ground)
        self._tuning.learn(estimate, self.config)

        # 2. Flight modes: what the vehicle should do.
        seen, before = self.observe(now_s, estimate), machine.state
        self.begin(change := machine.update(seen), seen)
        if _stands(before, machine.state, estimate):
            # High up and under the pilot, only the stick tells a table from a steady hover.
            is_untold = machine.state is State.MANUAL_ON_GROUND and estimate.thrust.stick is None
            self._land_detector.note_rest(is_guess=is_untold and ground.is_off_floor)
        state, estimate = machine.state, (estimator.estimate(config) if change else estimate)
        was_sending = self._schedule is not None

        # 3. World and fleet: what it must keep clear of, and whose turn it is.
        if config.fleet.enabled:
            height_m = estimate.vehicle.position[2]
            self._fleet.declare(self._wish(now_s), state in ALOFT, height_m, now_s)
            self._fleet.note_thrust(estimate.thrust, state in ALOFT, now_s)
        self.surroundings.points.note_airborne(state.airborne)
        neighbours, world = self._survey(estimate.vehicle, now_s)
        estimator.note_range_sensor(self.surroundings.points.watch.health)
        if config.fleet.enabled:
            lane = self._fleet.negotiate(estimate.vehicle, world.settled, config)
            self.navigator.keep_to(lane, estimate.vehicle.position, world)

        # 4. Planning and the NMPC, which give the commands that `command` sends.
        outcome = None
        is_planless = False
        if state in BLIND and machine.touchdown.is_settling:
            throttle = estimate.thrust.throttle_for(machine.touchdown.thrust_share)
            self._schedule = level_schedule(throttle, now_s, cut=False)
        elif state.output is Output.PLAN:
            outcome = self._plan(estimate, world, neighbours, now_s)
            is_planless = outcome is None
        else:
            throttle = machine.takeoff.throttle if machine.takeoff else 0.0
            is_silent = state.output is Output.NOTHING
            self._schedule = (
                None if is_silent else level_schedule(throttle, now_s, state.output is Output.CUT)
            )
            self._planner.forget()
        if self._planless.held_s(is_planless, now_s) > STALL_S:
            raise NoPlanError(f"no solve has given a finite plan for {STALL_S} s")

        # 5. The guard, which has the last word.
        if self._schedule and state in STEERED and authority.offboard:
            flown = self._flown_in_place_of(self._schedule.sent(now_s))
            self._guard.watch(evidence_of(flown, self._schedule, estimate.sensors, world, config))
            settling = estimate.thrust.throttle_for(machine.touchdown.thrust_share)
            if (throttle := min(self._guard.throttle, settling)) < math.inf:
                self._schedule = self._schedule.capped(throttle)
        else:
            self._guard.stand_down()
        if on_command:
            on_command()

        # 6. Supervision, which the next step acts on, and what the outside is told.
        self._preflight.report(state, seen)
        self._watchdog.check(now_s, estimate, state.airborne and authority.ours, was_sending)
        self._watch_reserves(estimate, world, outcome, authority, now_s)
        step = self._sum_up(estimate, world, outcome, now_s, shares=True)
        self.orders.follow_up(step, world)
        return step

    def _watch_reserves(
        self,
        estimate: Estimate,
        world: Survey,
        outcome: Outcome | None,
        authority: Authority,
        now_s: float,
    ) -> None:
        state = self._machine.state
        if not (state in SIGHTED and authority.offboard):
            self._reserves.stand_down()
            self._tuning.stand_down()
        elif outcome:
            position = estimate.vehicle.position
            behind_m = math.dist(position, outcome.wanted_now) if state is State.TRACKING else 0.0
            self._reserves.watch(estimate, outcome.is_short_of_thrust, behind_m, self.config, now_s)
            # One that dodges may well swing to and fro.
            is_dodging = self._planner.speed_limit_m_s < math.inf
            is_dodging |= bool(world.sight) and math.hypot(*estimate.vehicle.velocity) > SLALOM_M_S
            if passing := world.passing:
                is_dodging |= passing.nearest_to(position, now_s, DODGING_M)[0] < math.inf
            imu = estimate.sensors.believed_imu
            self._tuning.watch(outcome.plan, imu, outcome.aim, is_dodging, now_s)

    def command(self, now_s: float) -> Command | None:
        """None until it is known whether the vehicle flies, because idle could drop it."""
        schedule = self._schedule
        return schedule.command(now_s) if schedule else None

    def _note_sent(self, sent: Sent) -> None:
        if self._kept is not None:
            self._kept.append(sent)
        self._estimator.add_command(sent)

    def _flown_in_place_of(self, planned: Sent) -> Sent:
        """The vehicle flies what we plan. Only a replay knows of other commands."""
        return planned

    def _phase(self, authority: Authority) -> FlightPhase:
        state = self._machine.state
        if self._schedule is None and state.airborne:  # Whatever flies it, our commands do not.
            authority = authority._replace(offboard=False)
        touching_down = state is State.LANDING and self.navigator.task.is_sinking
        steered = state in STEERED and authority.armed and not authority.overridden
        return FlightPhase(
            airborne=state.airborne,
            may_stand=touching_down or not state.airborne,
            at_rest=state in (State.IDLE, State.DISARMED),
            spinning_up=state is State.SPINNING_UP,
            steered=steered,
            authority=authority,
        )

    def observe(self, now_s: float, estimate: Estimate | None = None) -> Observation:
        estimate = estimate or self._estimator.estimate(self._tuning.apply(self.config))
        progress = self.navigator.task.progress(now_s, self.config)
        shortage = OSCILLATING if self._tuning.is_unstable else self._reserves.grounding
        return Observation(
            now_s=now_s,
            config=self.config,
            authority=self._watchdog.authority,
            estimate=estimate,
            progress=progress,
            guard=self._guard.verdict,
            shortage=shortage,
            range_sensor_problem=self.surroundings.points.watch.grounding,
        )

    def begin(self, change: Transition | None, seen: Observation) -> None:
        """Starts the task that a transition of the modes asks for."""
        navigator, order, takeoff = self.navigator, self._machine.order, self._machine.takeoff
        vehicle, rest_height_m = seen.estimate.vehicle, seen.estimate.ground.rest_height_m
        x, y, z = vehicle.position
        if change and change.event is Event.TOUCHED_DOWN:
            self._estimator.note_touchdown()
        if change and change.event is Event.BORNE:
            self._estimator.note_crash()
        if change and change.event in (Event.HOLD, Event.GOAL, Event.TRAJECTORY):
            self._fleet.note_order(change.event is Event.HOLD, seen.now_s)
        if change and change.event is Event.DISARMED:
            self.surroundings.points.forget_scans()
        if change and change.target.output is Output.PLAN and self._schedule is None:
            self._estimator.note_found_flying(self.config)
        match change.task if change else Task.SAME:
            case Task.DRIFT:
                navigator.drift()
            case Task.STOP:
                navigator.go_to(self._stop_point(seen.estimate))
            case Task.RETURN:
                navigator.return_from_descent()
            case Task.CATCH:
                navigator.go_to((x, y, max(z, rest_height_m or z)))
                self._land_detector.forget_rest()
            case Task.CLIMB if takeoff:
                hover_throttle = takeoff.hover_throttle(self.config.model.delay)
                self._estimator.note_lift_off(hover_throttle, self.config)
                navigator.go_to((x, y, takeoff.top_m), CLIMB_M_S)
            case Task.FLY if order:
                navigator.go_to(order.goal, looks=True)
            case Task.FOLLOW if order and order.trajectory:
                navigator.follow(order.trajectory, order.start_s)
            case Task.LAND:
                navigator.land_near(self._stop_point(seen.estimate), rest_height_m)
            case Task.SINK:
                navigator.sink_blind(self._stop_point(seen.estimate), rest_height_m)

    def _stop_point(self, estimate: Estimate) -> Array:
        """The last plan's pace is not used, since it may rest on a sensor that has just failed."""
        vehicle = estimate.vehicle
        thrust_bounds, tilt_bound = input_bounds(estimate, self.config.limits)
        spare_m_s2 = thrust_bounds[1] - estimate.thrust.hover_m_s2
        pace = pace_within(self._tuning.apply(self.config), tilt_bound, spare_m_s2, vehicle)
        return stop_point(np.array([*vehicle.position, *vehicle.velocity]), pace)

    def survey(self, now_s: float) -> Survey:
        return self._survey(self._estimator.estimate(self.config).vehicle, now_s)[1]

    def _survey(self, vehicle: StateEstimate, now_s: float) -> tuple[Neighbours, Survey]:
        near = self._fleet.neighbours(vehicle.position, now_s, self.config)
        return near, self.surroundings.survey(vehicle, near.company, now_s, self.config)

    def _wish(self, now_s: float) -> Wish:
        state = self._machine.state
        if state in ALOFT or state is State.LANDING:
            return self.navigator.wish(now_s, self.config)
        return Wish(Stance.KEEPS_ITS_WAY if state.airborne else Stance.GROUNDED)

    def _plan(
        self, estimate: Estimate, world: Survey, neighbours: Neighbours, now_s: float
    ) -> Outcome | None:
        """Replaces the schedule. If there is no sound plan, the last schedule runs on."""
        config, navigator, vehicle = (
            self._tuning.apply(self.config),
            self.navigator,
            estimate.vehicle,
        )
        thrust_bounds, tilt_bound = input_bounds(estimate, config.limits)
        speed_limit_m_s = min(neighbours.speed_limit_m_s, self._planner.speed_limit_m_s)
        pace = pace_within(
            config,
            tilt_bound,
            thrust_bounds[1] - estimate.thrust.hover_m_s2,
            vehicle,
            is_on_sensor=bool(self.surroundings.points.map.sensors),
        ).no_faster_than(speed_limit_m_s)
        planned = self._schedule.throttle_at if self._schedule else None
        commands = self._estimator.commands
        start = predict(vehicle, estimate.thrust.constant, commands, planned, config)
        start_s = now_s + start.ahead_s
        if self._machine.state in BLIND:
            thrust_bounds = without_dive(thrust_bounds, estimate.thrust, start.state[5])
        stop = stop_point(start.state, pace)
        grounding = self._reserves.grounding or self._machine.grounding
        moment = Moment(
            state=start.state,
            start_s=start_s,
            stop=stop,
            world=world,
            pace=pace,
            config=config,
            is_urgent=grounding is not None and grounding.is_urgent,
        )
        reference = navigator.reference(moment)
        situation = Situation(
            config,
            now_s,
            start_s,
            start.state,
            navigator.task.to_avoid(world),
            self._fleet.separating_planes(neighbours, start_s, config),
            world.passing,
            vehicle.disturbance,
            vehicle.response.lags_s,
            thrust_bounds,
            tilt_bound,
            near_floor=navigator.task.is_sinking or self._machine.state in MANUAL,
        )
        plan = self._planner.plan(situation, reference, stop)
        if plan and not navigator.allows(plan, world, pace):
            plan = self._planner.plan(situation, at_rest(stop, config), stop)
        if plan is None:
            return None
        yaw_rate = yaw_rate_toward(
            self._machine.heading_goal if navigator.looking is None else navigator.looking,
            vehicle.heading,
            self._schedule.yaw_rate if self._schedule else 0.0,
            now_s - self._schedule.start_s if self._schedule else math.inf,
            plan,
            situation,
        )
        schedule = schedule_of(plan, yaw_rate, start, estimate, situation)
        if schedule is None:
            return None
        self._schedule = schedule
        first = zip(reference.positions[0].tolist(), reference.velocities[0].tolist(), strict=True)
        wanted_now = vector3([place - start.ahead_s * speed for place, speed in first])
        target = navigator.task.target
        return Outcome(
            plan=plan,
            wanted_now=wanted_now,
            aim=tuple((reference.positions[-1] if target is None else target).tolist()),
            is_short_of_thrust=is_held_by_thrust(plan, situation),
            bounds=Bounds(*thrust_bounds, tilt_bound, min(speed_limit_m_s, config.limits.speed)),
        )

    def _sum_up(
        self, estimate: Estimate, world: Survey, outcome: Outcome | None, now_s: float, shares: bool
    ) -> Step:
        """Tells the estimator what is sent now, and the outside all that the step has found."""
        config, vehicle = self.config, estimate.vehicle
        sent = self._schedule.sent(now_s) if self._schedule else None
        if sent:
            self._note_sent(sent)
        step = step_of(
            now_s,
            config,
            machine=self._machine,
            faults=tuple(self._journal.faults),
            estimate=estimate,
            world=world,
            outcome=outcome,
            sent=sent,
            tracking=self.navigator.tracking(vehicle.position, world, config),
        )
        if not (config.fleet.enabled and vehicle.started):
            return step
        return with_fleet(step, self._fleet, self._machine.state, vehicle, config, shares)

    # Sensors, obstacles and peers.

    def on_odometry(self, sample: MocapSample, now_s: float) -> None:
        if self._kept is not None:
            self._kept.append(inputs.Mocap(now_s, sample))
        self._watchdog.hear("odometry", now_s)
        self._on_mocap(sample, now_s)

    def on_pose(self, sample: MocapSample, now_s: float) -> None:
        if self._kept is not None:
            self._kept.append(inputs.Mocap(now_s, sample))
        if self._watchdog.silence_s("odometry", now_s) > ODOMETRY_SILENT_S:
            self._on_mocap(sample, now_s)

    def _on_mocap(self, sample: MocapSample, now_s: float) -> None:
        self.surroundings.frame.learn(sample.frame)
        self._watchdog.hear("mocap", now_s)
        self._estimator.add_mocap(sample, now_s)

    def on_imu_rows(self, rows: Sequence[ImuRow]) -> None:
        last_s = rows[-1][0]
        if self._kept is not None:
            self._kept.append(inputs.ImuBatch(last_s, rows))
        if self._estimator.add_imu(rows):
            self._watchdog.hear("imu", last_s)

    def on_status(self, authority: Authority, now_s: float) -> None:
        if self._kept is not None:
            self._kept.append(inputs.Status(now_s, authority))
        self._watchdog.hear_status(authority, now_s)

    def on_findings(self, findings: Sequence[Finding]) -> None:
        if self._kept is not None:
            self._kept.append(inputs.Findings(tuple(findings)))
        self._preflight.take_findings(findings)

    def on_throttle_stick(self, position: float | None, now_s: float) -> None:
        if self._kept is not None:
            self._kept.append(inputs.ThrottleStick(now_s, position))
        self._watchdog.hear("stick", now_s)
        self._estimator.add_throttle_stick(position)

    def on_thrust_estimate(self, constant: float, variance: float, now_s: float) -> None:
        if self._kept is not None:
            self._kept.append(inputs.ThrustConstant(now_s, constant, variance))
        if self._estimator.add_thrust_estimate(constant, variance, now_s, self.config):
            self._watchdog.hear("thrust", now_s)

    def on_tracked_pose(self, name: str, sample: MocapSample, now_s: float) -> None:
        if self._kept is not None:
            self._kept.append(inputs.TrackedPose(now_s, name, sample))
        self.surroundings.on_tracked_pose(name, sample, now_s)

    def on_detection(
        self, name: str, found: Detection | None, now_s: float, frame: str = "", age_s: float = 0.0
    ) -> None:
        if self._kept is not None:
            self._kept.append(inputs.DetectedObstacle(now_s, name, found, frame, age_s))
        self.surroundings.on_detection(name, found, now_s, frame, age_s)

    def on_scan(self, scan: Scan, now_s: float) -> None:
        if self._kept is not None:
            self._kept.append(inputs.Cloud(now_s, scan.frame))
        self.surroundings.points.on_scan(scan, now_s)

    def on_peer_plan(self, plan: SharedPlan, now_s: float, age_s: float = 0.0) -> None:
        if self._kept is not None:
            self._kept.append(inputs.PeerPlan(now_s, plan, age_s))
        self._fleet.hear_plan(plan, now_s, age_s)

    def on_peer_intent(self, intent: Intent, now_s: float) -> None:
        if self._kept is not None:
            self._kept.append(inputs.PeerIntent(now_s, intent))
        self._fleet.hear_intent(intent, now_s)

    # The end of a flight, and changes of settings. Orders go to `orders`.

    def shut_down(self, now_s: float) -> None:
        """Lands, and idles until `is_finished`: silence would hand the throttle to the stick."""
        if self._machine.grounding is SHUTTING_DOWN:
            return
        if self._kept is not None:
            self._kept.append(inputs.ShutDown(now_s))
        seen = self.observe(now_s)
        self.begin(self._machine.shut_down(seen), seen)

    def is_finished(self, now_s: float) -> bool:
        """Whether the node, after `shut_down`, can stop sending without harm."""
        state, authority = self._machine.state, self._watchdog.authority or Authority()
        is_unheard = self._watchdog.silence_s("status", now_s) > PATIENCE_S and not state.airborne
        is_taken = state in MANUAL and not authority.stale
        is_silent = self._schedule is None and state not in MANUAL
        is_free = is_silent or state is State.DISARMED or is_taken or is_unheard
        return self._machine.grounding is SHUTTING_DOWN and is_free

    def is_cut_off(self, now_s: float) -> bool:
        """Whether the vehicle flies, with the link to its autopilot gone for good."""
        return self._machine.state.airborne and self._watchdog.is_link_gone(now_s)

    def reconfigure(self, config: Config, now_s: float) -> None:
        if self._kept is not None:
            self._kept.append(inputs.Settings(now_s, config))
        before, self.config = self.config, config
        self._estimator.reconfigure(config)
        room = attrgetter("arena", "vehicle", "avoidance")
        if room(before) != room(config):
            self.navigator.replan()
        self.surroundings.set_listed(config.obstacles, config.arena.min[2])
        for warning in sorted({*warnings_of(config)} - {*warnings_of(before)}):
            self._journal.say(now_s, warning, logging.WARNING)
        if before.obstacles != config.obstacles:
            self._journal.say(now_s, listing(config))

    def take_log(self) -> list[LogLine]:
        return self._journal.take_lines()

    def take_inputs(self) -> list[inputs.Input]:
        """All that it was given since the last call, in order, if it `keeps_inputs`."""
        if self._kept is None:
            return []
        taken = self._kept.copy()
        self._kept.clear()  # The desk appends to this same list.
        return taken


def _stands(before: State, after: State, estimate: Estimate) -> bool:
    """Whether the vehicle is known to be at rest on a surface."""
    stands_with_pilot = after is State.MANUAL_ON_GROUND and estimate.ground.is_still
    stays_idle = before is State.IDLE and after is State.IDLE
    return after is State.DISARMED or stays_idle or stands_with_pilot
