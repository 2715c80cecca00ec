"""UDP and serial ports that never block, and that open again by themselves."""

import contextlib
import errno
import math
import os
import socket
import zlib
from abc import ABC, abstractmethod
from typing import Any

from mav_nmpc.autopilots.address import SerialAddress, UdpAddress, address_of
from mav_nmpc.autopilots.autopilot import Chunk
from mav_nmpc.common.errors import InputError

REOPENING_S = 0.5
OWN_PORTS = range(62000, 65000)  # Linux gives none of these out by itself, and DDS uses none.
MOST_READS, READ_BYTES = 150, 4096  # So that a flood cannot hold a control step up for long.
MOST_QUEUED_BYTES = 1024  # A port that holds more has stalled, and would send stale targets later.


class _Port(ABC):
    """Implements `autopilot.Port` on a handle that may fail at any time."""

    def __init__(self, url: str) -> None:
        self.name, self.problem = url, ""
        self._handle: Any = None
        self._opened_s = -math.inf
        if self._try_to_open() in (errno.EADDRINUSE, errno.EWOULDBLOCK, errno.EBUSY):
            raise InputError(f"{url} is in use, by another nmpc node perhaps; end that first")

    def read(self, now_s: float) -> list[Chunk]:
        if self._handle is None and now_s - self._opened_s > REOPENING_S:
            self._opened_s = now_s
            self._try_to_open()
        chunks: list[Chunk] = []
        try:
            while self._handle and len(chunks) < MOST_READS and (chunk := self._read()):
                chunks.append(chunk)
        except BlockingIOError:
            pass
        except OSError as error:
            self._fail(error)
        return chunks

    def write(self, data: bytes, to: object) -> bool:
        try:
            return self._handle is not None and self._write(data, to)
        except OSError:  # If the port is gone for good, the next read says so.
            return False

    def close(self) -> None:
        handle, self._handle = self._handle, None
        if handle:
            with contextlib.suppress(OSError):
                handle.close()

    def _try_to_open(self) -> int | None:
        try:
            self._handle, self.problem = self._open(), ""
        except OSError as error:
            self._fail(error)
            return error.errno
        return None

    def _fail(self, error: OSError) -> None:
        self.close()
        cause = os.strerror(error.errno) if error.errno else error
        self.problem = f"{self.name} cannot be used: {cause}; trying again"

    @abstractmethod
    def _open(self) -> Any: ...

    @abstractmethod
    def _read(self) -> Chunk | None: ...

    @abstractmethod
    def _write(self, data: bytes, to: object) -> bool: ...


class _UdpPort(_Port):
    """Listens for anyone, or talks to one host."""

    def __init__(self, url: str, address: UdpAddress) -> None:
        try:  # This is done once, since a name server can take seconds.
            self._address = (socket.gethostbyname(address.host), address.port)
        except (OSError, UnicodeError):
            raise InputError(f"autopilot.url is {url}, but there is no such host") from None
        self._listens = address.listens
        super().__init__(url)

    def _open(self) -> socket.socket:
        with contextlib.ExitStack() as on_failure:
            handle = on_failure.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            handle.setblocking(False)
            if self._listens:
                handle.bind(self._address)
            else:
                # PX4 answers only the first port that it hears, so every start must use the same.
                handle.bind(
                    ("", OWN_PORTS[zlib.crc32(str(self._address).encode()) % len(OWN_PORTS)])
                )
                handle.connect(self._address)
            on_failure.pop_all()
        return handle

    def _read(self) -> Chunk | None:
        try:
            return Chunk(*self._handle.recvfrom(READ_BYTES))
        except ConnectionRefusedError:  # Nobody listens there yet.
            return None

    def _write(self, data: bytes, to: object) -> bool:
        if not self._listens:
            return bool(self._handle.send(data))
        return bool(to and self._handle.sendto(data, to))


class _SerialPort(_Port):
    """pyserial sets the port up and locks it. Its own reads and writes could block."""

    def __init__(self, url: str, address: SerialAddress) -> None:
        self._address = address
        super().__init__(url)

    def close(self) -> None:
        if self._handle:
            self._drop_queued()  # Otherwise closing waits for it to be sent.
        super().close()

    def _open(self) -> Any:
        import termios

        import serial

        try:
            return serial.Serial(*self._address, timeout=0, exclusive=True)
        except (ValueError, termios.error) as error:
            raise OSError(str(error)) from None

    def _read(self) -> Chunk | None:
        waiting = self._handle.in_waiting  # This raises once the device is gone.
        return Chunk(os.read(self._handle.fd, READ_BYTES), None) if waiting else None

    def _write(self, data: bytes, to: object) -> bool:
        with contextlib.suppress(BlockingIOError):
            is_flowing = self._handle.out_waiting < MOST_QUEUED_BYTES
            if is_flowing and os.write(self._handle.fd, data) == len(data):
                return True
        self._drop_queued()
        return False

    def _drop_queued(self) -> None:
        import termios

        with contextlib.suppress(OSError, termios.error):
            self._handle.reset_output_buffer()


def open_port(url: str) -> _Port:
    address = address_of(url)
    return _UdpPort(url, address) if isinstance(address, UdpAddress) else _SerialPort(url, address)
