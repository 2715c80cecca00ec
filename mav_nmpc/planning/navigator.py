"""Holds the task at hand, and the guide, the tracker and the lookout that tasks share."""

import math

import numpy as np

from mav_nmpc.common.journal import Journal
from mav_nmpc.common.signals import Trajectory
from mav_nmpc.common.vectors import Array, Vector3
from mav_nmpc.config import Config
from mav_nmpc.fleet.wish import Lane, Wish
from mav_nmpc.planning.descent import Land, SinkBlind
from mav_nmpc.planning.deviation import Tracking
from mav_nmpc.planning.guide import Guide
from mav_nmpc.planning.lookout import Lookout
from mav_nmpc.planning.route import Pace, Reference
from mav_nmpc.planning.tasks import GoTo, KeepToLane, Moment, Task, Track
from mav_nmpc.planning.tracker import Tracker
from mav_nmpc.solver.plan import Plan
from mav_nmpc.world.space import Survey

CLIMB_M_S = 0.7  # A take-off at this speed hardly overshoots before the thrust is known well.


class Navigator:
    """Gives the reference of its `task`. While the fleet asks for a lane, that is flown instead."""

    def __init__(self, journal: Journal, threaded: bool) -> None:
        self._journal = journal
        self._guide = Guide(threaded)
        self._tracker = Tracker(threaded)
        self._lookout = Lookout(journal)
        self._lane: KeepToLane | None = None
        self.drift()

    def close(self) -> None:
        self._guide.close()
        self._tracker.close()

    def drift(self) -> None:
        self._guide.restart()
        self._begin(Task())

    def go_to(
        self, target: Vector3 | Array, speed_m_s: float = math.inf, looks: bool = False
    ) -> None:
        """If it `looks`, it keeps to seen space. A stop or a take-off cannot wait for that."""
        shared = (self._journal, self._guide, self._lookout)
        self._begin(GoTo(*shared, np.array(target), speed_m_s=speed_m_s, looks=looks))

    def land_near(self, point: Array, rest_height_m: float | None) -> None:
        self._begin(Land(self._journal, self._guide, point, rest_height_m))

    def sink_blind(self, over: Array, rest_height_m: float | None) -> None:
        self._guide.restart()
        left = over if self.task.target is None else self.task.target
        self._begin(SinkBlind(self._journal, over, rest_height_m, left))

    def return_from_descent(self) -> None:
        assert self.task.target is not None
        self.go_to(self.task.target)

    def follow(self, trajectory: Trajectory, start_s: float) -> None:
        """The next trajectory of a stream goes on with the task of the last, and its detours."""
        self._guide.restart()
        goes_on = isinstance(self.task, Track)
        self._begin(self.task if goes_on else Track(self._journal, self._tracker, self._lookout))
        self._tracker.follow(trajectory, start_s)

    def _begin(self, task: Task) -> None:
        if not isinstance(task, Track):
            self._tracker.forget()
        self._lookout.begin()
        self._journal.clear("no route")
        self.task = task

    def keep_to(self, lane: Lane | None, position: Vector3, world: Survey) -> None:
        if lane is None:
            self._lane = None
        elif self._lane is None or lane is not self._lane.lane:
            self._guide.restart()
            self._tracker.forget()
            self._journal.clear("no route")
            self._lane = KeepToLane(self._lookout, lane, position, world)

    def replan(self) -> None:
        self._guide.restart()

    def reference(self, moment: Moment) -> Reference:
        """Where the vehicle should be at each step of the next plan."""
        if self._lane:
            return self._lane.reference(moment)
        if not (self.task.looks and moment.world.sight):
            self._lookout.set_out_from(moment.position)
        return self.task.reference(moment)

    def allows(self, plan: Plan, world: Survey, pace: Pace) -> bool:
        sight = world.sight if self.task.looks else None
        return sight is None or self._lookout.allows(plan.states, sight, pace)

    def wish(self, now_s: float, config: Config) -> Wish:
        return self.task.wish(now_s, config, has_lane=self._lane is not None)

    def tracking(self, position: Vector3, world: Survey, config: Config) -> Tracking | None:
        task = self.task
        return task.tracking(position, world, config) if isinstance(task, Track) else None

    @property
    def looking(self) -> float | None:
        """The heading that the sensor needs now, if it needs one."""
        return self._lookout.heading

    def drawn_paths(self) -> tuple[Array | None, Array | None]:
        """The route and the trajectory, for the display."""
        route = self._lane.route if self._lane else self._guide.route
        path = self._tracker.path if isinstance(self.task, Track) else None
        return route.points if route else None, path
