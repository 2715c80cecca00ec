"""Turns the task at hand into the NMPC's reference."""

import math
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.journal import Journal, point_text
from mav_nmpc.common.signals import GRAVITY_M_S2, Trajectory
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.common.vectors import Array, Vector3, vector3
from mav_nmpc.config import Config
from mav_nmpc.estimation.values import StateEstimate
from mav_nmpc.fleet.intent import Stance
from mav_nmpc.fleet.wish import Lane, Wish
from mav_nmpc.planning.descent import TOUCHDOWN_M_S, BlindDescent, Landing, is_clear_below, without
from mav_nmpc.planning.deviation import DetourWatch, Tracking
from mav_nmpc.planning.guide import Guide
from mav_nmpc.planning.lookout import Lookout
from mav_nmpc.planning.route import Pace, Reference, Route
from mav_nmpc.planning.search import way_through
from mav_nmpc.planning.tracker import Tracker
from mav_nmpc.solver.plan import Plan
from mav_nmpc.solver.scene import Scene
from mav_nmpc.world.space import Survey

CLIMB_M_S = 0.7  # A take-off at this speed hardly overshoots before the thrust is known well.
NO_ROUTE_S = 1.0  # A route that is missing for less is not worth a warning.
SPEEDING_UP_SHARE, BRAKING_SHARE = 0.85, 0.6  # The NMPC keeps the rest of the tilt to correct with.
SLUGGISH_S, LEAST_AGILITY = 1.15, 0.5  # The shares fall as the attitude's lag nears the first.
ROUNDING_UP_M_S2 = 0.05  # With this added, rounding to 0.1 m/s² goes up, and never gives zero.
FIRST_PACE = Pace(1.0, 3.0, 2.0)  # This gentle one serves until the first plan is made.
SETTLING_M_S = 0.6
"""On the ground it cannot lean into a wind, and would skid for as long as it tried to hold its
place. So it lets go of that, and presses down as if to sink this fast."""
REACTION_S = 0.15  # The vehicle goes on this long before it starts to brake.
REJOINING_S = 2.0  # Cut off from its trajectory, it asks for a way to where that is in this time.
WIND_STEP_M_S2 = 0.5  # A lesser push is left to the reserve.


class Progress(NamedTuple):
    """Where the task will bring the vehicle to rest, or a trajectory's end and present heading."""

    resting_point: Array | None
    end_s: float = math.inf
    heading: float | None = None


def pace_within(
    config: Config, tilt_bound: float, spare_m_s2: float, vehicle: StateEstimate
) -> Pace:
    """The values are rounded, so that a route's speeds are not redone at every small change."""
    most, response = GRAVITY_M_S2 * math.tan(tilt_bound), vehicle.response
    mean_drag_m_s2 = min(config.model.drag[:2]) * math.hypot(*vehicle.velocity[:2]) / 2  # in a stop
    push_m_s2 = max(math.hypot(*vehicle.disturbance[:2]) - mean_drag_m_s2, 0.0)
    wind_m_s2 = WIND_STEP_M_S2 * (push_m_s2 // WIND_STEP_M_S2)
    most = max(most - wind_m_s2, most / 2)  # A wind from behind takes this much from the braking.
    lag_s = max(response.lags_s) + response.delay_s - config.model.delay
    agility = min(max(SLUGGISH_S - lag_s, LEAST_AGILITY), 1.0)
    shares = (SPEEDING_UP_SHARE, BRAKING_SHARE)
    rates = (round(share * most * agility + ROUNDING_UP_M_S2, 1) for share in shares)
    speeding_up, braking = rates
    return Pace(
        config.limits.speed, speeding_up, braking, round(BRAKING_SHARE * max(spare_m_s2, 0.5), 1)
    )


def at_rest(point: Array, config: Config) -> Reference:
    count = config.horizon.steps + 1
    return Reference(np.full((count, 3), point, float), np.zeros((count, 3)))


def sinking(over: Array, height_m: float, speed_m_s: float, config: Config) -> Reference:
    reference = at_rest(np.array([over[0], over[1], height_m]), config)
    reference.positions[:, 2] -= speed_m_s * config.horizon.dt * np.arange(config.horizon.steps + 1)
    reference.velocities[:, 2] = -speed_m_s
    return reference


def stop_point(state: Array, pace: Pace) -> Array:
    x, y, z, east, north, up, *_ = state.tolist()
    stops_in_s = REACTION_S + math.hypot(east, north, up) / (2 * pace.acceleration_m_s2)
    return np.array([x + stops_in_s * east, y + stops_in_s * north, z + stops_in_s * up])


class Navigator:
    """Gives the reference for one task: go to a point, land, sink, follow a trajectory or drift."""

    def __init__(self, journal: Journal, threaded: bool) -> None:
        self._guide, self._tracker, self._journal = Guide(threaded), Tracker(threaded), journal
        self._lookout = Lookout(journal)
        self._pace, self._left_target = FIRST_PACE, np.zeros(3)
        self._lane: tuple[Lane, Route] | None = None
        self._landing: Landing | None
        self._blind: BlindDescent | None
        self.drift()

    def close(self) -> None:
        self._guide.close()
        self._tracker.close()

    def drift(self) -> None:
        """Drops the task. The reference then brakes to wherever the vehicle can stop."""
        self._begin()

    def go_to(
        self, target: Vector3 | Array, speed_m_s: float = math.inf, looks: bool = False
    ) -> None:
        """If it `looks`, it keeps to seen space. A stop or a take-off cannot wait for that."""
        self._begin(np.array(target))
        self._looks = looks
        self._speed_m_s = speed_m_s
        self._guide.head_for(np.array(target))

    def land_near(self, point: Array, rest_height_m: float | None) -> None:
        self._begin(point)
        self._landing = Landing(self._journal, rest_height_m)
        self._guide.head_for(point, landing=True)

    def sink_blind(self, over: Array, rest_height_m: float | None) -> None:
        self._left_target = over if self._target is None else self._target
        self._begin()
        self._blind = BlindDescent(over, rest_height_m)

    def return_from_descent(self) -> None:
        self.go_to(self._left_target)

    def follow(self, trajectory: Trajectory, start_s: float) -> None:
        self._begin(tracking=True)
        self._looks = True
        self._tracker.follow(trajectory, start_s)

    def _begin(self, target: Array | None = None, tracking: bool = False) -> None:
        if target is None:
            self._guide.restart()
        if not tracking:
            self._tracker.forget()
            self._detours = DetourWatch()
            self._rejoining: Array | None = None
        self._target, self._tracking, self._speed_m_s = target, tracking, math.inf
        self._landing = self._blind = None
        self._looks = False
        self._lookout.begin()
        self._routeless = Stopwatch()
        self._journal.clear("no route")

    @property
    def is_sinking(self) -> bool:
        return bool(self._blind or (self._landing and self._landing.over is not None))

    def to_avoid(self, world: Survey) -> Scene:
        descent = self._landing or self._blind
        return (without(descent.onto_id, world) if descent else world).whole.scene

    def _is_guided(self, config: Config) -> bool:
        """A take-off and a landing follow a route whatever the settings say. So does seeing."""
        return (
            config.avoidance.guide
            or config.points.range > 0
            or self._speed_m_s < math.inf
            or bool(self._landing)
        )

    def progress(self, now_s: float, config: Config) -> Progress:
        if self._tracking:
            return Progress(None, self._tracker.end_s, self._tracker.heading(now_s))
        return Progress(self._guide.end if self._is_guided(config) else self._target)

    def wish(self, now_s: float, config: Config) -> Wish:
        """What the fleet should know of the task at hand."""
        route = self._guide.route if self._guide.searched else None
        ahead = route.ahead if route else None
        if self._landing:
            place = route.points[-1:] if route and route.arrives else None
            return Wish(Stance.LANDING, route=place, is_touching_down=self.is_sinking)
        if self._tracking:
            if self._tracker.dead_end is None and not self._lane:
                self._rejoining = None
                return Wish(Stance.KEEPS_ITS_WAY, vector3(self._tracker.path[-1].tolist()))
            if self._rejoining is None and not self._lane:
                self._rejoining = self._tracker.curve.sample(np.array([now_s + REJOINING_S]))[0, :3]
            goal = self._tracker.path[-1] if self._rejoining is None else self._rejoining
            return Wish(Stance.MAKES_WAY, vector3(goal.tolist()))
        if self._target is None:
            return Wish(Stance.KEEPS_ITS_WAY)
        goal = vector3(self._target.tolist())
        if not self._is_guided(config):
            return Wish(Stance.MAKES_WAY, goal)
        left_m, blockers = (route.left_m, route.blockers) if route else (0.0, ())
        return Wish(Stance.MAKES_WAY, goal, ahead, left_m, blockers)

    def keep_to(self, lane: Lane | None, position: Vector3, world: Survey) -> None:
        """While there is a lane, it is flown in place of the task at hand."""
        if lane is None:
            self._lane = None
        elif self._lane is None or lane is not self._lane[0]:
            self._guide.restart()
            self._tracker.forget()
            self._journal.clear("no route")
            way = way_through(world.settled, np.vstack([position, lane.points]))
            self._lane = (lane, Route(way))

    def tracking(self, position: Vector3, world: Survey, config: Config) -> Tracking | None:
        if not self._tracking:
            return None
        curve, is_walled_off = self._tracker.curve, self._tracker.dead_end is not None
        return self._detours.update(curve, position, world.whole, config.limits, is_walled_off)

    @property
    def looking(self) -> float | None:
        """The heading that the sensor needs now, if it needs one."""
        return self._lookout.heading

    def allows(self, plan: Plan, world: Survey) -> bool:
        return not (self._looks and world.sight) or self._lookout.allows(
            plan.states, world.sight, self._pace
        )

    def drawn_paths(self) -> tuple[Array | None, Array | None]:
        """The route and the trajectory, for the display."""
        route = self._lane[1] if self._lane else self._guide.route
        return route.points if route else None, self._tracker.path if self._tracking else None

    def replan(self) -> None:
        self._guide.restart()

    def reference(
        self, state: Array, time_s: float, world: Survey, pace: Pace, config: Config
    ) -> Reference:
        """Where the vehicle should be at each step of a plan that starts at `time_s`."""
        self._pace, position, stop = pace, state[:3], stop_point(state, pace)
        steps, dt, landing = config.horizon.steps, config.horizon.dt, self._landing
        now_s, sight = world.settled.time_s, world.sight if self._looks else None
        if landing or self._tracking:
            world = world.crowded()
        if self._lane:
            return self._along_lane(*self._lane, state, world, config)
        if sight is None:
            self._lookout.set_out_from(position)
        if self._blind:
            speed_m_s = self._blind.update(position, config.arena.min[2], world)
            return sinking(self._blind.over, position[2], speed_m_s, config)
        if landing and landing.over is not None:
            if is_clear_below(landing.over, without(landing.onto_id, world)):
                if landing.has_met_ground(state, config.arena.min[2]):
                    return sinking(position, position[2], SETTLING_M_S, config)
                return sinking(landing.over, position[2], TOUCHDOWN_M_S, config)
            message = "the place to land is no longer clear; going up again"
            self._journal.warn(now_s, message, "land")
            self.land_near(stop, landing.rest_height_m)
            landing = self._landing
        if self._tracking:
            times_s = time_s + dt * np.arange(steps + 1)
            reference = self._tracker.reference(position, times_s, world, pace)
            self._report_route(self._tracker.dead_end, "the trajectory", time_s, now_s)
            if reference and sight:
                return self._lookout.clipped(reference, state, sight)
            return reference or at_rest(stop, config)
        if self._target is None:
            return at_rest(stop, config)
        if not self._is_guided(config):
            return at_rest(self._target, config)

        was_aside, route = self._lookout.is_aside, self._guide.route
        if not (was_aside and route):
            route = self._guide.update(position, stop, world)
        has_route = route.arrives or not self._guide.searched
        if self._guide.searched:
            where = "a place to land" if landing else "the goal"
            self._report_route(None if has_route else route.points[-1], where, time_s, now_s)
        speed_m_s, within_m = self._speed_m_s, math.inf
        if sight:
            route, within_m, speed_m_s = self._lookout.along(route, state, sight, world.settled)
            if was_aside and not self._lookout.is_aside:
                self._guide.restart()
        if landing:
            landing.approach(route, has_route, position, stop, world)
            speed_m_s = landing.speed_m_s(position, route)
        return route.reference(state[3:6], pace.no_faster_than(speed_m_s), steps, dt, within_m)

    def _along_lane(
        self, lane: Lane, route: Route, state: Array, world: Survey, config: Config
    ) -> Reference:
        route.follow(state[:3])
        within_m, speed_m_s = math.inf, math.inf
        if world.sight:
            route, within_m, speed_m_s = self._lookout.along(
                route, state, world.sight, world.settled
            )
        pace = self._pace.no_faster_than(min(speed_m_s, lane.speed_m_s))
        return route.reference(state[3:6], pace, config.horizon.steps, config.horizon.dt, within_m)

    def _report_route(self, end: Array | None, where: str, time_s: float, now_s: float) -> None:
        """`end` is the dead end at which the route stops, or None if it arrives."""
        lasts = self._routeless.held_s(end is not None, time_s) >= NO_ROUTE_S
        nearest = "" if end is None else point_text(end)
        message = f"there is no route to {where}; going as near as possible, to {nearest}"
        self._journal.fault(now_s, "no route", lasts, message)
