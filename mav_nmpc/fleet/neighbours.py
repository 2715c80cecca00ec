"""Makes obstacles of the other vehicles of a fleet, as the table in `roles.py` says."""

import math
from functools import lru_cache, partial
from typing import NamedTuple

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.vectors import Array, Vector3, vector3
from mav_nmpc.config import Config
from mav_nmpc.fleet.ghost import Ghost
from mav_nmpc.fleet.intent import Intent, Stance
from mav_nmpc.fleet.peers import SEPARATED_S, SILENT_S, Peer, Peers
from mav_nmpc.fleet.roles import (
    FRESH_PADDING_M,
    GROWTH_M_S,
    PARKED_M,
    SILENT_PADDING_M,
    Form,
    Group,
    Role,
    grown_padding_m,
    role_of,
)
from mav_nmpc.fleet.separating_plane import PADDING_M, gap_m
from mav_nmpc.fleet.wash import CROSSING_M_S, Washes
from mav_nmpc.obstacles import Shape
from mav_nmpc.obstacles.ellipsoid import Ellipsoid
from mav_nmpc.solver.field import Field
from mav_nmpc.solver.scene import Obstacle
from mav_nmpc.world.company import PREFIX, Ball, Company

LATE_SPEED_M_S = 1.0  # Vehicles agree slowly on plans that come late, so they fly slowly.
MOVED_M = 0.02  # A peer that stands is the same obstacle until it is this far from its place.
NEAR_M, NEAR_M_S = 0.7, 2.0
"""A peer that cooperates counts if two plans come this near, and more so as its own ages."""
PLAN_STRIDE = 10  # A plan is checked against a downwash at these steps.
SETTLING_S, SETTLING_M = 0.4, 0.3  # A peer will linger if its plan ends as slowly as this.
CLASH_SHARE = 0.97  # Two goals that lie within this share of the gap cannot both be held.


class Neighbours(NamedTuple):
    """The peers as obstacles, and those of them that get a separating plane."""

    company: Company
    separated: list[Peer]
    speed_limit_m_s: float


class Ourselves(NamedTuple):
    """Our own vehicle. It `sets_out` if it wants to be elsewhere."""

    intent: Intent
    position: Vector3
    sets_out: bool
    is_alone: bool


class Neighbourhood:
    """Leaves out the peers that are no concern, so that the cost depends on near ones alone."""

    def __init__(self, journal: Journal, peers: Peers, washes: Washes) -> None:
        self._washes = washes
        self._journal, self._peers = journal, peers
        self._late: set[str] = set()
        self._ghosts: dict[int, Ghost] = {}
        self._standing: dict[int, tuple[tuple[float, ...], Obstacle]] = {}

    def survey(self, we: Ourselves, now_s: float, config: Config) -> Neighbours:
        """A vehicle that is cut off stays where the silent expect it, and does not dodge them."""
        own, position, sets_out, is_alone = we
        range_m = config.horizon.steps * config.horizon.dt * config.limits.speed
        range_m += config.clearance_m + config.fleet.downwash + SILENT_PADDING_M
        shapes = partial(self._shapes, position, range_m, config)
        company = Company([], [], [], [], set(), shapes, [], self._balls)
        moving, speed_limit_m_s = [], math.inf
        claims = {Stance.LANDING: self._add_landing_place, Stance.MAKES_WAY: self._add_goal}
        add_claim = claims.get(own.stance)
        stays = self._stays(we, config)
        for peer in self._peers:
            course = peer.course
            stance = peer.stance(now_s)
            age_s = now_s - course.made_s
            away_m = math.dist(position, peer.position)
            if (age_s > SILENT_S) != (peer.name in self._late):
                self._note_lateness(peer.name, now_s)
            is_in_range = away_m < range_m + course.reach_m + course.plan.radius_m
            if is_in_range and SILENT_S < age_s < SEPARATED_S:
                speed_limit_m_s = LATE_SPEED_M_S
            if stance is own.stance and add_claim:
                add_claim(company, peer, we, config)
            if stays and is_in_range:
                self._add_wash(company, peer, stays, now_s, config)
            role = role_of(peer, stance, now_s)
            if role.form is Form.GHOST:
                if not is_alone:
                    self._add_lost(company, peer, position, now_s, config)
            elif role.group is Group.FIXED:
                company.fixed.append(self._obstacle(peer, role, now_s, config))
            elif is_in_range:
                moving.append((away_m, peer, role))
        separated = self._add_near(company, moving, sets_out, now_s, config) if moving else []
        return Neighbours(company, separated, speed_limit_m_s)

    def _stays(self, we: Ourselves, config: Config) -> list[Vector3]:
        """Where we will stay for a while, if a wash can press us down beyond the usual gap."""
        course, downwash_m = self._peers.own, config.fleet.downwash
        if not (course and 0 < downwash_m < self._washes.depth_m - 2 * course.plan.radius_m):
            return []
        stays = [we.intent.goal] if we.intent.stance is Stance.MAKES_WAY else []
        is_slow = course.reach_m < CROSSING_M_S * (course.end_s - course.made_s) / 2
        if config.limits.speed < CROSSING_M_S or (is_slow and not stays):
            stays += course.plan.positions[::PLAN_STRIDE].tolist()
        return stays

    def _add_wash(
        self, company: Company, peer: Peer, stays: list[Vector3], now_s: float, config: Config
    ) -> None:
        """A peer that flies past does little harm. A slow one counts where it comes nearest."""
        course = peer.course
        places = course.plan.positions[::-PLAN_STRIDE].tolist()
        if course.reach_m > CROSSING_M_S * (course.end_s - course.made_s) / 2:
            places = places[:1]
            if math.dist(places[0], course.at(course.end_s - SETTLING_S)) > SETTLING_M:
                return
        place = min(places, key=lambda each: math.dist(each[:2], stays[0][:2]))
        company.washes.extend(self._washes.to_avoid(peer, place, stays, config.clearance_m, now_s))

    def _obstacle(self, peer: Peer, role: Role, now_s: float, config: Config) -> Obstacle:
        course = peer.course
        padding_m = role.padding_m or grown_padding_m(now_s - course.made_s)
        if role.form is Form.PATH:
            return _moving(peer, course.path, peer.id, padding_m, config)
        place = course.plan.positions[-1].tolist() if role.form is Form.END else peer.position
        return self._stand(peer.id, peer, place, padding_m, config)

    def _add_goal(self, company: Company, peer: Peer, we: Ourselves, config: Config) -> None:
        """Of two goals that cannot both be held, the one whose vehicle is nearer to it stands."""
        own, position, ours = we.intent, we.position, self._peers.own
        if not (peer.intent and ours):
            return
        goal, radii_m = peer.intent.goal, (ours.plan.radius_m, peer.course.plan.radius_m)
        aside_m = math.hypot(goal[0] - own.goal[0], goal[1] - own.goal[1])
        if aside_m > radii_m[0] + radii_m[1] + config.avoidance.margin + NEAR_M:
            return
        gap = gap_m(*radii_m, config)
        is_first = math.dist(peer.position, goal) < min(math.dist(position, own.goal), gap[0])
        if is_first and math.dist(goal / gap, own.goal / gap) < CLASH_SHARE:
            company.fixed.append(self._stand(-peer.id - 1, peer, goal, PADDING_M, config))

    def _add_near(
        self,
        company: Company,
        peers: list[tuple[float, Peer, Role]],
        sets_out: bool,
        now_s: float,
        config: Config,
    ) -> list[Peer]:
        """The nearest always counts, so that its clearance is reported."""
        own, separated = self._peers.own, []
        courses, least_m = [peer.course for _, peer, _ in peers], min(each[0] for each in peers)
        gaps_m = own.gaps_m(courses, now_s, config) if own else [0.0] * len(peers)
        for (away_m, peer, role), course, gap in zip(peers, courses, gaps_m, strict=True):
            age_s, cooperates = now_s - course.made_s, course.plan.cooperates
            is_near = gap < NEAR_M + NEAR_M_S * age_s
            if cooperates and not is_near and away_m > least_m:
                continue
            obstacle = self._obstacle(peer, role, now_s, config)
            (company.others if role.group is Group.OTHERS else company.yielding).append(obstacle)
            if role.group is Group.PARKED:
                company.parked.append(obstacle)
            if not (cooperates and own and age_s < SEPARATED_S):
                continue
            # A parked peer that takes us for parked too may be setting out toward us, unheard.
            if course.reach_m > PARKED_M or (
                sets_out and self._peers.own_at(course.made_s).reach_m <= PARKED_M
            ):
                company.separated.add(peer.id)
                if is_near:
                    separated.append(peer)
        return separated

    def _add_lost(
        self, company: Company, peer: Peer, position: Vector3, now_s: float, config: Config
    ) -> None:
        age_s, ghost = now_s - peer.course.made_s, self._ghosts.get(peer.id)
        if ghost is None or ghost.course is not peer.course:
            for id in ghost.ids if ghost else ():
                self._standing.pop(id, None)
            ghost = self._ghosts[peer.id] = Ghost(peer.course)
        radius_m = self._peers.own.plan.radius_m if self._peers.own else 0.0
        ghost.widen(grown_padding_m(age_s), position, radius_m, config)
        padding_m = ghost.paddings_m[-1]
        if now_s < ghost.stopping[-1, 0]:
            company.others.append(_moving(peer, ghost.stopping, peer.id, padding_m, config))
        else:
            company.fixed.extend(
                self._stand(id, peer, place, each_m, config)
                for id, place, each_m in zip(ghost.ids, ghost.places, ghost.paddings_m, strict=True)
                if each_m
            )
        if ghost.coasting is not None and now_s < ghost.coasting[-1, 0]:
            company.others.append(_moving(peer, ghost.coasting, peer.plane_id, padding_m, config))

    def _add_landing_place(
        self, company: Company, peer: Peer, we: Ourselves, config: Config
    ) -> None:
        if peer.intent and len(peer.intent.route) and peer.intent.rank < we.intent.rank:
            place = peer.intent.route[-1].tolist()
            company.fixed.append(self._stand(-peer.id - 1, peer, place, FRESH_PADDING_M, config))

    def _stand(
        self, id: int, peer: Peer, place: Vector3, padding_m: float, config: Config
    ) -> Obstacle:
        """The same object for as long as it fits, so that no route is searched again for it."""
        sizes_m = (peer.course.plan.radius_m, config.fleet.downwash, padding_m)
        known = self._standing.get(id)
        if known is None or known[0] != sizes_m or math.dist(known[1].center, place) > MOVED_M:
            name, field = PREFIX + peer.name, _field(*sizes_m[:2])
            known = sizes_m, Obstacle(name, field, vector3(place), padding_m=padding_m, id=id)
            self._standing[id] = known
        return known[1]

    def _shapes(
        self, position: Vector3, range_m: float, config: Config, now_s: float
    ) -> dict[str, Shape]:
        return {
            PREFIX + peer.name: _shape(
                peer.course.plan.radius_m, config.fleet.downwash, vector3(center.tolist())
            )
            for peer in self._peers
            if math.dist(position, center := peer.course.at(now_s)) < range_m
        }

    def _balls(self, now_s: float) -> list[Ball]:
        courses = (peer.course for peer in self._peers)
        return [(*course.at(now_s).tolist(), course.plan.radius_m) for course in courses]

    def _note_lateness(self, name: str, now_s: float) -> None:
        self._late ^= {name}
        if name in self._late:
            cause = f"vehicle {name} is silent, late, or its clock is behind"
            message = f"{cause}; keeping well clear of its last plan"
            self._journal.warn(now_s, message, f"silent {name}")


def _moving(peer: Peer, path: Array, id: int, most_padding_m: float, config: Config) -> Obstacle:
    plan = peer.course.plan
    return Obstacle(
        PREFIX + peer.name,
        _field(plan.radius_m, config.fleet.downwash),
        vector3(peer.position),
        epoch_s=peer.course.made_s,
        path=path,
        padding_m=PADDING_M,
        padding_rate_m_s=GROWTH_M_S,
        padding_limit_m=most_padding_m,
        id=id,
    )


def _shape(radius_m: float, downwash_m: float, center: Vector3 = (0.0, 0.0, 0.0)) -> Ellipsoid:
    return Ellipsoid(center=center, radii=(radius_m, radius_m, radius_m + downwash_m))


@lru_cache(maxsize=256)
def _field(radius_m: float, downwash_m: float) -> Field:
    return _shape(radius_m, downwash_m).field()
