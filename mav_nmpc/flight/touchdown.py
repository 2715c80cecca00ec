"""Puts a vehicle that descends blind onto the floor, and keeps it there.

Dead reckoning is at its worst just when the vehicle meets the floor. Left to the planner, it would
lean to cancel a speed that it does not have, and skid off on nearly its hover thrust.
"""

import math
from collections import deque

from mav_nmpc.common.signals import SUPERVISION_S
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.estimation.estimator import Estimate
from mav_nmpc.estimation.values import ImuReading

CONTACT_M_S2 = 1.0  # Something carries the vehicle if it feels this much beyond its thrust.
USUAL_LIFT_S = 2.0  # The lift that lasts this long is wind, or an error of the thrust constant.
NEAR_FLOOR_M = 1.0  # Dead reckoning has the height to within this.
SETTLING_SHARE = 0.75  # With this share of its weight as thrust, a vehicle does not hop again.
SETTLING_PER_S = 1.0  # The share then falls at this rate.
JOLT_S = 0.2  # The force is smoothed over this long, which leaves the jolt of a touchdown.
RECENT_STEPS = 6  # The IMU feels a change of the thrust within this many control steps.
BOUNCE_S = 0.2  # A vehicle that falls for longer has not met the floor after all.
MISSED_S = 1.0  # An IMU that is out for this long below the floor has missed the touchdown.
EASING_PER_S = 0.07  # With no IMU, a vehicle that is still 0.5 m up then lands 0.2 m/s faster.


class BlindTouchdown:
    """`thrust_share` caps the thrust, as a share of the weight. While the vehicle `is_settling`, it
    is also told to be level. It `is_down_unfelt` while it is reckoned under the floor, with no IMU
    to have felt the touchdown."""

    def __init__(self) -> None:
        self.thrust_share = math.inf
        self.is_settling = False
        self.is_down_unfelt = False
        self._usual_lift_m_s2 = 0.0
        self._support_m_s2 = 0.0
        self._thrusts_m_s2: deque[float] = deque(maxlen=RECENT_STEPS)
        self._sunk = Stopwatch()
        self._falling = Stopwatch()
        self._unfelt = Stopwatch()
        self._is_missed = False

    def update(self, is_blind: bool, estimate: Estimate, floor_m: float, now_s: float) -> None:
        vehicle, _, ground, sensors = estimate
        imu = sensors.believed_imu
        is_felt = imu is not None and not imu.shaking
        is_carried = self._feel_support(estimate, imu if is_felt else None)
        sunk_s = self._sunk.held_s(is_blind and vehicle.position[2] < floor_m, now_s)
        # Dead reckoning would show a fall, so it cannot undo what the IMU has felt for a while.
        is_proven = self.thrust_share <= SETTLING_SHARE - SETTLING_PER_S * BOUNCE_S
        falls = not ground.is_held_up and (imu is not None or not is_proven)
        falling_s = self._falling.held_s(self.is_settling and falls, now_s)
        unfelt_s = self._unfelt.held_s(sunk_s > 0 and not is_felt, now_s)
        self._is_missed = sunk_s > 0 and (self._is_missed or unfelt_s > MISSED_S)
        self.is_down_unfelt = sunk_s > 0 and (not is_felt or self._is_missed)
        rest_m = max(floor_m, ground.rest_height_m or floor_m)
        if not is_blind or falling_s > BOUNCE_S:
            self.thrust_share = math.inf
            self.is_settling = False
            self._usual_lift_m_s2 = vehicle.disturbance[2]
            self._support_m_s2 = 0.0
        elif self.is_settling:
            self.thrust_share -= SETTLING_PER_S * SUPERVISION_S * (not falls)
        elif is_carried and vehicle.position[2] < rest_m + NEAR_FLOOR_M:
            self.is_settling = True
            self.thrust_share = min(self.thrust_share, SETTLING_SHARE)
        elif sunk_s > BOUNCE_S and self.is_down_unfelt:
            self.thrust_share = 1 - EASING_PER_S * sunk_s
        elif is_felt:
            self.thrust_share = math.inf

    def _feel_support(self, estimate: Estimate, imu: ImuReading | None) -> bool:
        """Whether the IMU feels more than any recent thrust can explain, however late it is."""
        thrust_m_s2 = estimate.thrust.constant * estimate.vehicle.thrust_share
        self._thrusts_m_s2.append(thrust_m_s2)
        if imu is None:
            return False
        force_m_s2 = imu.specific_force_body[2] - self._usual_lift_m_s2
        excess_m_s2 = force_m_s2 - max(self._thrusts_m_s2)
        self._support_m_s2 += SUPERVISION_S / JOLT_S * (excess_m_s2 - self._support_m_s2)
        self._support_m_s2 = max(self._support_m_s2, -CONTACT_M_S2)
        is_carried = self._support_m_s2 > CONTACT_M_S2 + estimate.ground.force_jitter_m_s2 / 2
        if not (self.is_settling or is_carried):
            share = SUPERVISION_S / USUAL_LIFT_S
            self._usual_lift_m_s2 += share * (force_m_s2 - thrust_m_s2)
        return is_carried
