"""Decides who goes on when the link splits a fleet. Two that cannot talk must not both fly."""

import numpy as np

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.stopwatch import Stopwatch
from mav_nmpc.common.vectors import Array
from mav_nmpc.fleet.intent import Intent
from mav_nmpc.fleet.peers import SILENT_S, Peers

WRITTEN_OFF_S = 3.0  # After this, vehicles that the larger part has lost no longer count.
HEARSAY_S, SETTLED_S = 0.12, 1.5
"""The others get the first time to say that they have lost the same vehicles. On a slow link, that
may take until the second.
"""


class Quorum:
    """The side with more vehicles flies on, and takes the other for obstacles. The other stops.

    A vehicle that hears both sides counts for both. Of equal sides, the first name wins.
    `is_alone` means that the lost are known to keep clear of where this one stops.
    """

    def __init__(self, journal: Journal, name: str, peers: Peers) -> None:
        self._journal, self._name, self._peers = journal, name, peers
        self.is_cut_off = self.is_alone = False
        self.unheard: tuple[str, ...] = ()
        self._lost, self._written_off = set[str](), set[str]()
        self._split = Stopwatch()

    def way_to_stop(self, now_s: float) -> Array:
        """The rest of the plan that the lost will have heard last, up to where they expect us."""
        times_s = []
        for peer in self._peers:
            if peer.name in self._lost and peer.is_silent(now_s):
                # The link failed at some time while the peer's last plan was on its way.
                times_s.append((peer.course.made_s + peer.heard_s) / 2)
            elif peer.name in self._lost:
                # It took this long to notice, and to say, that it does not hear us.
                times_s.append(peer.course.made_s - SILENT_S - (now_s - peer.course.made_s))
        path = self._peers.own_at(max(times_s)).stopping_path
        return np.asarray(path[path[:, 0] >= min(now_s, path[-1, 0]), 1:])

    def update(self, flies: bool, is_released: bool, now_s: float) -> None:
        """It `is_released` on the ground, or by a user's order once the split has lasted."""
        members, unheard, gone = {}, [], set()
        for peer in self._peers:
            if peer.is_member and (intent := peer.intent):
                members[peer.name] = intent
                if peer.is_silent(now_s):
                    unheard.append(peer.name)
                elif self._name in intent.unheard:
                    gone.add(peer.name)
        self.unheard = tuple(unheard)
        gone.update(unheard)
        self._written_off &= gone
        lost = self._lost = gone - self._written_off
        split_s = self._split.held_s(bool(lost), now_s)
        self.is_cut_off, self.is_alone, message = False, False, ""
        if lost:
            ours = {self._name, *members} - gone
            between = {
                name
                for name in members.keys() - gone
                if any(_are_linked(members[name], members[other]) for other in lost)
            }
            is_outnumbered = not _outnumbers(ours, lost)
            loses = is_outnumbered or (
                split_s > HEARSAY_S and not _outnumbers(ours - between, lost)
            )
            if split_s > WRITTEN_OFF_S and (is_released or not loses):
                self._written_off |= lost
            else:
                self.is_cut_off = flies and loses
                self.is_alone = self.is_cut_off and (is_outnumbered or split_s > SETTLED_S)
            message = (
                f"the link to {', '.join(sorted(lost))} is down; stopping where they expect it, "
                "until the link is back or a new goal is given"
            )
        self._journal.fault(now_s, "fleet link", self.is_cut_off, message)


def _are_linked(one: Intent, other: Intent) -> bool:
    return one.vehicle not in other.unheard and other.vehicle not in one.unheard


def _outnumbers(these: set[str], those: set[str]) -> bool:
    return (-len(these), min(these)) < (-len(those), min(those))
