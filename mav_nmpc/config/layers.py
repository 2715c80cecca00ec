"""The settings from several files and single values, the later ones over the earlier."""

import itertools
import re
from collections.abc import Iterator, Sequence
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

from mav_nmpc.config.build import build
from mav_nmpc.config.document import ConfigError, Node, parse
from mav_nmpc.config.export import flat_parameters
from mav_nmpc.config.maps import anchor_files, check_maps
from mav_nmpc.config.outline import Outline
from mav_nmpc.config.parameter_file import Content, Reader, content_of, read_document
from mav_nmpc.config.schema import Config
from mav_nmpc.config.values import spelling

_LINES_PER_LAYER = 10**7  # No file is this long, so one number can name both a layer and its line.


class Rule(NamedTuple):
    """One `-p key:=value` of a command line."""

    key: str
    value: str


Layer = Path | str | Rule


class Checked(Enum):
    """How much of the world is read. A large map takes seconds, and a formula loads CasADi."""

    NO_OBSTACLES, NO_MAPS, THE_CONTROLLERS_MAPS, ALL = range(4)


class Settings(NamedTuple):
    """What a list of layers amounts to.

    `ros_settings` is what ROS itself reads, such as `use_sim_time`. `launched` has the keys that a
    launch file or the command line has set, with their values. `foreign` keys were left to others,
    and `overruled` ones were set by the launch but then again by a later file.
    """

    config: Config
    ros_settings: dict[str, Any]
    launched: dict[str, Any]
    foreign: list[str]
    overruled: list[str]


def load_config(path: Path | str, namespace: str | None = None) -> Config:
    """Reads and checks a parameter file. `namespace` picks among sections for several vehicles."""
    return read_layers([path], Reader(namespace)).config


def read_layers(
    layers: Sequence[Layer], reader: Reader, all_ours: bool = False, checked: Checked = Checked.ALL
) -> Settings:
    """Only the whole must be complete, so one layer may amend an obstacle of a later one."""
    is_alone = all_ours or sum(not is_launched(layer) for layer in layers) == 1
    merged, foreign, asked = Outline(), [], []
    ros_settings: dict[str, tuple[Any, Layer]] = {}
    for index, layer in enumerate(layers):
        try:
            content = _content_of(layer, reader, is_alone)
        except ConfigError as error:
            raise _placed(error, layer, error.line) from None
        anchor_files(content.outline, folder_of(layers if is_launched(layer) else [layer]))
        _lay_over(merged, content.outline, index * _LINES_PER_LAYER, is_launched(layer))
        asked += [key for key, _ in _leaves(content.outline) if is_launched(layer)]
        ros_settings |= {key: (value, layer) for key, value in content.ros_settings.items()}
        foreign += content.foreign
    for section in ("obstacles", "simulator") if checked is Checked.NO_OBSTACLES else ():
        merged.entries.pop(section, None)
    try:
        config = build(Config, merged, Config())
        config.simulator.check_patrols(config.obstacles)
        if checked is not Checked.NO_MAPS:
            check_maps(config, checked is Checked.ALL, dict(_leaves(merged)))
    except ConfigError as error:
        index, line = divmod(error.line, _LINES_PER_LAYER)
        raise _placed(error, layers[index], line) from None

    launched = {key: value for key, (value, layer) in ros_settings.items() if is_launched(layer)}
    keys = [key for key, line in _leaves(merged) if is_launched(layers[line // _LINES_PER_LAYER])]
    flat = flat_parameters(config) if keys else {}
    launched |= {key: flat[key].value if key in flat else "" for key in keys}
    overruled = [key for key in asked if key not in launched]
    return Settings(
        config, {key: each[0] for key, each in ros_settings.items()}, launched, foreign, overruled
    )


def folder_of(layers: Sequence[Layer]) -> Path:
    """What a relative `file` starts from: the first parameter file, or else the working folder."""
    files = (each for each in layers if not (isinstance(each, Rule) or is_launched(each)))
    return Path(next(files, "x")).absolute().parent


def is_launched(layer: Layer) -> bool:
    """`launch_ros` writes each dictionary of parameters to a temporary file of such a name."""
    return isinstance(layer, Rule) or bool(re.fullmatch(r"launch_params_\w+", Path(layer).name))


def _content_of(layer: Layer, reader: Reader, is_alone: bool) -> Content:
    if isinstance(layer, Rule):
        root = Node({layer.key: parse(layer.value)})
    else:
        root = read_document(layer)
    return content_of(root, reader, is_alone and not is_launched(layer), is_launched(layer))


def _placed(error: ConfigError, layer: Layer, line: int) -> ConfigError:
    if isinstance(layer, Rule):
        return ConfigError(f"-p {layer.key}: {error}")
    return ConfigError(f"{layer}, line {line}: {error}" if line else f"{layer}: {error}", line)


def _lay_over(target: Outline, source: Outline, first_line: int, replaces_whole: bool) -> None:
    """Key by key, as in ROS. An obstacle that is removed, or has another type, starts anew.

    So does one that a launch gives in one piece, which ROS takes for a single value.
    """
    for name, entry in source.entries.items():
        if isinstance(entry, Node):
            target.entries[name] = Node(entry.value, first_line + entry.line)
            continue
        if entry.numbered and name in target.entries:
            names = (f"obstacle_{number}" for number in itertools.count(len(target.entries) + 1))
            name = next(
                each for each in names if not (each in target.entries or each in source.entries)
            )
        before = target.entries.get(name)
        types = {_type_of(each) for each in (before, entry) if isinstance(each, Outline)} - {""}
        is_new = entry.removed or len(types) > 1 or (entry.whole and replaces_whole)
        if is_new or not isinstance(before, Outline):
            before = target.entries[name] = Outline(first_line + entry.line, removed=entry.removed)
        _lay_over(before, entry, first_line, replaces_whole)


def _type_of(item: Outline) -> str:
    given = item.entries.get("type")
    return spelling(str(given.value)) if isinstance(given, Node) else ""


def _leaves(outline: Outline, prefix: str = "") -> Iterator[tuple[str, int]]:
    """The dotted key and the line of each value, and of each removal."""
    for name, entry in outline.entries.items():
        if isinstance(entry, Node) or (entry.removed and not entry.entries):
            yield prefix + name, entry.line
        else:
            yield from _leaves(entry, f"{prefix}{name}.")
