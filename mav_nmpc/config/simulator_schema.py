"""Settings of the simulated vehicle and its world. The controller reads none of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from mav_nmpc.common.parameter import ParameterError, coordinates, param
from mav_nmpc.common.vectors import Vector2, Vector3
from mav_nmpc.config.declared import at_start, check_elevation, elevation, field_of_view
from mav_nmpc.config.document import ConfigError
from mav_nmpc.obstacles import Centered, Shape

NONE = (0.0, 0.0, 0.0)


def _check_points(key: str, numbers: tuple[float, ...], least: int = 0) -> None:
    if len(numbers) % 3 or len(numbers) < 3 * least:
        count = f"{least} or more points" if least else "each point"
        raise ParameterError(key, f"has {len(numbers)} numbers, expected x, y, z of {count}")


@dataclass(frozen=True)
class SimulatedMocap:
    """The rate and the noise of the simulated motion capture."""

    rate: float = at_start(100.0, "Samples per second.", "Hz", 10.0, 360.0)
    twist_frame: str = param(
        "auto",
        doc="Frame of the velocity sent: `auto` follows `mocap.twist_frame`, and `none` sends "
        "poses alone.",
        choices=("auto", "body", "world", "none"),
        live=False,
    )
    position_noise: float = at_start(0.0005, "Standard deviation.", "m", 0.0, 0.1)
    velocity_noise: float = at_start(0.01, "Standard deviation.", "m/s", 0.0, 1.0)
    attitude_noise: float = at_start(0.002, "Standard deviation.", "rad", 0.0, 0.2)


@dataclass(frozen=True)
class SimulatedImu:
    """The rate and the noise of the simulated IMU."""

    rate: float = at_start(400.0, "Samples per second.", "Hz", 50.0, 1000.0)
    acceleration_noise: float = at_start(0.3, "Standard deviation.", "m/s²", 0.0, 10.0)
    gyro_noise: float = at_start(0.01, "Standard deviation.", "rad/s", 0.0, 1.0)


@dataclass(frozen=True)
class RangeSensor:
    """A simulated range sensor that produces point clouds."""

    range: float = at_start(0.0, "Reach of a sensor that feeds `points`; 0 for none.", "m", 0, 100)
    model: str = param(
        "generic",
        doc="A [real sensor](simulator.md#range-sensors), whose figures stand in for each key "
        "below that is left at its default.",
        choices=("generic", "realsense_d435", "livox_mid360", "ouster_os1", "velodyne_vlp16"),
        live=False,
    )
    rate: float = at_start(10.0, "Scans per second.", "Hz", 1.0, 50.0)
    sweeps: bool = param(
        False, doc="A scan takes the whole period, and gives each point's time.", live=False
    )
    rays: int = at_start(4000, "Rays in a scan, over its field of view.", "", 100, 400_000)
    noise: float = at_start(0.005, "Standard deviation of a range.", "m", 0.0, 0.5)
    field_of_view: Vector2 = field_of_view("Horizontal and vertical, about its x.", live=False)
    elevation: Vector2 = elevation(live=False)
    position: Vector3 = at_start(NONE, "Where it is mounted, in the body frame.", "m", -2.0, 2.0)
    rpy: Vector3 = at_start(NONE, "How it is turned from the body frame.", "rad", -7.0, 7.0)
    frame: str = param(
        "auto",
        doc="Frame of its clouds: `world`, or a name for its own, which is put on `/tf_static`. "
        "`auto` is its own where `points.range` is set.",
        live=False,
    )
    latency: float = at_start(0.0, "From the end of a scan to its message.", "s", 0.0, 2.0)
    least_range: float = at_start(0.0, "What is nearer gives no return.", "m", 0.0, 5.0)
    strays: float = at_start(0.0, "Share of rays that return from a random range.", "", 0.0, 1.0)
    dropouts: float = at_start(0.0, "Share of returns that is lost.", "", 0.0, 1.0)

    def __post_init__(self) -> None:
        check_elevation(self.elevation)
        if self.model != "generic" and not self.range:
            raise ParameterError("range", f"is 0, expected the reach of the {self.model}")


@dataclass(frozen=True)
class Walkers:
    """Simulated people, who are reported as moving obstacles."""

    count: int = at_start(0, "People who wander about, reported on `obstacles`.", "", 0, 100)
    speed: float = at_start(1.5, "Their highest speed.", "m/s", 0.1, 10.0)
    turn_rate: float = at_start(1.0, "Their fastest turn.", "rad/s", 0.1, 10.0)
    area: float = at_start(4.0, "They turn back this far from the origin.", "m", 1.0, 1000.0)
    noise: float = at_start(0.02, "Standard deviation of a reported position.", "m", 0.0, 1.0)


@dataclass(frozen=True, kw_only=True)
class Patrol:
    """A closed path along which the simulator moves an obstacle."""

    waypoints: tuple[float, ...] = coordinates(
        doc="x, y, z, x, y, z, …: a loop that the obstacle of this name goes round.", live=False
    )
    speed: float = at_start(1.0, "Speed along the loop.", "m/s", 0.01, 50.0)

    def __post_init__(self) -> None:
        _check_points("waypoints", self.waypoints, least=2)


@dataclass(frozen=True, kw_only=True)
class Placement:
    """Where a simulated vehicle starts, and the goals that it flies to."""

    start: Vector2 = coordinates(
        (0.0, 0.0),
        doc="Where it stands on the floor. If the origin is taken, it stands nearby.",
        live=False,
    )
    heading: float = at_start(0.0, "Which way it faces at the start.", "rad", -7.0, 7.0)
    goals: tuple[float, ...] = coordinates(
        (), doc="x, y, z, x, y, z, …: what `mav-nmpc simulate` flies with no `--goal`.", live=False
    )

    def __post_init__(self) -> None:
        _check_points("goals", self.goals)


@dataclass(frozen=True)
class Link:
    """The simulated radio link between the vehicles of a fleet."""

    delay: float = at_start(0.0, "Delay of a shared plan in `mav-nmpc simulate`.", "s", 0.0, 5.0)
    loss: float = at_start(0.0, "Share of those plans that is lost.", "", 0.0, 1.0)


@dataclass(frozen=True, kw_only=True)
class SimulatorSettings(Placement):
    """The `simulator` section: the true vehicle, its sensors and its world."""

    hover_throttle: float = at_start(0.6, "Throttle that hovers on a full battery.", "", 0.2, 0.95)
    thrust_exponent: float = at_start(
        0.0, "Power of the throttle that gives thrust; 0 follows `thrust.exponent`.", "", 0.0, 3.0
    )
    attitude_time_constant: float = at_start(
        0.2, "Mean lag of roll and pitch behind their commands.", "s", 0.08, 0.6
    )
    yaw_rate_gain: float = at_start(6.0, "Bandwidth of the yaw rate loop.", "1/s", 1.0, 40.0)
    motor_lag: float = at_start(0.025, "Time constant of each motor.", "s", 0.005, 0.15)
    motor_strength: tuple[float, float, float, float] = at_start(
        (1.0, 1.0, 1.0, 1.0),
        "Thrust of each motor, as a share: front left, rear left, rear right, front right.",
        "",
        0.0,
        1.5,
    )
    inertia: Vector3 = at_start((0.005, 0.005, 0.009), "Of the 1.02 kg body.", "kg m²", 0.002, 0.1)
    mass_offset: Vector2 = at_start(
        (0.0, 0.0), "Centre of mass, forward and left of the rotors' centre.", "m", -0.03, 0.03
    )
    rotor_drag: float = at_start(0.49, "Drag in the rotors' plane, in hover.", "1/s", 0.0, 2.0)
    downwash: float = at_start(
        0.15,
        "Share of its weight that presses on a vehicle 1.3 m under it, in hover.",
        "",
        0.0,
        1.0,
    )
    throttle_stick: float = at_start(
        0.05, "How far above the hover throttle a ROSflight pilot holds the stick.", "", 0.0, 1.0
    )
    lost_frames: float = at_start(0.2, "Radio frames lost in a second.", "1/s", 0.0, 20.0)
    net: bool = param(False, doc="The arena's walls and ceiling catch the vehicle.", live=False)
    delay: float = at_start(0.0, "From a command's arrival to its effect.", "s", 0.0, 0.5)
    battery_drain: float = at_start(
        0.01, "Share of the first thrust constant lost per minute of hover.", "1/min", 0.0, 1.0
    )
    trim: Vector2 = at_start((0.0, 0.0), "Roll and pitch flown when told level.", "rad", -0.3, 0.3)
    wind: Vector3 = at_start(NONE, "Steady wind.", "m/s", -30.0, 30.0)
    gusts: float = at_start(0.0, "Standard deviation of the wind.", "m/s", 0.0, 15.0)
    side_force: Vector3 = at_start(NONE, "Steady force per unit of mass.", "m/s²", -10.0, 10.0)
    sensor_errors: float = at_start(
        1.0,
        "Scales the errors of the mocap and the IMU other than the white noise below: 1 is as on "
        "[real flights](simulator.md#the-sensors), and 0 is none.",
        "",
        0.0,
        3.0,
    )
    mocap: SimulatedMocap = SimulatedMocap()
    imu: SimulatedImu = SimulatedImu()
    range_sensor: RangeSensor = RangeSensor()
    walkers: Walkers = Walkers()
    link: Link = Link()
    obstacles: Mapping[str, Shape] = field(default_factory=dict)
    patrols: Mapping[str, Patrol] = field(default_factory=dict)
    vehicles: Mapping[str, Placement] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if 0 < self.thrust_exponent < 1:
            problem = f"is {self.thrust_exponent:g}, expected 0, or 1 to 3"
            raise ParameterError("thrust_exponent", problem)

    def check_patrols(self, obstacles: Mapping[str, Shape]) -> None:
        """Checks that each patrol names an obstacle that has a centre.

        This runs at start only, so that a patrolled obstacle can still be removed in flight.
        """
        for name in self.patrols:
            if not isinstance(self.obstacles.get(name, obstacles.get(name)), Centered):
                raise ConfigError(
                    f"simulator.patrols.{name} names no obstacle that has a center; expected one "
                    "of those under obstacles or simulator.obstacles"
                )
