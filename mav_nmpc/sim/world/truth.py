"""Judges a flight's clearance by the simulator's geometry, not by the controller's."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from mav_nmpc.common.vectors import Array
from mav_nmpc.config import Config
from mav_nmpc.config.schema import Vehicle
from mav_nmpc.obstacles.map_file import MapFile
from mav_nmpc.recording.log import read_folder
from mav_nmpc.recording.sketches import sketch_event
from mav_nmpc.recording.writer import amend
from mav_nmpc.sim.world.solid import Solid

REACH_M = 2.0
COARSE_S = 0.1
ACCURACY_M = 1e-3


class Track(NamedTuple):
    """The true positions of a vehicle over time."""

    times_s: Array
    positions: Array


class Clearance(NamedTuple):
    """The distance from the vehicle's ball to a named solid at one moment."""

    distance_m: float
    what: str
    time_s: float


class Clearances(NamedTuple):
    """From the vehicle's ball to the nearest solid at each sample; infinite beyond 2 m."""

    times_s: Array
    distances_m: Array
    nearest: list[str]

    @property
    def least(self) -> Clearance:
        at = int(self.distances_m.argmin())
        return Clearance(float(self.distances_m[at]), self.nearest[at], float(self.times_s[at]))


class Balls(NamedTuple):
    """The track of each ball of one vehicle."""

    tracks: list[Track]
    radius_m: float


def balls_of(track: Track, orientations: Array, vehicle: Vehicle) -> Balls:
    """`orientations` has rows of w, x, y, z."""
    turns = Rotation.from_quat(np.roll(orientations, -1, axis=1))
    centres = (track.positions + turns.apply(each) for each in np.reshape(vehicle.corners, (-1, 3)))
    return Balls([Track(track.times_s, each) for each in centres], vehicle.radius)


def solids_of(config: Config) -> list[Solid]:
    """The true obstacles. One under `simulator.obstacles` replaces the controller's of its name."""
    shapes = {**config.obstacles, **config.simulator.obstacles}
    floor_m = config.arena.min[2]
    return [Solid(name, shape, floor_m=floor_m) for name, shape in shapes.items() if shape.solid]


def clearances(
    solids: Iterable[Solid],
    times_s: Array,
    positions: Array,
    radius_m: float,
) -> Clearances:
    least = np.full(len(times_s), REACH_M + radius_m)
    nearest = np.full(len(times_s), None, dtype=object)

    def consider(name: str, distances: Array) -> None:
        nearer = distances < least
        least[nearer], nearest[nearer] = distances[nearer], name

    for solid in solids:
        if solid.formula is None:
            consider(solid.name, solid.distance(positions, times_s, np.maximum(least, 0)))
        else:
            consider(solid.name, _exact_where_least(solid, times_s, positions))
    distances = np.where(least < REACH_M + radius_m, least - radius_m, np.inf)
    return Clearances(times_s, distances, [name or "" for name in nearest])


def vehicle_clearances(
    solids: Sequence[Solid], balls: Mapping[str, Balls], name: str
) -> Clearances:
    """The least over all the balls of the named vehicle, to solids and to the others' balls."""
    own, others = balls[name], [(other, each) for other, each in balls.items() if other != name]
    judged = [clearances(solids, *track, own.radius_m) for track in own.tracks]
    for (other, peer), track in itertools.product(others, own.tracks):
        for there in peer.tracks:
            apart_m = np.linalg.norm(track.positions - _resampled(there, track.times_s), axis=1)
            apart_m -= own.radius_m + peer.radius_m
            apart_m[apart_m >= REACH_M] = np.inf
            judged.append(Clearances(track.times_s, apart_m, len(apart_m) * [other]))
    distances_m = np.array([each.distances_m for each in judged])
    nearest = [judged[which].nearest[row] for row, which in enumerate(distances_m.argmin(axis=0))]
    return Clearances(judged[0].times_s, distances_m.min(axis=0), nearest)


def add_truth(
    folder: Path,
    track: Track,
    contacts: Iterable[tuple[float, str, float]],
    judged: Clearances,
    maps: Iterable[MapFile] = (),
    orders_left: int = 0,
) -> None:
    """Puts the true position, clearance and contacts into a recorded flight.

    `maps` are those that only the simulator knew. `orders_left` counts the goals and trajectories
    that were asked for and never begun.
    """
    log, times_s = read_folder(folder), track.times_s
    row_times_s = log.columns["t"]
    x, y, z = _resampled(track, row_times_s).T
    samples = np.minimum(np.searchsorted(times_s, row_times_s - 1e-6), len(times_s) - 1)
    least = judged.least
    amend(
        folder,
        {**log.columns, "x": x, "y": y, "z": z, "clearance": judged.distances_m[samples]},
        {
            "kind": "truth",
            "t": float(times_s[-1]),
            "orders_left": orders_left,
            "contacts": [list(contact) for contact in contacts],
            "least_clearance": list(least) if np.isfinite(least.distance_m) else None,
        },
        *(sketch_event(shape, 0.0) for shape in maps),
    )


def _resampled(track: Track, at_s: Array) -> Array:
    return np.column_stack([np.interp(at_s, track.times_s, axis) for axis in track.positions.T])


def _exact_where_least(solid: Solid, times_s: Array, positions: Array) -> Array:
    """A search is slow, so the stretches that cannot hold the least are interpolated."""
    distances = np.full(len(times_s), np.inf)
    alive = np.flatnonzero((solid.since_s <= times_s) & (times_s < solid.until_s))
    if not len(alive):
        return distances
    _, firsts = np.unique(np.floor(times_s[alive] / COARSE_S + 1e-6), return_index=True)
    knots = np.union1d(alive[firsts], alive[-1:])
    known = np.minimum(solid.distance(positions[knots], times_s[knots], REACH_M), 2 * REACH_M)
    distances[alive] = np.interp(alive, knots, known)
    travelled = np.linalg.norm(np.diff(positions[knots], axis=0), axis=1)
    lowest = (known[:-1] + known[1:] - travelled) / 2
    is_beside_least = np.minimum(known[:-1], known[1:]) == known.min()
    doubtful = (lowest < known.min() - ACCURACY_M) | is_beside_least
    if known.min() < 2 * REACH_M and doubtful.any():
        stretch = np.minimum(np.searchsorted(knots, alive, side="right") - 1, len(doubtful) - 1)
        between = alive[doubtful[stretch]]
        exact = solid.distance(positions[between], times_s[between], REACH_M)
        distances[between] = np.where(np.isfinite(exact), exact, distances[between])
    return distances
