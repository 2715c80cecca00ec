"""The hidden service behind `Vehicle` and `--wait`. Both of its ends are ours, so it is not public.

It borrows a standard type that carries named values, and answers in JSON. A trajectory travels as
arrays, which the node takes at once: as messages, its points would take seconds to build.
"""

import array
import json
from typing import Any

import numpy as np
from rcl_interfaces.msg import Parameter, ParameterType, ParameterValue
from rcl_interfaces.srv import SetParametersAtomically

from mav_nmpc.common.requests import OrderKind, Request
from mav_nmpc.common.signals import Trajectory

ORDER_SERVICE = "_orders"
READING = ("status", "state", "config")  # These verbs change nothing, so they may be repeated.
Call = SetParametersAtomically
_OF_VECTORS = ("positions", "velocities", "accelerations")


def pack(verb: str, ticket: str = "", request: Request | None = None) -> Any:
    """The verbs are `give`, `status`, `cancel`, `state` and `config`."""
    order = request and (request.kind, request.position, request.orientation)
    text = json.dumps([verb, ticket, order])
    values = {"call": ParameterValue(type=ParameterType.PARAMETER_STRING, string_value=text)}
    for name, part in vars(request.trajectory).items() if request and request.trajectory else ():
        if part is not None:
            values[name] = ParameterValue(type=ParameterType.PARAMETER_DOUBLE_ARRAY)
            values[name].double_array_value = array.array("d", part.astype(float).tobytes())
    return Call.Request(parameters=[Parameter(name=name, value=values[name]) for name in values])


def goal_service() -> Any:
    """It is imported only here, with the geometry that it needs, so that `land` starts sooner."""
    from mav_nmpc.srv import SetGoal

    return SetGoal


def pack_goal(request: Request) -> Any:
    from mav_nmpc.ros.messages.convert import set_wxyz, set_xyz

    asked = goal_service().Request()
    set_xyz(asked.goal.pose.position, request.position)
    set_wxyz(asked.goal.pose.orientation, request.orientation)
    return asked


def unpack(message: Any) -> tuple[str, str, Request | None]:
    values = {parameter.name: parameter.value for parameter in message.parameters}
    verb, ticket, order = json.loads(values.pop("call").string_value)
    if order is None:
        return verb, ticket, None
    parts = {
        name: np.array(value.double_array_value).reshape((-1, 3) if name in _OF_VECTORS else -1)
        for name, value in values.items()
    }
    kind, position, orientation = order
    trajectory = Trajectory(**parts) if parts else None
    return verb, ticket, Request(OrderKind(kind), tuple(position), tuple(orientation), trajectory)
