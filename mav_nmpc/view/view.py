"""The whole view: one scene for all pages, and a link to each page's own panel."""

import asyncio
import contextlib
import json
import time
from collections.abc import Mapping
from typing import Any

from websockets.asyncio.server import ServerConnection
from websockets.exceptions import ConnectionClosed

from mav_nmpc.common.palette import css_colour
from mav_nmpc.common.signals import Answer
from mav_nmpc.view.orders import Dispatcher, Send
from mav_nmpc.view.roster import Roster
from mav_nmpc.view.server import start_server, stop_server
from mav_nmpc.view.sighting import Sighting, label_of
from mav_nmpc.view.stage import Stage

FRAME_S = 1 / 15
ALARMING_MODES = ("blind_descent", "overridden")
WATCHING_ONLY = Answer(False, "Not sent: the view was started without --control")


class View:
    """Serves the page. It keeps nothing for a page: each holds its own choice, boxes and camera.

    A page asks for each state anew. So an answer shows that the link works both ways, and no old
    states pile up on a slow one.
    """

    def __init__(self, host: str, port: int | None) -> None:
        self._pages = 0
        self._dispatcher: Dispatcher | None = None
        self._roster = Roster()
        self._vehicles: Mapping[str, Sighting] = {}
        self._state = ""
        self._server = start_server(host, port, self._serve_panel)
        self._stage = Stage(self._server)

    @property
    def port(self) -> int:
        return self._server.get_port()

    @property
    def is_open(self) -> bool:
        return self._pages > 0

    def take_orders(self, send: Send) -> None:
        self._dispatcher = Dispatcher(send)

    def show(self, heard: Mapping[str, Sighting], while_empty: str) -> None:
        self._vehicles = vehicles = self._roster.present(heard)
        colours = self._roster.colours
        now_s = time.monotonic()
        with self._server.atomic():
            self._stage.show(vehicles, colours)
            self._stage.show_time(now_s)
        state = {
            "time": now_s,
            "control": self._dispatcher is not None,
            "whileEmpty": while_empty,
            "vehicles": [_row(name, each, colours[name]) for name, each in vehicles.items()],
            "box": self._stage.box(),
        }
        self._state = json.dumps({"state": state})

    def close(self) -> None:
        stop_server(self._server)

    async def _serve_panel(self, page: ServerConnection) -> None:
        """A message is an order, or an empty one that asks for the state."""
        replies: set[asyncio.Task[None]] = set()
        self._pages += 1
        try:
            with contextlib.suppress(ConnectionClosed):
                async for message in page:
                    reply = asyncio.create_task(self._reply(page, message))
                    replies.add(reply)
                    reply.add_done_callback(replies.discard)
        finally:
            self._pages -= 1
            for reply in replies:
                reply.cancel()
            await asyncio.gather(*replies, return_exceptions=True)

    async def _reply(self, page: ServerConnection, message: str | bytes) -> None:
        with contextlib.suppress(ConnectionClosed):
            await page.send(await (self._answer(message) if message else self._next_state()))

    async def _next_state(self) -> str:
        known = self._state
        while self._state is known:
            await asyncio.sleep(FRAME_S / 4)
        return self._state

    async def _answer(self, message: str | bytes) -> str:
        answer = WATCHING_ONLY
        number = None
        try:
            order = json.loads(message)
            number = order["number"]
            if self._dispatcher:
                sent = self._dispatcher.submit(order, self._vehicles, time.monotonic())
                # A page that is closed just after a click has still given its order.
                answer = await asyncio.shield(asyncio.wrap_future(sent))
        except (AttributeError, KeyError, TypeError, ValueError):
            answer = Answer(False, "Not sent: the order cannot be read; reload the page")
        return json.dumps({"answer": {"number": number, **answer._asdict()}})


def _row(name: str, vehicle: Sighting, colour: int) -> dict[str, Any]:
    mode = vehicle.mode.replace("_", " ")
    reason = vehicle.reason
    if vehicle.is_silent:
        reason = f"not heard for {vehicle.silent_s:.0f} s; its mode was {mode}"
        mode = "silent"
    return {
        "name": name,
        "label": label_of(name),
        "run": vehicle.run,
        "colour": css_colour(colour),
        "mode": mode,
        "reason": reason,
        "faults": vehicle.faults,
        "isSilent": vehicle.is_silent,
        "isAlarming": vehicle.is_silent or vehicle.mode in ALARMING_MODES,
        "airborne": vehicle.airborne,
        "position": vehicle.position,
        "goal": vehicle.goal,
    }
