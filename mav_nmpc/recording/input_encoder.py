"""Turns the controller's inputs into the messages of `input_topics.py`."""

import json
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mav_nmpc.autopilots.autopilot import turn_imu
from mav_nmpc.common.signals import ImuSample, MocapSample, SharedPlan
from mav_nmpc.common.vectors import Array
from mav_nmpc.config import as_dict
from mav_nmpc.estimation.actuation import Sent
from mav_nmpc.fleet.intent import Intent
from mav_nmpc.flight import inputs
from mav_nmpc.recording.format import Origin
from mav_nmpc.recording.input_topics import TOPICS, input_types

IMU_FRAME = "imu_forward_right_down"
LATEST_STAMP_S = 2**31 - 1  # A stamp's seconds are an int32.
_NO_COVARIANCE_3, _NO_COVARIANCE_6 = np.zeros(9), np.zeros(36)
_NOT_MEASURED = np.array([-1.0, *[0.0] * 8])  # With this covariance, an Imu has no orientation.


class Encoded(NamedTuple):
    """A message for the bag, serialised as CDR."""

    topic: str
    time_ns: int
    data: bytes


class InputEncoder:
    """Encodes the inputs of one flight in order. `epoch_s` is the bag's time at its start."""

    def __init__(self, origin: Origin, epoch_s: float) -> None:
        self._origin = origin
        self._epoch_ns = round(epoch_s * 1e9)
        self._store = input_types()
        self._types: dict[str, Any] = {
            name.rpartition("/")[2]: kind for name, kind in self._store.types.items()
        }
        for name in TOPICS.values():
            self._store.get_msgdef(name)  # This generates code, which must not wait for the flight.
        self._last_ns = -1
        self._times_s: list[float] = []
        self._details: list[float] = []
        self._findings: inputs.Findings | None = None

    def encode(self, given: inputs.Input) -> Encoded | None:
        """None for findings that are the same as the last, since they come with every status."""
        if isinstance(given, inputs.Findings):
            if self._findings and given.findings == self._findings.findings:
                return None
            self._findings = given
        topic, message, detail = self._message(given)
        if isinstance(given, inputs.Tick):
            self._times_s = []
            self._details = []
        else:
            self._times_s.append(given.time_s)
            self._details.append(detail)
        # Readers sort by time, so it must rise even where an input is dated before the last one.
        self._last_ns = max(self._last_ns + 1, self._bag_time_ns(given.time_s))
        data = self._store.serialize_cdr(message, TOPICS[topic], little_endian=True)
        return Encoded(topic, self._last_ns, bytes(data))

    def _message(self, given: inputs.Input) -> tuple[str, Any, float]:
        """The topic, the message, and its entry in the next control step's `input_details`."""
        types = self._types
        match given:
            case inputs.Imu(time_s, imu):
                return "imu/data", self._imu(imu, time_s), 0.0
            case inputs.Mocap(_, sample) if sample.velocity is None:
                pose = types["PoseStamped"](self._header_of(sample), self._pose(sample))
                return "pose", pose, sample.stamp_s
            case inputs.Mocap(_, sample):
                return "odometry", self._odometry(sample), sample.stamp_s
            case inputs.ThrottleStick(_, position):
                stick = types["Float64"](math.nan if position is None else position)
                return "throttle_stick", stick, 0.0
            case inputs.Tick(time_s):
                step = types["ControlStep"](time_s, _flat(self._times_s), _flat(self._details))
                return "control_step", step, 0.0
            case Sent(time_s, throttle, tilt, body):
                sent = types["SentCommand"](time_s, throttle, *body, _flat(tilt))
                return "sent_command", sent, 0.0
            case inputs.ThrustConstant(time_s, constant, variance):
                estimate = types["ThrustEstimate"](self._header_at(time_s), constant, variance)
                return "thrust_constant", estimate, 0.0
            case inputs.Status(_, authority):
                return "autopilot_status", types["AutopilotStatus"](**authority._asdict()), 0.0
            case inputs.TrackedPose(_, name, sample):
                return "tracked_obstacle", self._transform(name, sample), sample.stamp_s
            case inputs.DetectedObstacle():
                return "detected_obstacle", self._json(_detection_fields(given)), given.age_s
            case inputs.PeerPlan(time_s, plan, age_s):
                return "peer_plan", self._plan(plan, time_s - age_s), age_s
            case inputs.PeerIntent(_, intent):
                return "peer_intent", self._intent(intent), 0.0
            case inputs.Cloud(time_s, frame):
                return "cloud_left_out", self._header_at(time_s, frame), 0.0
            case inputs.Findings(findings):
                return "autopilot_findings", self._json([each._asdict() for each in findings]), 0.0
            case inputs.GivenOrder():
                return "order", self._order(given), 0.0
            case inputs.Cancellation():
                return "order_cancelled", types["Empty"](), 0.0
            case inputs.ShutDown():
                return "shut_down", types["Empty"](), 0.0
            case inputs.Settings(_, config):
                return "flight_settings", self._json(as_dict(config)), 0.0
            case inputs.Start(config, name, airborne, realtime):
                made = {"name": name, "airborne": airborne, "realtime": realtime}
                fields = {**self._origin._asdict(), **made, "settings": as_dict(config)}
                return "flight_start", self._json(fields), 0.0

    def _bag_time_ns(self, time_s: float) -> int:
        return max(self._epoch_ns + round(time_s * 1e9), 0) if math.isfinite(time_s) else 0

    def _header(self, stamp_ns: int, frame: str) -> Any:
        stamp = self._types["Time"](*divmod(stamp_ns, 10**9))
        return self._types["Header"](stamp, frame)

    def _header_at(self, time_s: float, frame: str = "") -> Any:
        return self._header(self._bag_time_ns(time_s), frame)

    def _header_of(self, sample: MocapSample) -> Any:
        """A sender's stamp may be anything. The exact one is in the next control step."""
        fits = abs(sample.stamp_s) < LATEST_STAMP_S
        return self._header(round(sample.stamp_s * 1e9) if fits else 0, sample.frame)

    def _json(self, fields: object) -> Any:
        return self._types["String"](json.dumps(fields, separators=(",", ":")))

    def _quaternion(self, wxyz: Sequence[float]) -> Any:
        w, x, y, z = wxyz
        return self._types["Quaternion"](x, y, z, w)

    def _pose(self, sample: MocapSample) -> Any:
        position = self._types["Point"](*sample.position)
        return self._types["Pose"](position, self._quaternion(sample.orientation))

    def _odometry(self, sample: MocapSample) -> Any:
        types = self._types
        twist = types["Twist"](types["Vector3"](*sample.velocity or ()), types["Vector3"](0, 0, 0))
        return types["Odometry"](
            header=self._header_of(sample),
            child_frame_id="",
            pose=types["PoseWithCovariance"](self._pose(sample), _NO_COVARIANCE_6),
            twist=types["TwistWithCovariance"](twist, _NO_COVARIANCE_6),
        )

    def _transform(self, name: str, sample: MocapSample) -> Any:
        translation = self._types["Vector3"](*sample.position)
        transform = self._types["Transform"](translation, self._quaternion(sample.orientation))
        return self._types["TransformStamped"](self._header_of(sample), name, transform)

    def _imu(self, sample: ImuSample, time_s: float) -> Any:
        """With any autopilot it is in ROSflight's frame, which this topic's name implies."""
        force, rate, orientation = turn_imu(sample)
        return self._types["Imu"](
            header=self._header_at(time_s, IMU_FRAME),
            orientation=self._quaternion(orientation or (1.0, 0.0, 0.0, 0.0)),
            orientation_covariance=_NO_COVARIANCE_3 if orientation else _NOT_MEASURED,
            angular_velocity=self._types["Vector3"](*rate),
            angular_velocity_covariance=_NO_COVARIANCE_3,
            linear_acceleration=self._types["Vector3"](*force),
            linear_acceleration_covariance=_NO_COVARIANCE_3,
        )

    def _order(self, order: inputs.GivenOrder) -> Any:
        request, trajectory = order.request, order.request.trajectory
        return self._types["Order"](
            kind=request.kind.value,
            awaited=order.is_awaited,
            keep_height=order.keep_height,
            deliberate=order.deliberate,
            frame=request.frame,
            position=_flat(request.position),
            orientation_wxyz=_flat(request.orientation),
            start_time=_flat(request.start_s),
            times=_flat(trajectory.times_s if trajectory else None),
            positions=_flat(trajectory.positions if trajectory else None),
            velocities=_flat(trajectory.velocities if trajectory else None),
            accelerations=_flat(trajectory.accelerations if trajectory else None),
            headings=_flat(trajectory.headings if trajectory else None),
        )

    def _plan(self, plan: SharedPlan, made_s: float) -> Any:
        return self._types["FleetPlan"](
            header=self._header_at(made_s),
            vehicle=plan.vehicle,
            radius=plan.radius_m,
            dt=plan.dt_s,
            positions=_flat(plan.positions),
            cooperates=plan.cooperates,
        )

    def _intent(self, intent: Intent) -> Any:
        order = intent.order
        return self._types["FleetIntent"](
            vehicle=intent.vehicle,
            stance=int(intent.stance),
            goal=_flat(intent.goal),
            route=_flat(intent.route),
            priority=intent.priority,
            held_up=intent.is_held_up,
            unheard=list(intent.unheard),
            order_serial=intent.ticket.serial,
            order_author=intent.ticket.author,
            moves_done=intent.moves_done,
            order_vehicles=list(order.vehicles if order else ()),
            order_goals=_flat(order.goals if order else None),
            order_movers=np.array(order.movers if order else (), np.uint16),
            order_points=_flat(order.points if order else None),
            order_entries=order.entries if order else 0,
            order_spacing=_flat(order.spacing_m if order else (0.0, 0.0, 0.0)),
        )


def _detection_fields(seen: inputs.DetectedObstacle) -> dict[str, Any]:
    """mav_nmpc/Obstacle would not do: a shape's angles do not survive its quaternion exactly."""
    fields: dict[str, Any] = {"name": seen.name, "frame": seen.frame, "shape": None}
    if found := seen.detection:
        fields["shape"] = as_dict(found.shape)
        fields["path_times"] = _flat(found.path_times_s).tolist()
        fields["path"] = _flat(found.path_positions).tolist()
        fields["uncertainty"] = found.uncertainty_m
        fields["uncertainty_rate"] = found.uncertainty_rate_m_s
        fields["lifetime"] = found.lifetime_s
    return fields


def _flat(numbers: ArrayLike | None) -> Array:
    return np.ravel(np.asarray(() if numbers is None else numbers, np.float64))
