"""MAVLink with one vehicle, on a port that may carry other systems too."""

import math
from typing import Any

# Unlike `mavutil`, a dialect keeps no global state. This one has CURRENT_MODE.
from pymavlink.dialects.v20 import development as mavlink

from mav_nmpc.autopilots.autopilot import Port

HEARTBEAT_PERIOD_S = 1.0
NEW_ADDRESS_S = 1.0  # The vehicle is heard from elsewhere only once it has been silent this long.
STRANGER = 254  # This is our system id until we know the vehicle's, which we then share.
ONBOARD = mavlink.MAV_COMP_ID_ONBOARD_COMPUTER
AUTOPILOT = mavlink.MAV_COMP_ID_AUTOPILOT1


class Codec(mavlink.MAVLink):
    """Packs messages from one sender, and parses past whatever is broken."""

    seq: int

    def __init__(self, system: int = 0, component: int = 0) -> None:
        super().__init__(None, system, component)
        self.robust_parsing = True

    def packed(self, message: Any) -> bytes:
        data = bytes(message.pack(self))
        self.seq = (self.seq + 1) % 256
        return data


class Link:
    """The vehicle is the first system whose heartbeat names the wanted make of autopilot.

    `others` has the system ids of any further ones of that make.
    """

    def __init__(self, port: Port, make: int) -> None:
        self.port, self.system, self.others = port, 0, set[int]()
        self._make, self._codec, self._stream = make, Codec(STRANGER, ONBOARD), Codec()
        self._address: object = None
        self._heard_s = self._beat_s = -math.inf

    def receive(self, now_s: float) -> list[Any]:
        """What the vehicle's autopilot has sent since the last call."""
        ours = []
        for data, sender in self.port.read(now_s):
            if sender is not None and self._stream.buf_len():
                self._stream = Codec()  # A datagram that was cut off must not swallow the next.
            for message in self._stream.parse_buffer(data) or ():
                if self._is_ours(message, sender, now_s):
                    self._address, self._heard_s = sender, now_s
                    ours.append(message)
        if now_s - self._beat_s >= HEARTBEAT_PERIOD_S:
            self._beat_s = now_s
            kinds = (mavlink.MAV_TYPE_ONBOARD_CONTROLLER, mavlink.MAV_AUTOPILOT_INVALID)
            self.send(mavlink.MAVLink_heartbeat_message(*kinds, 0, 0, mavlink.MAV_STATE_ACTIVE, 3))
        return ours

    def send(self, message: Any) -> bool:
        return self.port.write(self._codec.packed(message), self._address)

    def ask_for(self, message_id: int, period_s: float | None = None) -> None:
        """Once, or from now on with that period. These are the only commands that we ever give."""
        once, stream = mavlink.MAV_CMD_REQUEST_MESSAGE, mavlink.MAV_CMD_SET_MESSAGE_INTERVAL
        values = (message_id, round(1e6 * (period_s or 0)), 0, 0, 0, 0, 0)
        command = once if period_s is None else stream
        self.send(mavlink.MAVLink_command_long_message(self.system, AUTOPILOT, command, 0, *values))

    def ask_for_parameter(self, name: str) -> None:
        request = mavlink.MAVLink_param_request_read_message
        self.send(request(self.system, AUTOPILOT, name.encode(), -1))

    def _is_ours(self, message: Any, sender: object, now_s: float) -> bool:
        system = message.get_srcSystem()
        if message.get_msgId() < 0 or message.get_srcComponent() != AUTOPILOT:
            return False
        if system != self.system and message.get_type() == "HEARTBEAT":
            if message.autopilot == self._make and self.system:
                self.others.add(system)
            elif message.autopilot == self._make:
                self.system, self._codec = system, Codec(system, ONBOARD)
        is_in_place = sender == self._address or now_s - self._heard_s > NEW_ADDRESS_S
        return bool(self.system and system == self.system and is_in_place)
