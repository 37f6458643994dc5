"""The limits that a rounded order must keep, as plain arrays."""

from typing import NamedTuple

import numpy as np


class OrderLimits(NamedTuple):
    """Bounds on the weights after costs."""

    lower: np.ndarray
    upper: np.ndarray
