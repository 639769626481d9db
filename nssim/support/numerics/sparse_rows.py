"""A sparse matrix that only multiplies vectors, without importing `scipy.sparse`.

That import would outlast a small solve. `python -m benchmarks stand_ins` compares the two.
"""

from dataclasses import dataclass, replace

import numpy as np

from nssim.support.arrays import Floats, Ints, offsets_of
from nssim.support.jit.compiled import kernel


@kernel
def _multiply(
    offsets: Ints, columns: Ints, values: Floats, transposed: bool, x: Floats, out: Floats
) -> None:
    for row in range(len(offsets) - 1):
        entries = range(np.uint64(offsets[row]), np.uint64(offsets[row + 1]))
        if transposed:
            for at in entries:
                out[np.uint64(columns[at])] += values[at] * x[row]
        else:
            total = 0.0
            for at in entries:
                total += values[at] * x[np.uint64(columns[at])]
            out[row] = total


@dataclass(frozen=True)
class SparseRows:
    """A matrix in compressed sparse row (CSR) form.

    Row i has the entries from `offsets[i]` to `offsets[i + 1]`. Repeated columns add up.
    """

    offsets: Ints
    columns: Ints
    values: Floats
    width: int

    __array_ufunc__ = None  # So that NumPy leaves `vector @ matrix` to this class.

    @classmethod
    def from_entries(
        cls, rows: Ints, columns: Ints, values: Floats, shape: tuple[int, int]
    ) -> "SparseRows":
        order = np.argsort(rows, kind="stable")
        offsets = offsets_of(np.bincount(rows, minlength=shape[0]))
        return cls(offsets, columns[order], values[order], shape[1])

    @property
    def height(self) -> int:
        return len(self.offsets) - 1

    def __abs__(self) -> "SparseRows":
        return replace(self, values=np.abs(self.values))

    def __matmul__(self, vector: Floats) -> Floats:
        return self._product(vector, False, self.width, self.height)

    def __rmatmul__(self, vector: Floats) -> Floats:
        return self._product(vector, True, self.height, self.width)

    def _product(self, vector: Floats, transposed: bool, given: int, wanted: int) -> Floats:
        if vector.shape != (given,):
            raise ValueError(f"expected {given} numbers, not the shape {vector.shape}")
        if vector.dtype.kind == "c":
            real = self._product(vector.real, transposed, given, wanted)
            return real + 1j * self._product(vector.imag, transposed, given, wanted)
        out = np.zeros(wanted)
        x = np.ascontiguousarray(vector, dtype=float)
        _multiply(self.offsets, self.columns, self.values, transposed, x, out)
        return out
