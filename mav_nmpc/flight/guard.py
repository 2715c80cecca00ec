"""The last check before the autopilot. It goes by the sensors' own samples and by the commands.

It bounds every command, and finds out whether something other than the rotors bears the vehicle.
A vehicle that hangs in a net can look just like one that leans into a wind, so the guard does not
judge by looks. It eases the throttle off, and watches. A vehicle that flies starts to sink at once,
and gets its throttle back. One that stays put with next to no thrust is borne by something else.
"""

import math
import statistics
from collections import deque
from collections.abc import Callable, Sequence
from enum import Enum
from typing import NamedTuple

from mav_nmpc.common import rotation
from mav_nmpc.common.signals import GRAVITY_M_S2, SUPERVISION_S, Command, MocapSample
from mav_nmpc.common.vectors import Vector2, Vector3, clamp
from mav_nmpc.estimation.values import ImuReading

MAX_TILT_RAD, MAX_YAW_RATE_RAD_S = 1.0, 6.0  # These are the highest limits that can be set.
FRESH_S = 0.25  # An older pose does not show whether the vehicle sinks now.
WATCHED_S = 0.8  # A vehicle is suspect only if it has stayed put, and looked wrong, for this long.
STAYED_M, PINNED_M, NOISE_SIGMAS = 0.35, 0.04, 5.0
"""It moves less than this while it hangs, or is pinned."""
LEAST_NOISE_M = 0.003  # The real flights' glitches moved the position by this much.
LEANING_RAD = 0.25  # It is tested if it stays at this tilt.
STEEP_RAD = 0.65  # Only a gale would hold a vehicle in place at this tilt.
DISOBEYING_RAD, NEW_LEAN_RAD = 0.35, 0.25
USUAL_S = 10.0  # The mean thrust of this long stands for the weight.
LIGHT_SHARE = 0.5  # A vehicle that stays up on less than this share of its weight is suspect.
EASING_PER_S2, LEAST_SHARE, BORNE_S = 0.8, 0.25, 1.3
"""The thrust falls by the first times the squared time, to the second share. By the third time, a
vehicle that flew would be falling at 5 m/s."""
SAG_M, SAG_M_S = 0.3, 0.38
"""It flies if it moves up or down, or sinks, more than a net would let it."""
AGAIN_S = 10.0  # A vehicle that is stuck again within this time of a test is brought down.


class Verdict(Enum):
    """What the guard has found."""

    NONE = "nothing"
    STUCK = "it flies, but cannot move as it is told"
    BORNE = "something other than the rotors bears it"


class Evidence(NamedTuple):
    """What the guard is shown in a control step. Nothing in it has been through the estimator.

    `imu` is the mean of the step's samples, and `mocap` the last sample that has come. `command` is
    what the autopilot is sent, and the thrust goes with its throttle to the `exponent`. It
    `is_straining` if it asks for all the tilt or all the thrust that there is. `has_room` tells
    whether a vehicle at a position can sink a little without touching anything.
    """

    now_s: float
    imu: ImuReading | None
    mocap: MocapSample | None
    command: Command
    exponent: float
    is_straining: bool
    has_room: Callable[[Vector3], bool]


class _Glance(NamedTuple):
    """What is kept of a control step. `position` and `tilt` are None if no sensor shows them."""

    now_s: float
    position: Vector3 | None
    tilt: Vector2 | None
    commanded_tilt: Vector2
    thrust: float
    is_straining: bool


class _Test:
    """One easing of the thrust, and how far the vehicle has sunk by each sensor's account."""

    def __init__(
        self, now_s: float, thrust: float, height_m: float | None, noise_m: float, is_stuck: bool
    ) -> None:
        self.is_stuck = is_stuck
        self._first_thrust = thrust
        self._start_s = self._last_s = now_s
        self._height_m = height_m
        self._noise_m = noise_m
        self._felt_m_s = 0.0
        self._seen: deque[tuple[float, float]] = deque(maxlen=4)

    def thrust(self, now_s: float) -> float:
        """The most that is allowed."""
        share = max(1 - EASING_PER_S2 * (now_s - self._start_s) ** 2, LEAST_SHARE)
        return share * self._first_thrust

    def is_over(self, now_s: float) -> bool:
        return now_s - self._start_s >= BORNE_S

    def sinks(self, now_s: float, imu: ImuReading | None, position: Vector3 | None) -> bool:
        """Either sensor's word is enough, and with neither it is taken to fly."""
        dt = now_s - self._last_s
        self._last_s = now_s
        accounts = []
        if imu and not imu.shaking:
            weak_m_s2 = GRAVITY_M_S2 - math.hypot(*imu.specific_force_body)
            self._felt_m_s += dt * weak_m_s2
            accounts.append((0.0, self._felt_m_s))  # A swing would spoil a second integral.
        if position and self._height_m is not None:
            sunk_m = self._height_m - position[2]
            self._seen.append((now_s, sunk_m))
            then_s, then_m = self._seen[0]
            noise_m = self._noise_m / 2
            rate_m_s = (sunk_m - then_m - noise_m) / max(now_s - then_s, 0.1)
            accounts.append((sunk_m - noise_m, rate_m_s))
        return not accounts or any(
            abs(sunk_m) > SAG_M or rate > SAG_M_S for sunk_m, rate in accounts
        )


class Guard:
    """Watches a vehicle that we steer. `throttle` is the most that it may get.

    Thrust is counted here as the throttle to its exponent, so no thrust constant is needed.
    """

    def __init__(self) -> None:
        self._recent: deque[_Glance] = deque()
        self._stuck_s = -math.inf
        self._free_lean = (0.0, 0.0)
        self._pose: MocapSample | None = None
        self._seen_s = -math.inf
        self.stand_down()

    def stand_down(self) -> None:
        """Call this while we do not steer the vehicle."""
        self._usual_thrust = 0.0
        self._watched_steps = 0
        self._end_test(Verdict.NONE)

    def _end_test(self, verdict: Verdict) -> None:
        self.verdict = verdict
        self.throttle = math.inf
        self._test: _Test | None = None
        self._recent.clear()

    def watch(self, seen: Evidence) -> None:
        recent, test, now_s = self._recent, self._test, seen.now_s
        recent.append(glance := self._glance_at(seen))
        while len(recent) > 1 and recent[1].now_s <= now_s - WATCHED_S:
            recent.popleft()
        if test is None:
            self._watched_steps += 1
            weight = max(1 / self._watched_steps, SUPERVISION_S / USUAL_S)
            self._usual_thrust += weight * (glance.thrust - self._usual_thrust)
            self._test = self._test_if_suspect(seen)
        elif test.sinks(now_s, seen.imu, glance.position):
            is_again = test.is_stuck and now_s - self._stuck_s < AGAIN_S
            self._end_test(Verdict.STUCK if is_again else Verdict.NONE)
            self._free_lean = glance.tilt or self._free_lean
            self._stuck_s = now_s if test.is_stuck else self._stuck_s
        elif test.is_over(now_s):
            self.verdict = Verdict.BORNE
        if self._test:
            self.throttle = self._test.thrust(now_s) ** (1 / seen.exponent)

    def _glance_at(self, seen: Evidence) -> _Glance:
        """A driver that has lost the body sends zeros or NaN, or repeats its last pose."""
        pose, imu, command = seen.mocap, seen.imu, seen.command
        is_new = pose is not None and (self._pose is None or pose[1:3] != self._pose[1:3])
        if pose and is_new and 0 < math.hypot(*pose.position) < math.inf:
            self._pose = pose
            self._seen_s = seen.now_s
        pose = self._pose if seen.now_s - self._seen_s < FRESH_S else None
        # The lesser tilt counts, so that one wrong sensor starts no test.
        attitudes = (imu and imu.orientation, pose and rotation.normalised(pose.orientation))
        tilts = [rotation.angles_of_up(rotation.up_in_body(each)) for each in attitudes if each]
        return _Glance(
            now_s=seen.now_s,
            position=pose.position if pose else None,
            tilt=min(tilts, key=lambda tilt: math.hypot(*tilt), default=None),
            commanded_tilt=(command.roll, command.pitch),
            thrust=command.throttle**seen.exponent,
            is_straining=seen.is_straining,
        )

    def _test_if_suspect(self, seen: Evidence) -> _Test | None:
        recent, last = self._recent, self._recent[-1]
        # The newest glance comes first, since it mostly settles the matter.
        light = LIGHT_SHARE * self._usual_thrust
        is_light = last.thrust < light and all(each.thrust < light for each in recent)
        is_straining = last.is_straining and all(each.is_straining for each in recent)
        is_leaning = last.tilt is not None and math.hypot(*last.tilt) > LEANING_RAD
        is_watched = seen.now_s - recent[0].now_s > WATCHED_S - 0.01
        if not (is_watched and (is_light or is_straining or is_leaning)):
            return None
        places = [each.position for each in recent if each.position]
        noise_m = NOISE_SIGMAS * max(_noise_m(places), LEAST_NOISE_M)
        if places and math.dist(places[0], places[-1]) > STAYED_M + noise_m:
            return None
        spread_m = max((math.dist(places[-1], each) for each in places), default=math.inf)
        is_pinned = spread_m < PINNED_M + noise_m
        is_steep = all(math.hypot(*each.tilt or ()) > STEEP_RAD for each in recent)
        hangs = is_steep and spread_m < STAYED_M
        is_stuck = (is_pinned and is_straining) or hangs or _disobeys(recent)
        if not (is_stuck or is_light or (is_pinned and self._leans_anew(seen, places[-1]))):
            return None
        height_m = statistics.fmean(place[2] for place in places[-3:]) if places else None
        thrust = min(last.thrust, self._usual_thrust)
        return _Test(seen.now_s, thrust, height_m, noise_m, is_stuck)

    def _leans_anew(self, seen: Evidence, position: Vector3) -> bool:
        """It has kept a tilt at which it has not yet shown that it flies."""
        tilts = [each.tilt or (0.0, 0.0) for each in self._recent]
        is_kept = all(math.hypot(*tilt) > LEANING_RAD for tilt in tilts)
        is_new = math.dist(tilts[-1], self._free_lean) > NEW_LEAN_RAD
        return is_kept and is_new and seen.has_room(position)


def _disobeys(recent: Sequence[_Glance]) -> bool:
    """It has mostly kept one tilt that it was not told. A vehicle that stays level against its
    commands is only out of balance, and one that swings is only late."""
    kept = recent[-1].tilt or (0.0, 0.0)
    count = sum(
        math.dist(tilt, kept) < DISOBEYING_RAD < math.dist(tilt, each.commanded_tilt)
        for each in recent
        if (tilt := each.tilt)
    )
    return math.hypot(*kept) > LEANING_RAD and count > 0.8 * len(recent)


def _noise_m(places: list[Vector3]) -> float:
    """The standard deviation of white noise, from third differences, which hardly show motion."""
    differences = [
        abs(d - 3 * c + 3 * b - a)
        for axis in zip(*places, strict=True)
        for a, b, c, d in zip(axis, axis[1:], axis[2:], axis[3:], strict=False)
    ]
    return float(statistics.median(differences or [0.0])) / (0.675 * math.sqrt(20))


def bounded(command: Command) -> Command:
    """Whatever has gone wrong before, the autopilot gets numbers in its range."""
    numbers: tuple[float, ...] = command[:4]
    if not math.isfinite(sum(numbers)):
        numbers = tuple(each if math.isfinite(each) else 0.0 for each in numbers)
    throttle, roll, pitch, yaw_rate = numbers
    roll, pitch = clamp(roll, MAX_TILT_RAD), clamp(pitch, MAX_TILT_RAD)
    yaw_rate = clamp(yaw_rate, MAX_YAW_RATE_RAD_S)
    return Command(min(max(throttle, 0.0), 1.0), roll, pitch, yaw_rate, command.cut)
