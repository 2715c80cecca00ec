"""Takes mocap samples as they come, dates them, and drops those that are not measurements."""

import math
from collections import deque

from mav_nmpc.common import rotation
from mav_nmpc.common.journal import Journal
from mav_nmpc.common.signals import GRAVITY_M_S2, MocapSample
from mav_nmpc.estimation.imu_window import ImuReading
from mav_nmpc.estimation.sample_clock import SampleClock
from mav_nmpc.estimation.values import FlightPhase, StateEstimate

WAITING_SAMPLES = 200  # If the control steps stall, older samples than these would be stale anyway.
STALE_S = 0.1  # What a stalled link delivers this late tells nothing of the present.
JITTER_RUN = 10  # So many samples in a row all differ only if the mocap is noisy.
FROZEN_M, FROZEN_M_S = 0.1, 0.05  # A pose cannot repeat this far from us, or at this speed.
STIRRED_M_S2, STIRRED_RAD_S = 1.2, 0.2  # The IMU of a vehicle that stands shows less.


class MocapFeed:
    """Collects samples between control steps. `last` is the newest, whatever became of it."""

    def __init__(self, journal: Journal) -> None:
        self.clock = SampleClock()
        self.last: MocapSample | None = None
        self._journal = journal
        self._waiting: deque[tuple[float, MocapSample]] = deque(maxlen=WAITING_SAMPLES)
        self._jitter_run = self._stirred_steps = 0
        self._repeated = False

    def add(self, sample: MocapSample, arrival_s: float) -> None:
        time_s = self.clock.time_of(sample.stamp_s, arrival_s)
        orientation = rotation.normalised(sample.orientation)
        if orientation and math.hypot(*sample.position, *(sample.velocity or ())) < 1e9:
            self._waiting.append((time_s, sample._replace(orientation=orientation)))
        else:
            message = "dropped a mocap sample that is not finite or has no rotation"
            self._journal.warn(arrival_s, message, "bad mocap")

    def take(
        self, now_s: float, before: StateEstimate, phase: FlightPhase, imu: ImuReading | None
    ) -> list[MocapSample]:
        """The samples since the estimate `before`, with their stamps put on our clock."""
        times_s = self.clock.spread([time_s for time_s, _ in self._waiting])
        oldest_s = min(before.time_s, now_s) - STALE_S if before.started else -math.inf
        samples = [
            MocapSample._make((time_s, *sample[1:]))
            for time_s, (_, sample) in zip(times_s, self._waiting, strict=True)
            if time_s > oldest_s and not self._is_frozen(sample, before, phase)
        ]
        self._waiting.clear()
        # Only the pilot can fly a vehicle off with a frozen pose. A knock at idle must not count.
        is_manual = phase.authority.armed and not phase.authority.ours
        is_stirred = self._repeated and _is_stirred(imu)
        self._stirred_steps = self._stirred_steps + is_stirred if is_manual else 0
        return samples

    def peek(self, first: int) -> tuple[list[MocapSample], int]:
        """Those that wait, from this one on, and how many wait in all. They stay for `take`."""
        times_s, samples = self.clock.spread([time_s for time_s, _ in self._waiting]), []
        before = self.last
        for index, (_, sample) in enumerate(self._waiting):
            if index >= first and not (before and before.position == sample.position):  # frozen
                samples.append(MocapSample._make((times_s[index], *sample[1:])))
            before = sample
        return samples, len(times_s)

    def _is_frozen(self, sample: MocapSample, vehicle: StateEstimate, phase: FlightPhase) -> bool:
        """Detects a repeated pose: a noisy mocap never measures a flying body twice the same."""
        before, self.last = self.last, sample
        if before is None:
            return False
        if sample.position != before.position:
            jitters = math.dist(sample.position, before.position) > 1e-7
            self._jitter_run = self._jitter_run + 1 if jitters and not self._repeated else 0
            self._repeated, self._stirred_steps = False, 0
            return False
        self._repeated = True
        is_noisy = self._jitter_run >= JITTER_RUN
        must_jitter = is_noisy and (phase.airborne or self._stirred_steps > 1)
        may_stand = phase.may_stand and not must_jitter
        if vehicle.started and math.dist(sample.position, vehicle.position) > FROZEN_M:
            return not (may_stand and any(sample.position))  # A hidden body is sent at the origin.
        if may_stand or sample.orientation != before.orientation:
            return False
        return is_noisy or math.hypot(*vehicle.velocity) > FROZEN_M_S


def _is_stirred(imu: ImuReading | None) -> bool:
    if imu is None or imu.shaking:
        return False
    pushed = abs(math.hypot(*imu.specific_force_body) - GRAVITY_M_S2) > STIRRED_M_S2
    return pushed or math.hypot(*imu.angular_velocity_body) > STIRRED_RAD_S
