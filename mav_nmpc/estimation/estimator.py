"""All that is known about the vehicle itself, gathered once in each control step."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from mav_nmpc.common import rotation
from mav_nmpc.common.journal import Journal
from mav_nmpc.common.signals import SUPERVISION_S, ImuRow, MocapSample
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.common.vectors import Quaternion, Vector2
from mav_nmpc.config import Config
from mav_nmpc.estimation.actuation import CommandHistory, Sent
from mav_nmpc.estimation.attitude import AttitudeResponse, LevelError
from mav_nmpc.estimation.filters import FilterBank
from mav_nmpc.estimation.health import ON_FLOOR_M, Circumstances, HealthMonitor
from mav_nmpc.estimation.intake import Pose, PoseFeed
from mav_nmpc.estimation.noise import MOST_LAG_S, USUAL_S
from mav_nmpc.estimation.thrust import Thrust, ThrustModel, is_possible
from mav_nmpc.estimation.tracking import PROBATION_S, Tracking
from mav_nmpc.estimation.values import (
    FlightPhase,
    Ground,
    Health,
    ImuReading,
    Jump,
    Liveness,
    PositionSource,
    SourceHealth,
    StateEstimate,
    Status,
)

MOCAP = PositionSource()
AT_REST = (0.0, 0.0, 0.0)


class Sensors(NamedTuple):
    """The sensors' own words, for checks that must not rest on the estimate.

    `imu` is None while the IMU is silent. `mocap_lag_s` is how much later than the IMU the mocap
    shows the same motion. The estimate itself is not late by it.
    `level_error` is what the autopilot's own roll and pitch are above the true ones, and
    `commanded_tilt` is the roll and pitch that the commands should have given.
    `tracked_attitude` is the mocap's, with its noise and glitches filtered out.
    """

    health: Health = Health()
    imu: ImuReading | None = None
    mocap: MocapSample | None = None
    mocap_time_s: float = 0.0
    mocap_period_s: float = 0.0
    mocap_liveness: Liveness = Liveness.LIVE
    mocap_lag_s: float = 0.0
    level_error: Vector2 = (0.0, 0.0)
    commanded_tilt: Vector2 = (0.0, 0.0)
    tracked_attitude: Quaternion = rotation.LEVEL

    @property
    def believed_imu(self) -> ImuReading | None:
        return None if self.health.imu.status is Status.FAILED else self.imu


class Estimate(NamedTuple):
    """How the vehicle moves, what its throttle gives, and whether it stands."""

    vehicle: StateEstimate
    thrust: Thrust
    ground: Ground
    sensors: Sensors


class Estimator:
    """Owns the filters and the smaller estimators, and passes values between them."""

    def __init__(self, journal: Journal, config: Config) -> None:
        self.commands = CommandHistory()
        self._range_sensor: SourceHealth | None = None
        self._journal = journal
        self._exponent = config.thrust.exponent
        self._thrust = ThrustModel(config.thrust)
        self._feed = PoseFeed(journal)
        self._filters = FilterBank(self._thrust.constant, config.model.drag)
        self._tracking = Tracking(journal, self._filters)
        self._monitor = HealthMonitor(journal, self._filters, self._tracking)
        self._response = AttitudeResponse(self.commands)
        self._level = LevelError()
        self._ground = Ground()
        self._sensors = Sensors()
        self._phase = FlightPhase()
        self._is_imu_sound = True
        self._felt_s = -math.inf
        self._steered_by_others = Stopwatch()
        self._vehicle = StateEstimate(self._response.estimate(config.model))

    def inherit(self, before: "Estimator") -> None:
        """Keeps what a pause does not outdate: the thrust, the lags, the trim, and which sensor was
        found wrong. What is not finite may have caused the pause, and is left behind."""
        has_jumped = before._filters.has_jumped or before._tracking.jump is Jump.REPEATED
        self._monitor.inherit(before._monitor, has_jumped and before._phase.airborne)
        self._feed.inherit(before._feed, before._phase.airborne and not before._ground.may_stand)
        response = before._vehicle.response
        if math.isfinite(sum(response.lags_s + response.trim) + before._thrust.constant):
            self._thrust = before._thrust
            self._pass_on_thrust(0.0, was_informed=False)
            self._filters.inherit_lag(before._filters)
            self._sensors = Sensors(mocap_lag_s=before._sensors.mocap_lag_s)
            self._response = before._response
            self.commands = before.commands

    def reconfigure(self, config: Config) -> None:
        """Takes the user's settings, which do not have what the flight has shown."""
        self._exponent = config.thrust.exponent
        self._filters.configure_drag(config.model.drag)

    def add_mocap(self, sample: MocapSample, now_s: float, source: PositionSource = MOCAP) -> None:
        self._feed.add(sample, source, now_s)

    def add_command(self, sent: Sent) -> None:
        self.commands.add(sent)
        self._filters.add_command(sent.time_s, sent.throttle**self._exponent, sent.body)

    def add_throttle_stick(self, position: float | None) -> None:
        self._thrust.take_stick(position)

    def add_imu(self, rows: Sequence[ImuRow]) -> bool:
        """They are checked in the next update. Returns False if the last one dropped all."""
        self._filters.add_imu(rows)
        return self._is_imu_sound

    def add_thrust_estimate(
        self, constant: float, variance: float, now_s: float, config: Config
    ) -> bool:
        """Returns False, and warns, if it is dropped."""
        if not (is_possible(constant) and 0.0 <= variance < math.inf):
            self._journal.warn(now_s, f"dropped a thrust constant of {constant} m/s²", "bad thrust")
            return False
        health = self._sensors.health
        if health.imu.status is not Status.FAILED and not health.grounds:  # It comes from the IMU.
            is_guess = variance >= config.thrust.initial_variance
            was_informed = self._thrust.is_informed
            taken_m_s2 = self._thrust.take_estimate(constant, is_guess, self._filters.lift_m_s2)
            self._pass_on_thrust(taken_m_s2, was_informed)
        return True

    def update(self, now_s: float, phase: FlightPhase, config: Config) -> Estimate:
        filters, before = self._filters, self._vehicle
        self._phase = phase

        # 1. The filters take the new samples.
        filters.expect(config.model, before.response, phase, self._thrust.is_known)
        filters.advance(self._take_poses(config.mocap.twist_frame), now_s)
        imu, has_dropped = filters.take_imu()
        if imu is None or now_s - before.time_s > 2 * SUPERVISION_S:
            self._feed.clock.note_pause(now_s - self._felt_s)
        if imu:
            self._felt_s = now_s
        self._is_imu_sound = imu is not None or not has_dropped
        if has_dropped:
            message = "dropped an IMU sample that is frozen, not finite or not possible"
            self._journal.warn(now_s, message, "bad IMU")

        # 2. The health table chooses the filter that is flown.
        health = self._judge(now_s, imu, config)
        self._vehicle = vehicle = self._state_at(now_s, config)
        output = filters.output
        believed = None if health.imu.status is Status.FAILED else imu

        # 3. All else is learnt from its state.
        self._learn_thrust(believed, config)
        if vehicle.started:
            self._learn_response(now_s - before.time_s, config)
        is_sound = vehicle.started and not health.cause
        self._level.update(believed if is_sound else None, output.imu_attitude, phase.airborne)
        latency_s = self._feed.clock.latency_s
        lag_s = filters.native.lag.lag_s + (latency_s if latency_s <= MOST_LAG_S else 0.0)
        if abs(lag_s - self._sensors.mocap_lag_s) > SUPERVISION_S:
            self._response.forget()  # Its dead time has stood in for that lag.
        self._sensors = Sensors(
            health=health,
            imu=imu,
            mocap=self._feed.last,
            mocap_time_s=self._feed.last_time_s,
            mocap_period_s=self._feed.clock.period_s,
            mocap_liveness=self._feed.liveness,
            mocap_lag_s=lag_s,
            level_error=self._level.error,
            tracked_attitude=output.tracked_attitude if vehicle.started else rotation.LEVEL,
            commanded_tilt=output.commanded_tilt,
        )
        return self.estimate(config)

    def note_range_sensor(self, row: SourceHealth | None) -> None:
        """Takes its row of the health table, or None if there is no such sensor."""
        self._range_sensor = row

    def _take_poses(self, twist_frame: str) -> list[Pose]:
        aloft_m = self._ground.surface_m + ON_FLOOR_M
        return self._feed.take(self._vehicle, self._phase, twist_frame, aloft_m)

    def _judge(self, now_s: float, imu: ImuReading | None, config: Config) -> Health:
        monitor, source = self._monitor, self._feed.source
        if not monitor.leaves_mocap:
            self._tracking.update(now_s, self._phase, self._feed.clock.latency_s, source.kind)
        ground, raised_m = self._ground, self._tracking.followed[2]
        circumstances = Circumstances(
            surface_m=ground.surface_m - raised_m,
            lowest_m=min(config.arena.min[2], ground.rest_height_m or math.inf) - raised_m,
            has_throttle=self._thrust.may_be_flying,
            is_pose_repeated=self._feed.is_repeating,
        )
        was_disputed = monitor.thrust_constant is not None
        health = monitor.update(now_s, self._phase, imu, source, circumstances)
        if monitor.thrust_constant and not was_disputed:
            # Later constants have come from an IMU that is now in doubt.
            constant = monitor.thrust_constant
            self._filters.go_back_to(constant)
            self._thrust.go_back_to(constant)
        return health._replace(range_sensor=self._range_sensor) if self._range_sensor else health

    def _state_at(self, now_s: float, config: Config) -> StateEstimate:
        tracking, bank = self._tracking, self._filters.native
        lost = tracking.lost or self._monitor.leaves_mocap
        # With no commands of ours to bound it, dead reckoning soon runs away.
        is_reckoned = self._phase.steered or self._phase.spinning_up
        is_reckoned |= self._phase.airborne and now_s - tracking.last_seen_s < USUAL_S
        if not bank.started or (lost and not is_reckoned):
            # A vehicle that is not seen is then taken to stay where it was.
            return self._vehicle._replace(
                time_s=now_s,
                velocity=self._vehicle.velocity if is_reckoned else AT_REST,
                lost=lost,
                jumps=tracking.jumps,
            )
        output = self._filters.predict_output(now_s)
        x, y, z = output.position
        dx, dy, dz = tracking.followed
        orientation = output.attitude
        adapts = config.model.adapt
        return StateEstimate(
            time_s=now_s,
            position=(x + dx, y + dy, z + dz),
            velocity=output.velocity,
            orientation=orientation,
            tilt=rotation.tilt_of(orientation),
            heading=rotation.heading_of(orientation),
            disturbance=output.disturbance if adapts else AT_REST,
            added_drag_per_s=output.drag_per_s if adapts else 0.0,
            response=self._response.estimate(config.model),
            thrust_share=output.thrust_share,
            started=True,
            lost=lost,
            jump=tracking.jump,
            seen_since_s=tracking.seen_since_s,
            last_seen_s=tracking.last_seen_s,
            noise_m=bank.position_noise_m,
            jumps=tracking.jumps,
        )

    def _learn_thrust(self, imu: ImuReading | None, config: Config) -> None:
        thrust, phase, constant = self._thrust, self._phase, self._thrust.constant
        share = self._vehicle.thrust_share
        taken_m_s2 = thrust.feel(imu, phase.obeys, share, self._filters.lift_m_s2)
        thrust.watch_stick(config.thrust)
        if phase.airborne and not phase.obeys:
            thrust.watch_pilot(imu, config.thrust)
        if thrust.constant != constant:
            self._pass_on_thrust(taken_m_s2, was_informed=False)
            self._vehicle = self._state_at(self._vehicle.time_s, config)

    def _pass_on_thrust(self, taken_lift_m_s2: float, was_informed: bool) -> None:
        self._filters.set_thrust(self._thrust.constant, taken_lift_m_s2)
        if not was_informed:
            self._filters.backdate_thrust()

    def _learn_response(self, dt: float, config: Config) -> None:
        vehicle, phase = self._vehicle, self._phase
        is_seen = vehicle.time_s - vehicle.last_seen_s < PROBATION_S
        # Just after a hand-over the tilt still answers somebody else's commands. With no status,
        # we would not hear of a takeover.
        is_others = phase.authority.stale or not (phase.obeys or phase.spinning_up)
        is_own = self._steered_by_others.since_s(is_others, vehicle.time_s) > PROBATION_S
        if phase.obeys and is_own and is_seen and dt < PROBATION_S / 2:
            self._response.learn(vehicle, dt, config.model)
        elif not phase.spinning_up:  # A vehicle that is out of trim starts to tip before it lifts.
            self._response.follow(vehicle.tilt, vehicle.heading, not phase.at_rest)

    def preview(self, now_s: float, config: Config) -> Estimate | None:
        """The estimate between two updates. None if there is any doubt, until the next update."""
        vehicle, health = self._vehicle, self._sensors.health
        if not self._phase.obeys or vehicle.lost or health.cause or vehicle.jump is not Jump.NONE:
            return None
        bank = self._filters.native
        self._filters.advance(self._take_poses(""), now_s)
        if any(bank.pending) or bank.drift.ratio > 1:
            return None
        seen_s = max(bank.heard_s + self._feed.clock.latency_s, vehicle.last_seen_s)
        vehicle = self._state_at(now_s, config)._replace(last_seen_s=seen_s)
        return self.estimate(config)._replace(vehicle=vehicle)

    def estimate(self, config: Config) -> Estimate:
        thrust = self._thrust.estimate(self._filters.lift_m_s2, config.thrust)
        return Estimate(self._vehicle, thrust, self._ground, self._sensors)

    def with_ground(self, estimate: Estimate, ground: Ground) -> Estimate:
        """Takes what the land detector has made of the last update."""
        self._ground = ground
        return Estimate(estimate.vehicle, estimate.thrust, ground, estimate.sensors)

    def note_found_flying(self, config: Config) -> None:
        """We have sent nothing yet, and whatever has kept the vehicle up is taken for a hover."""
        thrust = self.estimate(config).thrust
        self.add_command(Sent(-math.inf, thrust.hover_throttle, (0.0, 0.0)))
        share = thrust.hover_throttle**thrust.exponent
        self._filters.assume_thrust(share)
        self._vehicle = self._vehicle._replace(thrust_share=share)

    def note_lift_off(self, hover_throttle: float, config: Config) -> None:
        self._thrust.take_lift_off(hover_throttle, config.thrust)
        self._pass_on_thrust(0.0, was_informed=False)
        self.note_touchdown()

    def note_crash(self) -> None:
        """What was learnt while something held the vehicle is not its own."""
        self._response.forget()
        self._response.forget_trim()
        self.note_touchdown()

    def note_touchdown(self) -> None:
        self._filters.forgive()  # What the IMU missed of the jolt must not stop the next take-off.
        self._filters.forget_disturbance()
        self._vehicle = self._vehicle._replace(disturbance=AT_REST)
