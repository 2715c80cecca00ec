"""The live view's page in a browser, and a link to it that can be stalled."""

import contextlib
import io
import socket
import threading

import numpy as np
import pytest
from PIL import Image

WIDE = {"viewport": {"width": 800, "height": 420}}


@contextlib.contextmanager
def live_page(browser, address, device=WIDE):
    """It must ask no other host for anything, and have no error."""
    errors, hosts = [], set()
    with contextlib.closing(browser.new_context(**device)) as context:
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.on("pageerror", errors.append)
        page.on("request", lambda request: hosts.add(request.url.partition(":")[2][:11]))
        page.goto(address)
        wait_until_drawn(page)
        yield page
    assert not errors
    assert {host for host in hosts if host.startswith("//")} == {"//127.0.0.1"}


def wait_until_drawn(page):
    page.wait_for_function("viewer() && state?.vehicles.length && isLive()")
    wait_for_camera(page)


def wait_for_camera(page):
    """Returns where it has come to rest."""
    before = None
    while (now := page.evaluate("viewer().camera.position.toArray()")) != before:
        before = pytest.approx(now, abs=0.01)
        page.wait_for_timeout(300)
        let_it_draw(page)
    return np.array(now)


def let_it_draw(page):
    page.evaluate("new Promise((go) => requestAnimationFrame(() => requestAnimationFrame(go)))")


def type_goal(page, *texts):
    """Key by key, as a person does, with time for the page to interfere."""
    for box, text in zip(page.locator(".goal input").all(), texts, strict=False):
        box.click()
        page.keyboard.press("ControlOrMeta+A")
        page.keyboard.press("Backspace")
        page.keyboard.type(text, delay=90)


def answer(page):
    """The kind and the text of the answer to the last order."""
    shown = page.locator("#answer.accepted, #answer.refused")
    return shown.get_attribute("class"), shown.text_content()


def picture(page):
    shot = page.screenshot(clip=page.locator("#scene").bounding_box())
    return np.array(Image.open(io.BytesIO(shot)).convert("RGB"), dtype=float)


def still_picture(page):
    """On a busy machine, a new drawing or a move of the camera may take many frames to show."""
    pictures = [picture(page)]
    while len(pictures) < 3 or not all(np.array_equal(pictures[-1], one) for one in pictures[-3:]):
        assert len(pictures) < 40, "the picture keeps changing"
        page.wait_for_timeout(300)
        let_it_draw(page)
        pictures.append(picture(page))
    return pictures[-1]


def pixels_like(image, colour):
    """The x and y of the pixels that have this colour, in any light."""
    alike = image @ colour / np.linalg.norm(colour) / np.linalg.norm(image + 1e-9, axis=2)
    return np.argwhere(alike > 0.99)[:, ::-1]


class StallingLink:
    """Passes TCP on to a port of this machine. While `flows` is clear, it holds all data back."""

    def __init__(self, port):
        self.flows = threading.Event()
        self.flows.set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, args=(port,), daemon=True).start()

    def close(self):
        self.flows.set()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self, port):
        with contextlib.suppress(OSError):
            while True:
                ends = (self._listener.accept()[0], socket.create_connection(("127.0.0.1", port)))
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=self._pump, args=pair, daemon=True).start()

    def _pump(self, source, sink):
        with source, contextlib.suppress(OSError):
            while data := source.recv(65536):
                self.flows.wait()
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)
