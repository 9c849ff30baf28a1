"""Names for the array types used throughout."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
# A structured array and one of its elements; mypy cannot see their fields.
Records: TypeAlias = Any
Record: TypeAlias = Any
