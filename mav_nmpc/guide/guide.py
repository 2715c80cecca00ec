"""Keeps a route to the goal: decides when to search, and never waits for the answer."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mav_nmpc.background import Background
from mav_nmpc.guide.route import Route
from mav_nmpc.guide.search import Search, Way, is_comfortable, resample
from mav_nmpc.guide.space import TOUCH_M, Space
from mav_nmpc.signals import Array

REVIEW_S = 0.5  # between searches, when the world keeps changing
RETRY_S = 2.0  # the same, when the last search found no route and so took longest
STALL_S = 2.0
STALL_M = 0.1
OFF_ROUTE_M = 1.0
WORTH_A_CHANGE = 0.8  # a new route must be this much shorter, so that the side is kept
MAX_LINE_M = 60.0  # a longer line is checked in the background


class Surveyed(NamedTuple):
    """The world as the guide sees it in one control step."""

    settled: Space  # without the obstacles that are passing by
    whole: Space
    version: int  # changes whenever `settled` may have


class Guide:
    def __init__(self, threaded: bool) -> None:
        self.route: Route | None = None
        self.searched = False  # the route is an answer, not a stopgap until there is one
        self._background: Background[Way] = Background(threaded)
        self._search: Search | None = None
        self._goal, self._landing = np.zeros(3), False
        self._checked_version = self._searched_version = -1
        self._searched_s = -math.inf
        self._progress = (0.0, 0.0)  # the time and distance left, when progress was last made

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
        """With `landing`, for the nearest place from which the vehicle can go down to the floor."""
        self.restart()
        self._goal, self._landing = goal, landing

    def update(self, position: Array, stop_point: Array, world: Surveyed) -> Route:
        """`stop_point` is where the vehicle would come to rest, if it had to."""
        now_s = world.settled.time_s
        if self.route is None:
            self.route = self._first_route(position, stop_point, world)
        if way := self._background.take(now_s):
            self._consider(way, now_s)
        off_route_m = self.route.follow(position)
        if world.version != self._checked_version:
            self._checked_version = world.version
            self._stop_short_of_obstacles(self.route, world.settled)
        if not self._background.busy:
            self._search_if_due(self.route, position, off_route_m, world)
        return self.route

    def _first_route(self, position: Array, stop_point: Array, world: Surveyed) -> Route:
        space = world.settled
        self._progress = (space.time_s, math.inf)
        goal = np.clip(self._goal, space.low, space.high)
        if not self._landing and math.dist(position, goal) < MAX_LINE_M:
            line = resample(np.array([position, goal]))
            if is_comfortable(space, line) and space.spare(goal)[0] >= 0.0:
                self.searched, self._searched_version = True, world.version
                return Route(Way(line, space.spare(line), arrives=True))
        self._start_search(position, space, world.version)
        line = resample(np.array([position, stop_point]))
        return Route(Way(line, space.spare(line), arrives=False))

    def _consider(self, way: Way, now_s: float) -> None:
        old, new = self.route, Route(way)
        if old and self.searched and old.arrives == new.arrives:
            gained_m = math.dist(old.points[-1], self._goal) - math.dist(new.points[-1], self._goal)
            if gained_m < 0.1 and new.left_m > WORTH_A_CHANGE * old.left_m - 0.5:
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
        self, route: Route, position: Array, off_route_m: float, world: Surveyed
    ) -> None:
        now_s = world.settled.time_s
        waited_s = now_s - self._searched_s
        review_s = REVIEW_S if route.arrives and self._searched_version >= 0 else RETRY_S
        left_m = route.left_m + off_route_m
        if left_m < self._progress[1] - STALL_M or left_m < 2 * STALL_M:
            self._progress = (now_s, left_m)
        if now_s - self._progress[0] > STALL_S:
            # Something that the route ignores is in the way, or the gap is tighter than it looked.
            self._progress, self.searched = (now_s, left_m), False
            roomier = replace(world.whole, clearance_m=world.whole.clearance_m + TOUCH_M)
            self._start_search(position, roomier, version=-1)
        elif not self.searched or (off_route_m > OFF_ROUTE_M and waited_s > REVIEW_S):
            self.searched = False
            self._start_search(position, world.settled, world.version)
        elif world.version != self._searched_version and waited_s > review_s:
            self._start_search(position, world.settled, world.version)

    def _start_search(self, position: Array, space: Space, version: int) -> None:
        search = self._search = Search(space)
        goal, landing = self._goal, self._landing

        def find() -> Way:
            target = space.landing_place(goal) if landing else goal
            if target is None:
                return Way(position[None], space.spare(position), arrives=False)
            return search.find(position, target)

        self._searched_s, self._searched_version = space.time_s, version
        self._background.start(find, space.time_s)
