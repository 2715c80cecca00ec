"""Finds the files of `config/` in a checkout, a pip installation or a colcon one."""

from pathlib import Path


def shipped_file(name: str) -> Path:
    package = Path(__file__).parent
    if (package.parent / "package.xml").is_file():
        return package.parent / "config" / name
    for prefix in package.parents:
        if (folder := prefix / "share" / "mav_nmpc" / "config").is_dir():
            return folder / name
    raise FileNotFoundError(f"share/mav_nmpc/config is not installed in any folder above {package}")
