"""Notices a control loop that rings, as it does behind a delay that nobody has configured."""

import math
from collections import deque

import numpy as np

from mav_nmpc.common.rotation import axis_of_tilt
from mav_nmpc.common.signals import SUPERVISION_S
from mav_nmpc.common.vectors import Vector3
from mav_nmpc.estimation.actuation import MOTOR_LAG_S

SWING_M_S2 = 3.0  # A calm hover's commands swing by less than a third of this.
SMOOTHING_S = (
    0.08  # This takes out what a noisy mocap adds, and leaves what the vehicle can follow.
)
HALF_PERIOD_S = 2.0  # The most sluggish vehicle rings faster than this.
SWINGS = 8  # A manoeuvre or a gust is over within fewer.
UNEVEN_SHARE = 0.25  # Gusts make swings too, but their periods differ by more than this.
UNEVEN_SWINGS = 3  # It takes more swings than this to show a beat.
AIM_SWING_M_S = 0.5  # A reference whose speed swings by this much asks for swings itself.
AIM_SMOOTHING_S = 0.25  # The jitter of goals that are streamed from a tracker is no such swing.
SHORTEST_PERIOD_S = 0.25  # The vehicle does not follow a faster swing.
KEPT_STEPS, LATEST_STEPS = 60, 12  # A delay of up to half a second is looked for in 3 s of flight.
LEAST_LIKENESS = 0.8  # The force must follow the thrust with this correlation to show a delay.


class Swings:
    """Counts how often in a row a signal has turned back by more than `size`, at an even beat."""

    def __init__(self, size: float) -> None:
        self.count = 0
        self._size = size
        self._direction = 1.0
        self._extreme = -math.inf
        self._turns_s: deque[float] = deque([-math.inf] * 3, maxlen=3)

    def add(self, value: float, now_s: float) -> None:
        if now_s - self._turns_s[-1] > HALF_PERIOD_S:
            self.count = 0
        self._extreme = max(self._extreme, self._direction * value)
        if self._direction * value >= self._extreme - self._size:
            return
        self._direction = -self._direction
        self._extreme = self._direction * value
        # The way up may take longer than the way down, so whole periods are compared.
        first_s, second_s, third_s = self._turns_s
        is_even = abs(now_s - second_s - (third_s - first_s)) < UNEVEN_SHARE * (now_s - second_s)
        is_even &= now_s - second_s > SHORTEST_PERIOD_S
        self.count = self.count + 1 if is_even else min(self.count + 1, UNEVEN_SWINGS)
        self._turns_s.append(now_s)


class OscillationWatch:
    """Looks at each axis of the commanded acceleration, in the world."""

    def __init__(self) -> None:
        self._smoothed = [0.0, 0.0, 0.0]
        self._commands = [Swings(SWING_M_S2) for _ in range(3)]
        self._aims = [Swings(AIM_SWING_M_S) for _ in range(3)]
        self._quick_aims = [Swings(AIM_SWING_M_S) for _ in range(3)]
        self._smoothed_aim: list[float] = []
        self._aim: Vector3 | None = None
        self._thrusts: deque[tuple[float, float]] = deque(maxlen=KEPT_STEPS)

    def rings(self, inputs: Vector3, felt_m_s2: float, aim: Vector3, now_s: float) -> bool:
        """`inputs` are a plan's first, and `aim` is where it leads. `felt_m_s2` is the
        force along the body's z, or NaN with no IMU."""
        thrust_m_s2, roll, pitch = inputs
        self._thrusts.append((thrust_m_s2, felt_m_s2))
        share = -math.expm1(-SUPERVISION_S / SMOOTHING_S)
        aim_share = -math.expm1(-SUPERVISION_S / AIM_SMOOTHING_S)
        self._smoothed_aim = self._smoothed_aim or list(aim)
        rings = False
        for axis, part in enumerate(axis_of_tilt((roll, pitch))):
            self._smoothed[axis] += share * (thrust_m_s2 * part - self._smoothed[axis])
            command, reference = self._commands[axis], self._aims[axis]
            command.add(self._smoothed[axis], now_s)
            moved_m = aim_share * (aim[axis] - self._smoothed_aim[axis])
            self._smoothed_aim[axis] += moved_m
            reference.add(moved_m / SUPERVISION_S, now_s)
            # The smoothing hides a small and quick swing too, but that keeps an even beat.
            quick = self._quick_aims[axis]
            quick.add((aim[axis] - (self._aim or aim)[axis]) / SUPERVISION_S, now_s)
            if reference.count or quick.count >= 2 * UNEVEN_SWINGS:
                self._commands[axis] = command = Swings(SWING_M_S2)
            rings |= command.count >= SWINGS
        self._aim = aim
        return rings

    def delay_s(self) -> float | None:
        """From a command to its thrust, by cross-correlation. None if the swings do not show it."""
        rows = np.array(self._thrusts)
        if len(rows) < 2 * LATEST_STEPS:
            return None
        is_felt = np.isfinite(rows[:, 1]) & (np.arange(len(rows)) >= LATEST_STEPS)
        steps = np.flatnonzero(is_felt)
        if len(steps) < LATEST_STEPS:
            return None
        lags = np.arange(1.0, LATEST_STEPS, 0.2)
        sent = np.interp(steps - lags[:, None], np.arange(len(rows)), rows[:, 0])
        with np.errstate(invalid="ignore", divide="ignore"):
            likeness = np.nan_to_num(np.corrcoef(rows[steps, 1], sent)[0, 1:])
        if likeness.max() < LEAST_LIKENESS:
            return None
        # With no delay, a step feels the command of the step before, behind the motors' lag.
        return float(lags[likeness.argmax()] - 1) * SUPERVISION_S - MOTOR_LAG_S
