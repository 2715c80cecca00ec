"""Settings that are valid, and yet will not do what their user may expect."""

from collections.abc import Iterator

from mav_nmpc.config.schema import Config, Limits

COARSEST_STEP_S, SHORTEST_HORIZON_S = 0.1, 0.5  # Beyond these, simulated flights went wrong.


def warnings_of(config: Config) -> Iterator[str]:
    horizon, avoidance = config.horizon, config.avoidance
    if horizon.dt > COARSEST_STEP_S or horizon.steps * horizon.dt < SHORTEST_HORIZON_S:
        yield (
            f"a horizon of {horizon.steps} steps of {horizon.dt:g} s may cut corners or never "
            f"arrive; expected steps of {COARSEST_STEP_S} s at most, and "
            f"{SHORTEST_HORIZON_S} s or more in all"
        )
    if not avoidance.constraints and config.limits.speed != Limits().speed:
        effect = "only paces the route, and is no bound" if avoidance.guide else "is ignored"
        yield (
            f"limits.speed is {config.limits.speed:g} m/s, but with avoidance.constraints: false "
            f"it {effect}; the vehicle may fly faster"
        )
