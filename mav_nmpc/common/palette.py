"""The colours that tell a fleet's vehicles apart.

None of them is red, amber or grey, which mean a failure, a warning and silence.
"""

VEHICLE_COLOURS = (
    (37, 99, 235),
    (22, 150, 107),
    (147, 51, 234),
    (8, 165, 200),
    (120, 83, 55),
    (226, 80, 180),
    (120, 160, 20),
    (30, 41, 110),
    (15, 95, 95),
    (165, 140, 240),
)


def vehicle_colour(index: int) -> tuple[int, int, int]:
    return VEHICLE_COLOURS[index % len(VEHICLE_COLOURS)]


def css_colour(index: int) -> str:
    return "#{:02x}{:02x}{:02x}".format(*vehicle_colour(index))
