"""LLVM code that lets a kernel run without Numba: an entry from Python, and an allocator."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.runtime.nrtdynmod import _meminfo_struct_type as _MEMINFO
from numba.np.arrayobj import populate_array

ALLOCATOR = {"NRT_MemInfo_alloc_aligned", "NRT_MemInfo_call_dtor"}
"""The routines of Numba's run time that `allocator_module` stands in for."""

_POINTER = cgutils.voidptr_t
_SIZE = cgutils.intp_t
_NDARRAY = ir.LiteralStructType(
    [
        ir.ArrayType(ir.IntType(8), object.__basicsize__),
        _POINTER,  # data
        ir.IntType(32),  # the number of dimensions
        _SIZE.as_pointer(),  # shape
        _SIZE.as_pointer(),  # strides
    ]
)
"""The start of NumPy's `PyArrayObject_fields`, which its ABI fixes."""


def _array(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """A view that counts no references: the caller keeps the array alive."""
    fields = builder.bitcast(value, _NDARRAY.as_pointer())
    data, shape, strides = (builder.load(cgutils.gep(builder, fields, 0, i)) for i in (1, 3, 4))
    view = context.make_array(kind)(context, builder)
    populate_array(
        view,
        data=builder.bitcast(data, view.data.type),
        shape=[builder.load(cgutils.gep(builder, shape, i)) for i in range(kind.ndim)],
        strides=[builder.load(cgutils.gep(builder, strides, i)) for i in range(kind.ndim)],
        itemsize=context.get_abi_sizeof(context.get_data_type(kind.dtype)),
        meminfo=None,
    )
    return view._getvalue()


def _from_python(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    python = context.get_python_api(builder)
    if isinstance(kind, types.Array):
        return _array(context, builder, kind, value)
    if isinstance(kind, types.BaseTuple):
        items = [
            _from_python(context, builder, item_kind, python.tuple_getitem(value, place))
            for place, item_kind in enumerate(kind.types)  # type: ignore[attr-defined]
        ]
        return context.make_tuple(builder, kind, items)
    if kind == types.boolean:
        return cgutils.as_bool_bit(builder, python.object_istrue(value))
    return python.long_as_longlong(value) if kind == types.int64 else python.float_as_double(value)


def _to_python(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    python = context.get_python_api(builder)
    if kind == types.none:
        return python.make_none()
    if isinstance(kind, types.Boolean):
        return python.bool_from_bool(value)
    if isinstance(kind, types.Integer):
        return python.long_from_longlong(context.cast(builder, value, kind, types.int64))
    if kind == types.float64:
        return python.float_from_double(value)
    raise TypeError(f"a kernel cannot return {kind}")


def entry_module(context: Any, lowered: Any, name: str) -> Any:
    """Defines the `machine_code.Entry` of a function that Numba has lowered."""
    module = context.create_module(name)
    kinds, returned = lowered.signature.args, lowered.signature.return_type
    python_object = context.get_argument_type(types.pyobject)
    entry = ir.Function(module, ir.FunctionType(python_object, [python_object]), name)
    builder = ir.IRBuilder(entry.append_basic_block())
    python = context.get_python_api(builder)
    arguments = [
        _from_python(context, builder, kind, python.tuple_getitem(entry.args[0], place))
        for place, kind in enumerate(kinds)
    ]
    thread = python.save_thread()
    function = context.declare_function(module, lowered.fndesc)
    status, result = context.call_conv.call_function(builder, function, returned, kinds, arguments)
    python.restore_thread(thread)
    with builder.if_then(status.is_error, likely=False):
        raised = builder.load(status.excinfoptr)
        pickled, length = (builder.extract_value(raised, place) for place in range(2))
        builder.ret(python.bytes_from_string_and_size(pickled, builder.sext(length, _SIZE)))
    builder.ret(_to_python(context, builder, returned, result))
    return module


def _define(module: Any, name: str, result: Any, *arguments: Any) -> Any:
    return cgutils.get_or_insert_function(module, ir.FunctionType(result, arguments), name)


def allocator_module(context: Any) -> Any:
    """One `malloc` holds an array and, before it, Numba's record of its references."""
    module = context.create_module("allocator")
    malloc = _define(module, "malloc", _POINTER, _SIZE)
    free = _define(module, "free", ir.VoidType(), _POINTER)

    release = _define(module, "NRT_MemInfo_call_dtor", ir.VoidType(), _POINTER)
    builder = ir.IRBuilder(release.append_basic_block())
    builder.call(free, release.args)
    builder.ret_void()

    allocate = _define(module, "NRT_MemInfo_alloc_aligned", _POINTER, _SIZE, ir.IntType(32))
    builder = ir.IRBuilder(allocate.append_basic_block())
    size, alignment = allocate.args[0], builder.zext(allocate.args[1], _SIZE)
    margin = builder.add(alignment, _SIZE(context.get_abi_sizeof(_MEMINFO)))
    start = builder.call(malloc, [builder.add(size, margin)])
    with builder.if_then(cgutils.is_not_null(builder, start), likely=True):
        misalignment = builder.urem(builder.add(builder.ptrtoint(start, _SIZE), margin), alignment)
        data = builder.gep(start, [builder.sub(margin, misalignment)])
        nothing = _POINTER(None)
        record = cgutils.make_anonymous_struct(builder, [_SIZE(1), nothing, nothing, data, size])
        builder.store(record, builder.bitcast(start, _MEMINFO.as_pointer()))
    builder.ret(start)
    return module
