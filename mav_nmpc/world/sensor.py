"""One sensor on board: what is known of it, and the steps that each of its scans goes through."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.config import Config
from mav_nmpc.estimation.values import Status
from mav_nmpc.world import view
from mav_nmpc.world.calibration import Calibration
from mav_nmpc.world.company import is_in_balls
from mav_nmpc.world.coverage import LEAST_RANGE_M, Coverage, look_of
from mav_nmpc.world.floor import Plane, lowest_plane
from mav_nmpc.world.keyframes import FARTHEST_M, Keyframes, keyframe_of
from mav_nmpc.world.occupancy import Occupancy, hits_of
from mav_nmpc.world.own_parts import OwnParts
from mav_nmpc.world.placement import Placed
from mav_nmpc.world.returns import Returns, returns_of, spread
from mav_nmpc.world.scatter import judge_scatter
from mav_nmpc.world.sensor_check import SensorCheck, Test
from mav_nmpc.world.stated_view import angles_of, is_camera
from mav_nmpc.world.transforms import relative
from mav_nmpc.world.view import Floats, View

SAMPLED = 600  # So many of a scan's returns are tested.
SURE_SHARE, INSIDE_SHARE = 0.25, 0.01
FROZEN_MOTION = 0.1  # in m, or in rad
HEIGHT_M, HEIGHT_SHARE = 0.1, 0.08  # The floor may be this much off, and this share of the height.
LOW_M = 0.25  # What is lower may be the floor, lifted by an error of tilt.
SUNK_M = 0.15  # It may seem lower by more than that while the vehicle climbs on a late mocap.
STEADY_RAD = math.radians(2)  # A scan that may be turned by more would clear true voxels.
OVER_CENTRE_M = 0.05
LEVEL_RAD = math.radians(10)
UNDER_SHARE = 0.3  # A glossy floor mirrors some of the room, but not this share of the returns.

BLIND = "the sensor's scans have no returns but stray ones, so it is blind or faces a blank surface"
FROZEN = "the same scan keeps coming while the vehicle moves, so the sensor's driver may hang"
ELSEWHERE = (
    "the sensor's returns are outside points.field_of_view; if it looks along its z, its frame's "
    "name must have the word optical"
)
SUSPECTS = "check the sensor's transform, its units and its clock"
OR_ARENA = f"that must be the height of the floor, or else {SUSPECTS}"
DRIFTING = f"what the sensor showed before has not stayed put as the vehicle moved; {SUSPECTS}"


class Circumstances(NamedTuple):
    """`peers` and `movers` are balls, as rows of x, y, z and a radius. The first hold the fleet's
    other vehicles, and the second the obstacles that are known to move.
    """

    config: Config
    airborne: bool
    peers: Array
    movers: Array


@dataclass(frozen=True)
class Sensor:
    """`returned_s` is the time of the last scan that showed free space, and `doubt` is why the last
    one did not. `nearest_m` is the distance over the ground to the nearest thing that it showed.
    """

    check: SensorCheck = SensorCheck()
    calibration: Calibration = Calibration()
    coverage: Coverage = Coverage()
    own_parts: OwnParts = OwnParts()
    keyframes: Keyframes = Keyframes()
    mounting: Array = field(default_factory=lambda: np.eye(4))
    density: float = 0.0
    repeated: tuple[bytes, Array] | None = (
        None  # a sample of the last scan, and where it first came
    )
    doubt: str = ""
    heard_s: float = -math.inf
    returned_s: float = -math.inf
    nearest_m: float = 0.0

    def after(
        self, scan: Placed, known: Occupancy, now: Circumstances
    ) -> tuple["Sensor", Occupancy]:
        """The sensor and the map after one more scan."""
        if self.check.status is Status.FAILED:
            return replace(self, heard_s=scan.time_s), known
        assert scan.body is not None
        everything = returns_of(scan)
        own_parts, is_own = self.own_parts.after(scan, everything, now.config, now.airborne)
        returns = everything.picked(~is_own)
        sensor = replace(
            self,
            heard_s=scan.time_s,
            own_parts=own_parts,
            mounting=relative(returns.pose, scan.body),
        )
        if not len(returns.local):
            return sensor._doubted(BLIND, scan), known
        sample = spread(returns.local, SAMPLED).tobytes()
        if self.repeated is None or self.repeated[0] != sample:
            sensor = replace(sensor, repeated=(sample, returns.pose))
        elif np.abs(returns.pose - self.repeated[1]).max() > FROZEN_MOTION:
            return sensor._doubted(FROZEN, scan), known

        calibration, floor, test = sensor._against_floor(scan, returns, now.config)
        sensor = replace(sensor, calibration=calibration)
        if test.ratio > 1:  # No change in the world could cause this, so the scan is of no use.
            return sensor._judged(test, scan, now), known
        returns = returns.turned(calibration.correction(scan, floor))
        return sensor._mapped(scan, returns, everything.offsets[is_own], test, known, now)

    def _against_floor(
        self, scan: Placed, returns: Returns, config: Config
    ) -> tuple[Calibration, Plane | None, Test]:
        """What is learnt from the floor, the floor itself if it is seen, and how well it fits."""
        assert scan.body is not None
        sample = spread(returns.offsets, SAMPLED)
        height_m = returns.origin[2] - config.arena.min[2]
        calibration = self.calibration
        floor = None
        tests = [_test_under_floor(sample, returns.origin, config)]
        if plane := lowest_plane(sample):
            raised_m = height_m - plane.distance_m
            is_level = math.hypot(*plane.levelling) < LEVEL_RAD
            if is_level:
                tests.append(_test_height(raised_m, scan.body[2, 3] - config.arena.min[2]))
            is_at_floor = abs(raised_m) < HEIGHT_M + HEIGHT_SHARE * abs(height_m)
            if is_at_floor and not self.keyframes.have_shown(plane, returns.origin):
                calibration, ratio = calibration.after_floor(scan, plane)
                floor = plane
                tests.append(_test_tilt(plane, ratio))
        return calibration, floor, max(tests)

    def _mapped(
        self,
        scan: Placed,
        returns: Returns,
        own_offsets: Floats,
        floor_test: Test,
        known: Occupancy,
        now: Circumstances,
    ) -> tuple["Sensor", Occupancy]:
        config, settings = now.config, now.config.points
        image = view.range_image(returns.offsets, self.density)
        scatter = judge_scatter(image, returns.origin[2] - config.arena.min[2])
        if scatter.ratio > 1:
            return self._judged(scatter, scan, now), known
        coverage, look = self.coverage, None
        if settings.range:
            look = look_of(
                image, returns, own_offsets, known.near(returns.origin, LEAST_RANGE_M), config
            )
            coverage = coverage.after(look)
            seen = View(returns.pose, coverage.free(look, settings.range), image)
        else:
            seen = View(returns.pose, np.where(np.isfinite(image.depth), image.depth, 0), image)
        hits = hits_of(seen, returns.offsets, config.arena)
        hits = hits[~is_in_balls(hits["point"], now.peers)]
        sensor = replace(self, density=image.density)
        if doubt := _doubt_of(seen, returns, config):
            return sensor._doubted(doubt, scan), known.with_hits(hits, seen, clears=True)

        sure = hits["point"][hits["evidence"] > 0]
        is_upright = sure[:, 2] > config.arena.min[2] + LOW_M
        still = sure[is_upright & ~is_in_balls(sure, now.movers)]
        frame = keyframe_of(scan, seen, still, self.calibration.heading_rad)
        comparison = self.keyframes.compared(frame, still, settings)
        if look and (cut := coverage.with_due_above(look, comparison.due_rad)) is not coverage:
            if cut.upper.is_short and not coverage.upper.is_short:
                seen = View(returns.pose, cut.free(look, settings.range), image)
            coverage = cut
        ratio = comparison.ratio
        if comparison.drift:
            calibration, drift_ratio = self.calibration.after_drift(comparison.drift)
            sensor = replace(sensor, calibration=calibration)
            ratio = max(ratio, drift_ratio)
        sensor = sensor._judged(max(floor_test, scatter, Test(ratio, DRIFTING)), scan, now)
        # It may be the world that has changed, so what a rejected scan shows is still avoided.
        if sensor.check.is_rejecting:
            return sensor, known.with_hits(hits, seen, clears=False)
        known = known.with_hits(hits, seen, clears=scan.jitter_rad < STEADY_RAD)
        away_m = np.hypot(*(sure[:, :2] - returns.origin[:2]).T)
        sensor = replace(
            sensor,
            coverage=coverage,
            keyframes=sensor.keyframes.with_frame(frame),
            returned_s=scan.time_s,
            nearest_m=float(away_m.min(initial=FARTHEST_M)),
        )
        return sensor, known.with_view(seen) if settings.range else known

    def _doubted(self, doubt: str, scan: Placed) -> "Sensor":
        return replace(self, check=self.check.untested(scan.time_s), doubt=doubt)

    def _judged(self, test: Test, scan: Placed, now: Circumstances) -> "Sensor":
        assert scan.body is not None
        check = self.check.after(
            test,
            scan.body[:3, 3],
            scan.time_s,
            airborne=now.airborne,
            knows_heading=self.calibration.knows_heading,
        )
        keyframes = Keyframes() if check.is_paused else self.keyframes
        doubt = check.test.cause if check.is_rejecting else ""
        # On the ground, someone may be putting the sensor right.
        calibration = Calibration() if check.is_paused and not now.airborne else self.calibration
        return replace(self, calibration=calibration, check=check, keyframes=keyframes, doubt=doubt)


def _test_tilt(floor: Plane, ratio: float) -> Test:
    tilt_deg = math.degrees(math.hypot(*floor.levelling))
    return Test(ratio, f"the sensor shows the floor tilted by {tilt_deg:.0f}°; {SUSPECTS}")


def _test_height(raised_m: float, body_height_m: float) -> Test:
    """A raised plane may be a table, unless the vehicle would be under it."""
    lowest_m = SUNK_M + HEIGHT_SHARE * abs(body_height_m)
    highest_m = max(body_height_m + OVER_CENTRE_M, HEIGHT_M)
    ratio = (
        -raised_m / lowest_m if raised_m < 0 else float(raised_m > highest_m) * raised_m / highest_m
    )
    cause = f"the sensor shows the floor {raised_m:+.2f} m from the z of arena.min; {OR_ARENA}"
    return Test(ratio, cause)


def _test_under_floor(sample: Floats, origin: Array, config: Config) -> Test:
    points = sample + origin
    arena = config.arena
    slack_m = 2 * HEIGHT_M + math.sin(LEVEL_RAD) * np.linalg.norm(sample, axis=1)
    is_under = points[:, 2] < arena.min[2] - slack_m
    share = float(is_under.mean())
    cause = f"{share:.0%} of the sensor's returns are under the z of arena.min; {OR_ARENA}"
    return Test(share / UNDER_SHARE, cause)


def _doubt_of(seen: View, returns: Returns, config: Config) -> str:
    """Why a scan shows nothing to be free, if it does not."""
    sample = spread(returns.offsets, SAMPLED)
    # The floor counts here, as it shows that the sensor works.
    if np.mean(hits_of(seen, sample, None)["evidence"] > 0) < SURE_SHARE:
        return BLIND
    settings = config.points
    if is_camera(settings):
        inside = angles_of(sample.T, returns.pose[:3, :3], settings).are_in_view(settings)
        return ELSEWHERE if inside.mean() < INSIDE_SHARE else ""
    return ""
