"""The true path of a lockstep flight."""

from dataclasses import dataclass

import numpy as np

from mav_nmpc.common.vectors import Array
from mav_nmpc.sim.world.truth import Track


@dataclass(frozen=True)
class Path:
    """Where a vehicle really was."""

    times_s: Array
    positions: Array
    velocities: Array
    orientations: Array  # w, x, y, z

    @property
    def track(self) -> Track:
        return Track(self.times_s, self.positions)

    @property
    def tilts(self) -> Array:
        """Angle between the thrust and the vertical."""
        lean = np.linalg.norm(self.orientations[:, 1:3], axis=1)
        return np.asarray(2 * np.arcsin(np.minimum(lean, 1)))

    def since(self, time_s: float) -> "Path":
        late = self.times_s >= time_s - 1e-9
        return Path(
            self.times_s[late], self.positions[late], self.velocities[late], self.orientations[late]
        )
