"""Which of the vehicles that have been heard belong to the present flight, and their colours."""

import itertools
import math
from collections.abc import Mapping

from mav_nmpc.view.sighting import Sighting


class Roster:
    """A vehicle keeps its place and its colour for as long as its flight lasts."""

    def __init__(self) -> None:
        self.colours: dict[str, int] = {}  # Each is an index into the palette.

    def present(self, heard: Mapping[str, Sighting]) -> dict[str, Sighting]:
        """A vehicle that fell silent before all the others had started is of an earlier flight."""
        names: set[str] = set()
        began_s = -math.inf
        for name in sorted(heard, key=lambda name: -heard[name].heard_s):
            vehicle = heard[name]
            if vehicle.is_silent and vehicle.heard_s < began_s:
                break
            began_s = min(began_s, vehicle.started_s) if names else vehicle.started_s
            names.add(name)
        vehicles = {name: vehicle for name, vehicle in heard.items() if name in names}
        self.colours = {name: index for name, index in self.colours.items() if name in names}
        free = (index for index in itertools.count() if index not in self.colours.values())
        self.colours |= {name: next(free) for name in vehicles if name not in self.colours}
        return vehicles
