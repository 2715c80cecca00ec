"""What a command checks before it starts ROS. It imports little, so that `land` starts quickly."""

import importlib.util
import re

from mav_nmpc.common.errors import InputError

_NAME = re.compile(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)


def require_ros() -> None:
    if not (importlib.util.find_spec("rclpy") and importlib.util.find_spec("mav_nmpc.msg")):
        raise InputError(
            "this command needs ROS 2, which pip installs on Linux x86-64 only; elsewhere, build "
            "the package with colcon"
        )


def checked_name(what: str, name: str) -> str:
    """Returns the name if it is valid for a ROS topic or namespace, and raises otherwise."""
    if not _NAME.fullmatch(name):
        raise InputError(
            f"{what} is {name!r}, expected a ROS name: letters, digits and underscores, in parts "
            "that are joined by / and do not start with a digit"
        )
    return name


def checked_namespace(namespace: str) -> str:
    """Returns the validated namespace, with no slash at either end."""
    return namespace.strip("/") and checked_name("the namespace", namespace.strip("/"))
