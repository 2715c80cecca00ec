"""A Kalman filter of position, velocity and unexplained acceleration along three axes."""

import math

from mav_nmpc.common.vectors import Vector3, clamp

AXES = range(3)
FIRST_VARIANCE_M2 = 1e-4  # The first sample is taken to give the position to within 1 cm.


class MotionFilter:
    """Tracks one body. Its axes share one 3 x 3 covariance, which is written out for speed."""

    def __init__(self, position: Vector3, time_s: float, speed_variance: float) -> None:
        self.restart(position, time_s, speed_variance)

    def restart(self, position: Vector3, time_s: float, speed_variance: float) -> None:
        self.time_s = time_s
        self.position = list(position)
        self.velocity = [0.0, 0.0, 0.0]
        self.disturbance = [0.0, 0.0, 0.0]
        self._pp, self._pv, self._vv = FIRST_VARIANCE_M2, 0.0, speed_variance
        self._pd = self._vd = self._dd = 0.0

    def predict(
        self, time_s: float, acceleration: Vector3, noise: float, disturbance_noise: float = 0.0
    ) -> None:
        """Moves on to `time_s` under `acceleration`, which includes the disturbance.

        The noises are variances per second, of the velocity and of the disturbance. If the second
        is zero, the disturbance is not learnt.
        """
        dt = time_s - self.time_s
        if dt <= 0.0:
            return
        self.time_s = time_s
        half = dt * dt / 2
        for i in AXES:
            self.position[i] += dt * self.velocity[i] + half * acceleration[i]
            self.velocity[i] += dt * acceleration[i]
        if not disturbance_noise:
            self._pd = self._vd = self._dd = 0.0
        pd = self._pd + dt * self._vd + half * self._dd
        pv = self._pv + dt * self._vv + half * self._vd
        vd = self._vd + dt * self._dd
        self._pp += dt * (self._pv + pv) + half * (self._pd + pd) + noise * dt**3 / 3
        self._pv = pv + dt * pd + noise * half
        self._vv += dt * (self._vd + vd + noise)
        self._pd, self._vd = pd, vd
        self._dd += dt * disturbance_noise

    def surprise(self, position: Vector3, time_s: float) -> tuple[Vector3, float]:
        """Returns the innovation of a present or slightly older position, and its variance."""
        lag_s, p, v = max(self.time_s - time_s, 0.0), self.position, self.velocity
        error = (
            position[0] - p[0] + lag_s * v[0],
            position[1] - p[1] + lag_s * v[1],
            position[2] - p[2] + lag_s * v[2],
        )
        return error, max(self._pp - 2 * lag_s * self._pv + lag_s**2 * self._vv, 0.0)

    def correct_position(self, error: Vector3, time_s: float, variance: float) -> None:
        self._correct(error, 1.0, -max(self.time_s - time_s, 0.0), variance)

    def correct_velocity(self, error: Vector3, variance: float) -> None:
        self._correct(error, 0.0, 1.0, variance)

    def shift(self, offset: Vector3, velocity: Vector3) -> None:
        for i in AXES:
            self.position[i] += offset[i]
            self.velocity[i] += velocity[i]

    def nudge(self, lift_m_s2: float, climb_m_s: float = 0.0) -> None:
        self.disturbance[2] += lift_m_s2
        self.velocity[2] += climb_m_s

    def move_to(self, position: Vector3, velocity: Vector3) -> None:
        self.position, self.velocity = list(position), list(velocity)

    def slow_down(self, share: float) -> None:
        self.velocity = [(1 - share) * each for each in self.velocity]

    def forget_disturbance(self) -> None:
        self.disturbance = [0.0, 0.0, 0.0]

    def limit_disturbance(self, most_m_s2: float) -> None:
        if math.hypot(*self.disturbance) > most_m_s2:
            self.disturbance = [clamp(value, most_m_s2) for value in self.disturbance]

    def learn_disturbance(self, sensed: Vector3, modelled: Vector3, share: float) -> None:
        for i in AXES:
            self.disturbance[i] += share * (sensed[i] - modelled[i])

    def _correct(self, error: Vector3, of_p: float, of_v: float, variance: float) -> None:
        p = of_p * self._pp + of_v * self._pv
        v = of_p * self._pv + of_v * self._vv
        d = of_p * self._pd + of_v * self._vd
        inverse = 1 / (of_p * p + of_v * v + variance)
        position, velocity, disturbance = self.position, self.velocity, self.disturbance
        for i in AXES:
            weighted = inverse * error[i]
            position[i] += p * weighted
            velocity[i] += v * weighted
            disturbance[i] += d * weighted
        self._pp -= p * p * inverse
        self._pv -= p * v * inverse
        self._pd -= p * d * inverse
        self._vv -= v * v * inverse
        self._vd -= v * d * inverse
        self._dd -= d * d * inverse
