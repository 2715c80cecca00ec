"""An edited file is brought into a flight."""

import math

import pytest
import yaml
from rcl_interfaces.srv import ListParameters
from support.lab import Lab, pose_at, until

from mav_nmpc.ros.messages.convert import xyz

PILLAR = {"type": "cylinder", "center": [0, 0.01, 1], "radius": 0.45, "height": 2}
BALL = {"type": "sphere", "center": [0, 3, 1], "radius": 0.3}


def save(path, top="/**", **settings):
    settings = {"simulator": {"start": [-2, 0]}, **settings}
    path.write_text(yaml.safe_dump({top: {"ros__parameters": settings}}))
    return path


def load(lab, *files):
    command = lab.cli("load", *files)
    return command.wait(), command.output


def nearest_on_the_way(lab, goal, point):
    since = len(lab.statuses)
    lab.publish("reference_pose", pose_at(goal))
    lab.status_with(lambda s: s.goal_reached and math.dist(xyz(s.position), goal) < 0.2)
    return min(math.dist(xyz(status.position), point) for status in lab.statuses[since:])


def test_the_vehicle_and_the_solid_world_obey_each_way_to_load(lab, tmp_path):
    path = save(tmp_path / "lab.yaml", obstacles={"pillar": PILLAR})
    flight = lab.cli("fly", path, "--sim")
    lab.in_mode("idle")
    moved = {**PILLAR, "center": [0, -3, 1]}
    save(path, obstacles={"pillar": moved, "ball": BALL}, weights={"position": [9, 9, 20]})
    assert load(lab, path) == (
        0,
        "obstacles.ball: added\n"
        "obstacles.pillar.center: [0.0, 0.01, 1.0] -> [0.0, -3.0, 1.0]\n"
        "weights.position: [12.0, 12.0, 30.0] -> [9.0, 9.0, 20.0]\n",
    )
    assert nearest_on_the_way(lab, (2, 0, 1), (0, 0, 1)) < 0.3

    crate = {"size": [0.6, 0.6, 0.6], "center": "[0, 0.01, 1]", "type": "box"}
    changes = {f"obstacles.crate.{key}": value for key, value in crate.items()}
    results = lab.set_parameters({**changes, "obstacles.ball": "", "simulator.start": [-2, 0]})
    assert all(result.successful for result in results)
    assert lab.parameter("obstacles.ball.radius") is None
    assert nearest_on_the_way(lab, (-2, 0, 1), (0, 0, 1)) > 0.5

    assert load(lab, save(path))[0] == 0
    assert nearest_on_the_way(lab, (2, 0, 1), (0, 0, 1)) < 0.2
    assert "Contact" not in flight.output

    # Nothing can dodge what appears round it, so this shows that a new obstacle is solid.
    assert lab.set_parameter("obstacles.trap", str({**BALL, "center": [2, 0.2, 1]})).successful
    flight.says("hit trap")


@pytest.fixture(scope="module")
def renamed(tmp_path_factory):
    """A node as a user's own launch file starts it."""
    folder = tmp_path_factory.mktemp("launch")
    (folder / "launch_params_a1").write_text("/**: {ros__parameters: {fleet.enabled: true}}")
    path = save(folder / "lab.yaml", "/**/controller", obstacles={"pillar": PILLAR})
    files = ("--params-file", folder / "launch_params_a1", "--params-file", path)
    with Lab() as lab:
        lab.start_node("nmpc_node", "-r", "__node:=controller", "-p", "robot:=x500", *files)
        lab.status_with(lambda _: True)
        yield lab, path


def test_a_dump_of_a_renamed_node_loads_again_both_ways(renamed, tmp_path):
    lab, path = renamed
    names = lab.call(ListParameters, "controller/list_parameters", ListParameters.Request())
    dump = {name: lab.parameter(name, "controller") for name in names.result.names}
    assert dump["obstacles.pillar.center"] == [0, 0.01, 1]
    assert all(result.successful for result in lab.set_parameters(dump, "controller"))
    dumped = tmp_path / "dump.yaml"
    dumped.write_text(yaml.safe_dump({f"/{lab.namespace}/controller": {"ros__parameters": dump}}))
    assert load(lab, dumped) == load(lab, path) == (0, "nothing has changed\n")


@pytest.mark.parametrize(
    ("top", "mistake", "code", "cause"),
    [
        ("/**", {"limits": {"tilt": 9}}, 2, "line 4: limits.tilt is 9"),
        ("/nmcp", {}, 2, "a node named nmcp"),
        ("/**", {"horizon": {"steps": 30}}, 1, "horizon.steps is read at start only"),
        ("/**", {"use_sim_time": True}, 1, "use_sim_time is read at start only"),
    ],
)
def test_a_file_with_one_mistake_changes_nothing(renamed, tmp_path, top, mistake, code, cause):
    lab, _ = renamed
    ended, output = load(lab, save(tmp_path / "bad.yaml", top, obstacles={"b": BALL}, **mistake))
    assert (ended, output.count("\n")) == (code, 1)
    assert cause in output
    assert lab.parameter("obstacles.b.radius", "controller") is None
    assert lab.parameter("obstacles.pillar.radius", "controller") == 0.45


def test_a_half_given_obstacle_is_a_fault_until_it_is_whole(renamed):
    lab, path = renamed
    for key in ("radius", "type"):
        assert lab.set_parameter(f"obstacles.ball.{key}", BALL[key], "controller").successful
    lab.status_with(lambda status: "incomplete obstacle" in status.faults)
    assert lab.set_parameter("obstacles.ball.center", BALL["center"], "controller").successful
    until(lambda: "incomplete obstacle" not in lab.statuses[-1].faults)
    assert load(lab, path) == (0, "obstacles.ball: removed\n")


def test_one_load_reaches_every_vehicle_of_a_simulation(lab, tmp_path):
    vehicles = {"vehicles": {"a": {"start": [0, 0]}, "b": {"start": [2, 0]}}}
    lab.cli("fly", save(tmp_path / "lab.yaml", simulator=vehicles), "--sim")
    path = save(tmp_path / "new.yaml", simulator=vehicles, obstacles={"ball": BALL})
    assert lab.parameter("fleet.enabled", "a/nmpc") and lab.parameter("fleet.enabled", "b/nmpc")
    code, output = load(lab, path)
    assert (code, output.count("obstacles.ball: added")) == (0, 2)
    assert lab.parameter("obstacles.ball.radius", "b/nmpc") == 0.3
