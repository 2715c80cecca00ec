"""What real sensors do wrong. A fault turns each sample into those that arrive in its place."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

from mav_nmpc.common.signals import ImuSample, MocapSample
from mav_nmpc.common.vectors import Quaternion, Vector3
from mav_nmpc.sim.vehicle.rotation import from_euler, multiply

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
