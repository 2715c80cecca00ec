"""Decides between a position source and an IMU that disagree, and keeps the health table.

The filter has already learnt what it can as calibration, and trusts a noisy sensor less. The steps
that are left are here: to warn, to land on the mocap, and last of all to leave it.
"""

import math
from enum import Enum
from typing import NamedTuple

from mav_nmpc.common.journal import Journal, point_text
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.estimation.filters import (
    IMU_MODEL,
    POSE_IMU,
    POSE_MODEL,
    UNKNOWN_THRUST_DOUBT,
    FilterBank,
)
from mav_nmpc.estimation.noise import FIRST_FLIGHT_S, GATE, GLITCH_S, USUAL_S
from mav_nmpc.estimation.tracking import Tracking
from mav_nmpc.estimation.values import (
    FlightPhase,
    Health,
    ImuReading,
    PositionSource,
    SourceHealth,
    Status,
)

WARNING_RATIO = 0.7  # No healthy real flight came past this, and no simulated take-off did.
ON_FLOOR_M = 0.25  # A centre this near the floor may be at rest. Real landings bounced to 0.2 m.
DECISIVE_M2_S3 = 0.04  # This is the misfit of 0.2 m/s² for a second, which the slack lets pass.
VOTING_S = 5.0  # After this long, dead reckoning had drifted too far in the simulator to vote.
WIDE_SLACK_M_S2 = 0.6  # With this slack, a drift of 1.5 m/s² would take about 2 s to find.

BODY = "the definition of the tracked body, which needs x along the nose and z up"
UNCHECKED = (
    "the IMU shakes or has gaps, or the mocap is noisy, so that a lying mocap may go unseen; "
    "check the IMU's mounting and its link"
)


class Circumstances(NamedTuple):
    """The heights of the surface below and of the lowest that there is, in the filters' frame. Then
    whether the pilot's stick is high enough to fly on, and whether the last two poses were equal.
    """

    surface_m: float
    lowest_m: float
    has_throttle: bool
    is_pose_repeated: bool


class Finding(Enum):
    """How the poses and the IMU stand to each other: its fault, and its cause for the log."""

    AGREED = ("", "")
    # These three are found on the ground, and pass when the trouble does.
    DOUBTED = ("", "the {kind} and the IMU disagree: {words}")
    IMU_UNUSED = ("IMU wrong", "the IMU is not used, since {words}")
    FLOWN_OFF = (
        "",
        "the IMU has felt a take-off that the {kind} does not show; if it stands, lower the stick "
        "or disarm",
    )
    # These five are found in flight, and stand until the vehicle is disarmed.
    SCALED = ("mocap wrong", "the {kind} shows the motion at a wrong scale: {words}")
    UNDECIDED = ("mocap wrong", "the {kind} and the IMU disagree in flight: {words}")
    MOCAP_SUSPECT = ("mocap wrong", "the {kind} disagrees with the IMU: {words}")
    IMU_WRONG = (
        "IMU wrong",
        "the IMU disagrees with the {kind} and the commands; check the IMU's mounting and "
        "calibration, and what publishes it",
    )
    MOCAP_WRONG = ("mocap wrong", "the {kind} does not show how the vehicle moves: {words}")

    def __init__(self, fault: str, cause: str) -> None:
        self.fault = fault
        self.cause = cause


DISPUTED = (Finding.UNDECIDED, Finding.MOCAP_SUSPECT, Finding.IMU_WRONG, Finding.MOCAP_WRONG)
GROUNDING = (Finding.SCALED, *DISPUTED)
IMU_STATUS = {
    Finding.DOUBTED: Status.ON_PROBATION,
    Finding.UNDECIDED: Status.ON_PROBATION,
    Finding.MOCAP_SUSPECT: Status.ON_PROBATION,
    Finding.IMU_UNUSED: Status.FAILED,
    Finding.IMU_WRONG: Status.FAILED,
}


class HealthMonitor:
    """Watches the test ratios, and selects the filter that is flown.

    While it `leaves_mocap`, the poses are not believed. `thrust_constant` is the one from before a
    dispute, and None while there is none.
    """

    def __init__(self, journal: Journal, filters: FilterBank, tracking: Tracking) -> None:
        self.leaves_mocap = False
        self.thrust_constant: float | None = None
        self._finding = Finding.AGREED
        self._journal = journal
        self._filters = filters
        self._tracking = tracking
        self._was_steered = False
        self._is_first_update = True
        self._kind = ""
        self._circumstances = Circumstances(0.0, 0.0, has_throttle=False, is_pose_repeated=False)
        self._words = ""
        self._doubted_s = -math.inf
        self._spun_up_s = -math.inf
        self._favours_poses = False
        self._votes_until_s = -math.inf
        self._doubted_at_rest = Stopwatch()
        self._unchecked = Stopwatch()

    def inherit(self, before: "HealthMonitor", has_jumped: bool) -> None:
        """A finding that grounds the vehicle stands. There is nothing left to vote on it with."""
        if before._finding in GROUNDING:
            self._finding = before._finding
            self._words = before._words
        elif has_jumped:
            self._finding = Finding.MOCAP_WRONG
            self._words = "it had jumped, and a pause has cut its probation short"

    def update(
        self,
        now_s: float,
        phase: FlightPhase,
        imu: ImuReading | None,
        source: PositionSource,
        circumstances: Circumstances,
    ) -> Health:
        self._kind = source.kind
        self._circumstances = circumstances
        before = self._finding
        if phase.spinning_up:
            if now_s - self._spun_up_s > GLITCH_S:
                self._filters.forget_fit()  # A knock on the floor may have spoilt it.
            self._spun_up_s = now_s
        ratio = math.nan if source.has_fused_imu else self._filters.disagreement
        may_touch = phase.airborne and (phase.may_stand or not phase.steered)
        if before in GROUNDING and not (phase.authority.armed or phase.authority.stale):
            self._finding = Finding.AGREED
            self.thrust_constant = None
            self._tracking.start_anew()
        elif before in DISPUTED:
            self._vote(now_s, phase)
        elif not phase.under_way or (may_touch and self._is_low(POSE_MODEL)):
            self._judge_on_ground(now_s, phase, ratio)
        else:
            self._judge_in_flight(now_s, phase, ratio)

        if self._finding is not before or self._is_first_update:
            self._is_first_update = False
            for fault in ("mocap wrong", "IMU wrong"):
                self._journal.fault(now_s, fault, fault == self._finding.fault, self._cause)
        self._select()
        self._was_steered = phase.steered
        is_shaking = imu is not None and imu.shaking
        is_unchecked = phase.obeys and (is_shaking or self._filters.slack_m_s2 > WIDE_SLACK_M_S2)
        if self._unchecked.held_s(is_unchecked, now_s) > USUAL_S:
            self._journal.warn(now_s, UNCHECKED, "unchecked", quiet_s=math.inf)
        return self._table(ratio, is_felt=imu is not None and not is_shaking)

    def _judge_in_flight(self, now_s: float, phase: FlightPhase, ratio: float) -> None:
        filters = self._filters
        if self._finding is Finding.IMU_UNUSED:
            if filters.uses_imu:
                filters.recalibrate(uses_imu=False)
            return
        if self._finding is not Finding.SCALED:
            self._finding = Finding.AGREED
        is_sunk = self._finding is Finding.SCALED and self._is_under_floor
        if not (ratio > WARNING_RATIO or is_sunk):
            return
        # Most lies are there from the start, and just off the floor it costs little to give up.
        is_taking_off = self._is_taking_off(now_s)
        limit = WARNING_RATIO if is_taking_off else 1.0
        # A wrong scale that is known already leaves corrections in every hard manoeuvre.
        is_scaled = self._finding is Finding.SCALED and not filters.native.scale.unmoved_ratio
        drift_limit = 2.0 if is_scaled else limit
        if filters.drift > drift_limit or is_sunk:
            self._words = self._disagreement()
            self.thrust_constant = filters.dead_reckon()
            filters.recalibrate(uses_imu=False)
            filters.forget_lag()
            # At take-off the thrust constant is a guess, so the commands say little. An IMU that
            # has just stood on the floor is believed, unless that would make the vehicle climb.
            is_young = now_s - self._spun_up_s < FIRST_FLIGHT_S + USUAL_S
            self._favours_poses = is_young and filters.poses_climb_more
            is_suspect = is_taking_off and not self._favours_poses
            self._finding = Finding.MOCAP_SUSPECT if is_suspect else Finding.UNDECIDED
            self._votes_until_s = now_s + VOTING_S
            self._vote(now_s, phase)
        elif self._finding is Finding.AGREED and ratio > limit:
            # At any scale the poses show when the vehicle is at rest, so they are fit to land on.
            self._words = self._disagreement()
            self._finding = Finding.SCALED
        elif self._finding is Finding.AGREED:
            message = f"the {self._kind} and the IMU nearly disagree: {self._disagreement()}"
            self._journal.warn(now_s, message, "disagreement")

    def _judge_on_ground(self, now_s: float, phase: FlightPhase, ratio: float) -> None:
        """An IMU can miss the jolt of a touchdown, so here a disagreement only undoes what was
        learnt. It forbids a take-off while it lasts."""
        filters = self._filters
        if self._finding is Finding.SCALED:
            return
        is_piloted = phase.authority.armed and phase.authority.overridden and not phase.airborne
        has_flown_off = self._finding is Finding.FLOWN_OFF
        disagrees = ratio > (1 if phase.at_rest else WARNING_RATIO)
        if disagrees:
            has_flown_off |= is_piloted and filters.feels_climb
            self._words = self._disagreement()
        if disagrees or not filters.uses_imu:
            self._doubted_s = now_s
            # While we steer, the checkpoints must stay, in case this is no touchdown but a lie.
            if phase.steered and filters.uses_imu and filters.native.drift.calibration_ratio < 1:
                filters.forgive()
            else:
                filters.recalibrate(uses_imu=True)
        is_doubted = now_s - self._doubted_s < 2 * GLITCH_S
        moves = filters.shown_speed_m_s > 0
        # A pose that merely repeats may be of a vehicle that is carried with its markers hidden.
        is_seen_still = phase.at_rest and not (moves or self._circumstances.is_pose_repeated)
        doubted_s = self._doubted_at_rest.held_s(is_doubted and is_seen_still, now_s)
        may_fly = phase.authority.armed and self._circumstances.has_throttle
        if has_flown_off and may_fly and (is_doubted or not moves):
            self._finding = Finding.FLOWN_OFF
            self._journal.warn(now_s, self._cause, "flown off")
        elif is_doubted and (doubted_s > USUAL_S or self._finding is Finding.IMU_UNUSED):
            self._finding = Finding.IMU_UNUSED
        else:
            self._finding = Finding.DOUBTED if is_doubted else Finding.AGREED

    def _vote(self, now_s: float, phase: FlightPhase) -> None:
        """The commands decide. The filters part further as time goes on, so for a while a vote can
        be overturned."""
        filters = self._filters
        if not self.leaves_mocap and self._is_under_floor:
            self._finding = Finding.MOCAP_WRONG
            self._votes_until_s = -math.inf
        elif self.leaves_mocap and phase.steered and self._has_reckoned_through_floor:
            self._finding = Finding.IMU_WRONG
            self._votes_until_s = -math.inf
        if phase.authority.overridden:
            self._favours_poses = False
        may_move = phase.under_way or phase.authority.overridden
        if may_move and not phase.steered and self._finding is Finding.UNDECIDED:
            # Before lift-off or under the pilot, to leave the mocap does no harm.
            self._finding = Finding.MOCAP_SUSPECT
            self._votes_until_s = now_s + USUAL_S
        if self._finding is Finding.MOCAP_SUSPECT and phase.steered and not self._was_steered:
            self._votes_until_s = now_s + USUAL_S  # Only now do the commands have a say.
        elif self._finding is Finding.MOCAP_WRONG and not phase.steered:
            self._votes_until_s = -math.inf
        # A touchdown that only one of the two sensors shows would speak against that one.
        is_decided = self._finding in (Finding.MOCAP_WRONG, Finding.IMU_WRONG)
        touches = self._is_low(filters.native.selected) and filters.output.velocity[2] < 0
        if not phase.under_way or (is_decided and touches):
            self._votes_until_s = -math.inf
        if now_s > self._votes_until_s or filters.has_jumped:
            return
        of_poses, of_imu = filters.misfits
        # Gusts add to both, and make a small difference mean less.
        margin = DECISIVE_M2_S3 + min(of_poses, of_imu) / GATE
        # Dead reckoning and a landing each add a misfit, so it takes more to overturn a verdict, or
        # the suspicion at a take-off.
        is_suspect = self._finding is Finding.MOCAP_SUSPECT and self._is_taking_off(now_s)
        factor = 2 if is_decided or is_suspect else 1
        # Dead reckoning from the floor has the thrust constant that the IMU itself has fed.
        head_start = DECISIVE_M2_S3 * UNKNOWN_THRUST_DOUBT**2 * self._favours_poses
        # Poses that have never left the floor fit any take-off, since the thrust constant is still
        # a guess. To believe them would cut the motors of a vehicle that flies.
        is_down = self._is_low(POSE_MODEL, within_m=ON_FLOOR_M / 5)
        has_stayed_down = is_down and phase.steered and not phase.may_stand
        if of_poses > factor * of_imu + margin + head_start or has_stayed_down:
            self._finding = Finding.MOCAP_WRONG
        elif of_imu > factor * of_poses + margin:
            self._finding = Finding.IMU_WRONG

    def _is_taking_off(self, now_s: float) -> bool:
        return now_s - self._spun_up_s < FIRST_FLIGHT_S

    def _is_low(self, instance: int, within_m: float = ON_FLOOR_M) -> bool:
        return abs(self._filters.position(instance)[2] - self._circumstances.surface_m) < within_m

    @property
    def _is_under_floor(self) -> bool:
        """Whether the poses have sunk through the floor, as no vehicle does."""
        return self._filters.position(POSE_MODEL)[2] < self._circumstances.lowest_m - 2 * ON_FLOOR_M

    @property
    def _has_reckoned_through_floor(self) -> bool:
        """Whether dead reckoning has sunk further through the floor than a touchdown takes it,
        while the poses show a climb. To land on those errs downward, whereas an IMU that reads low
        would fly the vehicle away."""
        filters = self._filters
        floor_m = self._circumstances.lowest_m
        has_sunk = filters.position(IMU_MODEL)[2] < floor_m - 4 * ON_FLOOR_M
        is_up = filters.position(POSE_MODEL)[2] > floor_m + 2 * ON_FLOOR_M
        climbs = filters.native.smoothed_velocity[2] > filters.least_speed_m_s
        of_poses, of_imu = filters.misfits
        has_support = self._favours_poses or of_poses < of_imu
        are_credible = has_support and filters.are_both_heard and not filters.has_jumped
        return has_sunk and is_up and climbs and are_credible

    def _select(self) -> None:
        finding, filters = self._finding, self._filters
        reckons = finding in (Finding.MOCAP_WRONG, Finding.MOCAP_SUSPECT)
        self.leaves_mocap = reckons or finding is Finding.FLOWN_OFF
        if reckons:
            if filters.native.started and not filters.native.filters[IMU_MODEL].size:
                filters.dead_reckon()  # The filters have started anew since the dispute began.
            filters.select(IMU_MODEL)
        elif finding in IMU_STATUS and filters.uses_imu and not self._tracking.lost:
            filters.select(POSE_MODEL)
        else:
            filters.select(POSE_IMU)

    @property
    def _cause(self) -> str:
        return self._finding.cause.format(kind=self._kind, words=self._words)

    def _table(self, ratio: float, is_felt: bool) -> Health:
        finding = self._finding
        bank = self._filters.native
        position_ratio, attitude_ratio, force_ratio = self._filters.take_test_ratios()
        position_status = self._tracking.position_status
        imu_status = Status.FUSING if is_felt else Status.REJECTED
        cause = ""
        if finding is not Finding.AGREED:
            position_status = Status.FAILED if self.leaves_mocap else position_status
            imu_status = IMU_STATUS.get(finding, imu_status)
            cause = "" if finding is Finding.IMU_UNUSED else self._cause
        grounds = finding in GROUNDING
        if not (self._tracking.has_stood_still or grounds):
            speed_m_s = math.hypot(*self._filters.native.smoothed_velocity)
            cause = f"the {self._kind} has shown the vehicle moving, now at {speed_m_s:.1f} m/s"
        position_ratio = max(position_ratio, ratio)
        position = SourceHealth(position_status, position_ratio, bank.jumps, bank.last_jump_m)
        attitude = SourceHealth(
            self._tracking.attitude_status, attitude_ratio, bank.attitude_jumps, bank.last_jump_rad
        )
        return Health(position, attitude, SourceHealth(imu_status, force_ratio), cause, grounds)

    def _disagreement(self) -> str:
        """Says what the worst test shows, and what most often causes that."""
        bank, kind = self._filters.native, self._kind
        drift, scale = bank.drift, bank.scale
        state = bank.filters[POSE_IMU].state
        scale_ratio = max(scale.ratio, scale.unmoved_ratio)
        worst = max(drift.ratio, scale_ratio, drift.calibration_ratio, bank.turns.ratio)
        if worst == bank.turns.ratio:
            return f"the {kind} turns differently from the gyro; check {BODY}"
        if worst == drift.calibration_ratio:
            turn_deg = math.degrees(math.hypot(*state.mounting))
            return (
                f"the tracked body would have to be {turn_deg:.0f}° off the IMU, and the IMU have "
                f"a bias of {point_text(state.accel_bias)} m/s²; check the IMU's units and "
                f"calibration, and {BODY}"
            )
        if worst == scale_ratio:
            scales = point_text(scale.factors)
            return (
                f"the {kind} shows {scales} times the accelerations that the IMU feels; check its "
                f"units, that no axis is mirrored or swapped, and {BODY}"
            )
        felt = list(drift.felt_m_s2)
        seen = [felt[i] + drift.missed_m_s2[i] for i in range(3)]
        return (
            f"the {kind} shows an acceleration of {point_text(seen)} m/s² where the IMU feels "
            f"{point_text(felt)}; check that it tracks this vehicle and does not drift, that no "
            f"axis is mirrored or swapped, and {BODY}"
        )
