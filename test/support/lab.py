"""The other end of DDS: starts our programs in a namespace of their own, and talks to them."""

import contextlib
import itertools
import os
import subprocess
import threading
import time

import psutil
import rclpy
from geometry_msgs.msg import PoseStamped
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from mav_nmpc.common.shipped import executable_path
from mav_nmpc.msg import FlightStatus
from mav_nmpc.ros.launching.shared_memory import remove_broken_ports
from mav_nmpc.ros.messages.convert import quaternion_of, set_wxyz, set_xyz

PATIENCE_S = 60.0
_numbers = itertools.count()


def until(condition, what=None, timeout_s=PATIENCE_S):
    end_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < end_s, f"timed out waiting for {what or condition}"
        time.sleep(0.02)
    return result


def pose_at(position, yaw=None, frame=""):
    message = PoseStamped()
    message.header.frame_id = frame
    set_xyz(message.pose.position, position)
    set_wxyz(message.pose.orientation, (0, 0, 0, 0) if yaw is None else quaternion_of((0, 0, yaw)))
    return message


class Program:
    """In a process group of its own, as a terminal would start it."""

    def __init__(self, name, *arguments):
        self.process = subprocess.Popen(
            [name if os.path.isabs(name) else executable_path(name), *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )
        self.lines = []
        self._children = set()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        with self.process.stdout as output:
            for line in output:
                self.lines.append(line)
                print(line, end="")

    @property
    def output(self):
        return "".join(self.lines)

    def says(self, text):
        return until(lambda: next((line for line in self.lines if text in line), None), repr(text))

    def children(self):
        with contextlib.suppress(psutil.NoSuchProcess):
            self._children |= set(psutil.Process(self.process.pid).children())
        return self._children

    def child(self, name):
        return next(c for c in self.children() if any(a.endswith(name) for a in c.cmdline()[:2]))

    def signal(self, number):
        self.children()
        os.killpg(self.process.pid, number)

    def stall(self, duration_s, *names):
        """Stops these children for a while, or all of them, as a busy computer may."""
        stalled = [self.child(name) for name in names] or self.children()
        for child in stalled:
            child.suspend()
        time.sleep(duration_s)
        for child in stalled:
            child.resume()

    def wait(self, timeout_s=PATIENCE_S):
        code = self.process.wait(timeout_s)
        self._reader.join(timeout_s)
        return code

    def kill(self):
        for child in self.children() if self.process.poll() is None else self._children:
            with contextlib.suppress(psutil.NoSuchProcess):
                child.kill()
        self.process.kill()
        self.process.wait()


class Lab:
    def __init__(self):
        self.namespace = f"lab_{os.getpid()}_{next(_numbers)}"
        self._context = rclpy.Context()
        remove_broken_ports()
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node("lab", namespace=self.namespace, context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._programs, self._publishers, self._clients = [], {}, {}
        self._open = True
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()
        self._listeners = []
        self.statuses = self.listen(FlightStatus, "flight_status")

    def _spin(self):
        while self._open:
            self._executor.spin_once(0.05)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        try:  # first, or it could hang on a port that a killed program leaves half made
            self._open = False
            self._thread.join()
            self.node.destroy_node()
            self._context.shutdown()
        finally:
            for program in self._programs:
                program.kill()

    def start(self, name, *arguments):
        self._programs.append(Program(name, *arguments))
        return self._programs[-1]

    def start_node(self, name, *ros_arguments, options=()):
        namespace = ("-r", f"__ns:=/{self.namespace}")
        return self.start(name, *options, "--ros-args", *namespace, *ros_arguments)

    def cli(self, *arguments):
        return self.start("mav-nmpc", *arguments, "--namespace", self.namespace)

    def listen(self, kind, topic, qos=100):
        """A list that grows with each message."""
        heard = []
        self._listeners.append(
            self.node.create_subscription(kind, topic, lambda message: heard.append(message), qos)
        )
        return heard

    def stop_listening(self):
        """To all but the statuses, which lag if the other topics pile up."""
        while len(self._listeners) > 1:  # on the executor's thread, which may be using them
            task = self._executor.create_task(self.node.destroy_subscription, self._listeners.pop())
            until(task.done)

    def publisher(self, kind, topic):
        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(kind, topic, 10)
        until(self._publishers[topic].get_subscription_count, f"a subscriber to {topic}")
        return self._publishers[topic]

    def publish(self, topic, message):
        self.publisher(type(message), topic).publish(message)

    def repeat_until(self, topic, message, condition):
        """As a driver does. The first to a new best-effort subscriber may be lost."""

        def sent_and_met():
            self.publish(topic, message)
            time.sleep(0.08)
            return condition()

        return until(sent_and_met, f"the effect of {topic}")

    def call(self, kind, name, request, again_s=2 * PATIENCE_S):
        if name not in self._clients:
            self._clients[name] = self.node.create_client(kind, name)
        assert self._clients[name].wait_for_service(PATIENCE_S), name
        futures, start_s = [], time.monotonic()

        def answered():
            if time.monotonic() - start_s >= len(futures) * again_s:
                futures.append(self._clients[name].call_async(request))
            return next((each for each in futures if each.done()), None)

        return until(answered, f"an answer from {name}").result()

    def order(self, name):
        return self.call(Trigger, name, Trigger.Request())

    def set_parameter(self, name, value, node="nmpc"):
        return self.set_parameters({name: value}, node)[0]

    def set_parameters(self, values, node="nmpc"):
        """In one request, as `ros2 param load` sends them."""
        parameters = [Parameter(key, value=each).to_parameter_msg() for key, each in values.items()]
        request = SetParameters.Request(parameters=parameters)
        return self.call(SetParameters, f"{node}/set_parameters", request).results

    def parameter(self, name, node="nmpc"):
        """It asks again, since DDS drops the answer of a node that has not discovered us yet."""
        request = GetParameters.Request(names=[name])
        values = self.call(GetParameters, f"{node}/get_parameters", request, again_s=1.0).values
        return parameter_value_to_python(values[0]) if values else None

    def status_with(self, condition, since=None):
        """The first status that meets the condition, from now on or from that index."""
        seen = len(self.statuses) if since is None else since
        return until(lambda: next(filter(condition, self.statuses[seen:]), None), condition)

    def in_mode(self, mode, since=None):
        return self.status_with(lambda status: status.mode == mode, since)
