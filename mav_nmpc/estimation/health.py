"""Decides how far the mocap and the IMU can be believed. Neither is believed on its own.

`agreement.py` compares the two. When they disagree, `dispute.py` lets the commands decide, and
`way_back.py` gives the state that the IMU alone arrives at from before the disagreement began.
"""

import math
from functools import partial
from operator import attrgetter
from typing import NamedTuple

from mav_nmpc.common import rotation
from mav_nmpc.common.journal import point_text
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.estimation.agreement import WINDOWS_S, Agreement, Calibration, compare, worst_misfit
from mav_nmpc.estimation.calibration import Calibrator
from mav_nmpc.estimation.dispute import Culprit, Dispute
from mav_nmpc.estimation.distortion import Distortion
from mav_nmpc.estimation.inertial import InertialTrack
from mav_nmpc.estimation.mocap_trial import TELLING_SPEED_M_S
from mav_nmpc.estimation.record import FlightRecord, Witnessed
from mav_nmpc.estimation.values import Fix, FlightPhase

TAINTED_MISFIT, TAINTED_S = 0.5, 0.3
"""A window that disagrees this much, and this before it, is lost."""
LAG_GAP_S = 0.03  # After a gap this much longer than usual, the mocap's lag may be another.
HEARING_S = 3.0  # A mocap that is refused can outvote the IMU for this long.
RESTING_M_S, RESTING_M_S2 = 0.25, 0.3
"""The mocap of a vehicle at rest shows less motion than these."""
USELESS_AFTER_S = 3.0  # An IMU that disagrees for this long with a mocap at rest is left out.
BLUNT_M_S2, BLUNT_S = 1.0, 2.0  # A check that lets this much pass, for this long, is reported.
TOUCH_M = 0.03  # An IMU may miss a part of a touchdown's jolt, which looks like a step this large.
THROUGH_FLOOR_M = 0.5  # No vehicle sinks this far under the floor, whoever has won the vote.
LIKE, UNLIKE = 0.85, 0.3  # These cosines and shares sort a disagreement by its likely cause.


class Health(NamedTuple):
    """The monitor's verdict, and its `cause` in words.

    A verdict that was reached `in_flight` stands until the vehicle is disarmed. On the ground,
    `cause` alone says that the mocap cannot be flown on as it is now. While a verdict `is_open`,
    neither sensor is flown on. `is_blunt` means that a lie could go unseen.
    """

    culprit: Culprit = Culprit.NONE
    cause: str = ""
    in_flight: bool = False
    is_open: bool = False
    is_blunt: bool = False


class HealthMonitor:
    """Compares the record of the mocap with the inertial track, in every control step."""

    def __init__(self, track: InertialTrack) -> None:
        self.health, self._track, self._calibrator = Health(), track, Calibrator()
        self._record, self._distortion = FlightRecord(track), Distortion()
        self._dispute: Dispute | None = None
        self._hearing: Dispute | None = None
        self._disagreeing, self._blunt = Stopwatch(), Stopwatch()
        self._stamp_s, self._heading = math.inf, math.nan

    @property
    def calibration(self) -> Calibration:
        return self._calibrator.calibration

    @property
    def undisputed_constant(self) -> float | None:
        """The thrust constant from before a dispute."""
        return self._dispute.thrust_constant if self._dispute else None

    def forget(self) -> None:
        """Call this when the mocap has jumped on the ground, where it is believed."""
        self._record.clear()
        self._distortion, self._hearing = Distortion(), None

    def update(self, now_s: float, seen: Witnessed, phase: FlightPhase) -> Health:
        if self.health.in_flight and not phase.authority.armed:
            self.health, self._dispute = Health(), None
            self.forget()
        if not self._record.add(seen, phase.obeys, self.calibration):
            return self.health
        if seen.refused:
            if phase.obeys and self.health.culprit is Culprit.NONE:
                self._hear_refused(now_s, seen)
            return self.health
        self._hearing = None
        self._note_gaps_and_turns(seen)
        is_watched = phase.under_way or (phase.authority.armed and phase.authority.overridden)
        if self._dispute:
            if not phase.may_stand:
                self._vote(self._dispute, now_s, seen)
            elif phase.obeys and seen.samples[-1].position[2] < seen.floor_m - THROUGH_FLOOR_M:
                self._dispute.convict_mocap()
            self.health = _verdict(self._dispute)
        elif not (self.health.in_flight or (is_watched and self.health.culprit is Culprit.IMU)):
            found = self._compare(seen, phase)
            is_blunt = phase.obeys and min([each.tolerance_m_s2 for each in found]) > BLUNT_M_S2
            if not is_watched:
                self.health = self._judge_on_ground(found, seen.noise_m, now_s)
            elif self._distortion.is_too_large(found) or worst_misfit(found) > 1:
                self._open_dispute(found, now_s, seen, phase)
            else:
                self.health = Health(is_blunt=self._blunt.held_s(is_blunt, now_s) > BLUNT_S)
        return self.health

    def way_back(self, now_s: float, noise_m: float) -> Fix | None:
        """Where the IMU puts the vehicle, from before the mocap went wrong or was lost."""
        if self.health.culprit is Culprit.IMU:
            return None
        if self._dispute:
            return self._dispute.anchor.fix(self._track, now_s)
        anchor = self._record.anchor(self._record.newest_s - WINDOWS_S[0], now_s, noise_m)
        return anchor.fix(self._track, now_s) if anchor else None

    def _note_gaps_and_turns(self, seen: Witnessed) -> None:
        if seen.samples[0].stamp_s - self._stamp_s > LAG_GAP_S + seen.period_s:
            self._calibrator.doubt_lag()
        before, self._stamp_s = self._heading, seen.samples[-1].stamp_s
        self._heading = rotation.heading_of(seen.samples[-1].orientation)
        if abs(turn := math.remainder(self._heading - before, math.tau)) > 0.01:
            self._calibrator.note_turn(turn)

    def _compare(self, seen: Witnessed, phase: FlightPhase) -> Agreement:
        noise_m = seen.noise_m / math.sqrt(len(seen.samples))
        step_m = seen.noise_m + TOUCH_M * (phase.airborne and phase.may_stand)
        record = self._record
        found = self._calibrator.find_lag(
            partial(compare, record.believed, self._track, self.calibration, noise_m, step_m)
        )
        self._calibrator.learn(found, record.attitude, self._track, phase.at_rest)
        return found

    def _judge_on_ground(self, found: Agreement, noise_m: float, now_s: float) -> Health:
        window, disagrees = found[2], worst_misfit(found[:3]) > 1
        if window.speed_m_s > RESTING_M_S + 3 * noise_m and math.isfinite(window.tolerance_m_s2):
            return Health(cause=f"the mocap shows the vehicle moving at {window.speed_m_s:.1f} m/s")
        is_steady = max(map(abs, window.seen)) < RESTING_M_S2 and window.turned_rad_s < 0.02
        if self._disagreeing.held_s(disagrees and is_steady, now_s) > USELESS_AFTER_S:
            return Health(Culprit.IMU, f"the IMU is not used, since {_disagreement(found)}")
        if disagrees:
            return Health(cause=f"the mocap and the IMU disagree: {_disagreement(found)}")
        return Health()

    def _open_dispute(
        self, found: Agreement, now_s: float, seen: Witnessed, phase: FlightPhase
    ) -> None:
        least_s, words = WINDOWS_S[2] * (worst_misfit(found) <= 1), _disagreement(found)
        spans_s = (s for s, w in zip(WINDOWS_S, found, strict=True) if w.misfit > TAINTED_MISFIT)
        tainted_s = max([least_s, *spans_s]) + TAINTED_S
        is_open = phase.airborne and not phase.obeys
        self._dispute = self._dispute_from(tainted_s, now_s, seen, words, is_open)
        if self._dispute:
            self._calibrator.go_back_to(self._dispute.anchor.calibration)
            self._vote(self._dispute, now_s, seen, at_once=True)
        self.health = _verdict(self._dispute) if self._dispute else _blaming_mocap(words)

    def _dispute_from(
        self, tainted_s: float, now_s: float, seen: Witnessed, words: str, is_open: bool = False
    ) -> Dispute | None:
        trusted_s = self._record.newest_s - tainted_s
        constant = self._record.thrust_constant(trusted_s) or seen.thrust_constant
        anchor = self._record.anchor(trusted_s, now_s, seen.noise_m)
        return anchor and Dispute(anchor, constant, words, is_open)

    def _hear_refused(self, now_s: float, seen: Witnessed) -> None:
        """A wrong IMU leads dead reckoning off in a gap, and would keep a sound mocap out."""
        record = self._record
        if now_s - record.newest_s > HEARING_S or record.refused_speed_m_s() < TELLING_SPEED_M_S:
            return
        words = "it is not where the IMU has it"
        self._hearing = self._hearing or self._dispute_from(WINDOWS_S[0], now_s, seen, words)
        if self._hearing:
            self._vote(self._hearing, now_s, seen)
            if self._hearing.culprit is Culprit.IMU:
                self._dispute, self.health = self._hearing, _verdict(self._hearing)

    def _vote(self, dispute: Dispute, now_s: float, seen: Witnessed, at_once: bool = False) -> None:
        if not seen.has_leapt and (
            stories := self._record.stories(dispute.anchor, dispute.thrust_constant, seen)
        ):
            dispute.vote(*stories, now_s, at_once)


def _verdict(dispute: Dispute) -> Health:
    if dispute.culprit is Culprit.MOCAP:
        return _blaming_mocap(dispute.words)._replace(is_open=dispute.is_open)
    advice = "check the IMU's mounting and calibration, and what publishes it"
    return Health(Culprit.IMU, f"the IMU disagrees with the mocap and the commands; {advice}", True)


def _blaming_mocap(words: str) -> Health:
    return Health(Culprit.MOCAP, f"the mocap does not show how the vehicle moves: {words}", True)


def _disagreement(found: Agreement) -> str:
    """Says what the worst window shows, and what most often causes that."""
    window = max(found, key=attrgetter("misfit"))
    body = "the definition of the tracked body, which needs x along the nose and z up"
    if window.turn_misfit >= window.misfit:
        rate = math.degrees(math.hypot(*window.missed_rate))
        return f"the mocap turns {rate:.0f}°/s differently from the gyro; check {body}"
    seen, felt = window.seen, window.felt
    smaller, larger = sorted((math.hypot(*seen), math.hypot(*felt)))
    if smaller < UNLIKE * larger:
        check = f"that it tracks this vehicle and does not drift, and {body}"
    elif _cosine(seen, felt) > LIKE:
        check = f"its scale and units, and {body}"
    else:
        check = f"{body}, and that no axis is mirrored or swapped"
    shown = f"{point_text(seen)} m/s² where the IMU feels {point_text(felt)}"
    return f"the mocap shows an acceleration of {shown}; check {check}"


def _cosine(a: list[float], b: list[float]) -> float:
    return sum(i * j for i, j in zip(a, b, strict=True)) / (math.hypot(*a) * math.hypot(*b))
