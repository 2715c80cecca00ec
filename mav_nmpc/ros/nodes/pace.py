"""Keeps a simulated world up with a clock, and pauses it while the computer stalls.

The controllers follow the world's time. So a stall of any process, or of all, delays a simulated
flight and does not upset it.
"""

from collections.abc import Callable

LEAD_S = 0.07
"""How far the world and the controllers may run past the last published time."""
TELLING_PERIOD_S = 0.02
COMMAND_GAP_S = 0.08  # ROSflight times out at 0.1 s
RETRY_S = 0.005
PATIENCE_S = 3.0
"""How long the world waits for a silent controller, which may have died."""


class Pace:
    """Advances the simulated world with a clock, and pauses it when a controller falls behind."""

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
        self._waited_s += min(late_s, LEAD_S)  # Any more than this was the simulator's own stall.
        if self._waited_s > PATIENCE_S:
            self._commanded_s.clear()  # A live controller is added again by its next command.
            self._waited_s = self._paused_s = 0.0
        return 0.0

    def due_s(self, world_s: float) -> float:
        """The clock time at which `world_s` is due, or that of the next retry during a pause."""
        return self.start_s + (self.now_s + RETRY_S if self._paused_s else world_s)

    def take_news(self) -> bool:
        """Whether `now_s` is due to be sent to the controllers. If so, it counts as sent."""
        if self.start_s == self._told_start_s and self.now_s - self._told_s < TELLING_PERIOD_S:
            return False
        self._told_s, self._told_start_s = self.now_s, self.start_s
        return True

    def _advance(self, clock_s: float) -> None:
        deadlines_s = (time_s + COMMAND_GAP_S for time_s in self._commanded_s.values())
        allowed_s = min(clock_s - self.start_s, self._told_s + LEAD_S, *deadlines_s)
        self.now_s = max(self.now_s, allowed_s)
        self._advance_world_to(self.now_s)
