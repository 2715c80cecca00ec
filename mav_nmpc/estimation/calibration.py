"""Learns the small, steady differences between the IMU and the mocap, and the mocap's lag."""

import math
from collections.abc import Callable

import numpy as np

from mav_nmpc.common import rotation
from mav_nmpc.common.signals import CONTROL_PERIOD_S
from mav_nmpc.common.vectors import Array, clamp, vector3
from mav_nmpc.estimation.agreement import SCALE_SHARE, WINDOWS_S, Agreement, Calibration
from mav_nmpc.estimation.inertial import InertialTrack
from mav_nmpc.solver.model import GRAVITY_M_S2

MOST_TILT_RAD, MOST_BIAS_M_S2 = 0.22, 1.0  # More than these is a fault, and must not be learnt.
AIRBORNE_SHARE = 0.3  # Without a time at rest, more than this share of them could be a drift.
AT_REST_S, IN_FLIGHT_S = 1.0, 8.0  # These are the time constants of the learning.
MOST_ERROR_M_S2, MOST_ERROR_RAD_S = 0.15, 0.02  # In flight these cap the rate at which it learns.
CALM_MISFIT = 0.5  # In flight, nothing is learnt from a larger disagreement.
LAGS_S = np.arange(-0.04, 0.31, 0.02)
LAG_SEARCH_STEPS, LAG_MEMORY = 4, 0.97  # It is searched this often, and its evidence fades so.
MANOEUVRE_M_S2 = 0.6  # A vehicle that accelerates less shows nothing of the lag.
RULED_OUT = 0.3  # A lag that has fitted this much worse than the present one is ruled out.
FITTING_MISFIT, BETTER_SHARE, BETTER_BY = 0.7, 0.4, 0.15
"""Another lag must fit, and fit far better."""


class Calibrator:
    """Keeps the `Calibration` up to date. It learns slowly in flight, so that it hides no lie."""

    def __init__(self) -> None:
        self.calibration = Calibration()
        self._tilt, self._share = (0.0, 0.0), AIRBORNE_SHARE
        self._lag_costs, self._steps = np.zeros(len(LAGS_S)), 0

    def go_back_to(self, earlier: Calibration) -> None:
        self.calibration = earlier

    def doubt_lag(self) -> None:
        """Call this after a gap in the mocap, which is how a longer lag begins."""
        self._lag_costs[:] = 0.0

    def find_lag(self, found: Agreement, compare: Callable[[Array], Agreement]) -> Agreement:
        """Tries every lag now and then, and before any alarm. Returns the agreement at the best."""
        self._steps += 1
        is_due = (
            self._steps % LAG_SEARCH_STEPS == 0 and np.abs(found.felt[:2]).max() > MANOEUVRE_M_S2
        )
        if not (is_due or found.misfit.max() > 1):
            return found
        tried = compare(LAGS_S)
        usable = np.isfinite(tried.tolerance_m_s2).all(axis=0)
        tried = tried._replace(misfit=tried.misfit * usable)
        worst, costs = tried.misfit.max(axis=1), (tried.misfit**2).sum(axis=1)
        if worst.min() < FITTING_MISFIT and is_due:
            self._lag_costs = LAG_MEMORY * self._lag_costs + np.minimum(costs, len(WINDOWS_S))
        costs = self._lag_costs + np.where(worst < FITTING_MISFIT, 0.0, np.inf)
        best, present = int(costs.argmin()), int(np.abs(LAGS_S - self.calibration.lag_s).argmin())
        is_better = costs[best] < BETTER_SHARE * self._lag_costs[present] - BETTER_BY
        # A longer lag hides the start of any fault, so one that is ruled out is no excuse.
        is_excuse = worst[present] > 1 and costs[best] < self._lag_costs[present] + RULED_OUT
        if not (is_better or is_excuse):
            return found
        self.calibration = self.calibration._replace(lag_s=round(float(LAGS_S[best]), 2))
        return tried.of(best)

    def learn(self, found: Agreement, attitude: Array, track: InertialTrack, at_rest: bool) -> None:
        """At rest the true acceleration is zero, whatever the mocap shows."""
        window = int(found.noise_m_s2[: 2 if at_rest else None].argmin())
        before, noise = self.calibration, found.noise_m_s2[window]
        if not (math.isfinite(noise) and (at_rest or found.misfit.max() < CALM_MISFIT)):
            return
        # Windows overlap, so each holds only one control step's worth of news.
        noise += SCALE_SHARE * math.hypot(*found.felt[window]) * (not at_rest)
        variance = noise**2 * WINDOWS_S[window] / CONTROL_PERIOD_S
        gain = before.doubt_m_s2**2 / (before.doubt_m_s2**2 + variance + 1e-9)
        steady_gain = CONTROL_PERIOD_S / (AT_REST_S if at_rest else IN_FLIGHT_S)
        error = (found.seen[window] * (not at_rest) - found.felt[window]) @ attitude
        most = math.inf if at_rest else MOST_ERROR_M_S2 + 2 * before.doubt_m_s2
        x, y, z = (max(gain, steady_gain) * clamp(each, most) for each in error.tolist())

        roll, pitch = self._tilt[0] - y / GRAVITY_M_S2, self._tilt[1] + x / GRAVITY_M_S2
        self._share = share = 1.0 if at_rest else self._share
        self._tilt = (clamp(roll, share * MOST_TILT_RAD), clamp(pitch, share * MOST_TILT_RAD))
        mount = rotation.matrix_entries(rotation.turned(rotation.LEVEL, (*self._tilt, 0.0), 1.0))
        self.calibration = Calibration(
            np.reshape(mount, (3, 3)),
            clamp(float(before.bias_m_s2 - z), share * MOST_BIAS_M_S2),
            before.doubt_m_s2 * math.sqrt(1 - gain),
            before.lag_s,
        )
        if found.turn_misfit[2] and found.tolerance_m_s2[2] < 1:
            missed = (found.missed_rate[2] @ attitude).clip(-MOST_ERROR_RAD_S, MOST_ERROR_RAD_S)
            track.correct_gyro(vector3((min(steady_gain, CONTROL_PERIOD_S / 3) * missed).tolist()))

    def note_turn(self, turn_rad: float) -> None:
        """The tilt may be the mocap's world's and not the body's, which shows only in a turn."""
        added = abs(turn_rad) * math.hypot(*self._tilt) * GRAVITY_M_S2
        doubt = min(self.calibration.doubt_m_s2 + added / 2, Calibration().doubt_m_s2)
        self.calibration = self.calibration._replace(doubt_m_s2=doubt)
