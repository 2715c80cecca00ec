"""Turns a file's bytes into a tree that knows its lines.

Scalars stay text: only the schema knows whether `no` is a name and `1e-5` a number.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import yaml

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.text import decode_text

MAX_BYTES = 4 * 1024 * 1024
MAX_VALUES = 400_000  # with every alias written out
CHARACTERS_PER_VALUE = 20
"""A long text counts as several values. Otherwise aliases could multiply it without limit."""
MAX_DEPTH = 32

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_UNREADABLE = "\ufffd"
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")
_TYPOGRAPHY = {
    **dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000"), " "),
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"), ""),
    **dict.fromkeys(map(ord, "\u201c\u201d\u201e"), '"'),
    **dict.fromkeys(map(ord, "\u2018\u2019"), "'"),
    **dict.fromkeys(map(ord, "\u2212\u2013"), "-"),
}
"""Plain forms of the characters that come with text from a web page or a word processor."""
_CODE_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)
_PLAIN_TAGS = re.compile(r"!|tag:yaml\.org,2002:(str|int|float|bool|null|seq|map|python/tuple)")


class ConfigError(InputError):
    """Settings that cannot be used, with the file and line where they are known."""

    def __init__(self, problem: str, line: int = 0) -> None:
        super().__init__(problem)
        self.line = line


def given_twice(key: str, first_line: int, line: int) -> ConfigError:
    first = f", first on line {first_line}" if first_line else ""
    return ConfigError(f"{key} is given twice{first}; expected each name once", line)


@dataclass(slots=True)
class Node:
    """A scalar, None, a list of nodes or a dict of nodes. A dict's child has its key's line."""

    value: Any
    line: int = 0
    anchor: str = ""
    aliased: bool = False  # it is used again further down
    after_decimal_comma: bool = False  # as the second item of an unquoted `[0,5]`
    size: int = field(default=1, compare=False)


def decode(data: bytes) -> str:
    """Decodes UTF-8, UTF-16 or UTF-32.

    Other bytes become U+FFFD, which the parser refuses everywhere except in comments.
    """
    if len(data) > MAX_BYTES:
        raise ConfigError(f"is larger than {MAX_BYTES >> 20} MB, the limit for a parameter file")
    return decode_text(data)


def parse(text: str) -> Node:
    text = re.sub(r"\r+\n|\r", "\n", text.rstrip("\x00\x1a")).translate(_TYPOGRAPHY)
    text = _without_tabs(_CODE_FENCE.sub("", _CONTROL.sub(_UNREADABLE, text)))
    try:
        events = yaml.parse(text, Loader=_LOADER)
        documents = [
            _Composer(events).compose(next(events), 0)
            for event in events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text) from None
    except (yaml.YAMLError, UnicodeError):
        raise ConfigError("is not text, expected YAML") from None
    documents = [document for document in documents if document.value is not None]
    if len(documents) > 1:
        raise ConfigError("a second YAML document starts here, expected one", documents[1].line)
    return documents[0] if documents else Node(None, 1)


def from_python(value: Any, depth: int = 0) -> Node:
    if depth > MAX_DEPTH:
        raise ConfigError(f"settings are nested more than {MAX_DEPTH} levels deep")
    if hasattr(value, "tolist"):  # numpy's arrays and scalars, and the arrays of ROS
        value = value.tolist()
    if isinstance(value, Mapping):
        return Node({str(key): from_python(item, depth + 1) for key, item in value.items()})
    if isinstance(value, list | tuple):
        return Node([from_python(item, depth + 1) for item in value])
    return Node(value)


def shown(node: Node) -> str:
    """A value as an error message quotes it."""
    text = _written(node)
    return text if len(text) <= 70 else text[:67] + "..."


def _written(node: Node) -> str:
    if isinstance(node.value, dict):
        pairs = list(node.value.items())[:12]
        return "{" + ", ".join(f"{key}: {shown(item)}" for key, item in pairs) + "}"
    if isinstance(node.value, list):
        return "[" + ", ".join(map(shown, node.value[:24])) + "]"
    if node.value is None or node.value == "":
        return "empty"
    return " ".join(str(node.value).split())


def _without_tabs(text: str) -> str:
    """Expands tabs. YAML forbids them in indentation, but they are unambiguous without spaces."""
    if "\t" not in text:
        return text
    indents = [
        (number, line[: len(line) - len(line.lstrip())])
        for number, line in enumerate(text.split("\n"), start=1)
        if line.strip() and not line.lstrip().startswith("#")
    ]
    tabbed = [number for number, indent in indents if "\t" in indent]
    if tabbed and any(indent.startswith(" ") for _, indent in indents):
        raise ConfigError(
            "is indented with a tab while other lines use spaces, expected spaces only", tabbed[0]
        )
    return text.expandtabs(8)


def _syntax_error(error: yaml.MarkedYAMLError, text: str) -> ConfigError:
    mark = error.problem_mark or error.context_mark
    line = mark.line + 1 if mark else 0
    problem = f"is not valid YAML: {error.problem}"
    if error.context_mark and error.context_mark.line + 1 != line:
        problem += f" {error.context} that starts on line {error.context_mark.line + 1}"
    nearby = text.split("\n")[max(line - 2, 0) : line]
    if any(re.match(r"\s*[\w.]+:[^\s:]", row) for row in nearby):
        problem += "; a colon needs a space after it"
    return ConfigError(problem, line)


class _Composer:
    """Builds the tree from the parser's events, so that it can stop at a limit straight away."""

    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, Node] = {}
        self._count = 0

    def compose(self, event: Any, depth: int) -> Node:
        line = event.start_mark.line + 1
        if depth > MAX_DEPTH:
            raise ConfigError(f"is nested more than {MAX_DEPTH} levels deep, the limit", line)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise ConfigError(f"*{event.anchor} has no finished &{event.anchor} above it", line)
            original = self._anchors[event.anchor]
            original.aliased = True
            self._add(original.size, line)
            return Node(original.value, line, size=original.size)
        if event.tag and not _PLAIN_TAGS.fullmatch(event.tag):
            raise ConfigError(f"has the tag {event.tag}, expected plain values", line)
        before = self._count
        self._add(1 + len(getattr(event, "value", "")) // CHARACTERS_PER_VALUE, line)
        if isinstance(event, yaml.ScalarEvent):
            node = Node(self._scalar(event, line), line)
        elif isinstance(event, yaml.SequenceStartEvent):
            node = Node(self._sequence(depth + 1), line)
        else:
            node = Node(self._mapping(depth + 1), line)
        if event.anchor:
            node.anchor, node.size = event.anchor, self._count - before
            self._anchors[event.anchor] = node
        return node

    def _add(self, count: int, line: int) -> None:
        self._count += count
        if self._count > MAX_VALUES:
            raise ConfigError(
                f"holds more than {MAX_VALUES} values with its aliases written out, the limit", line
            )

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    @staticmethod
    def _scalar(event: Any, line: int) -> str | None:
        text: str = event.value
        if _UNREADABLE in text:
            raise ConfigError(
                "has a character that is not UTF-8 outside a comment; save the file as UTF-8", line
            )
        return None if not event.style and text.lower() in ("", "~", "null") else text

    def _sequence(self, depth: int) -> list[Node]:
        items: list[Node] = []
        digit_ends_at = None
        for event in self._children():
            items.append(self.compose(event, depth))
            start, end = event.start_mark, event.end_mark
            if isinstance(event, yaml.ScalarEvent) and not event.style:
                touches = digit_ends_at == (start.line, start.column - 1)
                items[-1].after_decimal_comma = touches and event.value[:1].isdecimal()
                digit_ends_at = (end.line, end.column) if event.value[-1:].isdecimal() else None
        return items

    def _mapping(self, depth: int) -> dict[str, Node]:
        entries: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        for event in self._children():
            key, node = self.compose(event, depth), self.compose(next(self._events), depth)
            name = event.value if isinstance(event, yaml.ScalarEvent) else key.value
            if not isinstance(name, str):
                raise ConfigError(f"{shown(key)} stands where a key belongs", key.line)
            node.line = key.line
            if node.value is None and re.fullmatch(r"[\w.]+:[^:]+", name):  # {radius:0.5}
                name, node.value = name.split(":")
            if name == "<<":
                merged = {**self._to_merge(node), **merged}
            elif name in entries:
                raise given_twice(name, entries[name].line, key.line)
            else:
                entries[name] = node
        return {**merged, **entries}

    @staticmethod
    def _to_merge(node: Node) -> dict[str, Node]:
        merged: dict[str, Node] = {}
        for source in node.value if isinstance(node.value, list) else [node]:
            if not isinstance(source.value, dict):
                raise ConfigError(f"<< is {shown(source)}, expected a map to merge", node.line)
            merged = {**source.value, **merged}
        return merged
