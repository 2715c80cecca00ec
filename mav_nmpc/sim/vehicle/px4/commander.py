"""PX4's arming, modes, failsafe and landing detector."""

import math
from enum import IntEnum

from mav_nmpc.sim.vehicle.airframe import STEP_S

CHECK_S = 0.1  # The loss of the stream is looked for this often.
LANDED_THRUST, LANDED_M_S, LANDED_S = 0.09, 0.25, 0.7
STICKS_IN_OFFBOARD = 2


class Mode(IntEnum):
    """The values of `custom_mode`."""

    ALTITUDE = 2 << 16
    POSITION = 3 << 16
    LAND = 4 << 16 | 6 << 24
    OFFBOARD = 6 << 16
    STABILIZED = 7 << 16
    TERMINATED = 10 << 16


ON_SILENCE = {0: Mode.POSITION, 1: Mode.ALTITUDE, 2: Mode.STABILIZED, 6: Mode.TERMINATED}


class Commander:
    """`intended` is the pilot's mode. PX4 goes back to it as soon as it can run again."""

    def __init__(self, parameters: dict[str, float], flying: bool) -> None:
        self.armed = self.in_air = flying
        self.mode = self.intended = Mode.OFFBOARD if flying else Mode.POSITION
        self.is_killed = False
        self._parameters, self._now_s = parameters, 0.0
        self._target_s, self._has_stream = 0.0 if flying else -math.inf, flying
        self._has_flown, self._quiet_s, self._grounded_s = flying, 0.0, 0.0

    @property
    def in_failsafe(self) -> bool:
        return self.armed and self.mode is not self.intended

    def hear_target(self) -> None:
        self._target_s, self._has_stream = self._now_s, True

    def arm(self) -> None:
        if not self.armed and self.mode is not Mode.OFFBOARD:
            self.armed, self._has_flown, self._grounded_s = True, False, 0.0

    def disarm(self) -> None:
        if not self.in_air:
            self.armed = False
            self.mode = self.intended = Mode.POSITION

    def select(self, mode: Mode) -> bool:
        is_allowed = mode is not Mode.OFFBOARD or self._has_stream or not self.armed
        self.intended = mode if is_allowed else self.intended
        return is_allowed

    def move_sticks(self) -> None:
        if int(self._parameters["COM_RC_OVERRIDE"]) & STICKS_IN_OFFBOARD:
            self.select(Mode.POSITION if self.mode is Mode.OFFBOARD else self.intended)

    def step(self, now_s: float, thrust: float, climb_m_s: float, has_position: bool) -> None:
        parameters, self._now_s = self._parameters, now_s
        if round(now_s / STEP_S) % round(CHECK_S / STEP_S) == 0:
            self._has_stream = now_s - self._target_s < parameters["COM_OF_LOSS_T"]
        mode = self.intended
        if self.armed and mode is Mode.OFFBOARD and not self._has_stream:
            self.armed = parameters["COM_OBL_RC_ACT"] != 7
            mode = ON_SILENCE.get(int(parameters["COM_OBL_RC_ACT"]), Mode.LAND)
        if self.armed and mode is Mode.POSITION and not has_position:
            mode = Mode.ALTITUDE
        self.mode = Mode.TERMINATED if self.mode is Mode.TERMINATED else mode

        is_quiet = thrust <= LANDED_THRUST and abs(climb_m_s) < LANDED_M_S
        self._quiet_s = self._quiet_s + STEP_S if is_quiet else 0.0
        self.in_air = self.armed and (not is_quiet or (self.in_air and self._quiet_s < LANDED_S))
        self._has_flown |= self.in_air
        self._grounded_s = 0.0 if self.in_air else self._grounded_s + STEP_S
        limit_s = parameters["COM_DISARM_LAND" if self._has_flown else "COM_DISARM_PRFLT"]
        if self.armed and 0 < limit_s < self._grounded_s:
            self.disarm()
