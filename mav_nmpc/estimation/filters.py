"""The instances of the filter, which run in C. This is all that Python asks of them."""

import math
import statistics
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

from mav_nmpc.common import rotation
from mav_nmpc.common.signals import NO_ORIENTATION, ImuRow
from mav_nmpc.common.vectors import Quaternion, Vector2, Vector3
from mav_nmpc.config.schema import Model
from mav_nmpc.eskf.binding import core, ffi
from mav_nmpc.estimation import noise
from mav_nmpc.estimation.actuation import Response
from mav_nmpc.estimation.intake import Pose
from mav_nmpc.estimation.values import FlightPhase, ImuReading

POSE_IMU, POSE_MODEL, IMU_MODEL = core.ESKF_POSE_IMU, core.ESKF_POSE_MODEL, core.ESKF_IMU_MODEL
IMU_COLUMNS = 7  # These are the time, the specific force and the rate.
OUTPUT = struct.Struct("25d")
DOUBLES = ffi.typeof("double[]")

UNKNOWN_THRUST_DOUBT = 5.0  # A constant from lift-off is 10% off, five times the EKF's error.
CALM_RATIO = 0.1  # A drift of 1.5 m/s² passes this test ratio in its first 0.2 s.
SPEED_DOUBT = noise.SIDEWAYS * noise.SCALE_SHARE  # The test of scale lets this error pass.
MOVING_M_S = 0.25  # A hover in gusts is slower than this, and a blind descent twice as fast.


class Output(NamedTuple):
    """The state of the selected filter, brought to the present, as an `eskf_output` has it."""

    position: Vector3 = (0.0, 0.0, 0.0)
    velocity: Vector3 = (0.0, 0.0, 0.0)
    attitude: Quaternion = rotation.LEVEL
    disturbance: Vector3 = (0.0, 0.0, 0.0)
    drag_per_s: float = 0.0
    thrust_share: float = 0.0
    commanded_tilt: Vector2 = (0.0, 0.0)
    tracked_attitude: Quaternion = rotation.LEVEL
    imu_attitude: Quaternion = rotation.LEVEL


class FilterBank:
    """Owns the C bank, `native`. The first filter, of pose and IMU, is flown while all is well."""

    def __init__(self, thrust_constant: float, drag_per_s: Vector3) -> None:
        self.native = ffi.new("eskf_bank *")
        # Each step into a C struct costs as much as a call, so the busiest parts are kept at hand.
        self._model = self.native.model
        self._imu = self.native.imu
        self._first = self.native.filters[POSE_IMU]
        self._output_bytes = memoryview(ffi.buffer(ffi.addressof(self.native.output)))
        self._ratios = self.native.ratios
        self._drift = self.native.drift
        self._scale = self.native.scale
        self._turns = self.native.turns
        self._disturbances = [each.state.disturbance for each in self.native.filters]
        noise.fill(self.native.tuning)
        self.set_thrust(thrust_constant, 0.0)
        self.configure_drag(drag_per_s)
        self._expected: Model | None = None
        self.output = Output()
        self._imu_numbers: list[float] = []  # The samples wait here, one after the other.
        self._imu_orientation: Any = NO_ORIENTATION  # of the newest

    def add_imu(self, rows: Sequence[ImuRow]) -> None:
        numbers = self._imu_numbers
        for row in rows:
            numbers += row[:IMU_COLUMNS]
        self._imu_orientation = rows[-1][IMU_COLUMNS:]

    def configure_drag(self, drag_per_s: Vector3) -> None:
        native = self._model
        native.drag = drag_per_s

    def add_command(self, time_s: float, thrust_share: float, body: Vector3) -> None:
        core.eskf_add_command(self.native, time_s, thrust_share, *body)

    def expect(self, model: Model, response: Response, phase: FlightPhase, is_known: bool) -> None:
        """Says what the commands bring about from now on. `is_known` is of the thrust constant."""
        native = self._model
        if model is not self._expected:
            self._expected = model
            native.gain = model.gain
            native.thrust_delay_s = model.delay
        native.lags_s = response.lags_s
        native.attitude_delay_s = response.delay_s
        native.thrust_doubt = 1.0 if is_known else UNKNOWN_THRUST_DOUBT
        native.airborne = phase.airborne
        if native.obeys != phase.obeys:
            native.obeyed = native.obeys
            native.obeys = phase.obeys
            native.changed_s = self._first.time_s

    def advance(self, poses: Sequence[Pose], now_s: float) -> None:
        if rows := self._imu_numbers:
            packed = ffi.from_buffer(DOUBLES, struct.pack(f"{len(rows)}d", *rows))
            core.eskf_add_imu(self.native, packed, len(rows) // IMU_COLUMNS)
            rows.clear()
        core.eskf_add_poses(self.native, poses, len(poses))
        core.eskf_advance(self.native, now_s)

    def take_imu(self) -> tuple[ImuReading | None, bool]:
        """The mean of the samples since the last call, with the newest one's orientation, and
        whether any were dropped."""
        native = self._imu
        reading = None
        if native.taken:
            x, y, z, p, q, r = native.mean
            orientation = rotation.normalised(self._imu_orientation)
            reading = ImuReading((x, y, z), (p, q, r), bool(native.is_shaking), orientation)
        has_dropped = native.dropped > 0
        native.taken = native.dropped = 0
        return reading, has_dropped

    def take_test_ratios(self) -> Vector3:
        """The worst since the last call, of the position, the attitude and the specific force."""
        position, attitude, force = self._ratios
        self.native.ratios = (0.0, 0.0, 0.0)
        return (position, attitude, force)

    def predict_output(self, now_s: float) -> Output:
        """It is kept as `output` too. One read of all the numbers is far quicker than many."""
        core.eskf_predict_output(self.native, now_s)
        v = OUTPUT.unpack(self._output_bytes)
        self.output = Output(
            v[0:3], v[3:6], v[6:10], v[10:13], v[13], v[14], v[15:17], v[17:21], v[21:25]
        )
        return self.output

    @property
    def lift_m_s2(self) -> float:
        """The upward disturbance."""
        return float(self._disturbances[self.native.selected][2])

    def set_thrust(self, constant: float, taken_lift_m_s2: float) -> None:
        core.eskf_set_thrust(self.native, constant, taken_lift_m_s2)

    def backdate_thrust(self) -> None:
        core.eskf_backdate_thrust(self.native)

    def go_back_to(self, constant: float) -> None:
        """Changes the thrust constant of the filters on the poses, and keeps their net force."""
        core.eskf_restore_thrust(self.native, constant)

    def assume_thrust(self, share: float) -> None:
        for instance in (POSE_IMU, POSE_MODEL):
            native = self.native.filters[instance]
            native.thrust_share = share

    def forget_disturbance(self) -> None:
        core.eskf_forget_disturbance(self.native)

    def select(self, instance: int) -> None:
        self.native.selected = instance

    def restart(self) -> None:
        core.eskf_restart(self.native)

    def recalibrate(self, uses_imu: bool) -> None:
        core.eskf_recalibrate(self.native, uses_imu)

    def inherit_lag(self, before: "FilterBank") -> None:
        native = self.native
        native.lag = before.native.lag

    def forget_lag(self) -> None:
        core.eskf_forget_lag(self.native)

    def forget_fit(self) -> None:
        """Starts the tests of scale and of turns anew."""
        core.eskf_forget_fit(self.native)

    def forgive(self) -> None:
        core.eskf_forgive(self.native)

    def hold_out(self) -> None:
        """Keeps the poses from the first filter, while the second goes on following them."""
        self.native.is_held_out = True

    def readmit(self, keeps_jump: bool) -> None:
        core.eskf_readmit(self.native, keeps_jump)

    def position(self, instance: int) -> Vector3:
        x, y, z = self.native.filters[instance].state.position
        return (x, y, z)

    def separation(self, first_state: int, added_sigma: float) -> tuple[Vector3, float]:
        """The second filter's position or velocity less the first's, and that in sigmas."""
        first, second = self.native.filters[POSE_IMU], self.native.filters[POSE_MODEL]
        values = [ffi.cast("double *", ffi.addressof(each.state)) for each in (first, second)]
        states = range(first_state, first_state + 3)
        x, y, z = (values[1][i] - values[0][i] for i in states)
        if first_state == core.ESKF_POSITION:  # The second's has had the jump taken off.
            dx, dy, dz = self.native.pending
            x, y, z = x + dx, y + dy, z + dz
        squares = sum(
            apart**2 / (first.covariance[i][i] + second.covariance[i][i] + added_sigma**2)
            for i, apart in zip(states, (x, y, z), strict=True)
        )
        return (x, y, z), math.sqrt(squares)

    @property
    def uses_imu(self) -> bool:
        return bool(self._first.uses_imu or not self.native.started)

    @property
    def has_jumped(self) -> bool:
        """Whether the poses have made a jump that is too large to be taken on trust."""
        return bool(self.native.jumps and any(self.native.pending))

    @property
    def attitude_ratio(self) -> float:
        """The test ratio of the newest attitude."""
        return float(self._first.attitude_ratio)

    @property
    def drift(self) -> float:
        """The test ratio that says whether the poses and the IMU can be flown on together."""
        test = self._drift
        # Sound sensors seldom come near two limits at once, while a lie shows in every test.
        ratio = math.hypot(test.ratio, self._turns.ratio, self._scale.unmoved_ratio)
        return float(max(ratio, test.calibration_ratio))

    @property
    def disagreement(self) -> float:
        """The same, with the test of scale."""
        return float(max(self.drift, self._scale.ratio)) if self.native.started else 0.0

    @property
    def slack_m_s2(self) -> float:
        """The horizontal drift that is let pass."""
        return float(self._drift.slack_m_s2[0])

    @property
    def feels_climb(self) -> bool:
        """Whether the IMU has gained an upward speed that the poses do not show."""
        x, y, z = self.native.drift.sum_m_s
        return bool(-z > max(math.hypot(x, y), MOVING_M_S / 2))

    @property
    def poses_climb_more(self) -> bool:
        """Whether the poses differ from dead reckoning mainly in that they climb faster."""
        shown = self.native.filters[POSE_MODEL].state.velocity
        reckoned = self.native.filters[IMU_MODEL].state.velocity
        x, y, z = (shown[i] - reckoned[i] for i in range(3))
        return bool(z > max(MOVING_M_S, math.hypot(x, y) / noise.SIDEWAYS))

    @property
    def are_both_heard(self) -> bool:
        """Whether poses still come, and so do samples of an IMU that does not shake."""
        heard_s = min(self.native.heard_s, self._imu.end_s)
        return bool(self._first.time_s - heard_s < noise.GLITCH_S and not self._imu.is_shaking)

    @property
    def least_speed_m_s(self) -> float:
        """The least that stands out from a hover, and from the poses' noise."""
        return MOVING_M_S + noise.GATE * float(self.native.position_noise_m)

    @property
    def shown_speed_m_s(self) -> float:
        """The speed of the poses, or 0 if that may be their noise."""
        speed_m_s = math.hypot(*self.native.smoothed_velocity)
        return speed_m_s if speed_m_s > self.least_speed_m_s else 0.0

    @property
    def misfits(self) -> tuple[float, float]:
        """How badly the commands have lately explained the poses, and the IMU."""
        filters = self.native.filters
        return float(filters[POSE_MODEL].misfit), float(filters[IMU_MODEL].misfit)

    def dead_reckon(self) -> float:
        """Starts the third filter from before the lie began. Returns the thrust constant then."""
        native = self.native
        count = min(native.checkpoint_count, core.ESKF_CHECKPOINTS)
        kept = sorted(native.checkpoints[0:count], key=lambda each: each.filter.time_s)
        sound = _before_the_trouble(kept)
        best = _best_start(sound, slice(0, 2), native.drift.slack_m_s2[0])
        vertical = _best_start(sound, slice(2, 3), native.drift.spread_m_s2[1])
        constant = float(best.filter.thrust_constant)
        core.eskf_dead_reckon(native, ffi.addressof(best), ffi.addressof(vertical), SPEED_DOUBT)
        return constant


def _before_the_trouble(checkpoints: list[Any]) -> list[Any]:
    """Those up to a while before the tests were last calm, since a drift may grow from nothing."""
    # A rough IMU keeps the test ratio from ever being low.
    calm_ratio = max(CALM_RATIO, statistics.median(each.test_ratio for each in checkpoints))
    calm_s = max(each.filter.time_s for each in checkpoints if each.test_ratio <= calm_ratio)
    sound = [each for each in checkpoints if each.filter.time_s <= calm_s - noise.GLITCH_S]
    return sound if len(sound) > 1 else checkpoints[:2]


def _best_start(checkpoints: list[Any], axes: slice, drift_m_s2: float) -> Any:
    """The one from which dead reckoning will have the least error of the velocity on these axes."""
    latest_s = checkpoints[-1].filter.time_s
    # One from just before the take-off owes nothing to the poses.
    for checkpoint in reversed(checkpoints):
        if checkpoint.stands and latest_s - checkpoint.filter.time_s < noise.USUAL_S:
            return checkpoint

    def error_m_s(checkpoint: Any) -> float:
        speed_m_s = math.hypot(*list(checkpoint.filter.state.velocity)[axes])
        row = core.ESKF_VELOCITY + axes.start
        sigma_m_s = math.sqrt(checkpoint.filter.covariance[row][row])
        drifted_m_s = drift_m_s2 * float(latest_s - checkpoint.filter.time_s)
        return sigma_m_s + SPEED_DOUBT * speed_m_s * (not checkpoint.stands) + drifted_m_s

    return min(checkpoints, key=error_m_s)
