"""What motion capture and a perception node say of the obstacles."""

from dataclasses import replace

import numpy as np

from mav_nmpc.common.signals import MocapSample
from mav_nmpc.common.vectors import vector3
from mav_nmpc.obstacles import Centered
from mav_nmpc.obstacles.detection import Detection
from mav_nmpc.sim.vehicle.rotation import from_euler
from mav_nmpc.sim.vehicle.sensors import WORLD_FRAME
from mav_nmpc.sim.world.solid import Solid

VELOCITY_WINDOW_S = 0.1
VELOCITY_NOISE_PER_S = 3.0  # A tracking filter turns position noise into this much speed noise.


def tracked_pose(
    solid: Solid, now_s: float, noise_m: float, random: np.random.Generator
) -> MocapSample:
    shape = solid.shape
    assert isinstance(shape, Centered)
    position = random.normal(solid.center(now_s), noise_m)
    if any(shape.pose_offset):
        position -= shape.pose.rotation @ shape.pose_offset
    return MocapSample(now_s, vector3(position.tolist()), from_euler(*shape.rpy), None, WORLD_FRAME)


def detection(solid: Solid, now_s: float, noise_m: float, random: np.random.Generator) -> Detection:
    assert isinstance(solid.shape, Centered)
    start_s = max(now_s - VELOCITY_WINDOW_S, solid.since_s)
    moved = np.subtract(solid.center(start_s + VELOCITY_WINDOW_S), solid.center(start_s))
    noise = noise_m * random.standard_normal((2, 3))
    seen = replace(
        solid.shape,
        center=vector3((noise[0] + solid.center(now_s)).tolist()),
        velocity=vector3((VELOCITY_NOISE_PER_S * noise[1] + moved / VELOCITY_WINDOW_S).tolist()),
    )
    return Detection(seen, uncertainty_m=2 * noise_m)
