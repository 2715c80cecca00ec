"""Gathers what the guard is shown."""

import math

from mav_nmpc.common.rotation import angles_of_up, up_in_body
from mav_nmpc.common.signals import GRAVITY_M_S2
from mav_nmpc.config import Config
from mav_nmpc.estimation.actuation import Sent
from mav_nmpc.estimation.estimator import Estimate
from mav_nmpc.flight.guard import Evidence
from mav_nmpc.planning.bounds import input_bounds
from mav_nmpc.world.space import Survey

FRESH_S = 0.25  # An older pose does not show whether the vehicle sinks now.
STRAINING_SHARE = 0.95  # A command that is this near to its bound is taken to be at it.
DIP_M = 0.3  # The guard's test lets a vehicle that flies sink by less than this.
LEANING_RAD = 0.2  # The room below matters only to a vehicle that leans.


def evidence_of(sent: Sent, estimate: Estimate, world: Survey, config: Config) -> Evidence:
    vehicle, thrust, _, sensors = estimate
    (_, most_m_s2), tilt_bound = input_bounds(thrust, config.limits)
    thrust_m_s2 = thrust.constant * sent.throttle**thrust.exponent
    strain = max(thrust_m_s2 / most_m_s2, max(map(abs, sent.tilt)) / tilt_bound)
    is_seen = not vehicle.lost and sent.time_s - vehicle.last_seen_s < FRESH_S
    tilt, (x, y, z) = angles_of_up(up_in_body(vehicle.orientation)), vehicle.position
    has_room = math.hypot(*tilt) > LEANING_RAD and z - DIP_M > config.arena.min[2] + DIP_M / 2
    return Evidence(
        sent.time_s,
        sensors.believed_imu,
        sensors.mocap.position if sensors.mocap and is_seen else None,
        vehicle.noise_m,
        tilt,
        sensors.commanded_tilt,
        thrust_m_s2 / GRAVITY_M_S2,
        strain > STRAINING_SHARE,
        has_room and world.clearance((x, y, z - DIP_M), config.vehicle.radius)[0] > 0,
    )
