"""The push of one vehicle's downwash on another below it.

The wash is a round jet, which widens with the depth and keeps its momentum. It goes straight down
and acts at once, with no torque. It has not been checked against a real flight.
"""

from collections.abc import Sequence

import numpy as np

from mav_nmpc.sim.vehicle.airframe import GRAVITY, MASS_KG
from mav_nmpc.sim.vehicle.vehicle import Vehicle

RATED_DEPTH_M = 1.3  # `simulator.downwash` is the push at this depth.
SPREAD = 0.1  # A turbulent jet's half-width grows by about this much for each metre.


def forces_n(vehicles: Sequence[Vehicle], rated_share: float) -> list[float]:
    """The downward force on each vehicle, from all the others."""
    positions = np.array([vehicle.position for vehicle in vehicles])
    thrusts_n = np.array([vehicle.thrust_share for vehicle in vehicles]) * MASS_KG * GRAVITY
    radii_m = np.array([vehicle.hull.radius_m for vehicle in vehicles])
    offsets = positions - positions[:, None]  # A row is a vehicle, and a column one above it.
    depths_m = np.maximum(offsets[..., 2], 0.0)
    widths_m = radii_m + SPREAD * depths_m
    on_axis = rated_share * ((radii_m + SPREAD * RATED_DEPTH_M) / widths_m) ** 2
    falloff = np.exp(-np.sum(offsets[..., :2] ** 2, axis=-1) / widths_m**2)
    is_above = depths_m > radii_m
    return list((is_above * on_axis * falloff @ thrusts_n).tolist())
