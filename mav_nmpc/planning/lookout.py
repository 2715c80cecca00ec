"""Keeps a flight within seen space: how far it may go, where it looks, and when it steps aside."""

import math
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.journal import Journal, point_text
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.common.vectors import Array
from mav_nmpc.planning.route import Pace, Reference, Route
from mav_nmpc.planning.search import SPACING_M, arc_lengths, resample
from mav_nmpc.planning.viewpoint import Attempt, way_to_viewpoint
from mav_nmpc.world.sight import ROOM_M, Sight
from mav_nmpc.world.space import Space

REACTION_S, LEANING_S = 0.15, 0.3  # A reference stops this early; and a full stop begins this late.
AHEAD_M, AHEAD_S = 1.5, 0.8  # It looks at the point of its way that is this far on, or farther.
CLOSE_M = 1.0  # It looks straight at what it has not seen, once that is this near along the way.
LAST_M = 0.6  # On the last of its way it turns to the goal's heading.
OVERHEAD_M = 0.15  # A point with less distance over the ground has no bearing.
SIDEWAYS_M_S = 1.0  # What it has seen may have changed, so it is slow until it faces its way.
LEAD_S = 0.5  # A vehicle follows a reference that is held this far ahead at about that speed.
STOPPED_M, STOPPED_M_S = 0.25, 0.35
LOOKING_S, TURNING_S, RETRY_S = 0.5, 8.0, 2.0
"""Looking takes the first time, once it faces the right way. Turning never takes the second."""


class Leeway(NamedTuple):
    """The route to fly now, how much of it is known to be free, and how fast to go at most."""

    route: Route
    within_m: float
    speed_m_s: float


class Lookout:
    """Routes lead through the unknown, and the vehicle flies only the part that it has seen.

    Where turning cannot show the next part, as over a camera or round a tight corner, it flies to a
    viewpoint and looks from there. `heading` is where it must face, if that matters now.
    """

    def __init__(self, journal: Journal) -> None:
        self.heading: float | None = None
        self._journal, self._start = journal, np.zeros(3)
        self._aside: tuple[Route, Array] | None = None  # the way to a viewpoint, and what to see
        self._attempts: list[Attempt] = []
        self._stopped, self._facing, self._failed_s = Stopwatch(), Stopwatch(), -math.inf

    @property
    def is_aside(self) -> bool:
        return self._aside is not None

    def begin(self) -> None:
        """Call this for each new task."""
        self.heading, self._aside, self._attempts = None, None, []
        self._journal.clear("unseen way")

    def set_out_from(self, position: Array) -> None:
        """Call this in each step of a task that needs no seeing, such as a take-off."""
        self._start, self.heading = position, None

    def along(self, route: Route, state: Array, sight: Sight, space: Space) -> Leeway:
        position, speed_m_s, now_s = state[:3], math.hypot(*state[3:6]), space.time_s
        flown = self._aside[0] if self._aside else route
        if self._aside:
            flown.follow(position)
        within_m, unseen = self._seen_of(flown, sight)
        is_there = self._aside is not None and flown.left_m < STOPPED_M
        wanted = (
            self._aside[1] if self._aside and is_there else unseen if within_m < CLOSE_M else None
        )
        is_ending = unseen is None and flown.left_m < LAST_M and not self._aside
        ahead = flown.ahead[
            min(int(max(AHEAD_M, AHEAD_S * speed_m_s) / SPACING_M), len(flown.ahead) - 1)
        ]
        can_turn_to = wanted is not None and bool(sight.could_see(wanted - position))
        off = self._face(None if is_ending else wanted if can_turn_to else ahead, position, sight)

        is_stopped = wanted is not None and speed_m_s < STOPPED_M_S and not sight.is_out
        is_stopped &= is_there or within_m < STOPPED_M
        has_looked = self._facing.held_s(
            is_stopped and (not can_turn_to or off < sight.half_width / 2), now_s
        )
        if has_looked > LOOKING_S or self._stopped.held_s(is_stopped, now_s) > TURNING_S:
            self._stopped, self._facing = Stopwatch(), Stopwatch()
            if self._aside or wanted is None:
                self._aside = None
            elif now_s - self._failed_s > RETRY_S:
                self._step_aside(route, wanted, position, sight, space)
        elif within_m > CLOSE_M:
            self._journal.clear("unseen way")
        if self._aside and space.spare(self._aside[0].ahead[1:]).min(initial=0.0) < -ROOM_M:
            self._aside = None
        within_m = max(within_m - REACTION_S * speed_m_s * (unseen is not None), 0.0)
        most_m_s = min(SIDEWAYS_M_S if off > sight.half_width else math.inf, sight.trusted_m_s)
        return Leeway(flown, 0.0 if sight.is_out else within_m, most_m_s)

    def clipped(self, reference: Reference, state: Array, sight: Sight) -> Reference:
        """A trajectory's reference, held where it leaves seen space."""
        position, way = state[:3], np.vstack([state[:3], reference.positions])
        path = resample(way)
        count, unseen = sight.along(path, self._start_for(sight), ROOM_M)
        is_close = unseen is not None and count * SPACING_M < CLOSE_M
        can_turn_to = unseen is not None and is_close and sight.could_see(unseen - position)
        self._face(unseen if can_turn_to else way[-1], position, sight)
        trusted_m = 0.0 if sight.is_out else LEAD_S * sight.trusted_m_s
        trusted = int(np.searchsorted(arc_lengths(path), trusted_m)) + 1
        if unseen is None and trusted > len(path):
            return reference
        count = max(min(count, trusted), 1)
        is_seen = (arc_lengths(way)[1:] <= arc_lengths(path)[count - 1])[:, None]
        positions = np.where(is_seen, reference.positions, path[count - 1])
        return Reference(positions, reference.velocities * is_seen)

    def allows(self, states: Array, sight: Sight, pace: Pace) -> bool:
        """Whether the vehicle could still stop in seen space after a plan's first step."""
        speed_m_s = math.hypot(*states[1, 3:6])
        if speed_m_s < STOPPED_M_S:
            return True
        count, unseen = sight.along(resample(states[:, :3]), self._start, 0.0)
        braking_m_s2 = pace.hardest_braking_m_s2(speed_m_s)
        stopping_m = speed_m_s * (LEANING_S + speed_m_s / (2 * braking_m_s2))
        return unseen is None or count * SPACING_M >= stopping_m

    def _start_for(self, sight: Sight) -> Array:
        """A vehicle that a gust has pushed out of seen space sets out anew."""
        if not sight.knows_own_place(self._start):
            self._start = sight.position
        return self._start

    def _seen_of(self, route: Route, sight: Sight) -> tuple[float, Array | None]:
        points = route.ahead[1 : int(sight.config.points.range / SPACING_M) + 2]
        count, unseen = sight.along(points, self._start_for(sight), ROOM_M)
        return math.inf if unseen is None else route.distance_ahead_m(count), unseen

    def _face(self, point: Array | None, position: Array, sight: Sight) -> float:
        """Sets the heading that looks at the point, and returns how far it is from there."""
        if point is None or math.isinf(sight.half_width):
            self.heading = None
        elif math.dist(point[:2], position[:2]) > OVERHEAD_M:
            east, north = point[:2] - position[:2]
            self.heading = math.atan2(north, east) - sight.mounted_heading
        return (
            0.0
            if self.heading is None
            else abs(math.remainder(self.heading - sight.heading, math.tau))
        )

    def _step_aside(
        self, route: Route, unseen: Array, position: Array, sight: Sight, space: Space
    ) -> None:
        way = None
        if not sight.sensor.was_void:  # It may be blind, and would then wander in vain.
            way = way_to_viewpoint(
                position, unseen, route.ahead, self._attempts, self._start, sight, space
            )
        if way:
            self._aside = Route(way), unseen
            self._attempts.append(Attempt(way.points[-1], unseen))
        else:
            self._failed_s = space.time_s
        message = (
            f"the way goes through {point_text(unseen)}, which the sensor cannot be brought to see"
        )
        self._journal.fault(space.time_s, "unseen way", way is None, message)
