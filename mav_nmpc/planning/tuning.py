"""The delay, drag and damping that the flight calls for, in place of those in the settings."""

from dataclasses import replace

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.config import Config
from mav_nmpc.estimation.estimator import Estimate

DRAG_STEP_PER_S = 0.02  # The drag changes in steps, so that the solver's model is seldom rewritten.
HARMLESS_LAG_S = 0.05  # A lag that exceeds `model.delay` by less than this is not worth a warning.
CERTAIN_S = 2.0  # A lag is reported once it has stood for this long.
STIFF_LAG_S, SOFT_LAG_S, DAMPING_WEIGHT = 0.09, 0.12, 30.0
"""An attitude loop that lags less than the first may ring, which the first-order model does not
know and brisk commands would keep up. Their changes get this weight until it lags by the second."""


class ModelTuning:
    """Gives the settings to fly on, which stay the same object until something changes."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._added_drag_per_s = 0.0
        self._lag_s = 0.0
        self._is_stiff = False
        self._is_reported = False
        self._unchanged = Stopwatch()
        self._last: tuple[Config, Config] | None = None

    def apply(self, config: Config) -> Config:
        if self._last is None or self._last[0] is not config:
            self._last = (config, self._tuned(config))
        return self._last[1]

    def learn(self, estimate: Estimate, config: Config) -> None:
        """`config` has the user's settings."""
        vehicle = estimate.vehicle
        lag_s = max(estimate.sensors.mocap_lag_s, 0.0)
        is_stiff = min(vehicle.response.lags_s) < (SOFT_LAG_S if self._is_stiff else STIFF_LAG_S)
        is_new_lag = lag_s != self._lag_s
        is_new_drag = abs(vehicle.added_drag_per_s - self._added_drag_per_s) > DRAG_STEP_PER_S
        if is_new_lag or is_new_drag or is_stiff != self._is_stiff:
            self._lag_s = lag_s
            self._is_stiff = is_stiff
            self._added_drag_per_s = vehicle.added_drag_per_s
            self._last = None
        is_certain = self._unchanged.held_s(not is_new_lag, vehicle.time_s) >= CERTAIN_S
        if is_certain and lag_s > config.model.delay + HARMLESS_LAG_S and not self._is_reported:
            self._is_reported = True
            message = (
                f"the mocap is {1000 * lag_s:.0f} ms later than the IMU, and that is allowed for; "
                f"set model.delay to {lag_s:.2f}, or cure the lag"
            )
            self._journal.warn(vehicle.time_s, message, "mocap lag")

    def _tuned(self, config: Config) -> Config:
        model, weights = config.model, config.weights
        # The configured delay has the mocap's lag in it, and the estimate is already past that.
        delay_s = max(model.delay - self._lag_s, 0.0)
        x, y, z = model.drag
        drag = (max(x + self._added_drag_per_s, 0.0), max(y + self._added_drag_per_s, 0.0), z)
        if model.adapt and self._is_stiff:
            thrust, roll, pitch = weights.input_rate
            rates = (thrust, max(roll, DAMPING_WEIGHT), max(pitch, DAMPING_WEIGHT))
            weights = replace(weights, input_rate=rates)
        return replace(config, model=replace(model, delay=delay_s, drag=drag), weights=weights)
