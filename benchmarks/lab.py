"""A simulated flight lab, with a judge of what must never come of the events in `lab_events.py`."""

import math
from collections import deque
from collections.abc import Callable

import numpy as np

from benchmarks.failed_steps import BUG
from benchmarks.fault_campaign import ALARMS
from mav_nmpc.common.rotation import up_in_body
from mav_nmpc.common.signals import SUPERVISION_S
from mav_nmpc.config import config_from
from mav_nmpc.flight.step import Mode, Step
from mav_nmpc.sim.lockstep import start_flight
from mav_nmpc.sim.vehicle.px4.commander import Mode as Px4Mode

PILLAR = {"type": "cylinder", "center": [0.0, 0.0, 1.5], "radius": 0.3, "height": 3.0}
ARENA = {"min": [-9.0, -9.0, 0.0], "max": [9.0, 9.0, 4.0]}
REACH_M = 5.0  # Goals and the pilot keep within this, along x and y.
ROOM_M, ROOM_S = 2.0, 1.0
"""Nothing that is blind to obstacles is brought about within this distance of the pillar, and this
much flight. The manual asks for such room."""
FALL_M_S = 1.2  # A harder touchdown is a fall. The manual gives this for a blind descent.
WARNINGS = {"weak motor", "low thrust", "oscillation"}  # These too are false with no cause.
BOBBING_M_S = 0.15
BOARD_OFF_RAD = 0.12
LIFTED_M = 0.2
STANDING_S = 1.0  # A vehicle that has been on the floor for this long needs an order to leave it.
SETTLED_S = 15.0  # A take-off has lifted by then, and the slowest landing has ended.
PILOT_REACTION_S = 0.4
LONGEST_S = {
    Mode.WAITING: 5.0,
    Mode.OVERRIDDEN: 5.0,
    Mode.DISARMED: 5.0,
    Mode.TAKING_OFF: 15.0,
    Mode.BLIND_DESCENT: 15.0,
    Mode.LANDING: 25.0,
    Mode.FLYING: 30.0,
    Mode.TRACKING: 30.0,
}
"""A mode is stuck if it lasts longer, while all inputs come and we have the armed vehicle."""

Random = np.random.Generator


class LabError(AssertionError):
    """Something has happened that never may. The first argument names its kind."""


class Lab:
    """One vehicle with random properties, its safety pilot, and a judge that knows the truth."""

    def __init__(self, seed: int, autopilot: str, rate: float) -> None:
        random = np.random.default_rng(seed)
        delay_s = random.choice([0.0, random.uniform(0.0, 0.08)])
        settings = {
            "arena": ARENA,
            "obstacles.pillar": PILLAR,
            "control.rate": rate,
            "autopilot": {"type": autopilot, "send_mocap": autopilot == "px4"},
            "model.delay": delay_s,
            "simulator": {
                "hover_throttle": random.uniform(0.4, 0.7),
                "attitude_time_constant": random.uniform(0.12, 0.3),
                "delay": delay_s,
                "trim": random.uniform(-0.02, 0.02, 2).tolist(),
                "gusts": random.uniform(0.0, 0.3),
                "mocap.twist_frame": str(random.choice(["body", "none"])),
            },
        }
        self.flight = start_flight(config_from(settings), (-3.0, 0.0), seed=seed)
        self.vehicle = self.flight.vehicle
        self.is_px4 = autopilot == "px4"
        self.diary: list[tuple[float, str]] = []
        self.is_taken = False
        self.is_asked_to_fly = False
        self._undoings: list[tuple[float, Callable[[], None]]] = []
        self.disturbed_until_s = 0.0
        self._mode_s = self._aloft_s = self._ours_s = 0.0
        self._mode = Mode.WAITING
        self.excused_until_s = 0.0  # Until then, it is not our fault if our commands stop.
        self._steps: list[Step] = []
        self.frozen_until_s = 0.0
        self._was_misled = False
        self._had_it = False
        self._asked_s = -math.inf
        self._climbs_m_s: deque[float] = deque(maxlen=round(8.0 / SUPERVISION_S))
        self._was_ours = False
        self._needs_order = True
        self._judged_touchdowns = 0

    def _note_log(self, lines: list) -> None:
        self.diary += [(self.flight.now_s, f"    {line.message}") for line in lines]

    def wait(self, duration_s: float, until: Callable[[], object] = lambda: False) -> bool:
        for _ in range(round(duration_s / SUPERVISION_S)):
            self.flight.advance(SUPERVISION_S)
            self._note_log(self.flight.events)
            self.flight.events.clear()
            self._steps = self.flight.steps.copy()
            self.flight.steps.clear()
            now_s = self.flight.now_s
            for _, undo in (each for each in self._undoings if each[0] <= now_s):
                undo()
            self._undoings = [each for each in self._undoings if each[0] > now_s]
            self._mind_the_vehicle()
            self._judge()
            if until():
                return True
        return False

    def disturb(self, duration_s: float, undo: Callable[[], None] = lambda: None) -> None:
        self.diary.append((self.flight.now_s, f"  for {duration_s:.2f} s"))
        self.disturbed_until_s = max(self.disturbed_until_s, self.flight.now_s + duration_s)
        self._undoings.append((self.flight.now_s + duration_s, undo))

    def excuse(self, duration_s: float) -> None:
        self.excused_until_s = max(self.excused_until_s, self.flight.now_s + duration_s + 1.0)

    # What the people in the lab can see.

    @property
    def is_armed(self) -> bool:
        vehicle = self.vehicle
        return vehicle.commander.armed if self.is_px4 else vehicle.safety_pilot.radio.armed

    @property
    def is_ours(self) -> bool:
        """Whether the autopilot flies our commands."""
        if self.is_px4:
            return self.is_armed and self.vehicle.commander.mode is Px4Mode.OFFBOARD
        is_commanded = self.vehicle.firmware.is_commanded(self.flight.now_s)
        return self.is_armed and is_commanded and not self.is_taken

    @property
    def stands(self) -> bool:
        return self.flight.now_s - self._aloft_s > STANDING_S

    @property
    def has_room(self) -> bool:
        ahead = self.flight.position + ROOM_S * 2 * self.flight.velocity
        return self.stands or _passes_pillar_by_m(self.flight.position, ahead) > ROOM_M

    def place_in_reach(self, random: Random, height_m: float) -> tuple[float, float, float]:
        """A place that can be reached in a straight line, well clear of the pillar."""
        here = self.flight.position
        least_m = min(ROOM_M, 0.95 * math.hypot(*here[:2]))
        while True:
            place = np.clip(here[:2] + random.uniform(-2.5, 2.5, 2), -REACH_M, REACH_M)
            if _passes_pillar_by_m(here, place) > least_m and math.hypot(*place) > ROOM_M:
                return (place[0], place[1], height_m)

    # The pilot.

    def take_over(self, to: tuple[float, float, float]) -> None:
        self.is_taken = True
        self.vehicle.safety_pilot.take_over(to=to)

    def hand_back(self) -> None:
        self.is_taken = self.vehicle.safety_pilot.hand_back() is False
        self.excuse(0.0)  # We hear of it a moment later, and may have just withheld our commands.
        self._ours_s = self.flight.now_s

    def _mind_the_vehicle(self) -> None:
        """The pilot takes a vehicle that nobody flies, and stops it."""
        now_s, (x, y, z) = self.flight.now_s, self.flight.position
        if self.is_ours or self.is_taken or not self.is_armed:
            self._ours_s = now_s
        elif now_s - self._ours_s > PILOT_REACTION_S:
            self.diary.append((now_s, "  the pilot steps in"))
            self.take_over((x, y, max(z, 0.8) if z > LIFTED_M else -0.3))

    # The judge.

    def _judge(self) -> None:
        flight, vehicle, now_s = self.flight, self.vehicle, self.flight.now_s
        step = flight.step
        if any(BUG not in each.error and "Traceback" in each.error for each in self._steps):
            raise LabError("exception")
        if vehicle.contacts:
            raise LabError("contact", vehicle.contacts[0])
        if self.is_ours and flight.position[2] > ARENA["max"][2] + ROOM_M:
            raise LabError("flyaway")
        for touch in vehicle.touchdowns[self._judged_touchdowns :]:
            self._judged_touchdowns += 1
            if touch.speed_m_s > FALL_M_S:
                raise LabError("fall", touch)
        self._climbs_m_s.append(vehicle.velocity[2])
        alarms = (ALARMS | WARNINGS).intersection(step.faults) - {
            "controller failed"
        }  # The lab causes these.
        # A pose that freezes on the floor, or before a node starts, cannot be told from a true one.
        # To call it wrong when the vehicle moves, or when it thaws, is no false alarm.
        is_misled = now_s < self.frozen_until_s and (vehicle.on_ground or not flight.is_running)
        self._was_misled = is_misled or (self._was_misled and (self.is_armed or bool(alarms)))
        alarms -= {"mocap wrong", "mocap jumped"} if self._was_misled else set()
        if alarms and not (alarms == {"oscillation"} and self._bobs):
            raise LabError("false alarm", alarms)
        if "too little thrust" in step.reason:
            raise LabError("false alarm", step.reason)

        is_dropped = self._had_it and self.is_armed and not (self.is_ours or self.is_taken)
        if is_dropped and now_s > self.excused_until_s:
            raise LabError("abandoned")
        # An autopilot may be armed on a command that we had stopped sending by then.
        self._had_it = self.is_ours and (self._had_it or now_s - flight.commands[-1, 0] < 0.1)
        has_throttle = self.is_ours and flight.command and flight.command.throttle > 0
        if has_throttle and now_s - max(self._aloft_s, self._asked_s) > SETTLED_S:
            raise LabError("stuck mode", "it stands, and still gets throttle")

        if not vehicle.on_ground:
            self._aloft_s = now_s
        if self.stands and step.mode is not Mode.TAKING_OFF and not self._needs_order:
            self._needs_order = True
        is_called_off = bool(self._steps) and step.mode is not Mode.TAKING_OFF
        if is_called_off and self.stands and now_s > self._asked_s + 0.2:
            self.is_asked_to_fly = False
        if flight.position[2] > LIFTED_M and self._needs_order:
            if self.is_ours and not self.is_asked_to_fly and self._was_ours:
                raise LabError("unasked take-off")
            self._needs_order = False
        if vehicle.on_ground:
            self._was_ours = self.is_ours
        self._was_ours &= self.is_ours

        is_calm = now_s > self.disturbed_until_s and self.is_armed and not self.is_taken
        is_calm &= flight.supervisor.trouble is None or step.airborne
        if step.mode is not self._mode or not is_calm:
            self._mode = step.mode
            self._mode_s = now_s
        if now_s - max(self._mode_s, self._asked_s) > LONGEST_S.get(step.mode, math.inf):
            raise LabError("stuck mode", step.mode)

    @property
    def _bobs(self) -> bool:
        """Whether it has lately gone up and down, again and again."""
        fast = [math.copysign(1, climb) for climb in self._climbs_m_s if abs(climb) > BOBBING_M_S]
        return np.count_nonzero(np.diff(fast)) >= 4

    @property
    def is_board_off(self) -> bool:
        """Whether ROSflight's own tilt has run away, as it does near half a turn from its heading
        at boot. To refuse a take-off is then right."""
        if self.is_px4:
            return False
        believed = up_in_body(self.vehicle.firmware.attitude.orientation)
        return math.dist(believed, up_in_body(self.vehicle.orientation)) > BOARD_OFF_RAD

    def ask_to_fly(self, answer) -> bool:
        if accepted := bool(answer and answer.accepted):
            self.is_asked_to_fly = True
            self._asked_s = self.flight.now_s
        return accepted


def _passes_pillar_by_m(start, end) -> float:
    return float(np.hypot(*np.linspace(start[:2], end[:2], 20).T).min())
