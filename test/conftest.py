import importlib.util
import os
import platform
import signal

from mav_nmpc.ros.launching.isolation import stay_on_this_machine

stay_on_this_machine()
os.environ["ROS_DOMAIN_ID"] = str(10 + os.getpid() % 40)
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"  # Humble always checks the types of a message's fields.
# A background job ignores Ctrl-C, and the programs that tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Where ROS has wheels, a missing rclpy is a failure.
if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
    collect_ignore = [] if importlib.util.find_spec("rclpy") else ["ros"]
