"""Changes to a running node's settings that come key by key, as ROS sends them."""

import contextlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from mav_nmpc.config.build import with_changes
from mav_nmpc.config.declared import Setting, members
from mav_nmpc.config.document import ConfigError
from mav_nmpc.config.outline import is_shape_key
from mav_nmpc.config.schema import Config

MOST_DRAFTS = 1000


class Verdict(NamedTuple):
    """The answer to one key."""

    accepted: bool = True
    reason: str = ""


class Draft(NamedTuple):
    """Keys of an obstacle that do not make one yet. With a `problem`, it is reported as a fault."""

    changes: dict[str, Any]
    problem: str


class Edit(NamedTuple):
    """The settings and the drafts after a request, and the answer to each of its keys."""

    config: Config
    drafts: dict[str, Draft]
    verdicts: dict[str, Verdict]


def edited(config: Config, drafts: Mapping[str, Draft], changes: Mapping[str, Any]) -> Edit:
    """Applies all that can be applied. Keys that belong together are tried together.

    The keys of an obstacle may come in any order and in separate requests, so those that make no
    obstacle yet are kept as a draft.
    """
    edit = Edit(config, dict(drafts), dict.fromkeys(changes, Verdict()))
    groups: dict[str, dict[str, Any]] = {}
    for key, value in changes.items():
        if not (value == "None" and _is_section(key)):  # `ros2 param load` spells no entries so.
            groups.setdefault(owner_of(key), {})[key] = value
    if not groups.keys() & drafts.keys():
        with contextlib.suppress(ConfigError):
            whole = {key: value for group in groups.values() for key, value in group.items()}
            return edit._replace(config=with_changes(config, whole, running=True))
    for owner, group in groups.items():
        is_piecemeal = owner.startswith("obstacles.") and owner not in group
        if is_piecemeal:
            edit = _edit_obstacle(edit, owner, group)
        else:
            edit = _apply_most(edit, group)
            if edit.verdicts.get(owner) == Verdict():
                edit.drafts.pop(owner, None)
    return edit


def _is_section(key: str) -> bool:
    return key in members(Config) and not isinstance(members(Config)[key], Setting)


def owner_of(key: str) -> str:
    """The obstacle or the section that a key belongs to."""
    start, _, last = key.rpartition(".")
    if key.startswith("obstacles."):
        return start if is_shape_key(last) and start != "obstacles" else key
    return key.partition(".")[0]


def _apply_most(edit: Edit, group: Mapping[str, Any]) -> Edit:
    with contextlib.suppress(ConfigError):
        return edit._replace(config=with_changes(edit.config, group, running=True))
    for key, value in [*group.items()] * 2:  # One key may fit only once another has changed.
        try:
            edit = edit._replace(config=with_changes(edit.config, {key: value}, running=True))
            edit.verdicts[key] = Verdict()
        except ConfigError as error:
            edit.verdicts[key] = Verdict(False, str(error))
    return edit


def _edit_obstacle(edit: Edit, owner: str, group: dict[str, Any]) -> Edit:
    name, type_key = owner.removeprefix("obstacles."), f"{owner}.type"
    shape = edit.config.obstacles.get(name)
    draft = edit.drafts.pop(owner, Draft({}, ""))
    changes = {**draft.changes, **group}
    if shape is not None and str(changes.get(type_key, shape.TYPE)).lower() == shape.TYPE:
        edit = _apply_most(edit, group)
        # A key of another shape is refused, but its type may be the next to come.
        own = {f"{owner}.{key}" for key in ("type", *members(type(shape)))}
        return _with_draft(edit, owner, {key: changes[key] for key in changes.keys() - own}, "")
    try:
        return edit._replace(config=with_changes(edit.config, changes, running=True))
    except ConfigError as error:
        problem = str(error)
    is_waiting = " is missing" in problem and len(edit.drafts) < MOST_DRAFTS
    reason = f"{name} is held until it is complete: {problem}" if is_waiting else problem
    edit.verdicts.update(dict.fromkeys(group, Verdict(is_waiting, reason)))
    if shape is not None and not is_waiting:
        fitting = {key: each for key, each in draft.changes.items() if key not in problem}
        return _with_draft(edit, owner, fitting, draft.problem)
    # A key that is no part of this shape could never be taken back, and would block it for good.
    kept = {
        key: value for key, value in changes.items() if f"{key} is not a setting" not in problem
    }
    return _with_draft(edit, owner, kept, problem)


def _with_draft(edit: Edit, owner: str, changes: dict[str, Any], problem: str) -> Edit:
    if (changes or problem) and len(edit.drafts) < MOST_DRAFTS:
        edit.drafts[owner] = Draft(changes, problem)
    return edit
