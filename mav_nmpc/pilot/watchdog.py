"""Says which topic does not get through."""

import math

from mav_nmpc.journal import Journal
from mav_nmpc.signals import Authority

PATIENCE_S = 2.0
STALE_S = 0.5  # five of the flight controller's statuses
TOPICS = ("odometry", "pose", "status", "imu/data", "thrust_constant", "command")


class Watchdog:
    def __init__(self, journal: Journal) -> None:
        self.topic_names = {name: name for name in TOPICS}
        self.heard_s = dict.fromkeys(("mocap", "status", "imu", "thrust"), -math.inf)
        self._journal = journal
        self._started_s = self._flying_since_s = self._unheeded_since_s = math.inf

    def silence_s(self, source: str, now_s: float) -> float:
        self._started_s = min(self._started_s, now_s)
        return now_s - max(self.heard_s[source], self._started_s)

    def is_stale(self, source: str, now_s: float) -> bool:
        """It was heard, and has stopped."""
        return STALE_S < now_s - self.heard_s[source] < math.inf

    def check(self, now_s: float, usable_mocap_s: float, flying: bool) -> None:
        names, fault = self.topic_names, self._journal.fault
        self._flying_since_s = min(self._flying_since_s, now_s) if flying else math.inf
        fault(
            "no mocap",
            self.silence_s("mocap", now_s) >= PATIENCE_S,
            f"waiting for mocap on {names['odometry']} or {names['pose']}",
        )
        fault(
            "tracking lost",
            usable_mocap_s > -math.inf and now_s - usable_mocap_s > 0.14,
            "mocap tracking is lost: its samples have stopped, frozen or jumped",
        )
        fault(
            "no status",
            self.silence_s("status", now_s) >= PATIENCE_S,
            f"waiting for the flight controller on {names['status']}",
        )
        fault(
            "no IMU",
            self.silence_s("imu", now_s) >= PATIENCE_S,
            f"waiting for the IMU on {names['imu/data']}; without it, mocap gaps are bridged on "
            "the model alone",
        )
        fault(
            "no thrust estimate",
            min(self.silence_s("thrust", now_s), now_s - self._flying_since_s) >= PATIENCE_S,
            f"nothing comes on {names['thrust_constant']}; flying on with the last thrust constant",
        )

    def check_commands(self, now_s: float, authority: Authority | None, sending: bool) -> None:
        unheeded = sending and authority and authority.armed and not authority.offboard
        self._unheeded_since_s = min(self._unheeded_since_s, now_s) if unheeded else math.inf
        self._journal.fault(
            "commands not heard",
            now_s - self._unheeded_since_s >= PATIENCE_S,
            f"the flight controller does not hear {self.topic_names['command']}; check that "
            "rosflight_io subscribes to that name",
        )
