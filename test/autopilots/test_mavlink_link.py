"""URLs, real ports, and who is listened to."""

import os
import select
import socket
import tty

import pytest
from pymavlink.dialects.v20 import development as mavlink

from mav_nmpc.autopilots.mavlink_link import Codec, Link
from mav_nmpc.autopilots.ports import open_port
from mav_nmpc.common.errors import InputError
from mav_nmpc.config import ConfigError, config_from
from mav_nmpc.ros.launching.processes import flight_processes

PX4 = mavlink.MAV_AUTOPILOT_PX4


def heartbeat(system=1, component=1, make=PX4):
    message = mavlink.MAVLink_heartbeat_message(2, make, 0, 0, 3, 3)
    return Codec(system, component).packed(message)


@pytest.fixture
def udp():
    sockets = []

    def make():
        sockets.append(socket.socket(type=socket.SOCK_DGRAM))
        sockets[-1].bind(("127.0.0.1", 0))
        return sockets[-1]

    yield make
    for each in sockets:
        each.close()


def heard_by(peer):
    data = b""
    while select.select([peer], [], [], 0.05)[0]:
        data += peer.recv(4096)
    return [(each.get_srcSystem(), each.get_type()) for each in Codec().parse_buffer(data) or ()]


@pytest.mark.parametrize(
    "url",
    [
        *("udpin:127.0.0.1:14540", "udp:localhost:1", "udpout:127.0.0.1:14580"),
        *("/dev/ttyAMA9,921600", "/dev/serial/by-id/usb-PX4_FMU:0-if00"),
    ],
)
def test_a_url_is_udp_or_serial(url):
    assert config_from({"autopilot.url": url}).autopilot.url == url


@pytest.mark.parametrize(
    "url",
    [
        *("flight.tlog", "/no/such/px4.elf", "/no/bin/px4", "/no/such.BIN,57600", __file__, "/"),
        *("tcp:127.0.0.1:5760", "udpin:14540", "udpin:127.0.0.1:99999", "/dev/ttyAMA9,fast"),
    ],
)
def test_any_other_url_is_refused(url):
    with pytest.raises(ConfigError, match=r"autopilot\.url.*expected udpin"):
        config_from({"autopilot.url": url})


@pytest.mark.parametrize(
    ("autopilot", "told"),
    [("{type: px4}", "must be set"), ("{url: /dev/ttyAMA9}", "autopilot.type")],
)
def test_a_real_flight_needs_both_the_type_and_the_url(tmp_path, autopilot, told):
    (path := tmp_path / "lab.yaml").write_text(
        f"/**:\n  ros__parameters:\n    autopilot: {autopilot}"
    )
    with pytest.raises(InputError, match=told):
        flight_processes(str(path))
    assert flight_processes(str(path), sim=True)


def test_only_the_first_px4_is_heard_and_answered(udp):
    with udp() as free:
        address = free.getsockname()
    link = Link(open_port(url := "udpin:{}:{}".format(*address)), PX4)
    station, vehicle, neighbour, twin = (udp() for _ in range(4))
    station.sendto(heartbeat(255, 190, mavlink.MAV_AUTOPILOT_INVALID) + b"\xfd\xf0junk", address)
    station.sendto(heartbeat(9, 1, mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA), address)
    vehicle.sendto(heartbeat(7) + heartbeat(7, component=100), address)
    neighbour.sendto(heartbeat(8), address)
    twin.sendto(heartbeat(7), address)
    assert [each.get_srcSystem() for each in link.receive(0.0)] == [7]
    assert link.others == {8}
    assert [heard_by(each) for each in (station, neighbour, twin)] == [[], [], []]
    assert heard_by(vehicle) == [(7, "HEARTBEAT")]

    twin.sendto(heartbeat(7), address)  # After a reboot it may come from another port.
    assert link.receive(5.0)
    assert heard_by(twin)
    with pytest.raises(InputError, match="in use"):
        open_port(url)
    link.port.close()


def test_udpout_speaks_first(udp):
    vehicle = udp()
    link = Link(open_port("udpout:{}:{}".format(*vehicle.getsockname())), PX4)
    assert not link.receive(0.0)
    vehicle.sendto(heartbeat(), vehicle.recvfrom(4096)[1])
    assert link.receive(0.1)
    link.port.close()


def test_udpout_speaks_from_the_same_port_at_every_start(udp):
    vehicle, senders = udp(), set()
    for _ in range(2):
        port = open_port("udpout:{}:{}".format(*vehicle.getsockname()))
        assert port.write(b"hello", None)
        senders.add(vehicle.recvfrom(16)[1])
        port.close()
    assert len(senders) == 1


def test_a_serial_port_never_blocks_and_comes_back(tmp_path):
    port = open_port(f"{tmp_path / 'tty'},921600")
    link = Link(port, PX4)
    for now_s in (1.0, 3.0):
        assert not link.receive(now_s)
        assert "cannot be used" in port.problem
        board, computer = os.openpty()
        tty.setraw(board)
        (tmp_path / "tty").symlink_to(os.ttyname(computer))
        assert not link.receive(now_s + 0.6)
        with pytest.raises(InputError, match="in use"):
            open_port(str(tmp_path / "tty"))
        for part in (b"noise" + heartbeat()[:9], heartbeat()[9:]):
            os.write(board, part)
            select.select([computer], [], [], 5)
            heard = link.receive(now_s + 0.7)
        assert (len(heard), port.problem) == (1, "")
        assert not all(port.write(bytes(200), None) for _ in range(2000))  # Nobody reads it.
        (tmp_path / "tty").unlink()
        os.close(board), os.close(computer)
    port.close()
