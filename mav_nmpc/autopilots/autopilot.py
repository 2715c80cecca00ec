"""The seam between our nodes and a flight controller."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from mav_nmpc.common.signals import Authority, Command, ImuSample

Handler = Callable[[Any, float], object]


class Topics(Protocol):
    """The ROS topics that a node lends to an autopilot, which thus needs no ROS imports.

    A `kind` is a message type, such as `rosflight_msgs/Status`. A handler gets the message and the
    time of its arrival.
    """

    def subscribe(self, kind: str, topic: str, handler: Handler) -> None: ...

    def subscribe_imu(self, topic: str, handler: Handler) -> None:
        """The handler gets an `ImuSample` in the sender's frame."""

    def publisher(self, kind: str, topic: str) -> Callable[[NamedTuple], bool]:
        """It sends the fields that it is given, unless another controller is sending there."""


class Listener(Protocol):
    """Whoever needs the autopilot's data: the controller, and the thrust estimator."""

    def on_imu(self, sample: ImuSample, now_s: float) -> None: ...

    def on_status(self, authority: Authority, now_s: float) -> None: ...


class Autopilot(ABC):
    """A flight controller that flies roll, pitch, yaw rate and throttle for us.

    A new one is a subclass in a file of its own. It converts between its own frames, units and
    status bits and the types of `common/signals.py`; nothing else knows of them.
    """

    def __init__(self, topics: Topics) -> None:
        self._topics = topics

    @abstractmethod
    def listen(self, listener: Listener) -> None:
        """From now on, hands IMU samples and statuses to the listener, on the node's own thread."""

    @abstractmethod
    def sender(self) -> Callable[[Command], bool]:
        """Returns what sends a command and tells whether it left. It runs about every 17 ms."""

    @abstractmethod
    def overhear(self, on_throttle: Callable[[float, float], None]) -> None:
        """From now on, hands over each throttle that the `nmpc` node sends, and its time."""
