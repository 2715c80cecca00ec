"""The flight modes as a table: every state, every event, and every transition between states.

`events.py` says when each event holds, and `Controller.begin` starts each task.
`docs/generate_modes.py` draws the table for the manual.
"""

from collections.abc import Collection
from enum import Enum
from logging import ERROR, INFO, WARNING
from typing import NamedTuple

from mav_nmpc.flight.step import Mode


class Output(Enum):
    """What is sent to the autopilot."""

    NOTHING = "nothing"
    IDLE = "idle"
    CUT = "idle, with no attitude loop"
    RAMP = "a rising throttle"
    PLAN = "the plan"


class State(Enum):
    """A state, with the mode that users see, whether the vehicle flies, and what is sent.

    Nothing is sent while the vehicle may be flying unseen, because idle would drop it. Under the
    pilot, a plan that stops the vehicle is sent, so that it is ready for the hand-back. That is
    withheld from a vehicle that we could not fly, since with no commands it stays with its pilot.
    States that are alike in all three need a note, since an Enum would otherwise make them one.
    """

    __hash__ = object.__hash__  # Enum's own is slow, and each control step looks states up in sets.

    WAITING = (Mode.WAITING, False, Output.NOTHING)
    WAITING_IN_AIR = (Mode.WAITING, True, Output.NOTHING)
    WAITING_AT_IDLE = (Mode.WAITING, False, Output.IDLE)
    DISARMED = (Mode.DISARMED, False, Output.IDLE)
    IDLE = (Mode.IDLE, False, Output.IDLE)
    STOPPED = (Mode.IDLE, False, Output.CUT)
    SPINNING_UP = (Mode.TAKING_OFF, False, Output.RAMP)
    CLIMBING = (Mode.TAKING_OFF, True, Output.PLAN)
    HOLDING = (Mode.HOLDING, True, Output.PLAN)
    FLYING = (Mode.FLYING, True, Output.PLAN)
    TRACKING = (Mode.TRACKING, True, Output.PLAN)
    LANDING = (Mode.LANDING, True, Output.PLAN)
    BLIND_DESCENT = (Mode.BLIND_DESCENT, True, Output.PLAN)
    BLIND_LANDING = (Mode.BLIND_DESCENT, True, Output.PLAN, "lands even if the mocap returns")
    CHECKING_MOCAP = (Mode.BLIND_DESCENT, True, Output.PLAN, "goes on if the mocap passes")
    MANUAL_ON_GROUND = (Mode.OVERRIDDEN, False, Output.IDLE)
    MANUAL_IN_AIR = (Mode.OVERRIDDEN, True, Output.PLAN)
    WITHHELD = (Mode.OVERRIDDEN, True, Output.NOTHING)

    def __init__(self, mode: Mode, airborne: bool, output: Output, note: str = "") -> None:
        self.mode, self.airborne, self.output, self.note = mode, airborne, output, note


class Event(Enum):
    """An order, or something that holds in a control step."""

    __hash__ = object.__hash__

    TAKEOFF = "order: take off"
    GOAL = "order: a goal"
    TRAJECTORY = "order: a trajectory"
    HOLD = "order: hold"
    LAND = "order: land"

    DISARMED = "disarmed"
    UNSEEN = "armed, with no mocap"
    TAKEN_UNSEEN = "the pilot has it, with no mocap"
    UNFIT = "the pilot has it, in the air, and we could not fly it"
    TAKEN_IN_AIR = "the pilot has it, in the air"
    TAKEN_ON_GROUND = "the pilot has it, on the ground"
    OURS_IN_AIR = "we have it, in the air"
    OURS_ON_GROUND = "we have it, on the ground"

    FALLING = "it falls"
    LIFTED = "it has lifted"
    STATUS_STOPPED = "the status has stopped"
    UNHEARD = "our commands do not arrive"
    UNWATCHED = "the pose has frozen, and there is no IMU"
    FULL_THROTTLE = "the throttle is at its top"
    CLEAR_FOR_GOAL = "high enough, and a goal waits"
    CLEAR_FOR_TRAJECTORY = "high enough, and a trajectory waits"
    AT_TOP = "the climb is over"
    AT_REST = "it has come to rest"
    TRAJECTORY_ENDED = "the trajectory has ended"
    MUST_LAND = "there is a reason to land (see `landing.py`)"
    TOUCHED_DOWN = "it has touched down"
    BORNE = "it has crashed, hangs or lies over"
    MOCAP_JUMPED = "the mocap has jumped"
    ATTITUDE_JUMPED = "the mocap's attitude has jumped"
    MOCAP_LOST = "the mocap is lost or wrong"
    MOCAP_BACK = "the mocap is back"
    BACK_FOR_GOAL = "the mocap is back, and a goal waits"
    BACK_FOR_TRAJECTORY = "the mocap is back, and a trajectory waits"
    SEEN_ON_GROUND = "the mocap is back, and shows it down"


class Task(Enum):
    """What the navigator starts to do on a transition."""

    SAME = "goes on"
    DRIFT = "follows no reference"
    STOP = "brakes and hovers"
    CATCH = "returns to the height that it fell from"
    RETURN = "returns to where it was to be"
    CLIMB = "climbs straight up"
    FLY = "flies to the goal"
    FOLLOW = "tracks the trajectory"
    LAND = "lands on a clear place"
    SINK = "brakes and goes straight down"


class Transition(NamedTuple):
    """One row of the table. `machine.py` fills in the names in braces of the logged reason."""

    sources: Collection[State]
    event: Event
    target: State
    task: Task
    reason: str = ""
    level: int = INFO


S, E, T = State, Event, Task
ANY = frozenset(State)
ON_GROUND = frozenset(state for state in State if not state.airborne)
UNDECIDED = frozenset({S.WAITING, S.WAITING_IN_AIR, S.WAITING_AT_IDLE})
MANUAL = frozenset({S.MANUAL_ON_GROUND, S.MANUAL_IN_AIR, S.WITHHELD})
BLIND = frozenset({S.BLIND_DESCENT, S.BLIND_LANDING, S.CHECKING_MOCAP})
ALOFT = frozenset({S.HOLDING, S.FLYING, S.TRACKING})
SIGHTED = ALOFT | {S.CLIMBING, S.LANDING}
STEERED = SIGHTED | BLIND
NO_STATUS = "the flight controller's status has stopped"

# fmt: off
_ROWS = (
    # Who has the vehicle. These rows come first, because the first row that matches wins.
    (ANY - {S.DISARMED},    E.DISARMED,        S.DISARMED,         T.DRIFT, "the flight controller is disarmed"),
    (ON_GROUND - {S.WAITING}, E.TAKEN_UNSEEN,  S.WAITING,          T.DRIFT, "armed, but there is no mocap"),
    (ON_GROUND - UNDECIDED, E.UNSEEN,          S.WAITING_AT_IDLE,  T.DRIFT, "armed, but there is no mocap"),
    (ANY - {S.MANUAL_IN_AIR}, E.TAKEN_IN_AIR,  S.MANUAL_IN_AIR,    T.DRIFT, "{takeover}", WARNING),
    (ANY - {S.MANUAL_ON_GROUND}, E.TAKEN_ON_GROUND, S.MANUAL_ON_GROUND, T.DRIFT, "{takeover}", WARNING),
    (ANY - {S.WITHHELD},    E.UNFIT,           S.WITHHELD,         T.DRIFT, "{takeover}", WARNING),
    (UNDECIDED,             E.OURS_IN_AIR,     S.HOLDING,          T.STOP,  "started in the air"),
    (MANUAL - ON_GROUND,    E.OURS_IN_AIR,     S.HOLDING,          T.STOP,  "the pilot handed back"),
    (ON_GROUND - {S.IDLE, S.STOPPED, S.SPINNING_UP} | {S.WITHHELD}, E.OURS_ON_GROUND, S.IDLE, T.DRIFT, "armed and at rest"),
    ({S.IDLE, S.SPINNING_UP}, E.FALLING,         S.HOLDING,          T.CATCH, "the vehicle is falling, so it is in the air", WARNING),
    (ANY - {S.STOPPED, S.DISARMED}, E.BORNE,   S.STOPPED,          T.DRIFT, "it has crashed, hangs or lies over", ERROR),

    # Taking off.
    ({S.IDLE},              E.TAKEOFF,         S.SPINNING_UP,      T.SAME,  "{order}"),
    ({S.IDLE, S.SPINNING_UP}, E.GOAL,          S.SPINNING_UP,      T.SAME,  "{order}"),
    ({S.IDLE, S.SPINNING_UP}, E.TRAJECTORY,    S.SPINNING_UP,      T.SAME,  "{order}"),
    ({S.SPINNING_UP},       E.HOLD,            S.IDLE,             T.DRIFT, "asked to hold before it had lifted"),
    ({S.SPINNING_UP},       E.LAND,            S.IDLE,             T.DRIFT, "{order}"),
    ({S.SPINNING_UP},       E.LIFTED,          S.CLIMBING,         T.CLIMB),
    ({S.SPINNING_UP},       E.MOCAP_LOST,      S.IDLE,             T.DRIFT, "{blindness}, before lift-off", WARNING),
    ({S.SPINNING_UP},       E.ATTITUDE_JUMPED, S.IDLE,             T.DRIFT, "the mocap's attitude has jumped, before lift-off", WARNING),
    ({S.SPINNING_UP},       E.STATUS_STOPPED,  S.IDLE,             T.DRIFT, NO_STATUS, WARNING),
    ({S.SPINNING_UP},       E.UNHEARD,         S.IDLE,             T.DRIFT, "the flight controller does not hear us", WARNING),
    ({S.SPINNING_UP},       E.UNWATCHED,       S.IDLE,             T.DRIFT, "the pose has frozen and there is no IMU, so a lift-off would go unseen", WARNING),
    ({S.SPINNING_UP},       E.FULL_THROTTLE,   S.IDLE,             T.DRIFT, "the vehicle does not lift at full throttle", ERROR),

    # Coming down. A landing is decided here, and `planning/descent.py` chooses its place.
    (STEERED,               E.TOUCHED_DOWN,    S.IDLE,             T.DRIFT, "touched down"),
    (SIGHTED - {S.LANDING}, E.MOCAP_JUMPED,    S.CHECKING_MOCAP,   T.SINK,  "the mocap has jumped, and must show that it still follows the vehicle", WARNING),
    ({S.CHECKING_MOCAP},    E.MUST_LAND,       S.BLIND_LANDING,    T.SAME),
    ({S.CHECKING_MOCAP},    E.BACK_FOR_GOAL,   S.FLYING,           T.FLY,   "the mocap follows the vehicle"),
    ({S.CHECKING_MOCAP},    E.BACK_FOR_TRAJECTORY, S.TRACKING,     T.FOLLOW, "the mocap follows the vehicle"),
    ({S.CHECKING_MOCAP},    E.MOCAP_BACK,      S.HOLDING,          T.RETURN, "the mocap follows the vehicle"),
    ({S.LANDING},           E.MOCAP_LOST,      S.BLIND_LANDING,    T.SINK,  "{blindness}", ERROR),
    (SIGHTED - {S.LANDING}, E.MOCAP_LOST,      S.BLIND_DESCENT,    T.SINK,  "{blindness}", ERROR),
    ({S.BLIND_LANDING},     E.MOCAP_BACK,      S.LANDING,          T.LAND,  "{resumed_landing}"),
    ({S.BLIND_DESCENT},     E.SEEN_ON_GROUND,  S.LANDING,          T.LAND,  "it is down already"),
    ({S.BLIND_DESCENT},     E.MOCAP_BACK,      S.HOLDING,          T.STOP,  "mocap is back"),
    (SIGHTED - {S.LANDING}, E.MUST_LAND,       S.LANDING,          T.LAND,  "{must_land}"),
    (SIGHTED - {S.LANDING}, E.LAND,            S.LANDING,          T.LAND,  "{order}"),
    ({S.LANDING},           E.LAND,            S.LANDING,          T.SAME),
    (BLIND,                 E.LAND,            S.BLIND_LANDING,    T.SAME),

    # Flying. An order that comes during the climb waits until the vehicle is clear of the ground.
    ({S.CLIMBING},          E.GOAL,            S.CLIMBING,         T.SAME),
    ({S.CLIMBING},          E.TRAJECTORY,      S.CLIMBING,         T.SAME),
    ({S.CLIMBING},          E.CLEAR_FOR_GOAL,  S.FLYING,           T.FLY,    "clear of the ground"),
    ({S.CLIMBING},          E.CLEAR_FOR_TRAJECTORY, S.TRACKING,    T.FOLLOW, "clear of the ground"),
    ({S.CLIMBING},          E.AT_TOP,          S.HOLDING,          T.SAME,   "took off"),
    (ALOFT | {S.LANDING},   E.GOAL,            S.FLYING,           T.FLY,    "{order}"),
    (ALOFT | {S.LANDING},   E.TRAJECTORY,      S.TRACKING,         T.FOLLOW, "{order}"),
    (SIGHTED,               E.HOLD,            S.HOLDING,          T.STOP,   "{order}"),
    ({S.FLYING},            E.AT_REST,         S.HOLDING,          T.SAME,   "{arrival}"),
    ({S.TRACKING},          E.TRAJECTORY_ENDED, S.FLYING,          T.FLY,    "the trajectory has ended"),
)
# fmt: on
TRANSITIONS = tuple(Transition(*row) for row in _ROWS)
_LEAVING = {state: [row for row in TRANSITIONS if state in row.sources] for state in State}


def transition(state: State, events: Collection[Event]) -> Transition | None:
    """The first row that leaves this state on one of these events."""
    return next((row for row in _LEAVING[state] if row.event in events), None)
