"""The space that the sensor has seen to be free, and the directions in which it can see."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mav_nmpc.common.vectors import Array
from mav_nmpc.config import Config
from mav_nmpc.estimation.values import Status
from mav_nmpc.obstacles.map_file import FLOOR_M
from mav_nmpc.solver.binding import core, doubles, ffi
from mav_nmpc.world.occupancy import Occupancy
from mav_nmpc.world.sensor import Sensor
from mav_nmpc.world.stated_view import Outlook, outlook_of

BLIND_M = 0.3  # Where the vehicle sets out, this much of its sensor's blind cones counts as free.
EDGE_RAD = 0.08  # The edge of the view is not relied on, since the vehicle sways.
LEAST_RAD, STEEP_RAD = 0.1, 1.4
UPRIGHT_SLOPE = 1e6
ROOM_M = 0.05  # A route is seen with this much more room than a plan, which strays from it.
PROBATION_M_S = 0.3  # On probation the vehicle may always go this fast.
WARY_M, WARY_S = 0.3, 0.6  # It may go as fast as leaves it this time to come this near to anything.
PROBATION_S = (
    1.0  # Unless it sees all round, it takes this long for as much as it has flown so far.
)
VOID_M_S = 1.0  # A sensor that shows nothing may have gone blind, so the vehicle is slow.
OWN_M = 0.03  # The vehicle wanders this much in a hover.

_AROUND = [way for way in itertools.product((-1, 0, 1), repeat=3) if any(way)]
_AROUND = [(x, y, z) for x, y, z in _AROUND if not z or bool(x) == bool(y)]
_BALL = np.vstack([np.zeros(3), _AROUND / np.linalg.norm(_AROUND, axis=1, keepdims=True)])


class Seen(NamedTuple):
    """How many of a path's first points the vehicle may be at, and what is unseen at the next."""

    points: int
    unseen: Array | None


@dataclass(frozen=True)
class Sight:
    """`corners` are in the world's axes. The sensor `is_out` while it shows nothing new."""

    occupancy: Occupancy
    sensor: Sensor
    config: Config
    position: Array
    heading: float
    corners: Array
    is_out: bool

    @property
    def half_width(self) -> float:
        return self._outlook.half_width - EDGE_RAD

    @property
    def mounted_heading(self) -> float:
        return self._outlook.heading

    @cached_property
    def slopes(self) -> tuple[float, float]:
        """How steeply down and up a level vehicle sees, as rise over run."""
        return _slope(self._outlook.down), _slope(self._outlook.up)

    @property
    def trusted_m_s(self) -> float:
        """How fast the vehicle may go on the sensor's word, whatever that has shown."""
        if self.sensor.check.status is Status.FUSING:
            return VOID_M_S if self.sensor.was_void else math.inf
        # However a sensor is turned, it tells how far the nearest thing in its view is.
        speed_m_s = (self.sensor.nearest_m - self.config.vehicle.radius - WARY_M) / WARY_S
        if self.half_width < math.inf or not self.sensor.coverage.is_as_stated:
            speed_m_s = min(speed_m_s, self.sensor.check.proved_m / PROBATION_S)
        return max(round(speed_m_s, 1), PROBATION_M_S)

    @cached_property
    def _outlook(self) -> Outlook:
        return outlook_of(self.sensor.mounting, self.config.points)

    def could_see(self, offsets: Array) -> NDArray[np.bool_]:
        """Whether turning alone would bring points this far from the vehicle into view."""
        out_m = np.hypot(offsets[..., 0], offsets[..., 1]) - math.hypot(
            *self.sensor.mounting[:2, 3]
        )
        run_m = np.abs(offsets[..., 2]) / np.where(offsets[..., 2] > 0, *self.slopes[::-1])
        return np.asarray(run_m <= np.maximum(out_m, 0.0))

    def along(self, path: Array, start: Array, room_m: float) -> Seen:
        """`start` is where the vehicle set out, and `room_m` is added to its balls."""
        balls = self.corners[:, None] + (self.config.vehicle.radius + room_m) * _BALL
        return self._seen(path, balls.reshape(-1, 3), self.position + self.corners, start, room_m)

    def knows_own_place(self, start: Array) -> bool:
        seen = self._seen(self.position[None], _BALL[:1], np.empty((0, 3)), start, ROOM_M)
        return seen.unseen is None

    def _seen(self, path: Array, offsets: Array, balls: Array, start: Array, room_m: float) -> Seen:
        config, native, unseen = self.config, ffi.new("nmpc_sight *"), np.empty(3)
        native.views = views = self.occupancy.native_views
        native.view_count, native.start = len(views), start.tolist()
        native.offsets, native.offset_count = doubles(offsets), len(offsets)
        native.balls, native.ball_count = doubles(balls), len(balls)
        native.low = np.add(config.arena.min, (0.0, 0.0, FLOOR_M)).tolist()
        native.high = config.arena.max
        native.ball_m = ball_m = config.vehicle.radius + room_m + OWN_M
        out_m = np.hypot(*self.corners[:, :2].T).max() + ball_m
        native.start_radius_m = max(out_m, math.hypot(*self.sensor.mounting[:2, 3]))
        native.start_half_height_m = up_m = np.abs(self.corners[:, 2]).max() + ball_m
        native.blind_m = up_m - OWN_M + BLIND_M if min(self.slopes) < math.inf else 0.0
        native.blind_slope = np.minimum(self.slopes, UPRIGHT_SLOPE).tolist()
        native.sensor_height_m = self.sensor.mounting[2, 3]
        path = np.ascontiguousarray(path)
        count = core.nmpc_count_seen(native, doubles(path), len(path), doubles(unseen))
        return Seen(count, unseen if count < len(path) else None)


def _slope(angle_rad: float) -> float:
    if math.isinf(angle_rad):
        return math.inf
    return math.tan(min(max(angle_rad - EDGE_RAD, LEAST_RAD), STEEP_RAD))
