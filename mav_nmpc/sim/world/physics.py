"""MuJoCo's part: rigid bodies, contact and rays."""

import math
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import mujoco
import numpy as np
from numpy.typing import NDArray

from mav_nmpc.common.vectors import Array
from mav_nmpc.obstacles import Convex
from mav_nmpc.obstacles.box import Box
from mav_nmpc.obstacles.cylinder import Cylinder
from mav_nmpc.obstacles.ellipsoid import Ellipsoid
from mav_nmpc.obstacles.sphere import Sphere
from mav_nmpc.sim.vehicle.airframe import GRAVITY, MASS_KG, STEP_S
from mav_nmpc.sim.vehicle.rotation import from_euler
from mav_nmpc.sim.vehicle.vehicle import Vehicle
from mav_nmpc.sim.world.solid import Solid


class Rays(NamedTuple):
    """The range along each ray, infinite where it meets nothing, and the geom that it meets."""

    ranges_m: Array
    geoms: NDArray[np.int32]


class Physics:
    """One compiled model of these vehicles and convex solids. Make another when they change."""

    def __init__(
        self,
        vehicles: Sequence[Vehicle],
        solids: Iterable[Solid],
        floor_m: float,
        meshes: Sequence[Array] = (),
    ):
        """`meshes` are arrays of triangles, which only rays meet."""
        self._meshes = meshes
        self._vehicles = list(vehicles)
        solids = sorted(solids, key=lambda solid: solid.moves)
        self._moving = [solid for solid in solids if solid.moves]
        self._near: list[tuple[int, Solid]] = []
        self._model = mujoco.MjModel.from_xml_string(_describe(vehicles, solids, floor_m))
        self._data = data = mujoco.MjData(self._model)
        # Geoms are numbered as they are written.
        self._owners = [vehicle for vehicle in vehicles for _ in 2 * vehicle.hull.centers]
        self._names = ["floor", *(solid.name for solid in solids), *(v.name for v in self._owners)]
        self._ground = {0, *(geom for geom, solid in enumerate(solids, 1) if solid.is_ground)}
        self._first_vehicle = 1 + len(solids)
        self._poses, self._twists = data.qpos.reshape(-1, 7), data.qvel.reshape(-1, 6)
        self._wrenches, self._centers = data.qfrc_applied.reshape(-1, 6), data.mocap_pos
        for index, vehicle in enumerate(vehicles):
            self._poses[index] = (*vehicle.position, *vehicle.orientation)
            self._twists[index] = (*vehicle.velocity, *vehicle.rates)

    def place_moving(self, now_s: float, within_m: float) -> None:
        """Places every moving solid. Until the next call, steps move only those within reach."""
        self._near = []
        for index, solid in enumerate(self._moving):
            self._centers[index] = center = solid.center(now_s)
            reach_m = solid.bounding_radius_m + within_m
            if any(math.dist(center, vehicle.position) < reach_m for vehicle in self._vehicles):
                self._near.append((index, solid))

    def step(self, wrenches: list[list[float]], end_s: float) -> None:
        for index, solid in self._near:
            self._centers[index] = solid.center(end_s - STEP_S)
        if wrenches:
            self._wrenches[:] = wrenches
        mujoco.mj_step(self._model, self._data)
        if self._data.ncon:
            for pair in set(map(tuple, self._data.contact.geom.tolist())):
                for own, other in (pair, pair[::-1]):
                    if own >= self._first_vehicle:
                        vehicle = self._owners[own - self._first_vehicle]
                        vehicle.touch(self._names[other], other in self._ground)
        states = zip(self._vehicles, self._poses.tolist(), self._twists.tolist(), strict=True)
        for vehicle, pose, twist in states:
            vehicle.move_to(pose, twist, end_s)

    def cast(
        self, origin: Array, directions: Array, reach_m: float, unseen: Vehicle | None
    ) -> Rays:
        """The rays meet the floor, the solids, and every vehicle but the `unseen` one."""
        mujoco.mj_kinematics(self._model, self._data)
        body = -1
        if unseen:
            body = self._model.geom_bodyid[self._first_vehicle + self._owners.index(unseen)]
        rays = _cast(self._model, self._data, origin, directions, reach_m, body)
        for model, data in self._mesh_models:
            ranges_m = _cast(model, data, origin, directions, reach_m, -1).ranges_m
            rays.geoms[ranges_m < rays.ranges_m] = -1
            np.minimum(rays.ranges_m, ranges_m, out=rays.ranges_m)
        return rays

    def geoms_of(self, names: Collection[str]) -> list[int]:
        return [geom for geom, name in enumerate(self._names) if name in names]

    @cached_property
    def _mesh_models(self) -> list[tuple[Any, Any]]:
        return [_mesh_model(triangles) for triangles in self._meshes if len(triangles)]


def _mesh_model(triangles: Array) -> tuple[Any, Any]:
    spec, corners = mujoco.MjSpec(), triangles.reshape(-1, 3)
    # MuJoCo needs four vertices, and sizes that it can take an inertia from.
    corners = np.vstack([corners, corners[0] + np.eye(3) * 1e-3])
    mesh = spec.add_mesh(name="map", inertia=mujoco.mjtMeshInertia.mjMESH_INERTIA_SHELL)
    mesh.uservert, mesh.userface = corners.ravel(), np.arange(len(corners))
    spec.worldbody.add_geom(
        type=mujoco.mjtGeom.mjGEOM_MESH, meshname="map", contype=0, conaffinity=0
    )
    model = spec.compile()
    data = mujoco.MjData(model)
    mujoco.mj_kinematics(model, data)
    return model, data


def _cast(
    model: Any, data: Any, origin: Array, directions: Array, reach_m: float, unseen_body: int
) -> Rays:
    count = len(directions)
    ranges = np.empty(count)
    geoms = np.empty(count, dtype=np.int32)
    mujoco.mj_multiRay(
        m=model,
        d=data,
        pnt=origin,
        vec=directions.ravel(),
        geomgroup=None,
        flg_static=True,
        bodyexclude=unseen_body,
        geomid=geoms,
        dist=ranges,
        normal=None,
        nray=count,
        cutoff=reach_m + float(np.linalg.norm(origin)),  # the floor is culled by its origin
    )
    return Rays(np.where(ranges < 0, np.inf, ranges), geoms)


def _describe(vehicles: Sequence[Vehicle], solids: Sequence[Solid], floor_m: float) -> str:
    meshes: list[str] = []
    bodies = []
    for solid in solids:
        assert isinstance(solid.shape, Convex)
        pose = solid.shape.pose
        form = _form(solid.shape, meshes)
        place = f'pos="{_numbers(pose.center)}" quat="{_numbers(from_euler(*pose.rpy))}"'
        bodies.append(
            f'<body mocap="true" {place}><geom {form}/></body>'
            if solid.moves
            else f"<geom {form} {place}/>"
        )
    bodies += map(_vehicle_body, vehicles)
    return (
        '<mujoco><compiler balanceinertia="true"/>'
        f'<option timestep="{STEP_S}" gravity="0 0 {-GRAVITY}">'
        '<flag sensor="disable" actuation="disable" equality="disable" limit="disable"/></option>'
        f'<size memory="{1 + len(bodies) // 20}M"/>'
        '<default><geom contype="0" conaffinity="1" friction="0.8"/></default>'
        f"<asset>{''.join(meshes)}</asset>"
        f'<worldbody><geom type="plane" size="0 0 1" pos="0 0 {floor_m}"/>{"".join(bodies)}'
        "</worldbody></mujoco>"
    )


def _vehicle_body(vehicle: Vehicle) -> str:
    hull = vehicle.hull
    geoms = [
        f'<geom type="{form}" size="{_numbers(size)}" pos="{_numbers(center)}" contype="1"/>'
        for center in hull.centers
        for form, size in (("box", hull.half_box_m), ("cylinder", hull.half_disc_m))
    ]
    inertial = f'<inertial pos="0 0 0" mass="{MASS_KG}" diaginertia="{_numbers(vehicle.inertia)}"/>'
    return f"<body><freejoint/>{inertial}{''.join(geoms)}</body>"


def _form(shape: Convex, meshes: list[str]) -> str:
    match shape:
        case Sphere():
            return f'type="sphere" size="{shape.radius}"'
        case Box():
            return f'type="box" size="{_numbers(np.divide(shape.size, 2))}"'
        case Cylinder():
            return f'type="cylinder" size="{shape.radius} {shape.height / 2}"'
        case Ellipsoid():
            return f'type="ellipsoid" size="{_numbers(shape.radii)}"'
    name = f"hull{len(meshes)}"
    meshes.append(f'<mesh name="{name}" vertex="{_numbers(shape.outline().ravel())}"/>')
    return f'type="mesh" mesh="{name}"'


def _numbers(values: Iterable[float]) -> str:
    return " ".join(f"{value:.9g}" for value in values)
