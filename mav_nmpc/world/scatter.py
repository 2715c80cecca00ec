"""Tests whether the near returns of a scan lie on surfaces, as dust and heavy noise do not."""

import itertools

import numpy as np

from mav_nmpc.common.libraries import ndimage
from mav_nmpc.world.coverage import ON_FLOOR_M
from mav_nmpc.world.sensor_check import Test
from mav_nmpc.world.view import EDGES, ROW_SINES, RangeImage

SHELLS_M = (0.0, 0.7, 1.4, 2.5)  # Each is judged alone, so that a wall does not hide nearer dust.
SPECK_M = 0.15  # A speck stands this far before all the returns around it.
BENEFIT_PIXELS, MOST_SPECK_SHARE = 100, 0.2
MOST_ROUGHNESS_M = 0.08  # This is well over twice the noise of the noisiest lidars.
QUARTILE_STEP = (
    0.78  # A quarter of white noise's second differences are within this many deviations.
)
_AROUND = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)

DUSTY = "the sensor's near returns are scattered specks, as from dust, rain or the sun"


def judge_scatter(image: RangeImage, height_m: float) -> Test:
    """`height_m` is that of the sensor over the floor."""
    is_near = image.depth < SHELLS_M[-1]
    ranges_m = image.depth[is_near]
    if not len(ranges_m):
        return Test(0.0, "")
    around_m = ndimage.minimum_filter(image.depth, footprint=_AROUND, mode=EDGES[0])[is_near]
    is_speck = around_m > ranges_m + SPECK_M
    shares = []
    for nearest_m, farthest_m in itertools.pairwise(SHELLS_M):
        specks = is_speck[(nearest_m <= ranges_m) & (ranges_m < farthest_m)]
        shares.append(specks.sum() / (len(specks) + BENEFIT_PIXELS))

    # A second difference is near zero on any smooth surface, except one that is as slanted as the
    # floor. The smoothest quarter of the rest counts.
    counts = (image.returns < SHELLS_M[-1]) & (image.returns * ROW_SINES > ON_FLOOR_M - height_m)
    rows, columns = np.nonzero(counts[:, :-2] & counts[:, 1:-1] & counts[:, 2:])
    left_m, middle_m, right_m = (image.returns[rows, columns + step] for step in range(3))
    steps_m = np.abs(left_m - 2 * middle_m + right_m)
    quartile_m = float(np.quantile(steps_m, 0.25)) if len(steps_m) > BENEFIT_PIXELS else 0.0
    roughness_m = quartile_m / QUARTILE_STEP
    noisy = f"the sensor's near returns scatter by {100 * roughness_m:.0f} cm"
    return max(
        Test(max(shares) / MOST_SPECK_SHARE, DUSTY), Test(roughness_m / MOST_ROUGHNESS_M, noisy)
    )
