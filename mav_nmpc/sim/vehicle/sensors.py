"""Motion capture and the IMU."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from mav_nmpc.common.signals import ImuSample, MocapSample
from mav_nmpc.common.vectors import Vector3
from mav_nmpc.config.simulator_schema import SimulatedImu, SimulatedMocap, SimulatorSettings
from mav_nmpc.sim.vehicle.airframe import STEP_S
from mav_nmpc.sim.vehicle.body import Motion
from mav_nmpc.sim.vehicle.errors.imu import ImuErrors
from mav_nmpc.sim.vehicle.errors.mocap import MocapErrors
from mav_nmpc.sim.vehicle.errors.outages import IMU_OUTAGES, MOCAP_OUTAGES, Link
from mav_nmpc.sim.vehicle.errors.timing import draw_latencies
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
    """Measures the body's pose and twist at the mocap's rate, with white noise and any `errors`."""

    def __init__(
        self,
        settings: SimulatedMocap,
        twist_frame: str,
        random: np.random.Generator,
        errors: MocapErrors | None,
    ) -> None:
        self._twist_frame = twist_frame
        self._errors = errors
        self._schedule = Schedule(settings.rate)
        deviations = (settings.position_noise, settings.velocity_noise, settings.attitude_noise)
        self._noise = noise(random, [deviation for deviation in deviations for _ in range(3)])

    def samples(self, motion: Motion, now_s: float) -> list[MocapSample]:
        return [self._sample(motion, at_s, now_s - at_s) for at_s in self._schedule.due(now_s)]

    def _sample(self, motion: Motion, stamp_s: float, ago_s: float) -> MocapSample:
        n = next(self._noise)
        x, y, z = motion.position
        vx, vy, vz = motion.velocity
        p, q, r = motion.rates
        position = (x - vx * ago_s + n[0], y - vy * ago_s + n[1], z - vz * ago_s + n[2])
        orientation = turned(
            motion.orientation, n[6] - p * ago_s, n[7] - q * ago_s, n[8] - r * ago_s
        )
        if self._errors:
            position, orientation = self._errors.pose(position, orientation, stamp_s)
            position = self._errors.repeated(position, motion.on_ground)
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


class Sensors:
    """A vehicle's mocap and IMU, as its computer receives them. Each is fed at every step.

    With `sensor_errors` at 0 they have white noise alone. The other errors have seeds of their
    own, so that they leave the white noise as it is.
    """

    def __init__(
        self,
        settings: SimulatorSettings,
        *,
        twist_frame: str,
        mocap_seeds: np.random.SeedSequence,
        imu_seeds: np.random.SeedSequence,
        error_seeds: np.random.SeedSequence,
    ) -> None:
        self._imu_errors: ImuErrors | None = None
        self._imu_link: Link[tuple[float, ImuSample]] | None = None
        self._mocap_link: Link[MocapSample] | None = None
        mocap_errors = None
        mocap_latency_steps = 0
        if scale := settings.sensor_errors:
            randoms = map(np.random.default_rng, error_seeds.spawn(5))
            latencies = draw_latencies(scale, next(randoms))
            mocap_latency_steps = latencies.mocap_steps
            mocap_errors = MocapErrors(settings.mocap.rate, scale, next(randoms))
            self._imu_errors = ImuErrors(latencies, scale, next(randoms))
            self._imu_link = Link(IMU_OUTAGES, scale, next(randoms))
            self._mocap_link = Link(MOCAP_OUTAGES, scale, next(randoms))
        self.mocap_latency_s = mocap_latency_steps * STEP_S  # Its stamps do not show this.
        self._motions: deque[Motion] = deque(maxlen=mocap_latency_steps + 1)
        mocap_random = np.random.default_rng(mocap_seeds)
        self._mocap = Mocap(settings.mocap, twist_frame, mocap_random, mocap_errors)
        self._imu = Imu(settings.imu, np.random.default_rng(imu_seeds))

    def mocap_samples(self, motion: Motion, now_s: float) -> list[MocapSample]:
        """The samples that arrive in this step. Those of a bunch keep their stamps."""
        self._motions.append(motion)
        samples = self._mocap.samples(self._motions[0], now_s)
        if not (link := self._mocap_link):
            return samples
        return [arrived for sample in samples for arrived in link.carry(sample, sample.stamp_s)]

    def imu_samples(
        self, true: ImuSample, thrust_share: float, now_s: float
    ) -> list[tuple[float, ImuSample]]:
        """The samples that arrive in this step, each with its stamp."""
        if not (self._imu_errors and (link := self._imu_link)):
            return self._imu.samples(true, now_s)
        samples = self._imu.samples(self._imu_errors.measured(true, thrust_share), now_s)
        return [arrived for stamped in samples for arrived in link.carry(stamped, stamped[0])]
