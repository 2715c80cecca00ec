"""Works out a passing order for the vehicles in a jam."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from random import Random
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from mav_nmpc.common.vectors import Array, vector3
from mav_nmpc.fleet.free_space import GRAZING_M, FreeSpace, Indices, free_space
from mav_nmpc.fleet.intent import MAX_MOVES, PassingOrder, Ticket
from mav_nmpc.fleet.jam import Jam, Party
from mav_nmpc.fleet.mapf import Agent, Move, find_moves
from mav_nmpc.fleet.roadmap import PASSING_SHARE, Roadmap
from mav_nmpc.fleet.separating_plane import PADDING_M, gap_m
from mav_nmpc.solver.scene import Scene
from mav_nmpc.world.space import BUFFER_M, COMFORT_M

REACHES = (3.0, 12.0)  # Room to make way is looked for this many spacings from the routes.
ROOMY_M = PADDING_M + 0.02  # With this beyond their gap, two vehicles do not press on each other.
OFF_LEVEL_COST, BAY_SPACINGS = 2.0, 0.75
"""Places at the vehicles' own height come first. A bay lies this far from every route."""
CHANCE_M, MOST_CHANCE_M = 0.02, 0.3  # Each order that has failed makes the next more different.
EFFORT, TRIES, GOOD_SHARE = 24_000, 6, 1.5
"""A search may move so many agents. It is repeated until its moves are this near to the fewest."""
UNREACHABLE = 1e6  # The assignment needs a finite cost.


class _Cast(NamedTuple):
    """The parties as agents, with each one's way to its first place and from its last."""

    agents: list[Agent]
    ways_in: list[Array]
    ways_out: list[Array]


def untangle(jam: Jam, pause: Callable[[], None]) -> PassingOrder | None:
    """Takes every vehicle to its goal, or else the first alone. None if neither can be done."""
    random, tried = Random(jam.ticket.serial), []
    radii_m = [party.radius_m for party in jam.parties]
    least_m = gap_m(max(radii_m), max(radii_m), jam.config)
    for reach in REACHES:
        parties = _involved(jam.parties, reach * least_m[0])
        free = _free_space(jam, parties, reach * least_m[0], least_m + ROOMY_M)
        for spacing_m, seeks_bays in (
            (least_m + ROOMY_M, False),
            (least_m, True),
            (least_m, False),
        ):
            if len(free.points) < len(parties):
                break
            merit = _merit(free, parties, spacing_m, seeks_bays, random)
            roadmap = Roadmap(free, spacing_m, merit)
            tried.append((parties, roadmap, spacing_m))
            if order := _order(jam.ticket, *tried[-1], len(parties), random, pause):
                return order
    orders = (_order(jam.ticket, *each, 1, random, pause) for each in tried[:3])
    return next(filter(None, orders), None)


def _dense(route: Array, step_m: float) -> Array:
    legs = (
        np.linspace(start, end, int(np.linalg.norm(end - start) / step_m) + 2)
        for start, end in pairwise(route)
    )
    return np.vstack([route, *legs])


def _involved(parties: Sequence[Party], reach_m: float) -> list[Party]:
    """The first, those near its route, those near theirs, and so on."""
    found, others = [parties[0]], list(parties[1:])
    for party in found:
        tree = KDTree(_dense(party.route, reach_m / 4))
        is_near = [tree.query(other.route[0])[0] < 1.5 * reach_m for other in others]
        found += [other for other, near in zip(others, is_near, strict=True) if near]
        others = [other for other, near in zip(others, is_near, strict=True) if not near]
    return [found[0], *sorted(found[1:], key=lambda party: party.intent.rank)]


def _free_space(jam: Jam, parties: list[Party], reach_m: float, spacing_m: Array) -> FreeSpace:
    """It is that of a ball as large as the smallest vehicle."""
    radii_m, arena = [party.radius_m for party in parties], jam.config.arena
    clearance_m = min(radii_m) + jam.config.avoidance.margin + BUFFER_M
    low = np.add(arena.min, clearance_m)
    high = np.maximum(np.subtract(arena.max, clearance_m), low)
    scene = Scene(base=jam.space.scene)
    space = replace(jam.space, scene=scene, clearance_m=clearance_m, low=low, high=high)
    around = np.vstack([_dense(party.route, spacing_m[0] / 2) for party in parties])
    level_m = float(np.median([party.route[[0, -1], 2] for party in parties]))
    comfort_m = COMFORT_M + max(radii_m) - min(radii_m)
    return free_space(space, around, reach_m, spacing_m, level_m, comfort_m)


def _merit(
    free: FreeSpace, parties: list[Party], spacing_m: Array, seeks_bays: bool, random: Random
) -> Array:
    """The roomiest points come first, so that junctions and the middles of corridors get places.

    A shallow bay is lost that way, unless its far end has been given a place before.
    """
    room = np.minimum(free.points - free.space.low, free.space.high - free.points)[:, :2]
    merit = np.minimum(free.spare_m, room.min(axis=1))
    merit -= OFF_LEVEL_COST * np.abs(free.points[:, 2] - free.level_m)
    chance_m = min(CHANCE_M * (1 + parties[0].intent.priority) ** 2, MOST_CHANCE_M)
    chances = np.random.default_rng(random.getrandbits(32)).random(len(merit))
    merit += chance_m * chances * (free.spare_m < 0.99 * spacing_m[0])
    if seeks_bays:
        routes = np.vstack([_dense(party.route, spacing_m[0] / 4) for party in parties])
        away = KDTree(routes / spacing_m).query(free.points / spacing_m)[0]
        merit += 100 * away * (away > BAY_SPACINGS)
    return np.asarray(merit)


def _order(
    ticket: Ticket,
    parties: list[Party],
    roadmap: Roadmap,
    spacing_m: Array,
    served: int,
    random: Random,
    pause: Callable[[], None],
) -> PassingOrder | None:
    """The first `served` parties go to their goals, and the others come back to where they are."""
    ends = np.array([party.route[-1 if n < served else 0] for n, party in enumerate(parties)])
    cast = _cast(parties, ends, roadmap)
    moves = cast and _best_moves(cast.agents, spacing_m[0], random, pause)
    if cast is None or moves is None:
        return None
    legs = [(agent, way) for agent, way in enumerate(cast.ways_in)]
    places, lanes = [agent.start for agent in cast.agents], {}
    for agent, place in moves:
        if (lane := (places[agent], place)) not in lanes:
            lanes[lane] = roadmap.lane(*lane)
        legs.append((agent, lanes[lane]))
        places[agent] = place
    legs += [(agent, way[:-1]) for agent, way in enumerate(cast.ways_out)]
    legs += [(agent, way[-1:]) for agent, way in enumerate(cast.ways_out)]
    movers = np.concatenate([[agent] * len(way) for agent, way in legs]).astype(int)
    points = np.vstack([way for _, way in legs])

    needed = [0, *(n for n in range(1, len(parties)) if _meets(movers == n, points / spacing_m))]
    kept = np.isin(movers, needed)
    order = PassingOrder(
        ticket,
        tuple(parties[n].intent.vehicle for n in needed),
        np.array([parties[n].intent.goal for n in needed]),
        tuple(np.searchsorted(needed, movers[kept]).tolist()),
        points[kept],
        vector3(spacing_m.tolist()),
        sum(len(cast.ways_in[n]) for n in needed),
    )
    return order if len(order.movers) <= MAX_MOVES else None


def _meets(is_own: Indices, points: Array) -> bool:
    """Whether a vehicle's part comes near any other's. If not, it is better off without one."""
    return bool(KDTree(points[~is_own]).query(points[is_own])[0].min() < 1 / PASSING_SHARE)


def _cast(parties: list[Party], ends: Array, roadmap: Roadmap) -> _Cast | None:
    """Gives each party a place to start at and to end at, in a way that keeps their sequence."""
    radii_m = np.array([party.radius_m for party in parties])
    extra_m, starts = radii_m - radii_m.min(), np.array([party.route[0] for party in parties])
    is_tight = roadmap.spare_m < extra_m[:, None] - GRAZING_M
    picks, ways = [], []
    for points in (starts, ends):
        costs, trees = roadmap.access(points)
        costs = np.minimum(np.where(is_tight, np.inf, costs) ** 2, UNREACHABLE)
        rows, places = linear_sum_assignment(costs)
        if len(rows) < len(parties) or costs[rows, places].max() >= UNREACHABLE:
            return None
        picks.append(places.tolist())
        ways.append(list(map(roadmap.way, points, trees, places)))
    graphs = {each: roadmap.lanes(each) for each in set(extra_m.tolist())}
    lists = {each: graph.tolil().rows.tolist() for each, graph in graphs.items()}
    agents = []
    for each, start, goal in zip(extra_m.tolist(), *picks, strict=True):
        to_goal_m = dijkstra(graphs[each], indices=goal).tolist()
        if to_goal_m[start] == np.inf:
            return None
        agents.append(Agent(start, goal, lists[each], to_goal_m))
    return _Cast(agents, ways[0], [way[-2::-1] if len(way) > 1 else way for way in ways[1]])


def _best_moves(
    agents: list[Agent], spacing_m: float, random: Random, pause: Callable[[], None]
) -> list[Move] | None:
    fewest = sum(agent.to_goal_m[agent.start] for agent in agents) / spacing_m
    best = None
    for attempt in range(TRIES):
        effort = EFFORT // len(agents) // (1 if best is None else TRIES)
        moves = find_moves(agents, random, max(effort, 200), pause)
        if moves is not None and (best is None or len(moves) < len(best)):
            best = moves
        is_hopeless = best is None and attempt > 0
        if is_hopeless or (best is not None and len(best) <= GOOD_SHARE * fewest):
            break
    return best
