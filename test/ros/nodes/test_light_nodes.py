"""What the nodes load and subscribe to, and how they take on more when it is needed."""

import time

from rosflight_msgs.msg import Command, Status
from sensor_msgs.msg import Imu
from support.lab import pose_at, until

from mav_nmpc.msg import FlightStatus, Obstacle, ObstacleArray, ThrustEstimate

# Its libraries take longer to load than a control step may stall, and SciPy fails at first.
SLOW_DISK = """
import sys, threading, time
from mav_nmpc.ros.nodes import nmpc_node

class SlowDisk:
    has_failed = False

    def find_spec(self, name, *_):
        if threading.current_thread().name == "control":
            print("a control step imports", name, flush=True)
        if name in ("scipy", "casadi"):
            time.sleep(0.6)
        if name == "scipy" and not self.has_failed:
            self.has_failed = True
            raise MemoryError

sys.meta_path.insert(0, SlowDisk())
sys.exit(nmpc_node.main())
"""
REMAPPED = """
import sys
from {} import main

sys.argv += ["-r", "imu/data:=other_imu"]
sys.exit(main())
"""


def listeners(lab, topic):
    found = lab.node.get_subscriptions_info_by_topic(f"/{lab.namespace}/{topic}")
    return {each.node_name for each in found}


def test_a_plain_flight_loads_no_heavy_library_and_only_one_node_receives_the_imu(lab, tmp_path):
    estimates = lab.listen(ThrustEstimate, "thrust_constant")
    flight = lab.cli("fly", "--sim", "--out", tmp_path / "out")
    lab.in_mode("idle")
    lab.publish("reference_pose", pose_at((2, 0, 1)))
    lab.status_with(lambda status: status.goal_reached)
    assert estimates[-1].variance < estimates[0].variance
    until(lambda: listeners(lab, "imu/data") == {"nmpc"})
    for name in ("nmpc_node", "thrust_estimator_node"):
        paths = [each.path for each in flight.child(name).memory_maps()]
        assert not [path for path in paths if "/scipy/" in path or "/casadi/" in path]


def test_obstacles_that_need_a_library_are_taken_in_flight_with_no_stall(lab, script):
    lab.start_node("simulator_node")
    lab.start_node("thrust_estimator_node", options=["--simulated"])
    node = lab.start_node(script(SLOW_DISK), options=["--simulated"])
    lab.in_mode("idle")
    assert lab.order("takeoff").success
    x = lab.in_mode("holding").position.x
    since = len(lab.statuses)
    corners = [x - 1.2, 0, 0, x - 1.2, 1, 2, x - 1.2, -1, 2, x - 2, 0, 1]
    gem = Obstacle(name="gem", type="polytope", vertices=[float(each) for each in corners])
    wall = Obstacle(name="wall", type="inequalities", h=["y - 1.5"])
    gone = Obstacle(name="gone", type="inequalities", h=["-y - 0.7"])
    removal = Obstacle(name="gone", action=Obstacle.REMOVE)
    lab.publish("obstacles", ObstacleArray(obstacles=[wall, gone, removal]))
    lab.status_with(lambda status: status.nearest_obstacle == "wall")
    lab.publish("obstacles", ObstacleArray(obstacles=[gem]))
    node.says("so it is not avoided: wall waits for")
    node.says("MemoryError")
    lab.status_with(lambda status: status.nearest_obstacle == "gem")
    assert not [line for line in node.lines if "a control step imports" in line]
    assert {status.mode for status in lab.statuses[since:]} == {"holding"}
    until(lambda: not lab.statuses[-1].faults)
    assert "gone" not in {status.nearest_obstacle for status in lab.statuses}


def test_with_no_nmpc_node_the_thrust_estimator_reads_the_topics_itself(lab):
    estimates = lab.listen(ThrustEstimate, "thrust_constant")
    lab.start_node("thrust_estimator_node")
    imu, command = Imu(), Command(mode=2)
    imu.linear_acceleration.z = -9.0
    command.u[2] = 0.5
    topics = {
        "imu/data": imu,
        "command": command,
        "status": Status(armed=True, offboard=True),
        "flight_status": FlightStatus(airborne=True),
    }

    def played():
        for topic, message in topics.items():
            lab.publish(topic, message)
        time.sleep(0.005)
        return estimates and abs(estimates[-1].thrust_constant - 9.0 / 0.5**2) < 0.5

    until(played, "the thrust constant")


def test_a_thrust_estimator_that_is_given_another_imu_keeps_to_it(lab, script):
    estimates = lab.listen(ThrustEstimate, "thrust_constant")
    lab.start_node("simulator_node")
    lab.start_node("nmpc_node", options=["--simulated"])
    lab.start_node(script(REMAPPED.format("mav_thrust_estimator.node")), options=["--simulated"])
    lab.in_mode("idle")
    assert lab.order("takeoff").success
    lab.in_mode("holding")
    assert listeners(lab, "other_imu") == {"thrust_estimator"}
    assert not estimates  # Its IMU is silent.


def test_a_thrust_estimator_that_is_not_remapped_follows_the_imu_of_nmpc(lab, script):
    estimates = lab.listen(ThrustEstimate, "thrust_constant")
    lab.start_node(script(REMAPPED.format("mav_nmpc.ros.nodes.simulator_node")))
    lab.start_node("thrust_estimator_node", options=["--simulated"])
    until(lambda: lab.node.count_publishers(f"/{lab.namespace}/other_imu"))
    lab.start_node(script(REMAPPED.format("mav_nmpc.ros.nodes.nmpc_node")), options=["--simulated"])
    lab.in_mode("idle")
    assert lab.order("takeoff").success
    until(lambda: estimates)
