from itertools import permutations
from random import Random

import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path
from support.flights import box

from benchmarks.fleet_scenes import make_fleet_scene
from mav_nmpc.config import config_from
from mav_nmpc.fleet.intent import Intent, Stance, Ticket
from mav_nmpc.fleet.jam import Jam, Party
from mav_nmpc.fleet.mapf import Agent, find_moves
from mav_nmpc.fleet.part import Part
from mav_nmpc.fleet.untangling import untangle
from mav_nmpc.planning.search import Search, resample
from mav_nmpc.solver.scene import Scene
from mav_nmpc.world.space import BUFFER_M, Space, buffered_box


def reachable(neighbours, starts):
    found, stack = {starts}, [starts]
    while stack:
        for agent, place in enumerate(places := stack.pop()):
            for free in set(neighbours[place]) - set(places):
                if (moved := (*places[:agent], free, *places[agent + 1 :])) not in found:
                    found.add(moved)
                    stack.append(moved)
    return found


@pytest.mark.parametrize("seed", range(12))
def test_moves_are_found_just_where_a_search_of_every_state_finds_some(seed):
    random, lanes = Random(seed), np.zeros((7, 7))
    for place in [*range(1, 7), *[6] * (seed % 2)]:
        lanes[place, random.randrange(max(place - 3, 0), place)] = 1
    neighbours = [np.flatnonzero(row).tolist() for row in lanes + lanes.T]
    lengths, starts = shortest_path(lanes, directed=False), tuple(random.sample(range(7), 4))
    solvable = reachable(neighbours, starts)
    for goals in random.sample([*permutations(range(7), 4)], 6):
        agents = [Agent(a, b, neighbours, lengths[b]) for a, b in zip(starts, goals, strict=True)]
        moves, places = find_moves(agents, random, 10**6, lambda: None), list(starts)
        assert (moves is not None) == (goals in solvable)
        for agent, place in moves or ():
            assert place in set(neighbours[places[agent]]) - set(places)
            places[agent] = place
        assert moves is None or tuple(places) == goals


def ordered(settings, starts, goals, radii_m):
    config, parties = config_from(settings), []
    scene = Scene([shape.placed(name) for name, shape in config.obstacles.items()])
    space = Space(scene, 0.0, config.clearance_m + BUFFER_M, *buffered_box(config, scene))
    for start, goal, radius_m in zip(starts, goals, radii_m, strict=False):
        route = Search(space).find(np.array(start), np.array(goal)).points
        parties.append(Party(Intent(f"v{len(parties)}", Stance.MAKES_WAY, goal), radius_m, route))
    return untangle(Jam(Ticket(1, "v0"), parties, space, config), lambda: None), scene


@pytest.mark.parametrize("seed", range(24))
def test_an_order_keeps_vehicles_apart_however_late_each_of_them_moves(seed):
    _, settings, starts, goals = make_fleet_scene(seed)
    order, scene = ordered(settings, starts, goals, [0.24] * 10)
    parts, random = [Part(order, name) for name in order.vehicles], Random(seed)
    for part in parts:
        assert part.points[-1] == pytest.approx(part.goal, abs=0.05)
        assert scene.measure(resample(part.points), 0.0, 1.0).distance_m.min() > 0.27
    while True:
        done = {name: part.done for name, part in zip(order.vehicles, parts, strict=True)}
        for part in parts:
            part.advance((1e3, 0.0, 0.0), False, done)
        if not (movers := [part for part in parts if part.may_move]):
            break
        (mover := random.choice(movers)).done += 1
        on_roadmap = [part for part in parts if 3 < part.done < len(part.points) - 2]
        for other in on_roadmap if mover in on_roadmap else ():
            apart = mover.points[mover.done - 1] - other.points[other.done - 1]
            assert other is mover or np.linalg.norm(apart) > 0.55
    assert all(part.done == len(part.points) for part in parts)


def test_only_the_small_vehicle_is_sent_into_a_small_alcove():
    walls = [box((-4, 0.7, 0), (-0.45, 2, 2)), box((0.45, 0.7, 0), (4, 2, 2))]
    arena = {"min": [-4, -0.7, 0], "max": [4, 2, 1.5]}
    settings = {"arena": arena, "obstacles": dict(zip("ab", walls, strict=True))}
    ends = [(-3.0, 0.0, 0.8), (3.0, 0.0, 0.8)]
    for radii_m in ([0.24, 0.45], [0.45, 0.24]):
        order, _ = ordered(settings, ends, ends[::-1], radii_m)
        in_alcove = np.array(order.movers)[order.points[:, 1] > 0.7]
        assert {radii_m[mover] for mover in in_alcove} == {0.24}
