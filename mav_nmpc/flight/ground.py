"""The land detector, which tells whether the vehicle stands or flies."""

import math
from collections import deque

from mav_nmpc.common.rotation import angles_of_up
from mav_nmpc.common.signals import GRAVITY_M_S2, SUPERVISION_S
from mav_nmpc.common.vectors import Vector2
from mav_nmpc.estimation.estimator import Estimate
from mav_nmpc.estimation.health import ON_FLOOR_M
from mav_nmpc.estimation.values import FlightPhase, Ground, ImuReading, StateEstimate

HISTORY_STEPS = 11  # Half a second of heights tells a hover from standing.
TALLEST_M = 0.5  # A vehicle that stood this near the floor stood on it, on tall legs.
SAME_HEIGHT_M, SAME_SURFACE_M = 0.03, 1.0  # Within these, it is where it last stood.
ROSE_M = 0.12  # No mocap error lifts a standing vehicle this far.
STILL_M_S = 0.15  # The speed of a standing vehicle is estimated below this.
MOVED_M, MOVED_NOISES, SPEED_NOISE_PER_S = 0.02, 4, 80  # Real motion is this far above the noise.
LIFTED_M, LIFTED_NOISES, LIFTED_M_S = 0.006, 2.5, 0.08  # This is the least rise that shows.
GLITCH_M, UNMOVED_M_S2 = 0.05, 0.2  # A smaller rise is a glitch if the IMU feels no more than this.
PUSHED_M_S2, PUSHED_STEPS = 1.2, 2  # The IMU of a lifting vehicle shows this much over 1 g.
FELT_CLIMB_M_S, FEELING_S = 0.15, 0.6
"""So does this speed, summed from the force of about this long."""
JITTER_FACTOR, JITTER_CLIMB_S = 3.0, 0.45
"""For a noisy IMU, those two are at least these times its change from one step to the next."""
FALLING_M_S2, FALLING_M_S = 0.6 * GRAVITY_M_S2, 0.6  # Either is a fall: this force, or this speed.
FALLING_STEPS = 3  # The bounce of a landing is over sooner.
HELD_M_S2, HELD_M_S = 0.85 * GRAVITY_M_S2, 0.3  # Likewise for a vehicle that something holds up.
OVER_RAD = 0.35  # No floor is this steep.


class LandDetector:
    """Remembers the recent heights and the place where the vehicle last stood."""

    def __init__(self) -> None:
        self._rest_height_m: float | None = None
        self._is_rest_guessed = False
        self._place = self._rest_place = (0.0, 0.0)
        self._heights_m: deque[float] = deque(maxlen=HISTORY_STEPS)
        self._forces_m_s2: deque[float] = deque(maxlen=HISTORY_STEPS)
        self._pushed_steps = self._jumps = 0
        self._unfelt_steps = FALLING_STEPS
        self._resting_m_s2, self._felt_climb_m_s, self._jitter_m_s2 = GRAVITY_M_S2, 0.0, 0.0

    def note_rest(self, is_guess: bool) -> None:
        """A guess stands until the pilot's stick is heard."""
        if self._heights_m:
            is_known = self._rest_height_m is not None and not self._is_rest_guessed
            self._is_rest_guessed = is_guess and not is_known
            self._rest_height_m = sum(self._heights_m) / len(self._heights_m)
            self._rest_place = self._place

    def forget_rest(self) -> None:
        """What was taken for standing was a hover."""
        self._rest_height_m = None

    def observe(self, estimate: Estimate, phase: FlightPhase, floor_m: float) -> Ground:
        vehicle, imu = estimate.vehicle, estimate.sensors.believed_imu
        if not vehicle.started:
            return Ground()
        (x, y, z), climb_m_s, heights_m = vehicle.position, vehicle.velocity[2], self._heights_m
        if vehicle.jumps != self._jumps:
            self._jumps, self._rest_height_m = vehicle.jumps, None
            heights_m.clear()
        if self._is_rest_guessed and estimate.thrust.stick is not None:
            self.forget_rest()
        heights_m.append(z)
        self._place, rest_m = (x, y), self._rest_height_m
        force = math.hypot(*imu.specific_force_body) if imu else math.inf
        is_felt = imu is not None and not imu.shaking
        pushed_m_s2 = GRAVITY_M_S2 + max(PUSHED_M_S2, JITTER_FACTOR * self._jitter_m_s2)
        self._pushed_steps = self._pushed_steps + 1 if is_felt and force > pushed_m_s2 else 0
        if is_felt:
            self._feel_climb(force, phase.spinning_up)
            self._forces_m_s2.append(force)
        is_weak, is_moving = is_felt and force < FALLING_M_S2, self._is_moving(vehicle)

        same_m = max(SAME_HEIGHT_M, MOVED_NOISES * vehicle.noise_m)
        is_off_floor = z > floor_m + ON_FLOOR_M
        is_back = False
        surface_m = floor_m
        is_near = math.dist((x, y), self._rest_place) < SAME_SURFACE_M
        if rest_m is not None and (rest_m < floor_m + TALLEST_M or is_near):
            is_back = abs(z - rest_m) <= same_m
            surface_m = rest_m if z > rest_m - ON_FLOOR_M else floor_m
        spread_m = max(heights_m) - min(heights_m)
        is_level = len(heights_m) == HISTORY_STEPS and spread_m <= same_m
        rose_m = 0.0 if rest_m is None else z - rest_m
        is_glitch = rose_m < GLITCH_M and abs(force - GRAVITY_M_S2) < UNMOVED_M_S2
        rises = rose_m > LIFTED_M + LIFTED_NOISES * vehicle.noise_m and climb_m_s > LIFTED_M_S
        self._unfelt_steps = 0 if is_felt else self._unfelt_steps + 1
        # One step with no IMU sample is routine, and does not leave it to the mocap alone.
        is_unfelt = self._unfelt_steps > FALLING_STEPS
        shows_fall, fall_m_s = (is_moving, FALLING_M_S) if is_unfelt else (is_weak, STILL_M_S)
        # The estimate follows the IMU at first, so the mocap itself must show that it has sunk.
        if (mocap := estimate.sensors.mocap) and not vehicle.lost and not phase.airborne:
            sunk_m = heights_m[0] - mocap.position[2]
            shows_fall = shows_fall and sunk_m > LIFTED_M + LIFTED_NOISES * vehicle.noise_m
        feels_weight = is_felt and force > HELD_M_S2
        stays_up = (abs(climb_m_s) < HELD_M_S and not is_weak) or (climb_m_s > 0 and feels_weight)
        return Ground(
            rest_height_m=rest_m,
            surface_m=surface_m,
            is_off_floor=is_off_floor,
            may_stand=is_back or not is_off_floor,
            is_still=is_level and math.hypot(*vehicle.velocity[:2]) < 2 * STILL_M_S,
            is_moving=is_moving,
            has_risen=rest_m is not None and z > rest_m + max(ROSE_M, 1.5 * same_m),
            # The IMU shows a lift-off even if the mocap has frozen.
            has_lifted=self._pushed_steps >= PUSHED_STEPS
            or self._felt_climb_m_s > max(FELT_CLIMB_M_S, JITTER_CLIMB_S * self._jitter_m_s2)
            or (rises and not is_glitch),
            is_falling=shows_fall and climb_m_s < -fall_m_s,
            has_dropped=is_weak and self._has_dropped(),
            is_held_up=feels_weight if vehicle.lost and is_felt else stays_up,
            force_jitter_m_s2=self._jitter_m_s2,
        )

    def _feel_climb(self, force_m_s2: float, spinning_up: bool) -> None:
        """A lift-off on little spare thrust shows only in the sum of the force."""
        share, excess_m_s2 = SUPERVISION_S / FEELING_S, force_m_s2 - self._resting_m_s2
        if self._forces_m_s2:
            change_m_s2 = min(abs(force_m_s2 - self._forces_m_s2[-1]), 2 * PUSHED_M_S2)
            self._jitter_m_s2 += share / 2 * (change_m_s2 - self._jitter_m_s2)
        self._resting_m_s2 += share * excess_m_s2 / (5 if spinning_up else 1)
        gained_m_s = SUPERVISION_S * excess_m_s2 - share * self._felt_climb_m_s
        self._felt_climb_m_s = self._felt_climb_m_s + gained_m_s if spinning_up else 0.0

    def _has_dropped(self) -> bool:
        """The IMU shows a fall by itself, in case the mocap does not."""
        forces = list(self._forces_m_s2)
        was_held = sum(force > HELD_M_S2 for force in forces) >= FALLING_STEPS
        return was_held and max(forces[-FALLING_STEPS:]) < FALLING_M_S2

    def _is_moving(self, vehicle: StateEstimate) -> bool:
        """A climb must show in both the height and the speed, which noise does not fake."""
        heights_m, velocity, noise_m = self._heights_m, vehicle.velocity, vehicle.noise_m
        has_moved = abs(heights_m[-1] - heights_m[0]) > MOVED_M + MOVED_NOISES * noise_m
        slides = math.hypot(*velocity[:2]) > STILL_M_S + SPEED_NOISE_PER_S * noise_m
        return (has_moved and abs(velocity[2]) > STILL_M_S) or (slides and len(heights_m) > 1)


def lies_over(imu: ImuReading | None, tilt: Vector2, is_still: bool) -> bool:
    """For a vehicle at idle: it rests on something, at a tilt that each believed sensor shows."""
    if imu is None:
        return is_still and math.hypot(*tilt) > OVER_RAD
    if abs(math.hypot(*imu.specific_force_body) - GRAVITY_M_S2) > GRAVITY_M_S2 / 5:
        return False
    felt = angles_of_up(imu.specific_force_body)
    return min(math.hypot(*felt), math.hypot(*tilt)) > OVER_RAD
