"""Gathers what the guard is shown."""

from mav_nmpc.common.signals import Command
from mav_nmpc.common.vectors import Vector3
from mav_nmpc.config import Config
from mav_nmpc.estimation.actuation import Sent
from mav_nmpc.estimation.estimator import Sensors
from mav_nmpc.flight.commands import Schedule
from mav_nmpc.flight.guard import Evidence
from mav_nmpc.world.space import Survey

DIP_M = 0.3  # The guard's test lets a vehicle that flies sink by less than this.


def evidence_of(
    sent: Sent, schedule: Schedule, sensors: Sensors, world: Survey, config: Config
) -> Evidence:
    """Of the `sensors` it takes only the samples, whether or not the estimator believes them."""

    def has_room(position: Vector3) -> bool:
        x, y, z = position
        is_high = z - DIP_M > config.arena.min[2] + DIP_M / 2
        return is_high and world.clearance((x, y, z - DIP_M), config.vehicle.radius)[0] > 0

    # A replay may be of other commands than the plan's, and then its strain says nothing.
    is_straining = schedule.is_straining and sent == schedule.sent(sent.time_s)
    return Evidence(
        now_s=sent.time_s,
        imu=sensors.imu,
        mocap=sensors.mocap,
        command=Command(sent.throttle, *sent.body),
        exponent=config.thrust.exponent,
        is_straining=is_straining,
        has_room=has_room,
    )
