"""Stands between the controller and the vehicle, and calls in the fallback if a step fails."""

import logging
import math
import threading
import traceback
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from enum import Enum
from typing import cast

from mav_nmpc.common.journal import Journal, LogLine
from mav_nmpc.common.signals import (
    CONTROLLER_FAILED,
    STALL_S,
    Authority,
    Command,
    ImuRow,
    ImuSample,
    MocapSample,
    SeenPose,
)
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.common.vectors import vector3
from mav_nmpc.flight.controller import ODOMETRY_SILENT_S, Controller
from mav_nmpc.flight.events import BRUSH_S
from mav_nmpc.flight.fallback import SILENT_S, Fallback, Motion, Sample
from mav_nmpc.flight.guard import bounded
from mav_nmpc.flight.step import Mode, Step
from mav_nmpc.flight.summing_up import SEEN_S
from mav_nmpc.flight.watchdog import FAILSAFE_S, LINK_GONE_S

KEPT_SAMPLES = 800  # The fallback's filter settles on these, which span over half a second.
RETRY_S = 2.0  # A controller that has failed is tried again this often, while it is disarmed.
RISEN_M = 0.1  # A vehicle that is this far above its lowest place has left the floor.
RISING_M_S = 0.25  # So has one that has gained this speed upward since its pilot took it.
CAME_BACK = "It came back before its stack could be read."


class Trouble(Enum):
    """Why the controller does not run. The text is for the log, and for refused orders."""

    HUNG = "the control step hangs"
    RAISED = "the control step has failed, and will start afresh once the vehicle is disarmed"


class Supervisor:
    """A node gives the poses, the IMU and the status to this, and takes its steps and commands.

    While all is well it only passes them on. While there is `trouble` the controller gets none of
    them. A vehicle that we were flying is then brought down by the fallback, and one that idled
    goes on idling. One that the pilot has, or takes, gets no commands, so that it stays with them.
    `failures` counts the tries in a row that have raised with no vehicle to keep.

    `command` and `relieve` may each be called from a thread of their own.
    """

    def __init__(self, controller: Controller) -> None:
        self.trouble: Trouble | None = None
        self.failures = 0
        self._controller = controller
        self._journal = Journal()
        self._lock = threading.RLock()
        self._samples: deque[tuple[float, MocapSample] | ImuRow] = deque(maxlen=KEPT_SAMPLES)
        self._authority = Authority()
        self._taken = Stopwatch()
        self._taken_s = -math.inf  # This is how long the pilot or the failsafe has had it.
        self._is_released = True  # The vehicle is disarmed, or its pilot has really taken it.
        self._sound_step = Step(0.0, Mode.WAITING, "", airborne=False, faults=())
        self._motion = Motion()
        self._lowest_m = math.inf
        self._untaken_climb_m_s = 0.0
        self._fallback: Fallback | None = None
        self._command: Command | None = None  # This is sent in place of the controller's.
        self._last_error = ""
        self._untold_error = ""
        self._is_shutting_down = False
        self._status_s = -math.inf
        self._odometry_s = -math.inf
        self._failed_s = -math.inf
        self._thawed_s = -math.inf  # This is when the whole process last woke from a stall.
        self._returned_s = math.inf  # This is when `step` was last called.
        self._stepped_s = -math.inf  # This is when the controller or the fallback last ran.
        self._commanded_s = -math.inf

    def on_odometry(self, sample: MocapSample, now_s: float) -> None:
        self._odometry_s = now_s
        self._samples.append((now_s, sample))
        if self.trouble is None:
            self._controller.on_odometry(sample, now_s)

    def on_pose(self, sample: MocapSample, now_s: float) -> None:
        if now_s - self._odometry_s > ODOMETRY_SILENT_S:
            self._samples.append((now_s, sample))
        if self.trouble is None:
            self._controller.on_pose(sample, now_s)

    def on_imu_rows(self, rows: Sequence[ImuRow]) -> None:
        self._samples.extend(rows)
        if self.trouble is None:
            self._controller.on_imu_rows(rows)

    def on_status(self, authority: Authority, now_s: float) -> None:
        self._taken_s = self._taken.held_s(authority.overridden or authority.failsafe, now_s)
        self._is_released = self._taken_s > BRUSH_S or not authority.armed
        self._authority = authority
        self._status_s = now_s
        if self._is_descending and self._sound_step.airborne:
            authority = authority._replace(in_air=True)  # A controller that starts afresh asks.
        if self.trouble is None:
            self._controller.on_status(authority, now_s)

    def step(self, now_s: float, on_command: Callable[[], None] | None = None) -> Step | None:
        """Runs a control step, or else one of the fallback. It lets no exception out.

        While all is well, `on_command` is called as soon as `command` has this step's result.
        """
        with self._lock:
            self.note_return(now_s)
            may_retry = not self._authority.armed and now_s - self._failed_s > RETRY_S
            if self.trouble is Trouble.RAISED and not may_retry:
                return self._stand_in(now_s)
            if self._controller.is_outdated(now_s) and self._current_command(now_s):
                self.note_hang(CAME_BACK, now_s)  # It is about to drop the plan that is flown.
            is_well = self.trouble is None and self._command is None
        try:
            if self._is_shutting_down:
                self._controller.shut_down(now_s)
            step = self._controller.step(now_s, on_command if is_well else None)
        except Exception:
            now_s = max(now_s, self._stepped_s, self._commanded_s)
            self.fail(traceback.format_exc(), now_s)
            return self.relieve(now_s)
        with self._lock:
            if self._stepped_s > now_s:  # This is the step that hung.
                return None
            self._stepped_s = now_s
            return step and self._hand_back(step)

    def _hand_back(self, step: Step) -> Step:
        """The controller's commands count again, once it knows what the vehicle needs."""
        self.trouble = None
        if step.time_s - self._failed_s > 2 * RETRY_S:  # A bug may need a few samples to show.
            self.failures = 0
        if self._command and not (step.handover and step.airborne):
            # It cannot say yet whether the vehicle flies, or takes a low one for standing.
            if self._is_descending:
                self._controller.orders.suspend("the fallback is landing the vehicle")
                return self._stand_in(step.time_s)
            if self._controller.command(step.time_s) is None and not self._is_released:
                return step
        self._fallback = None
        self._command = None
        self._sound_step = step
        return step

    def fail(self, error: str, now_s: float) -> None:
        """Call this if the work round a control step raises. `error` has the traceback."""
        with self._lock:
            self._take_over(Trouble.RAISED, error, now_s)
            if now_s - self._failed_s > RETRY_S:
                self._failed_s = now_s
                self.failures += not self._authority.armed

    def is_hung(self, now_s: float) -> bool:
        """Whether commands have gone out for too long with no control step behind them."""
        return min(now_s, self._commanded_s) - max(self._returned_s, self._thawed_s) > STALL_S

    def note_hang(self, stack: str, now_s: float) -> None:
        """Call this once it `is_hung`, with the stack of the thread that hangs."""
        with self._lock:
            if self.trouble is None:
                self._take_over(Trouble.HUNG, stack, now_s)

    def relieve(self, now_s: float) -> Step:
        """Runs a step of the fallback, in place of the control step that hangs."""
        with self._lock:
            return self._stand_in(now_s)

    def note_return(self, now_s: float) -> None:
        """The thread that hung is back, so that `is_hung` is false from now on."""
        self._returned_s = now_s

    def command(self, now_s: float) -> Command | None:
        """After a gap in the commands the autopilot has given the vehicle to its pilot."""
        if STALL_S < now_s - self._commanded_s < math.inf:
            self._thawed_s = now_s
            self._fallback = None
            self._command = None
        self._commanded_s = now_s
        return self._current_command(now_s)

    def _current_command(self, now_s: float) -> Command | None:
        if STALL_S < now_s - self._commanded_s < math.inf:
            return None
        if (command := self._command) is not None:
            return command if now_s - self._stepped_s < 2 * STALL_S else None
        is_current = self.trouble is None and self._stepped_s >= self._thawed_s
        return self._controller.command(now_s) if is_current else None

    def shut_down(self) -> None:
        """The controller is told with its next step."""
        self._is_shutting_down = True

    def is_finished(self, now_s: float) -> bool:
        """Whether the node, after `shut_down`, can stop sending without harm."""
        if self.trouble is None and self._command is None:
            return self._controller.is_finished(now_s)
        return self._is_shutting_down and self._command is None

    def is_cut_off(self, now_s: float) -> bool:
        """Whether we keep the vehicle, with the link to its autopilot gone for good."""
        if self.trouble is None and self._command is None:
            return self._controller.is_cut_off(now_s)
        return self._command is not None and now_s - self._status_s > LINK_GONE_S

    def take_log(self) -> list[LogLine]:
        return self._journal.take_lines() + self._controller.take_log()

    @property
    def _is_descending(self) -> bool:
        fallback = self._fallback
        return fallback is not None and not fallback.is_down

    def _take_over(self, trouble: Trouble, error: str, now_s: float) -> None:
        is_new = self.trouble is None
        if is_new and self._command is None:
            self._motion = Motion()
            self._lowest_m = math.inf
            command = self._current_command(now_s)
            config, handover = self._controller.config, self._sound_step.handover
            if command and handover:
                exponent, tilt_rad = config.thrust.exponent, config.limits.tilt
                self._fallback = Fallback(self._motion, handover.hover_throttle, exponent, tilt_rad)
                self._command = command
            elif command:
                self._command = Command(cut=command.cut)
                self._motion.velocity[2] = 0.0
            self._untaken_climb_m_s = float(self._motion.velocity[2])
        self.trouble = trouble
        self._controller.orders.suspend(trouble.value)
        if is_new or error != self._last_error:
            self._last_error = error
            self._untold_error = error
            action = "Do not hand the vehicle to this node"
            if self._is_descending and not self._is_released:
                action = "The fallback brakes and comes straight down, blind to obstacles"
            self._journal.say(now_s, f"{trouble.value}. {action}.\n{error}", logging.ERROR)

    def _stand_in(self, now_s: float) -> Step:
        self._stepped_s = max(self._stepped_s, now_s)
        samples = [_sample_of(self._samples.popleft()) for _ in range(len(self._samples))]
        if (handover := self._sound_step.handover) and not handover.is_mocap_sound:
            samples = [each for each in samples if isinstance(each[1], ImuSample)]
        self._motion.take(samples)
        is_taken = self._authority.overridden or self._taken_s > FAILSAFE_S
        is_lifted = self._is_lifted(is_taken, now_s) and not self._is_descending
        if self._is_released or is_lifted:  # A hand-back to idle would drop it.
            self._fallback = None
            self._command = None
        elif fallback := self._fallback:
            if is_taken and not fallback.is_down:
                fallback.start_over()  # It would take the pilot's hover for a touchdown.
            self._command = bounded(fallback.step(now_s))
        return self._step_of_fallback(now_s)

    def _is_lifted(self, is_taken: bool, now_s: float) -> bool:
        """Whether the pilot has taken it off the floor. With no poses, the IMU shows that."""
        climb_m_s = float(self._motion.velocity[2])
        if not is_taken:
            self._untaken_climb_m_s = climb_m_s
        if now_s - self._motion.seen_s > SILENT_S:
            return climb_m_s > self._untaken_climb_m_s + RISING_M_S
        height_m = float(self._motion.position[2])
        self._lowest_m = min(self._lowest_m, height_m)
        return is_taken and height_m > self._lowest_m + RISEN_M

    def _step_of_fallback(self, now_s: float) -> Step:
        mode = Mode.LANDING if self._is_descending else Mode.IDLE
        if not self._authority.armed:
            mode = Mode.DISARMED
        elif self._authority.overridden or self._command is None:
            mode = Mode.OVERRIDDEN
        reason = (self.trouble or Trouble.HUNG).value
        faults = (CONTROLLER_FAILED,)
        step = Step(now_s, mode, reason, self._is_descending, faults, error=self._untold_error)
        self._untold_error = ""
        motion, passed_on = self._motion, self._sound_step.seen_pose
        if now_s - motion.seen_s > SEEN_S:
            return step
        position = vector3(motion.position.tolist())
        return replace(
            step,
            position=position,
            velocity=vector3(motion.velocity.tolist()),
            orientation=motion.attitude,
            # The autopilot's own modes need it, and are told that its source has changed.
            seen_pose=passed_on and SeenPose(position, motion.attitude, passed_on.jumps + 1),
        )


def _sample_of(kept: tuple[float, MocapSample] | ImuRow) -> Sample:
    time_s, first = kept[:2]
    return (time_s, first if isinstance(first, MocapSample) else ImuSample.of(cast(ImuRow, kept)))
