"""What real sensors do wrong. A fault turns each sample into those that arrive in its place."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from mav_nmpc.common.signals import ImuSample, MocapSample
from mav_nmpc.common.vectors import Array, Quaternion, Vector3, vector3
from mav_nmpc.sim.vehicle.rotation import from_euler, multiply, to_body, to_matrix

MocapFault = Callable[[MocapSample, float], list[MocapSample]]
ImuFault = Callable[[ImuSample, float], list[ImuSample]]

ZERO = (0.0, 0.0, 0.0)
BURST_SPACING_S = 25e-6


def silence() -> Callable[[Any, float], list[Any]]:
    return lambda sample, now_s: []


def hidden_body(orientation: Quaternion = (0.0, 0.0, 0.0, 0.0)) -> MocapFault:
    """The driver goes on sending, at the origin, with fresh stamps."""
    return lambda sample, now_s: [
        sample._replace(position=ZERO, orientation=orientation, velocity=sample.velocity and ZERO)
    ]


def not_a_number(field: str) -> MocapFault:
    blank: dict[str, Any] = {field: (math.nan,) * (4 if field == "orientation" else 3)}
    return lambda sample, now_s: [sample._replace(**blank)]


def frozen() -> MocapFault:
    """The first sample repeats, with fresh stamps."""
    first: list[MocapSample] = []

    def fault(sample: MocapSample, now_s: float) -> list[MocapSample]:
        if not first:
            first.append(sample)
        return [first[0]._replace(stamp_s=sample.stamp_s)]

    return fault


def bursts(size: int = 5) -> MocapFault:
    """Samples arrive several at a time, and are stamped on arrival."""
    held: list[MocapSample] = []

    def fault(sample: MocapSample, now_s: float) -> list[MocapSample]:
        held.append(sample)
        if len(held) < size:
            return []
        burst = [old._replace(stamp_s=now_s + i * BURST_SPACING_S) for i, old in enumerate(held)]
        held.clear()
        return burst

    return fault


def latency(delay_s: float) -> MocapFault:
    """Samples arrive late, with true stamps."""
    held: deque[tuple[float, MocapSample]] = deque()

    def fault(sample: MocapSample, now_s: float) -> list[MocapSample]:
        held.append((now_s + delay_s, sample))
        return [held.popleft()[1] for due_s, _ in list(held) if due_s <= now_s + 1e-9]

    return fault


def stamps(clock: Callable[[float], float]) -> MocapFault:
    """The sender's clock is wrong: `lambda t: 0.0` never stamps, `lambda t: t - 5` steps back."""
    return lambda sample, now_s: [sample._replace(stamp_s=clock(sample.stamp_s))]


def scaled(factor: float) -> MocapFault:
    """Other units: 1000 for millimetres."""

    def scale(vector: Vector3) -> Vector3:
        return (factor * vector[0], factor * vector[1], factor * vector[2])

    return lambda sample, now_s: [
        sample._replace(
            position=scale(sample.position), velocity=sample.velocity and scale(sample.velocity)
        )
    ]


def position_jump(offset: Vector3) -> MocapFault:
    def fault(sample: MocapSample, now_s: float) -> list[MocapSample]:
        x, y, z = sample.position
        return [sample._replace(position=(x + offset[0], y + offset[1], z + offset[2]))]

    return fault


def attitude_jump(rpy: Vector3) -> MocapFault:
    """The markers are matched the wrong way round."""
    turn = from_euler(*rpy)
    return lambda sample, now_s: [sample._replace(orientation=multiply(sample.orientation, turn))]


def shake(amplitude: float = 40.0, hertz: float = 80.0, clip: float = 30.0) -> ImuFault:
    """Vibration, in m/s², that drives the accelerometer into its limit."""

    def fault(sample: ImuSample, now_s: float) -> list[ImuSample]:
        x, y, z = (
            max(-clip, min(clip, force + amplitude * math.sin(math.tau * hertz * now_s + axis)))
            for axis, force in enumerate(sample.specific_force_body)
        )
        return [sample._replace(specific_force_body=(x, y, z))]

    return fault


def transformed(
    matrix: ArrayLike, about: Vector3 = ZERO, attitudes_too: bool = True, twist_frame: str = "body"
) -> MocapFault:
    """The mocap's world is turned, mirrored or stretched by this matrix, about a point.

    With `attitudes_too`, the matrix must be orthogonal. A mirror then mirrors the body as well.
    """
    linear = np.asarray(matrix, dtype=float)
    body = np.diag([1.0, np.sign(np.linalg.det(linear)), 1.0])

    def fault(sample: MocapSample, now_s: float) -> list[MocapSample]:
        w, x, y, z = sample.orientation
        before = after = to_matrix(sample.orientation)
        if attitudes_too:
            x, y, z, w = Rotation.from_matrix(after := linear @ before @ body).as_quat().tolist()
        position = vector3((about + linear @ np.subtract(sample.position, about)).tolist())
        twist = after.T @ linear @ before if twist_frame == "body" else linear
        velocity = sample.velocity and vector3((twist @ sample.velocity).tolist())
        return [sample._replace(position=position, orientation=(w, x, y, z), velocity=velocity)]

    return fault


def drift(error: Callable[[float], ArrayLike], twist_frame: str = "body") -> MocapFault:
    """The position is off by `error` of the time since the first sample, and the twist agrees."""
    first_s: list[float] = []

    def fault(sample: MocapSample, now_s: float) -> list[MocapSample]:
        first_s[:] = first_s or [now_s]
        since_s, velocity = now_s - first_s[0], sample.velocity
        if velocity:
            rate = np.subtract(error(since_s + 1e-3), error(since_s)) / 1e-3
            added = to_body(sample.orientation, *rate) if twist_frame == "body" else rate
            velocity = vector3(np.add(velocity, added).tolist())
        position = vector3(np.add(sample.position, error(since_s)).tolist())
        return [sample._replace(position=position, velocity=velocity)]

    return fault


def attitude_drift(rate_body: Vector3) -> MocapFault:
    """The attitude turns away at this rate, as visual odometry's can."""
    first_s: list[float] = []

    def fault(sample: MocapSample, now_s: float) -> list[MocapSample]:
        first_s[:] = first_s or [now_s]
        x, y, z, w = Rotation.from_rotvec(np.multiply(rate_body, now_s - first_s[0])).as_quat()
        return [sample._replace(orientation=multiply(sample.orientation, (w, x, y, z)))]

    return fault


def other_body(
    path: Callable[[float], ArrayLike], heading: float = 0.0, noise_m: float = 5e-4
) -> MocapFault:
    """The mocap reports a level body that is at `path` of the time, with noise of its own."""
    random = np.random.default_rng(0)

    def fault(sample: MocapSample, now_s: float) -> list[MocapSample]:
        position = vector3(np.add(path(now_s), random.normal(0, noise_m, 3)).tolist())
        orientation = from_euler(*random.normal((0, 0, heading), 0.002))
        rate = np.subtract(path(now_s + 1e-3), path(now_s)) / 1e-3
        velocity = sample.velocity and to_body(orientation, *rate.tolist())
        return [sample._replace(position=position, orientation=orientation, velocity=velocity)]

    return fault


def imu_error(
    force: Callable[[Array], ArrayLike] = np.asarray,
    rate: Callable[[Array], ArrayLike] = np.asarray,
) -> ImuFault:
    """The IMU data that we receive is wrong, while the firmware's own is sound."""

    def fault(sample: ImuSample, now_s: float) -> list[ImuSample]:
        felt, turned = force(np.array(sample[0])), rate(np.array(sample[1]))
        wrong = (vector3(np.asarray(each, dtype=float).tolist()) for each in (felt, turned))
        return [ImuSample(next(wrong), next(wrong), sample.orientation)]

    return fault
