import shutil

import pytest
from support.browser import chromium
from support.recorded import TAG

from mav_nmpc.report import finish

FIGURES = "position clearance tilt thrust speed constant iterations time residual"
TRACE = "name => document.getElementById('scene').data.find(trace => trace.name === name)"


@pytest.fixture(scope="module")
def opened(recording, tmp_path_factory):
    """The drawn page, its errors, and what it asked the network for."""
    folder = shutil.copytree(recording[0], tmp_path_factory.mktemp("page") / "flight")
    finish(folder)
    errors, requests = [], []
    with chromium() as browser:
        page = browser.new_context(offline=True).new_page()
        page.set_default_timeout(180_000)
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.on("pageerror", errors.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto((folder / "report.html").as_uri())
        page.wait_for_selector("body[data-drawn]")
        yield page, errors, requests


def test_every_figure_is_drawn_offline_with_no_error(opened):
    page, errors, requests = opened
    for figure in FIGURES.split():
        assert len(page.locator(f"#{figure} path.js-line").first.get_attribute("d")) > 50
    assert page.locator("#scene canvas").count() == 1
    assert page.locator(".no-webgl").count() == 0
    assert (errors, requests) == ([], [page.url])


def test_an_obstacle_named_like_a_tag_stays_text(opened):
    page, _, _ = opened
    # Hover labels are the place where plotly itself reads markup.
    label = page.evaluate(f"({TRACE})('obstacles').hovertext.find(name => name.includes('img'))")
    page.evaluate("text => Plotly.relayout('speed', {annotations: [{text}]})", label)
    assert page.locator("#speed .annotation-text").text_content() == TAG
    assert "hacked" not in page.title()
    assert page.locator("img, b").count() == 0
    assert TAG in page.locator(".cards").text_content()


def test_the_slider_moves_the_vehicle_and_the_obstacles(opened):
    page, errors, _ = opened
    places = []
    for frame in (0, 60):
        page.locator("#slider").fill(str(frame))
        xs = (page.evaluate(TRACE + ".x", name) for name in ("vehicle", "moving obstacles"))
        places.append([(min(x) + max(x)) / 2 for x in xs])
    assert places[0] == pytest.approx([-2, -2], abs=0.1)
    assert places[1] == pytest.approx([2, -0.5], abs=0.5)
    assert page.locator("#clock").text_content().startswith("3.05 s")
    assert errors == []


def test_it_fits_a_phone(opened):
    page, _, _ = opened
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("document.documentElement.scrollWidth <= 390")
    assert page.locator("h1").text_content() == "Both goals were reached"
