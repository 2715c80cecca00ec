"""What the search for a passing order is given."""

from collections.abc import Sequence
from typing import NamedTuple

from mav_nmpc.common.vectors import Array
from mav_nmpc.config import Config
from mav_nmpc.fleet.intent import Intent, Ticket
from mav_nmpc.world.space import Space


class Party(NamedTuple):
    """A vehicle that makes way. `route` leads from where it can stop toward its goal."""

    intent: Intent
    radius_m: float
    route: Array


class Jam(NamedTuple):
    """All that an order is made from. It is made for the first of the `parties`."""

    ticket: Ticket
    parties: Sequence[Party]
    space: Space
    config: Config
