"""Settings of the simulated vehicle."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from mav_nmpc.obstacles import Shape


@dataclass(frozen=True)
class SimulatorSettings:
    obstacles: Mapping[str, Shape] = field(default_factory=dict)
