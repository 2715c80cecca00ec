"""A record of recent rows of numbers that can be read as one array."""

from collections.abc import Sequence

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.solver.binding import doubles, ffi


class History:
    """Keeps at least the last `length` rows, the oldest first. `native` is their `nmpc_table`."""

    def __init__(self, length: int, columns: int) -> None:
        self._length, self._count = length, 0
        self._rows = np.empty((2 * length, columns), order="F")
        self.native = ffi.new("nmpc_table *", (doubles(self._rows.T), 2 * length, 0))

    @property
    def rows(self) -> Array:
        """A view, which the next `add` may overwrite."""
        return self._rows[: self._count]

    def add(self, row: Sequence[float]) -> None:
        if self._count == len(self._rows):
            self._rows[: self._length], self._count = self._rows[self._length :], self._length
        self._rows[self._count] = row
        self.native.count = self._count = self._count + 1

    def clear(self) -> None:
        self.native.count = self._count = 0
