"""The seam between our nodes and a flight controller."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from mav_nmpc.common.signals import Authority, Command, Finding, ImuRow, ImuSample, SeenPose

Handler = Callable[[Any, float], object]


class Chunk(NamedTuple):
    """Bytes from a port. `sender` is the address of a datagram, and None in a stream."""

    data: bytes
    sender: object


class Port(Protocol):
    """A link that never blocks. `problem` says why it is not open, if it is not."""

    name: str
    problem: str

    def read(self, now_s: float) -> list[Chunk]: ...

    def write(self, data: bytes, to: object) -> bool: ...


class Topics(Protocol):
    """The topics and the port that a node lends to an autopilot, which thus imports no ROS.

    A `kind` is a message type, such as `rosflight_msgs/Status`. A handler gets the message and the
    time of its arrival.
    """

    def resolve(self, topic: str) -> str:
        """The topic's full name."""

    def connect(self, poll: Callable[[float], None]) -> Port:
        """Opens `autopilot.url`. From now on, `poll` is called before each control step."""

    def subscribe(self, kind: str, topic: str, handler: Handler, newest: bool = False) -> None:
        """With `newest`, the handler gets only the last message of each control step."""

    def subscribe_imu(self, topic: str, handler: Callable[[Sequence[ImuRow]], None]) -> None:
        """The handler gets all the samples that have come, in the sender's frame."""

    def publisher(self, kind: str, topic: str) -> Callable[[NamedTuple], bool]:
        """It sends the fields that it is given, unless another controller is sending there."""

    def client(
        self, kind: str, service: str
    ) -> Callable[[NamedTuple, Callable[[Any], None]], None]:
        """It sends a request if the service is there. The response comes on another thread."""


class Listener(Protocol):
    """Whoever needs the autopilot's data: the controller, and the thrust estimator."""

    def on_imu_rows(self, rows: Sequence[ImuRow]) -> None:
        """Takes one sample or more, in the order of their arrival."""

    def on_status(self, authority: Authority, now_s: float) -> None: ...


class Inspector(Protocol):
    """Whoever decides whether to take off, and how much throttle to use."""

    def on_findings(self, findings: Sequence[Finding]) -> None:
        """Takes all that is wrong with the set-up now."""

    def on_throttle_stick(self, position: float | None, now_s: float) -> None:
        """Takes the stick's position, or None if the stick does not limit our throttle."""


class Autopilot(ABC):
    """A flight controller that flies roll, pitch, yaw rate and throttle for us.

    A new one is a subclass in a file of its own. It converts between its own frames, units and
    status bits and the types of `common/signals.py`; nothing else knows of them.
    """

    def __init__(self, topics: Topics) -> None:
        self._topics = topics

    @abstractmethod
    def source_of(self, topic: str) -> str:
        """Where its `status`, `imu/data` or `command` passes, for messages to the user."""

    @abstractmethod
    def listen(self, listener: Listener) -> None:
        """From now on, hands IMU samples and statuses to the listener, on the node's own thread."""

    @abstractmethod
    def inspect(self, inspector: Inspector, thrust_exponent: float) -> None:
        """From now on, checks the autopilot's own settings and health for the inspector."""

    @abstractmethod
    def sender(self) -> Callable[[Command, float], bool]:
        """Returns what sends a command and tells whether it left. It runs at least every 17 ms."""

    @abstractmethod
    def send_mocap(self, pose: SeenPose, now_s: float) -> None:
        """Gives the autopilot a pose for its own estimate, if it has a use for one."""


def turn_imu(sample: ImuSample) -> ImuSample:
    """Converts between forward, right, down and our frame, in either direction."""
    (ax, ay, az), (p, q, r), turn = sample
    return ImuSample((ax, -ay, -az), (p, -q, -r), turn and (turn[0], turn[1], -turn[2], -turn[3]))


def turn_imu_rows(rows: Sequence[ImuRow]) -> list[ImuRow]:
    """The same for a batch."""
    return [
        (time_s, ax, -ay, -az, p, -q, -r, w, x, -y, -z)
        for time_s, ax, ay, az, p, q, r, w, x, y, z in rows
    ]
