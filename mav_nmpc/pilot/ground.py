"""Whether the vehicle stands or flies."""

import math
from collections import deque

from mav_nmpc.estimation.imu_window import ImuReading
from mav_nmpc.estimation.state import StateEstimator
from mav_nmpc.solver.model import GRAVITY_M_S2

ON_FLOOR_M = 0.25  # a centre this near the floor may be that of a vehicle at rest
TALLEST_M = 0.5  # one that stood this near did so on the floor, on tall legs
ROSE_M = 0.12
GLITCH_M, UNMOVED_M_S2 = 0.05, 0.2
STILL_M_S = 0.15
RAMP_START_THROTTLE = 0.2
RAMP_PER_S = 0.25
LIFT_OFF_LAG_S = 0.17  # from the throttle that lifts the vehicle until that is seen
TOUCHDOWN_S = 0.25
TOUCHDOWN_THRUST_SHARE = 0.6


class GroundSense:
    def __init__(self, estimator: StateEstimator) -> None:
        self._estimator = estimator
        self.imu: ImuReading | None = None
        self.rest_height_m: float | None = None
        self._rest_place = (0.0, 0.0)
        self._heights: deque[tuple[float, float]] = deque(maxlen=11)
        self._light_since_s = math.inf
        self._strong_readings = self._weak_readings = 0
        self._jumps = 0

    def observe(self, imu: ImuReading | None, now_s: float) -> None:
        estimator = self._estimator
        if estimator.jumps != self._jumps:
            self._jumps, self.rest_height_m = estimator.jumps, None
            self._heights.clear()
        if estimator.started:
            self._heights.append((now_s, estimator.position[2]))
        self.imu = imu
        force = math.hypot(*imu.specific_force_body) if imu and not imu.shaking else GRAVITY_M_S2
        self._strong_readings = self._strong_readings + 1 if force > GRAVITY_M_S2 + 1.2 else 0
        self._weak_readings = self._weak_readings + 1 if force < 0.6 * GRAVITY_M_S2 else 0

    def note_rest(self) -> None:
        if self._heights:
            self.rest_height_m = sum(height for _, height in self._heights) / len(self._heights)
            self._rest_place = self._estimator.position[:2]

    def may_stand(self, floor_m: float) -> bool:
        """It is at the floor, or on the surface that it last stood on."""
        (x, y, z), rest_m = self._estimator.position, self.rest_height_m
        if not self.is_off_floor(floor_m):
            return True
        if rest_m is None or abs(z - rest_m) > 0.03:
            return False
        return rest_m < floor_m + TALLEST_M or math.dist((x, y), self._rest_place) < 1.0

    @property
    def is_still(self) -> bool:
        heights = [height for _, height in self._heights]
        if len(heights) < 11 or max(heights) - min(heights) > 0.03:
            return False
        return math.hypot(*self._estimator.velocity[:2]) < 2 * STILL_M_S

    def is_off_floor(self, floor_m: float) -> bool:
        return self._estimator.position[2] > floor_m + ON_FLOOR_M

    @property
    def has_risen(self) -> bool:
        rest_m = self.rest_height_m
        return rest_m is not None and self._estimator.position[2] > rest_m + ROSE_M

    def is_moving(self, speed_m_s: float = STILL_M_S) -> bool:
        """By the way made good and the speed together, which noise does not fake."""
        first_s, first_m = self._heights[0]
        last_s, last_m = self._heights[-1]
        velocity, noise_m = self._estimator.velocity, self._estimator.noise_m
        climbs = abs(last_m - first_m) > 0.02 + 4 * noise_m and abs(velocity[2]) > speed_m_s
        return climbs or (last_s > first_s and math.hypot(*velocity[:2]) > speed_m_s + 80 * noise_m)

    @property
    def is_falling(self) -> bool:
        """A vehicle that gets no thrust and is not held up by anything."""
        climb_m_s = self._estimator.velocity[2]
        if self.imu and not self.imu.shaking:
            return self._weak_readings > 0 and climb_m_s < -STILL_M_S
        return climb_m_s < -0.6 and self.is_moving()

    @property
    def has_lifted(self) -> bool:
        """During the take-off ramp. The IMU tells even if mocap has frozen."""
        estimator, rest_m = self._estimator, self.rest_height_m
        if self._strong_readings >= 2:
            return True
        rose_m = estimator.position[2] - rest_m if rest_m is not None else 0.0
        force = math.hypot(*self.imu.specific_force_body) if self.imu else math.inf
        if rose_m < GLITCH_M and abs(force - GRAVITY_M_S2) < UNMOVED_M_S2:
            return False
        return rose_m > 0.006 + 2.5 * estimator.noise_m and estimator.velocity[2] > 0.08

    def has_touched_down(self, thrust_share_of_hover: float, blind: bool, now_s: float) -> bool:
        """Something holds the vehicle up: it has far too little thrust, and does not sink."""
        held = abs(self._estimator.velocity[2]) < 0.3 and not self._weak_readings
        if blind and self.imu and not self.imu.shaking:
            held = math.hypot(*self.imu.specific_force_body) > 0.85 * GRAVITY_M_S2
        if not (held and thrust_share_of_hover < TOUCHDOWN_THRUST_SHARE):
            self._light_since_s = math.inf
        else:
            self._light_since_s = min(self._light_since_s, now_s)
        return now_s - self._light_since_s >= TOUCHDOWN_S


class Ramp:
    """Raises the throttle until the vehicle lifts, since its weight is not known."""

    def __init__(self, hover_throttle: float | None) -> None:
        self.throttle = 0.1
        self._brisk_until = 0.7 * hover_throttle if hover_throttle else RAMP_START_THROTTLE

    def advance(self, dt: float) -> None:
        rate = 4 * RAMP_PER_S if self.throttle < self._brisk_until - 0.05 else RAMP_PER_S
        self.throttle = min(self.throttle + rate * dt, 1.0)

    def hover_throttle(self, delay_s: float) -> float:
        return self.throttle - RAMP_PER_S * (LIFT_OFF_LAG_S + delay_s)
