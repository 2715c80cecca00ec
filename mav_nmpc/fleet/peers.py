"""What has been heard of each vehicle of the fleet."""

import math
from collections import deque
from collections.abc import Iterator

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.signals import SUPERVISION_S, SharedPlan
from mav_nmpc.common.vectors import Vector3
from mav_nmpc.config import Config
from mav_nmpc.fleet.course import Course
from mav_nmpc.fleet.intent import Intent, Stance
from mav_nmpc.fleet.separating_plane import plane_between
from mav_nmpc.solver.scene import Obstacle, new_id

SILENT_S = 0.5  # A link that loses a third of all plans hardly ever has a gap this long.
SEPARATED_S = 2.0  # A separating plane is drawn until the peer's plan is this old.
INTENT_S = 3.0  # A peer whose plans come without intents for this long is another program.
AVERAGED_PLANS, AVERAGED_S = 4, 0.32
"""On a slow link each plan answers an earlier one and they drift apart, so we use their mean."""
MAX_DT_S, MAX_RADIUS_M = 10.0, 100.0  # A plan with larger values is not meant seriously.


class Peer:
    """Another vehicle: its recent plans, oldest first, and its intent if it has told one.

    It `is_member` if it flew by the fleet's rules when it was last heard.
    """

    def __init__(self, course: Course, now_s: float) -> None:
        self.name, self.id, self.plane_id = course.plan.vehicle, new_id(), new_id()
        self.recent: deque[Course] = deque(maxlen=AVERAGED_PLANS)
        self.intent: Intent | None = None
        self._intent_s = -math.inf
        self.hear(course, now_s)

    def hear(self, course: Course, now_s: float) -> None:
        self.recent.append(course)
        self.course, self.heard_s = course, now_s
        self.position: Vector3 = course.plan.positions[0].tolist()
        if now_s - self._intent_s > INTENT_S:
            self.intent = None
        self.is_member = self.intent is not None and course.plan.cooperates

    def hear_intent(self, intent: Intent, now_s: float) -> None:
        self.intent, self._intent_s = intent, now_s
        self.is_member = self.course.plan.cooperates

    def is_silent(self, now_s: float) -> bool:
        return now_s - self.heard_s > SILENT_S

    def stance(self, now_s: float) -> Stance:
        is_current = self.is_member and now_s - self.heard_s <= SILENT_S
        if self.intent and (is_current or self.intent.stance is Stance.GROUNDED):
            return self.intent.stance
        return Stance.KEEPS_ITS_WAY


class Peers:
    """Keeps the recent plans of every vehicle in the fleet, our own among them."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._peers: dict[str, Peer] = {}
        self._own: deque[Course] = deque(maxlen=round(SEPARATED_S / SUPERVISION_S) + 1)

    def __iter__(self) -> Iterator[Peer]:
        return iter(self._peers.values())

    def __contains__(self, name: str) -> bool:
        return name in self._peers

    @property
    def own(self) -> Course | None:
        return self._own[-1] if self._own else None

    def add_own(self, plan: SharedPlan, made_s: float) -> None:
        self._own.append(Course(plan, made_s))

    def add(self, plan: SharedPlan, now_s: float, age_s: float = 0.0) -> None:
        course, known = Course(plan, now_s - age_s), self._peers.get(plan.vehicle)
        is_sound = 0.0 < plan.dt_s < MAX_DT_S and 0.0 < plan.radius_m < MAX_RADIUS_M
        if not (is_sound and len(plan.positions) and course.reach_m >= 0.0):
            problem = "is empty, not finite or out of range"
            message = f"dropped a plan of {plan.vehicle!r} that {problem}"
            self._journal.warn(now_s, message, "bad plan")
        elif known is None:
            self._peers[plan.vehicle] = Peer(course, now_s)
        elif known.course.made_s <= course.made_s:
            known.hear(course, now_s)

    def add_intent(self, intent: Intent, now_s: float) -> None:
        self._peers[intent.vehicle].hear_intent(intent, now_s)

    def negotiators(self, now_s: float) -> list[tuple[Peer, Intent]]:
        """Those that make way, and can be asked to now."""
        return [
            (peer, peer.intent)
            for peer in self
            if peer.intent and peer.stance(now_s) is Stance.MAKES_WAY
        ]

    def plane_to(self, peer: Peer, start_s: float, config: Config) -> Obstacle:
        """For a plan from `start_s`. Each of the peer's plans is paired with ours of that time."""
        theirs = [each for each in peer.recent if peer.course.made_s - each.made_s < AVERAGED_S]
        ours = [self.own_at(each.made_s) for each in theirs]
        return plane_between(ours, theirs, start_s, config, peer.plane_id)

    def own_at(self, made_s: float) -> Course:
        nearest = self._own[-1]
        for course in reversed(self._own):
            if abs(course.made_s - made_s) > abs(nearest.made_s - made_s):
                break
            nearest = course
        return nearest
