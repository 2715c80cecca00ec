"""Multi-agent path finding: which vehicle moves to which place of a roadmap, in which order.

The search is LaCAM over PIBT with its swap rule (Okumura, "Improving LaCAM for Scalable Eventually
Optimal Multi-Agent Pathfinding", IJCAI 2023). Unlike there, a place must be left before it is
entered, so the moves can be made one after another, each as late as a slow link needs.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from random import Random
from typing import NamedTuple

Places = tuple[int, ...]  # This is where each vehicle is.
TIE_M = 0.2  # Between places that are about as near to the goal, chance decides.


class Agent(NamedTuple):
    """One vehicle's view of the roadmap. Both lists have an entry for each place."""

    start: int
    goal: int
    neighbours: Sequence[Sequence[int]]
    to_goal_m: Sequence[float]


class Move(NamedTuple):
    """An agent goes to a neighbouring place."""

    agent: int
    place: int


class _Node(NamedTuple):
    """A state of the search. Each of `choices` fixes the next places of the first few agents."""

    places: Places
    waited: Sequence[int]
    parent: "_Node | None"
    choices: deque[Places]


def find_moves(
    agents: Sequence[Agent], random: Random, most_steps: int, pause: Callable[[], None]
) -> list[Move] | None:
    """None if there are none, or none were found. Earlier agents have the right of way."""
    starts, goals = tuple(each.start for each in agents), tuple(each.goal for each in agents)
    root = _Node(starts, [0] * len(agents), None, deque([()]))
    stack, seen = [root], {starts: root}
    for _ in range(most_steps):
        while stack and not stack[-1].choices:
            stack.pop()
        if not stack:
            break
        if (node := stack[-1]).places == goals:
            return _without_loops(starts, _moves_to(node))
        pause()
        ranked = sorted(range(len(agents)), key=lambda agent: -node.waited[agent])
        fixed = node.choices.popleft()
        if len(fixed) < len(agents):
            agent = ranked[len(fixed)]
            options = [node.places[agent], *agents[agent].neighbours[node.places[agent]]]
            random.shuffle(options)
            node.choices.extend((*fixed, place) for place in options)
        if (places := _Step(agents, node.places, random).take(ranked, fixed)) is None:
            continue
        if places not in seen:
            pairs = zip(node.waited, places, goals, strict=True)
            waited = [0 if place == goal else count + 1 for count, place, goal in pairs]
            seen[places] = _Node(places, waited, node, deque([()]))
        stack.append(seen[places])
    return None


class _Step:
    """One step of PIBT: an agent that is in the way inherits the right of way, and moves first."""

    def __init__(self, agents: Sequence[Agent], places: Places, random: Random) -> None:
        self._agents, self._places, self._random = agents, places, random
        self._occupant = {place: agent for agent, place in enumerate(places)}
        self._next: dict[int, int] = {}
        self._reserved: set[int] = set()

    def take(self, ranked: Sequence[int], fixed: Places) -> Places | None:
        if not all(map(self._reserve, ranked, fixed)):
            return None
        if not all(agent in self._next or self._advance(agent) for agent in ranked):
            return None
        return tuple(self._next[agent] for agent in range(len(ranked)))

    def _reserve(self, agent: int, place: int) -> bool:
        """Refuses a place that is taken, or that would close a ring in which none can go first."""
        if place in self._reserved:
            return False
        ahead = None if place == self._places[agent] else self._occupant.get(place)
        while ahead is not None and ahead != agent and ahead in self._next:
            ahead = self._occupant.get(self._next[ahead])
        if ahead == agent:
            return False
        self._next[agent] = place
        self._reserved.add(place)
        return True

    def _advance(self, agent: int) -> bool:
        here, (_, _, neighbours, to_goal_m) = self._places[agent], self._agents[agent]
        options = [here, *neighbours[here]]
        options.sort(key=lambda place: to_goal_m[place] + TIE_M * self._random.random())
        if (partner := self._swap_partner(agent, options[0])) is not None:
            options.reverse()
        for place in options:
            if not self._reserve(agent, place):
                continue
            other = self._occupant.get(place)
            if other is not None and other not in self._next and not self._advance(other):
                continue
            if partner is not None and partner not in self._next and place == options[0]:
                can_follow = here in self._agents[partner].neighbours[self._places[partner]]
                self._reserve(partner, here if can_follow else self._places[partner])
            return True
        self._next[agent] = here
        self._reserved.add(here)
        return False

    def _swap_partner(self, agent: int, wanted: int) -> int | None:
        """The agent that this one must lead back to a junction, since pushing leads nowhere."""
        here = self._places[agent]
        if wanted == here:
            return None
        ahead = self._occupant.get(wanted)
        pairs = [] if ahead is None or ahead in self._next else [(agent, ahead)]
        behind = (self._occupant.get(place) for place in self._agents[agent].neighbours[here])
        pairs += [(other, agent) for other in behind if other not in (None, ahead)]
        for pusher, pushed in pairs:
            if self._must_swap(pusher, pushed, here, wanted):
                has_junction = any(count > 1 for _, _, count in self._lane(agent, wanted, here))
                return (pushed if pusher == agent else pusher) if has_junction else None
        return None

    def _must_swap(self, pusher: int, pushed: int, back: int, front: int) -> bool:
        """Whether the two would still be in each other's way, after all the pushing that helps."""
        pusher_m, pushed_m = self._agents[pusher].to_goal_m, self._agents[pushed].to_goal_m
        for last, place, count in self._lane(pusher, back, front):
            back, front = last, place
            if pusher_m[front] >= pusher_m[back]:
                break
            if count > 1:
                return False
        is_pushing = pusher_m[back] == 0.0 or pusher_m[front] < pusher_m[back]
        return is_pushing and pushed_m[back] < pushed_m[front]

    def _lane(self, agent: int, last: int, place: int) -> Iterator[tuple[int, int, int]]:
        """Walks a lane to its end or a junction. Yields each step, and the number of ways on."""
        neighbours, first = self._agents[agent].neighbours, last
        while True:
            ways = [
                way
                for way in neighbours[place]
                if way != last and not (len(neighbours[way]) == 1 and self._is_home(way))
            ]
            yield last, place, len(ways)
            if len(ways) != 1 or ways[0] == first:
                return
            last, place = place, ways[0]

    def _is_home(self, place: int) -> bool:
        return place in self._occupant and self._agents[self._occupant[place]].goal == place


def _moves_to(node: _Node) -> list[Move]:
    states = [node.places]
    while node.parent:
        states.append((node := node.parent).places)
    moves, places = [], list(states[-1])
    for wanted in reversed(states):
        while ready := [agent for agent, place in enumerate(wanted) if place not in places]:
            for agent in ready:
                places[agent] = wanted[agent]
                moves.append(Move(agent, wanted[agent]))
    return moves


def _without_loops(starts: Places, moves: list[Move]) -> list[Move]:
    """An agent that comes back to a place which nobody has used meanwhile waits there instead."""
    count = math.inf
    while len(moves) < count:
        count = len(moves)
        kept = [Move(*start) for start in enumerate(starts)] + moves
        trails: list[list[int]] = [[] for _ in starts]
        visits: dict[int, list[int]] = {}
        for index, (agent, place) in enumerate(kept):
            trail, before = trails[agent], visits.setdefault(place, [])
            if before and kept[before[-1]].agent == agent:
                while trail[-1] != before[-1]:
                    visits[kept[trail[-1]].place].remove(trail.pop())
            else:
                trail.append(index)
                before.append(index)
        moves = [kept[index] for index in sorted(each for trail in trails for each in trail[1:])]
    return moves
