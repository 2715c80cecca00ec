"""The node's control loop, in outline, against mocaps of several rates."""

import numpy as np
import pytest

from mav_nmpc.ros.nodes.mocap_rhythm import MocapRhythm


def steps_of(rate_hz, arrivals_s):
    """The times of the steps from 2 s to 4 s, and the age of the newest sample at each."""
    rhythm, period_s, waiting = MocapRhythm(), 1 / rate_hz, list(arrivals_s)
    due_s = now_s = 0.0
    steps = []

    def deliver(until_s):
        while waiting and waiting[0] <= until_s:
            rhythm.hear(waiting.pop(0))

    while now_s < 4:
        due_s = max(due_s + period_s, now_s + period_s / 2)
        deliver(due_s)
        now_s = min([due_s + rhythm.patience_s(period_s, due_s), *waiting[:1]])
        deliver(now_s)
        steps.append((now_s, now_s - rhythm.arrival_s))
    return np.array([step for step in steps if step[0] > 2]).T


@pytest.mark.parametrize("phase", [0.1, 0.45, 0.6, 0.95])
@pytest.mark.parametrize(("rate_hz", "mocap_hz"), [(100, 100), (100, 200), (50, 50), (20, 100)])
def test_a_mocap_that_keeps_up_gives_each_step_a_fresh_sample(rate_hz, mocap_hz, phase):
    times_s, ages_s = steps_of(rate_hz, (np.arange(5 * mocap_hz) + phase) / mocap_hz)
    assert len(times_s) >= 0.95 * 2 * rate_hz
    assert ages_s.max() == 0


@pytest.mark.parametrize("phase", [0.1, 0.45, 0.6, 0.95])
def test_a_mocap_that_is_a_little_faster_gives_most_steps_a_fresh_sample(phase):
    times_s, ages_s = steps_of(100, (np.arange(600) + phase) / 120)
    assert len(times_s) >= 0.95 * 200
    assert np.mean(ages_s == 0) > 0.8  # The wait of 4 ms alone would give about half.


@pytest.mark.parametrize(("mocap_hz", "lasts_s"), [(30, 5), (80, 5), (100, 1.5)])
def test_a_slow_or_silent_mocap_does_not_slow_the_steps(mocap_hz, lasts_s):
    times_s, _ = steps_of(100, np.arange(0.003, lasts_s, 1 / mocap_hz))
    assert len(times_s) == pytest.approx(200, abs=1)


@pytest.mark.parametrize(("burst", "jitter_s"), [(2, 0.0), (3, 0.0), (1, 0.008)])
def test_a_mocap_that_comes_unevenly_slows_the_steps_little(burst, jitter_s):
    arrivals_s = np.repeat(np.arange(0.003, 5, burst / 100), burst)
    arrivals_s += np.random.default_rng(0).uniform(0, jitter_s, len(arrivals_s))
    times_s, _ = steps_of(100, np.sort(arrivals_s))
    assert len(times_s) >= 0.93 * 200
