"""Keeps a simulated world up with a clock, and pauses it while the computer stalls.

The controllers follow the world's time. So a stall of any process, or of all, delays a simulated
flight and does not upset it.
"""

from collections.abc import Callable

LEAD_S = 0.07  # how far the world and its followers may run past the time that they were told
TELLING_PERIOD_S = 0.02
COMMAND_GAP_S = 0.08  # ROSflight times out at 0.1 s
RETRY_S = 0.005
PATIENCE_S = 3.0  # with a silent controller, which may be dead


class Pace:
    def __init__(self, advance_world_to: Callable[[float], None], clock_s: float) -> None:
        self.start_s = clock_s  # the clock at the world's time zero; each pause moves it on
        self.now_s = 0.0  # the world's
        self._advance_world_to = advance_world_to
        self._told_s, self._told_start_s = 0.0, clock_s - 1
        self._commanded_s: dict[str, float] = {}
        self._waited_s = self._paused_s = 0.0

    def on_command(self, vehicle: str, clock_s: float, armed: bool) -> None:
        """Brings the world to the command's arrival, so that a late simulator sees it in time."""
        self._advance(clock_s)
        self._commanded_s.pop(vehicle, None)
        if armed:
            self._commanded_s[vehicle] = self.now_s

    def keep_up(self, clock_s: float) -> float:
        """Returns the length of a pause that has just ended, or else 0."""
        self._advance(clock_s)
        late_s = clock_s - self.start_s - self.now_s
        if late_s <= 0:
            ended_s, self._waited_s, self._paused_s = self._paused_s, 0.0, 0.0
            return ended_s
        self.start_s += late_s
        self._paused_s += late_s
        self._waited_s += min(late_s, LEAD_S)  # any more was a stall of our own
        if self._waited_s > PATIENCE_S:
            self._commanded_s.clear()  # those that live are back with their next command
            self._waited_s = self._paused_s = 0.0
        return 0.0

    def due_s(self, world_s: float) -> float:
        """When on the clock to look again for that time; in a pause, not at once."""
        return self.start_s + (self.now_s + RETRY_S if self._paused_s else world_s)

    def take_news(self) -> bool:
        """Whether the followers are to be told `now_s`."""
        if self.start_s == self._told_start_s and self.now_s - self._told_s < TELLING_PERIOD_S:
            return False
        self._told_s, self._told_start_s = self.now_s, self.start_s
        return True

    def _advance(self, clock_s: float) -> None:
        deadlines_s = (time_s + COMMAND_GAP_S for time_s in self._commanded_s.values())
        allowed_s = min(clock_s - self.start_s, self._told_s + LEAD_S, *deadlines_s)
        self.now_s = max(self.now_s, allowed_s)
        self._advance_world_to(self.now_s)
