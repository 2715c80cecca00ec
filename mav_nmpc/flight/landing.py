"""When a flight has to end, and when a landing is over.

`modes.py` decides to land, and `planning/descent.py` chooses the place and the speed.
"""

from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.estimation.estimator import Estimate
from mav_nmpc.flight.modes import BLIND, State

EXHAUSTED_THROTTLE = 0.94  # A hover that needs this much leaves too little to fly on.
EXHAUSTED_S = 0.6  # A gust or a new payload raises the estimate for less than this.
TOUCHDOWN_THRUST_SHARE = 0.6  # With this share of its hover thrust, a vehicle in the air falls.
TOUCHDOWN_S = 0.25  # In this time such a fall would show.


class LandingSense:
    """Watches the thrust of a vehicle that we steer."""

    def __init__(self) -> None:
        self._headroom, self._unloaded = Stopwatch(), Stopwatch()
        self._hover_share = 1.0  # This is throttle^exponent in the last hover before a descent.

    def is_out_of_thrust(self, state: State, estimate: Estimate, now_s: float) -> bool:
        has_headroom = state in BLIND or estimate.thrust.hover_throttle < EXHAUSTED_THROTTLE
        return self._headroom.since_s(has_headroom, now_s) > EXHAUSTED_S

    def has_touched_down(self, state: State, estimate: Estimate, now_s: float) -> bool:
        """Something holds the vehicle up: it has far too little thrust, and yet does not sink."""
        vehicle, thrust, ground = estimate
        descends = state in BLIND or state is State.LANDING
        if not descends:
            self._hover_share = thrust.hover_m_s2 / thrust.constant
        is_light = descends and vehicle.thrust_share / self._hover_share < TOUCHDOWN_THRUST_SHARE
        unloaded_s = self._unloaded.held_s(is_light and ground.is_held_up, now_s)
        return unloaded_s >= TOUCHDOWN_S or vehicle.eased_down
