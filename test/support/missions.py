"""One script and its scene, for the lockstep simulator and for real nodes alike."""

import math

import pytest

from mav_nmpc import FlightError

SCENE = """
simulator: {start: [-1.0, 0.0]}
obstacles: {post: {type: cylinder, center: [0.0, 1.5, 1.0], radius: 0.3, height: 2.0}}
"""


def whole_mission(uav):
    assert uav.mode == "idle"
    with pytest.raises(FlightError, match="landing refused: the vehicle is on the ground already"):
        uav.land()
    uav.takeoff()
    assert (uav.mode, uav.position) == ("holding", pytest.approx((-1, 0, 1.06), abs=0.15))
    with pytest.raises(FlightError, match="refused: it is outside the arena"):
        uav.go_to((0, 0, 99))
    with pytest.raises(FlightError, match=r"failed: it is inside obstacle post.* stops 0\.\d+ m"):
        uav.go_to((0, 1.4, 1))
    far = uav.go_to((9, 0, 1), wait=False)
    uav.sleep(0.3)
    assert uav.mode == "flying"
    uav.hold()
    with pytest.raises(FlightError, match="another order has replaced it: hold"):
        far.wait()
    uav.go_to((0, -0.5, 0.8), yaw=0.5)
    assert math.dist(uav.position, (0, -0.5, 0.8)) < 0.12
    uav.follow([[10, 5, 5, 5], [10.5, 5.5, 5, 5], [11, 6, 5, 5]], timescale=2, relative=True)
    assert math.dist(uav.position, (1, -0.5, 0.8)) < 0.25
    uav.land()
    assert (uav.mode, uav.position[2]) == ("idle", pytest.approx(0.06, abs=0.03))
