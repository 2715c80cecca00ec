"""Watches how much thrust and tilt the vehicle has to spare, says when either runs short, and
calls for a landing while that can still be a gentle one."""

import math
from collections import deque

import numpy as np

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.signals import GRAVITY_M_S2, SUPERVISION_S
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.config import Config
from mav_nmpc.estimation.attitude import MOST_TRIM_RAD
from mav_nmpc.estimation.estimator import Estimate
from mav_nmpc.estimation.health import ON_FLOOR_M
from mav_nmpc.estimation.noise import FIRST_FLIGHT_S
from mav_nmpc.estimation.thrust import MAX_THROTTLE, Thrust
from mav_nmpc.flight.landing import OUT_OF_THRUST, OUT_OF_TILT, Grounding
from mav_nmpc.planning.descent import APPROACH_M_S

LOW_STICK = "the throttle stick leaves too little thrust; raise it"
LOW_THRUST = "the motors have too little thrust to spare; check the battery and the payload"
STICK_BINDS = "the throttle stick leaves too little thrust to keep up with the trajectory; raise it"
MOTORS_BIND = "there is too little thrust to keep up with the trajectory; fly it more slowly"

LEAST_SPARE_THROTTLE = 0.015  # With less than this beyond a hover, thrust is short.
SHORT_S = 0.005
"""The lack is summed over time, and named at this. That is at once for a lack of a tenth, and after
a second for one that is within the estimate's noise."""
EXHAUSTED_THROTTLE = 0.94  # A hover that needs this much leaves too little to fly on.
EXHAUSTED_S = 0.6  # A gust or a new payload raises the estimate for less than this.
SINKING_S = 1.5  # A pilot gets this long to raise a stick that cannot hold the vehicle up.
BEHIND_M, BEHIND_S = 0.3, 1.0
"""A vehicle that is this far behind, on all its thrust, cannot keep up. That stands for a while."""

TREND_S = (1.5, 3.5, 12.0)  # A trend is looked for over each of these times.
STRAIGHT_SHARE = (
    0.15  # It keeps this near to a straight line, which a new load or a swing does not.
)
LEAST_DECLINE = 0.08  # A smaller loss of thrust may be the estimate's own error.
PRESSING_RATIO = 1.4  # With more of its hover thrust, it can wait and see if this is a new load.
STEADY_M_S = 1.5  # A faster flight has errors of the drag that last for the shortest of those.
SETTLING_S = 2.5  # After a take-off or a hand-over, the estimate itself drifts for this long.
LANDING_RESERVE = 1.05  # It should touch down with this much of its hover thrust.
LANDING_S = 3.5  # A landing takes this long beyond its descent, and the estimate is late.

WEAK_RAD = 0.13  # A trim this large is no longer a matter of calibration.
WEAK_S = 0.8  # A knock, or a manoeuvre on a model that is still wrong, looks so for less than this.
LEAST_STEERING_RAD = 0.1  # With less tilt than this left beyond the trim, it cannot keep its place.
DRIFTING_M_S = 0.5  # A vehicle that hangs in a net swings slower than this.
SIDES = ("front", "front left", "left", "rear left", "rear", "rear right", "right", "front right")


class ThrustTrend:
    """Tells how long the thrust will last, if it falls steadily as a failing battery's does."""

    def __init__(self) -> None:
        self._strengths: deque[float] = deque(maxlen=round(TREND_S[-1] / SUPERVISION_S) + 1)

    def lasts_s(self, thrust: Thrust, is_steady: bool) -> float:
        """It goes by the stick as it is now, since a stick that moves is no trend."""
        strengths = self._strengths
        strengths.append(strength := thrust.constant / thrust.hover_m_s2)
        ratio = thrust.most_m_s2 / thrust.hover_m_s2
        is_pressing = is_steady and ratio < PRESSING_RATIO
        for span_s in TREND_S[0 if is_pressing else 1 :]:
            count = round(span_s / SUPERVISION_S) + 1
            if len(strengths) < count or strength > (1 - LEAST_DECLINE) * strengths[-count]:
                continue
            recent = np.array(strengths)[-count:]
            loss = recent[0] - strength
            line = np.linspace(recent[0], strength, count)
            if np.abs(recent - line).max() < STRAIGHT_SHARE * loss:
                return float(strength * (1 - LANDING_RESERVE / ratio) * span_s / loss)
        return math.inf


class Reserves:
    """Call `watch` in each control step in which we steer on the mocap, and else `stand_down`.

    `grounding` is the reason to land that the last step has shown, if there is one.
    """

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._is_watching = True
        self.stand_down()

    def stand_down(self) -> None:
        if not self._is_watching:
            return
        self._is_watching = False
        self.grounding: Grounding | None = None
        self._lack_s = 0.0
        self._behind_s = -math.inf
        self._exhausted = Stopwatch()
        self._sinking = Stopwatch()
        self._watching = Stopwatch()
        self._steady = Stopwatch()
        self._unbalanced = Stopwatch()
        self._pressed = Stopwatch()
        self._trend = ThrustTrend()
        self._is_stick = False
        for fault in ("throttle stick", "low thrust", "weak motor"):
            self._journal.clear(fault)

    def watch(
        self, estimate: Estimate, is_capped: bool, behind_m: float, config: Config, now_s: float
    ) -> None:
        """The plan `is_capped` if it takes all the thrust. `behind_m` is the distance to the
        trajectory that is tracked, if one is."""
        self._is_watching = True
        watched_s = self._watching.held_s(True, now_s)
        self._name_shortage(estimate.thrust, behind_m * is_capped, now_s)
        is_out_of_thrust = self._is_out_of_thrust(estimate, is_capped, watched_s, now_s)
        if watched_s > FIRST_FLIGHT_S and self._watch_balance(estimate, config, now_s):
            self.grounding = OUT_OF_TILT
        else:
            self.grounding = OUT_OF_THRUST if is_out_of_thrust else None

    def _name_shortage(self, thrust: Thrust, behind_m: float, now_s: float) -> None:
        if thrust.stick is not None:  # A stick that is no longer heard of still limits it.
            self._is_stick = thrust.stick < MAX_THROTTLE
        is_stick = self._is_stick
        top = MAX_THROTTLE if thrust.stick is None else min(thrust.stick, MAX_THROTTLE)
        needed = thrust.throttle_for(thrust.hover_m_s2 / GRAVITY_M_S2)
        lack = needed + LEAST_SPARE_THROTTLE - top
        self._lack_s = min(max(self._lack_s + lack * SUPERVISION_S, 0.0), 2 * SHORT_S)
        is_short = self._lack_s > SHORT_S
        message = LOW_STICK if is_stick else LOW_THRUST
        if behind_m > BEHIND_M:
            self._behind_s = now_s
            message = message if is_short else STICK_BINDS if is_stick else MOTORS_BIND
        stands = is_short or now_s - self._behind_s < BEHIND_S
        self._journal.fault(now_s, "throttle stick", stands and is_stick, message)
        self._journal.fault(now_s, "low thrust", stands and not is_stick, message)

    def _is_out_of_thrust(
        self, estimate: Estimate, is_capped: bool, watched_s: float, now_s: float
    ) -> bool:
        vehicle, thrust, ground, _ = estimate
        height_m = vehicle.position[2] - ground.surface_m
        is_slow = math.hypot(*vehicle.velocity) < STEADY_M_S
        is_steady = self._steady.held_s(is_slow, now_s) > TREND_S[0]
        lasts_s = self._trend.lasts_s(thrust, is_steady) if watched_s > SETTLING_S else math.inf
        signs = (
            self._exhausted.held_s(thrust.hover_throttle >= EXHAUSTED_THROTTLE, now_s)
            > EXHAUSTED_S,
            self._sinking.held_s(thrust.most_m_s2 < thrust.hover_m_s2, now_s) > SINKING_S,
            # The floor's support hides the shortage of a vehicle that is pressed onto it.
            self._pressed.held_s(is_capped and height_m < ON_FLOOR_M / 2, now_s) > 2 * SINKING_S,
            lasts_s < LANDING_S + height_m / APPROACH_M_S,
        )
        return any(signs)

    def _watch_balance(self, estimate: Estimate, config: Config, now_s: float) -> bool:
        """Returns whether too little tilt is left to steer with."""
        vehicle = estimate.vehicle
        roll, pitch = vehicle.response.trim
        trim_rad = math.hypot(roll, pitch)
        # One that leans and yet stays put is caught on something, which is for the guard to find.
        is_drifting = math.hypot(*vehicle.velocity[:2]) > DRIFTING_M_S
        is_free = is_drifting or math.hypot(*vehicle.tilt) < 2 * WEAK_RAD
        is_free &= not estimate.ground.may_stand  # The floor keeps one that skids on it level.
        lasts = self._unbalanced.held_s(trim_rad > WEAK_RAD and is_free, now_s) > WEAK_S
        if not lasts:
            self._journal.clear("weak motor")
            return False
        bearing = math.atan2(-roll, pitch) - vehicle.heading
        side = SIDES[round(bearing / math.tau * len(SIDES)) % len(SIDES)]
        message = (
            f"the vehicle leans {math.degrees(trim_rad):.0f}° further to its {side} than it is "
            "told; land, and check the motor and the propeller on that side, and the balance"
        )
        self._journal.fault(now_s, "weak motor", True, message)
        most_rad = min(config.limits.tilt, MOST_TRIM_RAD) - LEAST_STEERING_RAD
        return is_drifting and trim_rad > max(most_rad, min(2 * WEAK_RAD, config.limits.tilt))
