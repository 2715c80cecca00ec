"""`mav-nmpc view` in a real browser, on one simulated flight."""

import contextlib
import http.client
import json
import re
import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
import viser
from support.browser import centre_of, chromium
from support.lab import Lab, until
from support.live_page import (
    StallingLink,
    answer,
    live_page,
    picture,
    pixels_like,
    type_goal,
    wait_for_camera,
)
from visualization_msgs.msg import Marker, MarkerArray
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from mav_nmpc import FlightError, Vehicle
from mav_nmpc.cli.main import main
from mav_nmpc.common.palette import VEHICLE_COLOURS
from mav_nmpc.common.requests import OrderKind, Request
from mav_nmpc.msg import FlightStatus
from mav_nmpc.ros.client import Client
from mav_nmpc.ros.messages.convert import xyz
from mav_nmpc.ros.session import Session
from mav_nmpc.ros.watcher import Watcher
from mav_nmpc.view.orders import ORDER_LIFE_S
from mav_nmpc.view.roster import Roster

TAG = "<img src=x onerror=document.title='hacked'>{1+1}**post**"
POST = {"type": "cylinder", "center": [0, 2, 1], "radius": 0.3, "height": 2}
SETTINGS = {
    "obstacles": {TAG: {**POST, "pose_topic": "nobody"}, "pillar": {**POST, "center": [2, 2, 1]}},
    "simulator": {"sensor_errors": 0},  # A vehicle that wanders moves the arrow from the mouse.
}
PROTOCOL = f"viser-v{viser.__version__}"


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


def find(page, colour, least=10):
    """Where the pixels of about this colour are in the 3D scene, once there are some."""
    return np.array(until(lambda: enough(pixels_like(picture(page), colour), least), colour))


def enough(pixels, least):
    return pixels.tolist() if len(pixels) >= least else None


def test_it_shows_the_vehicle_move_and_gives_no_orders(lab, browser):
    assert lab.node.count_subscribers(f"/{lab.namespace}/markers") == 0
    with Vehicle.connect(lab.namespace) as uav:
        climb = uav.go_to((0, 0, 1), wait=False)
        with live_page(browser, lab.watching) as page:
            climb.wait()
            find(page, (217, 115, 51), least=200)  # the pillar
            uav.go_to((-1, 0, 1))
            page.get_by_text(re.compile(r"^-(0\.9|1\.0)")).wait_for()
            wait_for_camera(page)
            drawn = np.median(find(page, VEHICLE_COLOURS[0]), axis=0)
            assert drawn == pytest.approx(page.evaluate("pixelOf([-1, 0, 1])"), abs=12)
            assert page.locator(".mode").text_content() == "holding"
            assert page.locator(".fault").text_content() == f"no pose of {TAG}"
            assert (page.locator("img").count(), "hacked" in page.title()) == (0, False)
            assert page.locator("[data-order]:visible, #arrows:visible").count() == 0
            page.evaluate("order('land')")
            assert "without --control" in answer(page)[1]
    assert lab.node.count_clients(f"/{lab.namespace}/land") == 0
    until(lambda: lab.node.count_subscribers(f"/{lab.namespace}/markers") == 0, "no subscriber")


def test_with_control_it_flies_what_is_typed_and_dragged(lab, browser):
    with live_page(browser, lab.controlling) as page:
        type_goal(page, "-0.8", "0", "99")
        page.get_by_role("button", name="Fly to this goal").click()
        assert "refused: it is outside the arena" in answer(page)[1]
        type_goal(page, "-0.8", "0", "1")
        page.get_by_role("button", name="Fly to this goal").click()
        lab.status_with(lambda status: status.goal_reached and xyz(status.goal) == (-0.8, 0, 1))

        wait_for_camera(page)
        x, y = centre_of(page.locator("#arrow-x circle"))
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x + 40, y - 5, steps=3)
        page.wait_for_timeout(500)
        assert xyz(lab.statuses[-1].goal) == (-0.8, 0, 1)
        page.mouse.up()
        assert xyz(lab.status_with(lambda status: status.goal.x > -0.5).goal)[1:] == (0, 1)
        page.get_by_role("button", name="Hold", exact=True).click()
        page.get_by_text("hold accepted").wait_for()


def test_a_page_that_is_cut_off_says_so_and_its_old_order_is_dropped(lab, browser):
    port = int(lab.controlling.rpartition(":")[2])
    with contextlib.closing(StallingLink(port)) as link, live_page(browser, link.address) as page:
        link.flows.clear()
        stalled_s = time.monotonic()
        page.get_by_role("button", name="Fly to this goal").click()
        # A timer of the page's own keeps the order of events, however slowly it is drawn.
        page.evaluate("new Promise((go) => setTimeout(go, 2000))")
        assert page.locator("#link:visible").text_content().startswith("Cut off")
        since = len(lab.statuses)
        lab.order("land")
        lab.in_mode("idle", since)
        assert time.monotonic() - stalled_s > ORDER_LIFE_S
        since = len(lab.statuses)
        link.flows.set()
        assert answer(page)[0] == "refused"
        page.locator("#link").wait_for(state="hidden")
        page.get_by_text("idle").wait_for()
        assert {status.mode for status in lab.statuses[since:]} == {"idle"}
        for button, mode in (("Take off", "taking_off"), ("Land", "idle")):
            since = len(lab.statuses)
            page.get_by_role("button", name=button).click()
            lab.in_mode(mode, since)


def test_an_order_that_has_expired_on_its_way_is_not_sent(lab):
    since = len(lab.statuses)
    with contextlib.closing(Client(Session(), lab.namespace)) as client:
        with pytest.raises(FlightError, match="Not sent"):
            client.send(Request(OrderKind.GOAL, (1, 1, 1)), expires_s=time.monotonic())
        client.state()
    assert not any(status.goal.y == 1 for status in lab.statuses[since:])


def test_a_silent_vehicle_is_remembered_until_another_flight_starts():
    with Lab() as lab:
        watcher, roster = Watcher(lab.node, lab.namespace), Roster()

        def seen(node_s, *speaking):
            for name in speaking:
                publishers[name].publish(FlightStatus(time=node_s, mode="holding"))
            vehicles = roster.present(watcher.look())
            return {name.rpartition("/")[2]: vehicle for name, vehicle in vehicles.items()}

        publishers = {
            name: lab.node.create_publisher(FlightStatus, f"{name}/flight_status", 1)
            for name in "ab"
        }
        crate = MarkerArray(markers=[Marker(ns="obstacles/crate", type=Marker.CUBE)])
        markers = lab.node.create_publisher(MarkerArray, "b/markers", 1)
        until(lambda: len(seen(60.0, "a", "b")) == 2)
        until(lambda: markers.publish(crate) or seen(60.0, "a", "b")["b"].drawings)
        lab.node.destroy_publisher(markers)
        until(lambda: seen(61.0, "b")["a"].is_silent)
        before = until(lambda: (last := seen(61.0)["b"]).is_silent and last)
        until(lambda: seen(0.1, "b")["b"].run != before.run)
        assert {name: each.drawings for name, each in seen(0.1, "b").items()} == {"b": {}}

        until(lambda: len(seen(60.0, "a", "b")) == 2)
        until(lambda: seen(61.0, "b")["a"].is_silent)
        colours = dict(roster.colours)
        watcher.rest()  # This happens when the only page is reloaded.
        rested_s = time.monotonic()
        until(lambda: seen(62.0, "b")["b"].heard_s > rested_s)
        assert seen(62.0, "b")["a"].is_silent
        assert roster.colours == colours


def test_a_page_from_another_origin_can_neither_connect_nor_frame_it(lab, browser):
    class Empty(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(f"<html><iframe src='{lab.controlling}'></iframe>".encode())

    opens = """([url, protocol]) => new Promise((tell) => {
        const socket = new WebSocket(url, protocol);
        [socket.onopen, socket.onerror] = [() => tell(true), () => tell(false)];
    })"""
    address = lab.controlling.replace("http", "ws")
    page = browser.new_page()
    with HTTPServer(("127.0.0.1", 0), Empty) as other:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{other.server_port}")
        assert page.evaluate(opens, [address, PROTOCOL]) is False
        assert page.evaluate(opens, [f"{address}/panel", []]) is False
        assert page.frames[1].url.startswith("chrome-error")
        other.shutdown()
    page.close()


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
