"""A vehicle as a member of its fleet: what it hears, what it does about it, and what it says."""

import math
from operator import attrgetter

import numpy as np

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.signals import SharedPlan
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.config import Config
from mav_nmpc.estimation.values import StateEstimate
from mav_nmpc.fleet.intent import MAX_ROUTE_POINTS, Intent, Stance
from mav_nmpc.fleet.neighbours import Neighbourhood, Neighbours, Ourselves
from mav_nmpc.fleet.peers import Peers
from mav_nmpc.fleet.quorum import Quorum
from mav_nmpc.fleet.right_of_way import NEW_GOAL_M, RightOfWay
from mav_nmpc.fleet.roles import PARKED_M
from mav_nmpc.fleet.wash import Washes
from mav_nmpc.fleet.wish import Lane, Wish
from mav_nmpc.solver.scene import Obstacle
from mav_nmpc.world.company import ALONE
from mav_nmpc.world.space import Space

INTENT_PERIOD_S = 0.2  # An intent is repeated this often, and sent at once if it changes.
ROUTE_STRIDE, ROUTE_POINTS = 8, 50  # Of a route, these points are told: the next 40 m.
TOUCHING_DOWN = 1e3  # This priority keeps its place for a vehicle that is nearly down.
BLOCKED_S, AT_END_M = 2.0, 0.3
"""A vehicle that stands may be about to leave, so it blocks only one that has waited before it."""
LEAST_SPEED_M_S = 1.0  # It may have set out unheard, and must then be back soon.
STREAM_S = 3.0  # Orders that follow each other sooner come from a program, which sees nothing.

_news = attrgetter("stance", "is_held_up", "unheard", "ticket", "moves_done")


def _thinned(points: Array, stride: int) -> Array:
    """The last is kept."""
    return points[(len(points) - 1) % stride :: stride]


class Member:
    """The one door to the fleet for the controller."""

    def __init__(self, journal: Journal, name: str, threaded: bool) -> None:
        self.name = name
        self._journal = journal
        self._peers = peers = Peers(journal)
        washes = Washes(journal)
        self.note_thrust = washes.note_thrust
        self._neighbourhood = Neighbourhood(journal, peers, washes)
        self._quorum = Quorum(journal, name, peers)
        self._right_of_way = RightOfWay(journal, name, peers, threaded)
        self._wish, self._goal = Wish(Stance.GROUNDED), (0.0, 0.0, 0.0)
        self._intent = self._told = Intent(name, Stance.GROUNDED)
        self._told_s, self._landing_from_m = -math.inf, 0.0
        self._is_aloft = self._is_sent_on = False
        self._ordered_s = -math.inf
        self._stop: Lane | None = None
        self._waiting = Stopwatch()
        self.blockers: tuple[str, ...] = ()

    def close(self) -> None:
        self._right_of_way.close()

    def hear_plan(self, plan: SharedPlan, now_s: float, age_s: float) -> None:
        if plan.vehicle != self.name:
            self._peers.add(plan, now_s, age_s)

    def hear_intent(self, intent: Intent, now_s: float) -> None:
        if not intent.is_sound:
            message = f"dropped an intent of {intent.vehicle!r} that is not finite or not whole"
            self._journal.warn(now_s, message, "bad intent")
        elif intent.vehicle in self._peers:
            self._peers.add_intent(intent, now_s)
            self._right_of_way.hear(intent)

    def note_order(self, is_hold: bool, now_s: float) -> None:
        """Call this for each hold, goal and trajectory that is accepted."""
        is_deliberate, self._ordered_s = now_s - self._ordered_s > STREAM_S, now_s
        self._is_sent_on = is_deliberate and not is_hold
        if is_hold:
            self._right_of_way.hold(now_s)
        elif is_deliberate:
            self._right_of_way.begin()

    @property
    def takes_turns(self) -> bool:
        return self._right_of_way.part is not None

    def neighbours(self, position: Vector3, now_s: float, config: Config) -> Neighbours:
        if not config.fleet.enabled:
            return Neighbours(ALONE, [], math.inf)
        is_away = self.takes_turns or math.dist(position, self._intent.goal) > PARKED_M
        we = Ourselves(self._intent, position, self._is_aloft and is_away, self._quorum.is_alone)
        return self._neighbourhood.survey(we, now_s, config)

    def separating_planes(self, near: Neighbours, start_s: float, config: Config) -> list[Obstacle]:
        return [self._peers.plane_to(peer, start_s, config) for peer in near.separated]

    def declare(self, wish: Wish, is_aloft: bool, height_m: float, now_s: float) -> None:
        """Call this in each control step, before `neighbours` and `negotiate`."""
        is_new = math.dist(wish.goal, self._goal) > NEW_GOAL_M
        self._wish, self._goal = wish, wish.goal if is_new else self._goal
        self._is_aloft = is_aloft
        self._quorum.update(is_aloft, self._is_sent_on or wish.stance is Stance.GROUNDED, now_s)
        self._is_sent_on = False
        stance = Stance.KEEPS_ITS_WAY if self._quorum.is_cut_off else wish.stance
        if is_new or stance is not Stance.MAKES_WAY:
            self._right_of_way.begin()
        if stance is not Stance.LANDING:
            self._landing_from_m, priority = height_m, float(self._right_of_way.priority)
        else:
            priority = TOUCHING_DOWN if wish.is_touching_down else -self._landing_from_m
        self._intent = Intent(self.name, stance, wish.goal, self._route(), priority)

    def negotiate(self, vehicle: StateEstimate, space: Space, config: Config) -> Lane | None:
        """The lane to fly in place of the task at hand, if the fleet's rules ask for one."""
        now_s, wish, own = space.time_s, self._wish, self._peers.own
        lane = self._right_of_way.update(self._intent, wish, vehicle.position, space, config)
        if not (self._quorum.is_cut_off and own):
            self._stop = None
        elif self._stop is None:
            speed_m_s = max(math.hypot(*vehicle.velocity), LEAST_SPEED_M_S)
            self._stop = Lane(self._quorum.way_to_stop(now_s), speed_m_s)
        waited_s = self._waiting.held_s(bool(wish.blockers) and wish.left_m < AT_END_M, now_s)
        self._note(wish.blockers if waited_s > BLOCKED_S else self._right_of_way.blockers, now_s)
        return self._stop or lane

    def share(self, plan: SharedPlan, now_s: float) -> Intent | None:
        """Takes note of the plan that is sent. Returns the intent, if one is due beside it."""
        self._peers.add_own(plan, now_s)
        rules, told = self._right_of_way, self._told
        intent = self._intent._replace(
            is_held_up=rules.is_held_up,
            unheard=self._quorum.unheard,
            ticket=rules.ticket,
            moves_done=rules.moves_done,
        )
        is_same = _news(intent) == _news(told) and math.dist(told.goal, intent.goal) < NEW_GOAL_M
        if is_same and now_s - self._told_s < INTENT_PERIOD_S - 1e-3:
            return None
        self._told, self._told_s = intent._replace(order=rules.unconfirmed(now_s)), now_s
        return self._told

    def _route(self) -> Array:
        part, wish = self._right_of_way.part, self._wish
        if part:
            left = part.points[min(part.done, len(part.points) - 1) :]
            return _thinned(left, math.ceil(len(left) / MAX_ROUTE_POINTS))
        if wish.route is not None:
            return _thinned(wish.route, ROUTE_STRIDE)[:ROUTE_POINTS]
        return np.array([wish.goal]) if wish.stance is Stance.MAKES_WAY else np.empty((0, 3))

    def _note(self, blockers: tuple[str, ...], now_s: float) -> None:
        if blockers != self.blockers:
            self._journal.clear(f"blocked by {', '.join(self.blockers)}")
            self.blockers, names = blockers, ", ".join(blockers)
            message = f"the way to the goal is blocked by {names}, and no way past was found"
            self._journal.fault(now_s, f"blocked by {names}", bool(blockers), message)
