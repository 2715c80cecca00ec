import importlib.util
import os
import platform
import signal

import pytest

from mav_nmpc.flight.supervisor import Supervisor
from mav_nmpc.ros.launching.isolation import stay_on_this_machine

stay_on_this_machine()
os.environ["ROS_DOMAIN_ID"] = str(10 + os.getpid() % 40)
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"  # Humble always checks the types of a message's fields.
# A background job ignores Ctrl-C, and the programs that tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Where ROS has wheels, a missing rclpy is a failure.
if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
    collect_ignore = [] if importlib.util.find_spec("rclpy") else ["ros"]


@pytest.fixture(autouse=True)
def failed_steps(monkeypatch):
    """The fallback would hide an exception. A test that expects one takes it from this list."""
    errors, fail = [], Supervisor.fail

    def note(supervisor, error, now_s):
        errors.append(error)
        fail(supervisor, error, now_s)

    monkeypatch.setattr(Supervisor, "fail", note)
    yield errors
    assert not errors, errors[0]
