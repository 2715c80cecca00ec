"""What a perception node reports."""

from dataclasses import dataclass

from mav_nmpc.common.vectors import Array
from mav_nmpc.obstacles.shape import Shape


@dataclass(frozen=True)
class Detection:
    """An obstacle as a perception node sees it now; the shape holds its pose and velocity."""

    shape: Shape
    path_times_s: Array | None = None  # from now; a predicted path replaces the velocity
    path_positions: Array | None = None  # of the centre, n x 3
    uncertainty_m: float = 0.0
    uncertainty_rate_m_s: float = 0.0
    lifetime_s: float = 0.0  # 0: until it is removed
