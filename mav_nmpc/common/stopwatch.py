"""Timing of conditions that are looked at once in each control step."""

import math


class Stopwatch:
    """Times one condition. Use each stopwatch with only one of its two methods."""

    def __init__(self) -> None:
        self._first_s, self._last_s = math.inf, 0.0

    def held_s(self, holds: bool, now_s: float) -> float:
        """How long the condition has held without a break; minus infinity if it does not hold."""
        self._first_s = min(self._first_s, now_s) if holds else math.inf
        return now_s - self._first_s

    def since_s(self, holds: bool, now_s: float) -> float:
        """How long ago the condition last held."""
        self._last_s = now_s if holds else self._last_s
        return now_s - self._last_s
