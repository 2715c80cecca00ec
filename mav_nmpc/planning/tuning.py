"""The delay, drag and damping that the flight calls for, in place of those in the settings."""

import math
from dataclasses import replace

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.common.vectors import Vector3, vector3
from mav_nmpc.config import Config
from mav_nmpc.estimation.estimator import Estimate
from mav_nmpc.estimation.values import ImuReading
from mav_nmpc.planning.oscillation import OscillationWatch
from mav_nmpc.solver.plan import Plan, input_at

DRAG_STEP_PER_S = 0.02  # The drag changes in steps, so that the solver's model is seldom rewritten.
HARMLESS_LAG_S = 0.05  # A lag that exceeds `model.delay` by less than this is not worth a warning.
CERTAIN_S = 2.0  # A lag is reported once it has stood for this long.
STIFF_LAG_S, SOFT_LAG_S, DAMPING_WEIGHT = 0.09, 0.12, 30.0
"""An attitude loop that lags less than the first may ring, which the first-order model does not
know and brisk commands would keep up. Their changes get this weight until it lags by the second."""
SOFTER, SOFTEST = 4.0, 64.0
"""If the loop rings for no delay that shows, the inputs' weights are raised by the first factor, up
to the second."""
RINGING_S = 3.0  # The fault stands for this long after the last sign of it.


class ModelTuning:
    """Gives the settings to fly on, which stay the same object until something changes."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._added_drag_per_s = 0.0
        self._lag_s = 0.0
        self._is_stiff = False
        self._is_reported = False
        self._unchanged = Stopwatch()
        self._found_delay_s = 0.0
        self._softness = 1.0
        self._rang_s = -math.inf
        self.stand_down()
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

    def stand_down(self) -> None:
        """Call this in place of `watch` while we do not steer on the mocap."""
        self.is_unstable = False
        self._oscillation: OscillationWatch | None = None
        self._journal.clear("oscillation")

    def watch(
        self, plan: Plan, imu: ImuReading | None, aim: Vector3, is_dodging: bool, now_s: float
    ) -> None:
        """Calms a loop that rings. It `is_unstable` if nothing is left to try."""
        watch = self._oscillation = None if is_dodging else self._oscillation or OscillationWatch()
        felt_m_s2 = imu.specific_force_body[2] if imu and not imu.shaking else math.nan
        if watch and watch.rings(input_at(plan, 0), felt_m_s2, aim, now_s):
            self._oscillation = None
            self._rang_s = now_s
            self._journal.fault(now_s, "oscillation", True, self._calm(watch.delay_s()))
        elif now_s - self._rang_s > RINGING_S:
            self._journal.clear("oscillation")

    def _calm(self, delay_s: float | None) -> str:
        """Returns the warning."""
        flown_s = self._last[1].model.delay if self._last else 0.0
        self._last = None
        if delay_s is not None and delay_s > flown_s + HARMLESS_LAG_S:
            self._found_delay_s = delay_s
            return (
                f"the vehicle oscillates, because its thrust follows the commands {delay_s:.2f} s "
                f"late; that is allowed for from now on. Set model.delay to "
                f"{delay_s + self._lag_s:.2f}, or cure the delay"
            )
        self.is_unstable = self._softness >= SOFTEST
        self._softness = min(SOFTER * self._softness, SOFTEST)
        return (
            "the vehicle oscillates; steering more gently from now on. Check the weights, the "
            "autopilot's own gains, and the model that `mav-nmpc report` fits to this flight"
        )

    def _tuned(self, config: Config) -> Config:
        model, weights = config.model, config.weights
        # The configured delay has the mocap's lag in it, and the estimate is already past that.
        delay_s = max(model.delay - self._lag_s, self._found_delay_s)
        x, y, z = model.drag
        drag = (max(x + self._added_drag_per_s, 0.0), max(y + self._added_drag_per_s, 0.0), z)
        if model.adapt and self._is_stiff:
            thrust, roll, pitch = weights.input_rate
            rates = (thrust, max(roll, DAMPING_WEIGHT), max(pitch, DAMPING_WEIGHT))
            weights = replace(weights, input_rate=rates)
        if self._softness > 1:
            weights = replace(
                weights, input=vector3(self._softness * each for each in weights.input)
            )
        return replace(config, model=replace(model, delay=delay_s, drag=drag), weights=weights)
