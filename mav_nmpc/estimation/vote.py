"""Lets the commands decide between a mocap and an IMU that disagree.

Each sensor tells a story of the flight, and the model says how far the commands explain it. A push
can make a lying mocap look right, so there is more than one question to put to the stories.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mav_nmpc.common.signals import GRAVITY_M_S2
from mav_nmpc.common.vectors import Array

WINDOWS_S, BEFORE_S = (0.6, 2.0), 2.0
LEAST_RECORDS = 5
UNEXPLAINED_M_S2 = 1.5
UNKNOWN_M_S2 = (1.4, 1.0)
"""With no baseline, as at a take-off, wind and the thrust constant explain this much, sideways and
vertically."""
CLEARLY, LEAST_M_S2, LEAST_RAD = 1.6, 0.15, 0.04
"""A story is outvoted only if it is worse by this factor, and by these amounts more."""
RECENT_S, STRIDE_S, QUIET_SHARE, MODEL_SHARE = 1.2, 0.15, 0.3, 0.25
"""A quiet story has lately left no more unexplained than it used to, but for these shares of the
disagreement and of the change in the commands."""
ANSWER_S, DEAF_FACTOR, DEAF_M_S3, SIGMAS = 0.7, 2.5, 0.15, 3.0
"""After this long, a story is deaf to the commands if its unexplained jerk is so much larger
than the other's, and than gusts have made it before."""


class Commanded(NamedTuple):
    """What the commands should have brought about, at each of these times.

    `attitudes` has the body's roll and pitch, and the integral of the yaw rate.
    """

    times_s: Array
    thrusts_m_s2: Array
    attitudes: Array
    drag_per_s: Array


class Story:
    """What the commands leave unexplained in one sensor's account, beyond what they always did.

    `attitudes` are rotation matrices. What was unexplained before `onset_s` is the baseline, and
    only what came after `since_s` is judged.
    """

    def __init__(
        self,
        positions: Array,
        attitudes: Array,
        commanded: Commanded,
        onset_s: float,
        since_s: float,
    ) -> None:
        self._times_s = times_s = commanded.times_s
        self._pushes = commanded.thrusts_m_s2[:, None] * attitudes[:, :, 2] - (
            0.0,
            0.0,
            GRAVITY_M_S2,
        )
        speeds = _integral(self._pushes, times_s) - commanded.drag_per_s * positions
        self._unexplained, self._since_s = positions - _integral(speeds, times_s), since_s
        self._onset_s = onset_s
        up, heading = attitudes[:, 2], np.unwrap(np.arctan2(attitudes[:, 1, 0], attitudes[:, 0, 0]))
        roll, pitch = np.arctan2(up[:, 1], up[:, 2]), -np.arcsin(up[:, 0].clip(-1, 1))
        off = np.column_stack([roll, pitch, heading]) - commanded.attitudes

        before, now_s = (onset_s - BEFORE_S < times_s) & (times_s <= onset_s), times_s[-1]
        has_baseline = before.sum() >= 2 * LEAST_RECORDS
        self._usual = self._fit(before, 2)[0] if has_baseline else np.zeros(3)
        usually_off = off[before].mean(axis=0) if has_baseline else off[0]
        self.changes = self._changes([(max(now_s - each, since_s), now_s) for each in WINDOWS_S])
        if not has_baseline:
            self.changes = _beyond_the_unknown(self.changes)
        turned = np.linalg.norm(off[times_s > now_s - WINDOWS_S[0]] - usually_off, axis=1)
        self.attitude_rad = float(np.sqrt(np.mean(turned**2)))

    def was_quiet(self, disagreement: Array) -> bool:
        """A push that a lie has since made up for has left its trace just before."""
        times_s, size = self._times_s, np.linalg.norm(disagreement) + 1e-9
        ends_s = np.arange(times_s[-1], times_s[0] + WINDOWS_S[0], -STRIDE_S)
        windows = [(end_s - WINDOWS_S[0], end_s) for end_s in ends_s]
        recent, since_s = round(RECENT_S / STRIDE_S), self._since_s
        lately, formerly = (
            np.abs(self._changes(each) @ disagreement / size).max(initial=0.0)
            for each in (
                [(max(start_s, since_s), end_s) for start_s, end_s in windows[:recent]],
                [window for window in windows[recent:] if not window[0] <= since_s <= window[1]],
            )
        )
        pushes = self._pushes[times_s > times_s[-1] - RECENT_S - WINDOWS_S[0]]
        allowed = QUIET_SHARE * size + MODEL_SHARE * np.linalg.norm(np.ptp(pushes, axis=0))
        return bool(lately <= allowed + formerly)

    def jerks_m_s3(self, from_s: float) -> Array:
        """How fast the unexplained acceleration has changed since then, sideways and vertically.

        The first row is the least that noise and the usual gusts leave, and the second the most.
        """
        times_s = self._times_s
        inside = times_s > max(from_s, self._since_s, times_s[-1] - WINDOWS_S[-1])
        if inside.sum() <= LEAST_RECORDS or np.ptp(times_s[inside]) < ANSWER_S:
            return np.array([[0.0, 0.0], [np.inf, np.inf]])
        jerk, doubt = self._fit(inside, 3)
        ends_s = np.arange(self._onset_s, times_s[0] + ANSWER_S, -2 * STRIDE_S)
        gusts = self._changes([(end_s - ANSWER_S, end_s) for end_s in ends_s])
        usual = _parts(np.abs(gusts).max(axis=0, initial=0.0)) / ANSWER_S
        return np.array([_parts(jerk) - SIGMAS * doubt - usual, _parts(jerk) + doubt])

    def _changes(self, windows: list[tuple[float, float]]) -> Array:
        insides = ((start < self._times_s) & (self._times_s <= end) for start, end in windows)
        fits = [self._fit(each, 2)[0] for each in insides if each.sum() >= LEAST_RECORDS]
        return np.asarray(np.reshape(fits, (-1, 3)) - self._usual)

    def _fit(self, inside: NDArray[np.bool_], order: int) -> tuple[Array, float]:
        """That derivative of the unexplained motion, and its standard error."""
        times_s, moved = self._times_s[inside], self._unexplained[inside]
        basis = np.vander(times_s - times_s.mean(), order + 1)
        solve, factor = np.linalg.pinv(basis), np.prod(np.arange(1, order + 1))
        fit = solve @ (moved := moved - moved[0])
        scatter = np.linalg.norm(basis @ fit - moved) / np.sqrt(len(times_s) - order - 1)
        return factor * fit[0], float(factor * scatter * np.linalg.norm(solve[0]))


class Ballot(NamedTuple):
    """The ways in which one story is clearly worse than the other."""

    turns_wrongly: bool = False
    moves_wrongly: bool = False
    is_deaf: bool = False
    other_was_quiet: bool = False


def ballot_on(accused: Story, other: Story, disputed_s: float) -> Ballot:
    """Accelerations count only along the disagreement, so a push across it decides nothing."""
    if not len(accused.changes):
        return Ballot()
    ways = accused.changes - other.changes
    units = ways / (np.linalg.norm(ways, axis=1, keepdims=True) + 1e-9)
    worse, better = (np.abs((each.changes * units).sum(axis=1)).mean() for each in (accused, other))
    least, most = accused.jerks_m_s3(disputed_s)[0], other.jerks_m_s3(disputed_s)[1]
    is_deaf = bool((least > DEAF_FACTOR * most + DEAF_M_S3).any())
    # A story that the commands do not explain either, as after a collision, outvotes no other.
    if better > max(UNEXPLAINED_M_S2, worse / 3):
        return Ballot(is_deaf=is_deaf)
    turns_no_better = other.attitude_rad < accused.attitude_rad + LEAST_RAD
    return Ballot(
        accused.attitude_rad > CLEARLY * other.attitude_rad + LEAST_RAD,
        bool(worse > CLEARLY * better + LEAST_M_S2) and turns_no_better,
        is_deaf and turns_no_better,
        other.was_quiet(ways[0]),
    )


def _beyond_the_unknown(changes: Array) -> Array:
    sizes = _parts(changes.T).T + 1e-9
    return np.asarray(changes * (1 - UNKNOWN_M_S2 / sizes).clip(min=0.0)[:, (0, 0, 1)])


def _parts(vector: Array) -> Array:
    return np.array([np.hypot(*vector[:2]), abs(vector[2])])


def _integral(rates: Array, times_s: Array) -> Array:
    steps = (rates[1:] + rates[:-1]) * np.diff(times_s)[:, None] / 2
    return np.vstack([np.zeros(3), steps.cumsum(axis=0)])
