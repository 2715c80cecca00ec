"""Takes poses as they come, dates them, and drops those that are not measurements."""

import math
from collections import deque
from collections.abc import Iterable

from mav_nmpc.common import rotation
from mav_nmpc.common.journal import Journal
from mav_nmpc.common.signals import SUPERVISION_S, MocapSample
from mav_nmpc.common.vectors import Quaternion, Vector3
from mav_nmpc.estimation.noise import GLITCH_S, MOST_LAG_S, SLIP_M, TWIST_M_S
from mav_nmpc.estimation.values import FlightPhase, Liveness, PositionSource, StateEstimate

CLOCK_DRIFT = 2e-3  # NTP slews each of two clocks by up to 0.05%, and this is twice their sum.
LATE_S = 0.01  # The real flights' arrivals kept to their stamps within this, but for stalls.
LASTING_SAMPLES = 6  # The real flights' stalls and repeats were over within fewer samples.
FROZEN_S = 0.1  # A driver that sends faster than its cameras repeats a pose for less than this.
FROZEN_QUIET_S = 30.0


class SampleClock:
    """Dates samples on our clock. Stamps give their spacing, and arrivals give the offset.

    `latency_s` is how much later samples arrive than they did before their link stalled. It is not
    in the times that are given, since only the caller can tell a stall from a pause of all things.
    """

    def __init__(self) -> None:
        self.period_s = LATE_S
        self.latency_s = 0.0
        self._offset_s = math.inf  # This is arrival minus stamp, for the promptest sample.
        self._prompt_offset_s = math.inf  # This is what it would be with no latency.
        self._stall_s = 0.0
        self._pause_s = 0.0
        self._last_stamp_s = -math.inf
        self._last_arrival_s = -math.inf
        self._stalled_s = -math.inf
        self._intervals = 0

    def time_of(self, stamp_s: float, arrival_s: float) -> float:
        interval_s = arrival_s - self._last_arrival_s
        stamped_s = stamp_s - self._last_stamp_s
        self._last_arrival_s = arrival_s
        self._last_stamp_s = stamp_s if math.isfinite(stamp_s) else -math.inf
        if interval_s < MOST_LAG_S:  # A gap says nothing of the period, which is a second's mean.
            self._intervals += self._intervals * LATE_S < 1
            self.period_s += (interval_s - self.period_s) / (self._intervals + 1)
        if not (math.isfinite(stamp_s) and stamped_s > 0):
            self._offset_s = math.inf
            self.latency_s = 0.0
            return arrival_s

        offset_s = arrival_s - stamp_s
        late_s = offset_s - self._offset_s
        if late_s <= LATE_S:
            self._stall_s = 0.0
            self._pause_s = 0.0
            self._offset_s = min(self._offset_s + CLOCK_DRIFT * min(interval_s, 1.0), offset_s)
            if self.latency_s:  # It shrinks as the link catches up, at once or little by little.
                left_s = self._offset_s - self._prompt_offset_s
                self.latency_s = min(left_s, self.latency_s) if left_s > LATE_S else 0.0
        else:
            # Samples that were held up catch up again. If they do not, the offset has changed.
            has_stalled = interval_s > self.period_s + LATE_S and interval_s - stamped_s > LATE_S
            if has_stalled or late_s < self._stall_s - LATE_S:
                self._stall_s = late_s
                self._stalled_s = arrival_s
            waited_s = arrival_s - self._stalled_s
            if waited_s > LASTING_SAMPLES * max(self.period_s, LATE_S) or not self._stall_s:
                is_latency = self._stall_s > 2 * max(LATE_S, self._pause_s)
                self.latency_s += self._stall_s if is_latency else 0.0
                self._offset_s = offset_s
                if is_latency or late_s > MOST_LAG_S:  # The latter is a step of the stamps' clock.
                    self._prompt_offset_s = offset_s - self.latency_s
        return stamp_s + self._offset_s

    def forget_latency(self) -> None:
        self.latency_s = 0.0

    def note_pause(self, pause_s: float) -> None:
        """All else has been silent for this long too, as when a simulator pauses. So a stall of
        about that length is no latency."""
        self._pause_s = max(self._pause_s, pause_s)

    def spread(self, times_s: Iterable[float]) -> list[float]:
        """Puts a bunch that was stamped on arrival back at the usual spacing, before its last."""
        spread_s = list(times_s)
        later_s = math.inf
        least_s = self.period_s / 3
        for index in reversed(range(len(spread_s))):
            if later_s - spread_s[index] < least_s:
                spread_s[index] = later_s - self.period_s
            later_s = spread_s[index]
        return spread_s


Pose = (
    tuple[float, Vector3, Quaternion, float, bool]
    | tuple[float, Vector3, Quaternion, float, bool, bool, Vector3]
)
"""A sample as the filter takes it: the fields of an `eskf_pose`, with or without a velocity."""


class PoseFeed:
    """Collects samples between control steps. `last` is the newest, whatever became of it."""

    def __init__(self, journal: Journal) -> None:
        self.clock = SampleClock()
        self.last: MocapSample | None = None
        self.last_time_s = math.nan
        self.source = PositionSource()
        self._journal = journal
        self._twist = TwistCheck(journal)
        # If the control steps stall, the oldest samples are dropped, as they would be stale anyway.
        self._waiting: deque[tuple[MocapSample, PositionSource]] = deque(maxlen=200)
        self._times_s: deque[float] = deque(maxlen=200)
        self._frozen: MocapSample | None = None  # It froze in the air, and is no measurement.
        self._changes = 0
        self._noises = 0  # These are counted through short repeats, which `_changes` are not.
        self._repeats = 0
        self._has_changed = False

    @property
    def is_repeating(self) -> bool:
        return self._repeats > 0

    @property
    def liveness(self) -> Liveness:
        if self._repeats * self.clock.period_s > FROZEN_S:
            return Liveness.FROZEN if self._noises >= LASTING_SAMPLES else Liveness.CONSTANT
        return Liveness.LIVE if self._has_changed else Liveness.UNKNOWN

    def inherit(self, before: "PoseFeed", was_aloft: bool) -> None:
        """A pose that had frozen is no measurement, though it is the first that this feed sees."""
        has_just_frozen = was_aloft and before.liveness.repeats
        self._frozen = before.last if has_just_frozen else before._frozen

    def add(self, sample: MocapSample, source: PositionSource, arrival_s: float) -> None:
        clock = self.clock
        time_s = clock.time_of(sample.stamp_s, arrival_s) - clock.latency_s
        size = math.hypot(*sample.position) + math.hypot(*(sample.velocity or ()))
        if size < 1e9 and 0.5 < math.hypot(*sample.orientation) < 2.0:
            self._waiting.append((sample, source))
            self._times_s.append(time_s)
        else:
            message = f"dropped a {source.kind} sample that is not finite or has no rotation"
            self._journal.warn(arrival_s, message, "bad mocap")

    def take(
        self, vehicle: StateEstimate, phase: FlightPhase, twist_frame: str, aloft_m: float
    ) -> list[Pose]:
        """The samples that have come since the last call. `vehicle` is the estimate from then. A
        pose that is higher than `aloft_m` cannot be that of a vehicle that stands."""
        clock = self.clock
        if not phase.authority.armed:
            clock.forget_latency()
        if is_stale := clock.latency_s > MOST_LAG_S:
            message = (
                f"since its link stalled, the {self.source.kind} has come {clock.latency_s:.2f} s "
                "late, which is too late to fly on; cure that, or disarm to start afresh"
            )
            self._journal.warn(vehicle.time_s, message, "stale mocap")
        poses: list[Pose] = []
        times_s = clock.spread(self._times_s)
        for time_s, (sample, source) in zip(times_s, self._waiting, strict=True):
            self.last_time_s = time_s
            if self._is_frozen(sample, vehicle, phase):
                if vehicle.lost and self.is_repeating and sample.position[2] > aloft_m:
                    self._frozen = sample
                continue
            if is_stale:
                continue
            is_reset = source is not self.source and source.reset_count != self.source.reset_count
            self.source = source
            w, x, y, z = sample.orientation
            pose = (time_s, sample.position, (w, x, y, z), source.variance_m2, is_reset)
            poses.append(pose)
        self._waiting.clear()
        self._times_s.clear()
        if poses and self.last and self.last.velocity and twist_frame and not vehicle.lost:
            velocity = self._twist.world_velocity(self.last.velocity, vehicle, twist_frame)
            if velocity:
                poses[-1] = (*pose, True, velocity)
        return poses

    def _is_frozen(self, sample: MocapSample, vehicle: StateEstimate, phase: FlightPhase) -> bool:
        """A noisy source never measures a flying body twice the same. On the floor it may."""
        before = self.last
        self.last = sample
        if self._frozen and sample[1:3] == self._frozen[1:3]:
            message = f"the {self.source.kind} still repeats the pose that it froze on in flight"
            self._journal.warn(vehicle.time_s, message, "frozen mocap", FROZEN_QUIET_S)
            return True
        if not any(sample.position):  # A hidden body is sent at the origin.
            return vehicle.started and math.hypot(*vehicle.position) > SLIP_M
        is_noise = before is not None and math.dist(sample.position, before.position) > 1e-7
        if is_noise or before is None or sample[1:3] != before[1:3]:
            # A source with no noise comes to rest in ever smaller steps.
            settles = not is_noise and before is not None and sample.position != before.position
            self._noises = 0 if settles or self.liveness.repeats else self._noises + is_noise
            self._changes = self._changes + 1 if is_noise and not self.is_repeating else 0
            self._repeats = 0
            self._has_changed = before is not None
            self._frozen = None
            return False
        self._repeats += 1
        moves = math.hypot(*vehicle.velocity) > TWIST_M_S / 2
        is_noisy = self._changes >= LASTING_SAMPLES
        return phase.airborne and (is_noisy or (moves and not phase.may_stand))


class TwistCheck:
    """Tells which frame an odometry's velocity is really in, by comparing it with the estimate."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._body_miss_m_s = 0.0
        self._world_miss_m_s = 0.0
        self._frame: str | None = None

    def world_velocity(self, twist: Vector3, vehicle: StateEstimate, frame: str) -> Vector3 | None:
        """Returns None while the twist fits in neither frame."""
        from_body = rotation.rotate(vehicle.orientation, twist)
        share = SUPERVISION_S / GLITCH_S
        self._body_miss_m_s += share * (
            math.dist(from_body, vehicle.velocity) - self._body_miss_m_s
        )
        self._world_miss_m_s += share * (math.dist(twist, vehicle.velocity) - self._world_miss_m_s)
        better_m_s, worse_m_s = sorted((self._body_miss_m_s, self._world_miss_m_s))
        if worse_m_s > 2 * (better_m_s + TWIST_M_S):
            self._frame = "body" if better_m_s == self._body_miss_m_s else "world"
            message = (
                f"the odometry's twist is in the {self._frame} frame, but mocap.twist_frame is "
                f"{frame!r}; flying on it as {self._frame!r}"
            )
            self._journal.fault(vehicle.time_s, "twist frame", self._frame != frame, message)
        velocity = from_body if (self._frame or frame) == "body" else twist
        return velocity if math.dist(velocity, vehicle.velocity) < 2 * TWIST_M_S else None
