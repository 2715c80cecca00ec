"""All that flies, with no ROS and no clock: it is handed the time."""

from mav_nmpc.journal import Event
from mav_nmpc.pilot.pilot import Pilot
from mav_nmpc.pilot.step import CONTROL_PERIOD_S, Mode, Step

__all__ = ["CONTROL_PERIOD_S", "Event", "Mode", "Pilot", "Step"]
