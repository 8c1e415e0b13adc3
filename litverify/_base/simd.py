"""Arithmetic on several lanes at once, written as Python and emitted as LLVM vector instructions.

LLVM's own vectoriser runs one dependency chain at a time, and the processor then mostly waits. A vector wider
than the registers is split into independent chains, which keeps it busy. Any processor can run the result.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partialmethod
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_REAL = ir.DoubleType()
_WHOLE = ir.IntType(64)
_INDEX = ir.IntType(32)
_ALIGNMENT = 8
"""In bytes, that of one entry: a row may start anywhere in its array."""


class Vector:
    """Lanes of float64, or of uint64. Python numbers mix in as constants."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder = builder
        self.value = value
        self.width: int = value.type.count
        self.real: bool = value.type.element == _REAL

    def _lift(self, other: "Vector | float") -> Any:
        """`other` as an LLVM value of this type."""
        if isinstance(other, Vector):
            return other.value
        return ir.Constant(self.value.type, [other] * self.width)

    def _binary(self, real: str, whole: str, other: "Vector | float") -> "Vector":
        """`real` and `whole` name the builder's instruction for each type."""
        operation = getattr(self.builder, real if self.real else whole)
        return Vector(self.builder, operation(self.value, self._lift(other)))

    def _call(self, name: str, *others: "Vector | float") -> "Vector":
        """One of LLVM's intrinsic functions of floats."""
        operands = [self.value, *map(self._lift, others)]
        kind = ir.FunctionType(self.value.type, [self.value.type] * len(operands))
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.{name}.v{self.width}f64")
        return Vector(self.builder, self.builder.call(function, operands))

    __add__ = partialmethod(_binary, "fadd", "add")
    __sub__ = partialmethod(_binary, "fsub", "sub")
    __mul__ = partialmethod(_binary, "fmul", "mul")
    __truediv__ = partialmethod(_binary, "fdiv", "udiv")
    __and__ = partialmethod(_binary, "", "and_")
    __or__ = partialmethod(_binary, "", "or_")
    __xor__ = partialmethod(_binary, "", "xor")
    __lshift__ = partialmethod(_binary, "", "shl")
    __rshift__ = partialmethod(_binary, "", "lshr")

    def fma(self, factor: "Vector | float", term: "Vector | float") -> "Vector":
        """self·factor + term, rounded once where the processor can."""
        return self._call("fmuladd", factor, term)

    def sqrt(self) -> "Vector":
        return self._call("sqrt")

    def cast(self) -> "Vector":
        """The same bits as the other type."""
        kind = ir.VectorType(_WHOLE if self.real else _REAL, self.width)
        return Vector(self.builder, self.builder.bitcast(self.value, kind))

    def polynomial(self, coefficients: "Sequence[Vector | float]") -> "Vector":
        """Horner's rule, for coefficients from the lowest power up."""
        value = Vector(self.builder, self._lift(coefficients[-1]))
        for coefficient in reversed(coefficients[:-1]):
            value = value.fma(self, coefficient)
        return value

    def __getitem__(self, places: Sequence[int]) -> "Vector":
        """The lanes at these places, which may repeat."""
        return Vector(self.builder, self.builder.shuffle_vector(self.value, self.value, _mask(places)))

    def if_negative(self, then: "Vector", otherwise: "Vector") -> "Vector":
        """Choose by the top bit of each whole number."""
        top = self.builder.icmp_signed("<", self.value, self._lift(0))
        return Vector(self.builder, self.builder.select(top, then.value, otherwise.value))


class Row:
    """A contiguous flat array, seen as `width` lanes from index `start` on."""

    def __init__(self, builder: Any, data: Any, start: Any, width: int) -> None:
        self._builder = builder
        self._data = data
        self._width = width
        self._first = builder.gep(data, [start])

    def _address(self, entry: Any, width: int) -> Any:
        """A pointer to an entry, as one to the vector that starts there."""
        return self._builder.bitcast(entry, ir.VectorType(entry.type.pointee, width).as_pointer())

    def _load(self, entry: Any, width: int) -> Vector:
        return Vector(self._builder, self._builder.load(self._address(entry, width), align=_ALIGNMENT))

    def load(self) -> Vector:
        return self._load(self._first, self._width)

    def store(self, vector: Vector) -> None:
        self._builder.store(vector.value, self._address(self._first, self._width), align=_ALIGNMENT)

    def quads(self, places: "Row", offset: int) -> Vector:
        """For each lane in turn, four entries of the whole array, from its place plus `offset` on."""
        builder = self._builder
        starts = [builder.gep(self._data, [builder.add(place, _WHOLE(offset))]) for place in places.each()]
        return _concatenated([self._load(start, 4) for start in starts])

    def fourfold(self) -> Vector:
        """Each lane four times. Loading the copies is cheaper than shuffling them."""
        return _concatenated([_broadcast(self._builder, value, 4) for value in self.each()])

    def each(self) -> list[Any]:
        """The lanes as LLVM scalars."""
        return [self._builder.load(self._builder.gep(self._first, [_INDEX(k)])) for k in range(self._width)]


def _mask(places: Sequence[int]) -> Any:
    return ir.Constant(ir.VectorType(_INDEX, len(places)), list(places))


def _broadcast(builder: Any, scalar: Any, width: int) -> Vector:
    empty = ir.Constant(ir.VectorType(scalar.type, 1), None)
    single = Vector(builder, builder.insert_element(empty, scalar, _INDEX(0)))
    return single[[0] * width]


def _concatenated(parts: list[Vector]) -> Vector:
    """LLVM joins only two vectors of one width, so the number of parts must be a power of two."""
    builder = parts[0].builder
    while len(parts) > 1:
        both = _mask(range(2 * parts[0].width))
        neighbours = zip(parts[::2], parts[1::2], strict=True)
        parts = [Vector(builder, builder.shuffle_vector(a.value, b.value, both)) for a, b in neighbours]
    return parts[0]


@contextmanager
def _loop(builder: Any, first: Any, stop: Any, stride: int) -> Iterator[Any]:
    """Emit a loop that LLVM neither unrolls nor vectorises again, either of which would only slow compiling."""
    with cgutils.for_range_slice(builder, first, stop, _WHOLE(stride)) as (index, _):
        yield index
        last_block = builder.block
    module = builder.module
    hints = [
        module.add_metadata(["llvm.loop.unroll.disable"]),
        module.add_metadata(["llvm.loop.isvectorized", _INDEX(1)]),
    ]
    # LLVM wants a loop's hints in a node whose first operand is itself, which `add_metadata` cannot make.
    node = ir.MDValue(module, [], name=str(len(module.metadata)))
    node.operands = (node, *hints)
    last_block.terminator.set_metadata("llvm.loop", node)


def lanes(width: int, padded: bool = True) -> Callable[[Callable[..., None]], Callable[[int, Any], None]]:
    """Turn function(*arguments) into operation(n, (*arguments,)), for kernels, on lanes 0 to n − 1.

    An array arrives as a `Row`, and a number as a `Vector` of copies. The lanes go `width` at a time, a power of two.
    Unless the arrays are `padded` to a multiple of that, the last few go one by one, through the same operations.
    """

    def decorate(function: Callable[..., None]) -> Callable[[int, Any], None]:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            n, packed = args
            kinds = signature.args[1]
            values = cgutils.unpack_tuple(builder, packed)

            def wrap(kind: Any, value: Any, start: Any, count: int) -> Row | Vector:
                if isinstance(kind, types.Array):
                    return Row(builder, context.make_array(kind)(context, builder, value).data, start, count)
                return _broadcast(builder, value, count)

            def emit(first: Any, stop: Any, count: int) -> None:
                with _loop(builder, first, stop, count) as start:
                    arguments = zip(kinds, values, strict=True)
                    function(*(wrap(kind, value, start, count) for kind, value in arguments))

            if padded:
                emit(_WHOLE(0), n, width)
            else:
                in_vectors = builder.and_(n, _WHOLE(-width))  # n, rounded down to a multiple of the width
                emit(_WHOLE(0), in_vectors, width)
                emit(in_vectors, n, 1)
            return context.get_dummy_value()

        def typer(context: Any, n: Any, arguments: Any) -> Any:
            return types.none(types.int64, arguments), generate

        operation: Callable[[int, Any], None] = intrinsic(typer)
        return operation

    return decorate
