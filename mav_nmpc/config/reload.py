"""Replaces the settings of a running node by those of a file."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from mav_nmpc.config.build import config_from, refuse_start_only, with_changes
from mav_nmpc.config.document import ConfigError
from mav_nmpc.config.editing import owner_of
from mav_nmpc.config.export import as_dict, flat_parameters
from mav_nmpc.config.schema import Config

MOST_LINES = 50


class Reload(NamedTuple):
    """The new settings, and a line for each difference."""

    config: Config
    lines: list[str]


def reloaded(
    running: Config, wanted: Mapping[str, Any], launched: Mapping[str, Any], is_simulated: bool
) -> Reload:
    """`wanted` is a whole `Config` as plain data. What was `launched` stays.

    The simulator's settings matter only in a simulation, and only if the file has any.
    """
    of_file = config_from(wanted)
    config = _with_launched(of_file, launched)
    if not is_simulated or of_file.simulator == Config().simulator:
        config = replace(config, simulator=running.simulator)
    refuse_start_only(running, config)
    lines = _differences(running, config) or ["nothing has changed"]
    if len(lines) > MOST_LINES:
        lines[MOST_LINES:] = [f"and {len(lines) - MOST_LINES} more"]
    return Reload(config, lines + _overruled(of_file, launched))


def _with_launched(config: Config, launched: Mapping[str, Any]) -> Config:
    """A change to a part of an obstacle goes when that obstacle, or its shape, does."""
    groups: dict[str, dict[str, Any]] = {}
    for key, value in launched.items():
        groups.setdefault(owner_of(key), {})[key] = value
    for owner, group in groups.items():
        try:
            config = with_changes(config, group)
        except ConfigError as error:
            is_gone = " is missing" in str(error) or " is not a setting" in str(error)
            if not (owner.startswith("obstacles.") and is_gone):
                raise
    return config


def _differences(before: Config, after: Config) -> list[str]:
    old, new = flat_parameters(before), flat_parameters(after)
    lines = [f"obstacles.{name}: removed" for name in before.obstacles.keys() - after.obstacles]
    lines += [f"obstacles.{name}: added" for name in after.obstacles.keys() - before.obstacles]
    lines += [
        f"obstacles.{name}: its file is read anew"
        for name, shape in after.obstacles.items()
        if (was := before.obstacles.get(name)) and was != shape and as_dict(was) == as_dict(shape)
    ]
    lines += [
        f"{key}: {old[key].value} -> {new[key].value}"
        for key in old.keys() & new.keys()
        if old[key].value != new[key].value
    ]
    return sorted(lines)


def _overruled(of_file: Config, launched: Mapping[str, Any]) -> list[str]:
    flat, defaults = flat_parameters(of_file) if launched else {}, flat_parameters(Config())
    removed = [key for key in launched if key.removeprefix("obstacles.") in of_file.obstacles]
    return [f"{key}: stays removed, as the launch has set it" for key in removed] + [
        f"{key}: stays {value}, as the launch has set it"
        for key, value in launched.items()
        if key in flat and flat[key].value != value and flat[key] != defaults.get(key)
    ]
