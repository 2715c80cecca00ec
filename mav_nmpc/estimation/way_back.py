"""Dead reckoning from a moment before the mocap went wrong."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from mav_nmpc.common.signals import GRAVITY_M_S2
from mav_nmpc.common.vectors import Array, vector3
from mav_nmpc.estimation.agreement import Calibration, Sightings
from mav_nmpc.estimation.inertial import (
    DOUBT,
    MISSING,
    POSITION,
    VELOCITY,
    InertialTrack,
    attitudes_of,
)
from mav_nmpc.estimation.values import Fix

LEAST_SIGHTINGS = 4
MOST_DOUBT_M_S = 1.5  # An IMU that may have missed this much speed is no use for dead reckoning.


class Anchor(NamedTuple):
    """Lays the inertial track onto the world, as the mocap showed it up to `time_s`."""

    time_s: float
    calibration: Calibration
    to_world: Array
    origin: Array
    position: Array
    velocity: Array

    def states(self, track: InertialTrack, times_s: Array) -> tuple[Array, Array, Array]:
        """The positions, velocities and rotation matrices that the IMU alone gives."""
        rows, since_s = track.at(times_s - self.calibration.lag_s), (times_s - self.time_s)[:, None]
        weight = np.array([0.0, 0.0, GRAVITY_M_S2 + self.calibration.bias_m_s2])
        moved = rows[:, POSITION] - self.origin[POSITION] - self.origin[VELOCITY] * since_s
        positions = moved @ self.to_world.T + (self.velocity - weight * since_s / 2) * since_s
        velocities = (
            rows[:, VELOCITY] - self.origin[VELOCITY]
        ) @ self.to_world.T - weight * since_s
        attitudes = (
            self.to_world @ attitudes_of(rows) @ np.reshape(self.calibration.mount, (3, 3)).T
        )
        return self.position + positions, self.velocity + velocities, attitudes

    def fix(self, track: InertialTrack, now_s: float) -> Fix:
        (position,), (velocity,), (attitude,) = self.states(track, np.array([now_s]))
        x, y, z, w = Rotation.from_matrix(attitude).as_quat().tolist()
        return Fix(vector3(position.tolist()), vector3(velocity.tolist()), (w, x, y, z))


def anchor_to(
    sightings: Sightings, track: InertialTrack, calibration: Calibration, now_s: float
) -> Anchor | None:
    """Fits the track to these sightings. None if the IMU has not been sound from then to now."""
    times_s, positions, attitudes, _ = sightings
    rows = track.at(np.append(times_s, now_s) - calibration.lag_s)
    doubt_m_s, missing_s = (rows[-1] - rows[0])[[DOUBT, MISSING]]
    if len(times_s) < LEAST_SIGHTINGS or doubt_m_s > MOST_DOUBT_M_S or missing_s:
        return None
    mount = np.reshape(calibration.mount, (3, 3))
    frames = attitudes @ mount @ attitudes_of(rows[:-1]).swapaxes(1, 2)
    left, _, right = np.linalg.svd(frames.mean(axis=0))
    to_world = left @ np.diag([1.0, 1.0, np.linalg.det(left @ right)]) @ right
    unplaced = Anchor(times_s[-1], calibration, to_world, rows[-2], np.zeros(3), np.zeros(3))
    missing = positions - unplaced.states(track, times_s)[0]
    velocity, position = np.polyfit(times_s - times_s[-1], missing, 1)
    return unplaced._replace(position=position, velocity=velocity)
