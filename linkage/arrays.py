"""Names for the kinds of array that linkage passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Rows = NDArray[np.int32]  # positions of records
Codes = NDArray[np.int32]  # values of features; as a table, records by features
States = NDArray[np.uint8]  # outcomes of comparisons; as a table, features by pairs
