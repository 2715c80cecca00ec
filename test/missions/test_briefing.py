import re

import numpy as np
import pytest

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.signals import Trajectory
from mav_nmpc.config import Config, config_from
from mav_nmpc.missions.briefing import brief
from mav_nmpc.missions.trajectory_file import Reading


def circle(radius_m, rate_rad_s, step_s=0.02, height_m=1.5):
    times_s = np.arange(0, 2 * np.pi / rate_rad_s, step_s)
    cos, sin = np.cos(rate_rad_s * times_s), np.sin(rate_rad_s * times_s)
    out, along = np.column_stack([cos, sin, 0 * cos]), np.column_stack([-sin, cos, 0 * cos])
    derivatives = radius_m * rate_rad_s * along, -radius_m * rate_rad_s**2 * out
    positions = radius_m * out + (0, 0, height_m)
    return Reading(Trajectory(times_s, positions, *derivatives), "a circle")


def test_it_says_what_was_read_and_that_it_fits():
    text = brief(circle(2, 0.5), Config(), 1, None).text
    assert text.splitlines() == [
        "Read a circle: 12.6 m in 12.6 s, from (2, 0, 1.5), with a top speed of 1.0 m/s.",
        "It fits the limits.",
        "It fits the arena.",
    ]


@pytest.mark.parametrize(
    ("radius_m", "rate_rad_s", "named"),
    [
        (40, 0.1, "a speed of 4.4 m/s, where limits.speed"),
        (0.1, 9, "a sideways acceleration of 10.0"),
        (2, 1, "a start at a speed of 2.2"),
    ],
)
def test_the_timescale_that_is_advised_fits_with_little_to_spare(radius_m, rate_rad_s, named):
    reading = circle(radius_m, rate_rad_s)
    text = brief(reading, Config(), 0.9, None).text
    assert named in text
    advised = float(re.search(r"timescale of (\S+) would fit", text)[1])
    assert "It fits the limits" in brief(reading, Config(), advised, None).text
    assert "NOT fit the limits" in brief(reading, Config(), 0.7 * advised, None).text


def test_a_timescale_and_an_origin_change_the_whole_motion():
    slow = brief(circle(2, 1), Config(), 2, (0, 5, 3)).trajectory
    expected = circle(2, 0.5, step_s=0.04).trajectory
    assert slow.positions == pytest.approx(expected.positions + np.array([-2, 5, 1.5]))
    for name in ("times_s", "velocities", "accelerations"):
        assert getattr(slow, name) == pytest.approx(getattr(expected, name))


@pytest.mark.parametrize(
    ("height_m", "told"), [(0.1, "It enters the margin"), (3.5, "It does NOT fit the arena")]
)
def test_it_says_what_does_not_fit_the_arena(height_m, told):
    config = config_from({"arena.max": [9, 9, 3]})
    assert told in brief(circle(2, 1, height_m=height_m), config, 1, None).text


def test_a_dense_recording_is_thinned_and_keeps_its_ends():
    reading = circle(2, 1, step_s=0.0007)
    times_s = brief(reading, Config(), 1, None).trajectory.times_s
    assert times_s[[0, -1]].tolist() == reading.trajectory.times_s[[0, -1]].tolist()
    assert np.diff(times_s)[1:-1] == pytest.approx(0.01, abs=0.001)


@pytest.mark.parametrize("timescale", [0, -1, float("nan"), float("inf")])
def test_a_bad_timescale_is_refused(timescale):
    with pytest.raises(InputError, match="timescale"):
        brief(circle(2, 1), Config(), timescale, None)
