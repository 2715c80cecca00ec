"""Decides when a mocap that was lost, or that jumped, may be believed again, and how far."""

import math
from collections import deque

import numpy as np

from mav_nmpc.common.signals import MocapSample
from mav_nmpc.common.vectors import Array, Vector3

TRIAL_S, TRIAL_PER_NOISE_S_M, TRIAL_SAMPLES = 0.25, 15.0, 4  # A noisy mocap is watched for longer.
SAME_SPEED_M_S, SAME_PLACE_M = 0.15, 0.12  # It agrees with dead reckoning if it is within these.
SCATTER_M, SIGMAS = 0.03, 3.0
TELLING_SPEED_M_S = 0.35  # A mocap that shows this speed is not of a body that rests or hovers.
DRIFT_ON_IMU_M_S2, DRIFT_ON_MODEL_M_S2 = 0.04, 0.6  # Dead reckoning drifts no faster than these.
FOLLOWED_M = (1.0, 0.45)
"""Jumps are followed until they add up to this much sideways or vertically. To chase more would be
to fly somewhere that nobody has asked for."""
FOLLOWING_M_S, FORGETTING_S, REPEATED_S = 0.25, 60.0, 20.0


class MocapTrial:
    """Compares the mocap with dead reckoning while that flies the vehicle.

    A mocap that is back where it should be passes at once. One that is elsewhere may be tracking
    another body, so it must show the vehicle's own motion. The blind descent provides that motion.
    """

    def __init__(self) -> None:
        self.doubt_m = self._doubt_m_s = 0.0
        self._seen: deque[tuple[float, ...]] = deque()

    def drift(self, dt: float, on_imu: bool) -> None:
        self._doubt_m_s += dt * (DRIFT_ON_IMU_M_S2 if on_imu else DRIFT_ON_MODEL_M_S2)
        self.doubt_m += dt * self._doubt_m_s

    def add(self, sample: MocapSample, error: Vector3) -> None:
        self._seen.append((sample.stamp_s, *error, *sample.position))

    def is_near(self, offset: Array, noise_m: float) -> bool:
        return math.hypot(*offset) < SAME_PLACE_M + self.doubt_m + SIGMAS * noise_m

    def verdict(self, now_s: float, noise_m: float) -> tuple[Array, Array] | None:
        """Once it passes: how far its position and its velocity are from dead reckoning's."""
        seen, needed_s = self._seen, TRIAL_S + TRIAL_PER_NOISE_S_M * noise_m
        while len(seen) > TRIAL_SAMPLES and seen[1][0] < now_s - needed_s:
            seen.popleft()
        if len(seen) < TRIAL_SAMPLES or not needed_s <= now_s - seen[0][0] < 2 * needed_s:
            return None
        rows = np.array(seen)
        basis = np.column_stack([np.ones(len(rows)), rows[:, 0] - now_s])
        fit = np.linalg.lstsq(basis, rows[:, 1:], rcond=None)[0]
        (offset, _), (slip, velocity) = fit.reshape(2, 2, 3)
        scatter_m = np.abs(basis @ fit[:, :3] - rows[:, 1:4]).max()
        noise_m_s = SIGMAS * noise_m / (rows[:, 0].std() * math.sqrt(len(rows)) + 1e-9)
        agrees = scatter_m < SCATTER_M + SIGMAS * noise_m and seen[-1][0] > now_s - needed_s / 2
        agrees = agrees and math.hypot(*slip) < SAME_SPEED_M_S + self._doubt_m_s + noise_m_s
        moves = math.hypot(*velocity) > max(TELLING_SPEED_M_S, noise_m_s)
        return (offset, slip) if agrees and (moves or self.is_near(offset, noise_m)) else None


class JumpLedger:
    """Keeps account of the mocap's jumps in one flight.

    `withheld` is taken off every sample, and `followed` is how much of that has been let through.
    """

    def __init__(self) -> None:
        self.withheld, self.followed = np.zeros(3), np.zeros(3)
        self._recent, self.is_used = np.zeros(3), False
        self._leapt_s = -math.inf

    def has_room_for(self, jump: Array | Vector3) -> bool:
        x, y, z = self._recent + self.withheld + jump
        return math.hypot(x, y) <= FOLLOWED_M[0] and bool(abs(z) <= FOLLOWED_M[1])

    def note_slip(self, jump: Vector3) -> None:
        self._recent = self._recent + jump
        self.withhold(np.array(jump), followed=True)

    def allows_trial(self, now_s: float) -> bool:
        """A mocap that jumps again and again could lead the vehicle off, one trial at a time."""
        is_first, self._leapt_s, self.is_used = now_s - self._leapt_s > REPEATED_S, now_s, True
        return is_first

    def withhold(self, jump: Array, followed: bool) -> None:
        self.is_used = True
        if followed:
            self.followed = self.followed + jump
        else:
            self.withheld = self.withheld + jump

    def release(self, dt: float) -> Array:
        """Lets a little of what is withheld through, so that the vehicle follows it gently."""
        share = min(FOLLOWING_M_S * dt / (math.hypot(*self.withheld) + 1e-9), 1.0)
        step = share * self.withheld
        self.withheld, self.followed = self.withheld - step, self.followed + step
        self._recent = self._recent * (1 - dt / FORGETTING_S) + step
        return step
