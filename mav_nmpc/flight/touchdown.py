"""Puts a vehicle that descends blind onto the floor, and keeps it there.

Dead reckoning is at its worst just when the vehicle meets the floor. Left to the planner, it would
lean to cancel a speed that it does not have, and skid off on nearly its hover thrust.
"""

import math

from mav_nmpc.common.signals import SUPERVISION_S
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.estimation.estimator import Estimate

CONTACT_M_S2 = 1.0  # Something carries the vehicle if its lift rises by this much.
USUAL_LIFT_S = 2.0  # The lift that lasts this long is wind, or an error of the thrust constant.
NEAR_FLOOR_M = 1.0  # Dead reckoning has the height to within this.
SETTLING_SHARE = 0.75  # With this share of its weight as thrust, a vehicle does not hop again.
SETTLING_PER_S = 1.0  # The share then falls at this rate.
BOUNCE_S = 0.2  # A vehicle that falls for longer has not met the floor after all.
EASING_PER_S = 0.07  # With no IMU, a vehicle that is still 0.5 m up then lands 0.2 m/s faster.


class BlindTouchdown:
    """`thrust_share` caps the thrust, as a share of the weight. While the vehicle `is_settling`, it
    is also told to be level."""

    def __init__(self) -> None:
        self.thrust_share = math.inf
        self.is_settling = False
        self._usual_lift_m_s2 = 0.0
        self._sunk = Stopwatch()
        self._falling = Stopwatch()

    def update(self, is_blind: bool, estimate: Estimate, floor_m: float, now_s: float) -> None:
        vehicle, _, ground, sensors = estimate
        lift_m_s2 = vehicle.disturbance[2]
        imu = sensors.believed_imu
        is_felt = imu is not None and not imu.shaking
        sunk_s = self._sunk.held_s(is_blind and vehicle.position[2] < floor_m, now_s)
        falling_s = self._falling.held_s(self.is_settling and not ground.is_held_up, now_s)
        if not is_blind or falling_s > BOUNCE_S:
            self.thrust_share = math.inf
            self.is_settling = False
            self._usual_lift_m_s2 = lift_m_s2
        elif self.is_settling:
            self.thrust_share -= SETTLING_PER_S * SUPERVISION_S * ground.is_held_up
        elif is_felt:
            rest_m = max(floor_m, ground.rest_height_m or floor_m)
            is_carried = lift_m_s2 - self._usual_lift_m_s2 > CONTACT_M_S2
            self.is_settling = is_carried and vehicle.position[2] < rest_m + NEAR_FLOOR_M
            self.thrust_share = SETTLING_SHARE if self.is_settling else math.inf
            share = SUPERVISION_S / USUAL_LIFT_S
            self._usual_lift_m_s2 += share * (lift_m_s2 - self._usual_lift_m_s2)
        elif sunk_s > BOUNCE_S:
            self.thrust_share = 1 - EASING_PER_S * sunk_s
