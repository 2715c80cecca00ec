import pytest
from support.flights import PILLAR

from mav_nmpc.config import config_from
from mav_nmpc.solver.binding import WIDEST_LANES, core


@pytest.fixture
def vector_widths():
    """Selects each vector path that this processor has in turn, the portable one first."""

    def each():
        for lanes in (1, 2, 4, 8):
            if core.nmpc_select_lanes(lanes) == lanes:
                yield lanes

    yield each
    core.nmpc_select_lanes(WIDEST_LANES)


@pytest.fixture
def cluttered():
    crate = {"type": "box", "center": [1, -1, 1], "size": [0.5, 1, 2], "rpy": [0.1, 0, 0.6]}
    egg = {"type": "ellipsoid", "center": [1.2, 1.4, 1], "radii": [0.5, 0.2, 0.9]}
    ball = {"type": "sphere", "center": [-1, 2, 1], "radius": 0.2, "velocity": [0, -0.5, 0]}
    return config_from({"obstacles": {"pillar": PILLAR, "crate": crate, "egg": egg, "ball": ball}})
