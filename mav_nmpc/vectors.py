"""The types in which every part passes numbers."""

import math

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Vector2 = tuple[float, float]
Vector3 = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]  # w, x, y, z

UNKNOWN: Vector3 = (math.nan, math.nan, math.nan)
