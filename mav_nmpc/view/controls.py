"""The buttons and the handle that give orders. Without `--control`, none of this exists."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import viser

from mav_nmpc.common.errors import FlightError
from mav_nmpc.common.requests import OrderKind, Request
from mav_nmpc.common.signals import Answer
from mav_nmpc.common.vectors import Vector3
from mav_nmpc.view.panel import paragraph
from mav_nmpc.view.sighting import Sighting, label_of

BUTTONS = {"Take off": OrderKind.TAKEOFF, "Hold": OrderKind.HOLD, "Land": OrderKind.LAND}
HINT = "Drag the arrows and let go, or type a goal."
OVER_THE_GROUND_M = 1.0  # The handle waits this far above a vehicle that stands.
CLICK_M = 0.03  # A handle that has moved less was only clicked.
HANDLE_PIXELS = 90.0
NONE_CHOSEN = "…"


class Controls:
    """Gives orders to the chosen vehicle through `send`, which may take seconds."""

    def __init__(self, server: viser.ViserServer, send: Callable[[str, Request], Answer]) -> None:
        self._server, self._send, gui = server, send, server.gui
        self._names: dict[str, str] = {}  # the namespace behind each label
        self._heard: set[str] = set()
        # Each vehicle gets its orders in turn, and none waits for another vehicle.
        self._senders: dict[str, ThreadPoolExecutor] = defaultdict(lambda: ThreadPoolExecutor(1))
        self._dragged: tuple[str, Vector3] | None = None  # the vehicle, and where the drag began
        self._typed_for: object = None  # What is typed stays until the vehicle or its goal changes.
        self._choice: Any = gui.add_dropdown("Vehicle", [NONE_CHOSEN], visible=False)
        buttons = gui.add_button_group("Orders", list(BUTTONS))
        self._goal: Any = gui.add_vector3("Goal (m)", (0.0, 0.0, OVER_THE_GROUND_M), step=0.01)
        go = gui.add_button("Fly to this goal")
        self._answer = gui.add_html(paragraph(HINT))
        self._handle = server.scene.add_transform_controls(
            "/handle",
            scale=HANDLE_PIXELS,
            line_width=4.0,
            fixed=True,
            disable_rotations=True,
            depth_test=False,
        )
        self._handle.visible = False

        # These are coroutines, since viser calls only those in the order of the events.
        async def on_button(_: Any) -> None:
            self._order(self._chosen, Request(BUTTONS[buttons.value]))

        async def on_go(_: Any) -> None:
            self._order(self._chosen, Request(OrderKind.GOAL, self._goal.value))

        buttons.on_click(on_button)
        go.on_click(on_go)
        self._handle.on_update(self._on_drag)

    @property
    def _chosen(self) -> str | None:
        return self._names.get(self._choice.value)

    def show(self, vehicles: Mapping[str, Sighting]) -> None:
        # No vehicle leaves the list, or the orders would go to another one.
        if (names := self._names | {label_of(name): name for name in vehicles}) != self._names:
            chosen, self._names = self._choice.value, names
            self._choice.options = sorted(names, key=lambda label: (len(label), label))
            self._choice.value = chosen if chosen in names else self._choice.options[0]
            self._choice.visible = len(names) > 1
        self._heard = {name for name, vehicle in vehicles.items() if not vehicle.is_silent}
        name = self._chosen
        vehicle = None if name is None else vehicles.get(name)
        self._handle.visible = bool(vehicle and vehicle.position and not vehicle.is_silent)
        if name is None or vehicle is None or vehicle.position is None or self._dragged:
            return
        x, y, z = vehicle.position
        place = vehicle.goal or (x, y, z if vehicle.airborne else z + OVER_THE_GROUND_M)
        if math.dist(place, self._handle.position) > CLICK_M:
            self._handle.position = place
        if (name, vehicle.goal) != self._typed_for:
            self._typed_for, self._goal.value = (name, vehicle.goal), _rounded(place)

    async def _on_drag(self, event: Any) -> None:
        place = _rounded(self._handle.position)
        if event.phase == "start" and (name := self._chosen) is not None:
            self._dragged = (name, place)
        elif event.phase == "update":
            self._goal.value = place
        elif self._dragged:
            (name, start), self._dragged = self._dragged, None
            # Viser also ends a drag when its page is closed or cut off, which is no order.
            if event.client_id in self._server.get_clients() and math.dist(start, place) > CLICK_M:
                self._order(name, Request(OrderKind.GOAL, place))

    def _order(self, name: str | None, request: Request) -> None:
        def deliver() -> None:
            try:
                accepted, text = self._send(name or "", request)
            except FlightError as error:
                accepted, text = False, str(error)
            self._answer.content = paragraph(f"{name}: {text}" if name else text, not accepted)

        if name is None or name not in self._heard:
            self._answer.content = paragraph("Not sent, as the vehicle is not heard.", True)
        else:
            self._answer.content = paragraph("Sending…")
            self._senders[name].submit(deliver)


def _rounded(place: Any) -> Vector3:
    x, y, z = (round(float(each), 2) + 0.0 for each in place)
    return x, y, z
