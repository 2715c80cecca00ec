"""Clocks for the flight code. Each gives seconds since the start, and never goes back."""

import math
import threading
import time

from builtin_interfaces.msg import Time
from rclpy.node import Node
from sensor_msgs.msg import TimeReference

from mav_nmpc.common.signals import STALL_S
from mav_nmpc.ros.launching.isolation import SIMULATOR_TIME_TOPIC
from mav_nmpc.ros.messages.cdr import Codec
from mav_nmpc.ros.messages.convert import stamp_of
from mav_nmpc.ros.nodes.pace import LEAD_S
from mav_nmpc.ros.nodes.polling import PolledSubscription, any_publisher

LOOKING_PERIOD_S = 0.004  # One look for the simulator's time does for a whole control step.


class FlightClock:
    """Monotonic real time, which changes to the system clock do not affect."""

    REAL_TIME = True
    """Whether the clock runs at the wall clock's rate whenever it is not paused."""
    PATIENCE_S = math.inf
    """How long the clock may stand still before the node logs `COMPLAINT`."""
    COMPLAINT = ""

    def __init__(self) -> None:
        self._start_s = time.monotonic()

    def now_s(self) -> float:
        return time.monotonic() - self._start_s

    def to_stamp_s(self, time_s: float) -> float:
        """ROS time at that moment."""
        return time_s - self.now_s() + self.stamp_s()

    def stamp(self, time_s: float) -> Time:
        """A message's stamp for that moment."""
        return stamp_of(self.to_stamp_s(time_s))

    def stamp_s(self) -> float:
        """ROS time now."""
        return time.time()


class SimulatorClock(FlightClock):
    """Our simulator's time, which is real time less the pauses of its world."""

    PATIENCE_S = 10.0
    COMPLAINT = "nothing comes from the simulator; waiting"

    def __init__(self, node: Node) -> None:
        topic, qos = SIMULATOR_TIME_TOPIC, any_publisher(1)
        self._subscription = PolledSubscription(node, TimeReference, topic, qos, raw=True)
        self._codec = Codec(TimeReference)
        self._lock = threading.Lock()
        self._now_s = self._told_s = 0.0
        self._told_stamp_s = math.inf
        self._looked_s = time.monotonic()

    def now_s(self) -> float:
        with self._lock:
            unlooked_s = time.monotonic() - self._looked_s
            if unlooked_s > STALL_S:
                self._catch_up()
            elif unlooked_s > LOOKING_PERIOD_S:
                self._look()
            since_s = min(max(time.time() - self._told_stamp_s, 0.0), LEAD_S)
            self._now_s = max(self._now_s, self._told_s + since_s)
            return self._now_s

    def _look(self) -> None:
        self._looked_s = time.monotonic()
        if taken := self._subscription.take():
            told = self._codec.read(taken[0])
            self._told_s = told.time_ref[0] + 1e-9 * told.time_ref[1]
            self._told_stamp_s = told.stamp[0] + 1e-9 * told.stamp[1]

    def _catch_up(self) -> None:
        """DDS has stalled with this process, so the newest time that it holds may be old.

        Other threads wait for the lock meanwhile, since they must not act on the old time either.
        """
        end_s = time.monotonic() + STALL_S
        self._look()
        while time.time() - self._told_stamp_s > LEAD_S and self._looked_s < end_s:
            time.sleep(LOOKING_PERIOD_S)
            self._look()


class RosClock(FlightClock):
    """Follows `/clock`, for `use_sim_time`."""

    REAL_TIME = False
    PATIENCE_S = 1.0
    COMPLAINT = "use_sim_time is set and nothing publishes /clock; waiting"

    def __init__(self, node: Node) -> None:
        self._clock = node.get_clock()
        self._lock = threading.Lock()
        self._now_s = self._last_stamp_s = 0.0

    def now_s(self) -> float:
        with self._lock:
            stamp_s = self.stamp_s()
            if self._last_stamp_s:
                self._now_s += max(stamp_s - self._last_stamp_s, 0.0)
            self._last_stamp_s = stamp_s
            return self._now_s

    def stamp_s(self) -> float:
        return float(self._clock.now().nanoseconds * 1e-9)
