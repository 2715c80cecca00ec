"""Turns the controller's inputs into the messages of `input_topics.py`."""

import json
import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mav_nmpc.common.signals import ImuRow, MocapSample, SharedPlan
from mav_nmpc.common.vectors import Array
from mav_nmpc.config import as_dict
from mav_nmpc.estimation.actuation import Sent
from mav_nmpc.fleet.intent import Intent
from mav_nmpc.flight import inputs
from mav_nmpc.recording.format import Origin
from mav_nmpc.recording.input_topics import TOPICS, input_types
from mav_nmpc.recording.sample_encoder import imu_bytes, mocap_bytes, stamp_ns_of

Encoded = tuple[str, int, bytes]
"""A message for the bag: its topic, its time in ns, and its CDR bytes."""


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
        self._imu_rows: deque[ImuRow] = deque()

    def encode(self, given: Iterable[inputs.Input]) -> Iterator[Encoded]:
        """The IMU's samples go among the other inputs of their control step, by their times."""
        waiting: list[inputs.Input] = []
        for each in given:
            if isinstance(each, inputs.ImuBatch):
                self._imu_rows += each.rows
            elif isinstance(each, inputs.Imu):
                self._imu_rows.append(each.sample.row(each.time_s))
            elif isinstance(each, inputs.Start):  # A reader knows our bag by its first message.
                yield from self._in_order([each])
            elif isinstance(each, inputs.Tick):
                yield from self._in_order(waiting)
                waiting.clear()
                yield self._control_step(each.time_s)
            elif self._is_news(each):
                waiting.append(each)
        yield from self._in_order(waiting)

    def _is_news(self, given: inputs.Input) -> bool:
        """Findings come with every status, and are mostly the same as the last."""
        if not isinstance(given, inputs.Findings):
            return True
        before, self._findings = self._findings, given
        return before is None or given.findings != before.findings

    def _in_order(self, others: list[inputs.Input]) -> Iterator[Encoded]:
        rows = self._imu_rows
        for given in others:
            while rows and rows[0][0] <= given.time_s:
                yield self._imu(rows.popleft())
            if isinstance(given, inputs.Mocap):
                topic = "pose" if given.sample.velocity is None else "odometry"
                data, detail = mocap_bytes(given.sample), given.sample.stamp_s
            else:
                topic, message, detail = self._message(given)
                data = self._serialised(message, topic)
            self._times_s.append(given.time_s)
            self._details.append(detail)
            yield topic, self._rising(self._bag_time_ns(given.time_s)), data
        while rows:
            yield self._imu(rows.popleft())

    def _imu(self, row: ImuRow) -> Encoded:
        time_ns = self._bag_time_ns(row[0])
        self._times_s.append(row[0])
        self._details.append(0.0)
        return "imu/data", self._rising(time_ns), imu_bytes(row, time_ns)

    def _control_step(self, time_s: float) -> Encoded:
        step = self._types["ControlStep"](time_s, _flat(self._times_s), _flat(self._details))
        self._times_s = []
        self._details = []
        time_ns = self._rising(self._bag_time_ns(time_s))
        return "control_step", time_ns, self._serialised(step, "control_step")

    def _rising(self, time_ns: int) -> int:
        """Readers sort by time, so it must rise even where an input is dated before the last."""
        self._last_ns = time_ns if time_ns > self._last_ns else self._last_ns + 1
        return self._last_ns

    def _serialised(self, message: Any, topic: str) -> bytes:
        return bytes(self._store.serialize_cdr(message, TOPICS[topic], little_endian=True))

    def _message(self, given: inputs.Input) -> tuple[str, Any, float]:
        """The topic, the message, and its entry in the next control step's `input_details`."""
        types = self._types
        match given:
            case inputs.ThrottleStick(_, position):
                stick = types["Float64"](math.nan if position is None else position)
                return "throttle_stick", stick, 0.0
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
        raise TypeError(f"{type(given).__name__} has no message")

    def _bag_time_ns(self, time_s: float) -> int:
        return max(self._epoch_ns + round(time_s * 1e9), 0) if math.isfinite(time_s) else 0

    def _header(self, stamp_ns: int, frame: str) -> Any:
        stamp = self._types["Time"](*divmod(stamp_ns, 10**9))
        return self._types["Header"](stamp, frame)

    def _header_at(self, time_s: float, frame: str = "") -> Any:
        return self._header(self._bag_time_ns(time_s), frame)

    def _json(self, fields: object) -> Any:
        return self._types["String"](json.dumps(fields, separators=(",", ":")))

    def _quaternion(self, wxyz: Sequence[float]) -> Any:
        w, x, y, z = wxyz
        return self._types["Quaternion"](x, y, z, w)

    def _transform(self, name: str, sample: MocapSample) -> Any:
        translation = self._types["Vector3"](*sample.position)
        transform = self._types["Transform"](translation, self._quaternion(sample.orientation))
        header = self._header(stamp_ns_of(sample), sample.frame)
        return self._types["TransformStamped"](header, name, transform)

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
