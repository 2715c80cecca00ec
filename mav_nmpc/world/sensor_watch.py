"""Tells from the stream of clouds and the sensors' health whether the vehicle can still see."""

import math
from collections import deque

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.config.schema import Points
from mav_nmpc.estimation.values import SourceHealth, Status
from mav_nmpc.world.sensor import BLIND, Sensor
from mav_nmpc.world.sensor_map import SensorMap
from mav_nmpc.world.stated_view import outlook_of

STREAM_CLOUDS, STREAM_S = 5, 2.0  # So many clouds in this time come from a sensor, not from a map.
MAP_REPEATS = 10  # But a map may be sent this often, to be sure that it is heard.
SILENT_S, SILENT_GAPS = 0.6, 4  # A sensor is silent after the longer of this time and so many gaps.
STARTING_S = 3.0
REMINDER_S = 60.0
NARROW_S = 2.0  # A view may be short for this long, as when a wall is within the least range.
LEVEL_RAD = 0.07  # To see the way, a sensor must see this far above and below the level.

STAYS = "the vehicle stays within what it has seen"
STEEP = "the sensor hardly sees both above and below the level, so it may not see the way"
VOID = (
    "the sensor shows nothing; it has nothing in range, or it has gone blind; the vehicle slows "
    "down, and stays within what it has seen"
)
FAILED = "the sensor is not used until the vehicle has landed, and the vehicle stays where it is"


class SensorWatch:
    """Raises the fault `range sensor`.

    The sensor `is_out` while it shows nothing new that can be believed, and `is_wrong` if that is
    for a failed test. The vehicle steers by the `leading` one. `health` is its row of the health
    table, if there is a sensor, and `grounding` is why it forbids a take-off, if it does.
    """

    def __init__(self, journal: Journal) -> None:
        self.health: SourceHealth | None = None
        self.is_out = True
        self.is_wrong = False
        self.leading = Sensor()
        self._has_failed = False
        self.grounding = ""
        self._journal = journal
        self._heard_s: deque[float] = deque(maxlen=STREAM_CLOUDS)
        self._heard_count = 0
        self._started_s = math.inf
        self._narrow = Stopwatch()
        self._void = Stopwatch()

    @property
    def has_heard(self) -> bool:
        return self._heard_count > 0

    def hear(self, now_s: float) -> None:
        self._heard_s.append(now_s)
        self._heard_count += 1

    def restart(self) -> None:
        self._started_s = math.inf

    def update(self, known: SensorMap, is_unplaced: bool, now_s: float, settings: Points) -> None:
        """`is_unplaced` tells that clouds wait for a transform."""
        self._started_s = min(self._started_s, now_s)
        patience_s = self._patience_s
        sensor = known.worst(since_s=now_s - patience_s)
        is_stale = now_s - known.freshest.believed_s > patience_s
        is_silent = not self._heard_s or now_s - self._heard_s[-1] > patience_s
        has_failed = sensor.check.status is Status.FAILED
        if has_failed and not self._has_failed:
            self._journal.warn(now_s, f"{sensor.doubt}; {FAILED}", "failed range sensor")
        self._has_failed = has_failed
        self.leading = known.leading(since_s=now_s - patience_s)
        if self._void.held_s(self.leading.was_void, now_s) > patience_s:
            self._journal.warn(now_s, VOID, "void range sensor", REMINDER_S)
        is_wrong_again = sensor.check.is_warned and sensor.check.is_rejecting
        self.is_wrong = has_failed or sensor.check.is_paused or is_wrong_again
        is_suspect = sensor.check.is_rejecting and sensor.check.status is Status.ON_PROBATION
        self.is_out = is_stale or self.is_wrong or is_suspect
        self.grounding = sensor.doubt if sensor.check.is_paused and not is_silent else ""
        self.health = sensor.check.health if known.sensors else None
        if self.health and is_stale and not has_failed:
            self.health = self.health._replace(status=Status.REJECTED)

        quiet = [name for name, each in known.sensors.items() if now_s - each.heard_s > STARTING_S]
        if has_failed or self.grounding:
            problem = f"{sensor.doubt}; {STAYS}" if settings.range else sensor.doubt
        elif quiet and not is_stale:
            problem = f"nothing comes on points any more from the sensor {quiet[0]!r}"
        elif not settings.range:
            problem = self._problem_with_no_range(known, is_silent, is_stale)
        elif not is_stale:
            problem = self._problem_of_view(self.leading, now_s, settings)
        elif now_s - self._started_s < STARTING_S and not known.occupancy.recent:
            problem = ""
        else:
            problem = f"{_why_stale(known, is_silent, is_unplaced)}; {STAYS}"
        self._journal.fault(now_s, "range sensor", bool(problem), problem)

    @property
    def _patience_s(self) -> float:
        heard_s = self._heard_s
        gap_s = (heard_s[-1] - heard_s[0]) / (len(heard_s) - 1) if len(heard_s) > 1 else 0.0
        return max(SILENT_S, SILENT_GAPS * min(gap_s, STREAM_S / STREAM_CLOUDS))

    def _problem_with_no_range(self, known: SensorMap, is_silent: bool, is_stale: bool) -> str:
        heard_s = self._heard_s
        is_stream = self._heard_count > MAP_REPEATS and heard_s[-1] - heard_s[0] < STREAM_S
        if is_silent and (is_stream or known.sensors):
            return "nothing comes on points any more, so new obstacles are not seen"
        # Nothing says that the sensor has anything in range.
        doubt = known.freshest.doubt
        return doubt if is_stale and doubt != BLIND else ""

    def _problem_of_view(self, sensor: Sensor, now_s: float, settings: Points) -> str:
        if self._narrow.held_s(not sensor.coverage.is_as_stated, now_s) > NARROW_S:
            return f"{sensor.coverage.problem}; {STAYS}"
        outlook = outlook_of(sensor.mounting, settings)
        return STEEP if min(outlook.down, outlook.up) < LEVEL_RAD else ""


def _why_stale(known: SensorMap, is_silent: bool, is_unplaced: bool) -> str:
    if is_silent:
        return "nothing comes on points from the sensor"
    if known.freshest.doubt:
        return known.freshest.doubt
    if is_unplaced:
        return "the sensor's scans cannot be placed; check their stamps and their frame"
    if not known.sensors:
        return "points.range is set, but no cloud is in the frame of a sensor on the vehicle"
    return "the sensor's scans are mapped too late"
