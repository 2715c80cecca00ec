"""Every reason for which a flight has to end, and the sign that a landing is over.

The rows of `modes.py` act on them, and `planning/descent.py` chooses the place and the speed.
"""

from enum import IntEnum
from typing import NamedTuple

from mav_nmpc.common.signals import GRAVITY_M_S2
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.estimation.estimator import Estimate
from mav_nmpc.estimation.values import Jump
from mav_nmpc.flight.guard import Verdict
from mav_nmpc.flight.modes import BLIND, State
from mav_nmpc.flight.touchdown import BlindTouchdown

TOUCHDOWN_THRUST_SHARE = 0.6  # With this share of its hover thrust, a vehicle in the air falls.
ALOFT_THRUST_SHARE = 0.33  # Up there, it may instead have lost its payload or met an updraught.
TOUCHDOWN_S = 0.25  # In this time such a fall would show.


class Until(IntEnum):
    """How long a vehicle that had to land stays down. A longer ban replaces a shorter one."""

    LANDED = 1
    DISARMED = 2
    THE_END = 3


class Grounding(NamedTuple):
    """Why the vehicle must land, and takes no order to fly. Its `fault` stands meanwhile.

    The landing `is_urgent` if the vehicle may not be able to fly for much longer.
    """

    reason: str
    until: Until
    fault: str = ""
    is_urgent: bool = False


SHUTTING_DOWN = Grounding("the node is shutting down", Until.THE_END)
OUT_OF_THRUST = Grounding("there is too little thrust left", Until.LANDED, is_urgent=True)
OUT_OF_TILT = Grounding(
    "it is too far out of balance to be steered; check its motors and propellers",
    Until.DISARMED,
    "out of balance",
    is_urgent=True,
)
OSCILLATING = Grounding(
    "it oscillates, however gently it is steered; check the delay and the autopilot's gains",
    Until.DISARMED,
    "unstable",
    is_urgent=True,
)
LINK_LOST = Grounding("it was landing when the link went down", Until.LANDED)
INTERRUPTED = Grounding("it was landing when the control steps stopped", Until.LANDED)
HOPPED = Grounding("it was caught as it dropped, and nobody has asked it to fly", Until.LANDED)
STUCK = Grounding("it cannot move as it is told; free it", Until.DISARMED, "stuck")
STOPPED = Grounding(
    "it has crashed, hangs or lies over; its motors idle", Until.DISARMED, "stopped"
)
JUMPED = Grounding(
    "the mocap has jumped to a place where the vehicle is not; check that it tracks this vehicle "
    "and not another body, and that its origin has not moved",
    Until.DISARMED,
    "mocap jumped",
)


def grounding_by_sensors(estimate: Estimate, guard: Verdict) -> Grounding | None:
    """The reason to land that the sensors or the guard show in this control step, if any."""
    health = estimate.sensors.health
    if health.grounds:
        return Grounding(health.cause, Until.DISARMED)
    if estimate.vehicle.jump in (Jump.TOO_FAR, Jump.REPEATED):
        return JUMPED
    return STUCK if guard is Verdict.STUCK else None


class LandingSense:
    """Watches the thrust of a vehicle that we steer."""

    def __init__(self) -> None:
        self.blind = BlindTouchdown()
        self._unloaded = Stopwatch()
        self._hover_share = 1.0  # This is throttle^exponent in the last hover before a descent.

    def has_touched_down(self, state: State, estimate: Estimate, now_s: float) -> bool:
        """Something holds the vehicle up: it has far too little thrust, and yet does not sink."""
        vehicle, thrust, ground, _ = estimate
        descends = state in BLIND or state is State.LANDING
        if not descends:
            # At the floor, the lift that has been learnt may be the floor's own.
            hover_m_s2 = GRAVITY_M_S2 if ground.may_stand else thrust.hover_m_s2
            self._hover_share = hover_m_s2 / thrust.constant
        least = TOUCHDOWN_THRUST_SHARE if ground.may_stand else ALOFT_THRUST_SHARE
        is_light = descends and vehicle.thrust_share / self._hover_share < least
        unloaded_s = self._unloaded.held_s(is_light and ground.is_held_up, now_s)
        return (
            unloaded_s >= TOUCHDOWN_S
            or self.blind.thrust_share < ALOFT_THRUST_SHARE
            or (not self.blind.is_settling and self.blind.thrust_share < TOUCHDOWN_THRUST_SHARE)
        )
