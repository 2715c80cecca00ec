"""A record of what the mocap showed and what was commanded, kept beside the inertial track."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from mav_nmpc.common import rotation
from mav_nmpc.common.signals import MocapSample
from mav_nmpc.common.vectors import Array, Vector3, mean_of
from mav_nmpc.estimation import vote
from mav_nmpc.estimation.agreement import WINDOWS_S, Calibration, Sightings
from mav_nmpc.estimation.history import History
from mav_nmpc.estimation.inertial import InertialTrack
from mav_nmpc.estimation.way_back import Anchor, anchor_to

KEPT_STEPS = 280  # A dispute is voted on for as long as these reach back to before it.
ANCHOR_S, ANCHOR_PER_NOISE_S_M = 1.6, 50.0  # An anchor is fitted over this time, or more if noisy.
SEARCHED_S, SPEED_DOUBT, DRIFT_M_S2 = 3.0, 0.1, 0.03
"""An older anchor is preferred if the vehicle was slower then, since the mocap may have been wrong
by this share of the speed all along. Against that stands the IMU's drift."""

_TIME, _POSITION, _ATTITUDE, _STEPS = 0, slice(1, 4), slice(4, 13), 13
_THRUST_SHARE, _COMMANDED, _OBEYED, _SPEED, _CONSTANT = 14, slice(15, 18), 18, 19, 20


class Witnessed(NamedTuple):
    """What a control step adds to the record.

    The samples are `refused` if the state estimate took none of them. `slipped_m` adds up the small
    jumps of the mocap that have been accepted, and `has_leapt` holds while a large one is still
    taken off. `commanded` is the roll, the pitch and the integral of the yaw rate that the commands
    should have led to. `thrust_constant` would have left no upward disturbance a step ago.
    """

    samples: list[MocapSample]
    refused: bool
    period_s: float
    noise_m: float
    slipped_m: float
    has_leapt: bool
    speed_m_s: float
    thrust_share: float
    commanded: Vector3
    thrust_constant: float
    drag_per_s: Vector3
    floor_m: float


class FlightRecord:
    """Has a row for each control step with mocap. A run of refused samples is kept apart.

    `newest_s` and the matrix `attitude` are those of the last row that was not refused.
    """

    def __init__(self, track: InertialTrack) -> None:
        self._track = track
        self.believed, self._refused = (History(KEPT_STEPS, _CONSTANT + 1) for _ in range(2))
        self._calibrations: deque[Calibration] = deque(maxlen=2 * KEPT_STEPS)
        self.newest_s, self.attitude = -math.inf, Calibration().mount

    def clear(self) -> None:
        self.newest_s = -math.inf
        self.believed.clear()
        self._refused.clear()

    def add(self, seen: Witnessed, obeyed: bool, calibration: Calibration) -> bool:
        """Returns whether there was anything new."""
        if not seen.samples:
            return False
        stamps_s, positions, orientations, *_ = zip(*seen.samples, strict=True)
        history = self._refused if seen.refused else self.believed
        time_s = sum(stamps_s) / len(stamps_s)
        last_s = self._refused.rows[-1:, _TIME].tolist() if seen.refused else []
        if time_s < max([self.newest_s, *last_s]) + 1e-3:
            return False
        position = mean_of(positions)
        attitude = rotation.matrix_entries(rotation.mean(orientations))
        rest = (seen.slipped_m, seen.thrust_share, *seen.commanded, obeyed, seen.speed_m_s)
        history.add((time_s, *position, *attitude, *rest, seen.thrust_constant))
        if not seen.refused:
            self.newest_s, self.attitude = time_s, attitude
            self._calibrations.append(calibration)
            self._refused.clear()
        return True

    def sightings(self, from_s: float, to_s: float = math.inf) -> Sightings:
        rows = self.believed.rows
        rows = rows[slice(*rows[:, _TIME].searchsorted((from_s, to_s), side="right"))]
        return Sightings(rows[:, _TIME], rows[:, _POSITION], _attitudes(rows), rows[:, _STEPS])

    def refused_speed_m_s(self) -> float:
        """How fast the refused samples have moved in the last few steps."""
        rows = self._refused.rows[-vote.LEAST_RECORDS :]
        span_s = float(np.ptp(rows[:, _TIME])) + 1e-9
        return math.dist(rows[0, _POSITION], rows[-1, _POSITION]) / span_s

    def thrust_constant(self, time_s: float) -> float | None:
        """As it was then, or when we began to fly. Later ones rest on the sensors on trial."""
        rows = self.believed.rows[self.believed.rows[:, _OBEYED] > 0]
        row = max(int(rows[:, _TIME].searchsorted(time_s, side="right")) - 1, 0)
        return float(rows[row, _CONSTANT]) if len(rows) else None

    def stories(
        self, anchor: Anchor, thrust_constant: float, seen: Witnessed
    ) -> tuple[vote.Story, vote.Story] | None:
        """The mocap's and the IMU's. None unless we have flown it, and the anchor is still kept."""
        rows = np.vstack([self.believed.rows, self._refused.rows])
        if rows[-min(KEPT_STEPS, len(rows)), _TIME] > anchor.time_s:
            return None
        disobeyed_s = rows[rows[:, _OBEYED] == 0, _TIME].max(initial=-math.inf)
        rows = rows[rows[:, _TIME] > max(disobeyed_s, anchor.time_s - vote.BEFORE_S)]
        if len(rows) < vote.LEAST_RECORDS:
            return None
        times_s, thrusts = rows[:, _TIME], thrust_constant * rows[:, _THRUST_SHARE]
        commanded = vote.Commanded(times_s, thrusts, rows[:, _COMMANDED], np.array(seen.drag_per_s))
        spans = (anchor.time_s, self.newest_s if seen.refused else -math.inf)
        felt_positions, _, felt_attitudes = anchor.states(self._track, times_s)
        return (
            vote.Story(rows[:, _POSITION], _attitudes(rows), commanded, *spans),
            vote.Story(felt_positions, felt_attitudes, commanded, *spans),
        )

    def anchor(self, latest_s: float, now_s: float, noise_m: float) -> Anchor | None:
        """The best anchor up to that time, or else the oldest that there is."""
        rows, span_s = self.believed.rows, ANCHOR_S + ANCHOR_PER_NOISE_S_M * noise_m
        if not len(times_s := rows[:, _TIME]):
            return None
        earliest = min(int(times_s.searchsorted(times_s[0] + WINDOWS_S[0])), len(rows) - 1)
        last = max(int(times_s.searchsorted(latest_s, side="right")) - 1, earliest)
        first = min(max(int(times_s.searchsorted(latest_s - SEARCHED_S)), earliest), last)
        ends = np.arange(first, last + 1)
        starts = times_s.searchsorted(times_s[ends] - span_s)
        speeds = np.append(0.0, rows[:, _SPEED].cumsum())
        mean_speeds = (speeds[ends + 1] - speeds[starts]) / (ends + 1 - starts)
        for end in (ends[(SPEED_DOUBT * mean_speeds - DRIFT_M_S2 * times_s[ends]).argmin()], last):
            sightings = self.sightings(times_s[end] - span_s, times_s[end])
            calibration = self._calibrations[end - len(rows)]
            if anchor := anchor_to(sightings, self._track, calibration, now_s):
                return anchor
        return None


def _attitudes(rows: Array) -> Array:
    return rows[:, _ATTITUDE].reshape(-1, 3, 3)
