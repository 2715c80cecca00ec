"""Learns the small, steady differences between the IMU and the mocap, and the mocap's lag."""

import math
from collections.abc import Callable

import numpy as np

from mav_nmpc.common import rotation
from mav_nmpc.common.signals import GRAVITY_M_S2, SUPERVISION_S
from mav_nmpc.common.vectors import Array, clamp, vector3
from mav_nmpc.estimation.agreement import (
    MISFIT,
    TOLERANCE,
    WINDOWS_S,
    Agreement,
    Calibration,
    agreement_of,
    worst_misfit,
)
from mav_nmpc.estimation.inertial import InertialTrack

MOST_TILT_RAD, MOST_BIAS_M_S2 = 0.22, 1.0  # More than these is a fault, and must not be learnt.
AIRBORNE_SHARE = 0.3  # Without a time at rest, more than this share of them could be a drift.
AT_REST_S, IN_FLIGHT_S = 1.0, 8.0  # These are the time constants of the learning.
MOST_ERROR_M_S2, MOST_ERROR_RAD_S = 0.15, 0.02  # In flight these cap the rate at which it learns.
CALM_MISFIT = 0.5  # In flight, nothing is learnt from a larger disagreement.
SCALE_SHARE = 0.08  # An acceleration may be wrong by this share, which says nothing of the bias.
LAGS_S = tuple(n / 50 for n in range(-2, 16))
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

    def find_lag(self, compare: Callable[[tuple[float, ...]], Array]) -> Agreement:
        """Tries every lag now and then, and before any alarm. Returns the agreement at the best."""
        found, self._steps = agreement_of(compare((self.calibration.lag_s,))[0]), self._steps + 1
        is_due = self._steps % LAG_SEARCH_STEPS == 0
        is_due = is_due and max(map(abs, found[0].felt + found[1].felt)) > MANOEUVRE_M_S2
        if not (is_due or worst_misfit(found) > 1):
            return found
        tried = compare(LAGS_S)
        misfits = tried[..., MISFIT]
        misfits *= tried[..., TOLERANCE].max(axis=0) < math.inf
        worst, costs = misfits.max(axis=1), (misfits * misfits).sum(axis=1)
        if worst.min() < FITTING_MISFIT and is_due:
            self._lag_costs = LAG_MEMORY * self._lag_costs + np.minimum(costs, len(WINDOWS_S))
        costs = self._lag_costs + np.where(worst < FITTING_MISFIT, 0.0, np.inf)
        best, present = int(costs.argmin()), LAGS_S.index(self.calibration.lag_s)
        is_better = costs[best] < BETTER_SHARE * self._lag_costs[present] - BETTER_BY
        # A longer lag hides the start of any fault, so one that is ruled out is no excuse.
        is_excuse = worst[present] > 1 and costs[best] < self._lag_costs[present] + RULED_OUT
        if not (is_better or is_excuse):
            return found
        self.calibration = self.calibration._replace(lag_s=LAGS_S[best])
        return agreement_of(tried[best])

    def learn(
        self, found: Agreement, attitude: tuple[float, ...], track: InertialTrack, at_rest: bool
    ) -> None:
        """At rest the true acceleration is zero, whatever the mocap shows."""
        noises = [window.noise_m_s2 for window in found[: 2 if at_rest else None]]
        before, index = self.calibration, noises.index(noise := min(noises))
        if not (math.isfinite(noise) and (at_rest or worst_misfit(found) < CALM_MISFIT)):
            return
        seen, felt = found[index].seen, found[index].felt
        to_body = attitude[::3] + attitude[1::3] + attitude[2::3]
        # Windows overlap, so each holds only one control step's worth of news.
        noise += SCALE_SHARE * math.hypot(*felt) * (not at_rest)
        variance = noise**2 * WINDOWS_S[index] / SUPERVISION_S
        gain = before.doubt_m_s2**2 / (before.doubt_m_s2**2 + variance + 1e-9)
        steady_gain = SUPERVISION_S / (AT_REST_S if at_rest else IN_FLIGHT_S)
        error = rotation.transformed(to_body, [seen[i] * (not at_rest) - felt[i] for i in range(3)])
        most = math.inf if at_rest else MOST_ERROR_M_S2 + 2 * before.doubt_m_s2
        x, y, z = [max(gain, steady_gain) * clamp(each, most) for each in error]

        roll, pitch = self._tilt[0] - y / GRAVITY_M_S2, self._tilt[1] + x / GRAVITY_M_S2
        self._share = share = 1.0 if at_rest else self._share
        self._tilt = (clamp(roll, share * MOST_TILT_RAD), clamp(pitch, share * MOST_TILT_RAD))
        mount = rotation.matrix_entries(rotation.turned(rotation.LEVEL, (*self._tilt, 0.0), 1.0))
        self.calibration = Calibration(
            mount,
            clamp(before.bias_m_s2 - z, share * MOST_BIAS_M_S2),
            before.doubt_m_s2 * math.sqrt(1 - gain),
            before.lag_s,
        )
        if found[2].turn_misfit and found[2].tolerance_m_s2 < 1:
            missed, gain = (
                rotation.transformed(to_body, found[2].missed_rate),
                min(steady_gain, SUPERVISION_S / 3),
            )
            track.correct_gyro(vector3([gain * clamp(each, MOST_ERROR_RAD_S) for each in missed]))

    def note_turn(self, turn_rad: float) -> None:
        """The tilt may be the mocap's world's and not the body's, which shows only in a turn."""
        added = abs(turn_rad) * math.hypot(*self._tilt) * GRAVITY_M_S2
        doubt = min(self.calibration.doubt_m_s2 + added / 2, Calibration().doubt_m_s2)
        self.calibration = self.calibration._replace(doubt_m_s2=doubt)
