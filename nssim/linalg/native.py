"""Low-level tools for kernels: pointers, vector loops, and BLAS and LAPACK.

A routine's address changes from process to process. Kernels therefore take it as an argument,
from `dense_routines`, and stay fit for the cache.
"""

import ctypes
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from nssim.support.jit.compiled import intrinsic
from nssim.support.numerics.blas import scipy_library

LANES = 8
"""The numbers that the loops of `simd` take at a time."""

Pointer = Any
"""Inside a kernel, indexed like an array that has no length."""

pointer = intrinsic("nssim.linalg.pointers", "pointer")
pointer_at = intrinsic("nssim.linalg.pointers", "pointer_at")
call = intrinsic("nssim.linalg.pointers", "call")
add_lines = intrinsic("nssim.linalg.simd", "add_lines")
dot_lines = intrinsic("nssim.linalg.simd", "dot_lines")


class Routines(NamedTuple):
    """The addresses of SciPy's routines for one type of number."""

    getrf: int
    laswp: int
    trsm: int
    gemm: int


def _signature(module: Any, name: str) -> bytes:
    """A routine's C signature, as Cython has written it."""
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    return bytes(name_of(("PyCapsule_GetName", ctypes.pythonapi))(module.__pyx_capi__[name]))


def _address(module: Any, name: str) -> int:
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    capsule, signature = module.__pyx_capi__[name], _signature(module, name)
    return int(pointer_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature))


def takes_32_bit_integers() -> bool:
    """Whether SciPy's LAPACK has the integers of `call`. From 1.18 it can be built otherwise."""
    return _signature(scipy_library("lapack"), "dgetrf").startswith(b"void (int *")


@cache
def dense_routines(dtype: np.dtype) -> Routines:
    """The routines for float64 or complex128."""
    cython_blas, cython_lapack = map(scipy_library, ("blas", "lapack"))
    letter = "z" if dtype.kind == "c" else "d"
    return Routines(
        _address(cython_lapack, letter + "getrf"),
        _address(cython_lapack, letter + "laswp"),
        _address(cython_blas, letter + "trsm"),
        _address(cython_blas, letter + "gemm"),
    )
