"""Builds validated settings from an `Outline`."""

from collections.abc import Mapping
from typing import Any

from mav_nmpc.common.parameter import ParameterError
from mav_nmpc.config.declared import Collection, Setting, members
from mav_nmpc.config.document import ConfigError, Node, from_python
from mav_nmpc.config.export import flat_parameters
from mav_nmpc.config.outline import Outline, add_section, check_count, type_setting, unknown_key
from mav_nmpc.config.schema import Config
from mav_nmpc.config.values import allowed, read_value
from mav_nmpc.obstacles import SHAPE_TYPES, Shape


def config_from(settings: Mapping[str, Any]) -> Config:
    """The defaults with these settings, nested or dotted as under `ros__parameters`."""
    return with_changes(Config(), settings)


def with_changes(config: Config, changes: Mapping[str, Any], *, running: bool = False) -> Config:
    """A copy with the changes, checked whole. What is not changed keeps its identity.

    `obstacles.NAME` takes a whole obstacle, as a map or a YAML string; "" removes it. With
    `running`, a change to a setting that is read at start only is refused.
    """
    outline = Outline()
    add_section(outline, Config, from_python(changes))
    changed: Config = build(Config, outline, config)
    if running:
        refuse_start_only(config, changed)
    return changed


def check_ranges(config: Config) -> None:
    """Validates settings that were made in Python, such as by `dataclasses.replace`."""
    flat = flat_parameters(config, obstacles=False)
    config_from({key: parameter.value for key, parameter in flat.items()})


def shape_from(settings: Mapping[str, Any], name: str = "obstacle") -> Shape:
    """One obstacle, checked as in a file. Messages call it `name`."""
    outline = Outline()
    add_section(outline, Shape, from_python(settings), f"{name}.")
    shape: Shape = build(Shape, outline, None, f"{name}.")
    return shape


def build(kind: type, outline: Outline, base: Any, prefix: str = "") -> Any:
    """An instance of `kind` with the outline's values, and those of `base` for the rest."""
    entries = dict(outline.entries)
    if kind is Shape:
        kind = _shape_type(entries.pop("type", None), base, prefix, outline.line)
    declared = members(kind)
    values = {name: getattr(base, name) for name in declared if hasattr(base, name)}
    for name, entry in entries.items():
        member = declared.get(name)
        if member is None:
            raise unknown_key(prefix, name, declared, entry.line)
        if isinstance(member, Setting):
            assert isinstance(entry, Node)
            values[name] = read_value(prefix + name, member, entry)
        else:
            assert isinstance(entry, Outline)
            make = _build_items if isinstance(member, Collection) else build
            values[name] = make(member.kind, entry, values[name], f"{prefix}{name}.")
    for name, member in declared.items():
        if isinstance(member, Setting) and member.required and name not in values:
            problem = f"{prefix}{name} is missing, expected {allowed(member)}"
            raise ConfigError(problem, outline.line)
    try:
        return kind(**values)
    except ParameterError as error:
        line = _line_of(error.key, outline)
        raise ConfigError(f"{prefix}{error.key} {error.problem}", line) from None


def _shape_type(given: Outline | Node | None, base: Any, prefix: str, line: int) -> type:
    if isinstance(given, Node):
        return SHAPE_TYPES[read_value(f"{prefix}type", type_setting(), given)]
    if base is None:
        raise ConfigError(f"{prefix}type is missing, expected {allowed(type_setting())}", line)
    return type(base)


def _build_items(
    kind: type, outline: Outline, base: Mapping[str, Any], prefix: str
) -> dict[str, Any]:
    items = dict(base)
    for name in outline.entries:
        item = outline.branch(name, 0)
        if item.removed and not item.entries:
            items.pop(name, None)
        else:
            before = None if item.whole else items.get(name)
            built = build(kind, item, before, f"{prefix}{name}.")
            items[name] = items[name] if items.get(name) == built else built
    check_count(len(items), prefix, outline.line)
    return items


def _line_of(key: str, outline: Outline) -> int:
    """The line of the key, or else that of the nearest enclosing section in the file."""
    found: Outline | Node = outline
    for name in key.split("."):
        if not isinstance(found, Outline) or name not in found.entries:
            break
        found = found.entries[name]
    return found.line


def refuse_start_only(before: Config, after: Config) -> None:
    old = flat_parameters(before, obstacles=False)
    new = flat_parameters(after, obstacles=False)
    for key in {**old, **new}:
        parameter = new.get(key) or old[key]
        live = parameter.spec.live and not key.startswith("simulator.")
        if not live and old.get(key) != new.get(key):
            raise ConfigError(f"{key} is read at start only; change it in the file and restart")
