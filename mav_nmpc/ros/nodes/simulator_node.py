"""Simulates vehicles in real time, behind their autopilots' topics. It keeps to this machine."""

import argparse
import array
import json
import logging
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from mav_nmpc.common.errors import InputError
from mav_nmpc.config import config_from
from mav_nmpc.msg import ObstacleArray
from mav_nmpc.obstacles import Centered
from mav_nmpc.obstacles.map_file import maps_among
from mav_nmpc.ros.launching.isolation import SIMULATOR, SIMULATOR_SEED, check_for_other_vehicles
from mav_nmpc.ros.messages import wire
from mav_nmpc.ros.messages.convert import stamp_of
from mav_nmpc.ros.nodes.inbox import Slot
from mav_nmpc.ros.nodes.pace import Pace
from mav_nmpc.ros.nodes.parameters import tracked_topics
from mav_nmpc.ros.nodes.polling import any_publisher
from mav_nmpc.ros.nodes.runtime import FlightNode, run_node
from mav_nmpc.ros.nodes.simulated_vehicle import (
    VehicleTopics,
    mounting_message,
    obstacle_message,
    pose_message,
)
from mav_nmpc.ros.nodes.telemetry import CHANGES_TOPIC, EVERY_CHANGE, LATCHED
from mav_nmpc.sim.vehicle.airframe import STEP_S
from mav_nmpc.sim.world.motion import Followed
from mav_nmpc.sim.world.range_sensor import mounting_of
from mav_nmpc.sim.world.sensor_models import MODELS
from mav_nmpc.sim.world.truth import Track, add_truth, balls_of, vehicle_clearances
from mav_nmpc.sim.world.world import World

LISTEN_S = 1.0
"""How long to listen for another vehicle before anything is published."""
SURVEY_PERIOD_S = 0.1
DISARMED_S = 3.0  # after Ctrl-C, how long a controller has to see the disarming
IDLE_THROTTLE = 0.05
LATE_S = 0.25


class SimulatorNode(FlightNode):
    """Runs the simulated world in real time, with the topics of each of its vehicles."""

    def __init__(self, options: argparse.Namespace) -> None:
        super().__init__(SIMULATOR, options, lambda key: key.startswith("simulator."))
        settings = self.config.simulator
        self._out: Path | None = options.out
        self._world = World(self.config, SIMULATOR_SEED)
        self._vehicles = {
            name: self._world.add_vehicle(name, place.start, place.heading)
            for name, place in (settings.vehicles or {"": settings}).items()
        }
        self._prefixes = {name: name and f"{name}/" for name in self._vehicles}
        self._topics: dict[str, VehicleTopics] = {}
        self._pose_publishers: dict[str, list[Any]] = {}
        self._obstacle_publishers: list[Any] = []
        self._tracks = {name: array.array("d") for name in self._vehicles}
        self._contacts_told = dict.fromkeys(self._vehicles, 0)
        self._armed_s = 0.0
        self._obstacles = self.config.obstacles  # These are the controller's, as it changes them.
        self._followed: dict[tuple[str, str], Slot] = {}

    def run(self) -> None:
        if not self.sleep_until(self.clock.now_s() + LISTEN_S):
            return
        self._check_for_other_vehicles(simulators=0)
        pace = Pace(self._world.advance_to, self.clock.now_s())
        self._connect(pace)
        surveyed_s = 0.0
        while self.sleep_until(pace.due_s(self._world.now_s + STEP_S)):
            self.inbox.deliver()
            if (paused_s := pace.keep_up(self.inbox.time_s)) > LATE_S:
                paused = f"Paused for {paused_s:.1f} s, as this computer is too busy"
                self.log.warn("late", f"{paused}; a real vehicle would not wait")
            start_stamp_s = self.clock.to_stamp_s(pace.start_s)
            self._publish(start_stamp_s)
            if pace.take_news():  # after the sensors, so that no follower misses them
                for topics in self._topics.values():
                    topics.tell_time(start_stamp_s)
            if self.inbox.time_s - surveyed_s >= SURVEY_PERIOD_S:
                surveyed_s = self.inbox.time_s
                self._survey()
                if self.stopping and self._wind_down():
                    break
        if self._out:
            self._add_truth(self._out)

    def _connect(self, pace: Pace) -> None:
        driver = MODELS[self.config.simulator.range_sensor.model].driver
        for name, vehicle in self._vehicles.items():
            prefix = self._prefixes[name]
            self._topics[name] = VehicleTopics(self, pace, vehicle, prefix, driver)
            publisher = self.create_publisher(ObstacleArray, f"{prefix}obstacles", 10)
            self._obstacle_publishers.append(publisher)
            self.inbox.subscribe(String, prefix + CHANGES_TOPIC, self._on_change, EVERY_CHANGE)
        for name, topic in tracked_topics(self.config.obstacles):
            if name in self.config.simulator.patrols:
                topics = self._for_each_vehicle(topic)
                publishers = [self.create_publisher(PoseStamped, each, 10) for each in topics]
                self._pose_publishers[name] = publishers
        self._follow_tracked()
        self._publish_mountings()

    def _publish_mountings(self) -> None:
        mounted = [
            mounting_message(mounting, full_name)
            for full_name in map(self._full_name, self._vehicles)
            if (mounting := mounting_of(self.config, full_name))
        ]
        if mounted:
            publisher = self.create_publisher(TFMessage, "/tf_static", LATCHED)
            publisher.publish(TFMessage(transforms=mounted))

    def _full_name(self, vehicle: str) -> str:
        return f"{self.get_namespace()}/{vehicle}".strip("/")

    def _on_change(self, message: Any, _: float) -> None:
        before, after = (config_from({"obstacles": each}) for each in json.loads(message.data))
        self._world.change_obstacles(before.obstacles, after.obstacles)
        kept = self._obstacles.keys() - before.obstacles.keys()
        self._obstacles = {**{name: self._obstacles[name] for name in kept}, **after.obstacles}
        self._follow_tracked()

    def _follow_tracked(self) -> None:
        patrols = self.config.simulator.patrols
        wanted = {each for each in tracked_topics(self._obstacles) if each[0] not in patrols}
        for gone in self._followed.keys() - wanted:
            self.inbox.unsubscribe(self._followed.pop(gone))
        for name, topic in wanted - self._followed.keys():
            follow, first = partial(self._follow, name), min(self._for_each_vehicle(topic))
            slot = self.inbox.subscribe(PoseStamped, first, follow, any_publisher(1), raw=True)
            self._followed[name, topic] = slot

    def _for_each_vehicle(self, topic: str) -> set[str]:
        return {topic if topic[0] == "/" else prefix + topic for prefix in self._prefixes.values()}

    def _follow(self, name: str, data: bytes, _: float) -> None:
        """Moves a simulated obstacle to the pose that another node publishes for it."""
        shape = self._obstacles.get(name)
        if not isinstance(shape, Centered) or name not in self._world.solids:
            return
        x, y, z = wire.read_pose(data).position + shape.pose.rotation @ shape.pose_offset
        if np.isfinite([x, y, z]).all():
            if not isinstance(motion := self._world.solids[name].motion, Followed):
                self._world.move_obstacle(name, motion := Followed())
            motion.add(self._world.now_s, (x, y, z))

    def _publish(self, start_stamp_s: float) -> None:
        world = self._world
        for name, topics in self._topics.items():
            topics.publish(start_stamp_s)
            if self._out:
                vehicle = self._vehicles[name]
                self._tracks[name].extend((world.now_s, *vehicle.position, *vehicle.orientation))
        for name, sample in world.take_tracked_poses():
            for publisher in self._pose_publishers.get(name, ()):
                publisher.publish(pose_message(sample, start_stamp_s))
        if seen := dict(world.take_detections()):
            message = ObstacleArray(obstacles=[obstacle_message(*item) for item in seen.items()])
            message.header.stamp = stamp_of(start_stamp_s + world.now_s)
            for publisher in self._obstacle_publishers:
                publisher.publish(message)

    def _survey(self) -> None:
        self._check_for_other_vehicles(simulators=1)
        for name, vehicle in self._vehicles.items():
            for contact in vehicle.collisions[self._contacts_told[name] :]:
                self._contacts_told[name] += 1
                hit = f"{name or 'the vehicle'} hit {contact.what}"
                self.log(logging.ERROR, f"Contact: {hit} at {contact.speed_m_s:.2f} m/s")

    def _check_for_other_vehicles(self, simulators: int) -> None:
        for prefix in self._prefixes.values():
            check_for_other_vehicles(self, self.resolve_topic_name(f"{prefix}status"), simulators)

    def _wind_down(self) -> bool:
        """Disarms each vehicle once it has landed, as its pilot would. True when all is over."""
        commanded = False
        for name, vehicle in self._vehicles.items():
            topics = self._topics[name].autopilot
            if self.count_publishers(topics.command.topic):
                commanded = True
                if vehicle.on_ground and (topics.throttle or 0.0) < IDLE_THROTTLE:
                    vehicle.safety_pilot.disarm()
                else:
                    self._armed_s = self._world.now_s
        self._armed_s = self._armed_s or self._world.now_s
        return not commanded or self._world.now_s - self._armed_s > DISARMED_S

    def _add_truth(self, folder: Path) -> None:
        rows = {name: np.reshape(track, (-1, 8)) for name, track in self._tracks.items()}
        tracks = {name: Track(each[:, 0], each[:, 1:4]) for name, each in rows.items()}
        balls = {
            name: balls_of(track, rows[name][:, 4:], self.config.vehicle)
            for name, track in tracks.items()
            if len(track.times_s)
        }
        maps = maps_among(self.config.simulator.obstacles)
        for name, track in tracks.items():
            if self._topics[name].autopilot.throttle is None:
                continue  # no controller ran, so a flight in the folder is an earlier one
            judged = vehicle_clearances(self._world.all_solids, balls, name)
            try:
                add_truth(folder / name, track, self._vehicles[name].collisions, judged, maps)
            except (InputError, OSError) as error:
                self.log(logging.WARNING, f"The true path was not recorded: {error}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="add the true path to the flight recorded there"
    )
    parser.set_defaults(simulated=True)
    return run_node(SimulatorNode, parser)
