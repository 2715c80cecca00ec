"""The choice of a side for each obstacle, for a fast vehicle."""

import numpy as np
import pytest

from mav_nmpc.planning.lattice import gentlest_line
from mav_nmpc.planning.search import resample


def posts(*places, radius_m=0.6):
    def cost_per_m(grid):
        away_m = np.linalg.norm(grid[:, :, None, :2] - np.array(places), axis=3).min(axis=2)
        return np.where(away_m < radius_m, np.inf, 0.0)

    return cost_per_m


def way(*corners):
    return resample(np.array([(x, y, 1.5) for x, y in corners], float))


def test_a_zigzag_becomes_one_long_bend():
    places = (10, 0.3), (14, -0.3)
    zigzag = way((0, 0), (4, 0), (10, -0.5), (14, 0.5), (24, 0))
    line = resample(gentlest_line(zigzag, posts(*places)))
    beside = [np.interp(x, line[:, 0], line[:, 1]) - y for x, y in places]
    assert beside[0] * beside[1] > 0
    assert min(np.abs(beside)) > 0.5
    assert line[[0, -1]] == pytest.approx(zigzag[[0, -1]])


@pytest.mark.parametrize("side", [-1, 1])
def test_it_passes_on_the_side_that_the_vehicle_is_heading_for(side):
    line = gentlest_line(way((0, 0), (2, 0.5 * side), (20, 0)), posts((6, 0)))
    assert side * np.interp(6, line[:, 0], line[:, 1]) > 0.5


@pytest.mark.parametrize(
    ("corners", "cost"),
    [
        ([(0, 0), (3, 0)], posts((50, 0))),
        ([(0, 0), (-2, 1), (20, 0)], posts((50, 0))),
        ([(0, 0), (20, 0)], posts((10, 0), radius_m=6)),
    ],
    ids=["short", "turning back", "walled off"],
)
def test_there_is_no_line_for_a_way_that_the_lattice_cannot_hold(corners, cost):
    assert gentlest_line(way(*corners), cost) is None
