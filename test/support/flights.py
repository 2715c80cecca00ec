"""Short ways to set up a lockstep flight."""

from pathlib import Path

import numpy as np

from mav_nmpc.common.signals import Scan
from mav_nmpc.config import config_from, load_config, with_changes
from mav_nmpc.sim.lockstep import start_flight

CONFIGS = Path(__file__).parents[2] / "config"
PILLAR = {"type": "cylinder", "center": [0, 0, 1], "radius": 0.45, "height": 2}
WEST, EAST = (-2.0, 0.0, 1.0), (2.0, 0.0, 1.5)
RAISED_STICK = {"simulator.throttle_stick": 1.0}  # A pilot does this for a payload, or for speed.
CLEAN_SENSORS = {"simulator.sensor_errors": 0}  # The sensors have white noise alone.
NO_NOISE = {
    **CLEAN_SENSORS,
    "simulator.mocap": {"position_noise": 0, "velocity_noise": 0, "attitude_noise": 0},
    "simulator.imu": {"acceleration_noise": 0, "gyro_noise": 0},
}


def paper(changes=None):
    return with_changes(load_config(CONFIGS / "paper.yaml"), changes or {})


def hovering(settings=None, at=WEST, settle_s=1.0, **options):
    flight = start_flight(config_from(settings or {}), at, **options)
    flight.advance(settle_s)
    return flight


def standing(settings=None, at=(-2.0, 0.0), **options):
    return hovering(settings, at, **options)


def took_off(flight):
    assert flight.controller.orders.takeoff(flight.controller_time_s).accepted
    assert reaches(flight, "holding", 12)
    return flight


def reaches(flight, mode, timeout_s):
    return flight.run_until(lambda: flight.step.mode.value == mode, timeout_s)


def landed_softly(flight):
    assert reaches(flight, "idle", 15)
    flight.advance(0.5)
    return flight.vehicle.on_ground and max(hit.speed_m_s for hit in flight.touchdowns) < 0.5


def send_goal(flight, goal, **options):
    return flight.controller.orders.set_goal(goal, flight.controller_time_s, **options)


def send_cloud(flight, points, frame=""):
    flight.controller.on_scan(Scan(points, frame), flight.controller_time_s)


def said(flight, *words):
    return [message for message in flight.messages if all(word in message for word in words)]


def strayed_m(flight, point, since_s=0.0):
    return np.linalg.norm(flight.path.since(since_s).positions - point, axis=1).max()


def commands_since(flight, since_s):
    return flight.commands[flight.commands[:, 0] >= since_s]


def box(low, high):
    return {
        "type": "box",
        "center": (np.add(low, high) / 2).tolist(),
        "size": np.subtract(high, low).tolist(),
    }
