"""The report in a real browser: from a bag on a wide screen, and of a fleet on a phone."""

import json
import math

import pytest
from support.browser import PHONE, Fingers, centre_of, chromium
from support.recorded import CRASH_OF_A_FLEET, TAG, write_bag

from mav_nmpc.cli.main import main
from mav_nmpc.common.shipped import shipped_file

FIGURES = "position clearance tilt thrust speed heading constant iterations time residual"
TRACE = "name => document.getElementById('scene').data.find(trace => trace.name === name)"
CAMERA = "document.getElementById('scene')._fullLayout.scene._scene.getCamera().eye"
# Where plotly itself puts each corner of the axes' box, with the picture's edges at -1 and 1.
CORNERS = """() => {
  const { cameraParams: { model, view, projection }, bounds } = document.getElementById('scene')._fullLayout.scene._scene.glplot;
  const times = (v, m) => [0, 1, 2, 3].map((row) => v.reduce((sum, x, n) => sum + x * m[4 * n + row], 0));
  return [...Array(8).keys()].flatMap((bits) => {
    const corner = [...[0, 1, 2].map((n) => bounds[(bits >> n) & 1][n]), 1];
    const [x, y, , w] = [model, view, projection].reduce(times, corner);
    return [x / w, y / w];
  });
}"""  # noqa: E501


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def opened(browser, folder, **device):
    """The drawn page. It is offline, and must have asked for nothing and had no error."""
    errors, requests = [], []
    page = browser.new_context(offline=True, **device).new_page()
    page.set_default_timeout(90_000)
    page.on("console", lambda line: line.type == "error" and errors.append(line.text))
    page.on("pageerror", errors.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto((folder / "report.html").as_uri())
    page.wait_for_selector("body[data-drawn]")
    yield page
    assert (errors, requests) == ([], [(folder / "report.html").as_uri()])
    page.context.close()


@pytest.fixture(scope="module")
def page(browser, recording, tmp_path_factory):
    bag = write_bag(tmp_path_factory.mktemp("page") / "bag", recording[1])
    assert main(["report", str(bag)]) == 0
    yield from opened(browser, bag)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    (folder / "lab.yaml").write_text(CRASH_OF_A_FLEET)
    main(["simulate", str(folder / "lab.yaml"), "--duration", "7.5", "--out", str(folder)])
    return folder


@pytest.fixture(scope="module")
def phone(browser, fleet):
    yield from opened(browser, fleet, **PHONE)


@pytest.fixture
def rooms(browser, tmp_path):
    assert main(["simulate", str(shipped_file("rooms.yaml")), "--out", str(tmp_path)]) == 0
    yield from opened(browser, tmp_path)


def assert_in_view(page, low, high):
    scene = page.evaluate("document.getElementById('scene').layout.scene")
    for axis, least, most in zip("xyz", low, high, strict=True):
        first, last = scene[f"{axis}axis"]["range"]
        assert first <= least and most <= last
    assert 0.6 < max(map(abs, page.evaluate(CORNERS))) < 1


def test_every_figure_is_drawn_with_no_toolbar(page):
    for figure in FIGURES.split():
        assert len(page.locator(f"#{figure} path.js-line").first.get_attribute("d")) > 50
    assert page.locator("#scene canvas").count() == 1
    page.locator("#view > #scene").hover()
    assert page.locator(".no-webgl, .modebar-btn, form, [href^=http]").count() == 0


def test_a_bags_page_opens_at_its_fault(page):
    assert page.locator("h1.amber").text_content().startswith("Both goals were reached. Fault")
    fault_s = page.evaluate("document.getElementById('speed').layout.shapes[0].x0")
    assert page.locator("#clock").text_content().startswith(f"{fault_s:.2f} s")
    assert "mocap tracking is lost" in page.locator("tr.amber").first.text_content()


def test_an_obstacle_named_like_a_tag_stays_text(page):
    # Hover labels are the place where plotly itself reads markup.
    label = page.evaluate(f"({TRACE})('obstacles').hovertext.find(name => name.includes('img'))")
    page.evaluate("text => Plotly.relayout('speed', {annotations: [{text}]})", label)
    assert page.locator("#speed .annotation-text").text_content() == TAG
    assert "hacked" not in page.title()
    assert page.locator("img, b").count() == 0
    assert TAG in page.locator(".cards").text_content()


def test_the_slider_moves_the_vehicle_and_the_obstacles(page):
    places = []
    for frame in (0, 60):
        page.locator("#slider").fill(str(frame))
        xs = (page.evaluate(TRACE + ".x", name) for name in ("vehicle", "moving obstacles"))
        places.append([(min(x) + max(x)) / 2 for x in xs])
    assert places[0] == pytest.approx([-2, -2], abs=0.1)
    assert places[1] == pytest.approx([2, -0.5], abs=0.5)
    assert page.locator("#clock").text_content().startswith("3.05 s")


def test_the_whole_of_a_map_is_in_view(rooms):
    assert_in_view(rooms, (-4, -3, 0), (4, 3, 2.5))


def test_a_fleets_page_names_each_vehicle_and_opens_at_the_first_contact(phone, fleet):
    vehicles = json.loads((fleet / "summary.json").read_text())["vehicles"]
    first_s, first = min((vehicles[it]["contacts"][0]["time_s"], it) for it in ("uav3", "uav4"))
    assert phone.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]
    headline = phone.locator("h1.red")
    assert f"{first}: Contact with crate at {first_s:.1f} s" in headline.text_content()
    assert headline.bounding_box()["y"] + headline.bounding_box()["height"] < 300
    assert phone.locator("#fleet .badge").all_text_contents() == ["green", "green", "red", "red"]
    assert len({phone.evaluate(TRACE + ".color", name) for name in vehicles}) == 4
    assert_in_view(phone, (-3, -4, 0), (3, 4, 1.5))

    assert phone.locator("#clock").text_content().startswith(f"{first_s:.2f} s")
    assert phone.locator("#fleet [aria-pressed=true] strong").text_content() == first
    assert abs(phone.evaluate(TRACE + ".x[0]", "failures")) == pytest.approx(0.5, abs=0.1)
    assert phone.locator("#marks .red").count() >= 2
    assert phone.evaluate("document.getElementById('speed').layout.shapes[0].x0") == first_s

    phone.locator("#fleet button").nth(1).tap()
    phone.wait_for_selector("#residual .js-line")
    assert phone.locator("#charts h2").first.text_content().startswith("uav2: ")
    assert phone.locator(".cards:visible strong").first.text_content() == "1 of 1"
    assert phone.locator("#speed .shapelayer path").count() == 0


@pytest.mark.parametrize("figure", ["#position", "#view > #scene"])
def test_a_swipe_up_a_figure_scrolls_the_page(phone, figure):
    phone.evaluate(f"document.querySelector('{figure}').scrollIntoView({{block: 'center'}})")
    shown = f"[{CAMERA}, document.getElementById('position').layout.xaxis.range]"
    before, scrolled = phone.evaluate(f"[{shown}, scrollY]")
    x, y = centre_of(phone.locator(figure))
    Fingers(phone).stroke([(x, y + 40)], [(x + 10, y - 80)])
    phone.wait_for_function(f"scrollY > {scrolled} + 50")
    after = phone.evaluate(shown)
    assert (after[0], after[1]) == (pytest.approx(before[0], abs=0.1), before[1])
    phone.wait_for_timeout(500)  # The page glides on for a moment.


def test_the_camera_stays_where_the_fingers_left_it(phone):
    phone.evaluate("document.getElementById('scene').scrollIntoView({block: 'center'})")
    x, y = centre_of(phone.locator("#view > #scene"))
    start = phone.evaluate(CAMERA)
    Fingers(phone).stroke([(x - 50, y)], [(x + 50, y)])
    Fingers(phone).stroke([(x - 30, y), (x + 30, y)], [(x - 70, y), (x + 70, y)])
    moved = phone.evaluate(CAMERA)
    assert abs(math.atan2(moved["y"], moved["x"]) - math.atan2(start["y"], start["x"])) > 0.5
    assert math.hypot(*moved.values()) < 0.7 * math.hypot(*start.values())
    clock = phone.locator("#clock").text_content()
    phone.locator("#slider").tap(position={"x": 20, "y": 16})
    assert phone.locator("#clock").text_content() != clock
    assert phone.evaluate(CAMERA) == pytest.approx(moved, abs=1e-3)
    phone.get_by_role("button", name="Show all").tap()
    phone.wait_for_function(f"Math.abs({CAMERA}.x - {start['x']}) < 0.1")
