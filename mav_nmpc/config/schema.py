"""Every setting, with its default, unit and range."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from mav_nmpc.autopilots.address import address_of
from mav_nmpc.autopilots.choice import ROSFLIGHT, TYPES
from mav_nmpc.common.errors import InputError
from mav_nmpc.common.parameter import ParameterError, coordinates, param
from mav_nmpc.common.vectors import Vector2, Vector3
from mav_nmpc.config.declared import at_start, band_of, check_elevation, elevation, field_of_view
from mav_nmpc.config.simulator_schema import SimulatorSettings
from mav_nmpc.obstacles import Shape

MAX_CORNER_POINTS = 16


@dataclass(frozen=True)
class Vehicle:
    """The vehicle's collision shape: a ball of one radius round each corner point."""

    radius: float = param(0.24, doc="Ball round each corner point.", unit="m", low=0.01, high=5.0)
    corners: tuple[float, ...] = param(
        (0.0, 0.0, 0.0),
        doc="Corner points as x, y, z, x, y, z, … in the body frame. They turn with the heading.",
        unit="m",
        low=-5.0,
        high=5.0,
    )

    def __post_init__(self) -> None:
        if len(self.corners) % 3 or not 0 < len(self.corners) <= 3 * MAX_CORNER_POINTS:
            raise ParameterError(
                "corners",
                f"has {len(self.corners)} numbers, expected x, y, z of 1 to {MAX_CORNER_POINTS} "
                "corners",
            )


@dataclass(frozen=True)
class Avoidance:
    """How obstacles are avoided."""

    margin: float = param(
        0.06, doc="Kept between the vehicle's ball and every obstacle.", unit="m", low=0.0, high=5.0
    )
    guide: bool = param(True, doc="Follow a route through the whole arena, out of dead ends.")
    constraints: bool = param(
        True,
        doc="Hold each plan to the arena and the speed limit, and check it before it is flown.",
        live=False,
    )


@dataclass(frozen=True)
class Horizon:
    """The length and the discretisation of the prediction horizon."""

    steps: int = at_start(40, "Steps in a plan; to fly, for 0.5 s or more.", "", 5, 1000)
    dt: float = at_start(0.05, "Length of a step; to fly, 0.1 s at most.", "s", 0.005, 0.2)
    integrator: str = param(
        "rk4",
        doc="How a step is integrated. Euler's error takes the vehicle inside a bend.",
        choices=("euler", "rk4"),
        live=False,
    )


@dataclass(frozen=True)
class Weights:
    """The diagonal weights of the quadratic cost."""

    position: Vector3 = param((12.0, 12.0, 30.0), doc="Position error.", low=0.0, high=1e6)
    velocity: Vector3 = param((3.0, 3.0, 4.0), doc="Velocity error.", low=0.0, high=1e6)
    attitude: Vector2 = param((3.0, 3.0), doc="Roll and pitch.", low=0.0, high=1e6)
    input: Vector3 = param(
        (0.5, 30.0, 30.0), doc="Thrust acceleration, roll and pitch commands.", low=1e-4, high=1e6
    )
    input_rate: Vector3 = param(
        (0.0, 0.0, 0.0), doc="Change of each input from step to step.", low=0.0, high=1e6
    )
    terminal_scale: float = param(
        10.0, doc="Factor on the state weights at the last step.", low=0.0, high=1e6
    )


@dataclass(frozen=True)
class Limits:
    """Bounds on the inputs and on the speed."""

    tilt: float = param(0.5, doc="Bound on roll and on pitch.", unit="rad", low=0.05, high=1.0)
    speed: float = param(3.0, doc="Bound on the speed.", unit="m/s", low=0.1, high=20.0)
    thrust: Vector2 = param(
        (3.0, 19.62),
        doc="Least and most thrust acceleration. The estimated constant lowers the upper bound.",
        unit="m/s²",
        low=0.0,
        high=100.0,
    )
    yaw_rate: float = param(1.0, doc="Bound on the yaw rate.", unit="rad/s", low=0.0, high=6.0)

    def __post_init__(self) -> None:
        if not self.thrust[0] < 9.0 < 10.5 < self.thrust[1]:
            raise ParameterError(
                "thrust", f"is {list(self.thrust)}, expected one below 9 and one above 10.5 m/s²"
            )


@dataclass(frozen=True)
class Arena:
    """The box that the vehicle must stay in."""

    min: Vector3 = coordinates((-50.0, -50.0, 0.0), doc="Lowest corner. Its z is the floor.")
    max: Vector3 = coordinates((50.0, 50.0, 10.0), doc="Highest corner.")


@dataclass(frozen=True)
class Solver:
    """PANOC's search direction and stopping criteria."""

    direction: str = param(
        "gauss_newton", doc="PANOC's fast direction.", choices=("gauss_newton", "lbfgs")
    )
    tolerance: float = param(
        1e-3, doc="Fixed-point residual at which a solve stops.", low=1e-12, high=10.0
    )
    max_iterations: int = param(200, doc="Cap on iterations in a solve.", low=1, high=1_000_000)
    max_time: float = param(
        0.02,
        doc="Cap on the time of a solve in the `nmpc` node, at 20 Hz. It shrinks with the period.",
        unit="s",
        low=1e-4,
        high=1.0,
    )


@dataclass(frozen=True)
class Model:
    """Parameters of the prediction model. `mav-nmpc report` fits them to a flight."""

    drag: Vector3 = param((0.1, 0.1, 0.2), doc="Linear drag.", unit="1/s", low=0.0, high=4.0)
    time_constant: Vector2 = param(
        (0.25, 0.25), doc="Lag of roll and of pitch.", unit="s", low=0.02, high=2.0
    )
    gain: Vector2 = param(
        (1.0, 1.0), doc="Roll and pitch reached per unit commanded.", low=0.3, high=3.0
    )
    delay: float = param(
        0.0,
        doc="Delay round the loop, from the vehicle's motion through mocap to the motors.",
        unit="s",
        low=0.0,
        high=0.5,
        live=False,
    )
    adapt: bool = param(
        True, doc="Learn steady disturbances and the attitude lag in flight, and cancel them."
    )


@dataclass(frozen=True)
class Mocap:
    """How the motion capture's messages are interpreted."""

    twist_frame: str = param(
        "body", doc="Frame of the velocity in `odometry`.", choices=("body", "world")
    )


@dataclass(frozen=True)
class Thrust:
    """The curve from throttle to thrust, and the EKF that estimates its constant."""

    exponent: float = param(
        2.0,
        doc="Thrust acceleration is C · throttle^exponent. 1 where the autopilot makes it linear.",
        low=1.0,
        high=3.0,
        live=False,
    )
    hover_throttle: float = at_start(
        0.0, "First guess for the estimator; 0 for none.", "", 0.0, 0.95
    )
    initial_variance: float = at_start(100.0, "The EKF's P₀.", "(m/s²)²", 1e-6, 1e6)
    process_variance: float = at_start(1e-3, "The EKF's Q, per second.", "(m/s²)²/s", 0.0, 100.0)
    measurement_variance: float = at_start(1.0, "The EKF's R.", "(m/s²)²", 1e-6, 1e4)

    def __post_init__(self) -> None:
        if 0 < self.hover_throttle < 0.1:
            problem = f"is {self.hover_throttle:g}, expected 0, or 0.1 to 0.95"
            raise ParameterError("hover_throttle", problem)


@dataclass(frozen=True)
class Takeoff:
    """Settings of the `takeoff` order."""

    height: float = param(
        1.0, doc="Height that `takeoff` climbs to, over its start.", unit="m", low=0.1, high=50.0
    )


@dataclass(frozen=True)
class Points:
    """The sensor behind `points`, and how its clouds are remembered."""

    memory: float = param(
        10.0,
        doc="How long a point stays after it was last seen, if its frame is not a sensor's.",
        unit="s",
        low=0.1,
        high=1e6,
    )
    range: float = param(
        0.0,
        doc="Reach of the sensor. Above 0, the vehicle keeps to space that it has seen.",
        unit="m",
        low=0.0,
        high=1000.0,
    )
    field_of_view: Vector2 = field_of_view("Horizontal and vertical, about the sensor's axis.")
    elevation: Vector2 = elevation()

    def __post_init__(self) -> None:
        check_elevation(self.elevation)

    @property
    def band_rad(self) -> Vector2:
        """The lowest and the highest elevation that the sensor sees."""
        return band_of(self.field_of_view, self.elevation)


@dataclass(frozen=True)
class Control:
    """How often the controller plans."""

    rate: float = at_start(20.0, "Control steps a second. Apart from `horizon.dt`.", "Hz", 20, 100)


@dataclass(frozen=True)
class Fleet:
    """How the vehicle shares its airspace with others."""

    enabled: bool = param(
        False, doc="Share plans with other vehicles, and avoid theirs.", live=False
    )
    downwash: float = param(
        0.6, doc="Extra height kept between two vehicles.", unit="m", low=0.0, high=10.0
    )


@dataclass(frozen=True)
class Autopilot:
    """The flight controller, and the link to it."""

    type: str = param(ROSFLIGHT, doc="The flight controller.", choices=TYPES, live=False)
    url: str = param(
        "",
        doc="For PX4: `udpin:127.0.0.1:14540`, `udpout:…`, or `/dev/ttyAMA0,921600`.",
        live=False,
    )
    send_mocap: bool = param(
        False,
        doc="Pass the mocap on to PX4, so that its own modes can hold a position.",
        live=False,
    )

    def __post_init__(self) -> None:
        try:
            _ = self.url and address_of(self.url)
        except ValueError as error:
            raise ParameterError("url", str(error)) from None

    def check_for_a_real_flight(self) -> None:
        if self.type != ROSFLIGHT and not self.url:
            raise InputError(f"autopilot.type is {self.type}, so autopilot.url must be set")
        if self.type == ROSFLIGHT and self.url:
            raise InputError(
                "autopilot.url is set, but rosflight has no use for it; set autopilot.type"
            )


@dataclass(frozen=True)
class Config:
    """The settings in force. Read one with `load_config`."""

    vehicle: Vehicle = Vehicle()
    avoidance: Avoidance = Avoidance()
    horizon: Horizon = Horizon()
    weights: Weights = Weights()
    limits: Limits = Limits()
    arena: Arena = Arena()
    solver: Solver = Solver()
    model: Model = Model()
    mocap: Mocap = Mocap()
    thrust: Thrust = Thrust()
    takeoff: Takeoff = Takeoff()
    points: Points = Points()
    fleet: Fleet = Fleet()
    simulator: SimulatorSettings = field(default_factory=SimulatorSettings)
    obstacles: Mapping[str, Shape] = field(default_factory=dict)
    control: Control = Control()
    autopilot: Autopilot = Autopilot()

    def __post_init__(self) -> None:
        for index, axis in enumerate("xyz"):
            corners = self.vehicle.corners[index::3]
            needed_m = max(corners) - min(corners) + 2 * self.clearance_m
            room_m = self.arena.max[index] - self.arena.min[index]
            if room_m <= needed_m:
                raise ParameterError(
                    "arena.max",
                    f"is {room_m:g} m beyond arena.min along {axis}, expected more than "
                    f"{needed_m:g} m (the vehicle's size and the margin on both sides)",
                )

    @property
    def clearance_m(self) -> float:
        """Distance kept from each corner point to every obstacle."""
        return self.vehicle.radius + self.avoidance.margin
