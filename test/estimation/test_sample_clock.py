import itertools

import numpy as np
import pytest

from mav_nmpc.estimation.intake import SampleClock

TAKEN_S = np.arange(300) / 100


def times_of(stamps_s, arrivals_s):
    clock = SampleClock()
    return np.array(
        clock.spread([clock.time_of(*pair) for pair in zip(stamps_s, arrivals_s, strict=True)])
    )


def test_good_stamps_on_another_clock_remove_the_jitter_of_arrivals():
    arrivals_s = TAKEN_S + np.random.default_rng(0).uniform(0, 0.008, 300)
    assert np.abs(times_of(TAKEN_S + 1.7e9, arrivals_s) - TAKEN_S)[50:].max() < 0.002


@pytest.mark.parametrize("stamped_on_arrival", [False, True])
def test_a_burst_is_spread_out_again(stamped_on_arrival):
    arrivals_s = (np.arange(300) // 5 * 5 + 4) / 100 + np.arange(300) % 5 * 25e-6
    times_s = times_of(arrivals_s if stamped_on_arrival else TAKEN_S, arrivals_s)
    assert np.abs(times_s - TAKEN_S)[50:].max() < 0.003


@pytest.mark.parametrize(
    "stamps_s",
    [
        0 * TAKEN_S,
        np.nan * TAKEN_S,
        1000 * TAKEN_S,
        TAKEN_S - 5 * (TAKEN_S > 1),
        TAKEN_S + 5 * (TAKEN_S > 1),
    ],
)
def test_useless_stamps_give_way_to_arrivals(stamps_s):
    np.testing.assert_allclose(times_of(stamps_s, TAKEN_S), TAKEN_S, atol=1e-6)


@pytest.mark.parametrize("caught_up_s", [0.002, 0.004])
def test_a_latency_stands_until_the_link_catches_up_little_by_little(caught_up_s):
    clock = SampleClock()
    stamps_s = itertools.count(0.0, 0.005)
    random = np.random.default_rng(0)

    def send(delays_s):
        for delay_s, stamp_s in zip(delays_s, stamps_s, strict=False):
            clock.time_of(stamp_s, stamp_s + delay_s + random.uniform(0, 0.001))

    send([0.0] * 200)
    send([0.2] * 12000)
    assert clock.latency_s == pytest.approx(0.2, abs=0.005)
    send([*np.arange(0.2, 0, -caught_up_s), 0.0])
    assert clock.latency_s == 0
