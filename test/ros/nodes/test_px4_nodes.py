"""PX4 through the real nodes: in `--sim`, and over UDP."""

import select
import signal
import socket

import pytest
from support.lab import until

from benchmarks.px4_bench import Bench, NoSimulator
from mav_nmpc.config import config_from
from mav_nmpc.msg import ThrustEstimate
from mav_nmpc.sim.world.world import World


@pytest.fixture
def udp():
    with socket.socket(type=socket.SOCK_DGRAM) as made:
        made.bind(("127.0.0.1", 0))
        yield made


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        return free.getsockname()[1]


def test_a_simulation_flies_px4_and_never_opens_the_url(lab, params_file, udp):
    url = "udpout:{}:{}".format(*udp.getsockname())
    path = params_file({"autopilot": {"type": "px4", "url": url, "send_mocap": True}})
    estimates = lab.listen(ThrustEstimate, "thrust_constant")
    flight = lab.cli("fly", path, "--sim")
    lab.in_mode("idle")
    assert lab.cli("goal", 1, 1, 1, "--wait").wait() == 0
    assert estimates[-1].thrust_constant == pytest.approx(9.81 / 0.6**2, rel=0.05)
    flight.signal(signal.SIGINT)
    assert flight.wait() == 0
    assert "touched down" in flight.output
    assert not any(word in flight.output for word in ("Contact", "Traceback"))
    assert not select.select([udp], [], [], 0)[0]


def standing_px4(udp, port, has_heard):
    """Plays a disarmed PX4 until `has_heard`. Returns the thrust of each target that it got."""
    world, thrusts = World(config_from({"autopilot.type": "px4"})), []
    vehicle = world.add_vehicle("", (0.0, 0.0))
    vehicle.parameters["COM_OF_LOSS_T"] = 1.0
    vehicle.safety_pilot.disarm()

    def exchange():
        world.advance_to(world.now_s + 0.02)
        udp.sendto(vehicle.transmit(vehicle.take_imu()), ("127.0.0.1", port))
        while select.select([udp], [], [], 0)[0]:
            thrusts.append(vehicle.receive(udp.recv(4096)))
        return has_heard([each for each in thrusts if each is not None])

    until(exchange)
    return {each for each in thrusts if each is not None}


def test_a_node_opens_its_url_reads_the_parameters_and_keeps_a_second_out(lab, params_file, udp):
    port = free_port()
    path = params_file({"autopilot": {"type": "px4", "url": f"udpin:127.0.0.1:{port}"}})
    node = lab.start_node("nmpc_node", "--params-file", path)
    node.says(f"waiting for the flight controller on udpin:127.0.0.1:{port}")
    assert standing_px4(udp, port, lambda got: got and "COM_OF_LOSS_T to 0.2" in node.output) == {0}
    second = lab.start_node("nmpc_node", "--params-file", path)
    assert second.wait() == 2
    assert "in use" in second.output


def test_the_benchmark_arms_nothing_that_has_not_proved_to_be_a_simulator(udp):
    bench = Bench(port := free_port(), lambda pose: None, 0.0)
    standing_px4(udp, port, lambda _: "HEARTBEAT" in bench.latest)
    with pytest.raises(NoSimulator, match="may be a vehicle"):
        bench.prove_simulator()
    with pytest.raises(NoSimulator):
        bench.arm()
    bench.close()
