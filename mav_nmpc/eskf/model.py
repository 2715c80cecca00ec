"""The filter's equations in CasADi. Run as a build step, it writes them as C.

The nominal state has a quaternion, and the error state a small rotation in the world in its place.
Each function gives a value and the transpose of its Jacobian by the error state, whose nonzeros
CasADi then lists row by row. `core/eskf.h` has the same order of states.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import casadi as ca

GRAVITY = ca.DM([0.0, 0.0, 9.81])
UP = ca.DM([0.0, 0.0, 1.0])
ERROR_STATES = 22


class State(NamedTuple):
    """The attitude is that of the IMU, and `mounting` turns the IMU into the tracked body."""

    position: ca.SX
    velocity: ca.SX
    attitude: ca.SX
    disturbance: ca.SX
    drag: ca.SX
    gyro_bias: ca.SX
    accel_bias: ca.SX
    mounting: ca.SX


def product(a: ca.SX, b: ca.SX) -> ca.SX:
    scalar = a[0] * b[0] - ca.dot(a[1:], b[1:])
    return ca.vertcat(scalar, a[0] * b[1:] + b[0] * a[1:] + ca.cross(a[1:], b[1:]))


def inverse(q: ca.SX) -> ca.SX:
    return ca.vertcat(q[0], -q[1:])


def rotated(q: ca.SX, vector: ca.SX) -> ca.SX:
    twice = 2 * ca.cross(q[1:], vector)
    return vector + q[0] * twice + ca.cross(q[1:], twice)


def quaternion_of(turn: ca.SX) -> ca.SX:
    """The exponential map to third order, which has no singularity at zero."""
    q = ca.vertcat(1, turn / 2 * (1 + ca.sumsqr(turn) / 12))
    return q / ca.norm_2(q)


def turn_of(q: ca.SX) -> ca.SX:
    return 2 * ca.sign(q[0]) * q[1:]


def split(vector: ca.SX, attitude_size: int) -> State:
    ends = [0]
    for size in (3, 3, attitude_size, 3, 1, 3, 3, 3):
        ends.append(ends[-1] + size)
    return State(*ca.vertsplit(vector, ends))


def corrected(state: State, error: State) -> State:
    attitude = product(quaternion_of(error.attitude), state.attitude)
    state = state._replace(attitude=ca.SX.zeros(3))
    summed = State(*(value + change for value, change in zip(state, error, strict=True)))
    return summed._replace(attitude=attitude)


def air_acceleration(state: State, drag: ca.SX) -> ca.SX:
    """All but thrust and gravity, as the NMPC's model has it. The learnt drag is horizontal."""
    learnt = ca.vertcat(state.drag, state.drag, 0)
    return state.disturbance - (drag + learnt) * state.velocity


def moved(state: State, drive: ca.SX) -> State:
    """One step on the IMU or on the model. `eskf_drive` in `core/parts.h` names the inputs."""
    parts = ca.vertsplit(drive, [0, 1, 4, 7, 8, 9, 10, 11, 14])
    dt, force, rate, on_accel, on_gyro, on_model, thrust, drag = parts
    half_turn = quaternion_of((rate - on_gyro * state.gyro_bias) * dt / 2)
    halfway = product(state.attitude, half_turn)
    attitude = product(halfway, half_turn)
    felt = rotated(halfway, force - state.accel_bias) - GRAVITY
    modelled = thrust * rotated(halfway, UP) - GRAVITY + air_acceleration(state, drag)
    acceleration = on_accel * felt + on_model * modelled
    return state._replace(
        position=state.position + dt * (state.velocity + dt / 2 * acceleration),
        velocity=state.velocity + dt * acceleration,
        attitude=attitude / ca.norm_2(attitude),
    )


def attitude_innovation(state: State, measured: ca.SX) -> ca.SX:
    tracked_body = product(state.attitude, quaternion_of(state.mounting))
    return turn_of(product(inverse(tracked_body), measured))


def force_innovation(state: State, given: ca.SX) -> ca.SX:
    """What the accelerometer feels beyond what the commands explain, in the world."""
    force, thrust, drag = ca.vertsplit(given, [0, 3, 4, 7])
    beyond_thrust = rotated(state.attitude, force - state.accel_bias - thrust * UP)
    return beyond_thrust - air_acceleration(state, drag)


def functions() -> list[ca.Function]:
    nominal = ca.SX.sym("state", ERROR_STATES + 1)
    error = ca.SX.sym("error", ERROR_STATES)
    state = split(nominal, 4)
    perturbed = corrected(state, split(error, 3))

    def linearised(name: str, given: ca.SX, value: ca.SX, differentiated: ca.SX) -> ca.Function:
        jacobian = ca.jacobian(differentiated, error)
        at_zero = ca.substitute([value, jacobian], [error], [ca.SX.zeros(ERROR_STATES)])
        outputs = [ca.densify(at_zero[0]), ca.sparsify(at_zero[1].T)]
        return ca.Function(name, [nominal, given], outputs, {"cse": True})

    drive = ca.SX.sym("drive", 14)
    after = moved(state, drive)
    after_perturbed = moved(perturbed, drive)
    # An error of the attitude in the world's frame stays as it is, and only the gyro's bias adds.
    bias_error = split(error, 3).gyro_bias
    turned = -drive[0] * drive[8] * rotated(after.attitude, bias_error)
    change = ca.vertcat(
        after_perturbed.position - error[:3], after_perturbed.velocity - error[3:6], turned
    )
    motion = ca.vertcat(*after[:3])
    measured = ca.SX.sym("measured", 4)
    attitude = attitude_innovation(perturbed, measured)
    given = ca.SX.sym("given", 7)
    force = force_innovation(perturbed, given)
    return [
        ca.Function("eskf_moved", [nominal, drive], [motion], {"cse": True}),
        ca.Function("eskf_corrected", [nominal, error], [ca.vertcat(*perturbed)]),
        linearised("eskf_transition", drive, motion, change),
        linearised("eskf_attitude_innovation", measured, attitude, -attitude),
        linearised("eskf_force_innovation", given, force, -force),
    ]


def write_c(folder: Path) -> None:
    """Writes `eskf_model.c` and its header."""
    generator = ca.CodeGenerator("eskf_model.c", {"with_header": True, "casadi_int": "int"})
    for function in functions():
        generator.add(function)
    generator.generate(f"{folder}/")


if __name__ == "__main__":
    write_c(Path(sys.argv[1]))
