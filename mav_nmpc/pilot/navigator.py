"""Turns the task at hand into the NMPC's reference."""

import math

import numpy as np

from mav_nmpc.config import Config
from mav_nmpc.guide.guide import Guide, Surveyed
from mav_nmpc.guide.route import Pace, Reference, Route
from mav_nmpc.guide.tracker import Tracker
from mav_nmpc.journal import Journal, point_text
from mav_nmpc.parameter import Vector3
from mav_nmpc.signals import Array, Trajectory
from mav_nmpc.solver.model import GRAVITY_M_S2

CLIMB_M_S = 0.7
APPROACH_M_S = 1.0
TOUCHDOWN_M_S = 0.3
BLIND_DESCENT_M_S = 0.6
NO_ROUTE_S = 1.0  # a route that is missing for less is not worth a word


def pace_within(config: Config, tilt_bound: float, lag_s: float) -> Pace:
    """Leaves the NMPC some of the tilt to correct with, and more if the attitude is slow."""
    most = GRAVITY_M_S2 * math.tan(tilt_bound)
    agility = min(max(1.15 - lag_s, 0.5), 1.0)
    # In steps, so that the route's speeds need not be worked out anew at every small change.
    return Pace(
        config.limits.speed,
        round(0.85 * most * agility + 0.05, 1),
        round(0.6 * most * agility + 0.05, 1),
    )


def at_rest(point: Array, config: Config) -> Reference:
    count = config.horizon.steps + 1
    return Reference(np.tile(point, (count, 1)), np.zeros((count, 3)))


def stop_point(state: Array, pace: Pace) -> Array:
    velocity = state[3:6]
    stops_in_s = 0.15 + math.hypot(*velocity) / (2 * pace.acceleration_m_s2)
    return np.asarray(state[:3] + stops_in_s * velocity)


class Navigator:
    """One task at a time: go to a point, land, sink, follow a trajectory, or drift."""

    def __init__(self, config: Config, journal: Journal, threaded: bool) -> None:
        self.config = config
        self.guide, self.tracker = Guide(threaded), Tracker(threaded)
        self._journal = journal
        self.drift()

    def close(self) -> None:
        self.guide.close()
        self.tracker.close()

    def drift(self) -> None:
        """Stops, wherever that is."""
        self.guide.restart()
        self._target: Array | None = None
        self._speed_m_s = math.inf
        self._tracking = self._landing = False
        self._sinking: tuple[Array, float] | None = None  # over which point, and how fast
        self._routeless_since_s = math.inf
        self._journal.fault("no route", False)

    def go_to(self, target: Vector3 | Array, speed_m_s: float = math.inf) -> None:
        self.drift()
        self._target, self._speed_m_s = np.array(target), speed_m_s
        self.guide.head_for(self._target)

    def land_near(self, point: Array) -> None:
        self.drift()
        self._target, self._speed_m_s, self._landing = point, APPROACH_M_S, True
        self.guide.head_for(point, landing=True)

    def sink(self, over: Array, speed_m_s: float) -> None:
        self.drift()
        self._sinking = (over, speed_m_s)

    def follow(self, trajectory: Trajectory, start_s: float) -> None:
        self.drift()
        self.tracker.follow(trajectory, start_s)
        self._tracking = True

    @property
    def is_sinking(self) -> bool:
        return self._sinking is not None

    @property
    def resting_point(self) -> Array | None:
        """Where the vehicle will end up, once that is known."""
        if not (self.config.avoidance.guide or self._speed_m_s < math.inf):
            return self._target
        route = self.guide.route
        return route.points[-1] if route and self.guide.searched else None

    def reference(self, state: Array, time_s: float, world: Surveyed, pace: Pace) -> Reference:
        config, position, stop = self.config, state[:3], stop_point(state, pace)
        steps, dt = config.horizon.steps, config.horizon.dt
        if self._sinking:
            over, speed_m_s = self._sinking
            sinking = at_rest(np.array([over[0], over[1], position[2]]), config)
            sinking.positions[:, 2] -= speed_m_s * dt * np.arange(steps + 1)
            sinking.velocities[:, 2] = -speed_m_s
            return sinking
        if self._tracking:
            times_s = time_s + dt * np.arange(steps + 1)
            return self.tracker.reference(position, times_s, world, pace) or at_rest(stop, config)
        if self._target is None:
            return at_rest(stop, config)
        if not (config.avoidance.guide or self._speed_m_s < math.inf):
            return at_rest(self._target, config)

        route = self.guide.update(position, stop, world)
        self._report_route(route.arrives or not self.guide.searched, route.points[-1], time_s)
        if self._landing:
            self._sink_once_in_place(route, position, stop, world.settled.low[2])
        pace = pace._replace(speed_m_s=min(pace.speed_m_s, self._speed_m_s))
        return route.reference(state[3:6], pace, steps, dt)

    def _sink_once_in_place(
        self, route: Route, position: Array, stop: Array, lowest_m: float
    ) -> None:
        place = route.points[-1]
        near = math.dist(position, place) < 0.15 and math.dist(stop[:2], place[:2]) < 0.1
        if route.arrives and near:
            self.sink(place, TOUCHDOWN_M_S)
        elif position[2] < lowest_m - 0.15:  # barely lifted, or too weak to stay up
            self.sink(stop, TOUCHDOWN_M_S)

    def _report_route(self, has_route: bool, end: Array, now_s: float) -> None:
        if has_route and self.guide.searched:
            self._routeless_since_s = math.inf
        elif not has_route:
            self._routeless_since_s = min(self._routeless_since_s, now_s)
        where = "a place to land" if self._landing else "the goal"
        self._journal.fault(
            "no route",
            now_s - self._routeless_since_s >= NO_ROUTE_S,
            f"there is no route to {where}; going as near as possible, to {point_text(end)}",
        )
