import pytest

from mav_nmpc.ros.nodes.pace import COMMAND_GAP_S, LEAD_S, PATIENCE_S, Pace

START_S = 7.0


class Rig:
    """The simulator's loop on a given clock."""

    def __init__(self):
        self.clock_s, self.world_s, self.pauses_s = START_S, 0.0, []
        self.pace = Pace(lambda time_s: setattr(self, "world_s", time_s), START_S)

    def run(self, duration_s, commanded=(), armed=True):
        for _ in range(round(duration_s / 0.005)):
            self.clock_s += 0.005
            for name in commanded:
                self.pace.on_command(name, self.clock_s, armed)
            self.pauses_s += filter(None, [self.pace.keep_up(self.clock_s)])
            self.pace.take_news()


@pytest.fixture
def rig():
    rig = Rig()
    rig.run(1.0, "ab")
    return rig


def test_with_no_stall_the_world_keeps_real_time(rig):
    rig.run(0.05)
    rig.run(0.95, "ab")
    assert (rig.world_s, rig.pace.start_s, rig.pauses_s) == (pytest.approx(2.0), START_S, [])


def test_the_world_skips_a_stall_of_its_own(rig):
    rig.clock_s += 10.0
    rig.run(0.005, "ab")
    assert 1.0 < rig.world_s <= 1.0 + LEAD_S + 1e-9
    rig.run(1.0, "ab")
    assert rig.pauses_s == [pytest.approx(rig.clock_s - START_S - rig.world_s)]


def test_the_world_waits_for_any_controller_before_its_commands_time_out(rig):
    rig.clock_s += 2 * PATIENCE_S  # a stall of the whole computer costs no patience
    rig.run(0.9 * PATIENCE_S, "a")
    assert rig.world_s == pytest.approx(1.0 + COMMAND_GAP_S) and COMMAND_GAP_S < 0.1
    assert rig.pace.due_s(rig.world_s) > rig.clock_s
    rig.run(1.0, "ab")
    assert rig.world_s == pytest.approx(2.0 + COMMAND_GAP_S, abs=0.011)


def test_the_world_goes_on_without_a_dead_controller(rig):
    rig.run(PATIENCE_S + 1.0, "a")
    assert rig.world_s == pytest.approx(2.0, abs=0.02)


def test_the_world_does_not_wait_for_a_disarmed_vehicle(rig):
    rig.run(0.005, "ab", armed=False)
    rig.run(1.0)
    assert rig.world_s == pytest.approx(2.005)
