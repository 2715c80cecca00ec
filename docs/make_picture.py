"""Flies the README's scene and takes a picture of its report: python docs/make_picture.py"""

import io
import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from mav_nmpc.cli.main import main

SCENE = """
obstacles:
  pillar: {type: cylinder, center: [-1.6, 0.1, 1.0], radius: 0.45, height: 2.0}
  crate: {type: box, center: [0.6, -1.2, 0.4], size: [0.8, 0.8, 0.8], rpy: [0, 0, 0.5]}
  ball: {type: sphere, center: [0.3, 0.6, 1.5], radius: 0.45}
  hoop: {type: inequalities, h: ["0.09^2 - (hypot(y + 0.2, z - 1.3) - 0.7)^2 - (x - 2)^2"]}
"""
COURSE = "--start -3.5 0 1 --goal 3.6 -0.2 1.3 --goal -1.5 -1.6 0.6"
WIDTH = 1100
FLAGS = ["--enable-unsafe-swiftshader", "--host-resolver-rules=MAP * ~NOTFOUND"]


def screenshot(report: Path) -> Image.Image:
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser, args=FLAGS).new_page()
        page.set_default_timeout(120_000)
        page.set_viewport_size({"width": WIDTH, "height": 1000})
        page.goto(report.as_uri())
        page.wait_for_selector("body[data-drawn]")
        view = page.locator("#view").bounding_box()
        clip = {"x": 0, "y": 0, "width": WIDTH, "height": view["y"] + view["height"] + 11}
        return Image.open(io.BytesIO(page.screenshot(clip=clip))).convert("RGB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        scene = Path(folder, "scene.yaml")
        scene.write_text(SCENE)
        if main(["simulate", str(scene), *COURSE.split(), "--out", folder]):
            sys.exit("The flight failed, so the picture is left as it was.")
        picture = screenshot(Path(folder, "report.html"))
    small = picture.quantize(255, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    small.save(Path(__file__).with_name("flight.png"), optimize=True)
