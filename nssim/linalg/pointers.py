"""Pointers and calls of Fortran routines, in LLVM's instructions."""

from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types

intrinsic: Any = extending.intrinsic
"""Untyped, because callers leave out the first argument of what it decorates."""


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
