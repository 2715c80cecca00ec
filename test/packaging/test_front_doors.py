import re
import runpy
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from mav_nmpc.cli.arguments import check_launch_line
from mav_nmpc.cli.main import COMMANDS, main
from mav_nmpc.common.errors import InputError
from mav_nmpc.common.shipped import shipped_file
from mav_nmpc.ros.launching.launch_arguments import ARGUMENTS, processes_for
from mav_nmpc.ros.launching.launcher import Launcher

ROOT = Path(__file__).parents[2]


def started(**given):
    return [(process.executable, process.namespace) for process in processes_for(given)]


def test_the_simulator_and_rviz_start_only_when_asked():
    assert started() == [("thrust_estimator_node", ""), ("nmpc_node", "")]
    names = ("simulator_node", "thrust_estimator_node", "nmpc_node", "rviz2")
    assert started(sim="True", rviz="true", namespace="/lab/uav/") == [
        (n, "lab/uav") for n in names
    ]
    assert all("--simulated" in process.arguments for process in processes_for({"sim": "true"}))
    assert all("--simulated" not in process.arguments for process in processes_for({}))


def test_arguments_reach_the_controller(tmp_path):
    given = {"odometry": "/vicon/x/odom", "pose": "vrpn/x", "fleet": "true", "out": str(tmp_path)}
    controller = processes_for({**given, "namespace": "uav1"})[-1]
    line = " ".join(controller.command_line)
    for part in ("-r odometry:=/vicon/x/odom", "-r pose:=vrpn/x", "-p fleet.enabled:=True"):
        assert part in line.partition("--ros-args")[2]
    assert f"--out {tmp_path}" in line.partition("--ros-args")[0]


@pytest.mark.parametrize("passed", ["", "uav1", "/uav1"])
def test_a_pushed_namespace_is_the_vehicles(tmp_path, passed):
    path = tmp_path / "lab.yaml"
    path.write_text("/uav1/nmpc: {ros__parameters: {limits.speed: 1}}")
    given = {"params_file": str(path), "fleet": "true", "global_params": [("robot", 1)]}
    assert {space for _, space in started(**given, ros_namespace="/uav1", namespace=passed)} == {
        "uav1"
    }
    assert started(ros_namespace="/lab", namespace="uav1")[0][1] == "lab/uav1"


def test_sim_time_is_passed_on_only_if_it_is_given():
    assert processes_for({"use_sim_time": "false"})[-1].parameters == (("use_sim_time", False),)
    assert processes_for({"rviz_config_file": "a", "fcu_params_file": "b"})[-1].parameters == ()


def test_a_vehicle_is_not_made_to_install_what_only_a_desk_needs():
    needed = {element.text for element in ElementTree.parse(ROOT / "package.xml").getroot()}
    assert not [name for name in map(str, needed) if re.search("mujoco|rviz|rosbags|pytest", name)]
    ended = python(
        "import sys; sys.modules.update(mujoco=None, plotly=None, rosbags=None); "
        "import mav_nmpc.cli.fly, mav_nmpc.cli.load, mav_nmpc.ros.nodes.nmpc_node, "
        "mav_thrust_estimator.node"
    )
    assert ended.stderr == ""


def test_each_simulated_vehicle_gets_its_own_nodes(tmp_path):
    path = tmp_path / "fleet.yaml"
    path.write_text("simulator: {vehicles: {a: {start: [0, 0]}, b: {start: [2, 0]}}}")
    spaces = [space for _, space in started(params_file=str(path), sim="true")]
    assert spaces == ["", "a", "a", "b", "b"]
    assert len(started(params_file=str(path))) == 2


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"sim": "ture"}, "sim is 'ture'"),
        ({"namespace": "uav-1"}, "uav-1"),
        ({"odometry": "/vicon/my drone"}, "my drone"),
        ({"fleet": "true"}, "needs a namespace"),
        ({"param_file": "lab.yaml"}, "param_file is set but params_file is not"),
        ({"rosflight_io": "/dev/ttyNONE"}, "ttyNONE"),
        ({"rosflight_io": "/dev/null", "sim": "true"}, "real vehicle"),
        ({"params_file": "missing.yaml"}, "missing.yaml"),
    ],
)
def test_a_bad_launch_argument_stops_the_start(given, cause):
    with pytest.raises(InputError, match=cause):
        processes_for(given)


def test_a_misspelt_launch_argument_stops_the_start():
    ours = [
        "ros2",
        "launch",
        "-n",
        "mav_nmpc",
        "flight.launch.py",
        "sim:=true",
        "launch-prefix:=nice",
    ]
    check_launch_line(ours, ARGUMENTS)
    with pytest.raises(InputError, match=r"param_file is no launch argument.*params_file"):
        check_launch_line([*ours, "param_file:=lab.yaml"], ARGUMENTS)
    check_launch_line(["ros2", "launch", "our_lab", "flight.launch.py", "port:=usb"], ARGUMENTS)


def test_the_launch_file_has_a_node_for_each_process():
    pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS installation")
    from launch import LaunchContext

    launch_file = runpy.run_path(str(ROOT / "launch" / "flight.launch.py"))
    declared = launch_file["generate_launch_description"]().get_launch_arguments()
    assert [argument.name for argument in declared] == list(ARGUMENTS)
    context = LaunchContext()
    context.launch_configurations["sim"] = "true"
    executables = [node.node_executable for node in launch_file["nodes"](context)]
    assert executables == [name for name, _ in started(sim="true")]


def test_rviz_is_set_to_our_topics():
    view = yaml.safe_load(shipped_file("flight.rviz").read_text())["Visualization Manager"]
    topics = {
        part["Topic"]["Value"] for part in view["Displays"] + view["Tools"] if "Topic" in part
    }
    assert topics == {"markers", "predicted_path", "goal_pose"}
    assert view["Global Options"]["Fixed Frame"] == "nmpc_world"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "COMMAND"),
        (["hover"], "hover"),
        (["goal", "1", "2"], "Z"),
        (["goal", "1", "two", "3"], "two"),
        (["goal", "1", "-inf", "3"], "finite"),
        (["land", "--namespace", "1st"], "1st"),
        (["fly", "missing.yaml"], "missing.yaml"),
        (["load", "missing.yaml"], "missing.yaml"),
        (["fly", "sim:=true"], "ros2 launch"),
        (["goal", "1", "2", "3", "--yaw", "90"], "1.57 rad"),
        (["check", "elsewhere/shapes.yaml"], str(shipped_file("shapes.yaml"))),
        (["simulate", "--trajectory", "figure_eight.csv"], str(shipped_file("figure_eight.csv"))),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_2(capsys, arguments, cause):
    try:
        code = main(arguments)
    except SystemExit as stop:
        code = stop.code
    (line,) = capsys.readouterr().err.splitlines()
    assert code == 2
    assert cause in line


def test_a_bad_ros_domain_is_named(capsys, monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", "lab")
    assert main(["land"]) == 2
    assert "ROS_DOMAIN_ID is 'lab'" in capsys.readouterr().err


def python(program):
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)


def test_a_package_that_a_colcon_build_lacks_is_named():
    ended = python(
        "import sys; from mav_nmpc.cli.main import main; sys.modules['plotly'] = None; "
        "sys.exit(main(['demo']))"
    )
    assert (ended.returncode, ended.stderr.count("\n")) == (2, 1)
    assert "pip install plotly" in ended.stderr


def test_a_flight_that_cannot_be_drawn_still_ends_well(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("mav_nmpc.cli.fly.Launcher", lambda _, say: Launcher([], say))
    assert main(["fly", "--out", str(tmp_path)]) == 0
    assert "No report" in capsys.readouterr().out


def test_simulate_names_the_vehicles_that_failed(tmp_path, capsys):
    path = tmp_path / "fleet.yaml"
    path.write_text("simulator.vehicles: {a: {start: [3, 0]}, late: {goals: [9, 0, 1]}}")
    assert main(["simulate", str(path), "--duration", "0.5"]) == 1
    assert "1 of 2 vehicles failed (late)" in capsys.readouterr().out


def test_nothing_slow_is_imported_before_ctrl_c_is_caught():
    loaded = python("import sys, mav_nmpc.cli.main; print(*sys.modules)").stdout.split()
    assert "mav_nmpc" in loaded
    assert not {"numpy", "scipy", "casadi"} & set(loaded)


def test_help_lists_every_command(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    listed = {line.split()[0] for line in capsys.readouterr().out.splitlines() if line.strip()}
    assert set(COMMANDS) <= listed
