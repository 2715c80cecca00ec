"""A scan that is taken in a quick turn is turned to fit those before it."""

import math

import numpy as np
import pytest

from mav_nmpc.common.rotation import heading_matrix
from mav_nmpc.world.alignment import Alignment
from mav_nmpc.world.placement import Placed
from mav_nmpc.world.returns import Returns

TREES = np.random.default_rng(0).uniform((-12, -12, 1), (12, 12, 2), (60, 3))


def after(alignment, number, error_deg=0.0, sway_rad_s=3.0, trees=TREES):
    """The vehicle flies at 8 m/s, and scans ten times in a second."""
    pose = np.eye(4)
    pose[:3, 3] = 0.8 * number % 5, 0, 1.5
    offsets = (trees - pose[:3, 3]) @ heading_matrix(math.radians(error_deg)).T
    scan = Placed((), "lidar", number / 10, sway_rad_s=sway_rad_s)
    return alignment.after(scan, Returns(offsets, offsets, pose, 0.0), floor_m=0.0)


@pytest.mark.parametrize("error_deg", [-7, 0, 3])
def test_a_passing_error_of_heading_is_taken_out(error_deg):
    aligned = after(after(Alignment(), 0), 1, error_deg)
    assert math.degrees(aligned.turn_rad) == pytest.approx(-error_deg, abs=0.5)


def test_a_wrong_first_scan_does_not_turn_all_later_ones():
    alignment = after(Alignment(), 0, error_deg=5)
    for number in range(1, 40):
        alignment = after(alignment, number)
    assert abs(math.degrees(alignment.turn_rad)) < 1


def test_a_scan_in_calm_flight_is_left_to_be_tested_as_it_is():
    calm = after(Alignment(), 0, sway_rad_s=0.2)
    assert after(calm, 1, error_deg=3, sway_rad_s=0.2).turn_rad == 0


def test_a_few_things_in_view_turn_nothing():
    assert after(after(Alignment(), 0, trees=TREES[:5]), 1, 4, trees=TREES[:5]).turn_rad == 0
