"""The map files that settings name."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from mav_nmpc.common.parameter import ParameterError
from mav_nmpc.config.document import ConfigError, Node
from mav_nmpc.config.outline import Outline
from mav_nmpc.config.schema import Config
from mav_nmpc.obstacles.map_file import MapFile, anchored


def anchor_files(outline: Outline, folder: Path) -> None:
    """Makes each `file` in a parameter file independent of where it is used from."""
    for name, entry in outline.entries.items():
        if isinstance(entry, Outline):
            anchor_files(entry, folder)
        elif name == "file" and isinstance(entry.value, str):
            outline.entries[name] = Node(anchored(entry.value.strip(), folder), entry.line)


def with_anchored_files(config: Config, folder: Path) -> Config:
    """For settings that did not come from a parameter file."""
    moved = {
        name: replace(shape, file=anchored(shape.file, folder))
        for name, shape in config.obstacles.items()
        if isinstance(shape, MapFile) and anchored(shape.file, folder) != shape.file
    }
    return replace(config, obstacles={**config.obstacles, **moved}) if moved else config


def check_maps(config: Config, simulated: bool, lines: Mapping[str, int]) -> None:
    """Reads the maps, and raises for the first that cannot be used. `lines` are by dotted key."""
    size_m = max(high - low for low, high in zip(config.arena.min, config.arena.max, strict=True))
    sections = {"obstacles": config.obstacles}
    sections |= {"simulator.obstacles": config.simulator.obstacles} if simulated else {}
    for section, shapes in sections.items():
        for name, shape in shapes.items():
            try:
                if isinstance(shape, MapFile):
                    shape.check(size_m)
            except ParameterError as error:
                key = f"{section}.{name}.{error.key}"
                raise ConfigError(f"{key}: {error.problem}", lines.get(key, 0)) from None
