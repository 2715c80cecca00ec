"""Arranges a document under the schema's keys, whether it is nested, dotted or listed."""

import difflib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache

from mav_nmpc.common.parameter import Spec
from mav_nmpc.config.declared import Collection, Member, Section, Setting, members
from mav_nmpc.config.document import ConfigError, Node, given_twice, parse, shown
from mav_nmpc.config.schema import Config
from mav_nmpc.config.values import spelling
from mav_nmpc.obstacles import SHAPE_TYPES, Shape

MAX_ITEMS = 10_000
MAX_NAME_LENGTH = 200


@dataclass
class Outline:
    """One section, collection or item as written. Its values are not read yet."""

    line: int = 0
    entries: dict[str, "Outline | Node"] = field(default_factory=dict)
    whole: bool = False
    """The item was given in one piece, so it replaces any earlier item of the same name."""
    removed: bool = False
    numbered: bool = False  # Its name is only its place in a list.

    def branch(self, name: str, line: int) -> "Outline":
        found = self.entries.setdefault(name, Outline(line))
        assert isinstance(found, Outline)
        return found


def type_setting() -> Setting:
    return Setting(Spec("The kind of shape.", choices=tuple(sorted(SHAPE_TYPES))), str, 0, "")


def add_section(outline: Outline, kind: type, node: Node, prefix: str = "") -> None:
    if node.value is None:
        return
    if not isinstance(node.value, dict):
        raise ConfigError(
            f"{prefix.rstrip('.') or 'the content'} is {shown(node)}, expected `key: value` "
            f"entries out of {', '.join(_keys_of(kind))}",
            node.line,
        )
    for key, child in node.value.items():
        _add_entry(outline, kind, key, child, prefix)


def check_count(count: int, prefix: str, line: int) -> None:
    """Refuses a collection with too many items."""
    if count > MAX_ITEMS:
        raise ConfigError(f"{prefix[:-1]} has more than {MAX_ITEMS} entries, the limit", line)


def is_setting(key: str, node: Node) -> bool:
    """Whether this top-level entry would set something if it stood under one of our nodes."""
    outline = Outline()
    try:
        _add_entry(outline, Config, key, node, "")
    except ConfigError:
        return spelling(key).split(".")[0] == "obstacles" and isinstance(node.value, dict)
    return node.value is not None


def may_be_obstacles(key: str, node: Node) -> bool:
    """Whether an entry looks like obstacles, however it is spelt or indented."""
    if difflib.get_close_matches(spelling(key).split(".")[0], ["obstacles"], cutoff=0.8):
        return True
    if isinstance(node.value, dict):
        return any(may_be_obstacles(*entry) for entry in node.value.items())
    if isinstance(node.value, list):
        return any(may_be_obstacles("", item) for item in node.value)
    return spelling(key).rpartition(".")[2] == "type" and spelling(str(node.value)) in SHAPE_TYPES


def is_shape_key(key: str) -> bool:
    return spelling(key) in (*_keys_of(Shape), "centre")


def unknown_key(prefix: str, key: str, valid: Iterable[str], line: int) -> ConfigError:
    valid = list(valid)
    word = spelling(key)
    elsewhere = [dotted for dotted in _dotted_keys() if dotted.endswith(f".{word}")]
    if nearest := difflib.get_close_matches(word, valid, n=1):
        hint = f"did you mean {nearest[0]}?"
    elif word in members(Config) and prefix:
        hint = f"{word} belongs directly under ros__parameters, so check the indentation."
    elif elsewhere:
        hint = f"did you mean {elsewhere[0]}?"
    elif word.isdigit():
        hint = "write decimals with a point, as a comma starts a new entry."
    else:
        hint = f"the nearest is {difflib.get_close_matches(word, valid, 1, 0.0)[0]}."
    problem = f"{prefix}{key[:MAX_NAME_LENGTH]} is not a setting; {hint}"
    return ConfigError(f"{problem} Allowed here: {', '.join(valid)}", line)


def _keys_of(kind: type) -> dict[str, Member]:
    return _shape_keys(tuple(SHAPE_TYPES.values())) if kind is Shape else members(kind)


@cache
def _shape_keys(shapes: tuple[type, ...]) -> dict[str, Member]:
    """The keys of all shapes together, because an obstacle's `type` may be its last key."""
    keys: dict[str, Member] = {"type": type_setting()}
    for shape in shapes:
        keys.update(members(shape))
    return keys


def _dotted_keys(kind: type = Config, prefix: str = "") -> Iterator[str]:
    for name, member in members(kind).items():
        if isinstance(member, Section):
            yield from _dotted_keys(member.kind, f"{prefix}{name}.")
        else:
            yield prefix + name


def _add_entry(outline: Outline, kind: type, key: str, node: Node, prefix: str) -> None:
    head, dot, rest = key.partition(".")
    name = spelling(head)
    name = "center" if name == "centre" else name
    member = _keys_of(kind).get(name)
    if member is None or (dot and isinstance(member, Setting)):
        raise unknown_key(prefix, head if member is None else key, _keys_of(kind), node.line)
    if isinstance(member, Setting):
        if name in outline.entries:
            raise given_twice(prefix + name, outline.entries[name].line, node.line)
        outline.entries[name] = node
        return
    below = Node({rest: node}, node.line) if dot else node
    add = _add_items if isinstance(member, Collection) else add_section
    add(outline.branch(name, node.line), member.kind, below, f"{prefix}{name}.")


def _add_items(outline: Outline, kind: type, node: Node, prefix: str) -> None:
    if node.value is None:
        return
    if isinstance(node.value, str) and node.value.startswith(("[", "{")):  # ROS has no such types.
        node = _parsed_in_place(node, prefix[:-1])
    if not isinstance(node.value, dict | list):
        raise ConfigError(
            f"{prefix[:-1]} is {shown(node)}, expected entries such as `name: {{…}}`", node.line
        )
    check_count(len(node.value) + len(outline.entries), prefix, node.line)
    items = node.value.items() if isinstance(node.value, dict) else _listed(kind, node, prefix)
    for key, child in items:
        _add_item(outline, kind, key.strip(), child, prefix)
        if isinstance(node.value, list) and re.fullmatch(r"obstacle_\d+", key):
            outline.branch(key, 0).numbered = True


def _listed(kind: type, node: Node, prefix: str) -> Iterator[tuple[str, Node]]:
    """Items of a YAML list are named by `name:`, by their only key, or by their place."""
    for number, item in enumerate(node.value, start=1):
        if not isinstance(item.value, dict) or not item.value:
            raise ConfigError(
                f"entry {number} of {prefix[:-1]} is {shown(item)}, expected a map of its settings",
                item.line,
            )
        entries = dict(item.value)
        first = next(iter(entries))
        naming = next((key for key in entries if spelling(key) == "name"), None)
        if naming is not None:
            yield shown(entries.pop(naming)), Node(entries, item.line)
        elif spelling(first) in _keys_of(kind):
            yield f"{prefix[:-1].rpartition('.')[2].removesuffix('s')}_{number}", item
        elif entries[first].value is None and len(entries) > 1:
            del entries[first]
            yield first, Node(entries, item.line)
        elif isinstance(entries[first].value, dict):
            yield from entries.items()
        else:
            raise unknown_key(prefix, first, ["name", *_keys_of(kind)], item.line)


def _add_item(outline: Outline, kind: type, key: str, node: Node, prefix: str) -> None:
    if kind is Shape and _is_group(node):
        for part, child in node.value.items():
            _add_item(outline, kind, f"{key}.{part}", child, prefix)
        return
    name, dot, last = key.rpartition(".")
    is_text = isinstance(node.value, str)
    is_piece = isinstance(node.value, dict) or (
        is_text and (":" in node.value or node.value in ("", "''"))
    )
    if dot and (spelling(last) in _keys_of(kind) or not is_piece):
        _add_entry(_item(outline, name, node, prefix), kind, last, node, f"{prefix}{name}.")
        return
    if key in outline.entries and outline.branch(key, 0).whole:
        raise given_twice(prefix + key, outline.entries[key].line, node.line)
    item = _item(outline, key, node, prefix)
    item.whole = is_text or node.value is None or _has_type(node)
    item.removed = is_text and node.value.strip() in ("", "''")  # Humble can send only the second.
    if not item.removed:
        settings = _parsed_in_place(node, prefix + key) if is_text else node
        add_section(item, kind, settings, f"{prefix}{key}.")


def _is_group(node: Node) -> bool:
    """`ros2 param dump` nests an obstacle at each dot in its name."""
    children = node.value.values() if isinstance(node.value, dict) else ()
    return bool(children) and all(_has_type(each) or _is_group(each) for each in children)


def _has_type(node: Node) -> bool:
    return isinstance(node.value, dict) and "type" in map(spelling, node.value)


def _item(outline: Outline, name: str, node: Node, prefix: str) -> Outline:
    if not 0 < len(name) <= MAX_NAME_LENGTH or not name.isprintable():
        raise ConfigError(
            f"{prefix[:-1]} has the name {name[:40]!r}, expected 1 to {MAX_NAME_LENGTH} "
            "printable characters",
            node.line,
        )
    return outline.branch(name, node.line)


def _parsed_in_place(node: Node, key: str) -> Node:
    try:
        parsed = parse(node.value)
    except ConfigError as error:
        raise ConfigError(f"{key} {error}", node.line) from None
    pending = [parsed]
    while pending:
        inner = pending.pop()
        inner.line = node.line
        if isinstance(inner.value, dict):
            pending += inner.value.values()
    return parsed
