"""Every fault that the `nmpc` node raises in a flight on PX4's simulator."""

from dataclasses import dataclass
from typing import Any


@dataclass
class RaisedFault:
    """One unbroken stretch of a fault. Its times count from the node's start."""

    name: str
    mode: str
    first_s: float
    last_s: float


class FaultLog:
    """Takes each `FlightStatus`, so that a fault of a single control step is kept too."""

    def __init__(self) -> None:
        self.raised: list[RaisedFault] = []
        self.statuses = 0
        self._standing: dict[str, RaisedFault] = {}

    def take(self, status: Any) -> None:
        self.statuses += 1
        self._standing = {
            name: fault for name, fault in self._standing.items() if name in status.faults
        }
        for name in status.faults:
            if name not in self._standing:
                self._standing[name] = RaisedFault(name, status.mode, status.time, status.time)
                self.raised.append(self._standing[name])
            self._standing[name].last_s = status.time

    def report(self) -> bool:
        """Prints the faults. Returns whether the node was heard, and raised none."""
        raised = list(self.raised)
        for fault in raised:
            print(
                f"* fault '{fault.name}' from {fault.first_s:.2f} to {fault.last_s:.2f} s, "
                f"raised in mode {fault.mode}"
            )
        print(f"* faults: {len(raised)}, in {self.statuses} control steps")
        return self.statuses > 0 and not raised
