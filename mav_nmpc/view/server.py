"""Serves our page, its panel's link and viser's scene, which only that page can connect to.

A browser lets any page open a WebSocket to any address, and viser takes them all. Its server has no
option for this, nor for a page round its own. So both are added while it starts, and the view does
not run without them.
"""

import contextlib
import http
import io
import ipaddress
import logging
import socket
from collections.abc import Awaitable, Callable
from dataclasses import replace
from string import Template
from typing import Any
from unittest import mock
from urllib.parse import urlsplit

import viser
import websockets.asyncio.server

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.shipped import page_text

DEFAULT_PORT = 8080
FIELD_OF_VIEW_RAD = 0.8
PAGE_HEADERS = {
    # No other page may frame ours to have its buttons clicked, and ours reaches no other host.
    "Content-Security-Policy": (
        "default-src 'self' 'unsafe-inline' 'unsafe-eval' blob: data:; frame-ancestors 'self'"
    ),
    "X-Frame-Options": "SAMEORIGIN",
}

Handler = Callable[[websockets.asyncio.server.ServerConnection], Awaitable[None]]


class _Server(viser.ViserServer):
    """Viser with no way to publish the page on the internet."""

    def request_share_url(self, verbose: bool = True) -> None:
        return None


def start_server(host: str, port: int | None, serve_panel: Handler) -> viser.ViserServer:
    """With no `port`, it takes DEFAULT_PORT, or any free one if that is taken."""
    listener, serve = _listen(host, port), websockets.asyncio.server.serve

    def guarded(serve_scene: Handler, *_: Any, process_request: Any, **options: Any) -> Any:
        async def handle(connection: Any) -> None:
            await (serve_panel if connection.request.path == "/panel" else serve_scene)(connection)

        checked = _checked(_with_our_page(process_request), host)
        return serve(handle, sock=listener, process_request=checked, **options)

    logging.getLogger("websockets").setLevel(logging.CRITICAL)  # It logs each refusal as an error.
    with (
        mock.patch.object(websockets.asyncio.server, "serve", side_effect=guarded) as patched,
        contextlib.redirect_stdout(io.StringIO()),
    ):
        server = _Server(host="127.0.0.1", port=0, label="mav_nmpc", verbose=False)
    if not patched.called:
        stop_server(server)
        raise InputError(f"viser {viser.__version__} cannot be closed to other pages; install 1.1")
    server.gui.configure_theme(show_logo=False, show_share_button=False)
    server.initial_camera.fov = FIELD_OF_VIEW_RAD
    return server


def stop_server(server: viser.ViserServer) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        server.stop()


def is_loopback(host: str) -> bool:
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def _listen(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    if port is None:
        with contextlib.suppress(OSError, TypeError):
            return socket.create_server((host, DEFAULT_PORT), family=family)
    try:
        return socket.create_server((host, port or 0), family=family)
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        where = host if port is None else f"{host}, port {port}"
        raise InputError(f"cannot listen on {where}: {cause}") from None


def _with_our_page(respond: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Ours takes the place of viser's page, which it shows in a frame."""
    page = Template(page_text("view", "page.html")).substitute(
        style=page_text("view", "page.css"),
        script=page_text("view", "camera.js", "arrows.js", "panel.js"),
    )

    def route(connection: Any, request: Any) -> Any:
        if urlsplit(request.path).path == "/scene":
            return respond(connection, replace(request, path="/"))
        if urlsplit(request.path).path != "/" or "Upgrade" in request.headers:
            return respond(connection, request)
        response = connection.respond(http.HTTPStatus.OK, page)
        del response.headers["Content-Type"]
        response.headers["Content-Type"] = "text/html; charset=utf-8"
        return response

    return route


def _checked(respond: Callable[[Any, Any], Any], host: str) -> Callable[[Any, Any], Any]:
    own_name = socket.gethostname().lower()
    names = {"localhost", host.lower(), own_name, f"{own_name}.local"}

    def check(connection: Any, request: Any) -> Any:
        hosts, origins = (request.headers.get_all(name) for name in ("Host", "Origin"))
        if len(hosts) != 1 or not _is_ours(hosts[0], names):
            return connection.respond(http.HTTPStatus.FORBIDDEN, "Open the view by its address.\n")
        if any(origin.lower() != f"http://{hosts[0].lower()}" for origin in origins):
            return connection.respond(http.HTTPStatus.FORBIDDEN, "Only the view's own page.\n")
        if response := respond(connection, request):
            response.headers.update(PAGE_HEADERS)
        return response

    return check


def _is_ours(authority: str, names: set[str]) -> bool:
    """Any other name may be another site's, pointed at this machine so as to pass for our page."""
    try:
        name = urlsplit(f"//{authority}").hostname or ""
        return name in names or bool(ipaddress.ip_address(name))
    except ValueError:
        return False
