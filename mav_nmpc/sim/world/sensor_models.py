"""The simulator's range sensors: where their rays go, and what real ones can and cannot see.

`docs/simulator.md` says where the figures come from.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.config.declared import band_of
from mav_nmpc.config.simulator_schema import RangeSensor
from mav_nmpc.sim.world import drivers
from mav_nmpc.sim.world.drivers import Driver

WIDEST_CAMERA_RAD = 2.1
GOLDEN_SHARE = (3 - math.sqrt(5)) / 2

Pattern = Callable[[RangeSensor, Driver, np.random.Generator], tuple[Array, Array]]
"""Gives a scan's rays in the order that they are cast, as shares of the view across and up."""


def _lattice(settings: RangeSensor, _: Driver, random: np.random.Generator) -> tuple[Array, Array]:
    """It is even, and shifts from scan to scan to fill its gaps."""
    index = np.arange(settings.rays) + 0.5
    across, up = random.random(2)
    shares = np.array([index * GOLDEN_SHARE + across, index / settings.rays + up]) % 1.0
    shares = shares[:, np.argsort(shares[0])] if settings.sweeps else shares
    return shares[0], shares[1]


def _pixels(settings: RangeSensor, *_: object) -> tuple[Array, Array]:
    columns = pixel_columns(settings)
    up, across = np.mgrid[0 : 1 : 1j * (settings.rays // columns), 0 : 1 : 1j * columns]
    return across.ravel(), up.ravel()


def _rings(settings: RangeSensor, driver: Driver, _: object) -> tuple[Array, Array]:
    """The head turns clockwise, and fires all its beams at once."""
    firings = settings.rays // driver.rings
    across, up = np.meshgrid(1 - np.arange(firings) / firings, np.linspace(0, 1, driver.rings))
    return across.T.ravel(), up.T.ravel()


def _weave(settings: RangeSensor, _: Driver, random: np.random.Generator) -> tuple[Array, Array]:
    """Four beams go round many times in a scan, and never repeat their path."""
    firing, beam = np.divmod(np.arange(settings.rays), 4)
    share = 4 * firing / settings.rays
    turn, nod = random.random(2)
    up = (beam + np.abs(2 * ((share * 0.97 + nod) % 1.0) - 1)) / 4
    return (share * 18.13 + turn + beam * GOLDEN_SHARE / 360) % 1.0, up


class Model(NamedTuple):
    """`settings` stand in for the defaults. The frame of its clouds is turned by `frame_yaw_rad`
    from its x. A stereo camera's noise `grows` with the square of the range, from that at 1 m.
    """

    settings: Mapping[str, Any] = {}
    pattern: Pattern = _lattice
    driver: Driver = drivers.PLAIN
    frame_yaw_rad: float = 0.0
    grows: bool = False


def _degrees(*angles: float) -> tuple[float, ...]:
    return tuple(round(math.radians(each), 4) for each in angles)


GENERIC = Model(driver=drivers.TIMED)
MODELS = {
    "generic": GENERIC,
    "realsense_d435": Model(
        {
            "frame": "camera_depth_optical_frame",
            "position": (0.18, 0.0, 0.06),
            "field_of_view": _degrees(87, 58),
            "rate": 15.0,
            "rays": 106 * 62,
            "noise": 0.004,
            "least_range": 0.2,
        },
        pattern=_pixels,
        driver=drivers.REALSENSE,
        grows=True,
    ),
    "livox_mid360": Model(
        {
            "frame": "livox_frame",
            "sweeps": True,
            "position": (0.04, 0.0, 0.13),
            "elevation": _degrees(-7, 52),
            "rays": 20_000,
            "noise": 0.02,
            "least_range": 0.1,
        },
        pattern=_weave,
        driver=drivers.LIVOX,
    ),
    "ouster_os1": Model(
        {
            "frame": "os_lidar",
            "sweeps": True,
            "position": (0.0, 0.0, 0.15),
            "elevation": _degrees(-22.5, 22.5),
            "rays": 32 * 512,
            "noise": 0.015,
            "least_range": 0.5,
        },
        pattern=_rings,
        driver=drivers.OUSTER,
        frame_yaw_rad=math.pi,
    ),
    "velodyne_vlp16": Model(
        {
            "frame": "velodyne",
            "sweeps": True,
            "position": (0.0, 0.0, 0.13),
            "elevation": _degrees(-15, 15),
            "rays": 16 * 1824,
            "noise": 0.03,
            "least_range": 0.9,
        },
        pattern=_rings,
        driver=drivers.VELODYNE,
    ),
}


def with_models_figures(settings: RangeSensor) -> RangeSensor:
    figures = MODELS[settings.model].settings
    untouched = (each for each in fields(settings) if getattr(settings, each.name) == each.default)
    return replace(
        settings, **{each.name: figures[each.name] for each in untouched if each.name in figures}
    )


def pixel_columns(settings: RangeSensor) -> int:
    """A camera's pixels are square."""
    lowest, highest = band_of(settings.field_of_view, settings.elevation)
    aspect = 2 * math.tan(settings.field_of_view[0] / 2) / (math.tan(highest) - math.tan(lowest))
    return max(round(math.sqrt(settings.rays * abs(aspect))), 1)


def directions_of(across: Array, up: Array, settings: RangeSensor) -> Array:
    """Unit vectors in a frame that looks along its x, from shares of the view."""
    width = min(settings.field_of_view[0], math.tau)
    lowest, highest = band_of(settings.field_of_view, settings.elevation)
    if max(width, highest - lowest) < WIDEST_CAMERA_RAD:
        left = (2 * across - 1) * math.tan(width / 2)
        rise = np.interp(up, (0, 1), np.tan([lowest, highest]))
        rays = np.column_stack([np.ones(len(up)), left, rise])
        return np.asarray(rays / np.linalg.norm(rays, axis=1, keepdims=True))
    sine = np.interp(up, (0, 1), np.sin([lowest, highest]))
    azimuth = (across - 0.5) * width
    level = np.sqrt(1 - sine**2)
    return np.column_stack([level * np.cos(azimuth), level * np.sin(azimuth), sine])
