"""Builds the solver, the filter and the ROS messages for pip. colcon uses CMakeLists.txt."""

import os
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

ROOT = Path(__file__).resolve().parent


def ros_prefix() -> Path | None:
    """Where pip put the ROS build tools; None on a platform that has none."""
    try:
        tools = metadata.distribution("ros-ament-cmake-core")
    except metadata.PackageNotFoundError:
        return None
    return Path(str(tools.locate_file("../../.."))).resolve()


class BuildWithCMake(build_ext):
    def run(self) -> None:
        destination = ROOT if self.editable_mode else Path(self.build_lib).resolve()
        prefix = ros_prefix()
        # These two replace those of a sourced ROS distribution, which must not get into the build.
        paths = dict.fromkeys(("AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH"), str(prefix or ""))
        environment = {**os.environ, **paths}
        options = [
            "-GNinja",
            "-Wno-dev",
            "-DCMAKE_BUILD_TYPE=Release",
            f"-DPython3_EXECUTABLE={sys.executable}",
            f"-DWITH_ROS={prefix is not None}",
            f"-DMAV_NMPC_WERROR={os.environ.get('MAV_NMPC_WERROR', 'OFF')}",
        ]
        # A new folder each time: CMake would remember the paths of pip's last build environment.
        with tempfile.TemporaryDirectory() as folder:
            for arguments in (
                ["-S", str(ROOT / "standalone"), "-B", folder, *options],
                ["--build", folder],
                ["--install", folder, "--prefix", str(destination), "--component", "wheel"],
            ):
                subprocess.run(["cmake", *arguments], env=environment, check=True)
        if prefix:
            self.put_standins_last_on_the_path()

    def put_standins_last_on_the_path(self) -> None:
        """A .pth file, so that a real `rosflight_msgs` or `tf2_msgs` is always found first."""
        standins, site = Path("mav_nmpc", "standins"), self.build_lib
        if self.editable_mode:
            standins, site = ROOT / standins, self.get_finalized_command("install").install_lib
        Path(site, "mav_nmpc_standins.pth").write_text(f"{standins}\n")

    def get_outputs(self) -> list[str]:
        return []

    def get_output_mapping(self) -> dict[str, str]:
        return {}


def shared_files() -> list[tuple[str, list[str]]]:
    files = [path.relative_to(ROOT) for path in (*ROOT.glob("config/*.*"), *ROOT.glob("msg/*"))]
    return [(f"share/mav_nmpc/{path.parent}", [str(path)]) for path in files]


setup(
    ext_modules=[Extension("mav_nmpc_core", sources=[])],
    cmdclass={"build_ext": BuildWithCMake},
    data_files=shared_files(),
)
