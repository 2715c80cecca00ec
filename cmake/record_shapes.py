"""Build step: writes the tapes of all shapes to the file that is named."""

import sys
from pathlib import Path

sys.dont_write_bytecode = True
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from mav_nmpc.obstacles import SHAPE_TYPES, Centered, tapes  # noqa: E402

kinds = [kind for kind in SHAPE_TYPES.values() if issubclass(kind, Centered)]
tapes.write(Path(sys.argv[1]), [kind.distance_and_normal for kind in kinds])
