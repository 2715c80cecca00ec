"""Gets a trajectory ready to fly, and says what it is and whether it fits the vehicle."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.errors import FlightError, InputError
from mav_nmpc.common.journal import point_text
from mav_nmpc.common.requests import MAX_YAW_RAD
from mav_nmpc.common.signals import GRAVITY_M_S2, Trajectory
from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.config import Config
from mav_nmpc.flight import orders
from mav_nmpc.missions.link import Link
from mav_nmpc.missions.trajectory_file import MAX_DURATION_S, Reading
from mav_nmpc.planning.curve import Curve
from mav_nmpc.planning.tracker import CHASED_M

TIMESCALES = (0.01, 1000.0)
FINEST_S, MOST_POINTS = 0.01, 100_000  # Closer points add nothing, and more would delay the node.
FEWEST_SAMPLES, SAMPLE_S = 200, 0.02
USABLE_SHARE = 0.85  # The timescale that is advised leaves the rest of each limit to correct with.
SLACK = 1.01
BEHIND_M_PER_ROOT_S = 0.25  # A lag of this size at the start costs about 0.3 m RMS in all.
TURN_S = 1.0  # A step in the heading is made up for within this time.


class Briefing(NamedTuple):
    """The trajectory as it will be sent, and the text for the user."""

    trajectory: Trajectory
    text: str


class _Demand(NamedTuple):
    """The most that a trajectory asks of one limit. It falls with the timescale to this power."""

    what: str
    needed: float
    allowed: float
    unit: str
    limit: str
    power: int


def check_timescale(timescale: float) -> None:
    low, high = TIMESCALES
    if not low <= timescale <= high:
        raise InputError(f"the timescale is {timescale:g}, expected {low:g} to {high:g}")


def origin_of(position: Vector3, airborne: bool, config: Config) -> Vector3:
    """Where a relative trajectory starts: at the vehicle, or where a take-off would bring it."""
    x, y, z = position
    return (x, y, z if airborne else z + config.takeoff.height)


def brief(
    reading: Reading,
    config: Config,
    timescale: float,
    origin: Vector3 | None,
    most_thrust_m_s2: float = math.inf,
) -> Briefing:
    """With an `origin`, the trajectory is shifted to start there. The most thrust is what the
    motors and the throttle stick allow."""
    check_timescale(timescale)
    trajectory = _thinned(_slowed(reading.trajectory, timescale))
    times_s, positions = trajectory.times_s, trajectory.positions
    if times_s[-1] > MAX_DURATION_S:
        raise InputError(f"at a timescale of {timescale:g} the trajectory takes over a day")
    if not all(part is None or np.all(np.abs(part) < 1e9) for part in vars(trajectory).values()):
        raise InputError("the trajectory holds a number over 1e9, expected metres and seconds")
    if origin is not None:
        trajectory = replace(trajectory, positions=positions - positions[0] + origin)
    count = min(max(int(times_s[-1] / SAMPLE_S), FEWEST_SAMPLES), MOST_POINTS)
    samples_s = np.linspace(0.0, times_s[-1], count)
    motion = Curve(trajectory, 0.0).sample(samples_s)
    demands = _demands(motion, times_s[-1], config)
    if thrust := _thrust_need(motion, most_thrust_m_s2, config):
        demands.append(thrust)
    length_m = np.linalg.norm(np.diff(motion[:, :3], axis=0), axis=1).sum()
    scaled = "" if timescale == 1 else f" at a timescale of {timescale:g}"
    lines = [
        f"Read {reading.format}: {length_m:.1f} m in {times_s[-1]:.1f} s{scaled}, from "
        f"{point_text(trajectory.positions[0])}, with a top speed of {demands[0].needed:.1f} m/s.",
        *reading.notes,
        _limits_text(demands, timescale),
        *_heading_text(trajectory, config),
        _arena_text(trajectory.positions, config, origin is not None),
    ]
    return Briefing(trajectory, "\n".join(lines))


def brief_for(link: Link, reading: Reading, timescale: float, relative: bool) -> Briefing:
    config, state = link.config(), link.state()
    if relative and not all(map(math.isfinite, state.position)):
        raise FlightError(
            "a relative trajectory needs the vehicle's position, and there is no mocap"
        )
    origin = origin_of(state.position, state.airborne, config) if relative else None
    return brief(reading, config, timescale, origin, link.most_thrust_m_s2())


def _slowed(trajectory: Trajectory, timescale: float) -> Trajectory:
    velocities, accelerations = trajectory.velocities, trajectory.accelerations
    return replace(
        trajectory,
        times_s=timescale * trajectory.times_s,
        velocities=None if velocities is None else velocities / timescale,
        accelerations=None if accelerations is None else accelerations / timescale**2,
    )


def _thinned(trajectory: Trajectory) -> Trajectory:
    """Keeps the first point of each short span of time, and the very last."""
    times_s = trajectory.times_s
    span_s = max(FINEST_S, times_s[-1] / MOST_POINTS if len(times_s) > MOST_POINTS else 0.0)
    _, kept = np.unique(np.round(times_s / span_s), return_index=True)
    kept[-1] = len(times_s) - 1
    is_apart = np.append(np.diff(times_s[kept]) > span_s / 10, True)
    is_apart[0] = True
    return trajectory.picked(kept[is_apart])


def _demands(motion: Array, duration_s: float, config: Config) -> list[_Demand]:
    limits, upward = config.limits, motion[:, 8]
    speed = np.linalg.norm(motion[:, 3:6], axis=1).max()
    # A vehicle that accelerates downward has less thrust to lean with.
    lean = math.tan(limits.tilt)
    sideways = (np.linalg.norm(motion[:, 6:8], axis=1) - lean * upward).max()
    least, most = (thrust - GRAVITY_M_S2 for thrust in limits.thrust)
    # The vehicle starts from rest. A longer trajectory can bear a larger lag at its start.
    push, lag_s = USABLE_SHARE * GRAVITY_M_S2 * lean, max(config.model.time_constant)
    behind_m = min(BEHIND_M_PER_ROOT_S * math.sqrt(max(duration_s, 1.0)), CHASED_M)
    first = push * (math.sqrt(lag_s**2 + 2 * behind_m / push) - lag_s)
    return [
        _Demand("a speed", speed, limits.speed, "m/s", "limits.speed allows", 1),
        _Demand(
            "a sideways acceleration",
            sideways,
            GRAVITY_M_S2 * lean,
            "m/s²",
            "limits.tilt allows",
            2,
        ),
        _Demand(
            "a start at a speed", math.hypot(*motion[0, 3:6]), first, "m/s", "limits.tilt allows", 1
        ),
        _Demand("an upward acceleration", upward.max(), most, "m/s²", "limits.thrust allows", 2),
        _Demand(
            "a downward acceleration", -upward.min(), -least, "m/s²", "limits.thrust allows", 2
        ),
    ]


def _thrust_need(motion: Array, most_m_s2: float, config: Config) -> _Demand | None:
    """The thrust beyond a hover, where the motors or the stick allow less than `limits.thrust`."""
    if not GRAVITY_M_S2 < most_m_s2 < config.limits.thrust[1]:
        return None
    drag_m_s2 = motion[:, 3:6] * config.model.drag
    thrusts_m_s2 = np.linalg.norm(motion[:, 6:] + drag_m_s2 + (0, 0, GRAVITY_M_S2), axis=1)
    limit = "the throttle stick, or else the motors, allow"
    needed, allowed = thrusts_m_s2.max() - GRAVITY_M_S2, most_m_s2 - GRAVITY_M_S2
    return _Demand("a thrust beyond a hover", needed, allowed, "m/s²", limit, 2)


def _heading_text(trajectory: Trajectory, config: Config) -> list[str]:
    """A heading that lags costs no position, so it does not count against the limits."""
    if trajectory.headings is None:
        return []
    times_s, headings = trajectory.times_s, np.unwrap(trajectory.headings)
    rate = np.abs(np.interp(times_s + TURN_S, times_s, headings) - headings).max() / TURN_S
    lags = f"Its heading turns at {rate:.1f} rad/s, over limits.yaw_rate, so the heading will lag."
    large = (
        "Its headings are large for radians. If they are degrees, name the column heading [deg]."
    )
    in_degrees = np.abs(trajectory.headings).max() > MAX_YAW_RAD
    return [lags] * bool(rate > SLACK * config.limits.yaw_rate) + [large] * bool(in_degrees)


def _limits_text(demands: list[_Demand], timescale: float) -> str:
    beyond = [each for each in demands if each.needed > SLACK * each.allowed]
    if not beyond:
        return "It fits the limits."
    shares = ((max(each.needed, 0) / each.allowed / USABLE_SHARE, each.power) for each in demands)
    needed = timescale * max(share ** (1 / power) for share, power in shares)
    parts = (
        f"{what} of {most:.1f} {unit}, where {limit} {allowed:.1f}"
        for what, most, allowed, unit, limit, _ in beyond
    )
    return (
        "It does NOT fit the limits, and the vehicle will fall behind: it needs "
        f"{'; '.join(parts)}. A timescale of {math.ceil(10 * needed) / 10:g} would fit."
    )


def _arena_text(positions: Array, config: Config, is_relative: bool) -> str:
    if orders.clears_margin(positions, config):
        return "It fits the arena."
    span = f"it spans {point_text(positions.min(axis=0))} to {point_text(positions.max(axis=0))}"
    advice = "" if is_relative else " As a relative trajectory, it would start at the vehicle."
    if orders.is_in_arena(positions, config):
        return f"It enters {orders.ARENA_MARGIN}, and is flown along its edge: {span}.{advice}"
    return f"It does NOT fit the arena, {orders.arena_text(config)}: {span}.{advice}"
