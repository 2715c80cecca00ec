"""The settings as ROS parameters."""

import logging
from collections.abc import Callable
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from mav_nmpc.common.parameter import Spec
from mav_nmpc.config import Config, ConfigError, flat_parameters, read_parameter_file, with_changes
from mav_nmpc.obstacles import Centered
from mav_nmpc.ros.nodes.log import Log

_OF_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides.")


class ConfiguredNode(Node):
    """Exposes the settings that `shows` selects as ROS parameters, and validates each change.

    `params_file` is read here rather than by ROS, whose parser rejects `[2, 0.5, 1]` and silently
    skips a section for another node. Other overrides apply on top of the file.
    """

    def __init__(self, name: str, params_file: str | None, shows: Callable[[str], bool]) -> None:
        super().__init__(name)
        self.log = Log(self.get_logger())
        self.on_reconfigure: Callable[[Config], None] | None = None
        self._shows = shows
        self._shown: dict[str, Any] = {}

        self.config = Config()
        overrides = {key: given.value for key, given in self._parameter_overrides.items()}
        if params_file:
            self.config, of_ros = read_parameter_file(params_file, self.get_namespace())
            if of_ros.get("use_sim_time") and "use_sim_time" not in overrides:
                super().set_parameters_atomically([Parameter("use_sim_time", value=True)])
        ours = {key: value for key, value in overrides.items() if not key.startswith(_OF_ROS)}
        self.config = with_changes(self.config, ours)
        self._show(self.config)

    def set_parameters_atomically(self, parameter_list: list[Parameter]) -> SetParametersResult:
        """Both of ROS's services for setting parameters end here."""
        try:
            changed = with_changes(self.config, self._changes(parameter_list), running=True)
            if changed != self.config:
                if self.on_reconfigure is None:
                    raise ConfigError(f"{self.get_name()} reads its settings at start only")
                self.on_reconfigure(changed)
        except ConfigError as error:
            self.log(logging.WARNING, f"Change refused: {error}")
            return SetParametersResult(successful=False, reason=str(error))
        self.config = changed
        self._show(changed)
        return SetParametersResult(successful=True)

    def _changes(self, parameters: list[Parameter]) -> dict[str, Any]:
        changes = {}
        for parameter in parameters:
            name, value = parameter.name, parameter.value
            if name.startswith(_OF_ROS):
                if not self.has_parameter(name) or value != self.get_parameter(name).value:
                    raise ConfigError(f"{name} is read at start only")
            elif value is None and name.removeprefix("obstacles.") not in self.config.obstacles:
                raise ConfigError(f"{name} cannot be deleted; only obstacles.NAME can")
            else:
                changes[name] = "" if value is None else value
        return changes

    def _show(self, config: Config) -> None:
        wanted = {
            key: parameter
            for key, parameter in flat_parameters(config).items()
            if self._shows(key) and parameter.value != []  # an empty list has no type in ROS
        }
        for key in self._shown.keys() - wanted.keys():
            self.undeclare_parameter(key)
        updates = []
        for key, (value, spec) in wanted.items():
            if key not in self._shown:
                self.declare_parameter(key, value, _descriptor(spec), ignore_override=True)
            elif value != self._shown[key]:
                updates.append(Parameter(key, value=value))
        if updates:
            super().set_parameters_atomically(updates)
        self._shown = {key: parameter.value for key, parameter in wanted.items()}


def tracked_topics(config: Config) -> set[tuple[str, str]]:
    """The name and the `pose_topic` of each obstacle that has one."""
    return {
        (name, shape.pose_topic)
        for name, shape in config.obstacles.items()
        if isinstance(shape, Centered) and shape.pose_topic
    }


def _descriptor(spec: Spec) -> ParameterDescriptor:
    bounds = "" if spec.low is None else f"{spec.low:g} to {spec.high:g} {spec.unit}".strip()
    return ParameterDescriptor(
        description=spec.doc,
        additional_constraints=", ".join(spec.choices) or bounds,
        read_only=not spec.live,
    )
