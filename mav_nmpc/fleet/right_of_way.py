"""Notices a jam, has it untangled by the vehicle with the right of way, and takes its turn."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from mav_nmpc.common.background import Background
from mav_nmpc.common.journal import Journal
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.config import Config
from mav_nmpc.fleet.headway import Headway
from mav_nmpc.fleet.intent import ALL_DONE, Intent, PassingOrder, Stance, Ticket
from mav_nmpc.fleet.jam import Jam, Party
from mav_nmpc.fleet.part import Part
from mav_nmpc.fleet.peers import Peer, Peers
from mav_nmpc.fleet.separating_plane import gap_m
from mav_nmpc.fleet.wish import Lane, Wish
from mav_nmpc.world.space import Space

NEW_GOAL_M = 0.5  # A goal that has moved less, as in a stream, is still the same.
PRESSED_S, STUCK_IN_TURN_S = 0.8, 3.0
IN_THE_WAY_GAPS, ON_THE_GOAL_GAPS, NEXT_POINTS = 1.5, 1.2, 3
"""Only a vehicle this near to the next points of the route, or to a goal at hand, holds it up."""
NOTICE_S = 0.4  # It says that it is held up for this long, in case another has the right of way.
ABSENT_S = 3.0  # An order is given up when it has waited this long for one who does not follow it.
STOPPING_S = 0.7  # An order starts each vehicle from where it will be in this time.
MOST_ORDERS, RETRY_S = 5, 15.0
"""After so many orders that got it no nearer, it counts as blocked. It then waits this long."""
SETTLED_S = 10.0  # Once it has held its goal this long, past orders no longer count.
HOLDING_S = 2.0  # After a hold it takes no turn for this long, in which the others get theirs.


class _Block(NamedTuple):
    """Where it was blocked. It waits there until the time is over, or another's goal changes."""

    position: Vector3
    until_s: float
    goals_of_others: list[object]


class RightOfWay:
    """Runs on every vehicle. `priority` counts the jams since the vehicle was last at its goal."""

    def __init__(self, journal: Journal, name: str, peers: Peers, threaded: bool) -> None:
        self.ticket, self.priority, self.is_held_up = Ticket(), 0, False
        self.part: Part | None = None
        self.blockers: tuple[str, ...] = ()
        self._journal, self._name, self._peers = journal, name, peers
        self._background: Background[tuple[PassingOrder | None]] = Background(threaded)
        self._offered: PassingOrder | None = None
        self._issued: PassingOrder | None = None
        self._issued_s, self._holds_until_s, self._last_serial = 0.0, -math.inf, 0
        self._lane: Lane | None = None
        self._block: _Block | None = None
        self._headway = Headway()
        self._noticed, self._absent, self._arrived = Stopwatch(), Stopwatch(), Stopwatch()
        self._fruitless_orders, self._nearest_m = 0, math.inf

    def close(self) -> None:
        self._background.close()

    @property
    def moves_done(self) -> int:
        return self.part.done if self.part else ALL_DONE

    def unconfirmed(self, now_s: float) -> PassingOrder | None:
        """Our own order, for as long as one of its vehicles may not have heard it."""
        order = self._issued
        if order is None or order.ticket != self.ticket or now_s - self._issued_s > 2 * ABSENT_S:
            return None
        tickets = (p.intent.ticket for p in self._peers if p.intent and p.name in order.vehicles)
        return order if any(ticket < order.ticket for ticket in tickets) else None

    def hear(self, intent: Intent) -> None:
        self._last_serial = max(self._last_serial, intent.ticket.serial)
        if (order := intent.order) and self._name in order.vehicles:
            self._offer(order)

    def begin(self) -> None:
        """Call this for each new goal, and while the vehicle does not make way."""
        self._leave()
        self._background.drop()
        self.is_held_up, self.blockers, self._block = False, (), None
        self._fruitless_orders, self._nearest_m = 0, math.inf

    def hold(self, now_s: float) -> None:
        self.begin()
        self._holds_until_s = now_s + HOLDING_S

    def update(
        self, own: Intent, wish: Wish, position: Vector3, space: Space, config: Config
    ) -> Lane | None:
        now_s = space.time_s
        if (made := self._background.take(now_s)) is not None:
            if order := made[0]:
                self._issue(order, now_s)
            else:
                self._give_up(own, position, now_s, config)
        if self._offered:
            self._adopt(self._offered, own, now_s)
        if own.stance is not Stance.MAKES_WAY or self._waits_at_block(position, now_s):
            return self._lane
        if self.part:
            is_held_up = self._take_turn(self.part, position, now_s, config)
        else:
            is_held_up = self._is_jammed(own, wish, position, now_s, config)
        self.is_held_up = is_held_up or self._background.busy
        is_due = self._noticed.held_s(self.is_held_up, now_s) > NOTICE_S
        if is_due and not self._background.busy:
            others = self._peers.negotiators(now_s)
            if not any(intent.is_held_up and intent.rank < own.rank for _, intent in others):
                self._convene(own, others, position, space, config)
        return self._lane

    def _issue(self, order: PassingOrder, now_s: float) -> None:
        """If it needs no other vehicle, the guide can do as well."""
        if len(order.vehicles) > 1:
            self._issued, self._issued_s = order, now_s
            self._offer(order)
        else:
            self._leave()

    def _offer(self, order: PassingOrder) -> None:
        if order.ticket > (self._offered.ticket if self._offered else self.ticket):
            self._offered = order

    def _adopt(self, order: PassingOrder, own: Intent, now_s: float) -> None:
        self._leave()
        self._background.drop()
        self.ticket, self._offered, self._block = order.ticket, None, None
        if self._fruitless_orders < MOST_ORDERS:
            self.blockers = ()
        part, is_free = Part(order, self._name), now_s > self._holds_until_s
        if (
            is_free
            and own.stance is Stance.MAKES_WAY
            and math.dist(part.goal, own.goal) <= NEW_GOAL_M
        ):
            self.part, self.priority = part, self.priority + 1
            self._fruitless_orders += 1
            others = ", ".join(sorted(set(order.vehicles) - {self._name}))
            self._journal.say(now_s, f"taking turns with {others}, to undo a jam")

    def _leave(self) -> None:
        self.part = self._lane = None
        self._headway, self._absent, self._arrived = Headway(), Stopwatch(), Stopwatch()

    def _waits_at_block(self, position: Vector3, now_s: float) -> bool:
        """The blockers stay named after the wait, until the vehicle gets on."""
        if (block := self._block) is None:
            return False
        if now_s < block.until_s:
            if block.goals_of_others == self._goals_of_others(now_s):
                return True
            self._block = block._replace(until_s=now_s)
        if self._lane:
            self._leave()
        if math.dist(position, block.position) > 2 * NEW_GOAL_M:
            self.blockers, self._block = (), None
        return False

    def _take_turn(self, part: Part, position: Vector3, now_s: float, config: Config) -> bool:
        """Returns whether it is stuck although it is its turn."""
        following = {
            peer.name: intent.moves_done
            for peer in self._peers
            if (intent := peer.intent) and intent.ticket == self.ticket
        }
        still_s = self._headway.still_s(position, not part.may_move, now_s, config)
        if part.advance(position, still_s > PRESSED_S, following):
            self._lane = Lane(part.lane)
        awaited = set() if part.may_move else set(part.awaited(following))
        present = {peer.name for peer in self._peers if not peer.is_silent(now_s)}
        is_absent = not awaited <= present & following.keys()
        if part.is_over or self._absent.held_s(is_absent, now_s) > ABSENT_S:
            self._leave()
        return self.part is not None and still_s > STUCK_IN_TURN_S

    def _is_jammed(
        self, own: Intent, wish: Wish, position: Vector3, now_s: float, config: Config
    ) -> bool:
        is_lacking = self._headway.is_lacking(wish, position, now_s, config)
        if self._headway.has_arrived:
            self.priority, self.blockers, self._block = 0, (), None
        if self._arrived.held_s(math.dist(position, own.goal) < NEW_GOAL_M, now_s) > SETTLED_S:
            self._fruitless_orders, self._nearest_m = 0, math.inf
        if not is_lacking:
            return False
        points, most = np.vstack([position, own.route[:NEXT_POINTS]]), IN_THE_WAY_GAPS
        if math.dist(position, own.route[-1]) < NEW_GOAL_M:
            points, most = own.route[-1:], ON_THE_GOAL_GAPS
        return min(self._gaps_away(points, now_s, config).values(), default=math.inf) < most

    def _convene(
        self,
        own: Intent,
        others: list[tuple[Peer, Intent]],
        position: Vector3,
        space: Space,
        config: Config,
    ) -> None:
        now_s, away_m = space.time_s, math.dist(position, own.goal)
        if away_m < self._nearest_m - NEW_GOAL_M:
            is_first = self._nearest_m == math.inf
            self._fruitless_orders, self._nearest_m = (
                self._fruitless_orders if is_first else 0,
                away_m,
            )
        has_waited = self._block is not None
        if (self._fruitless_orders >= MOST_ORDERS and not has_waited) or self._peers.own is None:
            self._give_up(own, position, now_s, config)
            return
        courses = [(self._peers.own, own), *((peer.course, intent) for peer, intent in others)]
        parties = [
            Party(
                intent,
                course.plan.radius_m,
                np.vstack([course.at(now_s + STOPPING_S), intent.route]),
            )
            for course, intent in courses
        ]
        from mav_nmpc.fleet.untangling import untangle  # Only the node of a fleet has loaded it.

        self._last_serial += 1
        jam = Jam(Ticket(self._last_serial, self._name), parties, space, config)
        job = partial(untangle, jam, self._background.pause)
        self._background.start(lambda: (job(),), now_s)

    def _give_up(self, own: Intent, position: Vector3, now_s: float, config: Config) -> None:
        self._leave()
        away = self._gaps_away(np.vstack([position, own.route]), now_s, config)
        most = min(max(min(away.values(), default=0.0), 1.0), IN_THE_WAY_GAPS)
        self.blockers = tuple(sorted(name for name, gaps in away.items() if gaps <= most))
        self._block = _Block(position, now_s + RETRY_S, self._goals_of_others(now_s))
        self._lane = Lane(np.array([position])) if self.blockers else None
        self.is_held_up = False

    def _goals_of_others(self, now_s: float) -> list[object]:
        return [
            (peer.name, [round(each / NEW_GOAL_M) for each in intent.goal])
            for peer, intent in self._peers.negotiators(now_s)
        ]

    def _gaps_away(self, points: Array, now_s: float, config: Config) -> dict[str, float]:
        """How far each vehicle that makes way is from these points, in units of the gap to it."""
        radius_m, away = self._peers.own.plan.radius_m if self._peers.own else 0.0, {}
        for peer, _ in self._peers.negotiators(now_s):
            gap = gap_m(radius_m, peer.course.plan.radius_m, config)
            away[peer.name] = math.sqrt((((points - peer.position) / gap) ** 2).sum(axis=1).min())
        return away
