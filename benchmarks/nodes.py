"""How steadily the nodes command, in a simulated flight over DDS.

python -m benchmarks.nodes quiet    gaps between commands, with nothing else running
python -m benchmarks.nodes loaded   the same gaps, with every core kept busy
python -m benchmarks.nodes cloud    the same gaps, with 300,000 points at 30 Hz and a viewer
python -m benchmarks.nodes scan     the same cloud, in the frame of a sensor on the vehicle
python -m benchmarks.nodes map      the same gaps, while map files are loaded and drawn
"""

import argparse
import itertools
import os
import subprocess
import tempfile
import threading
import time
from functools import partial
from pathlib import Path

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from benchmarks import map_files
from benchmarks.node_flight import LEG_S, NAMESPACE, Course, alongside, flying, start_ros
from mav_nmpc.common.shipped import executable_path, shipped_file
from mav_nmpc.ros.messages import convert
from mav_nmpc.ros.nodes.polling import any_publisher
from mav_nmpc.ros.nodes.simulated_vehicle import cloud_message
from mav_nmpc.world.frames import vehicle_frame
from mav_nmpc.world.transforms import Transform

CLOUD_POINTS, CLOUD_HZ = 300_000, 30


def loaded(course, seconds, busy_loops):
    with alongside(["while True: pass"] * busy_loops):
        course.time_commands(seconds)


def cloud(course, seconds, on_board):
    """The walls of a room round the course, with other noise in each scan."""
    random = np.random.default_rng(0)
    walls = random.uniform((-3, -2, 0), (3, 2, 3), (CLOUD_POINTS, 3))
    walls[::2, 0] = np.copysign(3, walls[::2, 0])
    walls[1::2, 1] = np.copysign(2, walls[1::2, 1])
    scans = itertools.cycle(random.normal(walls, 0.01).astype(np.float32) for _ in range(7))
    publisher = course.node.create_publisher(PointCloud2, "points", 2)
    course.inbox.subscribe(MarkerArray, "markers", lambda *_: None, any_publisher(1), raw=True)
    counts = {}

    def on_diagnostics(report, _):
        counts.update((entry.key, entry.value) for entry in report.status[0].values)

    course.inbox.subscribe(DiagnosticArray, "/diagnostics", on_diagnostics, 10)

    def publish():
        points, stamp_s, frame = next(scans), time.time(), "world"
        if on_board:
            status, frame = course.statuses[-1], vehicle_frame(NAMESPACE)
            pose = Transform(0.0, convert.xyz(status.position), convert.wxyz(status.orientation))
            matrix = pose.matrix().astype(np.float32)
            # In small parts, BLAS starts no threads, which would spin on the node's cores.
            parts = points.reshape(-1, 1000, 3) @ matrix[:3, :3]
            points = parts.reshape(-1, 3) - matrix[:3, 3] @ matrix[:3, :3]
            stamp_s = convert.seconds(status.header.stamp)
        publisher.publish(cloud_message(points, stamp_s, frame))

    print("As the stream starts:")
    course.time_commands(LEG_S, publish, CLOUD_HZ)
    print("From then on:")
    course.time_commands(seconds, publish, CLOUD_HZ)
    time.sleep(1.5)
    course.inbox.deliver()
    print(f"clouds that the node took in: {counts[f'messages on /{NAMESPACE}/points']}")
    nearest = [status.nearest_obstacle for status in course.statuses]
    print(
        f"the cloud was the nearest obstacle in {nearest.count('points')} of {len(nearest)} steps"
    )


def map_changes(course, seconds):
    """A building round the course comes as a mesh, and later as a cloud."""
    course.inbox.subscribe(MarkerArray, "markers", lambda *_: None, any_publisher(1), raw=True)
    with tempfile.TemporaryDirectory() as name:
        map_files.write_mesh(Path(name, "mesh.ply"), map_files.TRIANGLES)
        map_files.write_cloud(Path(name, "cloud.ply"), map_files.POINTS)
        commands = []
        for kind in ("mesh", "cloud"):
            path = Path(name, f"{kind}.yaml")
            it = {"type": kind, "file": f"{kind}.ply", "position": [3, 0, 0]}
            path.write_text(str({"obstacles.it": it}))
            files = [shipped_file("flight.yaml"), path]
            commands.append([executable_path("mav-nmpc"), "load", *files, "--namespace", NAMESPACE])
        loader = threading.Thread(target=lambda: [subprocess.run(each) for each in commands])
        loader.start()
        course.time_commands(seconds)
        loader.join()


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("mode", choices=("quiet", "loaded", "cloud", "scan", "map"))
    parser.add_argument("--rate", type=float, default=20.0, help="control.rate")
    parser.add_argument("--seconds", type=float)
    parser.add_argument(
        "--busy", type=int, default=os.cpu_count(), help="busy loops; 0 if other work is the load"
    )
    args = parser.parse_args()
    measure, seconds = {
        "quiet": (Course.time_commands, 60),
        "loaded": (partial(loaded, busy_loops=args.busy), 600),
        "cloud": (partial(cloud, on_board=False), 60),
        "scan": (partial(cloud, on_board=True), 60),
        "map": (map_changes, 30),
    }[args.mode]

    start_ros()
    with flying(args.rate) as course:
        measure(course, args.seconds or seconds)


if __name__ == "__main__":
    main()
