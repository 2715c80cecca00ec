"""An obstacle that follows a mocap body."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from mav_nmpc.common import rotation
from mav_nmpc.common.signals import MocapSample
from mav_nmpc.estimation.intake import SampleClock
from mav_nmpc.obstacles import Centered
from mav_nmpc.solver.scene import Obstacle
from mav_nmpc.world.motion_filter import MotionFilter

SILENT_S = 0.5  # After this long with no pose, the filter's velocity is out of date.
COAST_S = 1.0  # A silent body is taken to move on for this long, and then to stand.
ACCELERATION_NOISE, FIRST_SPEED_VARIANCE = 1.0, 9.0
"""A body may change its speed by about 1 m/s within a second, and be at 3 m/s when first seen."""
LEAP_M, MAX_SPEED_M_S, LEAP_S, LASTING_S = 0.2, 30.0, 0.05, 0.1
"""A pose that is farther off than a body can move, in at most LEAP_S, counts only once it lasts."""
GLITCH_M, GLITCH_SIGMAS, GLITCH_S = 0.15, 4, 0.015  # A smaller outlier is skipped more briefly.
FIRST_NOISE_M, LEAST_NOISE_M, NOISE_GAIN, NOISE_SIGMAS = 0.01, 0.003, 0.02, 3
"""The noise is learnt over some 50 poses, with each error capped so that outliers count little."""
DOUBT_S = 0.15
"""A body's last poses before it is hidden are often wrong, so a gap this long casts doubt on them.
"""
GROWTH_M_S, GROWTH_PER_SPEED, MAX_GROWTH_M_S, GROWTH_TIME_S = 0.05, 0.3, 0.4, 1.25
"""The clearance grows along the horizon, and faster for a body that moves, because it can turn. The
growth is capped so that a crowd does not close every gap.
"""


def growth_m_s(speed_m_s: float) -> float:
    return min(GROWTH_M_S + GROWTH_PER_SPEED * speed_m_s, MAX_GROWTH_M_S)


class Track:
    """Filters the poses of one mocap body, and predicts its path as an obstacle."""

    def __init__(self, name: str, shape: Centered) -> None:
        self.shape = shape
        self.last_seen_s = -math.inf
        self._configured = shape.placed(name)
        self._clock = SampleClock()
        self._motion: MotionFilter | None = None
        self._orientation = rotation.LEVEL
        self._noise_variance = FIRST_NOISE_M**2
        self._stray_since_s = math.inf
        self._recent: deque[tuple[float, ...]] = deque()  # time, position, velocity

    def reshape(self, shape: Centered) -> None:
        self.shape = shape
        self._configured = replace(shape.placed(self._configured.name), id=self._configured.id)

    def add(self, sample: MocapSample, arrival_s: float) -> None:
        time_s = self._clock.time_of(sample.stamp_s, arrival_s)
        orientation = rotation.normalised(sample.orientation)
        if not 0.0 < math.hypot(*sample.position) < 1e9:  # A hidden body is sent at the origin.
            return
        offset = rotation.rotate(orientation or self._orientation, self.shape.pose_offset)
        x, y, z = (sample.position[i] + offset[i] for i in range(3))
        motion, unseen_s = self._motion, time_s - self.last_seen_s
        if motion is None or unseen_s > SILENT_S or time_s - self._stray_since_s > LASTING_S:
            motion = self._motion = MotionFilter((x, y, z), time_s, FIRST_SPEED_VARIANCE)
            self._recent.clear()
        elif math.dist((x, y, z), motion.position) > LEAP_M + MAX_SPEED_M_S * min(unseen_s, LEAP_S):
            self._stray_since_s = min(self._stray_since_s, time_s)
            return
        else:
            motion.predict(time_s, ACCELERATION_NOISE)
            error, variance = motion.innovation((x, y, z), time_s)
            likely_m = GLITCH_M + GLITCH_SIGMAS * math.sqrt(variance + self._noise_variance)
            if unseen_s < GLITCH_S and math.hypot(*error) > likely_m:
                return
            squared = min(math.hypot(*error) ** 2 / 3, NOISE_SIGMAS**2 * self._noise_variance)
            self._noise_variance += NOISE_GAIN * (squared + LEAST_NOISE_M**2 - self._noise_variance)
            motion.correct(error, time_s, self._noise_variance)
        self._recent.append((time_s, *motion.position, *motion.velocity))
        while len(self._recent) > 2 and self._recent[1][0] < time_s - DOUBT_S:
            self._recent.popleft()
        self._orientation = orientation or self._orientation
        self.last_seen_s, self._stray_since_s = time_s, math.inf

    def obstacle(self, now_s: float, horizon_s: float) -> Obstacle:
        configured = self._configured
        if not self._recent:
            # A path, even of one place, marks it as something that may move.
            stays = np.array([[0.0, *configured.center]])
            return configured if configured.speed_m_s else replace(configured, path=stays)
        recent, unseen_s = np.array(self._recent), now_s - self.last_seen_s
        start, velocity = recent[-1, :4], recent[-1, 4:]
        padding_m = 2 * math.sqrt(self._noise_variance)
        if unseen_s > DOUBT_S + self._clock.period_s:
            # It goes on from its calmest recent state, grown to hold the last pose too.
            calm = recent[np.linalg.norm(recent[:, 4:], axis=1).argmin()]
            velocity = calm[4:]
            doubt = (calm[1:4] + (start[0] - calm[0]) * velocity - start[1:]) / 2
            start, padding_m = start + np.r_[0.0, doubt], padding_m + math.hypot(*doubt)
        moves_s = COAST_S if unseen_s > SILENT_S else SILENT_S + horizon_s
        growth = growth_m_s(math.hypot(*velocity))
        return replace(
            configured,
            path=np.array([start, start + moves_s * np.array([1.0, *velocity])]),
            rotation=np.reshape(rotation.matrix_entries(self._orientation), (3, 3)),
            epoch_s=self.last_seen_s,
            padding_m=padding_m,
            padding_rate_m_s=growth,
            padding_limit_m=padding_m + growth * GROWTH_TIME_S,
        )
