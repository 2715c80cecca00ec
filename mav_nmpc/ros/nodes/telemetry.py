"""Publishes the result of each control step of the `nmpc` node."""

import json
import math

from geometry_msgs.msg import PoseStamped, TransformStamped
from nav_msgs.msg import Path
from std_msgs.msg import Header, String
from tf2_msgs.msg import TFMessage

from mav_nmpc.common.signals import CONTROLLER_FAILED
from mav_nmpc.common.vectors import UNKNOWN, Array
from mav_nmpc.config import Config, as_dict
from mav_nmpc.flight.step import Mode, Step
from mav_nmpc.msg import FleetIntent, FleetPlan, FlightStatus, SolverStatus
from mav_nmpc.recording.format import TESTED_SENSORS
from mav_nmpc.ros.messages import fleet
from mav_nmpc.ros.messages.cdr import Codec, time_of
from mav_nmpc.ros.messages.convert import set_wxyz, set_xyz, stamp_of
from mav_nmpc.ros.nodes.diagnostics import Diagnostics
from mav_nmpc.ros.nodes.polling import latched
from mav_nmpc.ros.nodes.runtime import FlightNode
from mav_nmpc.solver.plan import Plan
from mav_nmpc.world.frames import vehicle_frame

VIEW_FRAME = "nmpc_world"
"""RViz's fixed frame. It is a child of the mocap's frame, so one RViz file suits any mocap."""
LATCHED = latched(1)
CHANGES_TOPIC = "_obstacle_changes"  # The simulator's solid world follows this hidden topic.
EVERY_CHANGE = latched(20)


class Telemetry:
    """Owns the status publishers.

    Messages are filled only if someone subscribes. Message objects are reused, because
    creating them is slow.
    """

    def __init__(self, node: FlightNode) -> None:
        self._node = node
        self._diagnostics = Diagnostics(node)
        self._settings = node.create_publisher(String, "flight_settings", LATCHED)
        self._changes = node.create_publisher(String, CHANGES_TOPIC, EVERY_CHANGE)
        self._flight_publisher = node.create_publisher(FlightStatus, "flight_status", 10)
        self._solver_publisher = node.create_publisher(SolverStatus, "solver_status", 10)
        self._path_publisher = node.create_publisher(Path, "predicted_path", 1)
        self._tf_publisher = node.create_publisher(TFMessage, "/tf", 10)
        if node.config.fleet.enabled:
            self._plan_publisher = node.create_publisher(FleetPlan, fleet.PLAN_TOPIC, 5)
            self._intent_publisher = node.create_publisher(FleetIntent, fleet.INTENT_TOPIC, 5)

        self._header = header = Header()
        self._flight_codec = Codec(FlightStatus)
        self._solver = SolverStatus(header=header)
        poses = [PoseStamped() for _ in range(node.config.horizon.steps + 1)]
        self._path = Path(header=header, poses=poses)
        frames = (vehicle_frame(node.get_namespace()), VIEW_FRAME)
        transforms = [TransformStamped(header=header, child_frame_id=frame) for frame in frames]
        self._tf = TFMessage(transforms=transforms)

    def publish_settings(self, config: Config) -> None:
        self._settings.publish(String(data=json.dumps(as_dict(config))))

    def publish_change(self, before: Config, after: Config) -> None:
        """The obstacles that differ, as they were and as they are."""
        old, new = before.obstacles, after.obstacles
        both = [
            {name: as_dict(shape) for name, shape in these.items() if shape != those.get(name)}
            for these, those in ((old, new), (new, old))
        ]
        if any(both):
            self._changes.publish(String(data=json.dumps(both)))

    def publish(self, step: Step, throttle: float, latency_s: float, frame: str) -> None:
        stamp_s = self._node.clock.to_stamp_s(step.time_s)
        if step.shared_plan:
            shared = fleet.plan_message(step.shared_plan)
            shared.header = self._stamped(stamp_s, frame)
            self._plan_publisher.publish(shared)
        if step.intent:
            self._intent_publisher.publish(fleet.intent_message(step.intent))
        if self._flight_publisher.get_subscription_count():
            self._publish_flight(step, throttle, latency_s, stamp_s, frame)
        if (plan := step.plan) is not None:
            if self._solver_publisher.get_subscription_count():
                self._stamped(stamp_s, frame)
                self._publish_solver(plan)
            if self._path_publisher.get_subscription_count():
                self._stamped(stamp_s, frame)
                self._publish_path(plan.states, stamp_s)
        if self._tf_publisher.get_subscription_count():
            self._stamped(stamp_s, frame)
            vehicle = self._tf.transforms[0].transform
            set_xyz(vehicle.translation, step.position or (0, 0, 0))
            set_wxyz(vehicle.rotation, step.orientation or (1, 0, 0, 0))
            self._tf_publisher.publish(self._tf)
        self._diagnostics.report(
            step.time_s,
            step.mode.value,
            step.faults,
            lambda: _diagnostic_values(step),
            grave=step.mode is Mode.BLIND_DESCENT or CONTROLLER_FAILED in step.faults,
        )

    def _stamped(self, stamp_s: float, frame: str) -> Header:
        """Fills the header that the reused messages share."""
        self._header.stamp = stamp_of(stamp_s)
        self._header.frame_id = frame
        return self._header

    def _publish_solver(self, plan: Plan) -> None:
        solver = self._solver
        solver.iterations = plan.iterations
        solver.converged = plan.converged
        solver.cost = plan.cost
        solver.residual = plan.residual
        solver.solve_time = plan.solve_time
        self._solver_publisher.publish(solver)

    def _publish_flight(
        self, step: Step, throttle: float, latency_s: float, stamp_s: float, frame: str
    ) -> None:
        is_seen = step.position is not None
        w, x, y, z = step.orientation or (math.nan, *UNKNOWN)
        constant = step.thrust_constant
        fields = {
            "stamp": time_of(stamp_s),
            "frame_id": frame,
            "time": step.time_s,
            "mode": step.mode.value,
            "reason": step.reason,
            "faults": step.faults,
            "airborne": step.airborne,
            "position": step.position or UNKNOWN,
            "velocity": step.velocity or UNKNOWN,
            "orientation": (x, y, z, w),
            "attitude": step.attitude or UNKNOWN[:2],
            "heading": step.heading if is_seen else math.nan,
            "disturbance": step.disturbance if is_seen else UNKNOWN,
            "goal": step.goal or UNKNOWN,
            "reference": step.reference or UNKNOWN,
            "goal_reached": step.goal_reached,
            "inputs": step.inputs or UNKNOWN,
            "throttle": throttle,
            "thrust_constant": math.nan if constant is None else constant,
            "clearance": step.clearance_m,
            "nearest_obstacle": step.nearest_obstacle,
            "latency": latency_s,
        }
        self._flight_publisher.publish(self._flight_codec.write(fields))

    def _publish_path(self, states: Array, stamp_s: float) -> None:
        dt_s = self._node.config.horizon.dt
        positions = states[:, :3].tolist()
        for index, (pose, position) in enumerate(zip(self._path.poses, positions, strict=True)):
            stamp = pose.header.stamp
            stamp.sec, stamp.nanosec = divmod(round((stamp_s + index * dt_s) * 1e9), 10**9)
            pose.header.frame_id = self._header.frame_id
            set_xyz(pose.pose.position, position)
        self._path_publisher.publish(self._path)


def _diagnostic_values(step: Step) -> dict[str, object]:
    values: dict[str, object] = {
        "mode": step.mode.value,
        "reason": step.reason,
        "clearance (m)": step.clearance_m,
        "thrust constant (m/s^2)": step.thrust_constant,
        "solve time (s)": step.plan and step.plan.solve_time,
    }
    for sensor, ratio in zip(TESTED_SENSORS, step.test_ratios, strict=True):
        values[f"test ratio, {sensor}"] = None if math.isnan(ratio) else float(ratio)
    return values
