"""The IMU and the attitude of an autopilot, from its MAVLink messages."""

import math
from collections.abc import Iterable
from typing import Any

from pymavlink.dialects.v20 import development as mavlink

from mav_nmpc.autopilots.autopilot import turn_imu
from mav_nmpc.autopilots.mavlink_imu import ImuSelector, Reading
from mav_nmpc.common import rotation
from mav_nmpc.common.signals import ImuSample
from mav_nmpc.common.vectors import Vector3

ATTITUDE_PERIOD_S = 0.01
CURRENT_S = 0.15  # A stream whose last message is older has stopped.
REBOOT_S = 0.5  # The autopilot's clock goes back by more than this only when it restarts.


class Sensors:
    """`orientation` is in MAVLink's frames, and came at `attitude_s`. `boots` counts restarts."""

    def __init__(self) -> None:
        self.orientation, self.attitude_s, self.boots = rotation.LEVEL, -math.inf, 0
        self._rates: Vector3 = (0.0, 0.0, 0.0)
        self._stamp_s = self._sampled_s = -math.inf
        self.imu = ImuSelector()

    def periods_s(self, has_asked: bool) -> dict[int, float]:
        """The streams to ask for."""
        attitude = {mavlink.MAVLINK_MSG_ID_ATTITUDE_QUATERNION: ATTITUDE_PERIOD_S}
        return self.imu.periods_s(has_asked) | attitude

    def take(self, messages: Iterable[Any], now_s: float) -> list[tuple[float, ImuSample]]:
        """Returns the IMU's samples in our frame, each with its time on our clock."""
        stamped = []
        for message in messages:
            if message.get_type() == "ATTITUDE_QUATERNION":
                self._take_attitude(message, now_s)
            elif reading := self.imu.take(message):
                stamped.append((reading.stamp_s, self._sample(reading)))
        timed = []
        for stamp_s, sample in stamped:
            # The last has only just come, and the stamps tell how long before it the others did.
            self._sampled_s = min(max(now_s + stamp_s - stamped[-1][0], self._sampled_s), now_s)
            timed.append((self._sampled_s, sample))
        return timed

    def _take_attitude(self, message: Any, now_s: float) -> None:
        before_s, self._stamp_s = self._stamp_s, message.time_boot_ms * 1e-3
        if self._stamp_s < before_s - REBOOT_S:
            self.boots += 1
            self.imu = ImuSelector()
        orientation = rotation.normalised((message.q1, message.q2, message.q3, message.q4))
        rates = (message.rollspeed, message.pitchspeed, message.yawspeed)
        if orientation and math.isfinite(sum(rates)):
            self.orientation, self._rates, self.attitude_s = orientation, rates, now_s

    def _sample(self, reading: Reading) -> ImuSample:
        ahead_s = reading.stamp_s - self._stamp_s
        known = None
        if abs(ahead_s) < CURRENT_S:
            known = rotation.turned(self.orientation, self._rates, ahead_s)
        return turn_imu(
            ImuSample(reading.specific_force_m_s2, reading.angular_velocity_rad_s, known)
        )
