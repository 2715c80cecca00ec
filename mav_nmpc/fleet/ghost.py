"""Where a member of the fleet may be once it has fallen silent."""

import math

import numpy as np

from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.config import Config
from mav_nmpc.fleet.course import Course
from mav_nmpc.fleet.separating_plane import PADDING_M, gap_m
from mav_nmpc.solver.scene import new_id

COASTING_S, COASTING_DRAG_PER_S, COASTING_M_S = np.linspace(0.0, 5.0, 11), 0.2, 0.3
"""A vehicle whose node has died coasts on. By the end of this time, its pilot has it."""
PUSH_M = 0.02  # The padding may reach this far into our own clearance, which moves us off.
EARLIEST_STOP_S, PLACES_APART_M = 0.4, 0.7
"""It may have braked on an earlier plan than the last that we heard, and so stop short of that."""


class Ghost:
    """If its link is down, it flies `stopping`. If its node is, it flies `coasting`.

    It ends at one of `places`, most likely the last. Each has an id, and a padding once it counts.
    """

    def __init__(self, course: Course) -> None:
        self.course, self.stopping = course, course.stopping_path
        first, last = course.at(course.made_s + EARLIEST_STOP_S), self.stopping[-1, 1:]
        count = round(math.dist(first, last) / PLACES_APART_M) + 1
        self.places: list[Vector3] = np.linspace(last, first, count)[::-1].tolist()
        self.ids = [new_id() for _ in self.places]
        self.paddings_m = [*[0.0] * (count - 1), PADDING_M]
        self.coasting: Array | None = None
        velocity = course.velocity_at(course.made_s) * (1, 1, 0)
        if math.hypot(*velocity) > COASTING_M_S:
            gone_s = (1 - np.exp(-COASTING_DRAG_PER_S * COASTING_S)) / COASTING_DRAG_PER_S
            points = course.at(course.made_s) + np.outer(gone_s, velocity)
            self.coasting = np.column_stack([course.made_s + COASTING_S, points])

    def widen(self, wanted_m: float, position: Vector3, radius_m: float, config: Config) -> None:
        """No faster than we back off, or it would press a vehicle that cannot into a wall."""
        bare_m = float(gap_m(radius_m, self.course.plan.radius_m, config)[0]) - PADDING_M
        for index, (x, y, z) in enumerate(np.subtract(position, self.places).tolist()):
            room_m = math.hypot(x, y, max(abs(z) - config.fleet.downwash, 0.0)) - bare_m
            if (padding_m := round(min(wanted_m, room_m + PUSH_M), 2)) >= PADDING_M:
                self.paddings_m[index] = max(self.paddings_m[index], padding_m)
