"""Keeps a route to the goal: decides when to search, and never waits for the answer."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from mav_nmpc.common.background import Background
from mav_nmpc.common.vectors import Array
from mav_nmpc.planning.destination import is_threatened, way_to_goal, way_to_land
from mav_nmpc.planning.route import Route
from mav_nmpc.planning.search import SPACING_M, Search, Way, is_comfortable, resample
from mav_nmpc.planning.vehicles_ahead import bypassed, last_blocked, with_blockers
from mav_nmpc.planning.widening import Widening, berth_m
from mav_nmpc.world.space import TOUCH_M, Space, Survey

REVIEW_S = 0.5  # While the world keeps changing, searches are this far apart.
RETRY_S = 2.0  # A search that finds no route takes longest, so it is repeated less often.
STALL_S, STALL_M = 2.0, 0.1  # With less progress than this in this time, something is in the way.
COMMITTED_SHARE = 0.6  # A fast vehicle keeps to its route for this share of its way to a stop.
HELD_SHARE = 0.25  # For this share of that way, its route is not even widened.
ROOMY_BERTHS = 1.5  # Its searches prefer gaps with this many berths to spare.
OFF_ROUTE_M = 1.0  # From this far off the route, the way back onto it may be blocked.
WORTH_A_CHANGE, WORTH_M = 0.8, 0.5  # A new route must be shorter by both, or it would swap sides.
NEARER_END_M, MOVED_END_M = 0.1, 0.3  # It is also taken if it ends this much nearer, or elsewhere.
SAME_GOAL_M = 1.0  # A goal that moves less, as in a stream, does not interrupt the flight.
MAX_LINE_M = 60.0  # A longer line is checked in the background, so as not to delay the step.


class Guide:
    """Supplies the global route that keeps the local NMPC out of dead ends.

    Searches run in the background. Until one has answered, `searched` is False and `route` is a
    stopgap that brings the vehicle to rest.
    """

    def __init__(self, threaded: bool) -> None:
        self.route: Route | None = None
        self.searched = False
        self._background: Background[Way] = Background(threaded)
        self._search: Search | None = None
        self._goal, self._landing = np.zeros(3), False
        self._goal_moved = self._searching_anew = self._is_refining = False
        self._checked_version = self._searched_version = self._widened_version = -1
        self._searched_s = self._bypassed_s = -math.inf
        self._stopping_m = 0.0
        self._progress = (0.0, 0.0)  # This is when it last made progress, and the distance left.

    def close(self) -> None:
        self.restart()
        self._background.close()

    def restart(self) -> None:
        """Drops the route and the search; the next update begins anew."""
        if self._search:
            self._search.cancel()
        self._background.drop()
        self.route, self.searched = None, False

    def head_for(self, goal: Array, landing: bool = False) -> None:
        """Sets the goal. With `landing`, it is the nearest place that has clear floor below it."""
        if landing or self._landing or math.dist(goal, self._goal) > SAME_GOAL_M:
            self.restart()
        self._goal, self._landing, self._goal_moved = goal, landing, True

    @property
    def end(self) -> Array | None:
        """Where the route to the present goal ends, once that is known."""
        known = self.route and self.searched and not (self._goal_moved or self._searching_anew)
        return self.route.points[-1] if self.route and known else None

    def update(self, position: Array, stop_point: Array, world: Survey) -> Route:
        """`stop_point` is where the vehicle would come to rest, if it had to."""
        now_s = world.settled.time_s
        self._stopping_m = math.dist(position, stop_point)
        if self.route is None or self._goal_moved:
            self._try_straight_line(position, world)
        if self.route is None:
            self._start_search(position, world.settled, world, anew=True)
            self._progress, line = (now_s, math.inf), resample(np.array([position, stop_point]))
            self.route = Route(Way(line, world.settled.spare(line), arrives=False))
        if way := self._background.take(now_s):
            if not self._is_refining:
                self._consider(way, now_s)
            elif self.searched:
                self.route = Route(way)
            self._checked_version = -1  # The world has moved on while it was planned.
        off_route_m = self.route.follow(position)
        if world.version != self._checked_version:
            self._checked_version = world.version
            self._stop_short_of_obstacles(self.route, world.settled)
        if not self._background.busy:
            self._search_if_due(self.route, position, off_route_m, world)
        return self.route

    def _try_straight_line(self, position: Array, world: Survey) -> None:
        space = world.settled
        goal = np.clip(self._goal, space.low, space.high)
        if self._landing or math.dist(position, goal) > MAX_LINE_M:
            return
        line = resample(np.array([position, goal]))
        is_free = is_comfortable(space, line) and space.spare(goal)[0] >= 0.0
        if is_free and not is_threatened(goal, space, world.sweeping):
            self.restart()
            self.route, self.searched = Route(Way(line, space.spare(line), arrives=True)), True
            self._goal_moved = self._searching_anew = False
            self._searched_version, self._progress = world.version, (space.time_s, math.inf)

    def _consider(self, way: Way, now_s: float) -> None:
        old, new = self.route, Route(way)
        anew, self._searching_anew = self._searching_anew, False
        if old and self.searched and not anew and old.arrives == new.arrives:
            old_end, new_end = old.points[-1], new.points[-1]
            gained_m = math.dist(old_end, self._goal) - math.dist(new_end, self._goal)
            end_moved = new.arrives and math.dist(old_end, new_end) > MOVED_END_M
            is_no_shorter = new.left_m > WORTH_A_CHANGE * old.left_m - WORTH_M
            is_same = not end_moved and old.blockers == new.blockers
            if gained_m < NEARER_END_M and is_same and is_no_shorter:
                return
        self.route, self.searched = new, True
        self._progress = (now_s, math.inf)

    def _stop_short_of_obstacles(self, route: Route, space: Space) -> None:
        spare_m = space.spare(route.ahead)
        blocked = np.flatnonzero(spare_m < np.minimum(route.spare_ahead_m, 0.0) - 2 * TOUCH_M)
        if len(blocked):
            # If the vehicle itself is in the way, the NMPC leads it out before any route does.
            end = max(blocked[0] - 1, 1)
            self.route = Route(Way(route.ahead[:end], spare_m[:end], arrives=False))
            self.searched = False

    def _search_if_due(
        self, route: Route, position: Array, off_route_m: float, world: Survey
    ) -> None:
        now_s = world.settled.time_s
        waited_s = now_s - self._searched_s
        review_s = REVIEW_S if route.arrives and self._searched_version >= 0 else RETRY_S
        left_m = route.left_m + off_route_m
        has_strayed = off_route_m > OFF_ROUTE_M and waited_s > REVIEW_S
        if left_m < self._progress[1] - STALL_M or left_m < 2 * STALL_M:
            self._progress = (now_s, left_m)
        if now_s - self._progress[0] > STALL_S:
            # Something that the route ignores is in the way, or the gap is tighter than it looked.
            self._progress = (now_s, left_m)
            space = world.settled.among(world.passing.obstacles if world.passing else ())
            roomier = replace(space, clearance_m=space.clearance_m + TOUCH_M)
            self._start_search(position, roomier, world._replace(version=-1), anew=True)
        elif self._goal_moved or not self.searched or has_strayed:
            self._start_search(position, world.settled, world, anew=True)
        elif world.version != self._searched_version and waited_s > review_s:
            self._start_search(position, world.settled, world, anew=False)
        elif world.version != self._widened_version and (
            widening := self._widening(world.settled, world)
        ):
            self._widened_version, self._is_refining = world.version, True
            self._background.start(partial(widening.of, route.rest), now_s)
        elif world.company.parked and now_s - self._bypassed_s > REVIEW_S:
            self._bypass_parked(route, world)

    def _bypass_parked(self, route: Route, world: Survey) -> None:
        space, self._bypassed_s = world.settled, world.settled.time_s
        if blocked := last_blocked(route.ahead, world.company.parked, space):
            job = partial(bypassed, route.rest, blocked, world.crowded().settled, space)
            self._bypassed_s, self._is_refining = space.time_s + REVIEW_S, True
            self._background.start(job, space.time_s)

    def _widening(self, space: Space, world: Survey) -> Widening | None:
        """None unless the vehicle may go fast on what its sensor sees."""
        sight = world.sight
        if not sight or self._landing or not (wanted_m := berth_m(sight.config.limits.speed)):
            return None
        view = next(iter(sight.occupancy.recent), None)
        return Widening(space, wanted_m, HELD_SHARE * self._stopping_m, view)

    def _committed(self, position: Array) -> Array:
        """The part of the route that a fast vehicle will fly whatever a search finds."""
        route = self.route
        if not route or self._goal_moved or math.dist(position, route.ahead[0]) > OFF_ROUTE_M:
            return position[None]
        count = int(min(COMMITTED_SHARE * self._stopping_m, route.left_m / 2) / SPACING_M)
        return route.ahead[:count] if count > 1 else position[None]

    def _start_search(self, position: Array, space: Space, world: Survey, anew: bool) -> None:
        """Starts a search. With `anew`, its result replaces the route even if it is no better."""
        self._is_refining = False
        widening = self._widening(space, world)
        search = self._search = Search(space, ROOMY_BERTHS * widening.berth_m if widening else 0.0)
        kept = self._committed(position) if widening else position[None]
        if self._landing:
            job = partial(way_to_land, search, position, self._goal)
        else:
            slope = (
                world.sight.slopes[int(self._goal[2] > position[2])] if world.sight else math.inf
            )
            job = partial(way_to_goal, search, kept[-1], self._goal, world.sweeping, slope)
        self._goal_moved, self._searching_anew = False, anew
        self._searched_s, self._searched_version = space.time_s, world.version
        goal = self._goal
        vehicles = () if self._landing else world.company.fixed

        def find() -> Way:
            way = _after(kept, job(), space)
            return with_blockers(widening.of(way) if widening else way, goal, space, vehicles)

        self._background.start(find, space.time_s)


def _after(kept: Array, way: Way, space: Space) -> Way:
    if len(kept) == 1:
        return way
    points = resample(np.vstack([kept[:-1], way.points]))
    return way._replace(points=points, spare_m=space.spare(points))
