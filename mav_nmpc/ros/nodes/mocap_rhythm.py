"""How long a control step that is due waits for a fresh mocap sample."""

import math

from mav_nmpc.common.signals import SUPERVISION_S

WAIT_SHARE = 0.4  # A step that is later than half of its period puts off those after it.
SLACK = 1.2  # Samples come a little unevenly.
LEAST_RATE_SHARE = 0.95  # Waiting may slow the steps to this share of `control.rate`.
SMOOTHING = 0.05


class MocapRhythm:
    """Keeps the time of the newest sample's arrival, and the mean interval between arrivals."""

    def __init__(self) -> None:
        self.arrival_s = math.nan
        self._interval_s = SUPERVISION_S
        self._asked_s = -math.inf
        self._step_periods = 1.0  # This is the mean time between steps, in their periods.

    def hear(self, now_s: float) -> None:
        if (interval_s := now_s - self.arrival_s) < SUPERVISION_S:
            self._interval_s += SMOOTHING * (interval_s - self._interval_s)
        self.arrival_s = now_s

    def patience_s(self, period_s: float, now_s: float) -> float:
        """A mocap that has a sample for every step is waited for, so the steps fall in with it.

        Otherwise, at equal rates, each step could miss its sample by a little, and use an old one.
        Call this once for each step. The steps are watched too, since bursts would slow them.
        """
        periods = min((now_s - self._asked_s) / period_s, 2.0)
        self._step_periods += SMOOTHING * (periods - self._step_periods)
        self._asked_s = now_s
        usual_s = WAIT_SHARE * period_s
        slowest_s = max(self._interval_s, now_s - self.arrival_s, self._step_periods * period_s)
        if slowest_s > period_s / LEAST_RATE_SHARE:
            return usual_s
        return max(usual_s, min(SLACK * self._interval_s, WAIT_SHARE * SUPERVISION_S))
