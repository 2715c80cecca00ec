"""Feeds IMU samples and the applied throttle to the filter whenever they make C observable."""

import math
from collections.abc import Collection, Sequence

from mav_nmpc.common.signals import (
    CONTROLLER_FAILED,
    GRAVITY_M_S2,
    STATUS_TIMEOUT_S,
    Authority,
    ImuRow,
)
from mav_nmpc.config import Config
from mav_nmpc.estimation.actuation import MOTOR_LAG_S, CommandHistory, Sent
from mav_thrust_estimator.ekf import ThrustEkf

BLOCK_S = 0.025
"""IMU samples are averaged for this long, or the outlier bounds would clip vibration unevenly."""
SETTLE_S = 0.08
"""After our first command arrives, the motors need this long to forget the earlier throttle."""
COMMAND_TIMEOUT_S = 0.1
"""The autopilot stops applying a command after this long."""
LEAST_THROTTLE = 0.2  # below this the motors' idle speed hides the throttle
CHANGE_TIME_S = 0.1
CHANGE_DOUBT = 2.0
"""While the throttle changes, errors in motor lag and delay matter, so samples count for less."""


class ThrustEstimator:
    """Estimates the thrust constant, learning only in flight and while our commands apply."""

    def __init__(self, config: Config) -> None:
        self._settings, self._delay_s = config.thrust, config.model.delay
        guess = self._settings.hover_throttle
        constant = GRAVITY_M_S2 / (guess or 0.6) ** self._settings.exponent
        self._ekf = ThrustEkf(constant, self._settings.initial_variance)
        self._informed = guess > 0.0
        self._commands = CommandHistory()
        self._ours = self._airborne = False
        self.imu_s = self._status_s = self._airborne_s = self._command_s = -math.inf
        self._applied_since_s = math.inf
        self._block: list[float] = []
        self._block_start_s = -math.inf
        self._share = self._slow_share = 0.0
        self.learning = False

    @property
    def estimate(self) -> tuple[float, float] | None:
        """The constant and its variance; None while there is neither evidence nor a guess."""
        return (self._ekf.constant, self._ekf.variance) if self._informed else None

    def on_command(self, throttle: float, now_s: float) -> None:
        if 0.0 <= throttle <= 1.0:
            if now_s - self._command_s > COMMAND_TIMEOUT_S:
                self._applied_since_s = math.inf
            self._commands.add(Sent(now_s, throttle, (0.0, 0.0)))
            self._command_s = now_s

    def on_status(self, authority: Authority, now_s: float) -> None:
        self._ours, self._status_s = authority.ours, now_s

    def on_airborne(self, airborne: bool, now_s: float, faults: Collection[str] = ()) -> None:
        # The fallback may be landing a vehicle that has never left the floor.
        airborne = airborne and CONTROLLER_FAILED not in faults
        if self._airborne and not airborne:
            # On the ground, the battery or the payload may be changed.
            self._ekf = ThrustEkf(self._ekf.constant, self._settings.initial_variance)
        self._airborne, self._airborne_s = airborne, now_s

    def on_imu_rows(self, rows: Sequence[ImuRow]) -> None:
        for row in rows:
            self.on_force(row[3], row[0])

    def on_force(self, force_m_s2: float, now_s: float) -> None:
        """Takes the specific force along the body's z."""
        self.imu_s = now_s
        if math.isfinite(force_m_s2):
            self._block.append(force_m_s2)
        if now_s - self._block_start_s >= BLOCK_S - 1e-6:
            self._close_block(now_s, min(now_s - self._block_start_s, 4 * BLOCK_S))
            self._block_start_s = now_s
            self._block.clear()

    def _close_block(self, now_s: float, dt: float) -> None:
        settings, block = self._settings, self._block
        throttle = self._commands.at(now_s - dt / 2 - self._delay_s).throttle
        before = self._share
        self._share += -math.expm1(-dt / MOTOR_LAG_S) * (throttle**settings.exponent - before)
        self._slow_share += -math.expm1(-dt / CHANGE_TIME_S) * (self._share - self._slow_share)
        self._ekf.predict(settings.process_variance * dt)

        heard_s = min(self._status_s, self._airborne_s)
        applied = self._ours and now_s - self._command_s <= COMMAND_TIMEOUT_S
        self._applied_since_s = min(self._applied_since_s, now_s) if applied else math.inf
        flying = self._airborne and now_s - heard_s < STATUS_TIMEOUT_S
        self.learning = flying and now_s - self._applied_since_s >= self._delay_s + SETTLE_S
        if not self.learning or not block or throttle < LEAST_THROTTLE:
            return
        mean = sum(block) / len(block)
        shaking = sum((value - mean) * (value - mean) for value in block) / len(block)
        share = (before + self._share) / 2
        if not self._informed:
            # With no guess given, the first direct estimate is the best one to start from.
            self._ekf = ThrustEkf(mean / max(share, 0.01), self._ekf.variance)
        change = CHANGE_DOUBT * self._ekf.constant * (self._share - self._slow_share)
        variance = max(settings.measurement_variance, shaking) / len(block) + change**2
        self._informed |= self._ekf.correct(mean, share, variance)
