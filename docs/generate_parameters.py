"""Writes the tables of parameters.md from the schema: python docs/generate_parameters.py"""

import json
from collections.abc import Iterator
from pathlib import Path

from mav_nmpc.config import Config
from mav_nmpc.config.declared import Section, Setting, members
from mav_nmpc.config.values import bounds
from mav_nmpc.obstacles import SHAPE_TYPES, Shape

PAGE = Path(__file__).with_name("parameters.md")
MARK = "<!-- The rest is written by generate_parameters.py. -->\n"
HEADER = "| Key | Default | Allowed | Meaning |\n|---|---|---|---|\n"


def settings(kind: type, prefix: str = "") -> Iterator[tuple[str, Setting]]:
    for name, member in members(kind).items():
        if isinstance(member, Setting):
            yield prefix + name, member
        elif isinstance(member, Section):
            yield from settings(member.kind, f"{prefix}{name}.")
        elif member.kind is not Shape:
            yield from settings(member.kind, f"{prefix}{name}.NAME.")


def row(key: str, setting: Setting, mark: str = "", note: str = "") -> str:
    spec = setting.spec
    default = "required" if setting.required else json.dumps(setting.default).strip('"') or "none"
    allowed = ", ".join(spec.choices) or f"{bounds(setting).removeprefix('from ')} {spec.unit}"
    return f"| `{key}`{mark} | {default} | {allowed.strip()} | {spec.doc}{note} |\n"


def shape_rows() -> Iterator[str]:
    users: dict[tuple[str, Setting], list[str]] = {}
    for name, kind in sorted(SHAPE_TYPES.items()):
        for entry in settings(kind):
            users.setdefault(entry, []).append(name)
    for (key, setting), names in users.items():
        yield row(key, setting, note=f" For {', '.join(names)}.")


def page() -> str:
    controller, simulator = [], []
    for key, setting in settings(Config):
        if key.startswith("simulator."):
            simulator.append(row(key.removeprefix("simulator."), setting))
        else:
            controller.append(row(key, setting, mark="" if setting.spec.live else " †"))
    return "".join(
        [
            PAGE.read_text(encoding="utf-8").partition(MARK)[0],
            MARK,
            "\n## Controller\n\n† is read at start only. All else can change in flight.\n\n",
            HEADER,
            *controller,
            "\n## Obstacle fields\n\nUnder `obstacles.NAME`, beside its `type`.\n\n",
            HEADER,
            *shape_rows(),
            "\n## Simulator\n\nUnder `simulator`, and read at start only. `simulator.obstacles` "
            "takes obstacles that are solid but that the controller is not told of.\n\n",
            HEADER,
            *simulator,
        ]
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
