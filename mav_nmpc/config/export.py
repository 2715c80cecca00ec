"""The settings in force, as plain data."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from mav_nmpc.common.parameter import Spec
from mav_nmpc.config.declared import Section, Setting, members
from mav_nmpc.config.outline import type_setting
from mav_nmpc.config.schema import Config
from mav_nmpc.obstacles import Shape


class Parameter(NamedTuple):
    """The value of one setting, with the description that its ROS descriptor needs."""

    value: Any  # a bool, int, float or str, or a list of floats or of strings
    spec: Spec


def as_dict(section: Any) -> dict[str, Any]:
    """A `Config`, a section of it or a shape as nested plain data, fit for JSON."""
    data: dict[str, Any] = {"type": section.TYPE} if isinstance(section, Shape) else {}
    for name, member in members(section.__class__).items():
        value = getattr(section, name)
        if isinstance(member, Setting):
            data[name] = _plain(member, value)
        elif isinstance(member, Section):
            data[name] = as_dict(value)
        else:
            data[name] = {key: as_dict(item) for key, item in value.items()}
    return data


def flat_parameters(config: Config, *, obstacles: bool = True) -> dict[str, Parameter]:
    """Every setting under its ROS name, such as `obstacles.pillar.radius`."""
    return dict(_flatten(config, "", skipped="" if obstacles else "obstacles"))


def _plain(setting: Setting, value: Any) -> Any:
    return setting.element(value) if setting.length == 0 else list(map(setting.element, value))


def _flatten(section: Any, prefix: str, skipped: str = "") -> Iterator[tuple[str, Parameter]]:
    if isinstance(section, Shape):
        yield f"{prefix}type", Parameter(section.TYPE, type_setting().spec)
    for name, member in members(section.__class__).items():
        value = getattr(section, name)
        if isinstance(member, Setting):
            yield prefix + name, Parameter(_plain(member, value), member.spec)
        elif isinstance(member, Section):
            yield from _flatten(value, f"{prefix}{name}.")
        elif name != skipped:
            for key, item in value.items():
                yield from _flatten(item, f"{prefix}{name}.{key}.")
