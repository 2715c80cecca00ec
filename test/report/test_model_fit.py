import json

import numpy as np
import pytest
from scipy import signal

from mav_nmpc.cli.main import main
from mav_nmpc.common.shipped import shipped_file
from mav_nmpc.config import load_config
from mav_nmpc.recording.log import read_folder
from mav_nmpc.report.attitude_fit import Piece, fit_attitude
from mav_nmpc.report.fit import fit_model
from mav_nmpc.sim.lockstep import Lockstep

COURSE = "--start -2 0 1 --goal 2 0 1.5 --goal -2 0 1 --goal 2 0 1.5 --duration 30"
FILE = """\
/**:
  ros__parameters:
    obstacles: {{pillar: {{type: cylinder, center: [0, 0, 1], radius: 0.45, height: 2}}}}
    simulator: {{attitude_time_constant: {}, delay: {}, heading: 1.0, sensor_errors: 0}}
"""


def fly(folder, text, course=COURSE):
    folder.mkdir()
    (folder / "lab.yaml").write_text(text)
    assert main(["simulate", str(folder / "lab.yaml"), *course.split(), "--out", str(folder)]) == 0
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.parametrize(("lag_s", "delay_s"), [(0.08, 0.0), (0.4, 0.05)])
def test_the_fit_finds_the_vehicle_and_its_block_flies_no_worse(tmp_path, capsys, lag_s, delay_s):
    text = FILE.format(lag_s, delay_s)
    before = fly(tmp_path / "before", text)
    model = before["model_fit"]["model"]
    assert model["time_constant"] == pytest.approx([lag_s, lag_s], rel=0.15)
    # Behind a long lag, a part of the delay passes for the loop's inertia.
    assert model["delay"] == pytest.approx(delay_s, abs=max(0.015, 0.05 * lag_s))
    assert model["gain"] == pytest.approx([1, 1], abs=0.1)
    drag_per_s = 0.49 + 0.015 * 2  # This is the rotors' drag, and the body's at 2 m/s.
    assert model["drag"][:2] == pytest.approx([drag_per_s] * 2, abs=0.05)

    capsys.readouterr()
    main(["report", str(tmp_path / "before")])
    block = capsys.readouterr().out.split("ros__parameters:\n")[1].split("Report:")[0]
    after = fly(tmp_path / "after", text + block)
    assert read_folder(tmp_path / "after").config.model.delay == model["delay"]
    assert after["duration_s"] <= 1.05 * before["duration_s"]
    kept_m = min(before["least_clearance"]["distance_m"], 0.06)
    assert after["least_clearance"]["distance_m"] >= kept_m


@pytest.mark.parametrize("scene", ["fleet", "shapes"])
def test_a_shipped_scene_gives_the_true_model_or_none(tmp_path, scene):
    main(["simulate", str(shipped_file(f"{scene}.yaml")), "--out", str(tmp_path)])
    summary = json.loads((tmp_path / "summary.json").read_text())
    lockstep = Lockstep(load_config(shipped_file(f"{scene}.yaml")))
    offered = 0
    for name, own in summary.get("vehicles", {"": summary}).items():
        latency_s = lockstep.add_vehicle(name, (0, 0)).vehicle.mocap_latency_s
        if model := own["model_fit"]["model"]:
            offered += 1
            assert model["time_constant"] == pytest.approx([0.2, 0.2], rel=0.15)
            assert model["delay"] == pytest.approx(latency_s, abs=0.025)
    assert offered


def test_one_gentle_leg_cannot_tell_the_lag_from_the_delay(tmp_path):
    fit = fly(tmp_path / "gentle", "limits: {speed: 1}", "--start 0 0 1 --goal 3 0 1")["model_fit"]
    assert fit["model"] is None
    assert "cannot tell the lag from the delay" in fit["remark"]


def test_roll_and_pitch_may_differ():
    random = np.random.default_rng(0)
    times_s = np.arange(0, 15, 0.05)
    sent = np.repeat(random.uniform(-0.3, 0.3, (2, 30)), 10, axis=1)
    measured = [
        signal.lsim(
            ([1], [0.025 * lag_s**2 / 4, lag_s**2 / 4, lag_s, 1]), axis, times_s, interp=False
        )[1]
        for axis, lag_s in zip(sent, (0.15, 0.3), strict=True)
    ] + random.normal(0, 0.003, sent.shape)
    loop = fit_attitude([Piece(times_s, times_s + 0.04, sent, measured, 0 * sent)]).loop
    assert (loop.roll_lag_s, loop.pitch_lag_s) == pytest.approx((0.15, 0.3), rel=0.05)
    assert loop.delay_s == pytest.approx(0.04, abs=0.01)


def test_a_hover_is_too_calm_to_tell(tmp_path):
    fit = fly(tmp_path / "hover", FILE.format(0.2, 0), "--start -2 0 1 --duration 5")["model_fit"]
    assert fit["model"] is None
    assert "too calm" in fit["remark"]


def test_an_attitude_that_ignores_its_commands_gives_no_model(recording):
    log = read_folder(recording[0])
    log.columns["mocap_roll"][:] = log.columns["mocap_roll"][::-1].copy()
    log.columns["mocap_pitch"][:] = np.random.default_rng(0).normal(0, 0.2, len(log.columns["t"]))
    assert fit_model(log)["model"] is None
