"""Flies the vehicle: mocap and goals in, commands for the autopilot out."""

import argparse
import contextlib
import gc
import logging
import math
import sys
import threading
import traceback
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any

from rcl_interfaces.srv import SetParametersAtomically
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from mav_nmpc.autopilots.choice import autopilot_for
from mav_nmpc.common.errors import InputError
from mav_nmpc.common.journal import LogLine
from mav_nmpc.common.shipped import shipped_file
from mav_nmpc.common.signals import CONTROLLER_FAILED, SUPERVISION_S, Command
from mav_nmpc.config import Config, ConfigError
from mav_nmpc.config.layers import is_launched
from mav_nmpc.flight.controller import Controller
from mav_nmpc.flight.loading import load_for
from mav_nmpc.flight.step import Step
from mav_nmpc.flight.supervisor import Supervisor
from mav_nmpc.recording import Origin, Recorder, SceneWatcher
from mav_nmpc.recording.format import order_events, warning_events
from mav_nmpc.recording.step_note import step_note
from mav_nmpc.ros.client import LOAD_SERVICE
from mav_nmpc.ros.launching.isolation import SIMULATOR_SEED, SIMULATOR_TIME_TOPIC, SimulationGuard
from mav_nmpc.ros.launching.link_keeper import hold_link
from mav_nmpc.ros.messages.markers import MAX_CLOUD_POINTS, Painter, Scene
from mav_nmpc.ros.nodes.autopilot_topics import AutopilotTopics
from mav_nmpc.ros.nodes.commands import CommandStream
from mav_nmpc.ros.nodes.controller_lock import ControllerLock, HungError
from mav_nmpc.ros.nodes.inputs import Inputs
from mav_nmpc.ros.nodes.order_actions import OrderActions
from mav_nmpc.ros.nodes.order_services import OrderServices
from mav_nmpc.ros.nodes.runtime import FlightFailure, FlightNode, run_node
from mav_nmpc.ros.nodes.telemetry import LATCHED, Telemetry
from mav_nmpc.ros.nodes.thrust_evidence import EvidenceRelay

MARKER_PERIOD_S = 0.2
FAILURES_TO_QUIT = 3
WATCHING_S = 0.1  # The control thread is looked at this often, in case it hangs.
COLLECTING_S = 60.0  # The oldest garbage is collected this often, and on the ground only.
FLYING_THE_EXAMPLE = (
    "No parameter file was given, so this is the EXAMPLE's scene: one pillar in an arena of 100 m. "
    "For a real vehicle, give your own file as params_file"
)
FLYING_WITH_NO_FILE = (
    "No parameter file has reached this node, so it has only the obstacles and the arena that were "
    "given one by one. A launch file skips a path that does not exist"
)
LINK_IS_GONE = (
    "the link to the flight controller is gone, so this node cannot land the vehicle, and the "
    "pilot has it. To keep ROSflight's link up until a landing is over, start it with the launch "
    "argument rosflight_io"
)


class NmpcNode(FlightNode):
    """Runs the controller, with a thread each for control steps, commands, services and markers.

    The main thread only watches the control thread, and runs the fallback while that hangs.
    """

    def __init__(self, options: argparse.Namespace) -> None:
        super().__init__("nmpc", options, lambda key: not key.startswith("simulator."))
        name = self.get_namespace().strip("/")
        if self.config.fleet.enabled and not name:
            raise InputError("a vehicle in a fleet needs a namespace, which is its name")
        if not options.simulated:
            self.config.autopilot.check_for_a_real_flight()
        load_for(self.config)
        self._topics = AutopilotTopics(self, options.simulated)
        self._autopilot = autopilot_for(self.config.autopilot.type, self._topics)
        self._controller = Controller(
            self.config,
            name,
            realtime=True,
            resolve=self._source_of,
            keeps_inputs=options.out is not None,
        )
        self._supervisor = Supervisor(self._controller)
        self._controller_lock = ControllerLock(self._controller.orders)
        self._relieving = threading.Lock()
        self._step: Step | None = None
        self._sent: Command | None = None  # These two are of the present control step.
        self._latency_s = math.nan
        self._evidence = EvidenceRelay(self, self._supervisor)
        self._autopilot.listen(self._evidence)
        self._autopilot.inspect(self._controller, self.config.thrust.exponent)
        self._inputs = Inputs(
            self,
            controller=self._controller,
            supervisor=self._supervisor,
            autopilot=self._topics,
            send_command=lambda: self._commands.send(),
        )
        self._simulation = SimulationGuard(self) if options.simulated else None
        self._recorder: Recorder | None = None
        if options.out:
            origin = Origin.here(SIMULATOR_SEED if options.simulated else None)
            epoch_s = self.clock.to_stamp_s(0.0)
            self._recorder = Recorder(options.out, self.config, origin, name=name, epoch_s=epoch_s)
        self._watcher = SceneWatcher()

        self._telemetry = Telemetry(self)
        self._telemetry.publish_settings(self.config)
        self._scene_publisher = self.create_publisher(String, "flight_scene", 20)
        self._marker_publisher = self.create_publisher(MarkerArray, "markers", LATCHED)
        self._commands = CommandStream(
            self, self._autopilot, self._command, self._evidence.on_throttle
        )

        self.on_reconfigure = self._reconfigure
        orders = OrderServices(self, self._controller, self._controller_lock, lambda: self._step)
        OrderActions(self, orders)
        self.create_service(SetParametersAtomically, f"~/{LOAD_SERVICE}", self._on_load)
        if not options.simulated and str(shipped_file("flight.yaml")) in options.layers:
            self.log(logging.WARNING, FLYING_THE_EXAMPLE)
        elif not options.simulated and all(map(is_launched, options.layers)):
            self.log(logging.WARNING, FLYING_WITH_NO_FILE)
        if options.hold_link:
            hold_link(options.hold_link)

    def run(self) -> None:
        done = threading.Event()
        painter = threading.Thread(target=self._paint, args=(done,), name="markers", daemon=True)
        painter.start()
        flown: Future[None] = Future()
        control = threading.Thread(
            target=self._run_control, args=(flown,), name="control", daemon=True
        )
        control.start()
        try:
            self._watch(control, flown)
        finally:
            self._commands.close()
            done.set()
            painter.join()
            self._controller.close()
            if self._recorder:
                self._recorder.add_inputs(self._controller.take_inputs())
                self._recorder.add_events(self._take_events(None))
                self._recorder.close()

    def _run_control(self, flown: Future[None]) -> None:
        try:
            self._fly()
            flown.set_result(None)
        except BaseException as error:
            flown.set_exception(error)

    def _watch(self, control: threading.Thread, flown: Future[None]) -> None:
        """Returns when the flight is over, and raises what has ended it."""
        supervisor = self._supervisor
        while not wait([flown], SUPERVISION_S if supervisor.trouble else WATCHING_S).done:
            with self._relieving:
                if not supervisor.is_hung(self.clock.now_s()):
                    continue
                with self.surviving("The fallback"):
                    self._relieve(control)
                self.log.write()
                if self.stopping:
                    supervisor.shut_down()
                if supervisor.is_finished(self.clock.now_s()):
                    return
        flown.result()

    def _relieve(self, control: threading.Thread) -> None:
        """Reads only what the fallback needs, and keeps clear of the controller."""
        supervisor = self._supervisor
        if supervisor.trouble is None:
            stack = traceback.format_stack(sys._current_frames().get(control.ident or 0))
            supervisor.note_hang("".join(stack), self.clock.now_s())
        self._inputs.deliver_to_fallback()
        self._topics.poll(self.inbox.time_s)
        self._step = step = supervisor.relieve(self.inbox.time_s)
        self._publish(step, self._commands.send(), math.nan)

    def _fly(self) -> None:
        supervisor = self._supervisor
        # A full collection over the message of a long trajectory would stall the commands.
        gc.set_threshold(*gc.get_threshold()[:2], 2**30)
        period_s = 1 / self.config.control.rate
        due_s = collected_s = self.clock.now_s()
        while not supervisor.is_finished(self.inbox.time_s):
            due_s = max(due_s + period_s, self.inbox.time_s + period_s / 2)
            if not self.sleep_until(due_s, self._check_for_others):
                return
            self._check_for_others()
            if self.stopping:
                supervisor.shut_down()
            with self._controller_lock.for_a_step:
                self._control()
            is_down = self._step and not (self._step.airborne or self._step.handover)
            if is_down and due_s > collected_s + COLLECTING_S:
                collected_s = due_s
                gc.collect()
            if supervisor.failures >= FAILURES_TO_QUIT:
                raise RuntimeError(f"{supervisor.failures} control steps in a row have failed")
            if self.stopping and supervisor.is_cut_off(self.inbox.time_s):
                raise FlightFailure(LINK_IS_GONE)

    def _source_of(self, topic: str) -> str:
        is_autopilots = topic in ("status", "imu/data", "command")
        return self._autopilot.source_of(topic) if is_autopilots else self._topics.resolve(topic)

    def _check_for_others(self) -> None:
        for rivals in self._topics.rivals:
            rivals.check()
        if self._simulation:
            self._simulation.check()

    def _control(self) -> None:
        try:
            self._take_inputs()
        except Exception:
            self._supervisor.fail(traceback.format_exc(), self.clock.now_s())
        if self._supervisor.trouble:
            with self._relieving:  # The main thread must have let go before the controller runs.
                self._supervisor.note_return(self.inbox.time_s)
        self._sent = None
        if (step := self._supervisor.step(self.inbox.time_s, self._send)) is None:
            return
        self._step = step
        if self._sent is None or self._supervisor.trouble:
            self._send()
        with self.surviving("Reporting"):
            self._publish(step, self._sent, self._latency_s)
            self._publish_scene(step)

    def _send(self) -> None:
        self._sent = self._commands.send()
        self._latency_s = self.clock.now_s() - self._inputs.mocap.arrival_s

    def _take_inputs(self) -> None:
        """The mocap is waited for last, so that the command follows its sample soonest."""
        inbox, inputs = self.inbox, self._inputs
        inbox.deliver()
        if self._supervisor.trouble is None:
            inputs.follow_tracked_obstacles()
            problems = inputs.deliver_held_obstacles()
            problems += [draft.problem for draft in self.drafts.values() if draft.problem]
            self._controller.surroundings.note_incomplete(problems, inbox.time_s)
        if self.clock.REAL_TIME:
            inputs.wait_for_mocap(1 / self.config.control.rate)
        self._topics.poll(inbox.time_s)

    def _publish(self, step: Step, command: Command | None, latency_s: float) -> None:
        if step.seen_pose:
            self._autopilot.send_mocap(step.seen_pose, step.time_s)
        has_failed = CONTROLLER_FAILED in step.faults
        self._evidence.on_step(self.clock.now_s(), airborne=step.airborne, has_failed=has_failed)
        for line in self._supervisor.take_log():
            self.log(line.level, line.message)
        throttle = math.nan if command is None else float(command.throttle)
        events = self._take_events(step.time_s)
        if self._recorder:
            self._recorder.add_inputs(self._controller.take_inputs())
            self._recorder.add_events(events)
            self._recorder.add_step(step, throttle)
            if problem := self._recorder.take_problem():
                self.log(logging.ERROR, problem)
            if warning := self._recorder.take_warning():
                self.log(logging.WARNING, warning)
        self._telemetry.publish(step, throttle, latency_s, self._frame)
        if self._scene_publisher.get_subscription_count():
            self._scene_publisher.publish(String(data=step_note(step, events)))

    def _take_events(self, step_s: float | None) -> list[dict[str, Any]]:
        """The orders and warnings that have come up to this control step, or after the last."""
        time_s = self.inbox.time_s if step_s is None else step_s
        lines = [LogLine(time_s, logging.WARNING, text) for text in self.log.take_warnings()]
        receipts = self._controller.orders.take_receipts()
        return order_events(receipts, step_s) + warning_events(lines)

    def _publish_scene(self, step: Step) -> None:
        is_watched = self._scene_publisher.get_subscription_count()
        scene = None
        if self._recorder or is_watched:
            scene = self._watcher.poll(self._controller, step.time_s)
        if scene:
            self._scene_publisher.publish(String(data=scene))
        if scene and self._recorder:
            self._recorder.add_scene(scene)

    @property
    def _frame(self) -> str:
        return self._controller.surroundings.frame.name

    def _command(self, now_s: float) -> Command | None:
        if self._simulation and not self._simulation.is_alone():
            return None
        return self._supervisor.command(now_s)

    def _paint(self, done: threading.Event) -> None:
        painter, controller = Painter(), self._controller
        while not done.wait(MARKER_PERIOD_S):
            if self._step is None or not self._marker_publisher.get_subscription_count():
                continue
            with self.surviving("Drawing the markers"), contextlib.suppress(HungError):
                with self._controller_lock:
                    scene = Scene(
                        self._step,
                        controller.config,
                        self._frame,
                        controller.surroundings.shapes(self._step.time_s),
                        controller.surroundings.points.sample(MAX_CLOUD_POINTS),
                        *controller.navigator.drawn_paths(),
                    )
                self._marker_publisher.publish(MarkerArray(markers=painter.paint(scene)))

    def _reconfigure(self, config: Config) -> None:
        load_for(config)  # Control steps go on meanwhile.
        with self._controller_lock:
            self._controller.reconfigure(config, self.inbox.time_s)
            if self._recorder:
                self._recorder.add_settings(config, self.inbox.time_s)
        self._telemetry.publish_settings(config)
        self._telemetry.publish_change(self.config, config)

    def _on_load(self, request: Any, response: Any) -> Any:
        result, time_topic = response.result, self.resolve_topic_name(SIMULATOR_TIME_TOPIC)
        try:
            asked = request.parameters[0].value.string_value
            result.reason = self.load(asked, is_simulated=self.count_publishers(time_topic) > 0)
            result.successful = True
        except ConfigError as error:
            self.log(logging.WARNING, f"Load refused: {error}")
            result.reason = str(error)
        return response


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, metavar="DIR", help="record the flight in this folder")
    parser.add_argument("--hold-link", type=Path, help=argparse.SUPPRESS)
    return run_node(NmpcNode, parser)
