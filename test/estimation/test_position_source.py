"""What a source says of itself changes how its samples are taken."""

import numpy as np
import pytest

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.signals import Authority, ImuSample, MocapSample
from mav_nmpc.config import config_from
from mav_nmpc.estimation.estimator import Estimator
from mav_nmpc.estimation.values import FlightPhase, PositionSource, Status

CONFIG = config_from({})
BY_HAND = FlightPhase(
    airborne=True,
    may_stand=False,
    at_rest=False,
    spinning_up=False,
    steered=False,
    authority=Authority(armed=True, overridden=True),
)


def hover(x_of, source_of, duration_s=8.0):
    """The estimates of a vehicle that is still, while its source puts it at `x_of` the time."""
    estimator, random, estimates = Estimator(Journal(), CONFIG), np.random.default_rng(0), []
    for tick in range(round(100 * duration_s)):
        now_s = tick / 100
        force, rate = random.normal((0, 0, 9.81), 0.1), random.normal(0, 0.01, 3)
        estimator.add_imu([ImuSample(tuple(force), tuple(rate)).row(now_s)])
        position = tuple(random.normal((x_of(now_s), 0, 1), 0.0005))
        sample = MocapSample(now_s, position, (1.0, 0.0, 0.0, 0.0))
        estimator.add_mocap(sample, now_s, source_of(now_s))
        if tick % 5 == 4:
            estimates.append(estimator.update(now_s, BY_HAND, CONFIG))
    return estimates


@pytest.mark.parametrize("is_announced", [True, False])
def test_a_jump_is_followed_with_no_probation_only_if_it_is_announced(is_announced):
    estimates = hover(
        lambda t: 0.5 * (t > 3), lambda t: PositionSource(reset_count=int(is_announced and t > 3))
    )
    vehicle, health = estimates[-1].vehicle, estimates[-1].sensors.health.position
    assert (health.resets, health.last_reset) == (1, pytest.approx(0.5, abs=0.01))
    assert health.status is (Status.FUSING if is_announced else Status.ON_PROBATION)
    assert (vehicle.position[0] == pytest.approx(0.5, abs=0.01)) == is_announced


@pytest.mark.parametrize("has_fused_imu", [True, False])
def test_the_imu_is_no_witness_against_a_source_that_has_fused_it(has_fused_imu):
    source = PositionSource(kind="odometry", has_fused_imu=has_fused_imu)
    health = hover(lambda t: max(t - 6, 0) ** 2, lambda t: source)[-1].sensors.health
    assert health.grounds != has_fused_imu
    assert has_fused_imu or "the odometry" in health.cause


def test_a_source_that_owns_to_a_large_variance_is_followed_less():
    def step_m(variance_m2):
        estimates = hover(lambda t: 0.01 * (t > 3), lambda t: PositionSource("x", variance_m2), 3.1)
        return estimates[-1].vehicle.position[0]

    assert step_m(0.3**2) < step_m(0.0) / 3
