"""Thin ROS 2 nodes: messages in, messages out."""

import sys
from pathlib import Path

# The stand-ins go last, so that a real `rosflight_msgs` or `tf2_msgs` is found first.
if (_standins := str(Path(__file__).parents[1] / "standins")) not in sys.path:
    sys.path.append(_standins)
