"""Checks the orders that come from pages, and passes on those that are whole and fresh."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from mav_nmpc.common.errors import FlightError
from mav_nmpc.common.requests import OrderKind, Request
from mav_nmpc.common.signals import Answer
from mav_nmpc.view.sighting import Sighting

ORDER_LIFE_S = 2.0
"""An order is dropped this long after the state that its page showed. So it is enough that the
link stalls in either direction, and the page's clock is never asked."""
NUMBER = re.compile(r"[+-]?(\d{1,9}([.,]\d*)?|[.,]\d+)", re.ASCII)  # Some keypads have a comma.

Send = Callable[[str, Request, float], Answer]
"""Gives the order to the vehicle of that name, unless `time.monotonic()` has passed the number."""


class Dispatcher:
    """Each vehicle gets its orders in turn, and none waits for another vehicle."""

    def __init__(self, send: Send) -> None:
        self._send = send
        self._senders: dict[str, ThreadPoolExecutor] = defaultdict(lambda: ThreadPoolExecutor(1))

    def submit(
        self, order: Mapping[str, Any], vehicles: Mapping[str, Sighting], now_s: float
    ) -> "Future[Answer]":
        """An order holds all that it means, so none depends on what a page has sent before."""
        try:
            expires_s = min(float(order["seen"]), now_s) + ORDER_LIFE_S
            if not now_s <= expires_s:
                age_s = now_s - order["seen"]
                raise FlightError(f"the page was {age_s:.0f} s behind; give the order again")
            _check_vehicle(vehicles.get(order["vehicle"]), order["run"])
            request = _request(order)
        except FlightError as error:
            refused: Future[Answer] = Future()
            refused.set_result(Answer(False, f"Not sent: {error}"))
            return refused
        name = order["vehicle"]
        return self._senders[name].submit(self._deliver, name, request, expires_s)

    def _deliver(self, name: str, request: Request, expires_s: float) -> Answer:
        try:
            return self._send(name, request, expires_s)
        except FlightError as error:
            return Answer(False, str(error))


def _check_vehicle(vehicle: Sighting | None, run: object) -> None:
    if vehicle is None or vehicle.run != run:
        raise FlightError("the flight that it was meant for has ended")
    if vehicle.is_silent:
        raise FlightError("the vehicle is not heard")


def _request(order: Mapping[str, Any]) -> Request:
    kind = OrderKind(order["kind"])
    if kind is OrderKind.FOLLOW:
        raise FlightError("a page gives no trajectory")
    if kind is not OrderKind.GOAL:
        return Request(kind)
    x, y, z = (_number(axis, text) for axis, text in zip("xyz", order["goal"], strict=True))
    return Request(kind, (x, y, z))


def _number(axis: str, typed: str) -> float:
    text = typed.strip().replace("\N{MINUS SIGN}", "-")
    if not NUMBER.fullmatch(text):
        shown = f'"{text[:20]}"' if text else "empty"
        raise FlightError(f"{axis} is {shown}, expected metres, such as -0.8")
    return float(text.replace(",", "."))
