"""What kernels need below Numba's arrays: pointers, and calls of BLAS and LAPACK.

A routine's address changes from process to process. Kernels therefore take it as an argument,
from `dense_routines`, and stay fit for the cache.
"""

import ctypes
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types

intrinsic: Any = extending.intrinsic
"""Untyped, because callers leave out the first argument of what it decorates."""

Pointer = Any
"""Inside a kernel, indexed like an array that has no length."""


class Routines(NamedTuple):
    """The addresses of SciPy's routines for one type of number."""

    getrf: int
    laswp: int
    trsm: int
    gemm: int


def _address(module: Any, name: str) -> int:
    capsule = module.__pyx_capi__[name]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    return int(pointer_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature))


@cache
def dense_routines(dtype: np.dtype) -> Routines:
    """The routines for float64 or complex128."""
    from scipy.linalg import cython_blas, cython_lapack

    letter = "z" if dtype.kind == "c" else "d"
    return Routines(
        _address(cython_lapack, letter + "getrf"),
        _address(cython_lapack, letter + "laswp"),
        _address(cython_blas, letter + "trsm"),
        _address(cython_blas, letter + "gemm"),
    )


@intrinsic
def pointer(typing: Any, source: Any, offset: Any) -> Any:
    """The pointer to item `offset` of a contiguous array, or that far beyond another pointer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = values[0]
        if isinstance(source, types.Array):
            start = context.make_array(source)(context, builder, start).data
        return builder.gep(start, [values[1]])

    return types.CPointer(source.dtype)(source, types.intp), generate


@intrinsic
def pointer_at(typing: Any, address: Any, like: Any) -> Any:
    """The pointer to numbers like those of an array or pointer, at an address."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(signature.return_type))

    return types.CPointer(like.dtype)(types.intp, like), generate


@intrinsic
def call(typing: Any, address: Any, like: Any, arguments: Any) -> Any:
    """Call a routine in Fortran's way, with each of a tuple of arguments by reference.

    Integers become 32-bit, a letter is given by its code, and other numbers take the type of those
    that `like` points to.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        references = []
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[2]), strict=True):
            if not isinstance(kind, types.CPointer):
                wanted = types.int32 if isinstance(kind, types.Integer) else like.dtype
                value = cgutils.alloca_once_value(
                    builder, context.cast(builder, value, kind, wanted)
                )
            references.append(builder.bitcast(value, cgutils.voidptr_t))
        routine = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(references))
        builder.call(builder.inttoptr(values[0], routine.as_pointer()), references)
        return context.get_dummy_value()

    return types.none(types.intp, like, arguments), generate
