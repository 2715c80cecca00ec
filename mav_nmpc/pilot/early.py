"""Holds obstacles back until the mocap has told the name of its frame: a map may be sent once."""

from collections.abc import Callable
from itertools import cycle

from mav_nmpc.pilot.surroundings import MAX_WAITING_SCANS

MAX_HELD = 1000


class EarlyInputs:
    """`fits` says whether the frame is accepted already; `again` hands the input in anew."""

    def __init__(self) -> None:
        self._held: dict[str, Callable[[], None]] | None = {}  # None once the frame is known
        self._cloud_slots = cycle(range(MAX_WAITING_SCANS))

    def holds_detection(self, name: str, fits: bool, again: Callable[[], None]) -> bool:
        return self._holds(f"obstacle {name}", fits, again)

    def holds_cloud(self, fits: bool, again: Callable[[], None]) -> bool:
        return self._holds(f"cloud {next(self._cloud_slots)}", fits, again)

    def release(self) -> None:
        held, self._held = self._held, None
        for again in held.values() if held else ():
            again()

    def _holds(self, key: str, fits: bool, again: Callable[[], None]) -> bool:
        if self._held is None:
            return False
        self._held.pop(key, None)
        if not fits and len(self._held) < MAX_HELD:
            self._held[key] = again
        return key in self._held
