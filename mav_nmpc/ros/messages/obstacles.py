"""From the messages on `obstacles` to the core's detections."""

from dataclasses import fields
from typing import Any

import numpy as np

from mav_nmpc.common.errors import InputError
from mav_nmpc.config import shape_from
from mav_nmpc.obstacles import SHAPE_TYPES, Centered
from mav_nmpc.obstacles.detection import Detection
from mav_nmpc.obstacles.map_file import MapFile
from mav_nmpc.ros.messages.convert import rpy_of, wxyz, xyz


def detection_from(message: Any) -> Detection | None:
    """Converts a mav_nmpc/Obstacle. Returns None if the message removes the obstacle."""
    name = message.name
    if not name:
        raise InputError("an obstacle has no name")
    if message.action == message.REMOVE:
        return None
    if message.action != message.ADD:
        raise InputError(f"{name}.action is {message.action}, expected ADD (0) or REMOVE (1)")
    settings = {"type": message.type}
    if kind := SHAPE_TYPES.get(message.type):
        if issubclass(kind, MapFile):
            raise InputError(f"{name} is a {message.type}, which only the settings can name")
        given = (field.name for field in fields(kind) if hasattr(message, field.name))
        settings |= {key: getattr(message, key) for key in given}
        center, velocity = xyz(message.pose.position), xyz(message.velocity)
        orientation = wxyz(message.pose.orientation)
        if issubclass(kind, Centered):
            settings |= {"center": center, "rpy": rpy_of(orientation), "velocity": velocity}
        elif message.path or any((*center, *velocity, *orientation[1:])):
            raise InputError(f"{name} is a {message.type}, which has no pose, velocity or path")
    if len(message.path) != len(message.path_times):
        raise InputError(
            f"{name} has {len(message.path)} points in path and {len(message.path_times)} "
            "path_times, expected one time for each point"
        )
    return Detection(
        shape_from(settings, name),
        path_times_s=np.array(message.path_times) if message.path else None,
        path_positions=np.array([xyz(point) for point in message.path]) if message.path else None,
        uncertainty_m=message.uncertainty,
        uncertainty_rate_m_s=message.uncertainty_rate,
        lifetime_s=message.lifetime,
    )
