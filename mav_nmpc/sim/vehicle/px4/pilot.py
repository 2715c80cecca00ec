"""The person with the transmitter of a PX4 vehicle."""

from mav_nmpc.common.vectors import Vector3
from mav_nmpc.sim.vehicle.px4.commander import Commander, Mode

REARMING_S = 1.0  # The pilot arms again this long after PX4 has disarmed by itself.


class Pilot:
    """Arms in position mode, and selects OFFBOARD on the ground as soon as PX4 lets it.

    In flight the pilot does nothing unasked. The throttle stick is at the middle.
    """

    def __init__(self, commander: Commander) -> None:
        self.commander, self.throttle = commander, 0.5
        self.destination: Vector3 | None = None
        self._wants_armed = self._wants_offboard = True
        self._armed_s = -REARMING_S

    def arm(self) -> None:
        self._wants_armed = True

    def disarm(self) -> None:
        self._wants_armed = False

    def take_over(self, mode: Mode = Mode.POSITION, to: Vector3 | None = None) -> None:
        """With `to`, the pilot flies there by eye, whatever PX4 knows of its position."""
        self.destination = to
        self._wants_offboard = False
        self.commander.select(mode)

    def move_sticks(self) -> None:
        self._wants_offboard = False
        self.commander.move_sticks()

    def hand_back(self) -> bool:
        """Returns whether PX4 has accepted OFFBOARD."""
        self._wants_offboard = True
        is_accepted = self.commander.select(Mode.OFFBOARD)
        self.destination = None if is_accepted else self.destination
        return is_accepted

    def act(self, now_s: float) -> None:
        commander = self.commander
        if not self._wants_armed:
            commander.disarm()
        elif not commander.armed and now_s - self._armed_s >= REARMING_S:
            commander.arm()
        if commander.armed:
            self._armed_s = now_s
            if self._wants_offboard and not commander.in_air:
                commander.select(Mode.POSITION)
                commander.select(Mode.OFFBOARD)
