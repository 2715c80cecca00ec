"""The vehicle model, written once. The build generates the C kernels from it.

It imports nothing of the package, because the build runs it before the package exists.
"""

import casadi as ca

_GRAVITY_M_S2 = 9.81

STATE = ca.SX.sym("state", 8)  # position, velocity, roll, pitch
INPUT = ca.SX.sym("input", 3)  # thrust acceleration, roll and pitch commands
# As `nmpc_problem.model`: dt, drag (3), 1 / time constant (2), gain (2), disturbance (3).
PARAMETERS = ca.SX.sym("parameters", 11)
_DT, _DRAG, _BANDWIDTH, _GAIN, _DISTURBANCE = ca.vertsplit(PARAMETERS, [0, 1, 4, 6, 8, 11])


def _derivative(state: ca.SX) -> ca.SX:
    velocity, attitude = state[3:6], state[6:8]
    roll, pitch = attitude[0], attitude[1]
    thrust_axis = ca.vertcat(
        ca.sin(pitch) * ca.cos(roll), -ca.sin(roll), ca.cos(pitch) * ca.cos(roll)
    )
    gravity = ca.DM([0.0, 0.0, -_GRAVITY_M_S2])
    acceleration = INPUT[0] * thrust_axis + gravity - _DRAG * velocity + _DISTURBANCE
    return ca.vertcat(velocity, acceleration, _BANDWIDTH * (_GAIN * INPUT[1:] - attitude))


def next_state(integrator: str) -> ca.SX:
    """The state one step later, in terms of STATE, INPUT and PARAMETERS."""
    first = _derivative(STATE)
    if integrator == "euler":
        return STATE + _DT * first
    second = _derivative(STATE + _DT / 2 * first)
    third = _derivative(STATE + _DT / 2 * second)
    fourth = _derivative(STATE + _DT * third)
    return STATE + _DT / 6 * (first + 2 * second + 2 * third + fourth)
