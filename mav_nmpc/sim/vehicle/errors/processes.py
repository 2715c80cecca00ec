"""The random variables and processes from which the sensors' errors are made."""

import math
from collections.abc import Iterator
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Array

REAL_FLIGHTS = 34
BLOCK_ROWS = 512  # Processes are computed in blocks, for speed.


class Spread(NamedTuple):
    """A log-normal variable, given by its median and by the largest of `among` draws.

    It is cut off at `worst`, so that a long campaign meets nothing beyond the real flights.
    """

    typical: float
    worst: float
    among: int = REAL_FLIGHTS

    def draw(self, random: np.random.Generator) -> float:
        # This is the median of the largest among so many standard normal numbers.
        largest = NormalDist().inv_cdf(math.pow(0.5, 1 / self.among))
        share = min(random.standard_normal() / largest, 1.0)
        return self.typical * math.pow(self.worst / self.typical, share)


def gauss_markov(
    random: np.random.Generator, time_constant_s: float, period_s: float, columns: int
) -> Iterator[Array]:
    """Blocks of first-order Gauss-Markov processes, with a variance of 1 from the first row on."""
    fade = math.exp(-period_s / time_constant_s)
    last = random.standard_normal(columns)
    while True:
        block = math.sqrt(1 - fade**2) * random.standard_normal((BLOCK_ROWS, columns))
        block[0] += fade * last
        # Each pass doubles how far back a row's sum reaches, so no loop over the rows is needed.
        rows = 1
        while rows < BLOCK_ROWS:
            block[rows:] += fade**rows * block[:-rows]
            rows *= 2
        last = block[-1].copy()
        yield block
