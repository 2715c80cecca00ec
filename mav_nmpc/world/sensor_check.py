"""The range sensor's row of the health table.

Each scan is tested against the floor and against earlier scans, and gets one test ratio. This file
turns those ratios into a status. It knows nothing of what is wrong.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from mav_nmpc.common.vectors import Array
from mav_nmpc.estimation.values import SourceHealth, Status

REPEAT_S = 1.0  # Two scans that fail in a row, or within this time, raise an alarm.
GROSS_RATIO = 2.0  # An alarm with this ratio fails a sensor that has never been proven.
CRAMPED_M = 0.8  # So does any alarm with a thing this near, as a second probation needs room.
PAUSE_S = 1.0  # After an alarm the vehicle stops, and its sensor is not judged for this long.
PROVING_M, BLIND_PROVING_M = 0.4, 1.2
"""Probation ends once the vehicle has flown the first distance over the ground, or the second if
nothing in view has shown which way the sensor faces."""

SUSPECTS = "check the sensor's transform, its units and its clock"


class Test(NamedTuple):
    """A test ratio, which fails over 1, and what its failure would mean."""

    ratio: float
    cause: str


@dataclass(frozen=True)
class SensorCheck:
    """A sensor starts on probation, since most errors show only once the vehicle moves.

    An alarm puts it back on probation, in case it was the world that changed. A second alarm during
    that probation fails it until the vehicle is on the ground.
    """

    status: Status = Status.ON_PROBATION
    test: Test = Test(math.nan, "")
    alarms: int = 0
    was_proven: bool = False
    is_warned: bool = False
    proving_from: Array | None = None
    proved_m: float = 0.0
    failed_s: float = -math.inf
    paused_until_s: float = -math.inf

    @property
    def health(self) -> SourceHealth:
        is_rejected = self.status is not Status.FAILED and self.is_rejecting
        status = Status.REJECTED if is_rejected else self.status
        return SourceHealth(status, self.test.ratio, resets=self.alarms)

    @property
    def is_rejecting(self) -> bool:
        return self.test.ratio > 1 or self.is_paused

    @property
    def is_paused(self) -> bool:
        return self.paused_until_s > -math.inf

    def after(
        self,
        test: Test,
        position: Array,
        time_s: float,
        *,
        airborne: bool,
        knows_heading: bool,
        nearest_m: float,
    ) -> "SensorCheck":
        if time_s < self.paused_until_s:
            return self
        after = replace(self, test=test, paused_until_s=-math.inf)
        if test.ratio <= 1 and not airborne:  # To be carried about proves nothing.
            return replace(after, proving_from=None)
        if test.ratio <= 1:
            return (
                after._proving(position, knows_heading)
                if time_s - self.failed_s > REPEAT_S
                else after
            )
        is_in_a_row = self.test.ratio > 1 and not self.is_paused
        if time_s - self.failed_s > REPEAT_S and not is_in_a_row:
            return replace(after, failed_s=time_s)
        is_final = (test.ratio > GROSS_RATIO or nearest_m < CRAMPED_M) and not self.was_proven
        return replace(
            after,
            status=Status.FAILED
            if (self.is_warned or is_final) and airborne
            else Status.ON_PROBATION,
            alarms=self.alarms + 1,
            is_warned=airborne,
            proving_from=None,
            proved_m=0.0,
            failed_s=-math.inf
            if airborne
            else time_s + PAUSE_S,  # On the ground, one more will do.
            paused_until_s=time_s + PAUSE_S,
        )

    def untested(self, time_s: float) -> "SensorCheck":
        """After a scan with nothing in it to test. A pause ends all the same."""
        if time_s < self.paused_until_s:
            return self
        return replace(self, test=Test(math.nan, ""), paused_until_s=-math.inf)

    def _proving(self, position: Array, knows_heading: bool) -> "SensorCheck":
        if self.status is not Status.ON_PROBATION:
            return self
        if self.proving_from is None:
            return replace(self, proving_from=position)
        needed_m = PROVING_M if knows_heading else BLIND_PROVING_M
        if (proved_m := math.dist(position[:2], self.proving_from[:2])) < needed_m:
            return replace(self, proved_m=max(proved_m, self.proved_m))
        return replace(self, status=Status.FUSING, was_proven=True, is_warned=False)
