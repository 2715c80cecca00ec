"""Finds what is installed with the package, by pip or by colcon."""

import sysconfig
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
_IN_CHECKOUT = (_PACKAGE.parent / "package.xml").is_file()


def checkout() -> Path | None:
    """The root of the sources, if the package runs from there."""
    return _PACKAGE.parent if _IN_CHECKOUT else None


def package_manifest() -> Path | None:
    """Our `package.xml`, which colcon installs and pip does not."""
    if _IN_CHECKOUT:
        return _PACKAGE.parent / "package.xml"
    manifest = _above("share/mav_nmpc") / "package.xml"
    return manifest if manifest.is_file() else None


def shipped_file(name: str) -> Path:
    """A file of `config/`."""
    if _IN_CHECKOUT:
        return _PACKAGE.parent / "config" / name
    return _above("share/mav_nmpc/config") / name


def message_definition(name: str) -> str:
    """The text of one of our `.msg` files."""
    folder = _PACKAGE.parent / "msg" if _IN_CHECKOUT else _above("share/mav_nmpc/msg")
    return (folder / f"{name}.msg").read_text(encoding="utf-8")


def page_text(folder: str, *names: str) -> str:
    """These files of a page in one of the package's folders, joined in this order."""
    return "".join((_PACKAGE / folder / name).read_text(encoding="utf-8") for name in names)


def executable_path(name: str) -> Path:
    if _IN_CHECKOUT:
        return Path(sysconfig.get_path("scripts"), name)
    return _above(f"lib/mav_nmpc/{name}", f"bin/{name}")


def _above(*places: str) -> Path:
    for prefix in _PACKAGE.parents:
        for place in places:
            if (prefix / place).exists():
                return prefix / place
    raise FileNotFoundError(f"{places[0]} is not in any folder above {_PACKAGE}")
