"""Tests a scan against the floor, which is flat and at the z of `arena.min`."""

import math
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.world.calibration import Calibration
from mav_nmpc.world.floor import Plane, lowest_plane
from mav_nmpc.world.keyframes import Keyframes
from mav_nmpc.world.placement import Placed
from mav_nmpc.world.sensor_check import SUSPECTS, Test
from mav_nmpc.world.view import Floats

HEIGHT_M, HEIGHT_SHARE = 0.1, 0.08  # The floor may be this much off, and this share of the height.
SUNK_M = 0.15  # It may seem lower by more than that while the vehicle climbs on a late mocap.
OVER_CENTRE_M = 0.05
LEVEL_RAD = math.radians(10)
UNDER_SHARE = 0.3  # A glossy floor mirrors some of the room, but not this share of the returns.

OR_ARENA = f"that must be the height of the floor, or else {SUSPECTS}"


class FloorCheck(NamedTuple):
    """How well the floor fits, the `floor` itself if it is seen, and what it has taught."""

    test: Test
    floor: Plane | None
    calibration: Calibration


def check_floor(
    scan: Placed,
    sample: Floats,
    calibration: Calibration,
    keyframes: Keyframes,
    *,
    floor_m: float,
    doubt_rad: float,
) -> FloorCheck:
    """The `sample` holds offsets from the sensor to some of its returns, in the world's axes."""
    assert scan.pose is not None
    assert scan.body is not None
    origin = scan.pose[:3, 3]
    test = _test_under_floor(sample, origin, floor_m)
    plane = lowest_plane(sample)
    if plane is None:
        return FloorCheck(test, None, calibration)
    height_m = origin[2] - floor_m
    raised_m = height_m - plane.distance_m
    tilt_rad = math.hypot(*plane.levelling)
    if tilt_rad < LEVEL_RAD:
        test = max(test, _test_height(raised_m, scan.body[2, 3] - floor_m))
    is_at_floor = abs(raised_m) < HEIGHT_M + HEIGHT_SHARE * abs(height_m)
    if not is_at_floor or keyframes.have_shown(plane, origin):
        return FloorCheck(test, None, calibration)
    calibration, ratio = calibration.after_floor(scan, plane, doubt_rad)
    calibration = calibration.with_scale_backed(raised_m / max(height_m, HEIGHT_M))
    cause = f"the sensor shows the floor tilted by {math.degrees(tilt_rad):.0f}°; {SUSPECTS}"
    return FloorCheck(max(test, Test(ratio, cause)), plane, calibration)


def _test_height(raised_m: float, body_height_m: float) -> Test:
    """A raised plane may be a table, unless the vehicle would be under it."""
    lowest_m = SUNK_M + HEIGHT_SHARE * abs(body_height_m)
    highest_m = max(body_height_m + OVER_CENTRE_M, HEIGHT_M)
    ratio = raised_m / highest_m if raised_m > highest_m else max(-raised_m / lowest_m, 0.0)
    cause = f"the sensor shows the floor {raised_m:+.2f} m from the z of arena.min; {OR_ARENA}"
    return Test(ratio, cause)


def _test_under_floor(sample: Floats, origin: Array, floor_m: float) -> Test:
    slack_m = 2 * HEIGHT_M + math.sin(LEVEL_RAD) * np.linalg.norm(sample, axis=1)
    share = float(np.mean(sample[:, 2] + origin[2] < floor_m - slack_m))
    cause = f"{share:.0%} of the sensor's returns are under the z of arena.min; {OR_ARENA}"
    return Test(share / UNDER_SHARE, cause)
