"""The IMU and the attitude of an autopilot, from its MAVLink messages."""

import math
from collections.abc import Iterable
from typing import Any

from pymavlink.dialects.v20 import development as mavlink

from mav_nmpc.autopilots.autopilot import turn_imu
from mav_nmpc.common import rotation
from mav_nmpc.common.signals import ImuSample
from mav_nmpc.common.vectors import Vector3, vector3

IMU_PERIOD_S, ATTITUDE_PERIOD_S = 0.004, 0.01
CURRENT_S = 0.15  # A stream whose last message is older has stopped.
MILLI_G = 9.80665e-3
REBOOT_S = 0.5  # The autopilot's clock goes back by more than this only when it restarts.


class Sensors:
    """`orientation` is in MAVLink's frames, and came at `attitude_s`. `boots` counts restarts.

    HIGHRES_IMU has a bias taken off that the autopilot learns from the mocap, lies and all. That
    wanders by 0.2 m/s² after a take-off, so it serves only where SCALED_IMU does not come.
    """

    def __init__(self) -> None:
        self.orientation, self.attitude_s, self.boots = rotation.LEVEL, -math.inf, 0
        self._rates: Vector3 = (0.0, 0.0, 0.0)
        self._stamp_s = self._scaled_s = self._sampled_s = -math.inf

    def periods_s(self, now_s: float, has_asked: bool) -> dict[int, float]:
        """The streams to ask for."""
        periods_s = {
            mavlink.MAVLINK_MSG_ID_SCALED_IMU: IMU_PERIOD_S,
            mavlink.MAVLINK_MSG_ID_ATTITUDE_QUATERNION: ATTITUDE_PERIOD_S,
        }
        if has_asked and now_s - self._scaled_s > CURRENT_S:
            periods_s[mavlink.MAVLINK_MSG_ID_HIGHRES_IMU] = IMU_PERIOD_S
        return periods_s

    def take(self, messages: Iterable[Any], now_s: float) -> list[tuple[float, ImuSample]]:
        """Returns the IMU's samples in our frame, each with its time on our clock."""
        stamped = []
        for message in messages:
            kind = message.get_type()
            if kind == "ATTITUDE_QUATERNION":
                self._take_attitude(message, now_s)
            elif kind == "SCALED_IMU":
                self._scaled_s = now_s
                stamped.append(self._sample(message, message.time_boot_ms * 1e-3, MILLI_G, 1e-3))
            elif kind == "HIGHRES_IMU" and now_s - self._scaled_s > CURRENT_S:
                stamped.append(self._sample(message, message.time_usec * 1e-6, 1.0, 1.0))
        timed = []
        for stamp_s, sample in stamped:
            # The last has only just come, and the stamps tell how long before it the others did.
            self._sampled_s = min(max(now_s + stamp_s - stamped[-1][0], self._sampled_s), now_s)
            timed.append((self._sampled_s, sample))
        return timed

    def _take_attitude(self, message: Any, now_s: float) -> None:
        before_s, self._stamp_s = self._stamp_s, message.time_boot_ms * 1e-3
        self.boots += self._stamp_s < before_s - REBOOT_S
        orientation = rotation.normalised((message.q1, message.q2, message.q3, message.q4))
        rates = (message.rollspeed, message.pitchspeed, message.yawspeed)
        if orientation and math.isfinite(sum(rates)):
            self.orientation, self._rates, self.attitude_s = orientation, rates, now_s

    def _sample(
        self, message: Any, stamp_s: float, force_unit: float, rate_unit: float
    ) -> tuple[float, ImuSample]:
        ahead_s, known = stamp_s - self._stamp_s, None
        if abs(ahead_s) < CURRENT_S:
            known = rotation.turned(self.orientation, self._rates, ahead_s)
        force = vector3(force_unit * each for each in (message.xacc, message.yacc, message.zacc))
        gyro = vector3(rate_unit * each for each in (message.xgyro, message.ygyro, message.zgyro))
        return stamp_s, turn_imu(ImuSample(force, gyro, known))
