"""The name of the world's frame, which the mocap tells us."""

from collections.abc import Callable

MAX_HELD = 1000  # This bounds the memory if the mocap never comes.


def vehicle_frame(namespace: str) -> str:
    return f"{namespace}/nmpc_vehicle".lstrip("/")


class WorldFrame:
    """Checks that inputs are in the mocap's frame.

    A map may be sent only once. So an input that comes before the mocap, in a frame that may yet
    turn out to be the mocap's, is held back until that is known.
    """

    def __init__(self) -> None:
        self.name = "world"
        self._held: dict[str, Callable[[], None]] | None = {}

    def learn(self, mocap_frame: str) -> None:
        self.name, held, self._held = mocap_frame or self.name, self._held, None
        for retry in held.values() if held else ():
            retry()

    def problem(self, frame: str) -> str | None:
        if frame.lstrip("/") in ("", "world", self.name.lstrip("/")):
            return None
        return f"its frame is {frame!r}, expected the mocap's {self.name!r} or none"

    def holds_back(self, key: str, frame: str, retry: Callable[[], None]) -> bool:
        """A newer input with the same `key` replaces the one that is held."""
        if self._held is None:
            return False
        self._held.pop(key, None)
        if self.problem(frame) and len(self._held) < MAX_HELD:
            self._held[key] = retry
        return key in self._held
