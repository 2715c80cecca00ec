"""Fits recorded settings to a replay, which may be on another computer and has no point clouds."""

from dataclasses import replace

from mav_nmpc.common.parameter import ParameterError
from mav_nmpc.config import Config
from mav_nmpc.obstacles.map_file import MapFile

NO_CLOUDS = (
    "Point clouds are not recorded, so the replay avoids none of their points, and its plans and "
    "modes may differ from those of a flight that has them."
)


def replayable(config: Config) -> tuple[Config, list[str]]:
    """The settings, and a note on each thing that had to be left out of them."""
    notes, obstacles = [], dict(config.obstacles)
    size_m = max(high - low for low, high in zip(config.arena.min, config.arena.max, strict=True))
    for name, shape in config.obstacles.items():
        try:
            if isinstance(shape, MapFile):
                shape.check(size_m)
        except ParameterError as error:
            del obstacles[name]
            notes.append(f"The obstacle {name} is left out: {error.problem}.")
    # A controller that expects a range sensor would otherwise report it as failed, and not move.
    points = replace(config.points, range=0.0)
    if config.points.range:
        notes.append(NO_CLOUDS)
    return replace(config, obstacles=obstacles, points=points), notes
