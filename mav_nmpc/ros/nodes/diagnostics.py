"""One line on `/diagnostics` for a node."""

import math
from collections.abc import Callable, Mapping, Sequence

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from mav_nmpc.ros.nodes.runtime import FlightNode

PERIOD_S = 1.0


class Diagnostics:
    """Publishes a node's state, faults and message counts on `/diagnostics`."""

    def __init__(self, node: FlightNode) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._last: tuple[str, float] = ("", -math.inf)

    def report(
        self,
        now_s: float,
        state: str,
        faults: Sequence[str],
        values: Callable[[], Mapping[str, object]],
        *,
        grave: bool = False,
    ) -> None:
        """Publishes at each change, and once a second otherwise, if anybody listens."""
        if not self._publisher.get_subscription_count():
            return
        text = "; ".join([state, *faults])
        if text == self._last[0] and now_s - self._last[1] < PERIOD_S:
            return
        self._last = (text, now_s)
        counts = self._node.inbox.received.copy()
        entries = {**values(), **{f"messages on {topic}": count for topic, count in counts.items()}}
        level = DiagnosticStatus.WARN if faults else DiagnosticStatus.OK
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if grave else level,
            name=self._node.get_fully_qualified_name().lstrip("/"),
            message=text,
            hardware_id=self._node.get_namespace(),
            values=[KeyValue(key=key, value=_shown(value)) for key, value in entries.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.clock.stamp(now_s)
        self._publisher.publish(message)


def _shown(value: object) -> str:
    if value is None:
        return "unknown"
    return f"{value:.4g}" if isinstance(value, float) else str(value)
