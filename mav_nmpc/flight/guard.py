"""The last check before the autopilot. It trusts neither the planner nor the state estimate.

It bounds every command, and finds out whether something other than the rotors bears the vehicle.
A vehicle that hangs in a net can look just like one that leans into a wind, so the guard does not
judge by looks. It eases the throttle off, and watches. A vehicle that flies starts to sink at once,
and gets its throttle back. One that stays put with next to no thrust is borne by something else.
"""

import math
from collections import deque
from collections.abc import Iterable
from enum import Enum
from typing import NamedTuple

from mav_nmpc.common import rotation
from mav_nmpc.common.signals import GRAVITY_M_S2, Command
from mav_nmpc.common.vectors import Vector3, clamp
from mav_nmpc.estimation.values import ImuReading

MAX_TILT_RAD, MAX_YAW_RATE_RAD_S = 1.0, 6.0  # These are the highest limits that can be set.
WATCHED_S = 0.8  # A vehicle is suspect only if it has stayed put, and looked wrong, for this long.
STAYED_M, PINNED_M, NOISE_SIGMAS = 0.35, 0.04, 5.0
"""It moves less than this while it hangs, or is pinned."""
LEANING_RAD, OVER_RAD = 0.25, 0.35
"""It is tested if it stays at the first tilt, and lies at the second."""
DISOBEYING_RAD, NEW_LEAN_RAD = 0.35, 0.25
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
    """What the guard is shown in a control step.

    `position` is the mocap's own, and None unless that is believed. `tilt` and `commanded_tilt` are
    the body's roll and pitch. `weight_share` is the thrust that is sent, as a share of the weight.
    It is `straining` when it is given all the tilt or all the thrust that there is, and `has_room`
    if it can sink a little without touching anything.
    """

    now_s: float
    imu: ImuReading | None
    position: Vector3 | None
    noise_m: float
    tilt: tuple[float, float]
    commanded_tilt: tuple[float, float]
    weight_share: float
    straining: bool
    has_room: bool


class _Test:
    """One easing of the throttle, and how far the vehicle has sunk by each sensor's account."""

    def __init__(self, seen: Evidence, height_m: float | None, is_stuck: bool) -> None:
        self.is_stuck, self.first_share = is_stuck, min(seen.weight_share, 1.0)
        self._start_s = self._last_s = seen.now_s
        self._height_m = height_m
        self._felt_m_s = 0.0
        self._seen: deque[tuple[float, float]] = deque(maxlen=4)

    def share(self, now_s: float) -> float:
        """The thrust that is allowed, as a share of the weight."""
        return self.first_share * max(1 - EASING_PER_S2 * (now_s - self._start_s) ** 2, LEAST_SHARE)

    def is_over(self, now_s: float) -> bool:
        return now_s - self._start_s >= BORNE_S

    def sinks(self, seen: Evidence) -> bool:
        """Either sensor's word is enough, and with neither it is taken to fly."""
        dt, self._last_s = seen.now_s - self._last_s, seen.now_s
        accounts = []
        if seen.imu and not seen.imu.shaking:
            weak_m_s2 = GRAVITY_M_S2 - math.hypot(*seen.imu.specific_force_body)
            self._felt_m_s += dt * weak_m_s2
            accounts.append((0.0, self._felt_m_s))  # A swing would spoil a second integral.
        if seen.position and self._height_m is not None:
            self._seen.append((seen.now_s, self._height_m - seen.position[2]))
            (then_s, then_m), (_, sunk_m), noise_m = (
                self._seen[0],
                self._seen[-1],
                NOISE_SIGMAS * seen.noise_m / 2,
            )
            accounts.append(
                (sunk_m - noise_m, (sunk_m - then_m - noise_m) / max(seen.now_s - then_s, 0.1))
            )
        return not accounts or any(
            abs(sunk_m) > SAG_M or rate > SAG_M_S for sunk_m, rate in accounts
        )


class Guard:
    """Watches a vehicle that we steer. `share` caps its thrust, as a share of its weight."""

    def __init__(self) -> None:
        self.verdict, self.share = Verdict.NONE, math.inf
        self._recent: deque[Evidence] = deque()
        self._test: _Test | None = None
        self._stuck_s, self._free_lean = -math.inf, (0.0, 0.0)

    def stand_down(self) -> None:
        """Call this while we do not steer the vehicle."""
        self.verdict, self.share, self._test = Verdict.NONE, math.inf, None
        self._recent.clear()

    def watch(self, seen: Evidence) -> None:
        recent, test = self._recent, self._test
        recent.append(seen)
        while len(recent) > 1 and recent[1].now_s <= seen.now_s - WATCHED_S:
            recent.popleft()
        if test is None:
            self._test = self._test_if_suspect(seen)
        elif test.sinks(seen):
            is_again = test.is_stuck and seen.now_s - self._stuck_s < AGAIN_S
            self.stand_down()
            self.verdict, self._free_lean = Verdict.STUCK if is_again else Verdict.NONE, seen.tilt
            self._stuck_s = seen.now_s if test.is_stuck else self._stuck_s
        elif test.is_over(seen.now_s):
            self.verdict = Verdict.BORNE
        self.share = self._test.share(seen.now_s) if self._test else math.inf

    def _test_if_suspect(self, seen: Evidence) -> _Test | None:
        recent, noise_m = self._recent, NOISE_SIGMAS * seen.noise_m
        places = [each.position for each in recent if each.position]
        moved_m = math.dist(places[0], places[-1]) if places else 0.0
        if seen.now_s - recent[0].now_s < WATCHED_S - 0.01 or moved_m > STAYED_M + noise_m:
            return None
        is_pinned = (
            bool(places)
            and max(math.dist(places[-1], each) for each in places) < PINNED_M + noise_m
        )
        is_stuck = _mostly(
            math.dist(each.tilt, each.commanded_tilt) > DISOBEYING_RAD for each in recent
        )
        is_stuck |= is_pinned and all(each.straining for each in recent)
        is_light = all(each.weight_share < LIGHT_SHARE for each in recent)
        leans = is_pinned and seen.has_room and math.dist(seen.tilt, self._free_lean) > NEW_LEAN_RAD
        leans = leans and all(math.hypot(*each.tilt) > LEANING_RAD for each in recent)
        if not (is_stuck or is_light or leans):
            return None
        heights_m = [place[2] for place in places[-3:]]
        return _Test(seen, sum(heights_m) / len(heights_m) if heights_m else None, is_stuck)


def lies_over(imu: ImuReading | None, tilt: tuple[float, float], is_still: bool) -> bool:
    """For a vehicle at idle: it rests on something, at a tilt that each believed sensor shows."""
    if imu is None:
        return is_still and math.hypot(*tilt) > OVER_RAD
    if abs(math.hypot(*imu.specific_force_body) - GRAVITY_M_S2) > GRAVITY_M_S2 / 5:
        return False
    felt = rotation.angles_of_up(imu.specific_force_body)
    return min(math.hypot(*felt), math.hypot(*tilt)) > OVER_RAD


def bounded(command: Command) -> Command:
    """Whatever has gone wrong before, the autopilot gets numbers in its range."""
    throttle, roll, pitch, yaw_rate = (each if math.isfinite(each) else 0.0 for each in command[:4])
    roll, pitch = clamp(roll, MAX_TILT_RAD), clamp(pitch, MAX_TILT_RAD)
    yaw_rate = clamp(yaw_rate, MAX_YAW_RATE_RAD_S)
    return Command(min(max(throttle, 0.0), 1.0), roll, pitch, yaw_rate, command.cut)


def _mostly(flags: Iterable[bool]) -> bool:
    counted = list(flags)
    return sum(counted) > 0.8 * len(counted)
