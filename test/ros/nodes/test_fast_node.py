import numpy as np


def test_the_nodes_fly_and_land_at_100_hz(lab, params_file):
    program = lab.cli(
        "fly", params_file("{control: {rate: 100}, simulator: {start: [0, 0]}}"), "--sim"
    )
    lab.in_mode("idle")
    assert lab.cli("goal", 1, 0, 1, "--wait").wait() == 0
    assert lab.cli("land", "--wait").wait() == 0
    times_s = [status.time for status in lab.statuses if status.mode == "flying"]
    assert np.median(np.diff(times_s)) < 0.025
    assert "Traceback" not in program.output
