import numpy as np
import pytest

from mav_nmpc.common.signals import Authority, ImuSample
from mav_nmpc.config import config_from
from mav_thrust_estimator.ekf import ThrustEkf
from mav_thrust_estimator.estimator import ThrustEstimator

OURS = Authority(armed=True, offboard=True)


def feed(estimator, start_s, duration_s, throttle, force, authority=OURS, airborne=True, hertz=400):
    for time_s in np.arange(start_s, start_s + duration_s, 1 / hertz):
        estimator.on_status(authority, time_s)
        estimator.on_airborne(airborne, time_s)
        if throttle is not None:
            estimator.on_command(throttle, time_s)
        estimator.on_imu_rows([ImuSample((0.0, 0.0, force), (0.0, 0.0, 0.0)).row(time_s)])
    return estimator.estimate


def test_one_update_is_the_kalman_filters():
    ekf = ThrustEkf(20.0, 100.0)
    assert ekf.correct(9.0, 0.36, 1.0)
    gain = 100 * 0.36 / (100 * 0.36**2 + 1)
    assert (ekf.constant, ekf.variance) == pytest.approx((20 + gain * 1.8, 100 * (1 - gain * 0.36)))


@pytest.mark.parametrize("direct_estimate", [9.7, 98.2, -30.0, float("nan")])
def test_outliers_beyond_one_to_ten_g_change_nothing(direct_estimate):
    ekf = ThrustEkf(20.0, 100.0)
    assert not ekf.correct(direct_estimate * 0.25, 0.25, 1.0)
    assert (ekf.constant, ekf.variance) == (20.0, 100.0)


@pytest.mark.parametrize("exponent", [1.0, 2.0])
def test_it_learns_either_curve_in_the_air(exponent):
    estimator = ThrustEstimator(config_from({"thrust.exponent": exponent}))
    assert feed(estimator, 0, 1, 0.45, 9.81)[0] == pytest.approx(9.81 / 0.45**exponent, rel=0.005)


@pytest.mark.parametrize(
    "circumstance",
    [
        {"airborne": False},
        {"authority": OURS._replace(overridden=True)},
        {"authority": OURS._replace(throttle_limited=True)},
        {"authority": OURS._replace(offboard=False)},
        {"authority": OURS._replace(armed=False)},
        {"throttle": None},
    ],
)
def test_it_learns_nothing_unless_our_throttle_carries_the_vehicle(circumstance):
    estimator = ThrustEstimator(config_from({}))
    estimator.on_command(0.5, -1.0)
    assert feed(estimator, 0, 2, **{"throttle": 0.5, "force": 9.81, **circumstance}) is None
    assert not estimator.learning


def test_the_first_guess_is_published_at_once():
    estimator = ThrustEstimator(config_from({"thrust.hover_throttle": 0.5}))
    assert estimator.estimate == pytest.approx((39.24, 100))


def test_the_process_noise_is_per_second_whatever_the_imu_rate():
    for hertz in (100, 1000):
        estimator = ThrustEstimator(config_from({"thrust.hover_throttle": 0.5}))
        variance = feed(estimator, 0, 10, 0.5, 9.81, airborne=False, hertz=hertz)[1]
        assert variance - 100 == pytest.approx(0.01, rel=0.02)
