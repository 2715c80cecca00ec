"""When a mocap sample was taken, given a stamp and an arrival time that may each be wrong."""

import math

CLOCK_DRIFT = 2e-3  # The offset may creep up by this many s per s, as two clocks drift apart.
FIRST_PERIOD_S, AVERAGED_INTERVALS = 0.01, 100  # The period starts at that of a usual mocap.
GAP_S, MOST_PERIODS, SLACK_S = 0.3, 10, 0.02
"""A gap says nothing of the period. Shorter intervals are capped, so that one cannot spoil the
mean.
"""
LATE_S, LATE_SAMPLES = 0.01, 5  # If more samples in a row are this late, the offset has changed.
BURST_SHARE = 0.3  # Samples that are closer than this share of the period came in one burst.


class SampleClock:
    """Dates samples on our clock. Stamps give their spacing, and arrivals give the offset."""

    def __init__(self) -> None:
        self.period_s = FIRST_PERIOD_S
        self._offset_s = math.inf  # This is arrival minus stamp, for the promptest sample.
        self._last_stamp_s = self._last_arrival_s = -math.inf
        self._late_count = self._intervals = 0

    def time_of(self, stamp_s: float, arrival_s: float) -> float:
        interval_s = arrival_s - self._last_arrival_s
        if interval_s < GAP_S:
            self._intervals = min(self._intervals + 1, AVERAGED_INTERVALS)
            capped_s = min(interval_s, MOST_PERIODS * self.period_s + SLACK_S)
            self.period_s += (capped_s - self.period_s) / (self._intervals + 1)
        advanced = math.isfinite(stamp_s) and stamp_s > self._last_stamp_s
        self._last_arrival_s = arrival_s
        self._last_stamp_s = stamp_s if math.isfinite(stamp_s) else -math.inf
        if not advanced:
            self._offset_s = math.inf
            return arrival_s
        offset_s = arrival_s - stamp_s
        self._offset_s = min(self._offset_s + CLOCK_DRIFT * min(interval_s, 1.0), offset_s)
        # Samples that were held up come with a prompt one. If none is prompt, the offset changed.
        is_late = offset_s - self._offset_s > LATE_S and interval_s > 0.5 * self.period_s
        self._late_count = self._late_count + 1 if is_late else 0
        if self._late_count > LATE_SAMPLES:
            self._offset_s = offset_s
        return stamp_s + self._offset_s

    def spread(self, times_s: list[float]) -> list[float]:
        """Puts a burst that was stamped on arrival back at the usual spacing, before its last."""
        spread_s = list(times_s)
        for index in range(len(times_s) - 2, -1, -1):
            if spread_s[index + 1] - times_s[index] < BURST_SHARE * self.period_s:
                spread_s[index] = spread_s[index + 1] - self.period_s
        return spread_s
