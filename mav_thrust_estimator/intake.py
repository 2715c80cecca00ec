"""Puts what the estimator learns from back into the order in which it happened."""

import math
from collections.abc import Callable, Collection, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

from mav_nmpc.common.signals import Authority, ImuRow
from mav_thrust_estimator.estimator import ThrustEstimator


class Intake:
    """Implements `autopilot.Listener`. Samples come in batches, and wait here until `hand_over`."""

    def __init__(self, estimator: ThrustEstimator) -> None:
        self._estimator = estimator
        self._waiting: list[tuple[float, Any, Callable[[Any, float], None]]] = []
        self._time_s = -math.inf

    def on_imu_rows(self, rows: Sequence[ImuRow]) -> None:
        self._waiting += [(row[0], row[3], self._estimator.on_force) for row in rows]

    def on_status(self, authority: Authority, now_s: float) -> None:
        self._waiting.append((now_s, authority, self._estimator.on_status))

    def on_command(self, throttle: float, now_s: float) -> None:
        self._waiting.append((now_s, throttle, self._estimator.on_command))

    def on_airborne(self, airborne: bool, now_s: float, faults: Collection[str]) -> None:
        self._waiting.append((now_s, airborne, partial(self._estimator.on_airborne, faults=faults)))

    def on_evidence(self, evidence: Any, now_s: float) -> None:
        """mav_nmpc/ThrustEvidence"""
        series = (
            (evidence.obeyed, self._on_obeyed),
            (evidence.flown, self._on_flown),
            (evidence.throttles, self._estimator.on_command),
            (evidence.forces, self._estimator.on_force),
        )
        self._waiting += [
            (now_s - age_s, value, take)
            for numbers, take in series
            for age_s, value in zip(numbers[::2], numbers[1::2], strict=True)
            if 0 <= age_s < math.inf
        ]

    def hand_over(self) -> None:
        waiting, self._waiting = self._waiting, []
        for time_s, value, take in sorted(waiting, key=itemgetter(0)):
            if time_s > self._time_s:  # Jitter must not turn the estimator's time back.
                self._time_s = time_s
            take(value, self._time_s)

    def _on_obeyed(self, is_obeyed: float, now_s: float) -> None:
        self._estimator.on_status(Authority(armed=True, offboard=bool(is_obeyed)), now_s)

    def _on_flown(self, is_flown: float, now_s: float) -> None:
        self._estimator.on_airborne(bool(is_flown), now_s)
