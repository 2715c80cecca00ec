"""Finds our nodes' settings in a ROS 2 parameter file."""

import difflib
import fnmatch
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mav_nmpc.common.parameter import Spec
from mav_nmpc.config.build import build
from mav_nmpc.config.declared import Setting, members
from mav_nmpc.config.document import MAX_BYTES, ConfigError, Node, decode, parse, shown
from mav_nmpc.config.outline import Outline, add_section, is_setting
from mav_nmpc.config.schema import Config
from mav_nmpc.config.values import read_value, spelling

NODES = ("nmpc", "thrust_estimator", "simulator")
_MARKER = "ros__parameters"
_ROS_SWITCHES = ("use_sim_time", "start_type_description_service")
_SWITCH = Setting(Spec(""), bool, 0, False)


class ParameterFile(NamedTuple):
    """The validated content of a parameter file."""

    config: Config
    ros_settings: dict[str, Any]  # what ROS itself reads, such as `use_sim_time`


class _Block(NamedTuple):
    """What stands under one `ros__parameters`."""

    namespace: str  # a pattern; empty for any
    node: str
    settings: Node

    @property
    def ours(self) -> bool:
        return any(fnmatch.fnmatchcase(name, self.node.lower()) for name in NODES)

    @property
    def rank(self) -> tuple[bool, bool]:
        return bool(self.namespace), "*" not in self.node


def load_config(path: Path | str, namespace: str | None = None) -> Config:
    """Reads and checks a parameter file. `namespace` picks among sections for several vehicles."""
    return read_parameter_file(path, namespace).config


def read_parameter_file(path: Path | str, namespace: str | None = None) -> ParameterFile:
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ConfigError(f"{path}: cannot be read: {reason}") from None
    try:
        text = decode(data)
        if not text.strip("\ufeff\0 \t\r\n"):  # A failed save must not drop the obstacles.
            raise ConfigError("is empty, expected settings; write {} to fly on the defaults alone")
        return _read(parse(text), namespace)
    except ConfigError as error:
        place = f"{path}, line {error.line}" if error.line else path
        raise ConfigError(f"{place}: {error}", error.line) from None


def _read(root: Node, namespace: str | None) -> ParameterFile:
    blocks = list(_blocks(root, "")) if _names_nodes(root) else [_Block("", "**", root)]
    ros_settings: dict[str, Any] = {}
    outlines: dict[tuple[bool, bool], Outline] = {}
    for block in sorted(_in_namespace(_for_our_nodes(blocks), namespace), key=lambda b: b.rank):
        outline = Outline(block.settings.line)
        add_section(outline, Config, _without_ros_settings(block.settings, ros_settings))
        _merge(outlines.setdefault(block.rank, Outline(outline.line)), outline, "", override=False)
    merged = Outline()
    for outline in outlines.values():
        _merge(merged, outline, "", override=True)
    config = build(Config, merged, Config())
    config.simulator.check_patrols(config.obstacles)
    return ParameterFile(config, ros_settings)


def _names_nodes(node: Node, depth: int = 0) -> bool:
    """Whether the file has node names as keys, rather than bare settings."""
    if not isinstance(node.value, dict) or depth > 8:
        return False
    return any(
        (depth == 0 and (key.startswith(("/", "*")) or key in NODES[:2]))
        or spelling(key).replace("__", "_").startswith("ros_param")
        or _names_nodes(child, depth + 1)
        for key, child in node.value.items()
    )


def _blocks(node: Node, path: str) -> Iterator[_Block]:
    for key, child in node.value.items():
        if spelling(key) == _MARKER:
            namespace, _, name = path.strip("/").rpartition("/")
            if name == "**" and namespace:
                namespace += "/**"
            yield _Block("" if set(namespace) <= set("*/") else namespace, name or "**", child)
        elif _holds_marker(child):
            yield from _blocks(child, f"{path}/{key.strip('/')}")
        elif spelling(key).split(".")[0] in members(Config):
            raise ConfigError(
                f"{key} stands outside {_MARKER}, expected it indented below that key", child.line
            )
        elif difflib.get_close_matches(spelling(key), [_MARKER]):
            raise ConfigError(f"{key} is not a key; did you mean {_MARKER}?", child.line)
        elif child.aliased and not _names_nodes(Node({key: child})):
            continue  # a template for entries further down
        elif child.anchor and not _names_nodes(Node({key: child})):
            if _holds_marker(node) or _may_hold_settings(child):
                raise ConfigError(
                    f"{key} stands outside {_MARKER} and its anchor &{child.anchor} is never used, "
                    f"so it would be lost; expected *{child.anchor} further down, or no {key}",
                    child.line,
                )
        elif isinstance(child.value, dict) and child.value:
            yield from _blocks(child, f"{path}/{key.strip('/')}")
        else:
            raise ConfigError(
                f"{key} is {shown(child)}, expected a node's name with {_MARKER} below it",
                child.line,
            )


def _holds_marker(node: Node) -> bool:
    return isinstance(node.value, dict) and _MARKER in map(spelling, node.value)


def _may_hold_settings(node: Node) -> bool:
    if not isinstance(node.value, dict):
        return False
    return any(
        spelling(key).split(".")[0] in (*members(Config), *NODES, *_ROS_SWITCHES)
        or difflib.get_close_matches(spelling(key), [_MARKER])
        or (not child.aliased and _may_hold_settings(child))
        for key, child in node.value.items()
    )


def _for_our_nodes(blocks: list[_Block]) -> list[_Block]:
    """Drops other nodes' blocks, but refuses one whose settings look meant for our nodes."""
    ours = [block for block in blocks if block.ours]
    for block in blocks:
        entries = block.settings.value if isinstance(block.settings.value, dict) else {}
        if not block.ours and (not ours or any(is_setting(*entry) for entry in entries.items())):
            raise ConfigError(
                f"these settings are for a node named {block.node}, so they would not arrive; "
                f"expected the top key /** or one of {', '.join(NODES)}",
                block.settings.line,
            )
    return ours


def _in_namespace(blocks: list[_Block], namespace: str | None) -> list[_Block]:
    named = [block for block in blocks if block.namespace]
    if not named:
        return blocks
    spaces = sorted({block.namespace.removesuffix("/**") for block in named})
    listing = ", ".join(f"/{space}" for space in spaces)
    if namespace is None and len(spaces) > 1:
        raise ConfigError(f"has settings for the namespaces {listing}; pick one with --namespace")
    wanted = (spaces[0] if namespace is None else namespace).strip("/")
    matching = [
        block
        for block in named
        if fnmatch.fnmatchcase(wanted, block.namespace)
        or fnmatch.fnmatchcase(wanted, block.namespace.removesuffix("/**"))
    ]
    if not matching:
        raise ConfigError(
            f"these settings are for {listing}, but the nodes run in the namespace /{wanted}; "
            "expected that namespace or /** as the top key",
            named[0].settings.line,
        )
    return [block for block in blocks if not block.namespace] + matching


def _without_ros_settings(settings: Node, ros_settings: dict[str, Any]) -> Node:
    if not isinstance(settings.value, dict):
        return settings
    rest = {}
    for key, node in settings.value.items():
        if spelling(key) in _ROS_SWITCHES:
            ros_settings[spelling(key)] = read_value(key, _SWITCH, node)
        elif key.split(".")[0] != "qos_overrides":  # `ros2 param dump` writes it; we declare none
            rest[key] = node
    return Node(rest, settings.line)


def _merge(target: Outline, source: Outline, prefix: str, *, override: bool) -> None:
    """As in ROS, a section that names its node overrides a wildcard's, key by key."""
    for name, entry in source.entries.items():
        before = target.entries.setdefault(name, entry)
        if before is entry:
            continue
        if isinstance(before, Outline) and isinstance(entry, Outline):
            if entry.removed and override:
                target.entries[name] = entry
                continue
            both_whole = before.whole and entry.whole
            _merge(before, entry, f"{prefix}{name}.", override=override and not both_whole)
        elif isinstance(before, Node) and isinstance(entry, Node):
            if not override and _content(before) != _content(entry):
                raise ConfigError(
                    f"{prefix}{name} is given twice: {shown(entry)} here and {shown(before)} on "
                    f"line {before.line}; expected one value for all nodes",
                    entry.line,
                )
            target.entries[name] = entry


def _content(node: Node) -> Any:
    if isinstance(node.value, dict):
        return {key: _content(item) for key, item in node.value.items()}
    return [_content(item) for item in node.value] if isinstance(node.value, list) else node.value
