"""Passes on what the thrust estimator learns from, in a few messages a second.

For DDS to receive the IMU costs a process more than all that the estimator does with it.
"""

import math
from collections import deque
from collections.abc import Sequence

from mav_nmpc.autopilots.autopilot import Listener
from mav_nmpc.common.signals import Authority, ImuRow
from mav_nmpc.msg import ThrustEvidence
from mav_nmpc.ros.messages.cdr import Codec
from mav_nmpc.ros.nodes.polling import any_publisher
from mav_nmpc.ros.nodes.runtime import FlightNode

TOPIC = "_thrust_evidence"
PERIOD_S = 0.1
KEPT = 1000  # These many samples wait at most, should the control steps stop.


class EvidenceRelay:
    """Implements `autopilot.Listener`: it notes what it hears, and hands it to `listener`."""

    def __init__(self, node: FlightNode, listener: Listener) -> None:
        self._listener = listener
        self._imu_topic = node.resolve_topic_name("imu/data")
        self._codec = Codec(ThrustEvidence)
        self._publisher = node.create_publisher(ThrustEvidence, TOPIC, any_publisher(10))
        self._imu: deque[ImuRow] = deque(maxlen=KEPT)
        self._throttles: deque[tuple[float, float]] = deque(maxlen=KEPT)
        self._obeyed: deque[tuple[float, float]] = deque(maxlen=KEPT)
        self._flown: deque[tuple[float, float]] = deque(maxlen=KEPT)
        self._sent_s = -math.inf

    def on_imu_rows(self, rows: Sequence[ImuRow]) -> None:
        self._imu.extend(rows)
        self._listener.on_imu_rows(rows)

    def on_status(self, authority: Authority, now_s: float) -> None:
        self._obeyed.append((now_s, authority.ours))
        self._listener.on_status(authority, now_s)

    def on_throttle(self, throttle: float, now_s: float) -> None:
        """Any thread may call this."""
        self._throttles.append((now_s, throttle))

    def on_step(self, now_s: float, *, airborne: bool, has_failed: bool) -> None:
        """Publishes all that is noted, if it is time."""
        # The fallback may be landing a vehicle that has never left the floor.
        self._flown.append((now_s, airborne and not has_failed))
        if now_s - self._sent_s < 0.9 * PERIOD_S:
            return
        self._sent_s = now_s
        forces = [number for row in self._imu for number in (now_s - row[0], row[3])]
        self._imu.clear()
        fields = {
            "airborne": airborne,
            "imu_topic": self._imu_topic,
            "forces": forces,
            "throttles": _drain(self._throttles, now_s),
            "obeyed": _drain(self._obeyed, now_s),
            "flown": _drain(self._flown, now_s),
        }
        self._publisher.publish(self._codec.write(fields))


def _drain(noted: deque[tuple[float, float]], now_s: float) -> list[float]:
    numbers: list[float] = []
    for _ in range(len(noted)):
        time_s, value = noted.popleft()
        numbers += (max(now_s - time_s, 0.0), value)  # The command thread's may be newer.
    return numbers
