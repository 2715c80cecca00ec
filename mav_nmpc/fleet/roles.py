"""What each peer is to our vehicle, as a table. `neighbours.py` makes the obstacles."""

import itertools
from enum import Enum
from typing import NamedTuple

from mav_nmpc.fleet.intent import Stance
from mav_nmpc.fleet.peers import SILENT_S, Peer
from mav_nmpc.fleet.separating_plane import PADDING_M

AT_REST_M = 0.05  # A plan that leads less far than this is that of a hover.
PARKED_M = 0.3  # A plane toward a peer that moves less than this would cut off the ways round it.
GROWTH_M_S, FRESH_PADDING_M, SILENT_PADDING_M = 0.2, 0.25, 0.6
"""A peer that is silent or does not cooperate gets more room along its plan, and as that ages."""
GROWN_S = (SILENT_PADDING_M - PADDING_M) / GROWTH_M_S


class News(Enum):
    """How much a peer's last plan is worth."""

    __hash__ = object.__hash__  # Enum's own is slow, and each peer is looked up in each step.

    AGREED = "it is fresh, and the peer keeps to its side of each separating plane"
    FRESH = "it is fresh, but the peer promises nothing"
    LATE = "it is old, but has not run out"
    SPENT = "it has run out"
    LOST = "the peer flew by the fleet's rules, and has fallen silent"


class Motion(Enum):
    """How far that plan leads."""

    __hash__ = object.__hash__

    AT_REST = "nowhere"
    PARKED = "hardly anywhere"
    UNDER_WAY = "somewhere"


class Form(Enum):
    """The obstacle that stands for a peer."""

    START = "one that stands where its plan starts"
    END = "one that stands where its plan ends"
    PATH = "one that moves along its plan"
    GHOST = "one for each place where it may be"


class Group(Enum):
    """Its list in the `Company`. Those that are `PARKED` are `YIELDING` too."""

    FIXED = "routes go round it"
    OTHERS = "it counts as any obstacle that moves"
    YIELDING = "routes go through it, since it makes way"
    PARKED = "routes go round it where that is short"


class Role(NamedTuple):
    """With no `padding_m`, the padding grows with the age of the plan."""

    form: Form
    group: Group
    padding_m: float | None


N, S, M = News, Stance, Motion
NEW = (N.AGREED, N.FRESH)
MAKES_WAY = (S.MAKES_WAY,)
GROUNDED = (S.GROUNDED,)
AT_REST = (M.AT_REST,)
SLOW = (M.AT_REST, M.PARKED)

# The first row that fits a peer gives its role. A whole enumeration stands for any of its members.
# fmt: off
_ROWS = (
    # news         stance     motion   form        group           padding
    ((N.LOST,),    Stance,    Motion,  Form.GHOST, Group.OTHERS,   None),

    (NEW,          MAKES_WAY, AT_REST, Form.START, Group.PARKED,   PADDING_M),
    ((N.AGREED,),  MAKES_WAY, SLOW,    Form.PATH,  Group.PARKED,   PADDING_M),
    ((N.AGREED,),  MAKES_WAY, Motion,  Form.PATH,  Group.YIELDING, PADDING_M),
    (News,         MAKES_WAY, SLOW,    Form.PATH,  Group.PARKED,   None),
    (News,         MAKES_WAY, Motion,  Form.PATH,  Group.YIELDING, None),

    ((N.SPENT,),   GROUNDED,  Motion,  Form.END,   Group.FIXED,    FRESH_PADDING_M),
    ((N.SPENT,),   Stance,    Motion,  Form.END,   Group.FIXED,    SILENT_PADDING_M),
    (NEW,          GROUNDED,  AT_REST, Form.START, Group.FIXED,    PADDING_M),
    ((N.AGREED,),  Stance,    AT_REST, Form.START, Group.FIXED,    PADDING_M),
    ((N.FRESH,),   Stance,    AT_REST, Form.START, Group.FIXED,    FRESH_PADDING_M),
    ((N.AGREED,),  Stance,    Motion,  Form.PATH,  Group.OTHERS,   PADDING_M),
    (News,         Stance,    Motion,  Form.PATH,  Group.OTHERS,   None),
)
# fmt: on
ROLES = {
    case: Role(form, group, padding_m)
    for news, stances, motions, form, group, padding_m in reversed(_ROWS)
    for case in itertools.product(news, stances, motions)
}


def role_of(peer: Peer, stance: Stance, now_s: float) -> Role:
    reach_m = peer.course.reach_m
    motion = M.UNDER_WAY if reach_m > PARKED_M else M.PARKED if reach_m > AT_REST_M else M.AT_REST
    return ROLES[_news_of(peer, now_s), stance, motion]


def grown_padding_m(age_s: float) -> float:
    return min(FRESH_PADDING_M + GROWTH_M_S * age_s, SILENT_PADDING_M)


def _news_of(peer: Peer, now_s: float) -> News:
    course = peer.course
    age_s = now_s - course.made_s
    if age_s <= SILENT_S:
        return N.AGREED if course.plan.cooperates else N.FRESH
    if peer.is_member and peer.is_silent(now_s):
        return N.LOST
    return N.SPENT if age_s > max(GROWN_S, course.end_s - course.made_s) else N.LATE
