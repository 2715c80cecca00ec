"""`mav-nmpc view` in a real browser, on one simulated flight."""

import http.client
import io
import json
import re
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import viser
from PIL import Image
from support.browser import chromium
from support.lab import Lab, until
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from mav_nmpc import Vehicle
from mav_nmpc.cli.main import main
from mav_nmpc.ros.messages.convert import xyz
from mav_nmpc.view.sighting import COLOURS

TAG = "<img src=x onerror=document.title='hacked'>{1+1}**post**"
POST = {"type": "cylinder", "center": [0, 2, 1], "radius": 0.3, "height": 2}
SETTINGS = {
    "obstacles": {TAG: {**POST, "pose_topic": "nobody"}, "pillar": {**POST, "center": [2, 2, 1]}},
    "simulator": {"sensor_errors": 0},  # A vehicle that wanders moves the arrow from the mouse.
}
PROTOCOL = f"viser-v{viser.__version__}"
SIZE = {"width": 900, "height": 400}
SCENE_WIDTH = 500


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    path = tmp_path_factory.mktemp("view") / "lab.yaml"
    path.write_text(json.dumps(SETTINGS))
    with Lab() as lab:
        lab.cli("fly", path, "--sim")
        views = [lab.cli("view", "--port", 0, *options) for options in ((), ("--control",))]
        lab.watching, lab.controlling = (re.search(r"http\S+", v.says("Open"))[0] for v in views)
        lab.in_mode("idle")
        yield lab
        for view in views:
            view.process.terminate()
            assert (view.wait(), len(view.lines)) == (0, 1)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    page, errors, requests = browser.new_page(viewport=SIZE), [], set()
    page.set_default_timeout(120_000)
    page.on("pageerror", errors.append)
    page.on("request", lambda request: requests.add(request.url.partition(":")[2][:11]))
    yield page
    page.close()
    assert not errors
    assert {host for host in requests if host.startswith("//")} == {"//127.0.0.1"}


def show(page, address):
    page.goto(address)
    page.wait_for_selector(".mav .place")
    page.add_style_tag(content="[role=alert] { display: none }")  # a notice on software rendering


def find(page, colour, least=10):
    """Where the pixels of about this colour are in the 3D scene, once there are some."""

    def pixels():
        image = np.array(Image.open(io.BytesIO(page.screenshot())).convert("RGB"), dtype=float)
        scene = image[:, :SCENE_WIDTH]
        alike = scene @ colour / np.linalg.norm(colour) / np.linalg.norm(scene + 1e-9, axis=2)
        found = np.argwhere(alike > 0.99)[:, ::-1].tolist()
        return found if len(found) >= least else None

    return np.array(until(pixels, f"pixels of {colour}"))


def test_it_shows_the_vehicle_move_and_gives_no_orders(lab, page):
    assert lab.node.count_subscribers(f"/{lab.namespace}/markers") == 0
    with Vehicle.connect(lab.namespace) as uav:
        climb = uav.go_to((0, 0, 1), wait=False)
        show(page, lab.watching)
        climb.wait()
        find(page, (217, 115, 51), least=200)  # the pillar
        before = find(page, COLOURS[0])
        uav.go_to((-1, 0, 1))
        page.wait_for_function("/^-(0.9|1.0)/.test(document.querySelector('.place').textContent)")
        assert np.median(find(page, COLOURS[0])[:, 0]) < np.median(before[:, 0]) - 25
    assert page.locator(".mode").text_content() == "holding"
    assert page.locator(".fault").text_content() == f"no pose of {TAG}"
    assert (page.locator(".mav img").count(), "hacked" in page.title()) == (0, False)
    assert page.get_by_role("button", name=re.compile("Land|Hold|Take off|Fly")).count() == 0
    assert lab.node.count_clients(f"/{lab.namespace}/land") == 0
    page.close()
    until(lambda: lab.node.count_subscribers(f"/{lab.namespace}/markers") == 0, "no subscriber")


def let_it_draw(page):
    """Software rendering is slow, and the arrows notice the pointer only as a frame is drawn."""
    page.evaluate("new Promise((go) => requestAnimationFrame(() => requestAnimationFrame(go)))")


def point_at_x_arrow(page):
    """An arrow turns yellow under the pointer. That must last, as the camera may still turn."""

    def is_lit():
        page.wait_for_timeout(500)
        let_it_draw(page)
        red, green, blue = np.array(Image.open(io.BytesIO(page.screenshot())).convert("RGB")).T
        return np.count_nonzero((red > 220) & (green > 220) & (blue < 130)) > 10

    def aim():
        page.mouse.move(1, 1)
        let_it_draw(page)
        # The thin red axis at the world's origin has a few pixels of the arrow's colour.
        red = set(map(tuple, find(page, (255, 32, 96)).tolist()))
        arrow = np.array([(x, y) for x, y in red if {(x, y - 1), (x, y + 1), (x + 1, y)} <= red])
        x, y = np.median(arrow[arrow[:, 0] > arrow[:, 0].max() - 12], axis=0)
        page.mouse.move(x, y)
        return is_lit() and is_lit() and (x, y)

    return until(aim, "the pointer to be on the arrow")


def test_with_control_it_sends_the_vehicle_somewhere(lab, page):
    show(page, lab.controlling)
    page.wait_for_timeout(2500)  # The camera turns to the vehicle.
    x, y = point_at_x_arrow(page)
    start = lab.statuses[-1].position
    page.mouse.down()
    for right_px in (20, 40, 50):
        let_it_draw(page)
        page.mouse.move(x + right_px, y - right_px / 8)
    let_it_draw(page)
    assert lab.statuses[-1].mode == "holding"
    page.mouse.up()
    end = lab.status_with(lambda status: status.goal_reached and status.goal.x > start.x + 0.3)
    assert xyz(end.position)[1:] == pytest.approx(xyz(start)[1:], abs=0.2)

    page.locator("input[inputmode=decimal]:visible").nth(2).fill("99")
    page.get_by_role("button", name="Fly to this goal").click()
    page.get_by_text("refused: it is outside the arena").wait_for()
    for button, mode in (("Land", "idle"), ("Take off", "holding")):
        since = len(lab.statuses)
        page.get_by_role("button", name=button).click()
        lab.in_mode(mode, since)
    page.get_by_role("button", name="Hold").click()
    page.get_by_text("hold accepted").wait_for()


def test_a_page_from_another_origin_can_neither_connect_nor_frame_it(lab, page):
    class Empty(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(f"<html><iframe src='{lab.controlling}'></iframe>".encode())

    opens = """([url, protocol]) => new Promise((tell) => {
        const socket = new WebSocket(url, protocol);
        [socket.onopen, socket.onerror] = [() => tell(true), () => tell(false)];
    })"""
    target = [lab.controlling.replace("http", "ws"), PROTOCOL]
    with HTTPServer(("127.0.0.1", 0), Empty) as other:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{other.server_port}")
        assert page.evaluate(opens, target) is False
        assert page.frames[1].url.startswith("chrome-error")
        other.shutdown()


@pytest.mark.parametrize(
    "origin", ["http://example.org", "null", "http://127.0.0.1:1", "http://127.0.0.1"]
)
def test_a_foreign_origin_is_refused_and_its_own_is_not(lab, origin):
    address = lab.controlling.replace("http", "ws")
    with pytest.raises(InvalidStatus, match="403"):
        connect(address, origin=origin, subprotocols=[PROTOCOL], proxy=None)
    with connect(address, origin=lab.controlling, subprotocols=[PROTOCOL], proxy=None) as own:
        assert own.recv(timeout=60)


def test_a_site_that_points_its_name_at_this_machine_is_refused(lab):
    port = int(lab.controlling.rpartition(":")[2])
    for name, status in (("example.org", 403), ("localhost", 200)):
        connection = http.client.HTTPConnection("127.0.0.1", port)
        headers = {"Host": f"{name}:{port}", "Origin": f"http://{name}:{port}"}
        connection.request("GET", "/", headers=headers)
        assert connection.getresponse().status == status
        connection.close()


def test_a_port_that_is_taken_gets_one_message(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["view", "--port", str(taken.getsockname()[1])]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert "already in use" in message
