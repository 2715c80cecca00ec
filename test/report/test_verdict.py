"""The terminal, the exit code, the summary and the page show one verdict."""

import html
import json
import re
import subprocess
import sys

import numpy as np
import pytest
from support.recorded import CRASH_OF_A_FLEET, judged

from mav_nmpc import FlightError, Vehicle
from mav_nmpc.cli.main import main
from mav_nmpc.common.requests import OrderKind, Request
from mav_nmpc.common.signals import Trajectory
from mav_nmpc.config import Config, with_changes
from mav_nmpc.recording import Origin, Recorder
from mav_nmpc.recording.log import read_folder
from mav_nmpc.report.charts import charts
from mav_nmpc.report.findings import findings
from mav_nmpc.sim.lockstep import start_flight
from mav_nmpc.sim.vehicle import faults
from mav_nmpc.sim.witness import Witness

PILLAR = "obstacles: {pillar: {type: cylinder, center: [0, 0, 1], radius: 0.45, height: 4}}"
HOVER = ("--start", -2, 0, 1)


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.fixture
def simulate(tmp_path, capsys):
    """Returns the summary, once all four are seen to agree."""

    def run(settings, *options):
        (tmp_path / "lab.yaml").write_text(settings)
        code = main(["simulate", *map(str, (tmp_path / "lab.yaml", *options, "--out", tmp_path))])
        summary = summary_in(tmp_path)
        colour, text = summary["verdict"]["colour"], summary["verdict"]["text"]
        assert code == (colour == "red")
        assert f"{colour.upper()}: {text}\n" in capsys.readouterr().out
        headline = re.search('<h1 class="(.*?)">(.*?)</h1>', (tmp_path / "report.html").read_text())
        assert (headline[1], html.unescape(headline[2])) == (colour, text)
        return summary

    return run


@pytest.fixture
def flying(tmp_path):
    """A hovering vehicle, and a function that ends its flight and gives the summary."""
    flight = start_flight(Config(), (0, 0, 1))
    witness = Witness(flight, tmp_path, print)
    flight.advance(0.5)

    def end():
        witness.close()
        witness.add_truth()
        return judged(read_folder(tmp_path)).summary

    return flight, end


def outcomes(summary):
    return [(order["kind"], order["outcome"]) for order in summary["orders"]]


def test_a_forced_landing_is_red_and_says_when_and_why(simulate, tmp_path, capsys):
    summary = simulate("simulator: {battery_drain: 0.6}", *HOVER, "--duration", 32)
    rows = np.genfromtxt(tmp_path / "flight.csv", delimiter=",", names=True)
    down_s = rows["t"][rows["z"] < 0.1][0]
    told = re.fullmatch(r"Forced to land at (\S+) s: (.*)", summary["verdict"]["text"])
    assert 0 < down_s - float(told[1]) < 4
    assert (summary["verdict"]["colour"], told[2]) == ("red", "there is too little thrust left")
    assert main(["report", str(tmp_path)]) == 0
    assert "Faults:          1, there is too little thrust left" in capsys.readouterr().out


def test_each_vehicle_of_a_fleet_is_judged_and_can_be_picked(simulate, tmp_path, capsys):
    summary = simulate(CRASH_OF_A_FLEET, "--duration", 7.5)
    colours = {name: each["verdict"]["colour"] for name, each in summary["vehicles"].items()}
    assert colours == {"uav1": "green", "uav2": "green", "uav3": "red", "uav4": "red"}
    assert summary["verdict"]["text"].startswith("2 of 4 vehicles failed (uav3, uav4)")
    assert (summary["vehicle"], summary["contacts"]) == ("uav1", [])
    assert main(["report", str(tmp_path)]) == 0
    assert summary_in(tmp_path) == summary

    assert main(["report", str(tmp_path), "--namespace", "uav3"]) == 0
    assert summary_in(tmp_path) == {**summary["vehicles"]["uav3"], "vehicle": "uav3"}
    assert "for uav3 and not for uav1, uav2, uav4" in capsys.readouterr().out
    assert main(["report", str(tmp_path), "--namespace", "uav9"]) == 2
    assert "it has uav1, uav2, uav3, uav4" in capsys.readouterr().err

    (tmp_path / "flight.csv").rename(tmp_path / "aside.csv")
    assert main(["report", str(tmp_path)]) == 0
    assert "Only 3 of the 4 simulated vehicles" in capsys.readouterr().out
    (tmp_path / "aside.csv").rename(tmp_path / "flight.csv")
    for name in ("uav3", "uav4"):
        (tmp_path / name / "flight.csv").write_text("")
    assert main(["report", str(tmp_path)]) == 0
    colour, text = summary_in(tmp_path)["verdict"].values()
    assert (colour, "The record is incomplete: The flight of uav3" in text) == ("amber", True)


def test_two_runs_side_by_side_are_no_fleet(tmp_path, capsys):
    for run in ("a", "b"):
        with Vehicle.simulated_fleet({"uav": (0, 0)}, out=tmp_path / run) as fleet:
            fleet["uav"].sleep(0.2)
    assert main(["report", str(tmp_path)]) == 0
    assert "vehicles" not in summary_in(tmp_path)
    assert "a/uav/ holds another flight" in capsys.readouterr().out


@pytest.mark.parametrize("file", ["flight.csv", "events.jsonl"])
def test_a_fleet_with_an_emptied_file_is_not_green(tmp_path, file):
    with Vehicle.simulated_fleet({"a": (0, 0), "b": (2, 0)}, out=tmp_path) as fleet:
        fleet["a"].sleep(0.2)
    (tmp_path / "b" / file).write_text("")
    assert main(["report", str(tmp_path)]) == 0
    assert "The record is incomplete" in summary_in(tmp_path)["verdict"]["text"]


def test_a_scripts_fleet_gets_one_report_without_the_vehicle_of_an_earlier_run(tmp_path, capsys):
    with Vehicle.simulated(out=tmp_path) as lone:
        lone.sleep(0.1)
    for count in (3, 2):
        starts = {f"uav{n}": (2 * n, 0) for n in range(count)}
        with Vehicle.simulated_fleet(starts, out=tmp_path) as fleet:
            fleet["uav0"].sleep(0.2 * count)
    written = summary_in(tmp_path)
    assert list(written["vehicles"]) == ["uav0", "uav1"]
    assert summary_in(tmp_path / "uav1")["vehicle"] == "uav1"
    assert main(["report", str(tmp_path)]) == 0
    assert summary_in(tmp_path) == written
    assert "uav2/ holds another flight" in capsys.readouterr().out


def test_real_vehicles_are_put_on_one_clock(tmp_path):
    config = with_changes(Config(), {"fleet.enabled": True})
    flight = start_flight(Config(), (0, 0, 1))
    flight.advance(2)
    for name, epoch_s in (("a", 100.0), ("b", 101.5), ("old", 50.0)):
        recorder = Recorder(tmp_path / name, config, Origin.here(None), epoch_s=epoch_s)
        for step in flight.steps:
            recorder.add_step(step, 0.5)
        recorder.close()
    assert main(["report", str(tmp_path)]) == 0
    assert list(summary_in(tmp_path)["vehicles"]) == ["a", "b"]
    assert '"offset":1.5,' in (tmp_path / "report.html").read_text()


def test_the_tracking_error_is_one_figure_when_a_trajectory_is_cancelled(flying, tmp_path):
    flight, end = flying
    orders = flight.controller.orders
    for number in range(4):
        line = Trajectory(np.array([0.0, 2.0]), np.array([[0.0, 0, 1], [0.5 + number / 3, 0, 1]]))
        monitor = orders.give(Request(OrderKind.FOLLOW, trajectory=line), flight.now_s)
        if number == 2:
            assert flight.run_until(lambda it=monitor: it.status.progress > 0.2, 10)
            orders.cancel(monitor)
        assert flight.run_until(lambda it=monitor: it.status.done, 10)
    summary = end()
    assert [outcome for _, outcome in outcomes(summary)] == ["done", "done", "failed", "done"]
    assert summary["verdict"]["text"].endswith("it was cancelled")
    (card,) = (
        each
        for each in findings(judged(read_folder(tmp_path)).vehicles[0])
        if each.label == "Tracking error"
    )
    assert card.value == f"{100 * summary['tracking_rms_m']:.1f} cm"
    assert "3 of 4 trajectories" in card.detail


def test_a_trajectory_that_starts_in_the_pillar_is_one_order_and_no_goal(simulate, tmp_path):
    np.savetxt(tmp_path / "line.txt", [[0, 0, 0, 1], [5, 2, 0, 1]], header="t x y z")
    summary = simulate(PILLAR, *HOVER, "--trajectory", tmp_path / "line.txt")
    assert (outcomes(summary), summary["goals"]) == ([("follow", "failed")], [])
    assert "its start is inside obstacle pillar" in summary["verdict"]["text"]


def test_two_equal_goals_are_two_and_one_reached_at_the_last_moment_counts(simulate):
    goals = ("--goal", -2, 1, 1) * 2
    summary = simulate(PILLAR, *HOVER, *goals)
    assert summary["verdict"]["text"] == "Both goals were reached, with no contact"
    reached_s = summary["goals"][0]["reached_s"]
    for duration_s, colour in ((reached_s, "green"), (reached_s - 0.05, "red")):
        summary = simulate(PILLAR, *HOVER, *goals[:4], "--duration", duration_s)
        assert (summary["verdict"]["colour"], summary["goals_reached"]) == (colour, colour != "red")


def test_a_fault_after_which_all_was_done_is_amber(flying):
    flight, end = flying
    flight.inject(faults.silence(), 0.7)
    flight.advance(3)
    assert flight.fly_to((1, 0, 1))
    flight.advance(0.5)
    colour, text = end()["verdict"].values()
    assert colour == "amber"
    assert re.match(r"The goal was reached.* Fault \(tracking lost\) at 0\.\d s: mocap track", text)


def test_refused_orders_are_recorded_with_their_reasons(flying, tmp_path):
    flight, end = flying
    flight.controller.orders.takeoff(flight.now_s)
    flight.controller.orders.set_goal((0, 0, 99), flight.now_s)
    flight.controller.orders.set_goal((np.nan, 0, 1), flight.now_s)
    summary = end()
    assert outcomes(summary) == [("takeoff", "needless"), ("goal", "refused"), ("goal", "refused")]
    assert [each["colour"] for each in summary["incidents"]] == ["red", "red", "amber"]
    assert "Goal (0, 0, 99) was refused at 0.5 s: it is outside" in summary["verdict"]["text"]
    assert "NaN" not in (tmp_path / "events.jsonl").read_text()


def test_a_stream_is_one_order_and_a_goal_that_is_replaced_has_failed(flying):
    flight, end = flying
    orders = flight.controller.orders
    for step in range(20):
        orders.set_goal((0.05 * step, 0, 1), flight.now_s)
        flight.advance(0.1)
    assert flight.run_until(lambda: flight.step.goal_reached, 10)
    orders.set_goal((9, 0, 1), flight.now_s)
    flight.advance(0.5)
    for _ in range(2):
        orders.land(flight.now_s)
        flight.advance(0.5)
    assert flight.run_until(lambda: not flight.step.airborne, 20)
    summary = end()
    assert outcomes(summary) == [("goal", "done"), ("goal", "failed"), *[("land", "done")] * 2]
    assert "another order replaced it (landing)" in summary["verdict"]["text"]
    assert [each["kind"] for each in summary["incidents"]] == ["order"]


@pytest.mark.parametrize("order", ["stream", "trajectory"])
def test_what_is_replaced_half_way_has_failed(flying, order):
    flight, end = flying
    orders = flight.controller.orders
    if order == "stream":
        for x in (4, -4):
            orders.set_goal((x, 0, 1), flight.now_s)
            flight.advance(0.1)
        orders.hold(flight.now_s)
    else:
        for duration_s in (30.0, 1.0):
            line = Trajectory(np.array([0, duration_s]), np.array([[0.0, 0, 1], [0.2, 0, 1]]))
            orders.set_trajectory(line, flight.now_s)
            flight.advance(1)
    flight.advance(2)
    assert [outcome for _, outcome in outcomes(end())] == ["failed", "done"]


def test_a_disarm_during_a_landing_is_red_even_where_no_contact_is_reported(flying, tmp_path):
    flight, end = flying
    flight.controller.orders.land(flight.now_s)
    flight.advance(0.3)
    flight.vehicle.safety_pilot.disarm()
    flight.advance(2)
    end()
    log = read_folder(tmp_path)
    log.events.remove(*log.of_kind("truth"))
    assert judged(log).verdict.text.endswith("it was disarmed in the air")


def test_a_blind_descent_is_no_forced_landing_if_the_pilot_saves_the_flight(flying):
    flight, end = flying
    flight.inject(faults.silence(), 1.0)
    assert flight.run_until(lambda: flight.step.mode == "blind_descent", 1)
    flight.vehicle.safety_pilot.take_over()
    flight.advance(3)
    flight.vehicle.safety_pilot.hand_back()
    flight.advance(2)
    assert end()["verdict"]["colour"] == "amber"


@pytest.mark.parametrize("is_heard", [False, True])
def test_a_landing_by_the_autopilots_failsafe_is_forced(tmp_path, is_heard):
    config = with_changes(Config(), {"autopilot.type": "px4", "autopilot.send_mocap": True})
    flight = start_flight(config, (0, 0, 1))
    witness = Witness(flight, tmp_path, print)
    flight.advance(2)
    flight.vehicle.commander._parameters["COM_OBL_RC_ACT"] = 4  # It lands.
    flight.cable.carries_up = False
    flight.cable.carries_down = is_heard
    assert flight.run_until(lambda: flight.vehicle.on_ground, 15)
    flight.advance(3)
    witness.close()
    assert judged(read_folder(tmp_path)).verdict.text.startswith("Forced to land at")


def test_a_whole_scripted_mission_is_green_and_a_refusal_makes_it_red(tmp_path):
    for is_refused in (False, True):
        with Vehicle.simulated(out=tmp_path) as uav:
            uav.takeoff()
            uav.hold()
            uav.land()
            if is_refused:
                with pytest.raises(FlightError):
                    uav.go_to((0, 0, 99))
        assert summary_in(tmp_path)["verdict"]["colour"] == ("red" if is_refused else "green")


def test_the_charts_draw_the_bounds_at_which_a_weak_vehicle_saturates(simulate, tmp_path):
    simulate("simulator: {hover_throttle: 0.66}", *HOVER, "--goal", 4, 0, 3)
    log = read_folder(tmp_path)
    drawn = {chart.key: chart.traces for chart in charts(log)}
    for key, column, limit in (
        ("thrust", "thrust_command", log.config.limits.thrust[1]),
        ("tilt", "pitch_command", log.config.limits.tilt),
    ):
        bound = next(trace for trace in drawn[key] if trace["name"] == "bounds in force")
        at = np.searchsorted(bound["x"], log.columns["t"] + 1e-6) - 1
        shares = log.columns[column] / np.array(bound["y"], dtype=float)[at]
        assert np.nanmax(shares) == pytest.approx(1, abs=0.001)
        assert np.nanmax(log.columns[column]) < 0.95 * limit
    assert drawn["heading"][0]["y"][-1] == pytest.approx(log.columns["heading"][-1], abs=1e-4)


def test_a_folder_needs_none_of_the_libraries_that_read_a_bag(flight_folder):
    program = (
        "import sys; sys.modules.update(dict.fromkeys(['rosbags', 'lz4', 'backports', 'mcap']));"
        "from mav_nmpc.cli.main import main; sys.exit(main(['report', sys.argv[1]]))"
    )
    subprocess.run([sys.executable, "-c", program, flight_folder], check=True)
    assert summary_in(flight_folder)["goals_reached"] == 2
