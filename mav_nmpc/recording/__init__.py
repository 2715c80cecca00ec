"""The flight folder: written in flight, and read back from it or from a bag."""

from mav_nmpc.recording.format import Origin
from mav_nmpc.recording.recorder import Recorder
from mav_nmpc.recording.scene import SceneWatcher

__all__ = ["Origin", "Recorder", "SceneWatcher"]
