"""The time that the core is handed."""

import threading
import time

from rclpy.node import Node


class FlightClock:
    """Seconds since the start, which never go back, whatever is done to the system's clock.

    With `use_sim_time` they follow `/clock`, and stand still while it is silent.
    """

    def __init__(self, node: Node, start_monotonic_s: float) -> None:
        self.simulated = bool(node.get_parameter("use_sim_time").value)
        self._ros_clock = node.get_clock()
        self._start_monotonic_s = start_monotonic_s
        self._lock = threading.Lock()
        self._elapsed_s = 0.0
        self._last_ros_s = 0.0

    def now_s(self) -> float:
        if not self.simulated:
            return time.monotonic() - self._start_monotonic_s
        with self._lock:
            ros_s = self._ros_now_s()
            if self._last_ros_s:
                self._elapsed_s += max(ros_s - self._last_ros_s, 0.0)
            self._last_ros_s = ros_s
            return self._elapsed_s

    def to_stamp_s(self, time_s: float) -> float:
        """ROS time at that moment."""
        return self._ros_now_s() - self.now_s() + time_s

    def _ros_now_s(self) -> float:
        return float(self._ros_clock.now().nanoseconds * 1e-9) if self.simulated else time.time()
