"""What a node works out itself, to be spared SciPy, is held to SciPy's results."""

import math

import numpy as np
import pytest
from scipy.interpolate import BPoly, CubicSpline
from scipy.spatial.transform import Rotation

from mav_nmpc.common.rotation import angles_of_matrix
from mav_nmpc.planning.splines import Spline, natural_slopes


def points(count):
    """Their times are as uneven as a thousand to one."""
    random = np.random.default_rng(count)
    return np.cumsum(10 ** random.uniform(-2, 1, count)), random.normal(size=(count, 3, 3))


@pytest.mark.parametrize("count", [2, 3, 50])
@pytest.mark.parametrize("derivatives", [1, 2])
def test_a_spline_meets_its_points_and_their_derivatives(count, derivatives):
    times_s, motion = points(count)
    ours = Spline(times_s, motion[:, 0], motion[:, 1], motion[:, 2] if derivatives == 2 else None)
    theirs = BPoly.from_derivatives(times_s, motion[:, : derivatives + 1])
    for asked_s in (times_s, np.linspace(times_s[0], times_s[-1], 200).reshape(4, 50)):
        assert ours(asked_s) == pytest.approx(theirs(asked_s), abs=1e-9)


@pytest.mark.parametrize("count", [2, 3, 500])
def test_the_slopes_are_those_of_the_natural_spline(count):
    times_s, motion = points(count)
    expected = CubicSpline(times_s, motion[:, 0], bc_type="natural")(times_s, 1)
    assert natural_slopes(times_s, motion[:, 0]) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("pitch", [0.0, -0.7, 1.5, math.pi / 2, -math.pi / 2])
def test_the_angles_of_a_matrix_make_it_again(pitch):
    matrix = Rotation.from_euler("xyz", (2.5, pitch, -1.9)).as_matrix()
    again = Rotation.from_euler("xyz", angles_of_matrix(matrix)).as_matrix()
    assert again == pytest.approx(matrix, abs=1e-8)
