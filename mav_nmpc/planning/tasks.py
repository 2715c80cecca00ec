"""The tasks that keep a vehicle aloft. Those that bring it down are in `descent.py`."""

import math
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.journal import Journal, point_text
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.common.vectors import Array, Vector3, vector3
from mav_nmpc.config import Config
from mav_nmpc.fleet.intent import Stance
from mav_nmpc.fleet.wash import CROSSING_M_S
from mav_nmpc.fleet.wish import Lane, Wish
from mav_nmpc.planning.deviation import DetourWatch, Tracking
from mav_nmpc.planning.guide import Guide
from mav_nmpc.planning.lookout import Lookout
from mav_nmpc.planning.pacing import at_rest
from mav_nmpc.planning.route import Pace, Reference, Route
from mav_nmpc.planning.search import way_through
from mav_nmpc.planning.tracker import Tracker
from mav_nmpc.solver.scene import Obstacle, Scene
from mav_nmpc.world.space import Survey

NO_ROUTE_S = 1.0  # A route that is missing for less is not worth a warning.
ASIDE_M = 1.5  # To keep out of a downwash, it rests at most this far from its target.
IN_WASH_M = 0.1  # From further inside a downwash, no route round it can be found.
REJOINING_S = 2.0  # Cut off from its trajectory, it asks for a way to where that is in this time.


class Progress(NamedTuple):
    """Where the task will bring the vehicle to rest, or a trajectory's end and present heading."""

    resting_point: Array | None
    end_s: float = math.inf
    heading: float | None = None


class Moment(NamedTuple):
    """All that a reference is made from.

    The plan starts from `state` at `start_s`, which is past the delay. `stop` is where the vehicle
    would come to rest if it braked then. A landing `is_urgent` if it may not fly for much longer.
    """

    state: Array
    start_s: float
    stop: Array
    world: Survey
    pace: Pace
    config: Config
    is_urgent: bool

    @property
    def position(self) -> Array:
        return self.state[:3]

    @property
    def now_s(self) -> float:
        return self.world.settled.time_s

    def along(self, route: Route, speed_m_s: float, within_m: float = math.inf) -> Reference:
        horizon = self.config.horizon
        pace = self.pace.no_faster_than(speed_m_s)
        return route.reference(self.state[3:6], pace, horizon.steps, horizon.dt, within_m)


class Task:
    """One thing for the vehicle to do. As it stands here, it brakes to wherever it can stop.

    A task that `looks` keeps to space that has been seen. `target` is where it was sent, if it was.
    """

    looks = False
    target: Array | None = None

    def reference(self, moment: Moment) -> Reference:
        return at_rest(moment.stop, moment.config)

    def progress(self, now_s: float, config: Config) -> Progress:
        return Progress(None)

    def wish(self, now_s: float, config: Config, has_lane: bool) -> Wish:
        """What the fleet should know of it."""
        return Wish(Stance.KEEPS_ITS_WAY)

    def to_avoid(self, world: Survey) -> Scene:
        return world.whole.scene

    @property
    def is_sinking(self) -> bool:
        """Whether it goes straight down, so that the floor is no obstacle."""
        return False


class DeadEnd:
    """Raises the fault `no route` once a route has stopped short for a while."""

    def __init__(self, journal: Journal, destination: str) -> None:
        self._journal = journal
        self._destination = destination
        self._lasting = Stopwatch()

    def report(self, end: Array | None, moment: Moment) -> None:
        """`end` is where the route stops, or None if it arrives."""
        lasts = self._lasting.held_s(end is not None, moment.start_s) >= NO_ROUTE_S
        nearest = "" if end is None else point_text(end)
        message = (
            f"there is no route to {self._destination}; going as near as possible, to {nearest}"
        )
        self._journal.fault(moment.now_s, "no route", lasts, message)


class GoTo(Task):
    """Flies to a point, and stays there."""

    target: Array

    def __init__(
        self,
        journal: Journal,
        guide: Guide,
        lookout: Lookout,
        target: Array,
        *,
        speed_m_s: float,
        looks: bool,
    ) -> None:
        self.target = target
        self.looks = looks
        self._guide = guide
        self._lookout = lookout
        self._speed_m_s = speed_m_s
        self._dead_end = DeadEnd(journal, "the goal")
        self._place = target  # This is where it rests, beside the target if that is in a downwash.
        self._washes: list[Obstacle] = []
        guide.head_for(target)

    def reference(self, moment: Moment) -> Reference:
        if moment.world.company.washes != self._washes:
            self._keep_out_of_washes(moment)
        if not self._is_guided(moment.config):
            return at_rest(self._place, moment.config)
        guide, lookout, world = self._guide, self._lookout, moment.world
        was_aside = lookout.is_aside
        route = guide.route
        if not (was_aside and route):
            route = guide.update(moment.position, moment.stop, self._to_go_round(moment))
        if guide.searched:
            self._dead_end.report(None if route.arrives else route.points[-1], moment)
        if not (self.looks and world.sight):
            return moment.along(route, self._speed_m_s)
        leeway = lookout.along(route, moment.state, world.sight, world.settled)
        if was_aside and not lookout.is_aside:
            guide.restart()
        return moment.along(leeway.route, leeway.speed_m_s, leeway.within_m)

    def progress(self, now_s: float, config: Config) -> Progress:
        return Progress(self._guide.end if self._is_guided(config) else self._place)

    def wish(self, now_s: float, config: Config, has_lane: bool) -> Wish:
        goal = vector3(self.target.tolist())
        route = self._guide.route
        if not (route and self._guide.searched and self._is_guided(config)):
            return Wish(Stance.MAKES_WAY, goal)
        return Wish(Stance.MAKES_WAY, goal, route.ahead, route.left_m, route.blockers)

    def _to_go_round(self, moment: Moment) -> Survey:
        """A slow flight goes round a downwash, and a quick one is through it soon enough."""
        if not self._washes or moment.config.limits.speed >= CROSSING_M_S:
            return moment.world
        world = moment.world.with_washes()
        return world if world.settled.spare(moment.position)[0] > -IN_WASH_M else moment.world

    def _keep_out_of_washes(self, moment: Moment) -> None:
        """With no room beside the way of a peer, it keeps ahead of that peer or behind."""
        washes = self._washes = moment.world.company.washes
        place = self._place_beside(washes, moment)
        if place is None:
            first_columns = {each.name: each for each in reversed(washes)}
            place = self._place_beside(list(first_columns.values()), moment)
        self._place = self.target if place is None else place
        self._guide.head_for(self._place)

    def _place_beside(self, washes: list[Obstacle], moment: Moment) -> Array | None:
        """None if no place near the target, and in plain view of it, is out of these washes."""
        settled = moment.world.settled
        space = settled.among(washes)
        spare_m = settled.spare(self.target)[0]
        if space.spare(self.target)[0] >= spare_m:
            return self.target
        # It stays on the side that it comes from.
        back = (moment.position - self.target) * (1, 1, 0)
        short = self.target + back * min(ASIDE_M / 2 / (math.hypot(*back) + 1e-9), 1.0)
        place = space.nearest_free(short, toward=moment.position)
        if place is None or math.dist(place, self.target) > ASIDE_M:
            return None
        least_m = settled.spare(np.linspace(self.target, place, 16)).min()
        return place if least_m > min(spare_m, 0.0) - IN_WASH_M else None

    def _is_guided(self, config: Config) -> bool:
        """Only a route can hold it to a speed, or to seen space, whatever the settings say."""
        return config.avoidance.guide or config.points.range > 0 or self._speed_m_s < math.inf


class Track(Task):
    """Follows the tracker's trajectory in time."""

    looks = True

    def __init__(self, journal: Journal, tracker: Tracker, lookout: Lookout) -> None:
        self._tracker = tracker
        self._lookout = lookout
        self._detours = DetourWatch()
        self._dead_end = DeadEnd(journal, "the trajectory")
        self._rejoining: Array | None = None

    def reference(self, moment: Moment) -> Reference:
        world, horizon = moment.world.with_washes().crowded(), moment.config.horizon
        times_s = moment.start_s + horizon.dt * np.arange(horizon.steps + 1)
        reference = self._tracker.reference(moment.position, times_s, world, moment.pace)
        self._dead_end.report(self._tracker.dead_end, moment)
        if reference and world.sight:
            return self._lookout.clipped(reference, moment.state, world.sight)
        return reference or at_rest(moment.stop, moment.config)

    def progress(self, now_s: float, config: Config) -> Progress:
        return Progress(None, self._tracker.end_s, self._tracker.heading(now_s))

    def wish(self, now_s: float, config: Config, has_lane: bool) -> Wish:
        tracker = self._tracker
        if tracker.dead_end is None and not has_lane:
            self._rejoining = None
            return Wish(Stance.KEEPS_ITS_WAY, vector3(tracker.path[-1].tolist()))
        if self._rejoining is None and not has_lane:
            self._rejoining = tracker.curve.sample(np.array([now_s + REJOINING_S]))[0, :3]
        goal = tracker.path[-1] if self._rejoining is None else self._rejoining
        return Wish(Stance.MAKES_WAY, vector3(goal.tolist()))

    def tracking(self, position: Vector3, world: Survey, config: Config) -> Tracking | None:
        is_walled_off = self._tracker.dead_end is not None
        curve = self._tracker.curve
        return self._detours.update(curve, position, world.whole, config.limits, is_walled_off)


class KeepToLane(Task):
    """Flies through the points that the fleet's rules ask for, while another task waits."""

    def __init__(self, lookout: Lookout, lane: Lane, position: Vector3, world: Survey) -> None:
        self.lane = lane
        self.route = Route(way_through(world.settled, np.vstack([position, lane.points])))
        self._lookout = lookout

    def reference(self, moment: Moment) -> Reference:
        world = moment.world
        self.route.follow(moment.position)
        if not world.sight:
            return moment.along(self.route, self.lane.speed_m_s)
        leeway = self._lookout.along(self.route, moment.state, world.sight, world.settled)
        speed_m_s = min(leeway.speed_m_s, self.lane.speed_m_s)
        return moment.along(leeway.route, speed_m_s, leeway.within_m)
