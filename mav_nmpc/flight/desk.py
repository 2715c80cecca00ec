"""Takes orders from every source: checks them, hands them to the modes, and answers."""

import math
from collections.abc import Callable
from logging import INFO, WARNING
from typing import Protocol

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.requests import KEEP_HEADING, OrderKind, OrderStatus, Request
from mav_nmpc.common.signals import SUPERVISION_S, Answer, Trajectory
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.common.vectors import Quaternion, Vector3
from mav_nmpc.config import Config
from mav_nmpc.flight import orders
from mav_nmpc.flight.events import Observation
from mav_nmpc.flight.inputs import Cancellation, GivenOrder, Input
from mav_nmpc.flight.machine import ModeMachine
from mav_nmpc.flight.modes import Event, Transition
from mav_nmpc.flight.orders import ASKED_TO, Order, Receipt, Stage, Title
from mav_nmpc.flight.outcome import SETTLED_S, OrderMonitor
from mav_nmpc.flight.step import Mode, Step
from mav_nmpc.world.space import Survey
from mav_nmpc.world.surroundings import Surroundings

BACKLOG_S = 3.0  # DDS has sent again by then whatever a stalled node has missed.
STALE = "the node has just been stalled, and this order may be from that time; give it again"
_PLAIN_ORDERS = {
    OrderKind.TAKEOFF: (Event.TAKEOFF, Title(OrderKind.TAKEOFF, "take-off")),
    OrderKind.LAND: (Event.LAND, Title(OrderKind.LAND, "landing")),
    OrderKind.HOLD: (Event.HOLD, Title(OrderKind.HOLD, "hold")),
}


class Flier(Protocol):
    """What the desk needs of the controller."""

    config: Config
    surroundings: Surroundings

    def observe(self, now_s: float) -> Observation: ...
    def begin(self, change: Transition | None, seen: Observation) -> None: ...
    def survey(self, now_s: float) -> Survey: ...


class OrderDesk:
    """Answers each order at once. One that is given through `give` is also followed to its end.

    Each order is also appended to `kept`, if the controller keeps its inputs.
    """

    def __init__(
        self, journal: Journal, machine: ModeMachine, flier: Flier, kept: list[Input] | None
    ) -> None:
        self._journal, self._machine, self._flier = journal, machine, flier
        self._kept = kept
        self._repeats, self._answers = orders.Repeats(), orders.Answers(journal)
        self._monitor: OrderMonitor | None = None
        self._world_version, self._world_changes = -1, Stopwatch()
        self.suspension = ""  # While control steps do not run, this says why.
        self._stale_until_s = -math.inf

    def suspend(self, reason: str) -> None:
        """Refuses every order until `resume`. Any thread may call this."""
        self.suspension = reason
        if monitor := self._monitor:
            monitor.fail(reason)

    def restart(self, machine: ModeMachine, now_s: float, pause_s: float) -> None:
        """Orders that were sent during the pause are still on their way, and cannot be told from
        new ones. So none that would move the vehicle is taken for a while."""
        self.suspend(f"there was no control step for {pause_s:.1f} s")
        self._machine = machine
        self._stale_until_s = now_s + min(pause_s, BACKLOG_S)

    def resume(self) -> None:
        self.suspension = ""

    def set_goal(
        self,
        position: Vector3,
        now_s: float,
        orientation: Quaternion = KEEP_HEADING,
        frame: str = "",
        keep_height: bool = False,
        deliberate: bool = False,
    ) -> Answer | None:
        """None for a repeat, unless it is `deliberate`. A zero orientation keeps the heading."""
        request = Request(OrderKind.GOAL, position, orientation, frame=frame)
        self._keep(GivenOrder(now_s, request, keep_height=keep_height, deliberate=deliberate))
        return self._go_to(request, now_s, keep_height=keep_height, deliberate=deliberate)

    def _go_to(
        self, request: Request, now_s: float, *, keep_height: bool, deliberate: bool
    ) -> Answer | None:
        x, y, z = map(float, request.position)
        orientation, frame = request.orientation, request.frame
        repeats = self._repeats.is_repeat(repr((x, y, z, orientation, frame, keep_height)), now_s)
        if repeats and not deliberate:
            return None
        goal = (x, y, self._height_to_keep(now_s) if keep_height and not self.suspension else z)
        config, order = self._flier.config, orders.to_goal(goal, orientation, now_s)
        problem = self._flier.surroundings.frame.problem(frame)
        problem = problem or orders.goal_problem(goal, orientation, config)

        def remark() -> str:
            if not config.avoidance.guide:
                return ""
            blocker = orders.blocker(goal, self._flier.survey(now_s).settled, config)
            return blocker and f", but it is inside {blocker}; going to the nearest free point"

        title = orders.title_of_goal(goal)
        return self._take(Event.GOAL, title, now_s, title.name, order, problem, remark)

    def set_trajectory(
        self, trajectory: Trajectory, now_s: float, frame: str = "", start_s: float | None = None
    ) -> Answer | None:
        """None for a repeat. It starts now, unless `start_s` says otherwise."""
        request = Request(OrderKind.FOLLOW, trajectory=trajectory, start_s=start_s, frame=frame)
        self._keep(GivenOrder(now_s, request))
        if self._repeats.is_repeated_trajectory(trajectory, frame, start_s, now_s):
            return None
        return self._follow(trajectory, frame, now_s if start_s is None else start_s, now_s)

    def takeoff(self, now_s: float) -> Answer:
        return self._take_plain(OrderKind.TAKEOFF, now_s)

    def land(self, now_s: float) -> Answer:
        return self._take_plain(OrderKind.LAND, now_s)

    def hold(self, now_s: float) -> Answer:
        return self._take_plain(OrderKind.HOLD, now_s)

    def give(self, request: Request, now_s: float) -> OrderMonitor:
        """Takes an order that somebody waits for. A refused one is done at once."""
        self._keep(GivenOrder(now_s, request, is_awaited=True))
        answer: Answer | None
        if request.trajectory:
            title = orders.title_of_trajectory(request.trajectory)
            answer = self._follow(request.trajectory, request.frame, request.start_s, now_s)
        elif request.kind is OrderKind.GOAL:
            title = orders.title_of_goal(request.position)
            answer = self._go_to(request, now_s, keep_height=False, deliberate=True)
        else:
            event, title = _PLAIN_ORDERS[request.kind]
            answer = self._take(event, title, now_s)
        assert answer is not None
        status = OrderStatus(answer.message, done=not answer.accepted)
        monitor = OrderMonitor(request, title, status, now_s)
        if not answer.accepted:
            return monitor
        self._monitor = self._monitor or monitor  # Only a landing outlives a new order, a landing.
        return self._monitor

    def cancel(self, monitor: OrderMonitor) -> None:
        """The vehicle holds from the next control step on, unless it is landing."""
        if monitor is self._monitor:  # Any other has ended already.
            self._keep(Cancellation())
        if monitor.request.kind is not OrderKind.LAND:
            monitor.fail("it was cancelled", give_up=True)

    def follow_up(self, step: Step, world: Survey) -> None:
        """Call this after each control step."""
        if (monitor := self._monitor) is None:
            return
        config, now_s, blocker = self._flier.config, step.time_s, ""
        may_change = world.passing or world.sweeping or config.fleet.enabled
        changes = bool(may_change) or world.version != self._world_version
        is_still = self._world_changes.since_s(changes, now_s) > SETTLED_S
        self._world_version = world.version
        if step.goal and step.mode is Mode.HOLDING:
            blocker = orders.blocker(step.goal, world.whole, config)
        monitor.update(step, is_still, blocker)
        if monitor.is_at_start and not monitor.status.done and monitor.request.trajectory:
            order = orders.to_follow(monitor.request.trajectory, now_s + SUPERVISION_S, now_s)
            if refusal := self._obey(Event.TRAJECTORY, now_s, "at the trajectory's start", order):
                monitor.fail(refusal)
            monitor.begin_tracking()
        if not monitor.status.done:
            return
        is_pursued = monitor.is_given_up and (self._machine.order or step.mode is Mode.TAKING_OFF)
        if is_pursued and self._obey(Event.HOLD, now_s, "the order was given up"):
            return  # While a jump of the mocap is on trial, a hold is refused and the goal is kept.
        self._monitor = None
        has_failed = not monitor.status.success
        self._journal.say(now_s, monitor.status.message, WARNING if has_failed else INFO)
        if has_failed:
            receipt = Receipt(now_s, monitor.title, Stage.FAILED, monitor.failure)
            self._answers.receipts.append(receipt)

    def take_receipts(self) -> list[Receipt]:
        """What has become of orders since the last call, for the flight's record."""
        receipts = self._answers.receipts
        return [receipts.popleft() for _ in range(len(receipts))]

    def _keep(self, given: Input) -> None:
        if self._kept is not None and not self.suspension:  # A replay would accept it.
            self._kept.append(given)

    def _take_plain(self, kind: OrderKind, now_s: float) -> Answer:
        self._keep(GivenOrder(now_s, Request(kind)))
        return self._take(*_PLAIN_ORDERS[kind], now_s)

    def _follow(
        self, trajectory: Trajectory, frame: str, start_s: float | None, now_s: float
    ) -> Answer:
        """With no `start_s`, this only sends the vehicle to the trajectory's start."""
        config = self._flier.config
        title = orders.title_of_trajectory(trajectory)
        problem = self._flier.surroundings.frame.problem(frame)
        if problem := problem or orders.trajectory_problem(trajectory, config):
            return self._answers.give(now_s, title, problem)
        if start_s is None:
            event, order = Event.GOAL, orders.to_start_of(trajectory, now_s)
        else:
            event, order = Event.TRAJECTORY, orders.to_follow(trajectory, start_s, now_s)
        reason = "a trajectory" if order.trajectory else orders.TO_ITS_START
        remark = orders.trajectory_remark(trajectory, config)
        return self._take(event, title, now_s, reason, order, None, lambda: remark)

    def _take(
        self,
        event: Event,
        title: Title,
        now_s: float,
        reason: str = ASKED_TO,
        order: Order | None = None,
        problem: str | None = None,
        remark: Callable[[], str] = str,
    ) -> Answer:
        if problem := problem or self._obey(event, now_s, reason, order):
            return self._answers.give(now_s, title, problem)
        monitor = self._monitor
        if monitor and not (event is Event.LAND and monitor.request.kind is OrderKind.LAND):
            monitor.fail(f"another order has replaced it: {title.name}")
            self._monitor = None
        return self._answers.give(now_s, title, None, remark())

    def _obey(
        self, event: Event, now_s: float, reason: str, order: Order | None = None
    ) -> str | None:
        """Returns why the order was refused, if it was."""
        if self.suspension:
            return self.suspension
        if now_s < self._stale_until_s and event not in (Event.LAND, Event.HOLD):
            return STALE
        seen = self._flier.observe(now_s)
        if not (refusal := self._machine.refusal(event, seen)):
            self._flier.begin(self._machine.obey(event, reason, order, seen), seen)
        return refusal

    def _height_to_keep(self, now_s: float) -> float:
        machine, seen = self._machine, self._flier.observe(now_s)
        if machine.order:
            return machine.order.goal[2]
        height_m = seen.estimate.vehicle.position[2]
        return height_m if machine.state.airborne else height_m + seen.config.takeoff.height
