"""Reads `autopilot.url`."""

import os
import re
import stat
from typing import NamedTuple

EXPECTED = (
    "expected udpin:ADDRESS:PORT, udpout:ADDRESS:PORT, or a serial port such as /dev/ttyAMA0,921600"
)
DEFAULT_BAUD = 115200  # This is pymavlink's.
_UDP = re.compile(r"udp(in|out|):([\w.-]+):(\d{1,5})", re.ASCII)
_SERIAL = re.compile(r"(/[^,\0]+?)(?:, *([1-9]\d{2,7}))?", re.ASCII)
_RUN_OR_REPLAYED = re.compile(r"/bin/|\.(elf|bin|t?log|raw|mavlink|px4log)$", re.IGNORECASE)


class UdpAddress(NamedTuple):
    """Where to listen, or else where to send."""

    host: str
    port: int
    listens: bool


class SerialAddress(NamedTuple):
    """A serial port, which need not be plugged in yet."""

    path: str
    baud: int


def address_of(url: str) -> UdpAddress | SerialAddress:
    """Raises `ValueError` with what is wrong."""
    if (udp := _UDP.fullmatch(url)) and 0 < int(udp[3]) < 2**16:
        return UdpAddress(udp[2], int(udp[3]), listens=udp[1] != "out")
    if not (serial := _SERIAL.fullmatch(url)):
        raise ValueError(f"is {url!r}, {EXPECTED}")
    path = serial[1]
    is_file = os.path.exists(path) and not stat.S_ISCHR(os.stat(path).st_mode)
    if is_file or _RUN_OR_REPLAYED.search(path):
        raise ValueError(f"is {url!r}, which names a file and no serial port; {EXPECTED}")
    return SerialAddress(path, int(serial[2] or DEFAULT_BAUD))
