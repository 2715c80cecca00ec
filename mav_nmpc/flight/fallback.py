"""Brakes a vehicle and brings it down when the control step has failed.

It must work whatever has broken, so it uses nothing of the estimator, the planner or the solver. It
has a filter and a speed loop of its own, and knows of no obstacle. The gains were chosen in the
simulator, for attitude lags of up to 0.5 s.
"""

import math
from collections.abc import Iterable

import numpy as np

from mav_nmpc.common import rotation
from mav_nmpc.common.signals import GRAVITY_M_S2, Command, ImuSample, MocapSample
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.common.vectors import Array, Vector2

FILTER_RAD_S = 7.0  # The filter forgets a pose at this rate.
SILENT_S = 0.3  # A sensor with no new sample for this long is not counted on.
LEAK_PER_S = 0.25  # With no poses the speed fades, so that a bias cannot fly the vehicle away.
JUMP_M, RECKONING_M_S, FASTEST_M_S = 0.4, 0.3, 20.0
"""A pose that is further off than this has jumped. That grows with the time since the last one, at
the first speed if the IMU has been followed meanwhile, and else at the second."""
MOST_FORCE_M_S2 = 200.0  # No IMU measures more.
WIND_S = 0.4  # The wind is averaged over this long.
LEAST_UPRIGHT = 0.5  # The thrust makes up for a tilt only as far as this cosine.

BRAKING_PER_S, CLIMBING_PER_S = 2.2, 3.5  # These are the accelerations per error of speed.
LEAD_S = 0.25  # The tilt that the vehicle has now goes on braking it for about this long.
TRIM_PER_S2 = np.array([1.2, 1.2, 2.5])  # The integral cancels a trim, and a wrong hover throttle.
STOPPED_M_S, BRAKING_S = 0.7, 3.0  # It sinks once it is this slow, or has braked for this long.
SINKING_M_S = 0.45
DOWN_SHARE, DOWN_M_S, DOWN_S = 0.6, 0.2, 0.3
"""It is down if, on this share of its hover thrust, it sinks slower than this for this long."""
RECKONED_S = 2.0  # From this long after its last pose on, it stays level.
FADING_PER_S2 = 0.002  # Its thrust then fades with the squared time, so that it surely comes down.
SENSELESS_SHARE = 0.97  # With no sensor at all, this much of the hover thrust sinks gently.

Sample = tuple[float, MocapSample | ImuSample]
"""A raw sample, behind the time of its arrival."""


class Motion:
    """A complementary filter. The IMU carries the velocity on, and poses correct it.

    `wind_m_s2` is the horizontal acceleration that the tilt does not explain.
    """

    def __init__(self) -> None:
        self.position = np.full(3, math.nan)
        self.velocity = np.array([0.0, 0.0, -SINKING_M_S])  # With no pose, it was sinking already.
        self.attitude = rotation.LEVEL
        self.wind_m_s2 = np.zeros(2)
        self.seen_s = -math.inf
        self.felt_s = -math.inf
        self._first_seen_s = math.inf
        self._time_s = math.inf
        self._felt_m_s2 = np.zeros(3)
        self._missed_m_s2 = np.zeros(3)  # This is the acceleration that only the poses show.
        self._last_pose: MocapSample | None = None

    def take(self, samples: Iterable[Sample]) -> None:
        for time_s, sample in sorted(samples, key=lambda each: each[0]):
            dt = min(max(time_s - self._time_s, 0.0), SILENT_S)
            self._time_s = time_s
            self._predict(dt)
            if isinstance(sample, ImuSample):
                self._feel(sample, dt)
            else:
                self._see(sample)

    def _predict(self, dt: float) -> None:
        if self._time_s - self.felt_s > SILENT_S:
            self._felt_m_s2 = np.zeros(3)
        if self._time_s - self.seen_s > SILENT_S:
            self.velocity *= 1 - LEAK_PER_S * dt
            self._missed_m_s2 = np.zeros(3)
        self.position += dt * self.velocity
        acceleration = self._felt_m_s2 + self._missed_m_s2
        self.velocity += dt * acceleration
        self.wind_m_s2 += dt / WIND_S * (acceleration[:2] - self.lean_m_s2 - self.wind_m_s2)

    @property
    def lean_m_s2(self) -> Array:
        x, y, z = rotation.thrust_axis(self.attitude)
        per_lean_m_s2 = GRAVITY_M_S2 / max(z, LEAST_UPRIGHT)
        return np.array([per_lean_m_s2 * x, per_lean_m_s2 * y])

    def _feel(self, imu: ImuSample, dt: float) -> None:
        if (
            not 0
            < math.hypot(*imu.specific_force_body, *imu.angular_velocity_body)
            < MOST_FORCE_M_S2
        ):
            return
        turned_s = min(self._time_s - self.felt_s, SILENT_S / 10)
        self.attitude = rotation.turned(self.attitude, imu.angular_velocity_body, max(turned_s, dt))
        if self._last_pose is None and imu.orientation:
            self.attitude = rotation.normalised(imu.orientation) or self.attitude
        force_m_s2 = rotation.rotate(self.attitude, imu.specific_force_body)
        self._felt_m_s2 = np.subtract(force_m_s2, (0.0, 0.0, GRAVITY_M_S2))
        self.felt_s = self._time_s

    def _see(self, pose: MocapSample) -> None:
        """A driver that has lost the body sends zeros or NaN, or repeats its last pose."""
        attitude = rotation.normalised(pose.orientation)
        is_repeat = self._last_pose is not None and pose.position == self._last_pose.position
        dt = self._time_s - self.seen_s
        if is_repeat or dt < 1e-3 or not (attitude and 0 < math.hypot(*pose.position) < 1e6):
            return
        error_m = pose.position - self.position
        miss_m = math.hypot(*error_m)
        is_sure = (
            self._time_s - self._first_seen_s > SILENT_S and self._time_s - self.felt_s < SILENT_S
        )
        if is_sure and miss_m > JUMP_M + RECKONING_M_S * dt:
            return  # It may well be another body's.
        self._last_pose = pose
        self._first_seen_s = min(self._first_seen_s, self._time_s)
        self.seen_s = self._time_s
        self.attitude = attitude
        if not miss_m < JUMP_M + FASTEST_M_S * min(dt, SILENT_S):
            self.position = np.array(pose.position, float)
            return
        # These are the gains of the fading-memory filter for position, velocity and acceleration.
        kept = math.exp(-FILTER_RAD_S * dt)
        self.position += (1 - kept**3) * error_m
        self.velocity += 1.5 * (1 - kept) ** 2 * (1 + kept) / dt * error_m
        self._missed_m_s2 += (1 - kept) ** 3 / dt**2 * error_m


class Fallback:
    """Flies one descent on a `Motion` that its owner feeds, and gives idle once it `is_down`."""

    def __init__(
        self, motion: Motion, hover_throttle: float, exponent: float, tilt_limit_rad: float
    ) -> None:
        self._motion = motion
        self.is_down = False
        self._hover_throttle = hover_throttle
        self._exponent = exponent
        self._most_lean_m_s2 = GRAVITY_M_S2 * math.tan(tilt_limit_rad)
        self.start_over()

    def start_over(self) -> None:
        self._trim_m_s2 = np.zeros(3)
        self._time_s = math.inf
        self._is_sinking = False
        self._running = Stopwatch()
        self._unloaded = Stopwatch()

    def step(self, now_s: float) -> Command:
        motion = self._motion
        dt = min(max(now_s - self._time_s, 0.0), SILENT_S)
        self._time_s = now_s

        running_s = self._running.held_s(True, now_s)
        is_slow = math.hypot(*motion.velocity[:2]) < STOPPED_M_S
        self._is_sinking |= is_slow or running_s > BRAKING_S
        error_m_s = (0.0, 0.0, -SINKING_M_S * self._is_sinking) - motion.velocity
        if self._is_sinking:
            self._trim_m_s2 += dt * TRIM_PER_S2 * np.clip(error_m_s, -STOPPED_M_S, STOPPED_M_S)
            self._trim_m_s2 = np.clip(self._trim_m_s2, -GRAVITY_M_S2 / 2, GRAVITY_M_S2 / 2)
        lift_m_s2 = CLIMBING_PER_S * error_m_s[2] + self._trim_m_s2[2]
        share = max(1 + lift_m_s2 / GRAVITY_M_S2, DOWN_SHARE / 2)
        is_still = abs(motion.velocity[2]) < DOWN_M_S

        unseen_s = min(now_s - motion.seen_s, running_s)
        faded = 1 - FADING_PER_S2 * unseen_s**2
        is_senseless = now_s - max(motion.seen_s, motion.felt_s) > SILENT_S
        if is_senseless:
            share = SENSELESS_SHARE * faded
        elif unseen_s > RECKONED_S:
            share = min(share, faded / SENSELESS_SHARE)
        is_unloaded = (share < DOWN_SHARE and is_still) or faded < DOWN_SHARE
        self.is_down |= self._unloaded.held_s(is_unloaded, now_s) > DOWN_S
        if self.is_down:
            return Command()
        if is_senseless or now_s - motion.seen_s > RECKONED_S:
            return Command(self._throttle_for(share))
        upright = max(rotation.thrust_axis(motion.attitude)[2], LEAST_UPRIGHT)
        return Command(self._throttle_for(share / upright), *self._tilt_for(error_m_s))

    def _tilt_for(self, error_m_s: Array) -> Vector2:
        motion = self._motion
        coming_m_s = LEAD_S * (motion.lean_m_s2 + motion.wind_m_s2)
        braking_m_s2 = BRAKING_PER_S * (error_m_s[:2] - coming_m_s)
        lean_m_s2 = braking_m_s2 - motion.wind_m_s2 + self._trim_m_s2[:2]
        # A vehicle that sinks too fast is short of thrust, and its height comes first.
        most_m_s2 = self._most_lean_m_s2 * np.clip(1.5 - error_m_s[2], 0.3, 1.0)
        east, north = lean_m_s2 * most_m_s2 / max(math.hypot(*lean_m_s2), most_m_s2)
        heading = rotation.heading_of(motion.attitude)
        return rotation.tilt_of_axis((east, north, GRAVITY_M_S2), heading)

    def _throttle_for(self, hover_share: float) -> float:
        return float(self._hover_throttle * hover_share ** (1 / self._exponent))
