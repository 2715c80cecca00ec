"""The checks before a take-off. Only what cannot fly is refused, and the rest is a warning."""

import logging
import math
from collections.abc import Iterator, Sequence

from mav_nmpc.common.journal import Journal, point_text
from mav_nmpc.common.rotation import up_in_body
from mav_nmpc.common.signals import SUPERVISION_S, Finding
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.common.vectors import Vector3, vector3
from mav_nmpc.estimation.estimator import Estimate
from mav_nmpc.estimation.values import Status
from mav_nmpc.flight.events import Observation
from mav_nmpc.flight.modes import NO_STATUS, State
from mav_nmpc.flight.orders import ARENA_SLACK_M, arena_text, is_in_arena

FRESH_MOCAP_S = 0.3  # An older pose may be of a vehicle that has been moved since.
MAX_REST_TILT_RAD = 0.35  # No floor is this steep, so the mocap's body is defined wrongly.
MAX_DISAGREEMENT_RAD = 0.19  # A smaller error in either one's level is cancelled in flight.
LEAST_FORCE_M_S2 = 0.5  # A smaller force has no direction to speak of.
LASTING_S = 0.5  # A vehicle that is knocked or has just landed is not ready for less than this.


class Preflight:
    """Keeps the autopilot's findings, and reports them while the vehicle is on the ground."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._unready = Stopwatch()
        self._felt_m_s2: Vector3 = (0.0, 0.0, 0.0)  # The specific force, without its vibration.
        self._findings: Sequence[Finding] = ()
        self._reported: set[Finding] = set()

    def take_findings(self, findings: Sequence[Finding]) -> None:
        self._findings = findings

    def report(self, state: State, seen: Observation) -> None:
        """Warnings are logged once. What forbids a take-off is a fault for as long as it stands."""
        found = {each for each in self._findings if each.in_flight or not state.airborne}
        if not state.airborne:
            self._feel(seen.estimate)
        problem = None
        if state in (State.IDLE, State.DISARMED) and not seen.estimate.vehicle.lost:
            problem = next(filter(None, _problems_of_sensors(state, seen, self._felt_m_s2)), None)
        lasts = self._unready.held_s(problem is not None, seen.now_s) > LASTING_S
        self._journal.fault(seen.now_s, "not ready", lasts, f"it cannot take off: {problem}")
        for gone in self._reported - found:
            self._journal.clear(gone.name)
        for new in sorted(found - self._reported):
            if new.grounds:
                self._journal.fault(seen.now_s, new.name, True, new.message)
            else:
                self._journal.say(seen.now_s, new.message, logging.WARNING)
        self._reported = found | {each for each in self._reported if not each.grounds}

    def _feel(self, estimate: Estimate) -> None:
        imu = estimate.sensors.imu
        force = (0.0, 0.0, 0.0) if imu is None or imu.shaking else imu.specific_force_body
        kept = 1 - 2 * SUPERVISION_S / LASTING_S
        self._felt_m_s2 = vector3(
            kept * felt + (1 - kept) * new for felt, new in zip(self._felt_m_s2, force, strict=True)
        )

    def problem(self, state: State, seen: Observation) -> str | None:
        """Why a vehicle on the ground must stay there, if it must."""
        vehicle = seen.estimate.vehicle
        # The mocap is judged as of the last control step, since newer samples may be waiting.
        is_lost = state is State.IDLE and vehicle.time_s - vehicle.last_seen_s > FRESH_MOCAP_S
        problems = (
            *(finding.message for finding in self._findings if finding.grounds),
            _arena_problem(seen),
            "mocap is lost" if is_lost else None,
            NO_STATUS if seen.authority and seen.authority.stale else None,
            *(
                ()
                if state is State.SPINNING_UP
                else _problems_of_sensors(state, seen, self._felt_m_s2)
            ),
        )
        return next(filter(None, problems), None)


def _arena_problem(seen: Observation) -> str | None:
    sample = seen.estimate.sensors.mocap
    if sample is None or is_in_arena(sample.position, seen.config, ARENA_SLACK_M):
        return None
    return (
        f"the vehicle is at {point_text(sample.position)}, outside the arena, "
        f"{arena_text(seen.config)}; check the arena, and that the mocap's units are metres, not "
        "millimetres"
    )


def _problems_of_sensors(
    state: State, seen: Observation, felt_m_s2: Vector3
) -> Iterator[str | None]:
    health = seen.estimate.sensors.health
    # The estimate's tilt is the IMU's, in which an error of the tracked body does not show.
    up = up_in_body(seen.estimate.sensors.tracked_attitude)
    yield _arena_problem(seen) if state is State.IDLE else None
    if health.attitude.status is Status.ON_PROBATION:
        yield "the mocap attitude has jumped; fix the body, and restart if the fault stays"
    if (tilt := _angle(up, (0, 0, 1))) > MAX_REST_TILT_RAD:
        yield (
            f"the mocap shows a tilt of {math.degrees(tilt):.0f} degrees; stand the vehicle "
            "level, and check that the mocap's body has x forward and z up"
        )
    yield _attitude_problem(seen.estimate, up, felt_m_s2)
    if state is not State.DISARMED and not health.grounds:
        yield health.cause or None
    if state is not State.DISARMED:
        yield seen.range_sensor_problem or None


def _attitude_problem(estimate: Estimate, mocap_up: Vector3, felt_m_s2: Vector3) -> str | None:
    imu, ups = estimate.sensors.imu, []
    if imu is None or estimate.vehicle.lost:
        return None
    if not imu.shaking and math.hypot(*felt_m_s2) > LEAST_FORCE_M_S2:
        ups.append(felt_m_s2)
    if imu.orientation:
        ups.append(up_in_body(imu.orientation))
    angle = max((_angle(up, mocap_up) for up in ups), default=0.0)
    if angle <= MAX_DISAGREEMENT_RAD:
        return None
    return (
        f"imu/data and the mocap disagree on which way is up, by {math.degrees(angle):.0f}°; "
        "stand the vehicle level, restart the flight controller or calibrate its IMU, and check "
        "that the mocap's body has z up"
    )


def _angle(a: Vector3, b: Vector3) -> float:
    cosine = sum(i * j for i, j in zip(a, b, strict=True)) / (math.hypot(*a) * math.hypot(*b))
    return math.acos(min(max(cosine, -1.0), 1.0))
