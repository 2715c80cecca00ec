"""What becomes of a position source that stops or jumps.

The filters never see a jump, since it is taken off the samples. It is let through to the estimate
later, and gently, if the source has shown that it still follows the vehicle.
"""

import math

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.signals import SUPERVISION_S
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.common.vectors import Vector3, vector3
from mav_nmpc.eskf.binding import core
from mav_nmpc.estimation.filters import MOVING_M_S, POSE_MODEL, FilterBank
from mav_nmpc.estimation.noise import GATE, GLITCH_S, MEMORY_S, POSITION_M, SLIP_M, USUAL_S
from mav_nmpc.estimation.values import FlightPhase, Jump, Status

MOCAP_LOST_S = GLITCH_S  # Dead reckoning in the simulator stays within centimetres for this long.
PROBATION_S = 0.25  # The velocity of a filter that starts anew has settled in half of this.
STILL_S = 2 * GLITCH_S  # Poses must stay in place for this long before a take-off.
FOLLOWED_ASIDE_M = 1.0  # To chase more would be to fly somewhere that nobody has asked for.
FOLLOWED_UP_M = 0.45  # More could put a vehicle that hovers low into the floor.

NOWHERE = (0.0, 0.0, 0.0)


class Tracking:
    """The health of the source's position and attitude, as far as gaps and jumps go.

    `followed` is added to the filters' position. `jumps` counts the times that the source has been
    let move the vehicle.
    """

    def __init__(self, journal: Journal, filters: FilterBank) -> None:
        self.lost = True
        self.jump = Jump.NONE
        self.jumps = 0
        self.followed: Vector3 = NOWHERE
        self.last_seen_s = -math.inf
        self.seen_since_s = math.inf
        self.position_status = Status.REJECTED
        self.attitude_status = Status.REJECTED
        self.has_stood_still = True
        self._stood: tuple[float, Vector3] | None = None  # This is when, and where.
        self._moved_s = -math.inf
        self._journal = journal
        self._filters = filters
        self._agreeing = Stopwatch()
        self._lately: Vector3 = NOWHERE  # What has been followed, with a fading memory.
        self._probation_s = -math.inf
        self._keeps_attitude_jump = False
        journal.clear("mocap attitude")

    def update(self, now_s: float, phase: FlightPhase, latency_s: float, kind: str) -> None:
        """`latency_s` is how long after its time a sample arrives."""
        bank = self._filters.native
        if not bank.started:
            return
        heard_s = bank.heard_s + latency_s
        has_jumped = self._filters.has_jumped
        if not (has_jumped or bank.is_held_out):
            self.note_seen(heard_s)
        if now_s - self.last_seen_s > MOCAP_LOST_S and not self.lost:
            self._lose(now_s, has_jumped and phase.under_way)

        if not phase.under_way:
            self._believe_on_ground(now_s, heard_s, kind)
        elif self.lost:
            self._try_probation(now_s, heard_s, phase, kind)
        elif bank.jumps and self.jump is Jump.NONE and now_s - bank.jumped_s > PROBATION_S:
            self._follow()
        self._watch_attitude(now_s, phase, kind)
        self._watch_standing(now_s, phase)

        is_heard = now_s - heard_s < PROBATION_S
        if not (self.lost or has_jumped) and is_heard:
            self.position_status = Status.FUSING
        elif self.lost and is_heard:
            self.position_status = Status.ON_PROBATION
        else:
            self.position_status = Status.REJECTED

    def note_seen(self, heard_s: float) -> None:
        if heard_s - self.last_seen_s > MOCAP_LOST_S:
            self.seen_since_s = heard_s
        self.last_seen_s = heard_s
        self.lost = False

    def start_anew(self) -> None:
        """Believes the source as it is, from its next sample on."""
        self._filters.restart()
        self.jumps += 1
        self.followed = self._lately = NOWHERE
        self.jump = Jump.NONE
        self._probation_s = -math.inf
        self._keeps_attitude_jump = False

    def _lose(self, now_s: float, has_jumped: bool) -> None:
        self.lost = True
        self._agreeing = Stopwatch()
        self._filters.hold_out()
        if has_jumped:
            # A source that jumps again and again could lead the vehicle off, a probation at a time.
            is_first = now_s - self._probation_s > MEMORY_S and self.jump is Jump.NONE
            # One that has turned as it jumped shows another body, or has other axes.
            has_turned = self._filters.native.attitude_jump[0] != 1.0
            self.jump = Jump.ON_PROBATION if is_first and not has_turned else Jump.REPEATED
            self._probation_s = now_s

    def _believe_on_ground(self, now_s: float, heard_s: float, kind: str) -> None:
        bank = self._filters.native
        if now_s - heard_s > PROBATION_S or now_s - bank.jumped_s < PROBATION_S:
            return
        if not (self.lost or any(bank.pending)):
            self.jumps += math.dist(self.followed, bank.jump) > SLIP_M
            self.followed = vector3(bank.jump)
            self.jump = Jump.NONE
            return
        if any(bank.pending):
            message = f"{kind} moved the vehicle by {math.hypot(*bank.pending):.2f} m; following it"
            self._journal.warn(now_s, message, "mocap jump")
        self.start_anew()

    def _try_probation(self, now_s: float, heard_s: float, phase: FlightPhase, kind: str) -> None:
        """A source that is back where it should be passes at once. One that is elsewhere may be
        tracking another body, so it must show the vehicle's own motion, which a descent gives."""
        filters, bank = self._filters, self._filters.native
        is_heard = now_s - heard_s < PROBATION_S / 2 + SUPERVISION_S
        is_long_lost = not phase.steered and now_s - self.last_seen_s > USUAL_S
        # One that has jumped must move, so that the tests can hold it against the IMU.
        moves = self.jump is Jump.ON_PROBATION and filters.shown_speed_m_s > 0
        if is_long_lost and is_heard and (self.jump is Jump.NONE or moves):
            self.start_anew()  # Dead reckoning is worth nothing by now.
            return
        slip, slip_sigmas = filters.separation(core.ESKF_VELOCITY, 0.0)
        # A source that has jumped gains nothing from how uncertain dead reckoning has become.
        if self.jump is Jump.ON_PROBATION and math.hypot(*slip) > filters.least_speed_m_s:
            slip_sigmas = math.inf
        agrees = is_heard and slip_sigmas < GATE / 2 and now_s - bank.jumped_s > PROBATION_S
        if self._agreeing.held_s(agrees, now_s) < PROBATION_S or self.jump is Jump.REPEATED:
            return
        offset, offset_sigmas = filters.separation(core.ESKF_POSITION, SLIP_M / (GATE / 2))
        is_near = self.jump is not Jump.ON_PROBATION and offset_sigmas < GATE / 2
        if not (is_near or filters.shown_speed_m_s):
            return
        filters.readmit(keeps_jump=not is_near)
        self.note_seen(heard_s)
        self.seen_since_s = now_s - PROBATION_S
        if is_near:
            return
        has_room = self.jump is not Jump.TOO_FAR and self._has_room()
        self.jump = Jump.NONE if has_room else Jump.TOO_FAR
        self.jumps += has_room
        outcome = "following it" if has_room else "that is too far to follow"
        moved = f"{kind} moved the vehicle by {math.hypot(*offset):.2f} m"
        self._journal.warn(now_s, f"{moved} and keeps it there; {outcome}", "mocap jump")

    def _withheld(self) -> Vector3:
        bank = self._filters.native
        return vector3(bank.jump[i] - bank.pending[i] - self.followed[i] for i in range(3))

    def _has_room(self) -> bool:
        x, y, z = map(sum, zip(self._lately, self._withheld(), strict=True))
        return bool(math.hypot(x, y) <= FOLLOWED_ASIDE_M and abs(z) <= FOLLOWED_UP_M)

    def _follow(self) -> None:
        """Lets a little of what is withheld through."""
        withheld = self._withheld()
        if not self._has_room():
            self.jump = Jump.TOO_FAR
            return
        share = min(MOVING_M_S * SUPERVISION_S / (math.hypot(*withheld) + 1e-9), 1.0)
        kept = 1 - SUPERVISION_S / MEMORY_S
        self.followed = vector3(self.followed[i] + share * withheld[i] for i in range(3))
        self._lately = vector3(kept * self._lately[i] + share * withheld[i] for i in range(3))

    def _watch_standing(self, now_s: float, phase: FlightPhase) -> None:
        """No IMU tells a slow body from a standing one, but a vehicle at rest does not move."""
        if not phase.at_rest:
            self._stood = None
            self._moved_s = -math.inf
        else:
            place = self._filters.position(POSE_MODEL)
            since_s, stood_at = self._stood or (-math.inf, place)
            still_m = 2 * GATE * max(self._filters.native.position_noise_m, POSITION_M)
            has_moved = math.dist(place, stood_at) > still_m
            if has_moved:
                self._moved_s = now_s
            if has_moved or now_s - since_s > STILL_S:
                self._stood = (now_s, place)
        self.has_stood_still = now_s - self._moved_s > STILL_S

    def _watch_attitude(self, now_s: float, phase: FlightPhase, kind: str) -> None:
        """In flight a lasting jump means mistaken markers. On the ground it may be the truth."""
        bank = self._filters.native
        is_taken_off = bank.attitude_jumps > 0 and bank.attitude_jump[0] != 1.0
        lasts = is_taken_off and now_s - bank.attitude_jumped_s > MOCAP_LOST_S
        self._keeps_attitude_jump = is_taken_off and (self._keeps_attitude_jump or phase.under_way)
        if lasts and not self._keeps_attitude_jump and bank.started:
            advice = "check the heading before you take off"
            message = f"the {kind} attitude jumped on the ground; {advice}"
            self._journal.warn(now_s, message, "attitude jump")
            self.start_anew()
        stands = lasts and self._keeps_attitude_jump
        if stands or self.attitude_status is Status.ON_PROBATION:
            message = (
                f"the {kind} attitude jumped and stays there, as when markers are mistaken; flying "
                "on with the jump taken off"
            )
            self._journal.fault(now_s, "mocap attitude", stands, message)
        if stands:
            self.attitude_status = Status.ON_PROBATION
        elif self.lost or self._filters.attitude_ratio > 1:
            self.attitude_status = Status.REJECTED
        else:
            self.attitude_status = Status.FUSING
