"""When a mocap sample was taken, given a stamp and an arrival time that may each be wrong."""

import math

CLOCK_DRIFT = 2e-3


class SampleClock:
    """Stamps give the spacing of samples; arrivals tie that to our clock and bound it."""

    def __init__(self) -> None:
        self.period_s = 0.01
        self._offset_s = math.inf  # arrival minus stamp, of the promptest sample of late
        self._last_stamp_s = -math.inf
        self._last_arrival_s = -math.inf
        self._late_count = 0
        self._intervals = 0

    def time_of(self, stamp_s: float, arrival_s: float) -> float:
        interval_s = arrival_s - self._last_arrival_s
        if interval_s < 0.3:
            self._intervals = min(self._intervals + 1, 100)
            self.period_s += (min(interval_s, 10 * self.period_s + 0.02) - self.period_s) / (
                self._intervals + 1
            )
        advanced = math.isfinite(stamp_s) and stamp_s > self._last_stamp_s
        self._last_arrival_s = arrival_s
        self._last_stamp_s = stamp_s if math.isfinite(stamp_s) else -math.inf
        if not advanced:
            self._offset_s = math.inf
            return arrival_s
        offset_s = arrival_s - stamp_s
        self._offset_s = min(self._offset_s + CLOCK_DRIFT * min(interval_s, 1.0), offset_s)
        # Samples that were held up come with a prompt one. If none is prompt, the offset changed.
        is_late = offset_s - self._offset_s > 0.01 and interval_s > 0.5 * self.period_s
        self._late_count = self._late_count + 1 if is_late else 0
        if self._late_count > 5:
            self._offset_s = offset_s
        return stamp_s + self._offset_s

    def spread(self, times_s: list[float]) -> list[float]:
        """Puts a burst that was stamped on arrival back at the usual spacing, before its last."""
        spread_s = list(times_s)
        for index in range(len(times_s) - 2, -1, -1):
            if spread_s[index + 1] - times_s[index] < 0.3 * self.period_s:
                spread_s[index] = spread_s[index + 1] - self.period_s
        return spread_s
