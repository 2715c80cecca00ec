"""Finds our nodes' settings in one ROS 2 parameter file."""

import difflib
import fnmatch
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mav_nmpc.common.parameter import Spec
from mav_nmpc.config.declared import Setting, members
from mav_nmpc.config.document import MAX_BYTES, ConfigError, Node, decode, parse, shown
from mav_nmpc.config.outline import Outline, add_section, is_setting, may_be_obstacles
from mav_nmpc.config.schema import Config
from mav_nmpc.config.values import read_value, spelling

NODES = ("nmpc", "thrust_estimator", "simulator")
ROS_SWITCHES = ("use_sim_time", "start_type_description_service")
_MARKER = "ros__parameters"
_SWITCH = Setting(Spec(""), bool, 0, False)
_OF_THE_OTHER_NODES = {"thrust", "simulator"}


class Reader(NamedTuple):
    """Whom the settings are read for. A `namespace` of None takes the only one in the file.

    `name` is the node's own. The controller is `strict`: it refuses settings under a name that it
    does not know. The other nodes take those to be a renamed controller's.
    """

    namespace: str | None = None
    name: str = NODES[0]
    strict: bool = True


class Content(NamedTuple):
    """What a file holds for our nodes. `foreign` names the keys that are taken to be for others."""

    outline: Outline
    ros_settings: dict[str, Any]
    foreign: list[str]


class _Block(NamedTuple):
    """What stands under one `ros__parameters`."""

    namespace: str  # a pattern; empty for any
    node: str
    settings: Node

    @property
    def entries(self) -> dict[str, Node]:
        return self.settings.value if isinstance(self.settings.value, dict) else {}

    @property
    def sections(self) -> set[str]:
        """The sections of our settings that it has entries for."""
        return {_head(key) for key, node in self.entries.items() if is_setting(key, node)}

    @property
    def rank(self) -> tuple[bool, bool]:
        return bool(self.namespace), "*" not in self.node

    def is_for(self, reader: Reader) -> bool:
        names = (*NODES, reader.name.lower())
        if any(fnmatch.fnmatchcase(name, self.node.lower()) for name in names):
            return True
        # Where one node is renamed, the others may be too.
        may_be_a_sibling = reader.name not in NODES and self.sections <= _OF_THE_OTHER_NODES
        return bool(self.sections) and (may_be_a_sibling or not reader.strict)


def read_document(path: Path | str) -> Node:
    try:
        with Path(path).expanduser().open("rb") as file:
            text = decode(file.read(MAX_BYTES + 1))
    except ConfigError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        raise ConfigError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if not text.strip("\ufeff\0 \t\r\n"):  # A failed save must not drop the obstacles.
        raise ConfigError("is empty, expected settings; write {} to fly on the defaults alone")
    return parse(text)


def content_of(root: Node, reader: Reader, alone: bool, shared: bool) -> Content:
    """A file that is `alone` must be meant for us. One that is `shared` may hold others' keys."""
    blocks = list(_blocks(root, "")) if _names_nodes(root) else [_Block("", "**", root)]
    if not any(block.sections for block in blocks):
        # It is a mistake of the user's, and not another node's file, if it has obstacles.
        alone |= any(may_be_obstacles(*entry) for each in blocks for entry in each.entries.items())
        shared |= not alone
    content = Content(Outline(), {}, [])
    outlines: dict[tuple[bool, bool], Outline] = {}
    blocks = _in_namespace(
        _for_our_nodes(blocks, reader, alone), reader.namespace, shared and not alone
    )
    for block in sorted(blocks, key=lambda block: block.rank):
        outline = Outline(block.settings.line)
        add_section(outline, Config, _only_ours(block.settings, content, shared))
        _merge(outlines.setdefault(block.rank, Outline(outline.line)), outline, "", override=False)
    for outline in outlines.values():
        _merge(content.outline, outline, "", override=True)
    return content


def _head(key: str) -> str:
    return spelling(key).split(".")[0]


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
        elif _head(key) in members(Config):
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
        _head(key) in (*members(Config), *NODES, *ROS_SWITCHES)
        or difflib.get_close_matches(spelling(key), [_MARKER])
        or (not child.aliased and _may_hold_settings(child))
        for key, child in node.value.items()
    )


def _for_our_nodes(blocks: list[_Block], reader: Reader, alone: bool) -> list[_Block]:
    """Drops other nodes' blocks, but refuses one whose settings look meant for our nodes."""
    ours = [block for block in blocks if block.is_for(reader)]
    for block in blocks:
        if not block.is_for(reader) and (block.sections or (alone and not ours)):
            names = dict.fromkeys((reader.name, *NODES))
            raise ConfigError(
                f"these settings are for a node named {block.node}, so they would not arrive; "
                f"expected the top key /** or one of {', '.join(names)}",
                block.settings.line,
            )
    return ours


def _in_namespace(blocks: list[_Block], namespace: str | None, shared: bool) -> list[_Block]:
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
    if not matching and (not shared or any(block.sections for block in named)):
        raise ConfigError(
            f"these settings are for {listing}, but the nodes run in the namespace /{wanted}; "
            "expected that namespace or /** as the top key",
            named[0].settings.line,
        )
    return [block for block in blocks if not block.namespace] + matching


def _only_ours(settings: Node, content: Content, shared: bool) -> Node:
    """Moves what ROS itself reads, and what is for other nodes, to the `content`."""
    if not isinstance(settings.value, dict):
        return settings
    rest = {}
    for key, node in settings.value.items():
        if spelling(key) in ROS_SWITCHES:
            content.ros_settings[spelling(key)] = read_value(key, _SWITCH, node)
        elif shared and not _may_be_ours(key, node):
            content.foreign.append(key)
        elif _head(key) != "qos_overrides":  # `ros2 param dump` writes it; we declare none.
            rest[key] = node
    return Node(rest, settings.line)


def _may_be_ours(key: str, node: Node) -> bool:
    """Each of our settings is inside a section."""
    is_inside = "." in key or isinstance(node.value, dict)
    is_alike = difflib.get_close_matches(_head(key), members(Config), cutoff=0.8)
    return bool(is_inside and is_alike) or may_be_obstacles(key, node)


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
            if not override and _plain(before) != _plain(entry):
                raise ConfigError(
                    f"{prefix}{name} is given twice: {shown(entry)} here and {shown(before)} on "
                    f"line {before.line}; expected one value for all nodes",
                    entry.line,
                )
            target.entries[name] = entry


def _plain(node: Node) -> Any:
    if isinstance(node.value, dict):
        return {key: _plain(item) for key, item in node.value.items()}
    return [_plain(item) for item in node.value] if isinstance(node.value, list) else node.value
