"""Gaps and bunches on the way from a sensor to the computer."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from mav_nmpc.sim.vehicle.errors.processes import Spread

Sample = TypeVar("Sample")


class OutageModel(NamedTuple):
    """How often a link stops, and for how long."""

    rate_hz: Spread  # drawn for each flight
    duration_s: Spread  # drawn for each outage


# The share of IMU rows that fill a gap, and the longest time between IMU samples.
IMU_OUTAGES = OutageModel(rate_hz=Spread(2.0, 5.5), duration_s=Spread(0.035, 0.17, among=2000))
# The number of gaps in the mocap, and the longest time between poses.
MOCAP_OUTAGES = OutageModel(rate_hz=Spread(0.07, 0.6), duration_s=Spread(0.011, 0.03, among=100))
BUNCHED_SHARE = 0.5  # Assumed, since the real files do not tell late samples from lost ones.


class Link(Generic[Sample]):
    """Stops at random times. An outage either loses its samples, or holds them until its end."""

    def __init__(self, model: OutageModel, scale: float, random: np.random.Generator) -> None:
        self._model = model
        self._scale = scale
        self._random = random
        self._mean_interval_s = 1 / model.rate_hz.draw(random)
        self._held: list[Sample] = []
        self._plan_outage(after_s=0.0)

    def carry(self, sample: Sample, time_s: float) -> list[Sample]:
        """The samples that arrive when this one is sent, oldest first."""
        while time_s >= self._until_s:
            self._plan_outage(after_s=self._until_s)
        if time_s < self._from_s:
            arrived = [*self._held, sample]
            self._held.clear()
            return arrived
        if self._holds:
            self._held.append(sample)
        return []

    def _plan_outage(self, after_s: float) -> None:
        self._from_s = after_s + self._random.exponential(self._mean_interval_s)
        duration_s = self._scale * self._model.duration_s.draw(self._random)
        self._until_s: float = self._from_s + duration_s
        self._holds = self._random.random() < BUNCHED_SHARE
