"""The whole page: the scene, the table of vehicles, and perhaps the controls."""

import time
from collections.abc import Callable, Mapping

import numpy as np
import viser

from mav_nmpc.common.requests import Request
from mav_nmpc.common.signals import Answer
from mav_nmpc.view.controls import Controls
from mav_nmpc.view.panel import Panel
from mav_nmpc.view.sighting import Sighting
from mav_nmpc.view.stage import Stage, bounds

EYE = np.array([-0.35, -0.8, 0.5])
LEAST_RADIUS_M, DISTANCE_PER_RADIUS = 2.0, 2.2
FIELD_OF_VIEW_RAD = 0.8
FRAMING_S = 1.5  # A new page waits this long for the vehicles to be heard, and then turns to them.


class Page:
    """With `send`, it has controls, which give their orders through that."""

    def __init__(
        self,
        server: viser.ViserServer,
        while_empty: str,
        send: Callable[[str, Request], Answer] | None,
    ) -> None:
        self._server = server
        server.gui.configure_theme(
            show_logo=False,
            show_share_button=False,
            control_layout="collapsible",
            control_width="large",
        )
        server.initial_camera.position = tuple(DISTANCE_PER_RADIUS * LEAST_RADIUS_M * EYE)
        server.initial_camera.fov = FIELD_OF_VIEW_RAD
        self._stage = Stage(server)
        self._controls = Controls(server, send) if send else None
        self._panel = Panel(server, while_empty)
        self._frame_at_s: dict[int, float] = {}
        server.gui.add_button("Show all", color="gray").on_click(self._on_show_all)

    @property
    def is_open(self) -> bool:
        return bool(self._server.get_clients())

    def show(self, vehicles: Mapping[str, Sighting]) -> None:
        with self._server.atomic():
            self._stage.show(vehicles)
            self._panel.show(vehicles)
            if self._controls:
                self._controls.show(vehicles)
        now_s, clients = time.monotonic(), self._server.get_clients()
        self._frame_at_s = {n: self._frame_at_s.get(n, now_s + FRAMING_S) for n in clients}
        for number, client in clients.items():
            if now_s >= self._frame_at_s[number] and (seen := bounds(vehicles)):
                self._frame_at_s[number], camera = np.inf, client.camera
                distance_m = DISTANCE_PER_RADIUS * (max(seen[1], LEAST_RADIUS_M) + 0.5)
                camera.position = seen[0] + EYE * distance_m / min(camera.aspect, 1.0)
                camera.look_at = seen[0]

    def _on_show_all(self, event: viser.GuiEvent[viser.GuiButtonHandle]) -> None:
        if event.client_id is not None:
            self._frame_at_s[event.client_id] = 0.0
