"""The controller of a replay, whose own commands move nothing."""

from mav_nmpc.common.requests import OrderKind
from mav_nmpc.estimation.actuation import Sent
from mav_nmpc.estimation.estimator import Estimate
from mav_nmpc.flight import inputs
from mav_nmpc.flight.controller import Controller
from mav_nmpc.flight.landing import INTERRUPTED, LINK_LOST, OUT_OF_THRUST, SHUTTING_DOWN
from mav_nmpc.flight.modes import State
from mav_nmpc.flight.outcome import OrderMonitor
from mav_nmpc.flight.step import Step

BLIND = "the mocap is lost in the air, so the vehicle descends blind"


class ReplayedController(Controller):
    """Its estimator and its guard are told the commands that flew, and not those that it plans.

    `diverged_s` is the time from which the two differ, or None while they are the same.
    """

    def __init__(self, start: inputs.Start, keeps_inputs: bool) -> None:
        super().__init__(
            start.config, start.name, airborne=start.airborne, keeps_inputs=keeps_inputs
        )
        self.diverged_s: float | None = None
        self._flown: list[Sent] = []  # since the last step began
        self._last_flown = Sent(0.0, 0.0, (0.0, 0.0))
        self._planned: list[Sent] = []
        self._awaited: OrderMonitor | None = None

    def take(self, given: inputs.Input) -> Step | None:
        """Takes an input as the node or the simulator gave it. Only a `Tick` can return a step."""
        match given:
            case inputs.Imu(time_s, imu):
                self.on_imu_rows([imu.row(time_s)])
            case inputs.ImuBatch(_, rows):
                self.on_imu_rows(rows)
            case inputs.Mocap(time_s, sample) if sample.velocity is None:
                self.on_pose(sample, time_s)
            case inputs.Mocap(time_s, sample):
                self.on_odometry(sample, time_s)
            case inputs.ThrottleStick(time_s, position):
                self.on_throttle_stick(position, time_s)
            case inputs.Tick(time_s):
                self._compare_commands(before_s=time_s)
                return self.step(time_s)
            case Sent():
                self._flown.append(given)
                self._last_flown = given
                super()._note_sent(given)
            case inputs.ThrustConstant(time_s, constant, variance):
                self.on_thrust_estimate(constant, variance, time_s)
            case inputs.Status(time_s, authority):
                self.on_status(authority, time_s)
            case inputs.Findings(findings):
                self.on_findings(findings)
            case inputs.TrackedPose(time_s, name, sample):
                self.on_tracked_pose(name, sample, time_s)
            case inputs.DetectedObstacle(time_s, name, found, frame, age_s):
                self.on_detection(name, found, time_s, frame, age_s)
            case inputs.PeerPlan(time_s, plan, age_s):
                self.on_peer_plan(plan, time_s, age_s)
            case inputs.PeerIntent(time_s, intent):
                self.on_peer_intent(intent, time_s)
            case inputs.GivenOrder():
                self._obey(given)
            case inputs.Cancellation() if self._awaited:
                self.orders.cancel(self._awaited)
            case inputs.Settings(time_s, config):
                self.reconfigure(config, time_s)
            case inputs.ShutDown(time_s):
                self.shut_down(time_s)
        return None

    @property
    def estimate(self) -> Estimate:
        return self._estimator.estimate(self.config)

    @property
    def is_airborne(self) -> bool:
        return self._machine.state.airborne

    @property
    def is_short_of_thrust(self) -> bool:
        return self._machine.grounding is OUT_OF_THRUST

    def reason_to_come_down(self, was_ours: bool) -> str | None:
        """The fault that ends the flight now, or would end it if we had the vehicle."""
        state, grounding = self._machine.state, self._machine.grounding
        # Another controller's throttle may mean something else than ours would.
        is_no_fault = grounding in (SHUTTING_DOWN, LINK_LOST, INTERRUPTED) or (
            self.is_short_of_thrust and not was_ours
        )
        if grounding and not is_no_fault:
            return grounding.reason
        is_blind = state.airborne and self.estimate.vehicle.lost
        return BLIND if is_blind and state is not State.CHECKING_MOCAP else None

    def reason_to_stay_down(self, now_s: float) -> str | None:
        """Why a take-off would be refused now, once the vehicle was armed and handed to us."""
        if self._machine.state is State.SPINNING_UP:
            return None
        if not self.estimate.vehicle.started:
            return "there is no usable mocap"
        return self._preflight.problem(State.IDLE, self.observe(now_s))

    def _note_sent(self, sent: Sent) -> None:
        if self.diverged_s is None:
            self._planned.append(sent)

    def _flown_in_place_of(self, planned: Sent) -> Sent:
        if self.diverged_s is None:
            return planned
        return self._last_flown._replace(time_s=planned.time_s)

    def _compare_commands(self, before_s: float) -> None:
        """What has flown because this step is late is planned only in the step, so it must wait."""
        planned, self._planned = self._planned, []
        count = len(planned)
        flown, self._flown = self._flown[:count], self._flown[count:]
        is_unplanned = bool(self._flown) and not planned and self._schedule is None
        if self.diverged_s is None and (planned != flown or is_unplanned):
            self.diverged_s = planned[0].time_s if planned else before_s
        if self.diverged_s is not None:
            self._flown.clear()

    def _obey(self, order: inputs.GivenOrder) -> None:
        desk, request, now_s = self.orders, order.request, order.time_s
        if order.is_awaited:
            monitor = desk.give(request, now_s)
            if not monitor.status.done:
                self._awaited = monitor
        elif request.trajectory:
            desk.set_trajectory(request.trajectory, now_s, request.frame, request.start_s)
        elif request.kind is OrderKind.GOAL:
            desk.set_goal(
                request.position,
                now_s,
                request.orientation,
                request.frame,
                keep_height=order.keep_height,
                deliberate=order.deliberate,
            )
        elif request.kind is OrderKind.TAKEOFF:
            desk.takeoff(now_s)
        elif request.kind is OrderKind.LAND:
            desk.land(now_s)
        else:
            desk.hold(now_s)
