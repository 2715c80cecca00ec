"""Knows when each input was last heard, and names the topic that does not get through."""

import math
from collections.abc import Callable

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.signals import STATUS_TIMEOUT_S, SUPERVISION_S, Authority
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.estimation.estimator import Estimate

PATIENCE_S = 2.0  # Discovery and start-up can keep a healthy topic silent for nearly this long.
TRACKING_LOST_S, MISSED_SAMPLES = 0.14, 2.5
"""Tracking is lost after both this time and these periods."""
LINK_GONE_S = 5.0  # A link that only stalls is back by then.
OVERLOADED_SHARE = 0.3  # Of the time, lost to late steps. One stall of half a second loses less.
OVERLOADED = (
    "the computer is overloaded, so that control steps and samples are handled late; flying on, "
    "but less exactly. Stop other programs, or lower control.rate"
)
FAILSAFE_S = 0.25
"""A lost radio frame sets the failsafe for 9 ms, and the next status may be missed."""


class Watchdog:
    """Notices inputs that have gone silent, and reports each as a fault.

    `authority` is the autopilot's last status, or None before the first. `resolve` gives the full
    name of a topic, for messages to the user.
    """

    def __init__(self, journal: Journal, resolve: Callable[[str], str]) -> None:
        self._journal = journal
        self.restart()
        self._messages = {
            "no mocap": f"waiting for mocap on {resolve('odometry')} or {resolve('pose')}",
            "tracking lost": "mocap tracking is lost: its samples have stopped, frozen or jumped",
            "no status": f"waiting for the flight controller on {resolve('status')}",
            "no IMU": f"waiting for the IMU on {resolve('imu/data')}; without it, mocap gaps are "
            "bridged on the model alone",
            "no thrust estimate": f"nothing comes on {resolve('thrust_constant')}; flying on with "
            "the last thrust constant",
            "commands not heard": f"the flight controller does not hear {resolve('command')}; "
            "check that rosflight_io subscribes to that name",
        }

    def restart(self) -> None:
        """Forgets all that was heard."""
        self.authority: Authority | None = None
        self._heard_s: dict[str, float] = {}
        self._running = Stopwatch()
        self._flying = Stopwatch()
        self._unheard = Stopwatch()
        self._failsafe = Stopwatch()
        self._checked_s = math.inf
        self._late_share = 0.0

    def hear(self, source: str, now_s: float) -> None:
        self._heard_s[source] = now_s

    def hear_status(self, authority: Authority, now_s: float) -> None:
        """Only a failsafe that lasts is a takeover."""
        is_taken = self._failsafe.held_s(authority.failsafe, now_s) > FAILSAFE_S
        self.authority = authority._replace(
            failsafe=False, overridden=authority.overridden or is_taken
        )
        self._heard_s["status"] = now_s

    def silence_s(self, source: str, now_s: float) -> float:
        return now_s - self._heard_s.get(source, -math.inf)

    def age_status(self, now_s: float) -> Authority:
        """If the IMU has stopped as well, the link is down and the radio has the vehicle."""
        if self.authority and self.silence_s("status", now_s) > STATUS_TIMEOUT_S:
            link_is_down = STATUS_TIMEOUT_S < self.silence_s("imu", now_s) < math.inf
            overridden = self.authority.overridden or link_is_down
            self.authority = self.authority._replace(stale=True, overridden=overridden)
        return self.authority or Authority(stale=True)

    def is_link_gone(self, now_s: float) -> bool:
        return min(self.silence_s(source, now_s) for source in ("status", "imu")) > LINK_GONE_S

    def check(self, now_s: float, estimate: Estimate, flying: bool, sending: bool) -> None:
        authority, running_s = self.authority or Authority(), self._running.held_s(True, now_s)
        unseen_s = now_s - estimate.vehicle.last_seen_s
        lost_after_s = max(TRACKING_LOST_S, MISSED_SAMPLES * estimate.sensors.mocap_period_s)
        is_unheard = sending and authority.armed and not authority.offboard

        def is_silent(source: str, needed_s: float = running_s) -> bool:
            return min(self.silence_s(source, now_s), needed_s) >= PATIENCE_S

        for name, stands in (
            ("no mocap", is_silent("mocap")),
            ("tracking lost", lost_after_s < unseen_s < math.inf),
            ("no status", is_silent("status")),
            ("no IMU", is_silent("imu")),
            ("no thrust estimate", is_silent("thrust", self._flying.held_s(flying, now_s))),
            ("commands not heard", self._unheard.held_s(is_unheard, now_s) >= PATIENCE_S),
        ):
            self._journal.fault(now_s, name, stands, self._messages[name])
        self._journal.fault(now_s, "commands withheld", bool(authority.notice), authority.notice)
        self._check_load(now_s, flying)

    def _check_load(self, now_s: float, flying: bool) -> None:
        interval_s = max(now_s - self._checked_s, SUPERVISION_S)
        self._checked_s = now_s
        weight = -math.expm1(-interval_s / PATIENCE_S)
        self._late_share += weight * (1 - SUPERVISION_S / interval_s - self._late_share)
        if flying and self._late_share > OVERLOADED_SHARE:
            self._journal.warn(now_s, OVERLOADED, "overloaded", quiet_s=60.0)
