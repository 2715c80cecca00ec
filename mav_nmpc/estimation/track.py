"""An obstacle that follows a mocap body."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from mav_nmpc.estimation import rotation
from mav_nmpc.estimation.motion_filter import MotionFilter
from mav_nmpc.estimation.sample_clock import SampleClock
from mav_nmpc.obstacles import Centered
from mav_nmpc.signals import MocapSample
from mav_nmpc.solver.scene import Obstacle

SILENT_S = 0.5
COAST_S = 1.0  # how long a silent body is taken to move on
ACCELERATION_NOISE = 1.0  # variance of the velocity, per second
MAX_SPEED_M_S = 30.0
# The clearance grows along the horizon, and faster for a body that moves: it can turn.
GROWTH_M_S = 0.05
GROWTH_PER_SPEED = 0.3
MAX_GROWTH_M_S = 0.4
GROWTH_TIME_S = 1.25


def growth_m_s(speed_m_s: float) -> float:
    return min(GROWTH_M_S + GROWTH_PER_SPEED * speed_m_s, MAX_GROWTH_M_S)


class Track:
    def __init__(self, name: str, shape: Centered) -> None:
        self.shape = shape
        self.last_seen_s = -math.inf
        self._configured = shape.placed(name)
        self._clock = SampleClock()
        self._motion: MotionFilter | None = None
        self._orientation = rotation.LEVEL
        self._noise_variance = 0.01**2
        self._stray_since_s = math.inf

    def reshape(self, shape: Centered) -> None:
        self.shape = shape
        self._configured = replace(shape.placed(self._configured.name), id=self._configured.id)

    def add(self, sample: MocapSample, arrival_s: float) -> None:
        time_s = self._clock.time_of(sample.stamp_s, arrival_s)
        orientation = rotation.normalised(sample.orientation)
        hidden = not any(sample.position) and self._motion is not None
        if hidden or not math.hypot(*sample.position) < 1e9:
            return
        offset = rotation.rotate(orientation or self._orientation, self.shape.pose_offset)
        x, y, z = (sample.position[i] + offset[i] for i in range(3))
        motion, unseen_s = self._motion, time_s - self.last_seen_s
        if motion is None or unseen_s > SILENT_S or time_s - self._stray_since_s > 0.1:
            self._motion = MotionFilter((x, y, z), time_s, speed_variance=9.0)
        elif math.dist((x, y, z), motion.position) > 0.2 + MAX_SPEED_M_S * min(unseen_s, 0.05):
            self._stray_since_s = min(self._stray_since_s, time_s)
            return
        else:
            motion.predict(time_s, (0.0, 0.0, 0.0), ACCELERATION_NOISE)
            error, _ = motion.surprise((x, y, z), time_s)
            squared = min(math.hypot(*error) ** 2 / 3, 9 * self._noise_variance)
            self._noise_variance += 0.02 * (squared + 0.003**2 - self._noise_variance)
            motion.correct_position(error, time_s, self._noise_variance)
        self._orientation = orientation or self._orientation
        self.last_seen_s, self._stray_since_s = time_s, math.inf

    def obstacle(self, now_s: float, horizon_s: float) -> Obstacle:
        motion = self._motion
        if motion is None:
            return self._configured
        moves_s = COAST_S if now_s - self.last_seen_s > SILENT_S else SILENT_S + horizon_s
        start = np.array([motion.time_s, *motion.position])
        growth = growth_m_s(math.hypot(*motion.velocity))
        noise_m = 2 * math.sqrt(self._noise_variance)
        w, x, y, z = self._orientation
        return replace(
            self._configured,
            path=np.array([start, start + moves_s * np.array([1.0, *motion.velocity])]),
            rotation=Rotation.from_quat((x, y, z, w)).as_matrix(),
            epoch_s=motion.time_s,
            padding_m=noise_m,
            padding_rate_m_s=growth,
            padding_limit_m=noise_m + growth * GROWTH_TIME_S,
        )
