"""Which of an autopilot's IMU messages are new samples of the one IMU that we use."""

import math
from typing import Any, NamedTuple

from pymavlink.dialects.v20 import development as mavlink

from mav_nmpc.common.vectors import Vector3, vector3

IMU_PERIOD_S = 0.004
STANDBY_PERIOD_S = 0.02  # PX4's onboard link sends HIGHRES_IMU this often anyway.
STREAM_OFF_S = -1e-6  # MAVLink ends a stream on an interval of -1 µs.
FORCE_STEP_M_S2 = 9.80665e-3  # SCALED_IMU counts thousandths of g,
RATE_STEP_RAD_S = 1e-3  # and of rad/s.
MOST_MISSED = 4
"""The first IMU has stopped when HIGHRES_IMU has come this often without it, which takes 80 ms.

It is a count and not a time, since a link that is slow or cut holds up both streams alike.
"""
SAME_MOMENT_S = 0.0025  # This is half a sample at PX4's default of 200 Hz.
AVERAGED_PAIRS = 500  # These span 10 s, and leave 4.5% of the two IMUs' noise in their offset.


class Reading(NamedTuple):
    """One IMU message in SI units, on the autopilot's clock and in its forward, right, down."""

    stamp_s: float
    specific_force_m_s2: Vector3
    angular_velocity_rad_s: Vector3

    @property
    def is_blank(self) -> bool:
        return not any(self.values)

    @property
    def values(self) -> tuple[float, ...]:
        return self.specific_force_m_s2 + self.angular_velocity_rad_s

    def steps_from(self, other: "Reading") -> float:
        """The largest difference on any axis, in steps of SCALED_IMU."""
        forces = zip(self.specific_force_m_s2, other.specific_force_m_s2, strict=True)
        rates = zip(self.angular_velocity_rad_s, other.angular_velocity_rad_s, strict=True)
        force_steps = max(abs(ours - theirs) for ours, theirs in forces) / FORCE_STEP_M_S2
        rate_steps = max(abs(ours - theirs) for ours, theirs in rates) / RATE_STEP_RAD_S
        return max(force_steps, rate_steps)


class Offset:
    """The mean of what the first IMU reads over the standby: the difference of their biases."""

    def __init__(self) -> None:
        self._means = [0.0] * 6
        self._pairs = 0

    def learn(self, first: Reading, standby: Reading) -> None:
        is_pair = abs(first.stamp_s - standby.stamp_s) < SAME_MOMENT_S
        if is_pair and not first.is_blank and math.isfinite(sum(standby.values)):
            self._pairs = min(self._pairs + 1, AVERAGED_PAIRS)
            for axis, (ours, theirs) in enumerate(zip(first.values, standby.values, strict=True)):
                self._means[axis] += (ours - theirs - self._means[axis]) / self._pairs

    def added_to(self, standby: Reading) -> Reading:
        values = [value + mean for value, mean in zip(standby.values, self._means, strict=True)]
        return Reading(standby.stamp_s, vector3(values[:3]), vector3(values[3:]))


class ImuSelector:
    """Uses SCALED_IMU for as long as it lives, and else HIGHRES_IMU.

    SCALED_IMU is always PX4's first IMU. PX4 also sends it at each update of the compass, with the
    last sample again, or with zeros if there never was one. So it keeps coming from a dead IMU.

    HIGHRES_IMU is whichever IMU PX4 flies on, so PX4's own voting picks a sound one. It has a bias
    taken off that PX4 learns from the mocap, lies and all, and that wanders by 0.2 m/s² after a
    take-off. So it is only the standby.

    Each IMU has its own bias, and our estimator has learnt the first one's. So the standby is
    shifted to read as the first did, and once `first_has_stopped`, that one is not used again.
    A PX4 with a single estimator has yet to learn its next IMU's bias, and that step remains.
    """

    def __init__(self) -> None:
        self.first_has_stopped = False
        self._first: Reading | None = None
        self._standby: Reading | None = None
        self._is_standby_moving = False
        self._missed = 0
        self._offset = Offset()

    def periods_s(self, has_asked: bool) -> dict[int, float]:
        """The streams to ask for. Only one is fast, so that the link's load stays the same."""
        is_on_standby = self.first_has_stopped or (has_asked and self._missed >= MOST_MISSED)
        first_s = STREAM_OFF_S if self.first_has_stopped else IMU_PERIOD_S
        standby_s = IMU_PERIOD_S if is_on_standby else STANDBY_PERIOD_S
        return {
            mavlink.MAVLINK_MSG_ID_SCALED_IMU: first_s,
            mavlink.MAVLINK_MSG_ID_HIGHRES_IMU: standby_s,
        }

    def take(self, message: Any) -> Reading | None:
        """Takes any message, and returns its sample if that is one to use."""
        kind = message.get_type()
        if kind == "SCALED_IMU" and not self.first_has_stopped:
            stamp_s = 1e-3 * message.time_boot_ms
            return self._take_first(_reading(message, stamp_s, FORCE_STEP_M_S2, RATE_STEP_RAD_S))
        if kind == "HIGHRES_IMU":
            return self._take_standby(_reading(message, 1e-6 * message.time_usec, 1.0, 1.0))
        return None

    def _take_first(self, reading: Reading) -> Reading | None:
        before = self._first
        self._first = reading
        if before is None:
            # It may be a repeat from an IMU that died long ago. Only the next one can tell.
            self._missed = 0
            return None
        if reading.is_blank or reading.stamp_s == before.stamp_s:
            return None
        if self._is_standby_moving and reading.steps_from(before) == 0:
            return None  # It is stuck. Equal values alone could be a quiet IMU at rest.
        self._missed = 0
        if self._standby:
            self._offset.learn(reading, self._standby)
        return reading

    def _take_standby(self, reading: Reading) -> Reading | None:
        before = self._standby
        if reading.is_blank or (before and reading.stamp_s == before.stamp_s):
            return None
        self._standby = reading
        self._is_standby_moving = before is not None and reading.steps_from(before) > 1
        if self._first and self._missed == 0:  # Either message of a pair may come first.
            self._offset.learn(self._first, reading)
        self._missed += 1
        if self._missed < MOST_MISSED:
            return None
        self.first_has_stopped = self._first is not None
        return self._offset.added_to(reading)


def _reading(message: Any, stamp_s: float, force_unit: float, rate_unit: float) -> Reading:
    force = vector3(force_unit * each for each in (message.xacc, message.yacc, message.zacc))
    rates = vector3(rate_unit * each for each in (message.xgyro, message.ygyro, message.zgyro))
    return Reading(stamp_s, force, rates)
