"""Reads one value as its setting declares it, however it was spelt."""

import contextlib
import math
import re
import unicodedata
from typing import Any

from mav_nmpc.config.declared import Setting
from mav_nmpc.config.document import ConfigError, Node, parse, shown

_BOOLEANS = {
    **dict.fromkeys(("true", "yes", "on", "y", "1"), True),
    **dict.fromkeys(("false", "no", "off", "n", "0"), False),
}
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?")
_AMBIGUOUS_COMMA = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class _Unfit(Exception):
    """The value is not what the setting allows. It may carry a hint."""


def read_value(key: str, setting: Setting, node: Node) -> Any:
    try:
        if setting.length == 0:
            return _element(setting, node.value)
        items = _formulas(node) if setting.element is str else _numbers(node, setting.length)
        if setting.length is not None and len(items) != setting.length:
            raise _Unfit
        return tuple(_element(setting, item) for item in items)
    except _Unfit as unfit:
        hint = f"; {unfit}" if unfit.args else ""
        problem = f"{key} is {shown(node)}, expected {allowed(setting)}{hint}"
        raise ConfigError(problem, node.line) from None


def allowed(setting: Setting) -> str:
    spec = setting.spec
    if setting.element is bool:
        return "true or false"
    if spec.choices:
        return "one of " + ", ".join(spec.choices)
    if setting.element is str:
        return "text" if setting.length == 0 else "a list of formulas"
    noun = "whole number" if setting.element is int else "number"
    amounts = {0: f"a {noun}", None: f"a list of {noun}s"}
    amount = amounts.get(setting.length, f"{setting.length} {noun}s")
    return " ".join(filter(None, (amount, bounds(setting), spec.unit)))


def bounds(setting: Setting) -> str:
    ends = (("from", setting.spec.low), ("to", setting.spec.high))
    return " ".join(f"{word} {bound:g}" for word, bound in ends if bound is not None)


def spelling(word: str) -> str:
    """Normalises a key or a choice to lower case, with its words joined by underscores."""
    return re.sub(r"[-\s]+", "_", unicodedata.normalize("NFKC", word).strip().lower())


def _element(setting: Setting, value: Any) -> Any:
    if isinstance(value, list | dict):
        raise _Unfit
    if setting.element is bool:
        word = str(value).strip().lower()
        if word not in _BOOLEANS:
            raise _Unfit
        return _BOOLEANS[word]
    if setting.element is str:
        return _text(setting, value)
    number, spec = _number(value, setting.spec.unit), setting.spec
    low = -math.inf if spec.low is None else spec.low
    high = math.inf if spec.high is None else spec.high
    if not (math.isfinite(number) and low <= number <= high):
        raise _Unfit
    if setting.element is int and not number.is_integer():
        raise _Unfit
    return setting.element(number)


def _text(setting: Setting, value: Any) -> str:
    text = "" if value is None else str(value).strip()
    if not setting.spec.choices:
        return text
    for choice in setting.spec.choices:
        if spelling(text).replace("_", "") == choice.replace("_", ""):
            return choice
    raise _Unfit


def _number(value: Any, unit: str) -> float:
    if value is None or isinstance(value, bool):
        raise _Unfit
    if isinstance(value, str):
        value = value.strip().removesuffix(unit).strip()
        if _AMBIGUOUS_COMMA.fullmatch(value):
            raise _Unfit("write it with a decimal point, or with no comma")
        if _THOUSANDS.fullmatch(value):
            value = re.sub("[, ']", "", value)
        value = value.replace(",", ".")
    try:
        if isinstance(value, str) and value.lower().startswith("0x"):
            value = int(value, 16)
        return float(value)
    except (ValueError, TypeError, OverflowError):
        raise _Unfit from None


def _numbers(node: Node, count: int | None) -> list[Any]:
    value = node.value
    if value is None:
        return []
    if isinstance(value, str) and re.match(r"\[\s*[\[{]", value):  # ROS sends rows as one text.
        with contextlib.suppress(ConfigError):
            value = parse(value).value
    if isinstance(value, str):  # "1 2 3" as in URDF, "1, 2, 3" or "(1, 2, 3)"
        text = value.strip("[]() ")
        separator = r"[\s;]+" if ";" in text else r",\s+|\s+" if " " in text else ","
        return [part for part in re.split(separator, text) if part]
    if isinstance(value, dict):
        by_axis = {spelling(axis): item.value for axis, item in value.items()}
        for axes in (("x", "y", "z"), ("roll", "pitch", "yaw")):
            if set(by_axis) == set(axes[: count or 3]) and len(by_axis) == len(value):
                return [by_axis[axis] for axis in axes[: len(value)]]
        raise _Unfit
    if not isinstance(value, list):
        raise _Unfit
    if count is None and all(isinstance(item.value, list | dict) for item in value):
        rows = [_numbers(item, 3) for item in value]
        if any(len(row) != 3 for row in rows):
            raise _Unfit("each point needs x, y and z")
        return [number for row in rows for number in row]
    return [item.value for item in value]


def _formulas(node: Node) -> list[Any]:
    """The formulas of a list.

    YAML splits an unquoted `[max(x, y), z]` at every comma, so pieces with unclosed brackets are
    joined again.
    """
    joined: list[str] = []
    for item in node.value if isinstance(node.value, list) else [node]:
        if item.value is None or isinstance(item.value, list | dict):
            raise _Unfit("put each in quotes")
        if joined and joined[-1].count("(") > joined[-1].count(")") and len(joined[-1]) < 10_000:
            joined[-1] += f", {item.value}"
        elif joined and item.after_decimal_comma:
            raise _Unfit("write decimals with a point, and a space after a comma between formulas")
        else:
            joined.append(str(item.value))
    return joined
