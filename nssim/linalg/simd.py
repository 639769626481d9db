"""The two inner loops of a back-substitution, written in vector instructions.

Most lines of a factor (columns of L, rows of U) are a few dozen numbers long, and the loops that a
compiler vectorises would spend their time on the remainder. These loops have none: they run up to
`LANES` numbers past the end of each line. The lines may be stored in single precision; the
arithmetic is in double. A complex number is two lanes.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from nssim.linalg.native import LANES
from nssim.linalg.pointers import intrinsic

_CACHE_LINE = 64
_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ("contract",)
_SIGNS = ir.Constant(_VECTOR, [1.0, -1.0] * (LANES // 2))


class _Loop:
    """Emits the steps of a loop over some lines of a factor at once."""

    def __init__(self, builder: Any, kind: Any, lines: Any) -> None:
        number = kind.dtype.dtype
        self.builder = builder
        self.complex = isinstance(number, types.Complex)
        self.lines = cgutils.unpack_tuple(builder, lines)
        self._bits = number.underlying_float.bitwidth if self.complex else number.bitwidth

    @contextmanager
    def steps(self, count: Any) -> Iterator[Any]:
        """The loop over vectors that cover `count` numbers. Unrolling would add a remainder."""
        builder = self.builder
        each = LANES // 2 if self.complex else LANES
        steps = builder.udiv(builder.add(count, count.type(each - 1)), count.type(each))
        with cgutils.for_range(builder, steps) as step:
            yield step
            body = builder.block
        module = builder.module
        hint = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
        name = module.add_metadata([ir.MetaDataString(module, body.name), hint])
        name.operands = (name, hint)  # LLVM knows a loop's hints by this reference to itself.
        body.terminator.set_metadata("llvm.loop", name)

    def place(self, start: Any, step: Any, vector: Any = _VECTOR) -> Any:
        return self.builder.gep(self.builder.bitcast(start, vector.as_pointer()), [step])

    def load(self, line: Any, step: Any) -> Any:
        if self._bits == 64:
            return self.builder.load(self.place(line, step), align=8)
        place = self.place(line, step, ir.VectorType(ir.FloatType(), LANES))
        return self.builder.fpext(self.builder.load(place, align=4), _VECTOR)

    def prefetch(self, ahead: Any, step: Any) -> None:
        """Ask for as many bytes from `ahead` on as this step uses."""
        builder = self.builder
        used = len(self.lines) * LANES * self._bits // 8
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        start = builder.bitcast(ahead, cgutils.voidptr_t)
        start = builder.gep(start, [builder.mul(step, step.type(used))])
        for byte in range(0, used, _CACHE_LINE):
            address = builder.gep(start, [step.type(byte)])
            builder.call(fetch, [address, _INDEX(0), _INDEX(3), _INDEX(1)])

    def shuffled(self, vector: Any, lanes: Any) -> Any:
        mask = ir.Constant(ir.VectorType(_INDEX, len(lanes)), list(lanes))
        return self.builder.shuffle_vector(vector, vector, mask)

    def broadcast(self, number: Any) -> Any:
        first = self.builder.insert_element(_VECTOR(None), number, _INDEX(0))
        return self.shuffled(first, [0] * LANES)

    def swapped(self, vector: Any) -> Any:
        """With real and imaginary parts exchanged."""
        return self.shuffled(vector, [lane ^ 1 for lane in range(LANES)])

    def add_product(self, total: Any, first: Any, second: Any) -> Any:
        return self.builder.fadd(
            total, self.builder.fmul(first, second, flags=_FUSED), flags=_FUSED
        )

    def total(self, vector: Any) -> Any:
        while (half := vector.type.count // 2) > 0:
            low = self.shuffled(vector, range(half))
            vector = self.builder.fadd(low, self.shuffled(vector, range(half, 2 * half)))
        return self.builder.extract_element(vector, _INDEX(0))


@intrinsic
def add_lines(typing: Any, target: Any, lines: Any, factors: Any, count: Any, ahead: Any) -> Any:
    """`target[:count] += line[:count] * factor`, for tuples of pointers and of factors.

    The next `LANES` numbers of `target` are spoilt. Memory is prefetched from `ahead` on.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        loop = _Loop(builder, lines, values[1])
        broadcast = []
        for factor in cgutils.unpack_tuple(builder, values[2]):
            if loop.complex:
                real, imaginary = (builder.extract_value(factor, part) for part in (0, 1))
                crossed = builder.fmul(loop.broadcast(builder.fneg(imaginary)), _SIGNS)
                broadcast.append((loop.broadcast(real), crossed))
            else:
                broadcast.append((loop.broadcast(factor), None))
        with loop.steps(values[3]) as step:
            loop.prefetch(values[4], step.index)
            place = loop.place(values[0], step.index)
            total = builder.load(place, align=8)
            for line, (straight, crossed) in zip(loop.lines, broadcast, strict=True):
                numbers = loop.load(line, step.index)
                total = loop.add_product(total, numbers, straight)
                if loop.complex:
                    total = loop.add_product(total, loop.swapped(numbers), crossed)
            builder.store(total, place, align=8)
        return context.get_dummy_value()

    return types.none(target, lines, factors, types.intp, ahead), generate


@intrinsic
def dot_lines(typing: Any, source: Any, lines: Any, count: Any, ahead: Any) -> Any:
    """The tuple of `line[:count] @ source[:count]`, for a tuple of pointers.

    The next `LANES` numbers must be zero in `source` and finite in each line. Memory is prefetched
    from `ahead` on.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        loop = _Loop(builder, lines, values[1])
        parts = range(2 if loop.complex else 1)
        sums = [
            [cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in parts] for _ in loop.lines
        ]
        with loop.steps(values[2]) as step:
            loop.prefetch(values[3], step.index)
            known = builder.load(loop.place(values[0], step.index), align=8)
            others = [builder.fmul(known, _SIGNS), loop.swapped(known)] if loop.complex else [known]
            for line, slots in zip(loop.lines, sums, strict=True):
                numbers = loop.load(line, step.index)
                for slot, other in zip(slots, others, strict=True):
                    builder.store(loop.add_product(builder.load(slot), numbers, other), slot)
        results = []
        for slots in sums:
            totals = [loop.total(builder.load(slot)) for slot in slots]
            results.append(
                cgutils.make_anonymous_struct(builder, totals) if loop.complex else totals[0]
            )
        return context.make_tuple(builder, signature.return_type, results)

    return types.UniTuple(source.dtype, len(lines))(source, lines, types.intp, ahead), generate
