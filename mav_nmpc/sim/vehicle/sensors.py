"""Motion capture and the IMU."""

from collections.abc import Iterator

import numpy as np

from mav_nmpc.common.signals import ImuSample, MocapSample
from mav_nmpc.common.vectors import Vector3
from mav_nmpc.config.simulator_schema import SimulatedImu, SimulatedMocap
from mav_nmpc.sim.vehicle.body import Body
from mav_nmpc.sim.vehicle.rotation import to_body, turned

WORLD_FRAME = "world"


def noise(random: np.random.Generator, deviations: list[float]) -> Iterator[list[float]]:
    """Rows of Gaussian noise, drawn in blocks for speed."""
    while True:
        yield from (random.standard_normal((256, len(deviations))) * deviations).tolist()


class Schedule:
    """The times of a steady rate, from zero."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz, self._count = rate_hz, 0

    def due(self, now_s: float) -> list[float]:
        times = []
        while (next_s := self._count / self._rate_hz) <= now_s + 1e-9:
            times.append(next_s)
            self._count += 1
        return times


class Mocap:
    """Measures the body's pose and twist at the mocap's rate, with noise."""

    def __init__(
        self, settings: SimulatedMocap, twist_frame: str, random: np.random.Generator
    ) -> None:
        self._twist_frame = twist_frame
        self._schedule = Schedule(settings.rate)
        deviations = (settings.position_noise, settings.velocity_noise, settings.attitude_noise)
        self._noise = noise(random, [deviation for deviation in deviations for _ in range(3)])

    def samples(self, vehicle: Body, now_s: float) -> list[MocapSample]:
        return [self._sample(vehicle, at_s, now_s - at_s) for at_s in self._schedule.due(now_s)]

    def _sample(self, vehicle: Body, stamp_s: float, ago_s: float) -> MocapSample:
        n = next(self._noise)
        (x, y, z), (vx, vy, vz), (p, q, r) = vehicle.position, vehicle.velocity, vehicle.rates
        position = (x - vx * ago_s + n[0], y - vy * ago_s + n[1], z - vz * ago_s + n[2])
        orientation = turned(
            vehicle.orientation, n[6] - p * ago_s, n[7] - q * ago_s, n[8] - r * ago_s
        )
        velocity: Vector3 | None = None
        if self._twist_frame == "world":
            velocity = (vx + n[3], vy + n[4], vz + n[5])
        elif self._twist_frame == "body":
            velocity = to_body(orientation, vx + n[3], vy + n[4], vz + n[5])
        return MocapSample(stamp_s, position, orientation, velocity, WORLD_FRAME)


class Imu:
    """Measures specific force and body rates at the IMU's rate, with noise."""

    def __init__(self, settings: SimulatedImu, random: np.random.Generator) -> None:
        self._schedule = Schedule(settings.rate)
        self._noise = noise(random, [settings.acceleration_noise] * 3 + [settings.gyro_noise] * 3)
        self._unsampled: list[tuple[float, ...]] = []

    def samples(self, true: ImuSample, now_s: float) -> list[tuple[float, ImuSample]]:
        """A slow IMU gives the mean since its last sample, as a real one's filter would."""
        self._unsampled.append(true.specific_force_body + true.angular_velocity_body)
        if not (times_s := self._schedule.due(now_s)):
            return []
        taken, self._unsampled = self._unsampled, []
        x, y, z, p, q, r = taken[0] if len(taken) == 1 else np.mean(taken, axis=0).tolist()
        samples = []
        for at_s, n in zip(times_s, self._noise, strict=False):
            force, rates = (x + n[0], y + n[1], z + n[2]), (p + n[3], q + n[4], r + n[5])
            samples.append((at_s, ImuSample(force, rates, true.orientation)))
        return samples
