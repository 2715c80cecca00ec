"""The sensors on board, and the map that they share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mav_nmpc.estimation.values import Status
from mav_nmpc.world.occupancy import Occupancy
from mav_nmpc.world.placement import Placed
from mav_nmpc.world.sensor import Circumstances, Sensor

MOST_SENSORS = 16
PEER_ROOM_M = 0.1  # A peer is this near to where it says that it is.
_WORST_FIRST = (Status.FAILED, Status.REJECTED, Status.ON_PROBATION, Status.FUSING)
_UNHEARD = Sensor()


@dataclass(frozen=True)
class SensorMap:
    """Never changes, so a thread may make the next one. The sensor heard last comes last."""

    occupancy: Occupancy = field(default_factory=Occupancy)
    sensors: Mapping[str, Sensor] = field(default_factory=dict)

    @property
    def freshest(self) -> Sensor:
        return max(self.sensors.values(), key=lambda each: each.believed_s, default=_UNHEARD)

    def worst(self, since_s: float) -> Sensor:
        """Of those that have failed or have been heard since then, the least believed."""
        heard = [
            each
            for each in self.sensors.values()
            if each.heard_s >= since_s or each.check.status is Status.FAILED
        ]
        return min(
            heard, key=lambda each: _WORST_FIRST.index(each.check.health.status), default=_UNHEARD
        )

    def leading(self, since_s: float) -> Sensor:
        """Of those that have shown something since then, the one that looks most nearly ahead."""
        seeing = [each for _, each in sorted(self.sensors.items()) if each.believed_s >= since_s]
        return max(seeing, key=lambda each: round(each.mounting[0, 0], 1), default=self.freshest)

    def without_failed(self) -> "SensorMap":
        """Those sensors start anew with their next scan, if they send one."""
        kept = {
            frame: each
            for frame, each in self.sensors.items()
            if each.check.status is not Status.FAILED
        }
        return self if len(kept) == len(self.sensors) else SensorMap(self.occupancy, kept)

    def with_scans(self, scans: Sequence[Placed], now: Circumstances) -> "SensorMap":
        known, sensors = self.occupancy, dict(self.sensors)
        for scan in scans:
            before = sensors.pop(scan.frame, _UNHEARD)
            after, known = before.after(scan, known, now)
            sensors[scan.frame] = after
            has_failed = after.check.status is Status.FAILED and after.check is not before.check
            if has_failed and not any(each.check.was_proven for each in sensors.values()):
                known = Occupancy()  # A false map would lead the landing astray.
        # A peer may have been mapped before it was first heard.
        known = known.without(now.peers - (0, 0, 0, PEER_ROOM_M))
        assert scans[-1].body is not None
        return SensorMap(
            known.indexed(scans[-1].body[:3, 3]), dict(list(sensors.items())[-MOST_SENSORS:])
        )
