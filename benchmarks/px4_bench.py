"""Stands between a PX4 simulator and our nodes: their link, the mocap, and the pilot's radio."""

import math
import select
import socket
import struct
import threading
import time
from collections.abc import Callable

import numpy as np
import psutil
from geometry_msgs.msg import PoseStamped
from pymavlink.dialects.v20 import development as mavlink

from mav_nmpc.autopilots.mavlink_link import Codec
from mav_nmpc.autopilots.px4 import value_of
from mav_nmpc.common import rotation
from mav_nmpc.ros.messages.convert import set_wxyz, set_xyz, stamp_of

LOOPBACK = "127.0.0.1"
POSITION, OFFBOARD = 3, 6
METRES_PER_UNIT = math.radians(1e-7) * 6_371_000
REST_HEIGHT_M, RADIO_PERIOD_S = 0.06, 0.02


class NoSimulator(Exception):
    """What answers has not proved to be PX4's own simulator."""


def until(condition: Callable[[], object], timeout_s: float) -> bool:
    end_s = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > end_s:
            return False
        time.sleep(0.01)
    return True


def _is_px4_process(port: int) -> bool:
    owners = {each.pid for each in psutil.net_connections("udp4") if each.laddr.port == port}
    return bool(owners) and all(pid and psutil.Process(pid).name() == "px4" for pid in owners)


class Bench:
    """`truth` has rows of time, position and velocity, in the frame of the mocap.

    `mocap` turns a true position into the one that is published, or into None. `clock_rate` is
    PX4's time over ours. On a busy computer it falls, and the mocap then disagrees with the IMU.
    """

    def __init__(self, port: int, publish: Callable[[PoseStamped], None], turn: float) -> None:
        self.is_link_up, self.roll_stick = True, 0
        self.mocap: Callable[[np.ndarray], np.ndarray | None] = lambda position: position
        self.truth: list[tuple[float, ...]] = []
        self.targets_s: list[float] = []
        self.latest: dict[str, object] = {}
        self.parameters: dict[str, tuple[float, int]] = {}
        self._first_clocks_s: tuple[float, float] | None = None
        self.clock_rate = math.nan
        self._publish, self._turn = publish, rotation.from_angles(0.0, 0.0, turn)
        self._px4, self._nodes = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))
        self._px4.bind((LOOPBACK, port))
        with socket.socket(type=socket.SOCK_DGRAM) as free:
            free.bind((LOOPBACK, 0))
            self._nodes_address = free.getsockname()
        self._nodes.bind((LOOPBACK, 0))
        self.url = "udpin:{}:{}".format(*self._nodes_address)
        self._address, self._origin, self._system = None, None, 0
        self._codec, self._is_proved, self._is_open = Codec(255, 190), False, True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._is_open = False
        self._thread.join()
        self._px4.close()
        self._nodes.close()

    def prove_simulator(self) -> None:
        """Until this has passed, nothing is sent but requests, and the nodes are not connected."""
        if not until(lambda: self._system, 10.0):
            raise NoSimulator("no PX4 sends to this port")
        if not _is_px4_process(self._address[1]):  # A router could join a vehicle to a simulator.
            raise NoSimulator("the sender is no px4 process on this computer; it may be a vehicle")
        self._command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, 115, 8000)
        has_model = self.read("SIH_MASS") is not None
        is_sih = 10040 <= (self.read("SYS_AUTOSTART") or 0) < 10050
        if not (has_model and is_sih and until(lambda: self.truth, 3.0)):
            raise NoSimulator(
                "this PX4 is not the SIH simulator on a computer; it may be a vehicle"
            )
        self._is_proved = True

    def read(self, name: str) -> float | None:
        self._send(mavlink.MAVLink_param_request_read_message(self._system, 1, name.encode(), -1))
        until(lambda: name in self.parameters, 1.0)
        return self.parameters.get(name, (None,))[0]

    def set(self, name: str, value: float) -> None:
        self._require_proof()
        assert self.read(name) is not None, f"PX4 has no {name}"
        kind, sent = self.parameters[name][1], value
        if kind != mavlink.MAV_PARAM_TYPE_REAL32:
            (sent,) = struct.unpack("f", struct.pack("i", value))
        self._send(mavlink.MAVLink_param_set_message(self._system, 1, name.encode(), sent, kind))
        assert until(lambda: math.isclose(self.parameters[name][0], value, abs_tol=1e-6), 2.0), name

    @property
    def is_armed(self) -> bool:
        return bool(self.latest["HEARTBEAT"].base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)

    @property
    def mode(self) -> int:
        return self.latest["CURRENT_MODE"].custom_mode >> 16 & 0xFF

    def arm(self) -> bool:
        self._require_proof()
        self._command(mavlink.MAV_CMD_COMPONENT_ARM_DISARM, 1)
        return until(lambda: self.is_armed, 1.2)

    def select(self, mode: int) -> bool:
        self._require_proof()
        self._command(mavlink.MAV_CMD_DO_SET_MODE, 1, mode)
        return until(lambda: self.mode == mode, 0.5)

    def _require_proof(self) -> None:
        if not self._is_proved:
            raise NoSimulator("it has not proved to be a simulator")

    def _command(self, command: int, *values: float) -> None:
        values = (*values, *[0] * 7)[:7]
        self._send(mavlink.MAVLink_command_long_message(self._system, 1, command, 0, *values))

    def _send(self, message: object) -> None:
        self._px4.sendto(self._codec.packed(message), self._address)

    def _serve(self) -> None:
        down, up, radio_s = Codec(), Codec(), 0.0
        while self._is_open:
            for ready in select.select([self._px4, self._nodes], [], [], RADIO_PERIOD_S)[0]:
                data, sender = ready.recvfrom(4096)
                is_passed = self._is_proved and self.is_link_up
                if ready is self._nodes and is_passed:
                    self._px4.sendto(data, self._address)
                    kinds = [each.get_type() for each in up.parse_buffer(data) or ()]
                    self.targets_s += [time.monotonic()] * kinds.count("SET_ATTITUDE_TARGET")
                elif ready is self._px4 and self._address in (None, sender):
                    self._address = sender
                    if is_passed:
                        self._nodes.sendto(data, self._nodes_address)
                    for message in down.parse_buffer(data) or ():
                        self._take(message)
            if self._is_proved and time.monotonic() - radio_s > RADIO_PERIOD_S:
                radio_s = time.monotonic()
                sticks = (0, self.roll_stick, 500, 0)  # The throttle is at the middle.
                self._send(mavlink.MAVLink_manual_control_message(self._system, *sticks, 0))

    def _take(self, message: object) -> None:
        if self._system not in (0, message.get_srcSystem()):
            return
        self.latest[kind := message.get_type()] = message
        if kind == "HEARTBEAT" and message.autopilot == mavlink.MAV_AUTOPILOT_PX4:
            self._system = self._system or message.get_srcSystem()
        elif kind == "PARAM_VALUE":
            self.parameters[message.param_id] = (value_of(message), message.param_type)
        elif kind == "HIL_STATE_QUATERNION" and message.lat:
            self._take_truth(message)
        elif kind == "ATTITUDE_QUATERNION" and self._is_proved:
            self._compare_clocks(1e-3 * message.time_boot_ms)

    def _compare_clocks(self, px4_s: float) -> None:
        now_s = time.monotonic()
        if self._first_clocks_s is None:
            self._first_clocks_s = (px4_s, now_s)
        else:
            first_px4_s, first_s = self._first_clocks_s
            self.clock_rate = (px4_s - first_px4_s) / (now_s - first_s)

    def _take_truth(self, message: object) -> None:
        self._origin = origin = self._origin or message
        north_m = (message.lat - origin.lat) * METRES_PER_UNIT
        east_m = (
            (message.lon - origin.lon) * METRES_PER_UNIT * math.cos(math.radians(1e-7 * origin.lat))
        )
        up_m = (message.alt - origin.alt) / 1000 + REST_HEIGHT_M
        position = rotation.rotate(self._turn, (north_m, -east_m, up_m))
        velocity = rotation.rotate(
            self._turn, (message.vx / 100, -message.vy / 100, -message.vz / 100)
        )
        self.truth.append((time.monotonic(), *position, *velocity))
        if (told := self.mocap(np.array(position))) is not None:
            pose, (w, x, y, z) = PoseStamped(), message.attitude_quaternion
            pose.header.stamp = stamp_of(time.time())
            set_xyz(pose.pose.position, told)
            set_wxyz(pose.pose.orientation, rotation.product(self._turn, (w, x, -y, -z)))
            self._publish(pose)
