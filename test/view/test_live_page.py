"""The live view in a real browser. Its vehicles are stand-ins, which note the orders they get.

`test/ros/missions/test_live_view.py` flies the real nodes from it.
"""

import contextlib
import itertools
import math
import threading
import time

import numpy as np
import pytest
from support.browser import PHONE, Fingers, centre_of, chromium
from support.live_page import (
    answer,
    live_page,
    picture,
    pixels_like,
    still_picture,
    type_goal,
    wait_for_camera,
    wait_until_drawn,
)

from mav_nmpc.common.palette import VEHICLE_COLOURS
from mav_nmpc.common.shipped import shipped_file
from mav_nmpc.common.signals import Answer
from mav_nmpc.config import load_config
from mav_nmpc.view.orders import Dispatcher
from mav_nmpc.view.sighting import Drawing, Sighting
from mav_nmpc.view.stage import Stage
from mav_nmpc.view.view import FRAME_S, View

LEVEL = (1.0, 0.0, 0.0, 0.0)
ORANGE, MAGENTA = (217, 115, 51), (204, 64, 153)


def ball(place, colour):
    look = (*np.divide(colour, 255), 1.0)
    return Drawing("ball", place, LEVEL, (0.8, 0.8, 0.8), look, np.empty((0, 3)))


class Fleet:
    """Shows its vehicles in a view, as the command does."""

    def __init__(self, port=0):
        self.view = View("127.0.0.1", port)
        self.view.take_orders(self._send)
        self.address = f"http://127.0.0.1:{self.view.port}"
        self.vehicles = {}  # Each is heard until its `heard_s`.
        self.orders = []
        self._runs = itertools.count()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._show)
        self._thread.start()

    def start(self, **places):
        """A new flight. The earlier one's vehicles stay known, as they do in the watcher."""
        now_s, run = time.monotonic(), str(next(self._runs))
        words = {"mode": "holding", "reason": "", "faults": (), "airborne": True}
        rest = {"orientation": LEVEL, "goal": None, "plan": None, "drawings": {}}
        old = {name: it._replace(heard_s=0.0) for name, it in self.vehicles.items()}
        self.vehicles = old | {
            name: Sighting(run, now_s, math.inf, 0.0, position=place, **words, **rest)
            for name, place in places.items()
        }
        self.orders.clear()

    def change(self, name, **fields):
        self.vehicles = self.vehicles | {name: self.vehicles[name]._replace(**fields)}

    def close(self):
        self._closed.set()
        self._thread.join()
        self.view.close()

    def _show(self):
        while not self._closed.wait(FRAME_S):
            now_s, shown = time.monotonic(), {}
            for name, vehicle in self.vehicles.items():
                last_s = min(vehicle.heard_s, now_s)
                shown[name] = vehicle._replace(heard_s=last_s, silent_s=now_s - last_s)
            self.view.show(shown, "Waiting.")

    def _send(self, name, request, expires_s):
        if request.position[2] > 9:
            return Answer(False, "refused: it is outside the arena")
        self.orders.append((name, request.kind.value, request.position))
        return Answer(True, "accepted")


@pytest.fixture(scope="module")
def fleet():
    with contextlib.closing(Fleet()) as fleet:
        fleet.start(uav1=(0.0, 0.0, 1.0))
        yield fleet


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def wide(browser, fleet):
    with live_page(browser, fleet.address) as page:
        yield page


@pytest.fixture(scope="module")
def phone(browser, fleet):
    with live_page(browser, fleet.address, PHONE) as page:
        yield page


def fly(fleet, *pages, **places):
    fleet.start(**places or {"uav1": (0.0, 0.0, 1.0), "uav2": (2.0, 0.0, 1.0)})
    run = fleet.vehicles[next(iter(places), "uav1")].run
    for page in pages:
        page.wait_for_function("run => state.vehicles.every((each) => each.run === run)", arg=run)
        page.locator(".row").first.click()
        page.get_by_role("button", name="Show all").click()
        wait_until_drawn(page)


def press(page, button):
    page.get_by_role("button", name=button, exact=True).click()
    return answer(page)


def boxes(page):
    return [box.input_value() for box in page.locator(".goal input").all()]


def pixel_of(page, place):
    x, y = page.evaluate("place => pixelOf(place)", place)
    return round(x), round(y)


def is_in_picture(page, place):
    size, (x, y) = page.locator("#scene").bounding_box(), pixel_of(page, place)
    return 0 < x < size["width"] and 0 < y < size["height"]


def test_what_was_typed_is_flown_and_what_is_no_number_is_not(fleet, wide):
    fly(fleet, wide)
    type_goal(wide, "-0.8", "-,5", "1.25")
    fleet.change("uav1", goal=(3.0, 3.0, 3.0))  # Somebody else's order must not replace it.
    wide.wait_for_function("chosen().goal")
    assert press(wide, "Fly to this goal") == ("accepted", "uav1: accepted")
    for text, told in (("", "x is empty"), ("abc", 'x is "abc"'), ("1-2", 'x is "1-2"')):
        type_goal(wide, text)
        kind, shown = press(wide, "Fly to this goal")
        assert (kind, told in shown) == ("refused", True)
    assert fleet.orders == [("uav1", "goal", (-0.8, -0.5, 1.25))]


def test_a_refusal_is_red_and_an_acceptance_is_not(fleet, wide):
    fly(fleet, wide)
    type_goal(wide, "0", "0", "99")
    for button, is_red in (("Fly to this goal", True), ("Hold", False)):
        press(wide, button)
        colour = wide.evaluate("getComputedStyle(element('answer')).backgroundColor")
        red, green, _ = map(int, colour[4:-1].split(","))
        assert (red > 2 * green) == is_red


def test_each_page_has_its_own_choice_and_boxes(fleet, wide, phone):
    fly(fleet, wide, phone)
    type_goal(wide, "7")
    phone.locator(".row").nth(1).tap()
    assert (boxes(wide)[0], boxes(phone)[0]) == ("7", "2.00")
    assert press(wide, "Land uav1") == ("accepted", "uav1: accepted")
    assert phone.locator("#answer").get_attribute("class") == ""
    phone.get_by_role("button", name="Land uav2").tap()
    answer(phone)
    assert [order[:2] for order in fleet.orders] == [("uav1", "land"), ("uav2", "land")]


def test_only_the_left_button_flies_and_escape_cancels(fleet, wide):
    fly(fleet, wide)

    def drag(button="left", key=None, across_px=0):
        x, y = centre_of(wide.locator("#arrow-z circle"))
        camera = wait_for_camera(wide)
        wide.mouse.move(x, y)
        wide.mouse.down(button=button)
        wide.mouse.move(x + across_px, y - 30, steps=3)
        if key:
            wide.keyboard.press(key)
            wide.mouse.move(x, y - 40)
        wide.mouse.up(button=button)
        return np.linalg.norm(wait_for_camera(wide) - camera)

    assert drag(key="Escape") < 0.02
    assert drag(across_px=-90) < 0.02
    assert drag("right") > 0.1
    assert (fleet.orders, boxes(wide)) == ([], ["0.00", "0.00", "1.00"])
    before = pixel_of(wide, (0, 0, 1))
    assert drag() < 0.02
    answer(wide)
    ((_, kind, goal),) = fleet.orders
    assert (kind, goal[:2]) == ("goal", (0, 0))
    assert pixel_of(wide, goal)[1] == pytest.approx(before[1] - 30, abs=4)


def test_a_pinch_on_the_arrows_zooms_and_a_finger_needs_a_tap_to_fly(fleet, phone):
    fly(fleet, phone)
    x, y = centre_of(phone.locator("#arrow-x circle"))
    camera = wait_for_camera(phone)
    Fingers(phone).stroke([(x, y), (x + 40, y + 60)], [(x - 40, y - 40), (x + 80, y + 100)])
    assert np.linalg.norm(wait_for_camera(phone)) < 0.95 * np.linalg.norm(camera)
    assert boxes(phone) == ["0.00", "0.00", "1.00"]
    x, y = centre_of(phone.locator("#arrow-x circle"))
    Fingers(phone).stroke([(x, y)], [(x + 40, y)])
    phone.get_by_text("Tap “Fly to this goal”").wait_for()
    assert fleet.orders == []
    phone.get_by_role("button", name="Fly to this goal").tap()
    answer(phone)
    assert fleet.orders[0][2][0] > 0.2


def test_land_is_large_apart_and_stays_put(fleet, phone):
    fly(fleet, phone)
    land = phone.locator("#land").bounding_box()
    hold = phone.get_by_role("button", name="Hold", exact=True).bounding_box()
    assert land["width"] > 300 and land["height"] >= 48
    assert land["y"] - hold["y"] - hold["height"] >= 20
    assert land["y"] + land["height"] <= PHONE["viewport"]["height"]
    fly(fleet, phone, **{f"uav{n}": (n, 0.0, 1.0) for n in range(1, 9)})
    fleet.change("uav1", faults=("a fault with a long name, " * 9,) * 3)
    type_goal(phone, "not a number at all")
    press(phone, "Fly to this goal")
    assert phone.locator("#land").bounding_box() == land
    phone.set_viewport_size({"width": 568, "height": 270})
    sideways, scene = (phone.locator(part).bounding_box() for part in ("#land", "#scene"))
    phone.set_viewport_size(PHONE["viewport"])
    assert (sideways["y"] + sideways["height"] <= 270, scene["height"]) == (True, 270)


def test_a_silent_vehicle_stays_in_grey_and_the_others_keep_their_colours(fleet, wide):
    fly(fleet, wide, a=(-1.0, 0.0, 1.0), b=(1.0, 0.0, 1.0))
    fleet.change("b", drawings={"obstacles/vehicle a": ball((-1.0, 0.0, 1.0), MAGENTA)})
    fleet.change("a", heard_s=time.monotonic())
    wide.get_by_text("not heard for").wait_for()
    assert press(wide, "Take off") == ("refused", "a: Not sent: the vehicle is not heard")
    wide.reload()
    wait_until_drawn(wide)
    assert wide.locator("#land").text_content() == "Land a"
    assert wide.locator("#alarms").text_content() == "a: silent"
    assert wide.locator(".mode").all_text_contents() == ["silent", "holding"]
    image = picture(wide)
    assert not len(pixels_like(image, MAGENTA))
    assert not len(pixels_like(image, VEHICLE_COLOURS[0]))
    place = np.median(pixels_like(image, VEHICLE_COLOURS[1]), axis=0)
    assert place == pytest.approx(pixel_of(wide, (1, 0, 1)), abs=10)
    x, y = pixel_of(wide, (-1, 0, 1))
    body = image[y - 2 : y + 3, x - 2 : x + 3].reshape(-1, 3).min(axis=0)
    assert body.max() < 215 and np.ptp(body) < 25


def test_a_new_flight_shows_nothing_of_the_last(fleet, wide):
    fly(fleet, wide, old=(0.0, 0.0, 1.0))
    fleet.change("old", drawings={"obstacles/crate": ball((1.0, 0.0, 1.0), ORANGE)})
    type_goal(wide, "7", "7", "99")
    press(wide, "Fly to this goal")
    assert len(pixels_like(picture(wide), ORANGE)) > 100
    fly(fleet, wide, new=(0.0, 1.0, 1.0))
    assert wide.locator(".row b").all_text_contents() == ["new"]
    assert boxes(wide) == ["0.00", "1.00", "1.00"]
    wide.get_by_text("Drag the arrows").wait_for()
    assert not len(pixels_like(picture(wide), ORANGE))


def test_no_order_goes_to_a_vehicle_or_a_flight_that_was_not_meant(fleet, wide):
    fly(fleet, wide)
    wide.locator(".row").nth(1).click()
    press(wide, "Take off")
    for key in ("Space", "Enter"):
        wide.keyboard.press(key)
    press(wide, "Hold")
    assert [order[:2] for order in fleet.orders] == [("uav2", "takeoff"), ("uav2", "hold")]
    earlier = {"vehicle": "uav1", "run": fleet.vehicles["uav1"].run, "kind": "takeoff", "seen": 9e9}
    fleet.start(uav1=(0.0, 0.0, 1.0))
    assert press(wide, "Land (choose a vehicle)")[0] == "refused"
    late = Dispatcher(print).submit(earlier, fleet.vehicles, time.monotonic()).result()
    assert late == (False, "Not sent: the flight that it was meant for has ended")
    assert fleet.orders == []


def test_a_page_comes_back_whole_when_the_view_is_restarted(browser):
    with contextlib.ExitStack() as stack:
        first = Fleet()
        first.start(uav1=(0.0, 0.0, 1.0), uav2=(2.0, 0.0, 1.0))
        page = stack.enter_context(live_page(browser, first.address))
        page.locator(".row").nth(1).click()
        first.close()
        page.get_by_text("Cut off").wait_for()
        second = stack.enter_context(contextlib.closing(Fleet(first.view.port)))
        second.start(uav1=(0.0, 0.0, 1.0), uav2=(-2.0, 2.0, 1.0))
        wait_until_drawn(page)
        assert page.locator("#land").text_content() == "Land uav2"
        page.add_style_tag(content="#arrows { opacity: 0 }")
        place = np.median(pixels_like(picture(page), VEHICLE_COLOURS[1]), axis=0)
        assert place == pytest.approx(pixel_of(page, (-2, 2, 1)), abs=10)


def test_a_page_says_so_if_only_its_picture_is_old(fleet, wide, monkeypatch):
    fly(fleet, wide)
    monkeypatch.setattr(Stage, "show_time", lambda *_: None)
    wide.get_by_text("The 3D picture is not up to date").wait_for()
    assert press(wide, "Land uav1")[0] == "accepted"


def test_the_scenes_clock_ticks_on_a_computer_that_has_been_up_for_a_year():
    with contextlib.closing(View("127.0.0.1", 0)) as view:
        for now_s in (3e7, 3e7 + 0.5):
            view._stage.show_time(now_s)
        assert view._stage._clock.position[0] == now_s


def test_the_camera_keeps_all_in_view_or_follows(fleet, wide):
    fly(fleet, wide, uav1=(-2.0, 0.0, 0.1))
    fleet.change("uav1", position=(6.0, 0.0, 3.0))
    wide.wait_for_function("chosen().position[0] > 5")
    wait_for_camera(wide)
    assert is_in_picture(wide, (6, 0, 3))
    wide.get_by_role("button", name="Follow").click()
    fleet.change("uav1", position=(40.0, 0.0, 3.0))
    wide.wait_for_function("chosen().position[0] > 30")
    wait_for_camera(wide)
    assert pixel_of(wide, (40, 0, 3)) == pytest.approx(centre_of(wide.locator("#scene")), abs=5)


def test_a_map_is_shown_whole_with_every_wall_behind_the_nearest(fleet, phone):
    fly(fleet, phone, uav1=(-2.0, -1.5, 0.1))
    vertices, triangles = load_config(shipped_file("rooms.yaml")).obstacles["rooms"].sketch
    images = []
    # The camera glides on for a moment after the first walls have come, so that picture is unused.
    for order in (triangles, triangles[::-1], triangles):
        walls = Drawing(
            "triangles", (0, 0, 0), LEVEL, (1, 1, 1), (0.55, 0.6, 0.7, 0.3), vertices[order.ravel()]
        )
        fleet.change("uav1", drawings={"obstacles/rooms": walls})
        phone.wait_for_function("state.box[1][0] >= 4")
        wait_for_camera(phone)
        images.append(still_picture(phone))
    assert all(is_in_picture(phone, corner) for corner in vertices.tolist())
    # A wall that hid those behind it would look torn, depending on the triangles' order.
    assert np.mean(np.abs(images[1] - images[2]).max(axis=2) > 12) < 0.005
