"""Makes the autopilot that `autopilot.type` names."""

import importlib

from mav_nmpc.autopilots.autopilot import Autopilot, Topics
from mav_nmpc.autopilots.rosflight import Rosflight
from mav_nmpc.common.errors import InputError

ROSFLIGHT = "rosflight"
OVER_MAVLINK = ("px4",)  # Each is a module here, with a class of that name.
TYPES = (ROSFLIGHT, *OVER_MAVLINK)


def autopilot_for(kind: str, topics: Topics) -> Autopilot:
    if kind == ROSFLIGHT:
        return Rosflight(topics)
    try:
        module = importlib.import_module(f"{__package__}.{kind}")
        made: Autopilot = getattr(module, kind.title())(topics)
    except ModuleNotFoundError as error:
        raise InputError(f"{kind} needs {error.name}: pip install pymavlink pyserial") from None
    return made
