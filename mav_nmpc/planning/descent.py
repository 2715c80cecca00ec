"""The tasks that bring a vehicle down: a landing on a clear place, and a descent with no mocap.

Both end whatever the map says, because to hover until the battery is empty is worse. When they get
no lower, they stop avoiding the map. People, tracked bodies and peers are avoided for as long as
the vehicle can stay up.
"""

import logging
import math

import numpy as np

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.common.vectors import Array
from mav_nmpc.config import Config
from mav_nmpc.fleet.intent import Stance
from mav_nmpc.fleet.wish import Wish
from mav_nmpc.planning.below import (
    Exemption,
    is_clear_below,
    is_open_below,
    only,
    surface_below,
    the_map,
    way_through_map,
    without,
)
from mav_nmpc.planning.guide import Guide
from mav_nmpc.planning.pacing import sinking
from mav_nmpc.planning.route import Reference, Route
from mav_nmpc.planning.tasks import DeadEnd, Moment, Task
from mav_nmpc.solver.scene import Scene
from mav_nmpc.world.space import Space, Survey

APPROACH_M_S, TOUCHDOWN_M_S = 0.8, 0.3  # The second is gentle enough to meet a surface with.
SETTLING_M_S = 0.6
"""On the ground it cannot lean into a wind, and would skid for as long as it tried to hold its
place. So it lets go of that, and presses down as if to sink this fast."""
SLOW_HEIGHT_M, SLOW_DEPTH_M = 0.4, 0.1
"""It is slow from this far above to this far below the height where it last stood, as on a table.
"""
IN_PLACE_M, STOPS_IN_PLACE_M = 0.15, 0.1  # It goes down once it is, and would stop, this near.
SANK_M = 0.15  # A vehicle this far below the lowest flying height barely lifted, or cannot stay up.
PROGRESS_M = 0.2  # A descent makes headway while it gets this much nearer to its end.
PATIENCE_S = 10.0  # With no headway for this long, it gives up on the map.
HURRIED_S = 2.0
"""This is its patience when it is blind or short of thrust. It is also how long it looks for clear
floor before it takes a level surface below."""
MOST_GO_AROUNDS = (
    2  # A map that blocks more places than this, as they are reached, is not believed.
)
BLIND_ROOM_M, BLIND_M_S = (1.0, 3.5), (0.6, 1.5)  # With more room below, it sinks faster.
SUNK_PER_S = 0.3  # One that is really 1 m higher than it thinks then lands 0.3 m/s faster.
COMMIT_DROP_M, COMMIT_ASIDE_M = 1.0, 0.3
"""A blind vehicle chooses the surface below once it is this low, and has all but stopped over it.
"""

ONTO_A_SURFACE = "there is no clear floor within reach; landing on what is below"
THROUGH_THE_MAP = (
    "the obstacles and the points leave no way down; landing on what is below, whatever they say. "
    "Take over if that is not safe"
)


class Headway:
    """Times how long a distance has not shrunk."""

    def __init__(self) -> None:
        self._least_m = math.inf
        self._since_s = math.inf

    def stalled_s(self, left_m: float, now_s: float) -> float:
        self._since_s = min(self._since_s, now_s)
        if left_m < self._least_m - PROGRESS_M:
            self._least_m = left_m
            self._since_s = now_s
        return now_s - self._since_s


class Descent(Task):
    """A task that may have to stop avoiding some obstacles in order to end."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._exemption: Exemption | None = None
        self._headway = Headway()

    def to_avoid(self, world: Survey) -> Scene:
        return without(self._exemption, world.whole).scene


class SinkBlind(Descent):
    """Goes straight down with no mocap, fast while high up because dead reckoning drifts.

    Its `target` is where the vehicle was to be, in case the mocap comes back.
    """

    def __init__(
        self, journal: Journal, over: Array, rest_height_m: float | None, target: Array
    ) -> None:
        super().__init__(journal)
        self.target = target
        self._over = over
        self._rest_height_m = -math.inf
        if rest_height_m is not None and rest_height_m < over[2] + SLOW_HEIGHT_M:
            self._rest_height_m = rest_height_m
        self._least_room_m = math.inf

    @property
    def is_sinking(self) -> bool:
        return True

    def reference(self, moment: Moment) -> Reference:
        position, floor_m = moment.position, moment.config.arena.min[2]
        room_m = position[2] - max(floor_m, self._rest_height_m)
        is_stalled = self._headway.stalled_s(position[2], moment.now_s) > HURRIED_S
        below = surface_below(position, moment.world.whole, BLIND_ROOM_M[-1])
        if below:
            room_m = min(room_m, below.drop_m)
        if below and self._exemption is not the_map:
            has_stopped = math.dist(position[:2], self._over[:2]) < COMMIT_ASIDE_M
            if is_stalled and below.obstacle.is_mapped and position[2] > floor_m + SLOW_HEIGHT_M:
                self._exemption = the_map
                self._journal.say(moment.now_s, THROUGH_THE_MAP, logging.WARNING)
            elif below.bears and below.drop_m < COMMIT_DROP_M and has_stopped:
                self._exemption = only(below)
        self._least_room_m = min(self._least_room_m, room_m)  # It never speeds up again.
        # Dead reckoning that sinks through the floor has a false speed, as large as the one that
        # was asked for. Only a higher one makes the vehicle put its weight on the floor.
        sunk_m = max(min(floor_m, self._over[2]) - position[2], 0.0)
        speed_m_s = np.interp(self._least_room_m, BLIND_ROOM_M, BLIND_M_S) + SUNK_PER_S * sunk_m
        return sinking(self._over, position[2], float(speed_m_s), moment.config)


class Land(Descent):
    """Follows a route to a clear place, and then goes straight down while that stays clear."""

    def __init__(
        self,
        journal: Journal,
        guide: Guide,
        near: Array,
        rest_height_m: float | None,
    ) -> None:
        super().__init__(journal)
        self._guide = guide
        self._rest_height_m = rest_height_m
        self._go_arounds = 0
        self._seek_place(near)

    def _seek_place(self, near: Array) -> None:
        self._over: Array | None = None  # This is set when it starts to go straight down.
        self._exemption = None
        self._headway = Headway()
        self._routeless = Stopwatch()
        self._stopped_at_m = math.inf
        self._dead_end = DeadEnd(self._journal, "a place to land")
        self._guide.head_for(near, landing=True)

    @property
    def is_sinking(self) -> bool:
        return self._over is not None

    def wish(self, now_s: float, config: Config, has_lane: bool) -> Wish:
        route = self._guide.route if self._guide.searched else None
        place = route.points[-1:] if route and route.arrives else None
        return Wish(Stance.LANDING, route=place, is_touching_down=self.is_sinking)

    def reference(self, moment: Moment) -> Reference:
        if self._over is not None:
            self._check_way_down(self._over, moment)
        if self._over is None:
            return self._approach(moment)
        position = moment.position
        if self._has_met_ground(moment):
            return sinking(position, position[2], SETTLING_M_S, moment.config)
        has_far_to_go = (
            moment.is_urgent and position[2] > moment.world.settled.low[2] + SLOW_HEIGHT_M
        )
        speed_m_s = SETTLING_M_S if has_far_to_go else TOUCHDOWN_M_S
        return sinking(self._over, position[2], speed_m_s, moment.config)

    def _is_out_of_patience(self, left_m: float, moment: Moment) -> bool:
        patience_s = HURRIED_S if moment.is_urgent else PATIENCE_S
        return self._headway.stalled_s(left_m, moment.now_s) > patience_s

    def _check_way_down(self, over: Array, moment: Moment) -> None:
        space, now_s = moment.world.whole, moment.now_s
        is_stalled = self._is_out_of_patience(moment.position[2], moment)
        is_stalled &= not self._has_met_ground(moment)
        is_clear = is_clear_below(over, without(self._exemption, space))
        if is_clear and not is_stalled:
            return
        if moment.is_urgent and _has_sunk(moment):
            self._exemption = lambda obstacle: True  # It has no thrust left to go up again with.
            return
        if is_clear_below(over, without(the_map, space)):
            self._go_arounds += 1
            if is_stalled or moment.is_urgent or self._go_arounds > MOST_GO_AROUNDS:
                self._go_down(over, the_map, now_s, THROUGH_THE_MAP)
                return
        self._journal.warn(now_s, "the place to land is no longer clear; going up again", "land")
        self._seek_place(moment.stop)

    def _approach(self, moment: Moment) -> Reference:
        position, stop, now_s = moment.position, moment.stop, moment.now_s
        space = moment.world.whole
        route = self._guide.update(position, stop, moment.world.crowded())
        has_route = route.arrives or not self._guide.searched
        if self._guide.searched:
            self._dead_end.report(None if has_route else route.points[-1], moment)

        place = route.points[-1]
        is_near = math.dist(position, place) < IN_PLACE_M
        is_in_place = is_near and math.dist(stop[:2], place[:2]) < STOPS_IN_PLACE_M
        has_sunk = _has_sunk(moment)
        over = stop if has_sunk else place
        left_m = route.left_m + position[2] * (not route.arrives)
        left_m = left_m if self._guide.searched else math.inf
        is_stalled = self._is_out_of_patience(left_m, moment)
        has_no_place = self._routeless.held_s(not has_route, now_s) > HURRIED_S
        is_due = has_sunk or (route.arrives and is_in_place)
        if is_due and (is_clear_below(over, space) or (has_sunk and moment.is_urgent)):
            self._go_down(over, None, now_s)
        elif is_stalled or has_no_place:
            self._take_what_is_below(stop, space, is_stalled)
        return moment.along(route, self._speed_m_s(position, route))

    def _take_what_is_below(self, stop: Array, space: Space, is_stalled: bool) -> None:
        """A level obstacle may well be the ground. Any other is the last resort."""
        below = surface_below(stop, space)
        level = only(below) if below and below.bears else None
        if is_open_below(stop, without(level, space)):
            self._go_down(stop, level, space.time_s, ONTO_A_SURFACE if level else "")
        elif is_stalled and (over := way_through_map(stop, space)) is not None:
            self._go_down(over, the_map, space.time_s, THROUGH_THE_MAP)

    def _go_down(
        self, over: Array, exemption: Exemption | None, now_s: float, warning: str = ""
    ) -> None:
        self._over = over
        self._exemption = exemption
        self._headway = Headway()
        if warning:
            self._journal.warn(now_s, warning, kind=warning)

    def _speed_m_s(self, position: Array, route: Route) -> float:
        rest_m = self._rest_height_m
        descends = route.left_m < 2 * abs(position[2] - route.points[-1, 2])
        near_rest = rest_m is not None and -SLOW_DEPTH_M < position[2] - rest_m < SLOW_HEIGHT_M
        return TOUCHDOWN_M_S if near_rest and descends else APPROACH_M_S

    def _has_met_ground(self, moment: Moment) -> bool:
        """It is as low as it last stood, and has stopped sinking there."""
        height_m, climb_m_s = moment.state[2], moment.state[5]
        rest_m = moment.config.arena.min[2] if self._rest_height_m is None else self._rest_height_m
        if height_m < rest_m + SLOW_DEPTH_M and climb_m_s > -TOUCHDOWN_M_S / 2:
            self._stopped_at_m = height_m
        return bool(abs(height_m - self._stopped_at_m) < SANK_M)


def _has_sunk(moment: Moment) -> bool:
    return bool(moment.position[2] < moment.world.settled.low[2] - SANK_M)
