"""What every autopilot that is flown by SET_ATTITUDE_TARGET has in common.

MAVLink's body frame is forward, right, down, and its world frame has z down. Both are ours turned
half round x. Its heading is the autopilot's own, which need not be the mocap's.
"""

import math
import threading
from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

from pymavlink.dialects.v20 import development as mavlink

from mav_nmpc.autopilots.autopilot import Autopilot, Inspector, Listener, Topics
from mav_nmpc.autopilots.mavlink_link import AUTOPILOT, Link
from mav_nmpc.autopilots.mavlink_sensors import Sensors
from mav_nmpc.common import rotation
from mav_nmpc.common.signals import Authority, Command, Finding, ImuSample, SeenPose

GAP_S = 0.15  # After a longer gap in the link or in our stream, the autopilot may have taken over.
HEARTBEAT_PERIOD_S, HEARTBEAT_LOST_S = 0.1, 2.5  # Unasked, a heartbeat comes once a second.
BACKLOG = 100  # A poll that brings this many messages may not have reached the newest.
ASKING_PERIOD_S, NEW_S = 2.0, 5.0
"""Parameters are asked for on the ground, and streams while it is disarmed. In flight that would
load the autopilot, so it is done only while the link is new, and when the IMU in use has stopped.
"""
ANSWERING_S = 0.5  # It gets this long to tell its parameters, before their lack is a fault.
SLOW_IMU_HZ, KEPT_SAMPLES = 80.0, 200
FIRST_IMU_STOPPED = (
    "the autopilot's first IMU has stopped, so we use the one that it flies on until it reboots; "
    "have the first checked before the next flight"
)
ECHO = ("mav_nmpc/AutopilotEcho", "_autopilot_echo")


class Echo(NamedTuple):
    """Each command is told on a topic too, by which a second controller learns of the first."""

    throttle: float
    obeyed: bool


class MavlinkAutopilot(Autopilot):
    """Owns the link, which the control thread and the command thread both read, under a lock."""

    MAKE: ClassVar[int]
    TYPE_MASK: ClassVar[int]
    PERIODS_S: ClassVar[Mapping[int, float]]
    PARAMETERS: ClassVar[tuple[str, ...]]

    def __init__(self, topics: Topics) -> None:
        super().__init__(topics)
        self._link, self._lock = Link(topics.connect(self._deliver), self.MAKE), threading.Lock()
        self._listener: Listener | None = None
        self._inspector: tuple[Inspector, float] | None = None
        self._samples = deque[tuple[float, ImuSample]](maxlen=KEPT_SAMPLES)
        self._sensors, self._imu_hz, self._is_behind = Sensors(), math.inf, False
        self._polled_s = self._sent_s = self._prompted_s = -math.inf
        self._forget()

    # What a make of autopilot provides.

    @abstractmethod
    def _begin(self) -> None:
        """Forgets all that was heard, at the start and after a reboot."""

    @abstractmethod
    def _take(self, message: Any, now_s: float) -> bool:
        """Takes each message. Returns whether it has told the present mode."""

    @property
    @abstractmethod
    def _is_read(self) -> bool:
        """Whether the parameters that matter most are known."""

    @abstractmethod
    def _authority(self) -> Authority | None:
        """None until enough has been heard."""

    @abstractmethod
    def _accepts(self, command: Command, is_streaming: bool) -> bool:
        """Whether a target can be sent with no harm."""

    @abstractmethod
    def _findings(self, thrust_exponent: float) -> Iterator[Finding]: ...

    # The seam.

    def listen(self, listener: Listener) -> None:
        self._listener = listener

    def inspect(self, inspector: Inspector, thrust_exponent: float) -> None:
        self._inspector = (inspector, thrust_exponent)

    def source_of(self, topic: str) -> str:
        return self._link.port.name

    def sender(self) -> Callable[[Command, float], bool]:
        echo = self._topics.publisher(*ECHO)

        def send(command: Command, now_s: float) -> bool:
            with self._lock:
                now_s = self._poll(now_s)
                authority = self._current_authority(now_s)
                # One target ends a failsafe, so a stream starts only on a fresh word of the mode.
                is_streaming, is_told = now_s - self._sent_s < GAP_S, now_s - self._mode_s < GAP_S
                if not (
                    authority and (is_streaming or is_told) and self._accepts(command, is_streaming)
                ):
                    return False
                is_sent = echo(Echo(0.0 if command.cut else command.throttle, authority.ours))
                is_sent = is_sent and self._link.send(self._target(command, now_s))
                self._sent_s = now_s if is_sent else self._sent_s
                return is_sent

        return send

    def send_mocap(self, pose: SeenPose, now_s: float) -> None:
        x, y, z = pose.position
        roll, pitch = rotation.angles_of_up(rotation.up_in_body(pose.orientation))
        values = (x, -y, -z, roll, -pitch, -rotation.heading_of(pose.orientation))
        unknown, stamp_us = [math.nan] + [0.0] * 20, round(1e6 * now_s) + 1
        message = mavlink.MAVLink_vision_position_estimate_message
        with self._lock:
            if self._link.system:
                self._link.send(message(stamp_us, *values, unknown, pose.jumps % 256))

    def _deliver(self, now_s: float) -> None:
        with self._lock:
            authority = self._current_authority(self._poll(now_s))
            samples, self._samples = self._samples, deque(maxlen=KEPT_SAMPLES)
            findings = self._inspector and [*self._all_findings(self._inspector[1])]
        if self._listener:
            if rows := [sample.row(min(time_s, now_s)) for time_s, sample in samples]:
                self._listener.on_imu_rows(rows)
            if authority:
                self._listener.on_status(authority, now_s)
        if self._inspector:
            self._inspector[0].on_findings(findings or ())

    def _forget(self) -> None:
        self._heartbeat_s = self._mode_s = self._asked_s = -math.inf
        self._found_s = math.inf
        self._counted = math.inf  # The IMU's samples are counted from each round of asking.
        self._begin()

    def _poll(self, now_s: float) -> float:
        """Returns the time, which two threads must not turn back."""
        now_s = self._polled_s = max(now_s, self._polled_s)
        messages, sensors = self._link.receive(now_s), self._sensors
        # What waited through a gap, be it the link's or ours, says nothing of the present mode.
        is_stale, boots = self._is_behind or now_s - sensors.attitude_s > GAP_S, sensors.boots
        self._is_behind = is_stale and len(messages) >= BACKLOG
        had_stopped = sensors.imu.first_has_stopped
        samples = sensors.take(messages, now_s)
        self._samples += samples
        self._counted += len(samples)
        if sensors.boots != boots:
            self._forget()
            return now_s
        if now_s - self._heartbeat_s > NEW_S:
            self._found_s = math.inf
        for message in messages:
            self._mode_s = now_s if self._take(message, now_s) else self._mode_s
            self._heartbeat_s = now_s if message.get_type() == "HEARTBEAT" else self._heartbeat_s
        if is_stale:
            self._mode_s, self._sent_s, self._counted = -math.inf, -math.inf, math.inf
        if messages:
            self._found_s = min(self._found_s, now_s)
            if is_stale or now_s - self._prompted_s >= HEARTBEAT_PERIOD_S:
                self._prompted_s = now_s
                self._link.ask_for(mavlink.MAVLINK_MSG_ID_HEARTBEAT)
            if now_s - self._asked_s > ASKING_PERIOD_S:
                self._ask(now_s)
        if sensors.imu.first_has_stopped and not had_stopped:
            self._ask_for_streams(sensors.imu.periods_s(has_asked=True))
        return now_s

    def _ask(self, now_s: float) -> None:
        authority, is_new = self._current_authority(now_s), now_s - self._found_s < NEW_S
        has_asked = self._asked_s > -math.inf
        self._imu_hz = math.inf if is_new else self._counted / (now_s - self._asked_s)
        self._asked_s, self._counted = now_s, 0
        if is_new or not (authority and authority.in_air and self._is_read):
            for name in self.PARAMETERS:
                self._link.ask_for_parameter(name)
        if is_new or not (authority and authority.armed):
            self._ask_for_streams({**self._sensors.periods_s(has_asked), **self.PERIODS_S})
        elif self._sensors.imu.first_has_stopped and self._imu_hz < SLOW_IMU_HZ:
            # The request to speed up the other IMU may have been lost.
            self._ask_for_streams(self._sensors.imu.periods_s(has_asked))

    def _ask_for_streams(self, periods_s: Mapping[int, float]) -> None:
        for message_id, period_s in periods_s.items():
            self._link.ask_for(message_id, period_s)

    def _current_authority(self, now_s: float) -> Authority | None:
        is_heard = now_s - self._sensors.attitude_s < GAP_S
        is_heard = is_heard and now_s - self._heartbeat_s < HEARTBEAT_LOST_S
        is_new = now_s - self._found_s < ANSWERING_S and not self._is_read
        return self._authority() if is_heard and not is_new else None

    def _target(self, command: Command, now_s: float) -> Any:
        """It is built on the autopilot's newest heading, so it follows every reset of that."""
        orientation = self._sensors.orientation
        if not command.cut:
            heading = rotation.heading_of(orientation)
            orientation = rotation.from_angles(command.roll, -command.pitch, heading)
        thrust, yaw_rate = (0.0, 0.0) if command.cut else (command.throttle, -command.yaw_rate)
        header = (round(1e3 * now_s) % 2**32, self._link.system, AUTOPILOT, self.TYPE_MASK)
        message = mavlink.MAVLink_set_attitude_target_message
        return message(*header, orientation, 0.0, 0.0, yaw_rate, thrust)

    def _all_findings(self, thrust_exponent: float) -> Iterator[Finding]:
        link = self._link
        if link.port.problem:
            yield Finding("autopilot link", link.port.problem, grounds=True)
        if link.others:
            others = ", ".join(map(str, sorted(link.others)))
            message = f"{link.port.name} also carries system {others}; flying system {link.system}"
            yield Finding("autopilot link", f"{message}, which was heard first. Check that")
        if self._sensors.imu.first_has_stopped:
            yield Finding("autopilot IMU", FIRST_IMU_STOPPED, in_flight=True)
        if self._imu_hz < SLOW_IMU_HZ:
            message = f"the IMU comes at under {SLOW_IMU_HZ:g} Hz; give the link 921600 baud"
            yield Finding("autopilot link", message)
        if self._current_authority(self._polled_s):
            yield from self._findings(thrust_exponent)
