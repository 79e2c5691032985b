"""Names for the array types that cross module borders."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Samples: TypeAlias = NDArray[np.int32 | np.float64]
"""A digitizer's counts, or the floating-point values of an imported recording."""
