"""One sensor on board: what is known of it, and the steps that each of its scans goes through."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.rotation import heading_matrix
from mav_nmpc.common.vectors import Array
from mav_nmpc.config import Config
from mav_nmpc.config.schema import Points
from mav_nmpc.estimation.values import Status
from mav_nmpc.world import view
from mav_nmpc.world.alignment import Alignment
from mav_nmpc.world.calibration import TURNED, Calibration
from mav_nmpc.world.company import is_in_balls
from mav_nmpc.world.coverage import LEAST_RANGE_M, Coverage, is_floor_due, look_of
from mav_nmpc.world.floor_check import check_floor
from mav_nmpc.world.keyframes import FARTHEST_M, Keyframes, keyframe_of
from mav_nmpc.world.occupancy import Occupancy, hits_of, without_warped_floor
from mav_nmpc.world.own_parts import OwnParts
from mav_nmpc.world.placement import Placed
from mav_nmpc.world.returns import Returns, returns_of, spread
from mav_nmpc.world.scatter import judge_scatter
from mav_nmpc.world.sensor_check import SUSPECTS, SensorCheck, Test
from mav_nmpc.world.stated_view import angles_of, is_camera
from mav_nmpc.world.transforms import relative
from mav_nmpc.world.view import Floats, RangeImage, View

SAMPLED = 600  # So many of a scan's returns are tested.
SURE_SHARE = 0.25  # A scan is blank if less of it lies on surfaces.
INSIDE_SHARE = 0.01  # A camera's frame is misread if less of its scan is in its view.
FROZEN_MOTION = 0.1  # in m, or in rad
LOW_M = 0.25  # What is lower may be the floor, lifted by an error of tilt.

BLIND = "the sensor's scans have no returns but stray ones, so it is blind or faces a blank surface"
FROZEN = "the same scan keeps coming while the vehicle moves, so the sensor's driver may hang"
ELSEWHERE = (
    "the sensor's returns are outside points.field_of_view; if it looks along its z, its frame's "
    "name must have the word optical"
)
DRIFTING = f"what the sensor showed before has not stayed put as the vehicle moved; {SUSPECTS}"


class Circumstances(NamedTuple):
    """`peers` and `movers` are balls, as rows of x, y, z and a radius. The first hold the fleet's
    other vehicles, and the second the obstacles that are known to move.
    """

    config: Config
    airborne: bool
    peers: Array
    movers: Array


class _Taken(NamedTuple):
    """A scan that has passed the tests which need no earlier one, and the worst of those.

    Its `returns` are corrected, and are without the vehicle's own, to which `own_offsets` lead.
    """

    scan: Placed
    returns: Returns
    own_offsets: Floats
    image: RangeImage
    test: Test


@dataclass(frozen=True)
class Sensor:
    """`believed_s` is the time of the last scan that was believed, and `doubt` is why the last one
    was not. That scan `was_void` if it showed nothing, and had nothing in range to show.

    `nearest_m` is the distance over the ground to the nearest thing that the sensor has shown.
    `repeated` is a sample of the last scan, and the pose at which that sample first came.
    """

    check: SensorCheck = SensorCheck()
    calibration: Calibration = Calibration()
    alignment: Alignment = Alignment()
    coverage: Coverage = Coverage()
    own_parts: OwnParts = OwnParts()
    keyframes: Keyframes = Keyframes()
    mounting: Array = field(default_factory=lambda: np.eye(4))
    density: float = 0.0
    repeated: tuple[bytes, Array] | None = None
    doubt: str = ""
    was_void: bool = False
    heard_s: float = -math.inf
    believed_s: float = -math.inf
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
            was_void=False,
        )
        if not len(returns.local):
            return sensor._after_blank(scan, returns.pose, now.config), known
        fingerprint = spread(returns.local, SAMPLED).tobytes()
        if self.repeated is None or self.repeated[0] != fingerprint:
            sensor = replace(sensor, repeated=(fingerprint, returns.pose))
        elif np.abs(returns.pose - self.repeated[1]).max() > FROZEN_MOTION:
            return sensor._doubted(FROZEN, scan), known

        floor_m = now.config.arena.min[2]
        sample = spread(returns.offsets, SAMPLED)
        test, floor, calibration = check_floor(
            scan,
            sample,
            self.calibration,
            self.keyframes,
            floor_m=floor_m,
            doubt_rad=self.alignment.doubt_of(scan),
        )
        returns = returns.turned(calibration.correction(scan, floor))
        alignment = self.alignment.after(scan, returns, floor_m)
        if alignment.turn_rad:
            returns = returns.turned(heading_matrix(alignment.turn_rad))
        sensor = replace(sensor, calibration=calibration, alignment=alignment)
        image = view.range_image(returns.offsets, self.density)
        test = max(test, calibration.test, judge_scatter(image, returns.origin[2] - floor_m))
        if test.ratio > 1:  # No change in the world could cause this, so the scan is of no use.
            return sensor._judged(test, scan, now), known
        if _is_elsewhere(sample, everything.pose, now.config.points):
            return sensor._doubted(ELSEWHERE, scan), known
        sensor = replace(sensor, density=image.density)
        taken = _Taken(scan, returns, everything.offsets[is_own], image, test)
        return sensor._mapped(taken, known, now)

    def _mapped(
        self, taken: _Taken, known: Occupancy, now: Circumstances
    ) -> tuple["Sensor", Occupancy]:
        scan, returns, own_offsets, image, test = taken
        config = now.config
        settings = config.points
        coverage = self.coverage
        look = None
        if settings.range:
            near_offsets = known.near(returns.origin, LEAST_RANGE_M)
            look = look_of(image, returns, own_offsets, near_offsets, config)
            coverage = coverage.after(look)
            seen = View(returns.pose, coverage.free(look, settings.range), image)
        else:
            seen = View(returns.pose, np.where(np.isfinite(image.depth), image.depth, 0), image)
        hits = hits_of(seen, returns.offsets, config.arena)
        hits = without_warped_floor(
            hits, seen, config.arena.min[2], self.calibration.warp_rad(scan)
        )
        hits = hits[~is_in_balls(hits["point"], now.peers)]
        if _is_blank(seen, returns):
            sensor = self._after_blank(scan, returns.pose, config)
            return sensor, known.with_hits(hits, seen, clears=False)

        sure = hits["point"][hits["evidence"] > 0]
        is_upright = sure[:, 2] > config.arena.min[2] + LOW_M
        still = sure[is_upright & ~is_in_balls(sure, now.movers)]
        frame = keyframe_of(
            scan, seen, still, self.calibration.applied_to(scan, self.alignment.turn_rad)
        )
        comparison = self.keyframes.compared(frame, still, settings)
        calibration, drift_ratio = self.calibration.after_drift(comparison.drift)
        test = max(test, calibration.test, Test(max(comparison.ratio, drift_ratio), DRIFTING))
        if self.check.status is Status.ON_PROBATION:
            test = max(test, Test(self.keyframes.heading_ratio(frame), f"{TURNED}; {SUSPECTS}"))
        sensor = replace(self, calibration=calibration)._judged(test, scan, now)
        # It may be the world that has changed, so what a rejected scan shows is still avoided.
        if sensor.check.is_rejecting:
            return sensor, known.with_hits(hits, seen, clears=False)

        known = known.with_hits(hits, seen, clears=True)
        if look:
            was_short = coverage.upper.is_short
            coverage = coverage.with_due_above(look, comparison.due_rad)
            if coverage.upper.is_short and not was_short:
                seen = View(returns.pose, coverage.free(look, settings.range), image)
            known = known.with_view(seen)
        away_m = np.hypot(*(sure[:, :2] - returns.origin[:2]).T)
        sensor = replace(
            sensor,
            coverage=coverage,
            keyframes=sensor.keyframes.with_frame(frame),
            believed_s=scan.time_s,
            nearest_m=float(away_m.min(initial=FARTHEST_M)),
        )
        return sensor, known

    def _after_blank(self, scan: Placed, pose: Array, config: Config) -> "Sensor":
        """A proven sensor may look into a void. Such a scan still shows nothing to be free."""
        may_be_void = self.check.status is Status.FUSING and config.points.range
        if not may_be_void or is_floor_due(pose, config):
            return self._doubted(BLIND, scan)
        if self.keyframes.are_due(pose, config.points):
            return self._doubted(BLIND, scan)
        return replace(self._doubted("", scan), was_void=True, believed_s=scan.time_s)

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
            nearest_m=self.nearest_m,
        )
        keyframes = Keyframes() if check.is_paused else self.keyframes
        doubt = check.test.cause if check.is_rejecting else ""
        # On the ground, someone may be putting the sensor right.
        calibration = Calibration() if check.is_paused and not now.airborne else self.calibration
        return replace(self, calibration=calibration, check=check, keyframes=keyframes, doubt=doubt)


def _is_blank(seen: View, returns: Returns) -> bool:
    """The floor counts here, as it shows that the sensor works."""
    hits = hits_of(seen, spread(returns.offsets, SAMPLED), None)
    return bool(np.mean(hits["evidence"] > 0) < SURE_SHARE)


def _is_elsewhere(sample: Floats, pose: Array, settings: Points) -> bool:
    if not is_camera(settings):
        return False
    is_inside = angles_of(sample.T, pose[:3, :3], settings).are_in_view(settings)
    return bool(is_inside.mean() < INSIDE_SHARE)
