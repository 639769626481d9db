"""Names for the kinds of array that the packages hand each other."""

from typing import Any

from numpy.typing import NDArray

Floats = NDArray[Any]
"""float64."""

Ints = NDArray[Any]
"""int64, unless a docstring says otherwise."""

Bools = NDArray[Any]
