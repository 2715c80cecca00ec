"""One disagreement between the mocap and the IMU, from its first vote to its last."""

import math
from enum import Enum

from mav_nmpc.estimation.vote import Story, ballot_on
from mav_nmpc.estimation.way_back import Anchor

REVOTE_STEPS = 3  # A verdict changes only if the vote goes against it this often in a row.
APPEAL_S, DEAF_APPEAL_S = 1.5, 5.0
"""An IMU that has been outvoted for the first is taken back only if the mocap proves deaf to the
commands. After the second, it has drifted too far to be flown on."""


class Culprit(Enum):
    """The sensor that is not believed."""

    NONE = ""
    MOCAP = "mocap wrong"
    IMU = "IMU wrong"


class Dispute:
    """The mocap is the `culprit` until the IMU has been outvoted.

    The `anchor` and the `thrust_constant` are from before the disagreement, and `words` describe
    it. A dispute that began under the pilot `is_open` until our commands have spoken for one of the
    sensors.
    """

    def __init__(self, anchor: Anchor, thrust_constant: float, words: str, is_open: bool) -> None:
        self.anchor, self.thrust_constant, self.words = anchor, thrust_constant, words
        self.culprit, self.is_open, self._is_closed = Culprit.MOCAP, is_open, False
        self._first_vote_s = self._outvoted_s = math.inf
        self._overruled_steps, self._mocap_is_suspect, self._imu_was_deaf = 0, False, False

    def convict_mocap(self) -> None:
        """For a mocap that shows what cannot be."""
        self.culprit, self._is_closed = Culprit.MOCAP, True

    def vote(self, mocap: Story, imu: Story, now_s: float, at_once: bool = False) -> None:
        """The stories part further as time goes on, so a close first vote can be corrected."""
        if self._is_closed:
            return
        self._first_vote_s = min(self._first_vote_s, now_s)
        on_mocap = ballot_on(mocap, imu, self._first_vote_s)
        if self.culprit is Culprit.MOCAP:
            on_imu = ballot_on(imu, mocap, self._first_vote_s)
            self._mocap_is_suspect |= at_once and not on_imu.other_was_quiet
            moves_wrongly = on_imu.moves_wrongly and on_imu.other_was_quiet
            overruled, self._imu_was_deaf = on_imu.turns_wrongly or on_imu.is_deaf, on_imu.is_deaf
            overruled |= moves_wrongly and not self._mocap_is_suspect
            self.is_open &= overruled or not any(on_mocap[:3])
        else:
            outvoted_s = now_s - self._outvoted_s
            is_worse = on_mocap.turns_wrongly or (on_mocap.moves_wrongly and not self._imu_was_deaf)
            overruled = outvoted_s < APPEAL_S and is_worse
            overruled |= outvoted_s < DEAF_APPEAL_S and on_mocap.is_deaf
        self._overruled_steps = self._overruled_steps + 1 if overruled else 0
        if self._overruled_steps >= (1 if at_once else REVOTE_STEPS):
            self._mocap_is_suspect |= self.culprit is Culprit.IMU and on_mocap.is_deaf
            self.culprit = Culprit.IMU if self.culprit is Culprit.MOCAP else Culprit.MOCAP
            self._overruled_steps, self.is_open = 0, False
            self._outvoted_s = min(self._outvoted_s, now_s)
