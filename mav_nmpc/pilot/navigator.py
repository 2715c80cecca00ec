"""Turns the task at hand into the NMPC's reference."""

import math

import numpy as np

from mav_nmpc.config import Config
from mav_nmpc.guide.guide import Guide, Surveyed
from mav_nmpc.guide.route import Pace, Reference
from mav_nmpc.guide.tracker import Tracker
from mav_nmpc.journal import Journal, point_text
from mav_nmpc.pilot.landing import TOUCHDOWN_M_S, BlindDescent, Landing, is_clear_below, without
from mav_nmpc.signals import Trajectory
from mav_nmpc.solver.model import GRAVITY_M_S2
from mav_nmpc.solver.scene import Scene
from mav_nmpc.vectors import Array, Vector3

CLIMB_M_S = 0.7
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


def sinking(over: Array, height_m: float, speed_m_s: float, config: Config) -> Reference:
    reference = at_rest(np.array([over[0], over[1], height_m]), config)
    reference.positions[:, 2] -= speed_m_s * config.horizon.dt * np.arange(config.horizon.steps + 1)
    reference.velocities[:, 2] = -speed_m_s
    return reference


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
        self._landing: Landing | None
        self._blind: BlindDescent | None
        self.drift()

    def close(self) -> None:
        self.guide.close()
        self.tracker.close()

    def drift(self) -> None:
        """Stops, wherever that is."""
        self._begin()

    def go_to(self, target: Vector3 | Array, speed_m_s: float = math.inf) -> None:
        self._begin(np.array(target))
        self._speed_m_s = speed_m_s
        self.guide.head_for(np.array(target))

    def land_near(self, point: Array, rest_height_m: float | None) -> None:
        self._begin(point)
        self._landing = Landing(self._journal, rest_height_m)
        self.guide.head_for(point, landing=True)

    def sink_blind(self, over: Array, rest_height_m: float | None) -> None:
        self._begin()
        self._blind = BlindDescent(over, rest_height_m)

    def follow(self, trajectory: Trajectory, start_s: float) -> None:
        self._begin(tracking=True)
        self.tracker.follow(trajectory, start_s)

    def _begin(self, target: Array | None = None, tracking: bool = False) -> None:
        if target is None:
            self.guide.restart()
        if not tracking:
            self.tracker.forget()
        self._target, self._tracking, self._speed_m_s = target, tracking, math.inf
        self._landing = self._blind = None
        self._routeless_since_s = math.inf
        self._journal.fault("no route", False)

    @property
    def is_sinking(self) -> bool:
        return bool(self._blind or (self._landing and self._landing.over is not None))

    def to_avoid(self, world: Surveyed) -> Scene:
        descent = self._landing or self._blind
        return (without(descent.onto_id, world) if descent else world).whole.scene

    @property
    def _is_guided(self) -> bool:
        """Take-off and landing always are."""
        return self.config.avoidance.guide or self._speed_m_s < math.inf or bool(self._landing)

    @property
    def resting_point(self) -> Array | None:
        """Where the vehicle will end up, once that is known."""
        return self.guide.end if self._is_guided else self._target

    def reference(self, state: Array, time_s: float, world: Surveyed, pace: Pace) -> Reference:
        config, position, stop = self.config, state[:3], stop_point(state, pace)
        steps, dt, landing = config.horizon.steps, config.horizon.dt, self._landing
        if self._blind:
            speed_m_s = self._blind.update(position, config.arena.min[2], world)
            return sinking(self._blind.over, position[2], speed_m_s, config)
        if landing and landing.over is not None:
            if is_clear_below(landing.over, without(landing.onto_id, world)):
                return sinking(landing.over, position[2], TOUCHDOWN_M_S, config)
            self._journal.warn("the place to land is no longer clear; going up again", kind="land")
            self.land_near(stop, landing.rest_height_m)
            landing = self._landing
        if self._tracking:
            times_s = time_s + dt * np.arange(steps + 1)
            reference = self.tracker.reference(position, times_s, world, pace)
            self._report_route(self.tracker.dead_end, "the trajectory", time_s)
            return reference or at_rest(stop, config)
        if self._target is None:
            return at_rest(stop, config)
        if not self._is_guided:
            return at_rest(self._target, config)

        route = self.guide.update(position, stop, world)
        has_route = route.arrives or not self.guide.searched
        if self.guide.searched:
            where = "a place to land" if landing else "the goal"
            self._report_route(None if has_route else route.points[-1], where, time_s)
        speed_m_s = self._speed_m_s
        if landing:
            landing.approach(route, has_route, position, stop, world)
            speed_m_s = landing.speed_m_s(position, route)
        return route.reference(state[3:6], pace.no_faster_than(speed_m_s), steps, dt)

    def _report_route(self, dead_end: Array | None, where: str, now_s: float) -> None:
        if dead_end is None:
            self._routeless_since_s = math.inf
            self._journal.fault("no route", False)
            return
        self._routeless_since_s = min(self._routeless_since_s, now_s)
        self._journal.fault(
            "no route",
            now_s - self._routeless_since_s >= NO_ROUTE_S,
            f"there is no route to {where}; going as near as possible, to {point_text(dead_end)}",
        )
