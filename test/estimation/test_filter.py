"""The filter by itself, on made-up motion whose errors are those that it assumes."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mav_nmpc.eskf.binding import core
from mav_nmpc.estimation import noise
from mav_nmpc.estimation.filters import POSE_IMU, FilterBank

DT, STEPS, RUNS = 0.01, 1500, 12
SETTLED_STEPS = 300
POSITION_M, ATTITUDE_RAD, FORCE_M_S2, RATE_RAD_S = 0.005, 0.02, 0.3, 0.01
GRAVITY = np.array([0.0, 0.0, 9.81])
PARTS = {
    "position": core.ESKF_POSITION,
    "velocity": core.ESKF_VELOCITY,
    "attitude": core.ESKF_ATTITUDE,
    "gyro_bias": core.ESKF_GYRO_BIAS,
    "accel_bias": core.ESKF_ACCEL_BIAS,
    "mounting": core.ESKF_MOUNTING,
}


def walk(random, prior, per_root_second):
    steps = random.normal(0, per_root_second * math.sqrt(DT), (STEPS, 3))
    return random.normal(0, prior, 3) + steps.cumsum(axis=0)


def swaying(random, size):
    times_s = DT * np.arange(STEPS)[:, None]
    return size * np.cos(random.uniform(1.0, 3.0, 3) * times_s + random.uniform(0, 7, 3))


def flight(random, unsensed):
    """The truth and the samples. `unsensed` multiplies the motion that the IMU misses."""
    rates, accelerations = swaying(random, 0.6), swaying(random, 1.5)
    walks_m_s = (noise.SIDEWAYS_WALK_M_S, noise.SIDEWAYS_WALK_M_S, noise.VERTICAL_WALK_M_S)
    missed_m_s = unsensed * random.normal(size=(STEPS, 3)) * walks_m_s * math.sqrt(DT)
    tilting = np.hypot(rates[:, 0], rates[:, 1])
    speeds = np.column_stack([tilting, tilting, rates[:, 2]])
    walks_rad = np.hypot(noise.GYRO_WALK_RAD, noise.GYRO_WALK_PER_RATE * speeds)
    missed_rad = unsensed * random.normal(size=(STEPS, 3)) * walks_rad * math.sqrt(DT)

    def halfway(values):
        return (values + np.roll(values, 1, axis=0)) / 2

    velocities = (DT * halfway(accelerations) + missed_m_s).cumsum(axis=0)
    attitudes = [Rotation.identity()]
    for turn in Rotation.from_rotvec(DT * halfway(rates) + missed_rad)[1:]:
        attitudes.append(attitudes[-1] * turn)
    per_bias = 1 / math.sqrt(noise.BIAS_MEMORY_S)
    truth = {
        "position": (DT * halfway(velocities)).cumsum(axis=0),
        "velocity": velocities,
        "attitude": Rotation.concatenate(attitudes),
        "gyro_bias": walk(random, noise.GYRO_BIAS_RAD_S, noise.GYRO_BIAS_RAD_S * per_bias),
        "accel_bias": walk(random, noise.ACCEL_BIAS_M_S2, noise.ACCEL_BIAS_M_S2 * per_bias),
        "mounting": walk(random, noise.MOUNTING_RAD, noise.MOUNTING_WALK_RAD),
    }
    forces = truth["attitude"].inv().apply(accelerations + GRAVITY) + truth["accel_bias"]
    mistimed_m = noise.TIMING_S * np.linalg.norm(velocities, axis=1, keepdims=True)
    tracked = truth["attitude"] * Rotation.from_rotvec(truth["mounting"])
    tracked *= Rotation.from_rotvec(random.normal(0, ATTITUDE_RAD, (STEPS, 3)))
    samples = (
        random.normal(forces, FORCE_M_S2),
        random.normal(rates + truth["gyro_bias"], RATE_RAD_S),
        random.normal(truth["position"], np.hypot(POSITION_M, mistimed_m)),
        np.roll(tracked.as_quat(), 1, axis=1),
    )
    return truth, zip(*(each.tolist() for each in samples), strict=True)


def error_of(part, true, state):
    if part != "attitude":
        return true - list(getattr(state, part))
    return (true * Rotation.from_quat(np.roll(list(state.attitude), -1)).inv()).as_rotvec()


def normalised_squares(runs, unsensed=1.0):
    """The mean normalised squares of each error and innovation, for each degree of freedom."""
    squares = {}
    for seed in range(runs):
        truth, samples = flight(np.random.default_rng([seed, 24]), unsensed)
        bank = FilterBank(thrust_constant=20.0, drag_per_s=(0.0, 0.0, 0.0))
        native = bank.native.filters[POSE_IMU]
        for step, (force, rate, position, attitude) in enumerate(samples):
            bank.add_imu([(step * DT, *force, *rate, 0.0, 0.0, 0.0, 0.0)])
            bank.advance([(step * DT, position, attitude, 0.0, False)], step * DT)
            if step < SETTLED_STEPS or step % 20:
                continue
            covariance = np.array([list(row) for row in native.covariance])
            for part, first in PARTS.items():
                # The filter's horizon may be a sample behind.
                error = error_of(part, truth[part][round(native.time_s / DT)], native.state)
                block = covariance[first : first + 3, first : first + 3]
                squares.setdefault(part, []).append(error @ np.linalg.solve(block, error))
            for part in ("position", "attitude"):
                ratio = getattr(native, f"{part}_ratio")
                squares.setdefault(f"{part} innovation", []).append((noise.GATE * ratio) ** 2)
        assert bank.native.jumps == 0
    return {name: np.mean(values) / 3 for name, values in squares.items()}


@pytest.fixture(scope="module")
def consistent():
    return normalised_squares(RUNS)


def test_the_positions_innovations_are_as_large_as_their_covariance_says(consistent):
    assert consistent["position innovation"] == pytest.approx(1.0, abs=0.15)


def test_the_attitudes_innovations_are_no_larger_than_their_covariance_says(consistent):
    """They are smaller, as the filter allows for glitches and a wandering lag that are not here."""
    assert 0.35 < consistent["attitude innovation"] < 1.0


@pytest.mark.parametrize("part", PARTS)
def test_errors_are_as_large_as_their_covariance_says(consistent, part):
    """The calibration changes slowly, so each run is about one draw of it, and its band is wide."""
    is_slow = part in ("gyro_bias", "accel_bias", "mounting")
    assert consistent[part] == pytest.approx(1.0, abs=0.5 if is_slow else 0.3)


def test_these_checks_fail_for_sensors_that_are_worse_than_assumed():
    squares = normalised_squares(2, unsensed=2.5)
    assert min(squares["velocity"], squares["attitude"]) > 2.0
