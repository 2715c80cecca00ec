"""Tests whether the near returns of a scan lie on surfaces, as dust and heavy noise do not."""

import numpy as np

from mav_nmpc.common.libraries import ndimage
from mav_nmpc.world.coverage import ON_FLOOR_M
from mav_nmpc.world.sensor_check import Test
from mav_nmpc.world.view import EDGES, ROW_SINES, RangeImage

DUST_M, NOISE_M = 1.4, 2.5  # Dust matters within the first distance, and noise within the second.
SPECK_M = 0.15  # A speck stands this far before all the returns around it.
MOST_SPECKS, MOST_SPECK_SHARE = 15, 0.004  # It may have so many, and this share of its returns.
LEVEL_SINE = 0.07
LEAST_STEPS = 100
MOST_ROUGHNESS_M = 0.08  # This is well over twice the noise of the noisiest lidars.
QUARTILE_STEP = (
    0.78  # A quarter of white noise's second differences are within this many deviations.
)
_AROUND = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)

DUSTY = "the sensor's near returns are scattered specks, as from dust, rain or the sun"


def judge_scatter(image: RangeImage, height_m: float) -> Test:
    """`height_m` is that of the sensor over the floor."""
    is_near = image.depth < DUST_M
    specks = 0
    if is_near.any():
        around_m = ndimage.minimum_filter(image.depth, footprint=_AROUND, mode=EDGES[0])[is_near]
        specks = int(np.count_nonzero(around_m > image.depth[is_near] + SPECK_M))
    most_specks = MOST_SPECKS + MOST_SPECK_SHARE * int(np.count_nonzero(np.isfinite(image.returns)))

    # A second difference is near zero along a wall, but not along a floor or a ceiling. So only
    # returns near the level count, and of those the smoothest quarter.
    counts = (image.returns < NOISE_M) & (image.returns * ROW_SINES > ON_FLOOR_M - height_m)
    counts &= np.abs(ROW_SINES) < LEVEL_SINE
    rows, columns = np.nonzero(counts[:, :-2] & counts[:, 1:-1] & counts[:, 2:])
    left_m, middle_m, right_m = (image.returns[rows, columns + step] for step in range(3))
    steps_m = np.abs(left_m - 2 * middle_m + right_m)
    quartile_m = float(np.quantile(steps_m, 0.25)) if len(steps_m) > LEAST_STEPS else 0.0
    roughness_m = quartile_m / QUARTILE_STEP
    noisy = f"the sensor's near returns scatter by {100 * roughness_m:.0f} cm"
    return max(Test(specks / most_specks, DUSTY), Test(roughness_m / MOST_ROUGHNESS_M, noisy))
