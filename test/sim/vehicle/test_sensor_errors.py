"""The errors that `simulator.sensor_errors` adds, on sensors that have no white noise."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.flights import CLEAN_SENSORS, NO_NOISE

from mav_nmpc.common.signals import ImuSample
from mav_nmpc.config import config_from
from mav_nmpc.sim.vehicle.airframe import GRAVITY, STEP_S
from mav_nmpc.sim.vehicle.body import Motion
from mav_nmpc.sim.vehicle.errors.outages import Link, OutageModel
from mav_nmpc.sim.vehicle.errors.processes import BLOCK_ROWS, Spread, gauss_markov
from mav_nmpc.sim.vehicle.errors.timing import draw_latencies
from mav_nmpc.sim.vehicle.rotation import from_euler
from mav_nmpc.sim.vehicle.sensors import Sensors
from mav_nmpc.sim.world.world import World

ZERO = (0.0, 0.0, 0.0)
SWAY_RAD_S = 6.0


class Measured(NamedTuple):
    pose_times_s: np.ndarray
    positions_m: np.ndarray
    angles_deg: np.ndarray  # rotation vectors
    imu_times_s: np.ndarray
    forces_m_s2: np.ndarray
    rates_rad_s: np.ndarray


@cache
def measure(seed, duration_s=10.0, scale=1.0, sway_rad=0.0, on_ground=False):
    """The sensors of a body that stays at the origin, and rolls to and fro by `sway_rad`."""
    settings = config_from({**NO_NOISE, "simulator.sensor_errors": scale}).simulator
    mocap_seeds, imu_seeds, error_seeds = np.random.SeedSequence(seed).spawn(3)
    sensors = Sensors(
        settings,
        twist_frame="none",
        mocap_seeds=mocap_seeds,
        imu_seeds=imu_seeds,
        error_seeds=error_seeds,
    )
    poses = []
    imu = []
    for step in range(round(duration_s / STEP_S)):
        now_s = step * STEP_S
        orientation = from_euler(sway_rad * math.sin(SWAY_RAD_S * now_s), 0.0, 0.0)
        rates = (sway_rad * SWAY_RAD_S * math.cos(SWAY_RAD_S * now_s), 0.0, 0.0)
        poses += sensors.mocap_samples(Motion(ZERO, ZERO, orientation, rates, on_ground), now_s)
        true = ImuSample((0.0, 0.0, GRAVITY), rates)
        imu += sensors.imu_samples(true, float(not on_ground), now_s)
    attitudes = Rotation.from_quat(np.roll([pose.orientation for pose in poses], -1, axis=1))
    return Measured(
        pose_times_s=np.array([pose.stamp_s for pose in poses]),
        positions_m=np.array([pose.position for pose in poses]),
        angles_deg=np.degrees(attitudes.as_rotvec()),
        imu_times_s=np.array([time_s for time_s, _ in imu]),
        forces_m_s2=np.array([sample.specific_force_body for _, sample in imu]),
        rates_rad_s=np.array([sample.angular_velocity_body for _, sample in imu]),
    )


def roll_errors_deg(measured):
    """How far the mocap's roll and the gyro's differ over each 0.4 s."""
    times_s = np.arange(0.0, measured.pose_times_s[-1], 0.0025)
    by_mocap = np.interp(times_s, measured.pose_times_s, measured.angles_deg[:, 0])
    rates = np.interp(times_s, measured.imu_times_s, measured.rates_rad_s[:, 0])
    difference = by_mocap - np.degrees(np.cumsum(rates) * 0.0025)
    return np.abs(difference[160:] - difference[:-160])


def stepped(settings, seed=0, duration_s=1.0, start=(0, 0, 5)):
    """A vehicle with no controller, and what arrived from its mocap and its IMU in each step."""
    world = World(config_from(settings), seed)
    vehicle = world.add_vehicle("", start)
    arrivals = []
    for _ in range(round(duration_s / STEP_S)):
        world.step()
        arrivals.append((vehicle.take_mocap(), vehicle.take_imu()))
    return vehicle, arrivals


def test_a_spread_has_its_median_and_reaches_its_worst_in_half_of_the_sets():
    random = np.random.default_rng(0)
    sets = np.array([[Spread(2.0, 9.0).draw(random) for _ in range(34)] for _ in range(200)])
    assert np.median(sets) == pytest.approx(2.0, rel=0.05)
    assert sets.max() == pytest.approx(9.0)
    assert np.mean(sets.max(axis=1) == sets.max()) == pytest.approx(0.5, abs=0.1)


def test_a_gauss_markov_process_is_stationary_from_its_start_and_across_blocks():
    blocks = gauss_markov(np.random.default_rng(0), 1.0, 0.01, columns=2000)
    rows = np.vstack([next(blocks), next(blocks)])
    assert rows[[0, 50, BLOCK_ROWS, -1]].std(axis=1) == pytest.approx(1.0, abs=0.06)
    across = np.mean(rows[BLOCK_ROWS - 50] * rows[BLOCK_ROWS + 50])
    assert across == pytest.approx(math.exp(-1), abs=0.06)


def test_a_link_loses_some_samples_and_bunches_others_in_their_order():
    model = OutageModel(rate_hz=Spread(2.0, 2.0), duration_s=Spread(0.05, 0.05))
    link = Link(model, 1.0, np.random.default_rng(0))
    arrivals = [link.carry(number, number / 100) for number in range(20_000)]
    arrived = [number for bunch in arrivals for number in bunch]
    assert np.diff(arrived).min() == 1
    lost = len(arrivals) - len(arrived)
    late = sum(len(bunch) - 1 for bunch in arrivals if bunch)
    assert (lost, late) == pytest.approx((900, 900), rel=0.2)


def test_the_time_offset_has_either_sign_and_no_sensor_sees_the_future():
    random = np.random.default_rng(0)
    draws = np.array([draw_latencies(1.0, random) for _ in range(500)])
    mocap_steps, least_imu_s, jitters_s = draws.T
    offsets_s = least_imu_s + jitters_s - STEP_S * mocap_steps
    assert draws.min() == 0
    assert (offsets_s.min(), offsets_s.max()) == pytest.approx((-0.12, 0.04))
    assert np.mean(offsets_s < 0) == pytest.approx(0.35, abs=0.06)


def test_the_sensors_show_the_time_offset_that_was_drawn():
    offsets_s = []
    drawn_s = []
    for seed in range(8):
        measured = measure(seed, sway_rad=0.3)
        angles = measured.angles_deg[:, 0] - measured.angles_deg[:, 0].mean()
        by_mocap = np.sum(angles * np.exp(-1j * SWAY_RAD_S * measured.pose_times_s))
        by_gyro = np.sum(
            measured.rates_rad_s[:, 0] * np.exp(-1j * SWAY_RAD_S * measured.imu_times_s)
        )
        offsets_s.append(np.angle(1j * by_mocap / by_gyro) / SWAY_RAD_S)
        seeds = np.random.SeedSequence(seed).spawn(3)[2].spawn(1)[0]
        drawn = draw_latencies(1.0, np.random.default_rng(seeds))
        drawn_s.append(drawn.least_imu_s + drawn.imu_jitter_s - STEP_S * drawn.mocap_steps)
    assert np.ptp(drawn_s) > 0.05
    assert offsets_s == pytest.approx(drawn_s, abs=0.025)


def test_hovers_have_the_mounting_errors_and_the_glitches_of_real_flights():
    hovers = [measure(seed) for seed in range(34)]
    standing_deg = [np.median(hover.angles_deg, axis=0) for hover in hovers]
    tilts_deg = np.linalg.norm(np.array(standing_deg)[:, :2], axis=1)
    assert 0.7 < np.median(tilts_deg) < 1.5
    assert 2.0 < tilts_deg.max() < 4.5
    glitches_deg = [
        np.linalg.norm(hover.angles_deg - standing, axis=1).max()
        for hover, standing in zip(hovers, standing_deg, strict=True)
    ]
    assert 1.0 < np.median(glitches_deg) < 4.0
    assert 6.0 < max(glitches_deg) < 18.0
    assert 0.002 < max(np.abs(hover.positions_m).max() for hover in hovers) < 0.016


def test_the_turn_error_is_larger_in_fast_turns_than_in_a_hover():
    calm_deg = [np.median(roll_errors_deg(measure(seed))) for seed in range(8)]
    fast_deg = [np.median(roll_errors_deg(measure(seed, sway_rad=0.3))) for seed in range(8)]
    assert np.median(calm_deg) < 0.4
    assert np.median(fast_deg) > 2.0


def test_the_errors_do_not_grow_in_a_long_flight():
    measured = measure(0, duration_s=300.0)
    for values in (measured.angles_deg, measured.forces_m_s2, measured.rates_rad_s):
        first, _, last = np.array_split(values - values.mean(axis=0), 3)
        assert np.std(last) == pytest.approx(np.std(first), rel=0.4)


def test_the_parameter_scales_the_errors():
    whole = measure(1)
    half = measure(1, scale=0.5)
    none = measure(1, scale=0.0)
    assert half.angles_deg.mean(axis=0) == pytest.approx(whole.angles_deg.mean(axis=0) / 2, 0.05)
    assert half.rates_rad_s.std() == pytest.approx(whole.rates_rad_s.std() / 2, rel=0.05)
    assert len(whole.imu_times_s) < len(half.imu_times_s) < len(none.imu_times_s)
    assert not none.angles_deg.any()
    assert not none.rates_rad_s.any()
    assert np.diff(none.imu_times_s) == pytest.approx(0.0025)


def test_the_imu_vibrates_only_under_thrust():
    def roughness_m_s2(measured):
        return np.diff(measured.forces_m_s2[::2], axis=0).std()

    assert roughness_m_s2(measure(0)) > 20 * roughness_m_s2(measure(0, on_ground=True))


def test_single_positions_repeat_on_the_floor_but_not_in_the_air():
    def repeats(start, duration_s):
        _, arrivals = stepped({}, duration_s=duration_s, start=start)
        positions = [pose.position for poses, _ in arrivals for pose in poses]
        return ~np.diff(positions, axis=0).any(axis=1)

    standing = repeats((0, 0), 5.0)
    assert 5 < standing.sum() < 60
    assert not (standing[1:] & standing[:-1]).any()
    assert not repeats((0, 0, 5), 2.0).any()


@pytest.mark.parametrize("autopilot", ["rosflight", "px4"])
def test_the_seed_decides_the_errors_and_they_leave_the_autopilot_alone(autopilot):
    settings = {"autopilot.type": autopilot, "simulator.gusts": 2.0}
    vehicle, arrivals = stepped(settings)
    clean_vehicle, clean_arrivals = stepped({**settings, **CLEAN_SENSORS})
    assert stepped(settings)[1] == arrivals
    assert stepped(settings, seed=1)[1] != arrivals
    assert clean_arrivals != arrivals
    assert clean_vehicle.motion == vehicle.motion


@pytest.mark.parametrize(("autopilot", "keeps_stamps"), [("rosflight", False), ("px4", True)])
def test_a_bunch_of_imu_samples_keeps_its_stamps_only_over_mavlink(autopilot, keeps_stamps):
    _, arrivals = stepped({"autopilot.type": autopilot}, duration_s=5.0)
    times_s = [time_s for _, samples in arrivals for time_s, _ in samples]
    bunch = max((samples for _, samples in arrivals), key=len)
    assert times_s == sorted(times_s)
    assert len(bunch) > 10
    assert (bunch[-1][0] - bunch[0][0] > 2 * STEP_S) == keeps_stamps


@pytest.mark.parametrize(("mocap_hz", "imu_hz"), [(10, 50), (360, 1000)])
def test_the_largest_errors_work_at_any_rate(mocap_hz, imu_hz):
    settings = {"sensor_errors": 3, "mocap": {"rate": mocap_hz}, "imu": {"rate": imu_hz}}
    _, arrivals = stepped({"simulator": settings}, duration_s=4.0)
    orientations = [pose.orientation for poses, _ in arrivals for pose in poses]
    forces = [sample.specific_force_body for _, samples in arrivals for _, sample in samples]
    assert np.linalg.norm(orientations, axis=1) == pytest.approx(1.0)
    assert np.isfinite(forces).all()
    assert len(orientations) > 2 * mocap_hz
    assert len(forces) > 2 * imu_hz
