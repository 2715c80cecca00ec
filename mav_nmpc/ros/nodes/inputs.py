"""Hands the topics of the `nmpc` node to its controller."""

from collections.abc import Callable
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2
from tf2_msgs.msg import TFMessage

from mav_nmpc.common.errors import InputError
from mav_nmpc.common.libraries import Library, spatial
from mav_nmpc.common.requests import OrderKind, Request
from mav_nmpc.config import Config
from mav_nmpc.fleet.messages import intent_from, plan_from
from mav_nmpc.flight.controller import ODOMETRY_SILENT_S, Controller
from mav_nmpc.flight.supervisor import Supervisor
from mav_nmpc.msg import FleetIntent, FleetPlan, ObstacleArray, ThrustEstimate
from mav_nmpc.ros.messages import convert, fleet, wire
from mav_nmpc.ros.messages.obstacles import detection_from
from mav_nmpc.ros.nodes.autopilot_topics import AutopilotTopics
from mav_nmpc.ros.nodes.clock import FlightClock
from mav_nmpc.ros.nodes.inbox import Slot
from mav_nmpc.ros.nodes.mocap_rhythm import MocapRhythm
from mav_nmpc.ros.nodes.parameters import tracked_topics
from mav_nmpc.ros.nodes.polling import any_publisher, latched
from mav_nmpc.ros.nodes.runtime import FlightNode
from mav_nmpc.ros.nodes.telemetry import VIEW_FRAME
from mav_nmpc.world.transforms import Transform

MOCAP_DEPTH, CLOUD_DEPTH, TF_DEPTH = 100, 4, 500
_LIBRARIES = {"polytope": spatial, "inequalities": Library("mav_nmpc.obstacles.formula")}
"""An obstacle of these types waits while a thread loads what it needs, and control steps go on."""
OLDEST_STAMP_S = 2.0
FARTHEST_START_S = 600.0
"""Stamps older or later than these limits are assumed to come from a clock that is not set."""


class Inputs:
    """Subscribes to the `nmpc` node's input topics, and converts them for the controller."""

    def __init__(
        self,
        node: FlightNode,
        controller: Controller,
        supervisor: Supervisor,
        autopilot: AutopilotTopics,
        send_command: Callable[[], object],
    ) -> None:
        self.mocap = MocapRhythm()
        self._node, self._controller, self._world = node, controller, controller.surroundings
        self._supervisor = supervisor
        self._tracked: dict[tuple[str, str], Slot] = {}
        self._tracked_config: Config | None = None
        self._hears_transforms = False
        self._held: dict[str, tuple[Any, str, float]] = {}  # An obstacle, its frame and its time.

        subscribe = node.inbox.subscribe
        mocap = any_publisher(MOCAP_DEPTH)
        self._odometry = subscribe(Odometry, "odometry", self._on_odometry, mocap, raw=True)
        self._pose = subscribe(PoseStamped, "pose", self._on_pose, mocap, raw=True)
        self._last_mocap = self._odometry
        self._fast = (self._odometry, self._pose, *autopilot.imu_slots)
        self._vital = (*self._fast, *autopilot.status_slots)
        node.inbox.subscribe_fields(
            ThrustEstimate, "thrust_constant", self._on_thrust, any_publisher(1)
        )
        subscribe(PoseStamped, "reference_pose", self._on_goal, 10)
        subscribe(PoseStamped, "goal_pose", partial(self._on_goal, keep_height=True), 10)
        node.inbox.subscribe_without_loss(ObstacleArray, "obstacles", self._on_obstacles, 100)
        # rclpy stops every thread while it copies a cloud, so a command leaves just before that.
        node.inbox.subscribe_without_loss(
            PointCloud2, "points", self._on_points, CLOUD_DEPTH, raw=True, before_take=send_command
        )
        if node.config.fleet.enabled:
            subscribe(FleetPlan, fleet.PLAN_TOPIC, self._on_peer_plan, any_publisher(200))
            subscribe(FleetIntent, fleet.INTENT_TOPIC, self._on_peer_intent, any_publisher(200))
        self.follow_tracked_obstacles()

    def wait_for_mocap(self, period_s: float) -> None:
        """Waits for the next mocap sample, then delivers it and the IMU samples up to that time."""
        self._last_mocap.subscription.wait(self.mocap.patience_s(period_s, self._node.inbox.time_s))
        self._node.inbox.deliver(self._fast)

    def deliver_to_fallback(self) -> None:
        """Delivers the poses, the IMU and the autopilot's status, and leaves all else waiting."""
        self._node.inbox.deliver(self._vital)

    def follow_tracked_obstacles(self) -> None:
        if self._controller.config is self._tracked_config:
            return
        self._tracked_config = self._controller.config
        wanted = tracked_topics(self._controller.config.obstacles)
        for gone in self._tracked.keys() - wanted:
            self._node.inbox.unsubscribe(self._tracked.pop(gone))
        for name, topic in wanted - self._tracked.keys():

            def on_pose(data: bytes, now_s: float, name: str = name) -> None:
                self._controller.on_tracked_pose(name, wire.read_pose(data), now_s)

            self._tracked[name, topic] = self._node.inbox.subscribe(
                PoseStamped, topic, on_pose, any_publisher(MOCAP_DEPTH), raw=True
            )

    def _on_goal(self, goal: Any, now_s: float, keep_height: bool = False) -> None:
        asked = goal_request(goal)
        self._controller.orders.set_goal(
            asked.position, now_s, asked.orientation, asked.frame, keep_height
        )

    def _on_odometry(self, data: bytes, now_s: float) -> None:
        self._last_mocap = self._odometry
        self.mocap.hear(now_s)
        self._supervisor.on_odometry(wire.read_odometry(data), now_s)

    def _on_pose(self, data: bytes, now_s: float) -> None:
        if self._last_mocap is self._pose or not now_s - self.mocap.arrival_s < ODOMETRY_SILENT_S:
            self._last_mocap = self._pose
            self.mocap.hear(now_s)
        self._supervisor.on_pose(wire.read_pose(data), now_s)

    def _on_thrust(self, estimate: Any, now_s: float) -> None:
        self._controller.on_thrust_estimate(estimate.thrust_constant, estimate.variance, now_s)

    def deliver_held_obstacles(self) -> list[str]:
        """Delivers those whose library has been loaded since. Returns why the others wait."""
        now_s = self._node.inbox.time_s
        reasons = []
        for name, (obstacle, frame, seen_s) in list(self._held.items()):
            library = _LIBRARIES[obstacle.type]
            if not library.is_loaded:
                reasons.append(f"{name} waits for {library.name} to load")
                if library.failure:
                    message = f"{library.name} has failed to load; trying again: {library.failure}"
                    self._node.log.warn(library.name, message)
                continue
            del self._held[name]
            try:
                found = detection_from(obstacle)
                self._controller.on_detection(name, found, now_s, frame, now_s - seen_s)
            except Exception as error:  # No message may end a flight.
                self._node.note_bad_message(self._node.resolve_topic_name("obstacles"), error)
        return reasons

    def _on_obstacles(self, message: Any, now_s: float) -> None:
        frame, age_s = _frame(message), self._age_s(message, now_s)
        refusals = []
        for obstacle in message.obstacles:
            self._held.pop(obstacle.name, None)
            library = _LIBRARIES.get(obstacle.type) if obstacle.action == obstacle.ADD else None
            if library and not library.is_loaded:
                library.load_in_background()
                self._held[obstacle.name] = (obstacle, frame, now_s - age_s)
                continue
            try:
                detection = detection_from(obstacle)
            except InputError as error:
                refusals.append(str(error))
            else:
                self._controller.on_detection(obstacle.name, detection, now_s, frame, age_s)
        if refusals:
            raise InputError("; ".join(refusals[:5]))

    def _on_points(self, data: bytes, now_s: float) -> None:
        points, inbox = self._world.points, self._node.inbox
        scan = wire.read_cloud(data)
        points.placement.set_stamp_offset(self._node.clock.to_stamp_s(0.0))
        if scan.frame == VIEW_FRAME:
            scan = scan._replace(frame="")
        self._controller.on_scan(scan, now_s)
        if points.placement.needs_transforms and not self._hears_transforms:
            self._hears_transforms = True  # A lab's /tf is busy, so it is heard only when needed.
            moving, fixed = (partial(self._on_transforms, each) for each in (False, True))
            inbox.subscribe(TFMessage, "/tf", moving, any_publisher(TF_DEPTH), raw=True)
            inbox.subscribe(TFMessage, "/tf_static", fixed, latched(TF_DEPTH), raw=True)

    def _on_transforms(self, is_static: bool, data: bytes, _: float) -> None:
        for child, pose in wire.read_transforms(data):
            if child != VIEW_FRAME:
                parent = "world" if pose.frame == VIEW_FRAME else pose.frame
                transform = Transform(pose.stamp_s, pose.position, pose.orientation)
                self._world.points.placement.on_transform(child, parent, transform, is_static)

    def _on_peer_plan(self, message: Any, now_s: float) -> None:
        plan = plan_from(message)
        if abs(off_s := self._stamp_age_s(message, now_s)) >= OLDEST_STAMP_S:
            self._node.log.warn(
                f"clock of {plan.vehicle}",
                f"The plans of {plan.vehicle} are stamped {-off_s:+.1f} s from now. They are taken "
                "as fresh, which is unsafe if they are late; set the clocks, or mend the link",
            )
        self._controller.on_peer_plan(plan, now_s, self._age_s(message, now_s))

    def _on_peer_intent(self, message: Any, now_s: float) -> None:
        self._controller.on_peer_intent(intent_from(message), now_s)

    def _stamp_age_s(self, message: Any, now_s: float) -> float:
        return self._node.clock.to_stamp_s(now_s) - convert.seconds(message.header.stamp)

    def _age_s(self, message: Any, now_s: float) -> float:
        age_s = self._stamp_age_s(message, now_s)
        return age_s if 0 < age_s < OLDEST_STAMP_S else 0.0


def goal_request(goal: Any) -> Request:
    """geometry_msgs/PoseStamped"""
    position, orientation = convert.xyz(goal.pose.position), convert.wxyz(goal.pose.orientation)
    return Request(OrderKind.GOAL, position, orientation, frame=_frame(goal))


def follow_request(message: Any, clock: FlightClock, now_s: float) -> Request:
    """trajectory_msgs/MultiDOFJointTrajectory, whose stamp is its start unless it is zero."""
    try:
        trajectory, start_s = convert.trajectory_from(message), None
    finally:
        while message.points:  # Freed all at once, they would keep the command thread waiting.
            message.points.pop()
    if stamp_s := convert.seconds(message.header.stamp):
        ahead_s = stamp_s - clock.to_stamp_s(now_s)
        if not -trajectory.times_s[-1] - OLDEST_STAMP_S < ahead_s < FARTHEST_START_S:
            raise InputError(
                f"the trajectory's stamp, which is its start, is {ahead_s:+.1f} s from now; "
                "set the sender's clock, or leave the stamp zero to start at once"
            )
        start_s = now_s + ahead_s
    return Request(OrderKind.FOLLOW, trajectory=trajectory, start_s=start_s, frame=_frame(message))


def _frame(message: Any) -> str:
    return "" if message.header.frame_id == VIEW_FRAME else str(message.header.frame_id)
