"""The settings as ROS parameters."""

import json
import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rcl_interfaces.srv import SetParameters
from rclpy.node import Node
from rclpy.parameter import Parameter

from mav_nmpc.common.parameter import Spec
from mav_nmpc.config import Config, ConfigError, flat_parameters, with_changes
from mav_nmpc.config.editing import Draft, Verdict, edited
from mav_nmpc.config.layers import Checked, Layer, Rule, folder_of, read_layers
from mav_nmpc.config.maps import check_maps, with_anchored_files
from mav_nmpc.config.parameter_file import NODES, ROS_SWITCHES, Reader
from mav_nmpc.config.reload import reloaded
from mav_nmpc.obstacles import Centered, Shape
from mav_nmpc.ros.distribution import UNSENDABLE
from mav_nmpc.ros.nodes.log import Log

OF_ROS = (*ROS_SWITCHES, "qos_overrides.")

_CHECKED = {"nmpc": Checked.THE_CONTROLLERS_MAPS, "thrust_estimator": Checked.NO_OBSTACLES}


class ConfiguredNode(Node):
    """Exposes the settings that `shows` selects as ROS parameters, and validates each change.

    The `layers` are read here rather than by ROS, whose parser rejects `[2, 0.5, 1]` and silently
    skips a section for another node. `drafts` has the obstacles that are only half given.
    """

    def __init__(self, name: str, layers: Sequence[Layer], shows: Callable[[str], bool]) -> None:
        super().__init__(name)
        self.log = Log(self.get_logger())
        self.on_reconfigure: Callable[[Config], None] | None = None
        self.drafts: dict[str, Draft] = {}
        self._shows = shows
        self._shown: dict[str, Any] = {}

        reader = Reader(self.get_namespace(), self.get_name(), strict=name == NODES[0])
        checked = _CHECKED.get(name, Checked.NO_MAPS)
        settings = read_layers(
            [*filter(None, map(self._addressed, layers))], reader, checked=checked
        )
        self._folder = folder_of(layers)
        self.config, self._launched = settings.config, settings.launched
        if settings.foreign and reader.strict:
            others = ", ".join(dict.fromkeys(settings.foreign))
            self.log(logging.WARNING, f"These are no settings of ours, and are ignored: {others}")
        if settings.overruled and reader.strict:
            keys = ", ".join(dict.fromkeys(settings.overruled))
            self.log(
                logging.WARNING, f"A later parameter file overrides these launch values: {keys}"
            )
        if (follows := settings.ros_settings.get("use_sim_time")) is not None:
            super().set_parameters_atomically([Parameter("use_sim_time", value=follows)])
        self._show(self.config)

        # rclpy's own service takes a request apart, and no obstacle is valid key by key.
        own = next(each for each in self.services if each.srv_type is SetParameters)
        self.destroy_service(own)
        self.create_service(
            SetParameters, "~/set_parameters", self._on_set_each, qos_profile=own.qos_profile
        )

    def set_parameters_atomically(self, parameter_list: list[Parameter]) -> SetParametersResult:
        try:
            changes = dict(filter(None, map(self._change, parameter_list)))
            self._take(with_changes(self.config, changes, running=True))
        except ConfigError as error:
            self.log(logging.WARNING, f"Change refused: {error}")
            return SetParametersResult(successful=False, reason=str(error))
        self._drop_drafts_of(changes)
        return SetParametersResult(successful=True)

    def load(self, request: str, is_simulated: bool) -> str:
        """Serves `mav-nmpc load`. Returns what changed, or raises `ConfigError`."""
        asked = json.loads(request)
        for name, value in asked["ros_settings"].items():
            if name not in self._launched and self.has_parameter(name):
                self._change(Parameter(name, value=value))
        launched = {key: value for key, value in self._launched.items() if key not in ROS_SWITCHES}
        config, lines = reloaded(self.config, asked["config"], launched, is_simulated)
        if not asked["only_check"]:
            self._take(config)
            self.drafts = {}
            self.log(logging.INFO, f"Settings loaded: {'; '.join(lines)}")
        return "\n".join(lines)

    def _addressed(self, layer: Layer) -> Layer | None:
        """A rule may name its node, as in `-p nmpc:limits.speed:=1`."""
        if not isinstance(layer, Rule):
            return layer
        node, _, key = layer.key.rpartition(":")
        is_ours = node in ("", "/**", self.get_name(), self.get_fully_qualified_name())
        return layer._replace(key=key) if is_ours else None

    def _on_set_each(self, request: Any, response: Any) -> Any:
        changes, refusals = dict[str, Any](), dict[str, Verdict]()
        for parameter in map(Parameter.from_parameter_msg, request.parameters):
            try:
                changes.update([change] if (change := self._change(parameter)) else [])
            except ConfigError as error:
                refusals[parameter.name] = Verdict(False, str(error))
        config, drafts, verdicts = edited(self.config, self.drafts, changes)
        try:
            self._take(config)
            self.drafts = drafts if self.on_reconfigure else {}
        except ConfigError as error:
            verdicts = dict.fromkeys(changes, Verdict(False, str(error)))
        verdicts |= refusals
        answers = [verdicts.get(each.name, Verdict()) for each in request.parameters]
        for reason in dict.fromkeys(each.reason for each in answers if not each.accepted):
            self.log(logging.WARNING, f"Change refused: {reason}")
        response.results = [SetParametersResult(successful=ok, reason=why) for ok, why in answers]
        return response

    def _change(self, parameter: Parameter) -> tuple[str, Any] | None:
        name, value = parameter.name, parameter.value
        if name.startswith(OF_ROS):
            if self.has_parameter(name) and value != self.get_parameter(name).value:
                raise ConfigError(f"{name} is read at start only")
            return None
        is_obstacle = name.removeprefix("obstacles.") in self.config.obstacles
        if value is None and not (is_obstacle or name in self.drafts):
            raise ConfigError(f"{name} cannot be deleted; only obstacles.NAME can")
        return name, "" if value is None else value

    def _take(self, config: Config) -> None:
        if (config := with_anchored_files(config, self._folder)) == self.config:
            return
        if self.on_reconfigure is None:
            raise ConfigError(
                f"{self.get_name()} reads its settings at start only; send changes to the nmpc node"
            )
        check_maps(config, simulated=False, lines={})
        self.on_reconfigure(config)
        self.config = config
        self._show(config)

    def _drop_drafts_of(self, changes: dict[str, Any]) -> None:
        settled = {key.removesuffix(".type") for key in changes}
        self.drafts = {name: draft for name, draft in self.drafts.items() if name not in settled}

    def _show(self, config: Config) -> None:
        wanted = {
            key: parameter
            for key, parameter in flat_parameters(config).items()
            if self._shows(key) and parameter.value not in UNSENDABLE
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


def tracked_topics(obstacles: Mapping[str, Shape]) -> set[tuple[str, str]]:
    """The name and the `pose_topic` of each obstacle that has one."""
    return {
        (name, shape.pose_topic)
        for name, shape in obstacles.items()
        if isinstance(shape, Centered) and shape.pose_topic
    }


def _descriptor(spec: Spec) -> ParameterDescriptor:
    bounds = "" if spec.low is None else f"{spec.low:g} to {spec.high:g} {spec.unit}".strip()
    return ParameterDescriptor(
        description=spec.doc,
        additional_constraints=", ".join(spec.choices) or bounds,
        read_only=not spec.live,
    )
