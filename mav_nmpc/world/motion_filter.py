"""A Kalman filter of a tracked obstacle's position and velocity."""

from mav_nmpc.common.vectors import Vector3

AXES = range(3)
FIRST_VARIANCE_M2 = 1e-4  # The first sample is taken to give the position to within 1 cm.


class MotionFilter:
    """Tracks one body. Its axes share one 2 x 2 covariance, which is written out for speed."""

    def __init__(self, position: Vector3, time_s: float, speed_variance: float) -> None:
        self.time_s = time_s
        self.position = list(position)
        self.velocity = [0.0, 0.0, 0.0]
        self._pp = FIRST_VARIANCE_M2
        self._pv = 0.0
        self._vv = speed_variance

    def predict(self, time_s: float, noise: float) -> None:
        """Moves on to `time_s`. The noise is the variance that the velocity gains in a second."""
        dt = time_s - self.time_s
        if dt <= 0.0:
            return
        self.time_s = time_s
        for i in AXES:
            self.position[i] += dt * self.velocity[i]
        pv = self._pv + dt * self._vv
        self._pp += dt * (self._pv + pv) + noise * dt**3 / 3
        self._pv = pv + noise * dt**2 / 2
        self._vv += dt * noise

    def innovation(self, position: Vector3, time_s: float) -> tuple[Vector3, float]:
        """Returns the innovation of a present or slightly older position, and its variance."""
        lag_s = max(self.time_s - time_s, 0.0)
        x, y, z = (position[i] - self.position[i] + lag_s * self.velocity[i] for i in AXES)
        return (x, y, z), max(self._pp - 2 * lag_s * self._pv + lag_s**2 * self._vv, 0.0)

    def correct(self, innovation: Vector3, time_s: float, variance: float) -> None:
        lag_s = max(self.time_s - time_s, 0.0)
        p = self._pp - lag_s * self._pv
        v = self._pv - lag_s * self._vv
        inverse = 1 / (p - lag_s * v + variance)
        for i in AXES:
            self.position[i] += p * inverse * innovation[i]
            self.velocity[i] += v * inverse * innovation[i]
        self._pp -= p * p * inverse
        self._pv -= p * v * inverse
        self._vv -= v * v * inverse
