"""The delay, drag and damping that the flight calls for, in place of those in the settings."""

from dataclasses import replace

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.config import Config
from mav_nmpc.estimation.drag import DragLearner
from mav_nmpc.estimation.values import Felt, FlightPhase, StateEstimate

HARMLESS_LAG_S = 0.05  # A lag that exceeds `model.delay` by less than this does no harm.
SETTLED_S, CERTAIN_S = 0.3, 2.0
"""A lag is allowed for after the first, and reported after the second."""
STIFF_LAG_S, SOFT_LAG_S, DAMPING_WEIGHT = 0.09, 0.12, 30.0
"""An attitude loop that lags less than the first may ring, which the first-order model does not
know and brisk commands would keep up. Their changes get this weight until it lags by the second."""


class ModelTuning:
    """Gives the settings to fly on, which stay the same object until something changes."""

    def __init__(self, journal: Journal) -> None:
        self._journal, self._drag = journal, DragLearner()
        self._lag_s = self._candidate_s = 0.0
        self._unchanged, self._is_reported = Stopwatch(), False
        self._configured_delay_s, self._is_stiff = 0.0, False
        self._last: tuple[Config, Config] | None = None

    def apply(self, config: Config) -> Config:
        model = config.model
        self._configured_delay_s = model.delay
        delay_s = self._lag_s if self._lag_s > model.delay + HARMLESS_LAG_S else model.delay
        drag = model.drag
        if model.adapt:
            drag = (self._drag.estimate(drag[0]), self._drag.estimate(drag[1]), drag[2])
        rates = config.weights.input_rate
        if model.adapt and self._is_stiff:
            rates = (rates[0], max(rates[1], DAMPING_WEIGHT), max(rates[2], DAMPING_WEIGHT))
        source, tuned = self._last or (config, config)
        in_use = (tuned.model.delay, tuned.model.drag, tuned.weights.input_rate)
        if source is not config or in_use != (delay_s, drag, rates):
            model = replace(model, delay=delay_s, drag=drag)
            tuned = replace(config, model=model, weights=replace(config.weights, input_rate=rates))
        self._last = (config, tuned)
        return tuned

    def learn(
        self,
        now_s: float,
        vehicle: StateEstimate,
        felt: Felt | None,
        lag_s: float,
        phase: FlightPhase,
    ) -> None:
        if felt and felt.specific_force and not vehicle.lost:
            is_free = phase.airborne and not phase.may_stand
            self._drag.learn(felt.specific_force, vehicle.velocity, vehicle.orientation, is_free)
        limit_s = SOFT_LAG_S if self._is_stiff else STIFF_LAG_S
        self._is_stiff = min(vehicle.response.lags_s) < limit_s
        unchanged_s = self._unchanged.held_s(lag_s == self._candidate_s, now_s)
        self._candidate_s = lag_s
        if unchanged_s >= SETTLED_S:
            self._lag_s = lag_s
        is_harmful = lag_s > self._configured_delay_s + HARMLESS_LAG_S
        if is_harmful and unchanged_s >= CERTAIN_S and not self._is_reported:
            self._is_reported = True
            message = (
                f"the mocap is {1000 * lag_s:.0f} ms later than the IMU, and that is allowed for; "
                f"set model.delay to {lag_s:g}, or cure the lag"
            )
            self._journal.warn(now_s, message, "mocap lag")
