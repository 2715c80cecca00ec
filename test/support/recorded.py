"""One short flight with a little of everything, recorded as a folder and as bags."""

import json
import math
from pathlib import Path

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from mav_nmpc.config import as_dict, config_from
from mav_nmpc.recording import Recorder, SceneWatcher
from mav_nmpc.recording.format import order_events, warning_events
from mav_nmpc.recording.step_note import step_note
from mav_nmpc.report.assessment import assess
from mav_nmpc.sim.lockstep import start_flight
from mav_nmpc.sim.vehicle import faults

TAG = "<img src=x onerror=document.title='hacked'></script><b>pillar</b>"
SETTINGS = {
    "obstacles": {
        TAG: {"type": "cylinder", "center": [0, 0, 1], "radius": 0.45, "height": 2},
        "hoop": {"type": "inequalities", "h": ["0.01 - (hypot(y, z - 1) - 0.5)^2 - (x + 3)^2"]},
        "ball": {"type": "sphere", "center": [-2, 2.5, 2], "radius": 0.2, "velocity": [0.5, 0, 0]},
    },
    "simulator.range_sensor": {"range": 3, "rays": 300, "noise": 0},
}
GOALS = ((2.0, 0.0, 1.5), (-2.0, 0.0, 1.0))
CRASH_OF_A_FLEET = """
fleet: {enabled: true}
simulator:
  obstacles: {crate: {type: box, center: [0, 0, 1], size: [0.6, 3, 2]}}
  vehicles:
    uav1: {start: [-3, 4], goals: [3, 4, 1.5]}
    uav2: {start: [-3, -4], goals: [3, -4, 1.5]}
    uav3: {start: [-3, 0.7], goals: [-3, 0.7, 1, 3, 0.7, 1]}
    uav4: {start: [3, -0.7], goals: [3, -0.7, 1, -3, -0.7, 1]}
"""
EPOCH_S = 1_700_000_000


def record_flight(folder):
    """Returns what the node would have published: (topic, time, content)."""
    config = config_from(SETTINGS)
    flight = start_flight(config, start=GOALS[1])
    recorder, watcher = Recorder(folder, config), SceneWatcher()
    published = [("flight_settings", 0.0, json.dumps(as_dict(config)))]

    def note(step):
        events = order_events(flight.controller.orders.take_receipts(), step.time_s)
        events += warning_events(flight.events)
        flight.events.clear()
        recorder.add_events(events)
        recorder.add_step(step, flight.command.throttle)
        published.append(("flight_status", step.time_s, (step, flight.command.throttle)))
        published.append(("solver_status", step.time_s, step.plan))
        published.append(("flight_scene", step.time_s, step_note(step, events)))
        if scene := watcher.poll(flight.controller, step.time_s):
            recorder.add_scene(scene)
            published.append(("flight_scene", step.time_s, scene))

    flight.on_step = note
    for goal in GOALS:
        flight.controller.orders.set_goal(goal, flight.now_s)
        flight.advance(0.1)
        assert flight.run_until(lambda: flight.step.goal_reached, 20)
    flight.inject(faults.silence(), 0.4)
    flight.advance(1.0)
    recorder.close()
    return published


def judged(log):
    return assess({"": log})


def message_types():
    types = get_typestore(Stores.ROS2_JAZZY)
    for name in ("FlightStatus", "SolverStatus"):
        definition = (Path(__file__).parents[2] / "msg" / f"{name}.msg").read_text()
        types.register(get_types_from_msg(definition, f"mav_nmpc/msg/{name}"))
    return types


def write_bag(path, published, storage="MCAP", namespaces=("",), without=()):
    types = message_types()
    with Writer(path, version=9, storage_plugin=StoragePlugin[storage]) as writer:
        connections = {}
        for topic, time_s, content in published:
            stamp_ns = EPOCH_S * 10**9 + round(time_s * 1e9)
            message = _message(types.types, topic, stamp_ns, content)
            data = types.serialize_cdr(message, message.__msgtype__)
            for name in (f"{space}/{topic}" for space in namespaces if topic not in without):
                if name not in connections:
                    connections[name] = writer.add_connection(
                        name, message.__msgtype__, typestore=types
                    )
                writer.write(connections[name], stamp_ns, data)
    return path


def _message(types, topic, stamp_ns, content):
    if isinstance(content, str):
        return types["std_msgs/msg/String"](content)
    stamp = types["builtin_interfaces/msg/Time"](*divmod(stamp_ns, 10**9))
    header = types["std_msgs/msg/Header"](stamp, "world")
    if topic == "solver_status":
        same = ("iterations", "cost", "residual", "converged")
        fields = {name: getattr(content, name) for name in same}
        return types["mav_nmpc/msg/SolverStatus"](header, **fields, solve_time=content.solve_time)
    step, throttle = content
    same = ("reason", "airborne", "heading", "goal_reached", "thrust_constant", "nearest_obstacle")
    fields = {name: getattr(step, name) for name in same}
    for name in ("position", "goal", "reference", "velocity", "disturbance"):
        fields[name] = types["geometry_msgs/msg/Point"](*(getattr(step, name) or [math.nan] * 3))
    return types["mav_nmpc/msg/FlightStatus"](
        header=header,
        time=step.time_s,
        latency=0.0,
        mode=step.mode.value,
        faults=list(step.faults),
        orientation=types["geometry_msgs/msg/Quaternion"](*np.roll(step.orientation, -1)),
        attitude=np.array(step.attitude),
        inputs=np.array(step.inputs),
        throttle=throttle,
        clearance=step.clearance_m,
        **fields,
    )
