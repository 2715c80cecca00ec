"""How long a control step that is due waits for a fresh mocap sample."""

import math

from mav_nmpc.common.signals import SUPERVISION_S

WAIT_SHARE = 0.4  # A step that is later than half of its period puts off those after it.
SLACK = 1.2  # Samples come a little unevenly.
LEAST_RATE_SHARE = 0.95  # The steps follow a mocap down to this share of `control.rate`.
SMOOTHING = 0.05


class MocapRhythm:
    """Keeps the time of the newest sample's arrival, and the mean interval between arrivals."""

    def __init__(self) -> None:
        self.arrival_s = math.nan
        self._interval_s = SUPERVISION_S

    def hear(self, now_s: float) -> None:
        if (interval_s := now_s - self.arrival_s) < SUPERVISION_S:
            self._interval_s += SMOOTHING * (interval_s - self._interval_s)
        self.arrival_s = now_s

    def patience_s(self, period_s: float, now_s: float) -> float:
        """A mocap that has a sample for every step is waited for, so the steps fall in with it.

        Otherwise, at equal rates, each step could miss its sample by a little, and use an old one.
        """
        usual_s = WAIT_SHARE * period_s
        most_s = period_s / LEAST_RATE_SHARE
        if not (self._interval_s < most_s and now_s - self.arrival_s < most_s):
            return usual_s
        return max(usual_s, min(SLACK * self._interval_s, WAIT_SHARE * SUPERVISION_S))
