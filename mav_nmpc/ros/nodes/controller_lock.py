"""Lets one thread at a time use the controller, and keeps none waiting on a step that hangs."""

import threading

from mav_nmpc.common.signals import SUPERVISION_S
from mav_nmpc.config import ConfigError
from mav_nmpc.flight.desk import OrderDesk


class HungError(ConfigError):
    """The controller cannot be had. Whoever changes the settings takes this for a refusal."""


class ControllerLock:
    """The control thread holds `for_a_step`. Any other uses this in a `with` block."""

    def __init__(self, desk: OrderDesk) -> None:
        self.for_a_step = threading.Lock()
        self._desk = desk

    def __enter__(self) -> None:
        while not self.for_a_step.acquire(timeout=SUPERVISION_S):
            if reason := self._desk.suspension:
                raise HungError(reason)

    def __exit__(self, *_: object) -> None:
        self.for_a_step.release()
