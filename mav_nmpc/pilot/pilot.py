"""The controller as its node and the simulation see it: inputs in, commands and news out."""

import math
from dataclasses import replace
from functools import partial
from operator import attrgetter

from mav_nmpc.config import Config
from mav_nmpc.estimation import rotation
from mav_nmpc.estimation.actuation import Sent
from mav_nmpc.estimation.imu_window import ImuWindow
from mav_nmpc.estimation.state import Drive, StateEstimator
from mav_nmpc.guide.guide import Surveyed
from mav_nmpc.journal import Event, Journal, point_text
from mav_nmpc.obstacles import Shape
from mav_nmpc.pilot import orders
from mav_nmpc.pilot.commands import Schedule, level_schedule
from mav_nmpc.pilot.controller import Controller, Outcome
from mav_nmpc.pilot.early import EarlyInputs
from mav_nmpc.pilot.navigator import Navigator
from mav_nmpc.pilot.planner import Planner
from mav_nmpc.pilot.sharing import plan_to_share
from mav_nmpc.pilot.state_machine import SHUTTING_DOWN, StateMachine
from mav_nmpc.pilot.step import Mode, Step
from mav_nmpc.pilot.surroundings import Surroundings
from mav_nmpc.pilot.thrust import ThrustModel
from mav_nmpc.pilot.watchdog import PATIENCE_S, Watchdog
from mav_nmpc.signals import (
    Answer,
    Authority,
    Command,
    Detection,
    ImuSample,
    MocapSample,
    SharedPlan,
    Trajectory,
)
from mav_nmpc.vectors import Array, Quaternion, Vector3

ODOMETRY_SILENT_S = 0.1  # after this, poses are used
CLEARANCE_RANGE_M = 2.0
LISTED_OBSTACLES = 50


class Pilot:
    """`command` may be called from any thread; all else from one at a time.

    With `realtime`, background work runs on threads and solves are capped in time. `airborne`
    skips finding out whether the vehicle flies.
    """

    def __init__(
        self, config: Config, name: str = "", realtime: bool = False, airborne: bool = False
    ) -> None:
        self.config, self.name = config, name
        self.world_frame = "world"
        self._journal = journal = Journal()
        self._watchdog = Watchdog(journal)
        self.topic_names = self._watchdog.topic_names
        self._imu = ImuWindow()
        self._estimator = estimator = StateEstimator(config, journal)
        self._thrust = thrust = ThrustModel(config, estimator)
        self._surroundings = Surroundings(config, journal, realtime)
        self._navigator = navigator = Navigator(config, journal, realtime)
        self._machine = StateMachine(config, journal, estimator, thrust, navigator, airborne)
        self._planner = Planner(config, journal, realtime)
        self._controller = Controller(
            estimator, thrust, self._machine, navigator, self._planner, self._surroundings.peers
        )
        self._repeats = orders.Repeats()
        self._schedule: Schedule | None = None
        self._outcome: Outcome | None = None
        self._world: Surveyed | None = None
        self._odometry_s = -math.inf
        self._early = EarlyInputs()
        self._answers = orders.Answers(journal)
        self._list_obstacles()

    def close(self) -> None:
        self._navigator.close()
        self._surroundings.close()

    # Sensors.

    def on_odometry(self, sample: MocapSample, now_s: float) -> None:
        self._odometry_s = now_s
        self._on_mocap(sample, now_s)

    def on_pose(self, sample: MocapSample, now_s: float) -> None:
        if now_s - self._odometry_s > ODOMETRY_SILENT_S:
            self._on_mocap(sample, now_s)

    def _on_mocap(self, sample: MocapSample, now_s: float) -> None:
        self.world_frame = sample.frame or self.world_frame
        self._early.release()
        self._journal.now_s = self._watchdog.heard_s["mocap"] = now_s
        self._estimator.add(sample, now_s)

    def on_imu(self, sample: ImuSample, now_s: float) -> None:
        if self._imu.add(sample):
            self._watchdog.heard_s["imu"] = now_s
        else:
            self._journal.warn(
                "dropped an IMU sample that is not finite or not possible", "bad IMU"
            )

    def on_status(self, authority: Authority, now_s: float) -> None:
        self._machine.authority, self._machine.status_is_stale = authority, False
        self._watchdog.heard_s["status"] = now_s

    def on_thrust_estimate(self, constant: float, variance: float, now_s: float) -> None:
        if not (5.0 < constant < 200.0 and 0.0 <= variance < math.inf):
            self._journal.warn(f"dropped a thrust constant of {constant} m/s²", kind="bad thrust")
            return
        self._watchdog.heard_s["thrust"] = now_s
        # A first guess or a past flight's constant must not replace what lift-off has shown.
        if variance < self.config.thrust.initial_variance or not self._thrust.informed:
            self._thrust.take_estimate(constant)

    # Obstacles.

    def on_tracked_pose(self, name: str, sample: MocapSample, now_s: float) -> None:
        if not self._drops(f"a pose of obstacle {name}", self._frame_problem(sample.frame), now_s):
            self._surroundings.on_tracked_pose(name, sample, now_s)

    def on_detection(
        self,
        name: str,
        detection: Detection | None,
        now_s: float,
        frame: str = "",
        age_s: float = 0.0,
    ) -> None:
        problem = self._frame_problem(frame)
        again = partial(self.on_detection, name, detection, now_s, frame, age_s)
        if self._early.holds_detection(name, not problem, again):
            return
        problem = problem or self._surroundings.detections.update(name, detection, now_s - age_s)
        self._drops(f"obstacle {name}", problem, now_s)

    def on_points(self, points: Array, now_s: float, frame: str = "") -> None:
        problem = self._frame_problem(frame)
        if self._early.holds_cloud(not problem, partial(self.on_points, points, now_s, frame)):
            return
        if not self._drops("a point cloud", problem, now_s):
            self._surroundings.on_points(points, now_s)

    def on_peer_plan(self, plan: SharedPlan, now_s: float, age_s: float = 0.0) -> None:
        if self.config.fleet.enabled and plan.vehicle != self.name:
            self._surroundings.peers.add(plan, now_s - age_s)

    def _frame_problem(self, frame: str) -> str | None:
        return orders.frame_problem(frame, self.world_frame)

    def _drops(self, what: str, problem: str | None, now_s: float) -> bool:
        if problem:
            self._journal.now_s = now_s
            self._journal.warn(f"refused {what}: {problem}", kind=what)
        return problem is not None

    # Orders.

    def set_goal(
        self,
        position: Vector3,
        now_s: float,
        orientation: Quaternion = (0.0, 0.0, 0.0, 0.0),
        frame: str = "",
        keep_height: bool = False,
        deliberate: bool = False,
    ) -> Answer | None:
        """None for a repeat, unless it is `deliberate`. A zero orientation keeps the heading."""
        self._journal.now_s = now_s
        goal = (float(position[0]), float(position[1]), float(position[2]))
        repeats = self._repeats.is_repeat(repr((goal, orientation, frame, keep_height)), now_s)
        if repeats and not deliberate:
            return None
        if keep_height:
            goal = (goal[0], goal[1], self._height_to_keep())
        size = math.hypot(*orientation)
        problem = self._frame_problem(frame) or orders.goal_problem(goal, orientation, self.config)
        problem = problem or self._machine.fly_to(
            goal, rotation.heading_of(orientation) if size > 1e-6 else None
        )
        return self._answers.give(
            f"goal {point_text(goal)}", problem, "" if problem else self._remark(goal)
        )

    def set_trajectory(
        self, trajectory: Trajectory, now_s: float, frame: str = "", start_s: float | None = None
    ) -> Answer | None:
        """None for a repeat. It starts now, unless `start_s` says otherwise."""
        self._journal.now_s = now_s
        if self._repeats.is_repeated_trajectory(trajectory, frame, start_s, now_s):
            return None
        problem = self._frame_problem(frame) or orders.trajectory_problem(trajectory, self.config)
        problem = problem or self._machine.follow(trajectory, now_s if start_s is None else start_s)
        remark = "" if problem else orders.trajectory_remark(trajectory, self.config)
        return self._answers.give(
            f"trajectory of {len(trajectory.times_s)} points", problem, remark
        )

    def takeoff(self, now_s: float) -> Answer:
        self._journal.now_s = now_s
        return self._answers.give("take-off", self._machine.take_off())

    def land(self, now_s: float) -> Answer:
        self._journal.now_s = now_s
        return self._answers.give("landing", self._machine.land("asked to"))

    def hold(self, now_s: float) -> Answer:
        self._journal.now_s = now_s
        return self._answers.give("hold", self._machine.hold())

    def shut_down(self, now_s: float) -> None:
        """Lands, and idles until `finished`: silence would hand the throttle to a raised stick."""
        self._journal.now_s = now_s
        self._machine.must_land = SHUTTING_DOWN
        self._machine.land(SHUTTING_DOWN)

    @property
    def finished(self) -> bool:
        machine = self._machine
        unheard = self._journal.now_s - self._watchdog.heard_s["status"] > PATIENCE_S
        taken_over = machine.mode is Mode.OVERRIDDEN and not machine.status_is_stale
        not_ours = self._schedule is None or machine.mode is Mode.DISARMED or taken_over
        return machine.must_land == SHUTTING_DOWN and (
            not_ours or (unheard and not machine.airborne)
        )

    def reconfigure(self, config: Config, now_s: float) -> None:
        self._journal.now_s = now_s
        before, self.config = self.config, config
        for part in (self._estimator, self._estimator.response, self._navigator, self._machine):
            part.config = config
        self._surroundings.configure(config)
        self._planner.configure(config)
        room = attrgetter("arena", "vehicle", "avoidance")
        if room(before) != room(config):
            self._navigator.guide.restart()
        if before.obstacles != config.obstacles:
            self._list_obstacles()

    def _height_to_keep(self) -> float:
        machine, height_m = self._machine, self._estimator.position[2]
        if machine.goal:
            return machine.goal[2]
        return height_m if machine.airborne else height_m + self.config.takeoff.height

    def _remark(self, goal: Vector3) -> str:
        if not (self._world and self.config.avoidance.guide):
            return ""
        world = replace(
            self._survey(self._journal.now_s).settled, clearance_m=self.config.clearance_m
        )
        name = world.nearest_obstacle(goal)
        if not name and orders.clears_margin(goal, self.config):
            return ""
        place = f"obstacle {name} or its margin" if name else orders.ARENA_MARGIN
        return f", but it is inside {place}; going to the nearest free point"

    def _list_obstacles(self) -> None:
        names = [f"{name} ({shape.TYPE})" for name, shape in self.config.obstacles.items()]
        more = f" and {len(names) - LISTED_OBSTACLES} more" if len(names) > LISTED_OBSTACLES else ""
        self._journal.say(f"obstacles: {', '.join(names[:LISTED_OBSTACLES]) or 'none'}{more}")

    # The control step.

    def step(self, now_s: float) -> Step:
        estimator, machine, thrust = self._estimator, self._machine, self._thrust
        self._journal.now_s = now_s
        self._record_commands(now_s)
        imu = self._imu.take()
        if self._watchdog.is_stale("status", now_s):
            machine.doubt_status(link_down=self._watchdog.is_stale("imu", now_s))
        authority = machine.authority or Authority()
        ours = authority.ours
        may_stand = not machine.airborne or (
            self._navigator.is_sinking and machine.mode is Mode.LANDING
        )
        drive = Drive(
            machine.airborne,
            may_stand,
            bool(machine.ramp),
            authority.armed,
            ours,
            thrust.constant,
            thrust.known,
        )
        estimator.update(now_s, drive, imu)
        thrust.feel(imu, machine.airborne and ours)
        machine.ground.observe(imu, now_s)
        machine.update(now_s)
        self._watchdog.check(now_s, estimator.last_seen_s, machine.airborne and ours)
        self._watchdog.check_commands(now_s, machine.authority, sending=self._schedule is not None)
        self._world = world = self._survey(now_s)

        self._outcome = None
        if machine.mode is Mode.WAITING:
            idles = self._schedule is not None and not machine.hands_off
            self._schedule = level_schedule(0.0, now_s) if idles else None
        elif machine.airborne:
            self._outcome = self._controller.control(self.config, world, now_s)
            self._schedule = self._outcome.schedule if self._outcome else self._schedule
        else:
            self._schedule = level_schedule(machine.ramp.throttle if machine.ramp else 0.0, now_s)
            self._planner.forget()
            self._journal.fault("no safe plan", False)
        if self._schedule:
            estimator.commands.add(Sent(now_s, *self._schedule.at(now_s)))
        return self._report(world, now_s)

    def command(self, now_s: float) -> Command | None:
        """None until it is known whether the vehicle flies: idle could drop it."""
        schedule = self._schedule
        return schedule.command(now_s) if schedule else None

    def _survey(self, now_s: float) -> Surveyed:
        config, estimator = self.config, self._estimator
        range_m = (
            config.horizon.steps * config.horizon.dt * config.limits.speed + config.clearance_m
        )
        return self._surroundings.survey(estimator.position, estimator.heading, range_m, now_s)

    def _record_commands(self, now_s: float) -> None:
        """What went out since the last step, which is more than one input if this one is late."""
        if schedule := self._schedule:
            late = min(int((now_s - schedule.start_s) / schedule.dt - 0.2), len(schedule.inputs))
            for index in range(1, late + 1):
                time_s = schedule.start_s + (index + 0.21) * schedule.dt
                self._estimator.commands.add(Sent(time_s, *schedule.at(time_s)))

    def _report(self, world: Surveyed, now_s: float) -> Step:
        estimator, machine, outcome = self._estimator, self._machine, self._outcome
        faults = tuple(self._journal.faults)
        if not estimator.started:
            return Step(now_s, machine.mode, machine.reason, machine.airborne, faults)
        radius_m, scene = self.config.vehicle.radius, world.whole.scene
        nearest = scene.measure(
            estimator.position, now_s, radius_m + CLEARANCE_RANGE_M, padded=False
        )
        index = int(nearest.obstacle[0])
        return Step(
            now_s,
            machine.mode,
            machine.reason,
            machine.airborne,
            faults,
            position=estimator.position,
            velocity=estimator.velocity,
            orientation=estimator.orientation,
            attitude=estimator.tilt,
            heading=estimator.heading,
            goal=machine.goal,
            reference=outcome.wanted_now if outcome else None,
            goal_reached=machine.mode is Mode.HOLDING and machine.is_at(machine.goal),
            plan=outcome.plan if outcome else None,
            inputs=tuple(outcome.plan.inputs[0].tolist()) if outcome else None,
            thrust_constant=self._thrust.constant if self._thrust.informed else None,
            disturbance=estimator.disturbance,
            clearance_m=float(nearest.distance_m[0]) - radius_m if index >= 0 else math.inf,
            nearest_obstacle=scene.obstacles[index].name if index >= 0 else "",
            shared_plan=self._share(now_s) if self.config.fleet.enabled else None,
        )

    def _share(self, now_s: float) -> SharedPlan:
        machine, outcome = self._machine, self._outcome
        flown = outcome.plan if outcome and machine.mode is not Mode.OVERRIDDEN else None
        plan = plan_to_share(self.name, self.config, self._estimator, flown, machine.airborne)
        self._surroundings.peers.add_own(plan, now_s)
        return plan

    # For the log and the display.

    def take_events(self) -> list[Event]:
        return self._journal.take_events()

    def obstacles(self, now_s: float) -> dict[str, Shape]:
        return self._surroundings.shapes(now_s)

    @property
    def points(self) -> Array:
        return self._surroundings.memory.points

    @property
    def route(self) -> Array | None:
        route = self._navigator.guide.route
        return route.points if route else None

    @property
    def trajectory(self) -> Array | None:
        return self._navigator.tracker.path if self._machine.mode is Mode.TRACKING else None
