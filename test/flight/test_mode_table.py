"""What must hold whatever happens, in whatever order."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from docs import generate_modes
from mav_nmpc.common.signals import Authority, ImuSample, MocapSample
from mav_nmpc.config import Config
from mav_nmpc.flight.controller import Controller
from mav_nmpc.flight.modes import SIGHTED, STEERED, TRANSITIONS, Event, Output, State, transition
from mav_nmpc.flight.step import Mode

ORDERS_TO_FLY = {Event.TAKEOFF, Event.GOAL, Event.TRAJECTORY}
SEEN_IN_THE_AIR = {Event.TAKEN_IN_AIR, Event.OURS_IN_AIR, Event.FALLING}
SEEN_ON_THE_GROUND = {Event.TOUCHED_DOWN, Event.TAKEN_ON_GROUND, Event.DISARMED, Event.BORNE}
LET_GO = SEEN_ON_THE_GROUND | {Event.UNFIT}  # The last is for a vehicle that the pilot has.
THRUST = (Output.RAMP, Output.PLAN)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.sampled_from(State), st.lists(st.sets(st.sampled_from(Event), max_size=3), max_size=40))
def test_random_events_bring_no_thrust_unasked_and_no_silence_in_flight(state, history):
    for events in history:
        if (change := transition(state, events)) is None:
            continue
        before, state = state, change.target
        if state.output in THRUST and before.output not in THRUST:
            assert change.event in (SEEN_IN_THE_AIR if state.airborne else ORDERS_TO_FLY)
        if before.output is Output.PLAN and state.output is not Output.PLAN:
            assert change.event in LET_GO
        assert Event.DISARMED not in events or State.DISARMED in (before, state)


@pytest.mark.parametrize("state", State, ids=lambda state: state.name)
def test_no_single_event_brings_thrust_unasked_or_takes_it_from_a_flying_vehicle(state):
    for event in Event:
        after = change.target if (change := transition(state, {event})) else state
        if after.output in THRUST and state.output not in THRUST:
            assert event in (SEEN_IN_THE_AIR if after.airborne else ORDERS_TO_FLY)
        if state.output is Output.PLAN and after.output is not Output.PLAN:
            assert event in LET_GO
        assert after.output is not Output.CUT or state is State.STOPPED or event is Event.BORNE


@pytest.mark.parametrize("state", sorted(STEERED, key=str), ids=lambda state: state.name)
def test_whatever_we_steer_yields_to_the_pilot_the_guard_and_a_lost_mocap(state):
    def mode_after(*events):
        return (change.target if (change := transition(state, events)) else state).mode

    assert mode_after(*set(Event) - {Event.DISARMED}) is Mode.OVERRIDDEN
    assert transition(state, {Event.BORNE, Event.GOAL, Event.MOCAP_LOST}).target is State.STOPPED
    assert mode_after(Event.MOCAP_LOST, Event.GOAL) is Mode.BLIND_DESCENT
    landing = Mode.LANDING if state in SIGHTED else Mode.BLIND_DESCENT
    assert mode_after(Event.MUST_LAND, Event.AT_REST, Event.AT_TOP) is landing


@pytest.mark.parametrize("state", State, ids=lambda state: state.name)
@pytest.mark.parametrize("order", ["takeoff", "land", "hold"])
def test_every_order_is_answered_in_every_state(state, order):
    controller = Controller(Config())
    controller._machine.state = state
    answer = getattr(controller.orders, order)(0.0)
    assert ("accepted" if answer.accepted else "refused: ") in answer.message
    assert not answer.accepted or transition(state, {Event[order.upper()]})


def test_every_state_can_be_reached_and_every_row_can_be_taken():
    reached = {State.WAITING, State.WAITING_IN_AIR}
    for _ in State:
        reached |= {row.target for row in TRANSITIONS if reached & set(row.sources)}
    assert reached == set(State)
    assert all(
        transition(state, {row.event}) is row for row in TRANSITIONS for state in row.sources
    )
    assert {row.event for row in TRANSITIONS} == set(Event)


def test_the_manual_shows_the_table_as_it_is():
    assert generate_modes.page() == generate_modes.PAGE.read_text(encoding="utf-8")


SPELLS = st.tuples(
    st.sampled_from([None, None, "takeoff", "goal", "land", "hold", "shut_down"]),
    st.one_of(
        st.just(Authority(True, offboard=True)),
        st.none(),
        st.builds(Authority, *[st.booleans()] * 4),
    ),
    st.sampled_from([True, True, False]),
    st.sampled_from([1, 3, 15]),
)


def live_through(spells, height_m):
    """Each spell is an order, a status, whether the mocap is heard, and a number of steps."""
    controller, tick = Controller(Config(), airborne=height_m > 0.5), 0
    for order, status, seen, steps in spells:
        accepted = False
        if order == "goal":
            accepted = controller.orders.set_goal((0, 0, 1), tick / 20, deliberate=True).accepted
        elif order:
            answer = getattr(controller if order == "shut_down" else controller.orders, order)(
                tick / 20
            )
            accepted = order == "takeoff" and answer.accepted
        for _ in range(steps):
            tick += 1
            now_s, height = tick / 20, height_m + 1e-4 * math.sin(tick)
            if status:
                controller.on_status(status, now_s)
            if seen:
                controller.on_pose(MocapSample(now_s, (0, 0, height), (1, 0, 0, 0)), now_s)
            controller.on_imu_rows([ImuSample((0, 0, 9.81), (0, 0, 0)).row(now_s)])
            yield accepted, controller.step(now_s), controller.command(now_s)


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.lists(SPELLS, max_size=12))
def test_a_standing_vehicle_gets_throttle_only_in_the_take_off_that_was_ordered(spells):
    asked = False
    for accepted, step, command in live_through(spells, 0.06):
        asked = (asked or accepted) and step.mode.value == "taking_off"
        assert asked or command is None or command.throttle == 0


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.lists(SPELLS, max_size=8))
def test_a_flying_vehicle_that_we_control_always_gets_a_sound_command(spells):
    for _, step, command in live_through(spells, 2.0):
        if step.airborne and step.mode.value != "waiting" and "cannot take over" not in step.faults:
            assert 0 < command.throttle <= 1
            assert all(map(math.isfinite, command))
