import contextlib
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

PHONE = {"viewport": {"width": 390, "height": 740}, "has_touch": True, "is_mobile": True}
BROWSERS = ("chromium", "chromium-browser", "google-chrome")
FLAGS = ["--enable-unsafe-swiftshader", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


@contextlib.contextmanager
def chromium():
    """A real browser that reaches this machine only."""
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        pytest.skip("needs Chromium or Chrome on the PATH")
    with (
        sync_playwright() as playwright,
        contextlib.closing(playwright.chromium.launch(executable_path=path, args=FLAGS)) as browser,
    ):
        yield browser


def centre_of(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


class Fingers:
    """Touches that the browser takes for real ones, so that it scrolls and zooms for them."""

    def __init__(self, page):
        self._page = page
        self._session = page.context.new_cdp_session(page)

    def touch(self, kind, points):
        fingers = [{"x": x, "y": y, "id": number} for number, (x, y) in enumerate(points)]
        self._session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        self._page.evaluate("new Promise(requestAnimationFrame)")

    def stroke(self, starts, ends, steps=4):
        """The fingers come down one after the other, move together, and lift."""
        for count in range(1, len(starts) + 1):
            self.touch("touchStart", starts[:count])
        for points in np.linspace(starts, ends, steps + 1)[1:]:
            self.touch("touchMove", points.tolist())
        self.touch("touchEnd", [])
