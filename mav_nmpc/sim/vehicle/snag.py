"""A net, a cable or a branch that has caught a vehicle."""

from typing import NamedTuple

import numpy as np

from mav_nmpc.common.vectors import Array, Quaternion, Vector3
from mav_nmpc.sim.vehicle.airframe import MASS_KG
from mav_nmpc.sim.vehicle.body import Body
from mav_nmpc.sim.vehicle.rotation import multiply, to_body, to_world

TWIST_PER_S2, TWIST_DAMPING_PER_S = 3000.0, 60.0  # A tangle holds the attitude against the motors.
SLACK_RAD = 0.3  # It pulls no harder beyond this angle, so it turns the body at 15 rad/s at most.
SWING_DAMPING_PER_S = 4.0


class Snag(NamedTuple):
    """Holds the body's point `at` to the `anchor`, by a spring of this natural frequency.

    With an `orientation` the body is tangled, and is held in it. Without one it swings.
    """

    anchor: Vector3
    orientation: Quaternion | None = None
    at: Vector3 = (0.0, 0.0, 0.0)
    frequency_rad_s: float = 10.0

    def wrench(self, body: Body, inertia: Vector3) -> Array:
        """The force in the world, and then the torque in the body."""
        pose, rates = body.orientation, np.array(body.rates)
        stretch = np.add(body.position, to_world(pose, *self.at)) - self.anchor
        speed = np.add(body.velocity, to_world(pose, *np.cross(rates, self.at)))
        force = -MASS_KG * self.frequency_rad_s * (self.frequency_rad_s * stretch + speed)
        turning = -SWING_DAMPING_PER_S * rates
        if self.orientation:
            w, *off = multiply((pose[0], -pose[1], -pose[2], -pose[3]), self.orientation)
            turning = (
                TWIST_PER_S2 * (np.copysign(2, w) * np.array(off)).clip(-SLACK_RAD, SLACK_RAD)
                - TWIST_DAMPING_PER_S * rates
            )
        return np.concatenate([force, turning * inertia + np.cross(self.at, to_body(pose, *force))])
