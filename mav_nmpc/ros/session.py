"""A ROS node of a program that gives orders or watches: the command line, a script, the view."""

import atexit
import contextlib
import os
import threading

import rclpy
from rclpy.executors import ShutdownException, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from mav_nmpc.common.errors import InputError
from mav_nmpc.ros.launching.shared_memory import remove_broken_ports


class Session:
    """A hidden node that a thread of its own serves.

    It has its own ROS context, so a script may use rclpy beside it in any way.
    """

    def __init__(self) -> None:
        self.domain = os.environ.get("ROS_DOMAIN_ID") or "0"
        if not self.domain.strip().isdecimal():
            raise InputError(f"ROS_DOMAIN_ID is {self.domain!r}, expected a whole number")
        remove_broken_ports()
        self._context = context = rclpy.Context()
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        name = f"_mav_nmpc_{os.urandom(6).hex()}"
        self.node = Node(name, context=context, start_parameter_services=False, enable_rosout=False)
        # The executor's own `wake` would not end a wait, since it brings nothing to do.
        self._closing = self.node.create_guard_condition(lambda: None)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        self.is_open = True
        self._thread = threading.Thread(target=self._serve, name="ros", daemon=True)
        self._thread.start()
        atexit.register(self.close)

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            atexit.unregister(self.close)
            self._closing.trigger()
            self._thread.join()
            self._executor.shutdown()
            self.node.destroy_node()
            self._context.try_shutdown()

    def _serve(self) -> None:
        while self.is_open:
            with contextlib.suppress(ShutdownException):
                self._executor.spin_once(timeout_sec=1.0)
