"""The Numba type behind `lanes`, and its operations as LLVM vector instructions."""

import operator
from functools import partial, reduce
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable
from numba.np import arrayobj

from nssim.vem.kernels.lanes import LANES

intrinsic: Any = extending.intrinsic  # Its stubs keep the typing context among the arguments.

_BYTES = 8 * LANES
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    """The Numba type of a SIMD number. Any plain number converts to it."""

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Number) else None

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number) else None


_LANES = _LanesType("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    """The representation of a SIMD number as an LLVM vector."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)

    # Functions exchange it as plain numbers, which every calling convention passes alike.
    def get_return_type(self) -> Any:
        return ir.ArrayType(ir.DoubleType(), LANES)

    def as_return(self, builder: Any, value: Any) -> Any:
        return cgutils.pack_array(
            builder, [builder.extract_element(value, _lane(i)) for i in range(LANES)]
        )

    def from_return(self, builder: Any, value: Any) -> Any:
        return _pack(builder, cgutils.unpack_tuple(builder, value))

    get_argument_type = get_return_type
    as_argument = as_return
    from_argument = from_return


class _LanesArray(types.Array):
    """The Numba type of a contiguous array of SIMD numbers.

    It takes no negative indices: testing for them would cost more than the sums.
    """

    def __init__(self, ndim: int) -> None:
        super().__init__(_LANES, ndim, "C", name=f"Lanes{ndim}", aligned=False)

    def copy(
        self,
        dtype: Any = None,
        ndim: int | None = None,
        layout: str | None = None,
        readonly: Any = None,
    ) -> Any:
        assert layout in (None, "C"), "a view of lanes must be contiguous"
        return _LanesArray(self.ndim if ndim is None else ndim)


register_model(_LanesArray)(models.ArrayModel)


def _unsigned(context: Any, builder: Any, kind: Any, index: Any) -> tuple[Any, Any]:
    if isinstance(kind, types.Integer):
        return types.uintp, context.cast(builder, index, kind, types.uintp)
    parts = [
        _unsigned(context, builder, *pair)[1]
        for pair in zip(kind, cgutils.unpack_tuple(builder, index), strict=True)
    ]
    return types.UniTuple(types.uintp, len(parts)), cgutils.pack_array(builder, parts)


def _index_without_wrapping(function: Any, kind: Any, generic: Any, *others: Any) -> None:
    @lower_builtin(function, _LanesArray, kind, *others)
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, index, *rest = signature.args
        index, place = _unsigned(context, builder, index, values[1])
        return generic(
            context,
            builder,
            signature.return_type(array, index, *rest),
            [values[0], place, *values[2:]],
        )


for _kind, _getter in (
    (types.Integer, arrayobj.getitem_arraynd_intp),
    (types.BaseTuple, arrayobj.getitem_array_tuple),
):
    _index_without_wrapping(operator.getitem, _kind, _getter)
    _index_without_wrapping(operator.setitem, _kind, arrayobj.setitem_array, types.Any)


def _lane(index: int) -> Any:
    return ir.Constant(ir.IntType(32), index)


def _pack(builder: Any, values: list[Any]) -> Any:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for index, value in enumerate(values):
        vector = builder.insert_element(vector, value, _lane(index))
    return vector


@lower_cast(types.Number, _LanesType)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return _pack(builder, [context.cast(builder, value, source, types.float64)] * LANES)


def _define_operator(function: Any, build: Any) -> None:
    """Make `function(a, b)` compile to `build(builder, a, b)` where a or b has lanes."""

    def typer(a: Any, b: Any) -> Any:
        numbers = all(isinstance(kind, _LanesType | types.Number) for kind in (a, b))
        return _LANES if numbers and _LANES in (a, b) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return build(
            builder, *(context.cast(builder, value, kind, _LANES) for value, kind in pairs)
        )

    type_callable(function)(lambda _: typer)
    for kinds in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(function, *kinds)(lower)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define_operator(
            _function, partial(getattr(ir.IRBuilder, _instruction), flags=("contract",))
        )


@intrinsic
def larger(typing: Any, a: Any, b: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return _LANES(_LANES, _LANES), build


@intrinsic
def root(typing: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64"), values
        )

    return _LANES(_LANES), build


@intrinsic
def lane(typing: Any, value: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float64(_LANES, types.intp), build


@intrinsic
def gather(typing: Any, values: Any, indices: Any, row: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        source, places = (
            context.make_array(signature.args[i])(context, builder, given[i]).data for i in range(2)
        )
        first = builder.gep(places, [builder.mul(given[2], given[2].type(LANES))])
        found = [builder.load(builder.gep(first, [_lane(i)])) for i in range(LANES)]
        return _pack(builder, [builder.load(builder.gep(source, [place])) for place in found])

    if values.layout == indices.layout == "C":
        return _LANES(values, indices, types.intp), build
    return None


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(data, [values[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[ir.IntType(32)] * 3])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(fetch, [address, _lane(0), _lane(3), _lane(1)])  # To read, soon, as data.
        return context.get_dummy_value()

    return types.none(array, types.intp), build


def _view(context: Any, builder: Any, shape: list[Any], data: Any, meminfo: Any) -> Any:
    view = context.make_array(_LanesArray(len(shape)))(context, builder)
    strides = [context.get_constant(types.intp, _BYTES)]
    for extent in shape[:0:-1]:
        strides.insert(0, builder.mul(extent, strides[0]))
    data = builder.bitcast(data, _VECTOR.as_pointer())
    arrayobj.populate_array(view, data, shape, strides, strides[-1], meminfo)
    return view._getvalue()


def _is_contiguous_float(array: Any) -> bool:
    return bool(array.layout == "C" and array.dtype == types.float64)


@intrinsic
def in_lanes(typing: Any, array: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        shape = cgutils.unpack_tuple(builder, source.shape)[:-1]
        context.nrt.incref(builder, array, values[0])
        return _view(context, builder, shape, source.data, source.meminfo)

    return (_LanesArray(array.ndim - 1)(array), build) if _is_contiguous_float(array) else None


@intrinsic
def as_matrix(typing: Any, array: Any, rows: Any, columns: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        context.nrt.incref(builder, array, values[0])
        return _view(context, builder, list(values[1:]), source.data, source.meminfo)

    fits = isinstance(array, _LanesArray) or _is_contiguous_float(array)
    return (_LanesArray(2)(array, types.intp, types.intp), build) if fits else None


@intrinsic
def zeros(typing: Any, shape: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        extents = cgutils.unpack_tuple(builder, values[0])
        size = reduce(builder.mul, extents, context.get_constant(types.intp, _BYTES))
        meminfo = context.nrt.meminfo_alloc_aligned(builder, size, _BYTES)
        data = context.nrt.meminfo_data(builder, meminfo)
        cgutils.memset(builder, data, size, 0)
        return _view(context, builder, extents, data, meminfo)

    return _LanesArray(len(shape))(types.UniTuple(types.intp, len(shape))), build
